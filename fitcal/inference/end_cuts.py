"""How far the optimum moves when either end of the abscissa's range is left out (a test after Hausman 1978)."""

import math
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.inference.covariance import errors_of
from fitcal.inference.descent import descend
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem

# Of the range, at each end. Our choice: enough to hold a tip's spillover, and little enough to leave a sound fit.
_SHARE = 0.2
# The variance of a shift is taken as no less than this share of the fit's, or a row or two would seem to matter.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True, eq=False)
class EndCut:
    """`expected` is the standard deviation that each shift would have if the model were right."""

    end: str  # "low" or "high"
    limit: float
    shift: Array  # (parameters,)
    expected: Array


def cut_ends(problem: Problem, optimum: Optimum, abscissa: Array) -> list[EndCut]:
    """The cuts of `abscissa`, (rows,), that leave enough rows to fit, at round numbers that a user might type."""
    span = float(np.ptp(abscissa))
    if not span > 0 or optimum.errors.free.size:
        return []
    decade = 10.0 ** math.floor(math.log10(span / 12))
    step = decade * max(m for m in (1, 2, 5) if m == 1 or m * decade <= span / 12)
    variance = np.diag(optimum.errors.covariance)
    cuts = []
    for end, edge, sign in (("low", abscissa.min(), 1), ("high", abscissa.max(), -1)):
        limit = round((edge + sign * _SHARE * span) / step) * step
        kept = np.flatnonzero(sign * (abscissa - limit) > 0)
        if len(kept) < max(problem.size + 2, problem.rows / 4):
            continue
        fewer, upstream, hyper = problem.on_rows(kept), problem.nominal[None], optimum.hyper[None]
        here = fewer.whiten(optimum.stacked[None, :, kept], optimum.theta[None], hyper)[0]
        linear = errors_of(fewer, here)
        if linear.free.size:
            continue
        guess = optimum.theta - linear.covariance @ (here[:-1] @ here[-1])
        found = descend(fewer, guess[None], upstream, hyper, tolerance=0.01, iterations=40)
        root = found.r_factor[0, :-1, :-1]
        if not (found.settled[0] and np.diag(root).all()):
            continue
        shift = found.theta[0] - optimum.theta
        # The larger fit is efficient, so the variance of the difference is the difference of the variances.
        # A model that is not linear has other variances at the shifted optimum, hence the larger of two.
        larger = np.maximum(np.diag(linear.covariance), (np.linalg.inv(root) ** 2).sum(axis=1))
        expected = np.sqrt(np.maximum(larger - variance, _LEAST_VARIANCE * variance))
        cuts.append(EndCut(end, limit, shift, expected))
    return cuts
