"""The items of a stack about which there is nothing to say. Any doubt leaves an item to the full examination."""

from collections.abc import Mapping

import numpy as np

from fitcal.arrays import Array, Mask
from fitcal.data.terms import COLUMN
from fitcal.fit.diagnose import parameters, residuals
from fitcal.fit.diagnose.sense import of_given
from fitcal.fit.mixtures import mixtures
from fitcal.fit.stacked import StackSolution
from fitcal.models.base import Findings
from fitcal.quantities.quantity import Estimate


def plain_items(solution: StackSolution, known: Mapping[str, Estimate]) -> tuple[Mask, Array]:
    """Which items would get no warning from their fit, and their `noise_understated_by`. All are given what is `known`.

    Whether their results make sense is not judged here.
    """
    stacked, optima = solution.stacked, solution.optima
    pattern, names = stacked.fits[0], stacked.fits[0].parsed.parameters
    response = stacked.at(pattern.response.tree, optima)
    misfit = response - stacked.at(pattern.model, optima)
    abscissa = None if pattern.abscissa is None else stacked.values[COLUMN + pattern.abscissa][optima.items]
    plain, understated = residuals.are_plain(optima, response, abscissa)
    plain &= parameters.are_plain(optima, solution.cuts)
    by_row = any(symbol.startswith(COLUMN) for term in pattern.given.values() for symbol in term.tree.symbols)
    plain &= by_row or not any(of_given(pattern, known))
    for place in np.flatnonzero(plain).tolist():
        fit, values = (
            stacked.fits[optima.items[place]],
            dict(zip(names, optima.theta[place].tolist(), strict=True)),
        )
        data = {**fit.rows.values, "response": response[place]}
        plain[place] = not (
            any(fit.parsed.recipe.checks(Findings(data, values, optima.covariance[place], misfit[place])))
            or any(mixtures(fit))
            or (by_row and any(of_given(fit, known)))
        )
    return plain, understated
