"""How far the optimum moves when either end of the abscissa's range is left out (a test after Hausman 1978)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array, Indices, Mask, lengths
from fitcal.inference.covariance import errors_of
from fitcal.inference.descent import descend
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.stack import WELL_DETERMINED, Optima

# Of the range, at each end. Our choice: enough to hold a tip's spillover, and little enough to leave a sound fit.
_SHARE = 0.2
# The variance of a shift is taken as no less than this share of the fit's, or a row or two would seem to matter.
_LEAST_VARIANCE = 0.05
_TOLERANCE, _MOST_STEPS = 0.01, 40  # of the descent; a shift matters from about 4 standard deviations on


@dataclass(frozen=True, eq=False)
class EndCut:
    """`expected` is the standard deviation that each shift would have if the model were right."""

    end: str  # "low" or "high"
    limit: float
    shift: Array  # (parameters,)
    expected: Array


def cut_ends(problem: Problem, optimum: Optimum, abscissa: Array) -> list[EndCut]:
    """The cuts of `abscissa`, (rows,), that leave enough rows to fit, at round numbers that a user might type."""
    if optimum.errors.free.size:
        return []
    cuts = []
    for end, limit, inside, enough in _ends(problem, abscissa):
        if not enough:
            continue
        kept = np.flatnonzero(inside)
        fewer, upstream, hyper = problem.on_rows(kept), problem.nominal[None], optimum.hyper[None]
        here = fewer.whiten(optimum.stacked[None, :, kept], optimum.theta[None], hyper)[0]
        linear = errors_of(fewer, here)
        if linear.free.size:
            continue
        guess = optimum.theta - linear.covariance @ (here[:-1] @ here[-1])
        found = descend(fewer, guess[None], upstream, hyper, tolerance=_TOLERANCE, iterations=_MOST_STEPS)
        root = found.r_factor[0, :-1, :-1]
        if found.settled[0] and np.diag(root).all():
            expected = _expected(optimum.errors.sd, linear.sd, np.linalg.norm(np.linalg.inv(root), axis=1))
            cuts.append(EndCut(end, float(limit), found.theta[0] - optimum.theta, expected))
    return cuts


@dataclass(frozen=True, eq=False)
class EndCuts:
    """An `EndCut` for each item of a stack. Where it is not `made`, (items,), the rest means nothing."""

    end: str
    made: Mask
    limit: Array
    shift: Array
    expected: Array

    def take(self, kept: Mask | Indices) -> "EndCuts":
        return EndCuts(self.end, self.made[kept], self.limit[kept], self.shift[kept], self.expected[kept])

    def one(self, place: int) -> EndCut:
        return EndCut(self.end, float(self.limit[place]), self.shift[place], self.expected[place])


def cut_stack(optima: Optima, abscissa: Array) -> Iterator[EndCuts]:
    """`cut_ends` for a stack, whose `abscissa` is (items, rows). A shift is NaN unless its fit is an ordinary one."""
    stack, items, size = optima.stack, optima.items, optima.stack.size

    def inverse(root: Array) -> Array:
        weak = ~(np.abs(root.diagonal(0, 1, 2)) > WELL_DETERMINED * lengths(root.mT))
        sound = weak.sum(axis=1)[:, None, None] == 0
        return np.where(sound, np.linalg.inv(np.where(sound, root, np.eye(size))), np.nan)

    for end, limit, inside, enough in _ends(stack, abscissa):
        here = stack.triangle(optima.system * inside[items, None])
        factor = inverse(here[:, :size, :size])
        guess = optima.theta - np.vecdot(factor, here[:, None, :size, size])
        fewer = replace(stack, residuals=stack.residuals.within(inside))
        found = fewer.downhill(items, guess, optima.log_scale, _TOLERANCE, _MOST_STEPS)
        expected = _expected(optima.sd, lengths(factor), lengths(inverse(found.r_factor[:, :size, :size])))
        shift = np.where(found.settled[:, None] & np.isfinite(expected), found.theta - optima.theta, np.nan)
        yield EndCuts(end, enough[items], limit[items], shift, expected)


def _ends(problem: Problem, abscissa: Array) -> Iterator[tuple[str, Array, Mask, Mask]]:
    """For each end of `abscissa`, (..., rows): its limit, (...), the rows within that, and whether they are enough."""
    low, high = abscissa.min(axis=-1), abscissa.max(axis=-1)
    span = np.where(high > low, high - low, 1.0)
    decade = 10.0 ** np.floor(np.log10(span / 12))
    step = decade * np.where(5 * decade <= span / 12, 5, np.where(2 * decade <= span / 12, 2, 1))
    for end, edge, sign in (("low", low, 1), ("high", high, -1)):
        limit = np.asarray(np.round((edge + sign * _SHARE * span) / step) * step + 0.0)
        inside = sign * (abscissa - limit[..., None]) > 0
        yield (
            end,
            limit,
            inside,
            (high > low) & (inside.sum(axis=-1) >= max(problem.size + 2, problem.rows / 4)),
        )


def _expected(whole: Array, before: Array, after: Array) -> Array:
    """From the standard deviations with all rows, and with fewer `before` and `after` the shift.

    The larger fit is efficient, so the variance of the difference is the difference of the variances. A model that is
    not linear has other variances at the shifted optimum, hence the larger of two.
    """
    return np.sqrt(np.maximum(np.maximum(before, after) ** 2 - whole**2, _LEAST_VARIANCE * whole**2))
