"""How far the optimum moves when either end of the abscissa's range is left out."""

import math
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.inference.descent import descend
from fitcal.inference.optimum import Optimum, spread_of
from fitcal.inference.problem import Problem

_SHARE = 0.2  # of the range, at each end


@dataclass(frozen=True, eq=False)
class EndCut:
    """`significance` is each shift over the scatter that noise alone would give it."""

    end: str  # "low" or "high"
    limit: float
    shift: Array
    significance: Array
    size: float  # the largest shift, in standard deviations of the whole fit


def cut_ends(problem: Problem, optimum: Optimum, abscissa: Array) -> list[EndCut]:
    """The cuts that leave enough rows to fit. Their limits are round numbers, which a user might type."""
    span = float(np.ptp(abscissa))
    if not span > 0 or optimum.spread.free.size:
        return []
    decade = 10.0 ** math.floor(math.log10(span / 12))
    step = decade * max(m for m in (1, 2, 5) if m == 1 or m * decade <= span / 12)
    variance = np.diag(optimum.spread.covariance)
    cuts = []
    for end, edge, sign in (("low", abscissa.min(), 1), ("high", abscissa.max(), -1)):
        limit = round((edge + sign * _SHARE * span) / step) * step
        kept = np.flatnonzero(sign * (abscissa - limit) > 0)
        if len(kept) < max(problem.size + 2, problem.rows / 4):
            continue
        fewer, upstream, hyper = problem.without(kept), problem.nominal[None], optimum.hyper[None]
        found = descend(fewer, optimum.theta[None], upstream, hyper, tolerance=1e-4, iterations=40)
        if not found.settled[0]:
            continue
        spread = spread_of(fewer, fewer.system(found.theta, upstream, hyper)[0])
        if spread.free.size:
            continue
        shift = found.theta[0] - optimum.theta
        # The larger fit is efficient, so the variance of the difference is the difference of the variances.
        # A model that is not linear has other variances at the shifted optimum, hence the larger of two.
        linear = np.diag(spread_of(fewer, fewer.system(optimum.theta[None], upstream, hyper)[0]).covariance)
        expected = np.sqrt(
            np.maximum(np.maximum(np.diag(spread.covariance), linear) - variance, 0.05 * variance)
        )
        cuts.append(
            EndCut(
                end, limit, shift, np.abs(shift) / expected, float(np.max(np.abs(shift) / np.sqrt(variance)))
            )
        )
    return cuts
