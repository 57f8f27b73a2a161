"""The evaluation of uncertainty by the GUM, the Guide to the Expression of Uncertainty in Measurement.

Nothing here knows of fits, names or units. Every quantity is evaluated in two ways, which are then compared:

1. `distributions` describes each input.
2. `linear` propagates standard uncertainties to first order, and makes the budget (JCGM 100).
3. `draws` draws the inputs for the Monte Carlo method (JCGM 101).
4. `summary` turns a quantity's draws into intervals, and judges the linear result by them.

`links` correlates sources that have different names but are in part one error. Campaigns also use `pooling`, to take
many results together, `moderation`, for weights that are only estimates, and `source_basis`, to keep their many sources
cheap.

These words mean the same throughout:

source
    One origin of error, such as an input or a fit's noise.
component
    One of a source's independent parts, each of unit variance. An input has one.
term
    How far a quantity moves for one standard deviation of each component of a source, (components,). For an input it
    is the GUM's sensitivity coefficient times the input's standard uncertainty.
dof
    Degrees of freedom: how well an uncertainty is itself known. They are infinite if it is known exactly.
"""
