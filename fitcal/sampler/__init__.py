"""The MCMC: draws of a fit's parameters, each conditional on one draw of what the fit is given.

That is a cut posterior (Plummer 2015). There is one walker for each draw. It keeps its draw of the upstream
quantities, moves only the fit's parameters and hyperparameters, and its last position is the draw. `sampling` tells
the steps in order.

A walker's position has three forms, each the image of the one before:

reference
    A standard normal, if the proposal is perfect. The walkers move here.
standardised
    After the learned `transport` map: offsets from the walker's own optimum, in its standard deviations.
theta, hyper
    After the `standardisation`: the parameters and hyperparameters themselves.

The first two are (coordinates, walkers), so that each coordinate is contiguous. The last are (walkers, parameters)
and (walkers, hyperparameters), as `inference` takes them.
"""
