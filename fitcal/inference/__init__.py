"""The best fit: residuals, noise, the optimum, its sensitivity, other minima, and tests of the residuals.

Nothing here knows of names, units or files. These words mean the same throughout:

theta
    The fitted parameters.
upstream
    The quantities that a fit is given: inputs, and earlier results. They are propagated, and never refitted.
hyper
    The free hyperparameters of the noise, which `noise` lists.
points
    The first axis of those three. One call evaluates many points: starts, nodes of a profile, or walkers.
"""
