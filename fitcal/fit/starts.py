"""Starting values: the user's, or the best of a model's trial values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitcal.arrays import Array, Indices, Mask, blocks, lengths
from fitcal.errors import error
from fitcal.fit.bind import BoundFit
from fitcal.fit.problem import PreparedFit
from fitcal.inference.descent import descend
from fitcal.inference.noise import Noise
from fitcal.inference.problem import Problem
from fitcal.inference.stack import Stack
from fitcal.models.base import Data

_MOST_STARTS = 6  # each is followed to its minimum; the built-in models have two or three that matter
_TOLERANCE, _STEPS = 1e-3, 2  # in solving for the parameters that are not scanned


def find_starts(prepared: PreparedFit, held: Mapping[int, float] | None = None) -> Array:
    """(starts, parameters), the most promising first.

    A model's trial values are scanned, with its other parameters solved for at each. Every dip of the cost along
    that scan is a start. The parameters that are `held`, by their places, keep those values.
    """
    fit, problem = prepared.fit, prepared.problem
    stated = np.array([np.nan if p.start is None else p.start for p in fit.parameters])
    for j, value in (held or {}).items():
        stated[j] = value if fit.parsed.model is None else np.nan
    if fit.parsed.model is None:
        starts = stated[None]
    else:
        with np.errstate(all="ignore"):
            trials, costs = _solve_others(problem, *_trials(fit, prepared.model_data, held or {}))
        starts = trials[_dips(np.zeros(len(costs), np.intp), costs)]
        if not np.isnan(stated).all():
            starts = np.vstack([starts, np.where(np.isnan(stated), starts[0], stated)])
    _require_finite(prepared, starts[0])
    return starts


def stack_starts(fit: BoundFit, stack: Stack, items: Indices, data: Sequence[Data]) -> tuple[Indices, Array]:
    """`find_starts` for some `items` of a stack of such fits: whose each start is, in rising order, and the starts."""
    stated = np.array([np.nan if p.start is None else p.start for p in fit.parameters])
    if fit.parsed.model is None or not items.size:
        return items, np.tile(stated, (len(items), 1))
    offered, masks = zip(*(_trials(fit, data[item], {}) for item in items.tolist()), strict=True)
    items, trials, scanned = items.repeat(list(map(len, offered))), np.concatenate(offered), masks[0]
    if (np.array(masks) != scanned).any():
        raise ArithmeticError("the items scan different parameters")
    trials = np.clip(trials, stack.low[items], stack.high[items])
    if scanned.all():
        costs = np.nan_to_num(
            lengths(stack.residuals.values(trials, stack.nominal[items])), nan=np.inf, posinf=np.inf
        )
    else:
        low, high = stack.low[:, ~scanned], stack.high[:, ~scanned]
        rest = replace(stack, residuals=stack.residuals.given(scanned), low=low, high=high, noise=Noise())
        upstream, hyper = np.hstack([trials[:, scanned], stack.nominal[items]]), np.zeros((len(items), 1))
        found = descend(rest, trials[:, ~scanned], upstream, hyper, tolerance=_TOLERANCE, iterations=_STEPS)
        trials[:, ~scanned], costs = found.theta, found.cost
    dips = _dips(items, costs)
    items, starts = items[dips], trials[dips]
    if np.isnan(stated).all():
        return items, starts
    first = np.diff(items, prepend=-1) > 0
    order = np.argsort(both := np.concatenate([items, items[first]]), kind="stable")
    return both[order], np.vstack([starts, np.where(np.isnan(stated), starts[first], stated)])[order]


def _trials(fit: BoundFit, data: Data, held: Mapping[int, float]) -> tuple[Array, Mask]:
    """A model's trial values, (trials, parameters), and which parameters they scan."""
    offered = fit.parsed.recipe.starts(data)
    values = [np.asarray(offered.get(p.name, 0.0 if p.start is None else p.start)) for p in fit.parameters]
    values = [np.array([held[j]]) if j in held else value for j, value in enumerate(values)]
    trials = np.empty((max(value.size for value in values), len(values)))
    for j, value in enumerate(values):
        trials[:, j] = value
    return trials, np.array([value.ndim > 0 for value in values])


def _dips(items: Indices, costs: Array) -> Indices:
    """The trials at which each item's `costs` dip, by item and then the lowest first. Without one, its first trial."""
    first, last = np.diff(items, prepend=-1) > 0, np.diff(items, append=items[-1] + 1) > 0
    before, after = np.where(first, np.inf, np.roll(costs, 1)), np.where(last, np.inf, np.roll(costs, -1))
    lowest = (costs <= before) & (costs < after)
    dips = np.flatnonzero(lowest | (first & ~np.isin(items, items[lowest])))
    dips = dips[np.lexsort((costs[dips], items[dips]))]
    return dips[np.arange(len(dips)) - np.searchsorted(items[dips], items[dips]) < _MOST_STARTS]


def _solve_others(problem: Problem, trials: Array, scanned: Mask) -> tuple[Array, Array]:
    """`trials`, (trials, parameters), with those that are not `scanned` fitted by plain least squares; and the costs.

    One step is exact if the model is linear in those parameters, as most are.
    """
    plain = replace(problem, noise=Noise(floor=problem.noise.floor), priors=[None] * problem.size)
    upstream, hyper = np.tile(problem.nominal, (len(trials), 1)), np.zeros((len(trials), 1))
    pinned = np.broadcast_to(scanned, trials.shape)
    found = descend(plain, trials, upstream, hyper, tolerance=_TOLERANCE, iterations=_STEPS, pinned=pinned)
    if not problem.noise.robust:
        return found.theta, found.cost
    # Judged by absolute residuals, so that an outlier does not choose the start.
    residuals = (
        problem.residuals.values(found.theta[p], upstream[p]) for p in blocks(len(trials), problem.rows)
    )
    costs = np.concatenate([np.abs(block).sum(axis=1) for block in residuals])
    return found.theta, np.where(np.isfinite(costs), costs, np.inf)


def _require_finite(prepared: PreparedFit, theta: Array) -> None:
    fit, file = prepared.fit, prepared.fit.parsed.file
    finite = np.isfinite(prepared.at(fit.model, theta))
    if not finite.all():
        label, line = file.place(fit.rows.lines[np.argmin(finite)])
        place = f"{file.row_word} {line} of {label}"
        mend = "Change the starting values under parameters:, or leave that row out with where:."
        raise error(f"the model is not finite at its starting values, for {place}", mend)
