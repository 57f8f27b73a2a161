"""The search for an abrupt and lasting step in a series of residuals.

A model that misfits also leaves steps: where the curve is steep, where a sweep turns or starts again, and where the
state changes. So running medians only nominate places. A step there must then beat a smooth misfit with red noise in
a likelihood-ratio test (the level shift of Tsay 1988), and must stand out from the steps that the residuals take
wherever else the model's columns move as far.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from fitcal.arrays import Array, Indices, Mask, Real, lengths, median, medians
from fitcal.inference.residual_tests import FALSE_ALARM, robust_sd

_FEWEST_ROWS = 20  # fewer leave too little to judge a step by, once a curve has been fitted
# A place is nominated if its step is this many times the scatter of all the running median's steps. That scatter
# holds whatever drift the series has, so it guards against drifts that are no first-order autoregression.
_NOMINATED = 4.5
_LEAST_SIZE = 0.8  # of the residuals' own scatter; a smaller step hardly biases the fit
_MOST_PLACES = 4  # so that the two ends of a curved series and a turn between them do not hide a jump
_REACH = 40  # rows on each side that judge a step; few enough for a low polynomial to follow a misfit
_LASTING = 3  # rows on each side, at the least; fewer are outliers
# Rows that a jump may take, as it does in a receiver that integrates. A gentler change is a drift.
_WIDTHS = (1, 2, 3)
_MEMORIES = np.array([0.0, 0.4, 0.7, 1.0])  # correlations of neighbours, from white noise to a random walk
# In rows. With the last move they stand for any shorter lag, and a longer one makes no abrupt step.
_LAGS = (2, 3, 4, 6)
_SPIKE = 6.0  # times the median difference between rows, which is about one sigma of white noise
# Three peers on each side, so that their median ignores the two flanks of a spike. From one row to the next, even the
# steps of an airmass near the horizon grow by less than this factor.
_PEERS, _STANDS_OUT = 3, 3.0


class _Step(NamedTuple):
    first: int  # the first row that has left the old level
    width: int  # how many differences between rows it takes to reach the new one
    size: float


def level_jump(
    residuals: Array, design: Callable[[], tuple[Array, Array]], least_sd: float
) -> tuple[int, float] | None:
    """The first row after the largest jump in `residuals`, (rows,), and its size; None if there is none.

    `design` gives the model, (rows,), and the columns that it reads, (columns, rows). Few series need them. The noise
    is taken as no less than `least_sd`.
    """
    if len(residuals) < _FEWEST_ROWS:
        return None
    differences, noise = np.diff(residuals), float(_noise(residuals, least_sd))
    if not (places := list(_nominate(residuals, noise))):
        return None
    model, columns = design()
    moves = np.abs(np.diff(_in_ranges(columns))).max(axis=0, initial=0)
    for near in places:
        step = _best_step(residuals, model, columns, near, least_sd)
        if step is not None and _stands_out(step, differences, moves, noise):
            # From the levels themselves, since red noise takes a part of a step whose edges are rounded.
            before, after = (
                residuals[: step.first][-_LASTING:],
                residuals[step.first + step.width - 1 :][:_LASTING],
            )
            return step.first + (step.width - 1) // 2, median(after) - median(before)
    return None


def may_jump(residuals: Array, least_sd: Real) -> Mask:
    """For `residuals`, (..., rows): whether `level_jump` would have any place to look at."""
    if residuals.shape[-1] < _FEWEST_ROWS:
        return np.zeros(residuals.shape[:-1], bool)
    steps, least, _ = _median_steps(residuals, _noise(residuals, least_sd))
    return np.asarray(steps.max(axis=-1) > least)


def _noise(residuals: Array, least_sd: Real) -> Array:
    """From second differences, and so whatever the slope."""
    return np.maximum(robust_sd(np.diff(residuals, 2)) / math.sqrt(6), least_sd)


def _median_steps(residuals: Array, noise: Real) -> tuple[Array, Array, int]:
    """The steps of the running median, (..., places); the least that is nominated, (...); and the median's window."""
    window = min(max(residuals.shape[-1] // 10, _LASTING), 12)
    levels = medians(sliding_window_view(residuals, window, axis=-1))
    steps = levels[..., window:] - levels[..., :-window]
    steps = np.abs(steps - medians(steps)[..., None])
    scatter = np.maximum(1.4826 * medians(steps), 1.25 * noise * math.sqrt(2 / window))
    return steps, np.maximum(_NOMINATED * scatter, _LEAST_SIZE * robust_sd(residuals)), window


def _in_ranges(series: Array) -> Array:
    """Each of `series`, (series, rows), from its first value and in units of its range."""
    spans = np.maximum(np.ptp(series, axis=1, keepdims=True), 1e-300)
    return np.asarray((series - series[:, :1]) / spans)


def _nominate(residuals: Array, noise: float) -> Iterator[Indices]:
    """The rows among which a new level may begin, for each of the largest steps of the running median."""
    count, (steps, least, window) = len(residuals), _median_steps(residuals, noise)
    for _ in range(_MOST_PLACES):
        if not steps[place := int(steps.argmax())] > least:
            return
        yield np.arange(max(place + 1, _LASTING), min(place + 2 * window, count - _LASTING + 1))
        steps[max(place - window, 0) : place + window] = 0


def _misfits(model: Array, columns: Array, rows: Indices) -> Array:
    """(shapes, rows): what a smooth misfit can look like on these neighbouring `rows`.

    On one even sweep, a polynomial in the row is enough. Otherwise a misfit also follows the columns and the model,
    and a lag or backlash follows the way that the model has just moved.
    """
    shapes = [np.linspace(-1, 1, len(rows)) ** power for power in range(3)]
    onward = np.diff(columns[:, rows])
    if (np.abs(np.diff(onward)) > 0.5 * np.abs(onward[:, 1:])).any():
        settings = _in_ranges(np.vstack([model[rows], columns[:, rows]]))
        moves = np.diff(model[rows], prepend=model[max(rows[0] - 1, 0)])
        last_move = moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(rows)), 0))]
        shapes += [*settings, *settings**2, settings[0] ** 3, last_move]
        shapes += [model[rows] - model[np.maximum(rows - lag, 0)] for lag in _LAGS]
    return np.array(shapes)


def _best_step(
    residuals: Array, model: Array, columns: Array, near: Indices, least_sd: float
) -> _Step | None:
    """The step that fits best, of those that begin at the rows `near`; None unless it is significant."""
    middle = int(near[len(near) // 2])
    rows = np.arange(max(middle - _REACH, 0), min(middle + _REACH, len(residuals)))
    firsts, widths = np.tile(near, len(_WIDTHS)), np.repeat(_WIDTHS, len(near))
    shapes = _misfits(model, columns, rows)
    series = np.vstack([shapes, residuals[rows], ((rows - firsts[:, None] + 1) / widths[:, None]).clip(0, 1)])
    kept = ~_is_spike(residuals[rows], least_sd)
    series, rows = series[:, kept], rows[kept]
    # (memories, series, rows): what is new in each row (Cochrane & Orcutt 1949).
    news = series[:, 1:] - _MEMORIES[:, None, None] * series[:, :-1]
    curves, rest = np.split(news, [len(shapes)], axis=1)
    _, singular, basis = np.linalg.svd(curves / np.maximum(lengths(curves), 1e-300)[..., None], False)
    distinct = singular > 1e-8
    basis = basis * distinct[..., None]
    rest = rest - rest @ basis.mT @ basis
    left, steps = rest[:, :1], rest[:, 1:]
    weights = np.maximum(np.vecdot(steps, steps), 1e-6)
    sizes, without = np.vecdot(steps, left) / weights, np.vecdot(left, left)
    squares = without - sizes**2 * weights
    memory, best = np.unravel_index(squares.argmin(), squares.shape)
    dof = len(rows) - int(distinct[memory].sum()) - 3
    if dof < 1:
        return None
    # The noise may differ between the two sides, and the larger counts.
    remainder = left[memory, 0] - sizes[memory, best] * steps[memory, best]
    sides = np.split(remainder**2, [np.searchsorted(rows[1:], firsts[best])])
    variance = max(least_sd**2, *(side.mean() * len(rows) / dof for side in sides if side.size))
    limit = special.stdtrit(dof, FALSE_ALARM / (2 * len(_WIDTHS) * len(residuals)))  # Bonferroni's correction
    if not without.min() - squares.min() > limit**2 * variance:
        return None
    return _Step(int(firsts[best]), int(widths[best]), float(sizes[memory, best]))


def _is_spike(residuals: Array, least_sd: float) -> Mask:
    """Far from the median of five rows, which follows a step or a steep slope exactly."""
    middle = np.sort(sliding_window_view(np.pad(residuals, 2, "edge"), 5))[:, 2]
    return np.abs(residuals - middle) > _SPIKE * max(median(np.abs(np.diff(residuals))), least_sd)


def _stands_out(step: _Step, differences: Array, moves: Array, noise: float) -> bool:
    """Whether a step far exceeds those of its peers: the nearest places where the columns move half as far, or more.

    `differences` and `moves`, (rows - 1,), are from each row to the next. Where the columns make a move that has no
    peer, a step cannot be told from a misfit.
    """
    start, stop = step.first - 1, step.first - 1 + step.width
    # The rows themselves must take most of the step that was fitted, give or take their noise.
    taken = math.copysign(1, step.size) * float(differences[start:stop].sum()) + 2 * noise
    if taken < abs(step.size) / 2 or stop + _LASTING > len(differences) + 1:
        return False
    alike = np.flatnonzero(moves >= moves[start:stop].max() / 2)
    sides = [side for side in (alike[alike < start][-_PEERS:], alike[alike >= stop][:_PEERS]) if side.size]
    usual = max((median(np.abs(differences[side])) for side in sides), default=math.inf)
    return min(abs(step.size), taken) / step.width > _STANDS_OUT * (usual - noise)
