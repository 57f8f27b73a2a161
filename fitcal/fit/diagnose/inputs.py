"""A misfit that is an input's doing.

A fit holds its inputs at their estimates. If the data are precise, an input that is off by no more than its own error
leaves a pattern in the residuals, which the tests of the noise take for a drift or for outliers.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from fitcal.arrays import lengths
from fitcal.fit.diagnose import residuals
from fitcal.fit.diagnose.parameters import Finding
from fitcal.fit.problem import PreparedFit
from fitcal.fit.record import FitRecord
from fitcal.inference.optimum import Optimum
from fitcal.inference.residual_tests import FALSE_ALARM

_WITHIN = 3.0  # standard uncertainties, beyond which an input is off once in 370 times
_STEP = 1e-3  # of a central difference, in standard uncertainties


def explain_misfit(prepared: PreparedFit, optimum: Optimum, record: FitRecord) -> Finding | None:
    """The input whose move, within its error, leaves residuals that pass every test. `record` then describes those.

    Each input in turn is fitted to the residuals along with the parameters, to first order and with its uncertainty as
    a prior. The fit itself is not changed.
    """
    problem, left = prepared.problem, optimum.stacked[-1]
    free = problem.rows - problem.size - 1
    if problem.noise.correlated or problem.noise.robust or not prepared.upstream or free < 1:
        return None
    steps = _STEP * np.diag([part.linear.u for part in prepared.upstream])
    theta = np.tile(optimum.theta, (len(steps), 1))
    up, down = (problem.residuals.values(theta, problem.nominal + sign * steps) for sign in (1, -1))
    patterns = np.nan_to_num((up - down) / (2 * _STEP), posinf=0, neginf=0)  # (inputs, rows)
    jacobian = optimum.stacked[:-1] / np.maximum(lengths(optimum.stacked[:-1]), 1e-300)[:, None]
    patterns -= np.linalg.lstsq(jacobian.T, patterns.T)[0].T @ jacobian
    sizes, overlaps = np.maximum(np.vecdot(patterns, patterns), 1e-300), patterns @ left
    variance = (left @ left - overlaps**2 / sizes) / free if problem.noise.scaled else np.ones(len(sizes))
    variance = np.maximum(variance, problem.noise.rounding**2)
    moves = -overlaps / (sizes + variance)
    gains = np.where(np.abs(moves) < _WITHIN, -moves * overlaps / variance, 0.0)  # in chi-square
    best = int(gains.argmax())
    if not gains[best] > special.chdtri(1, FALSE_ALARM):
        return None
    moved = replace(optimum, stacked=np.vstack([optimum.stacked[:-1], left + moves[best] * patterns[best]]))
    after = record.model_copy()
    if residuals.examine(prepared, moved, after):
        return None
    record.outliers, record.noise_along = after.outliers, None
    record.noise_understated_by = after.noise_understated_by
    name = prepared.upstream[best].linear.budget()[0].label
    return (
        "input-misfit",
        f"The model misses the data by more than the noise, as it would if {name} were off by {abs(moves[best]):.2g} "
        "times its uncertainty. The budget holds that error already. The data know more about it than the input "
        "does: to use that, fit it under parameters: with a prior:.",
    )
