"""The search for other minima, which neither an optimiser nor a sampler started at one would see.

It is a multi-start search: the batched descent follows every start at once, and each minimum that it finds is
weighed by Laplace's approximation (Tierney & Kadane 1986). One far from every start can be missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, Indices, Mask, lengths, upper_root
from fitcal.inference.descent import Descent, descend
from fitcal.inference.optimum import Optimum, find_optimum, first_hyper
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of
from fitcal.inference.stack import Optima, Stack, find_optima

_SEPARATE = 4.0  # standard deviations between two minima; at less, their 95 % regions touch
_WORTH_MENTION = 25.0  # in -2 log likelihood: five standard deviations
_CLEARLY_BETTER = 4.0  # likewise two, which it takes to overrule the start that a user gave
# A model's own starts turn up only the minima that it is known for, but a wider search also far-fetched ones.
WORTH_MENTION_IF_SOUGHT = _WORTH_MENTION / 2
# Scattered starts: as many as this many evaluations of one row's derivatives allow, so that long tables stay quick.
_EFFORT, _FEWEST_SCATTERED, _MOST_SCATTERED = 2e6, 2, 28
# The tolerance and the most steps of a descent: from a model's own starts, from any other, and from a hopeful one.
_ROUGH, _GLANCE, _PURSUIT = (0.03, 60), (0.1, 12), (0.02, 15)
_SCATTER = 0.9  # in the logarithm of a parameter, so that most starts lie within a factor of six


@dataclass(frozen=True, eq=False)
class Mode:
    """Another minimum. `weight` is its probability over the chosen one's, by Laplace's approximation."""

    theta: Array  # (parameters,)
    excess: float  # in -2 log likelihood
    misfit: float  # its rms residual over the chosen one's
    weight: float
    root: Array  # (parameters, parameters): takes an offset from `theta` to standard deviations
    physical: bool
    mirror: bool  # it predicts the very same data, as a width of the other sign does


def search(
    problem: Problem,
    starts: Array,
    is_physical: Callable[[Array], bool],
    rng: np.random.Generator | None,
    *,
    by_lmfit: bool,
) -> tuple[Optimum, list[Mode]]:
    """The best minimum from `starts`, (starts, parameters), and its rivals. `by_lmfit` is `find_optimum`'s.

    With `rng`, more starts are scattered about the first minimum found. A minimum that is not physical is chosen
    only if no physical one comes near it.
    """
    if len(starts) > 1:
        hyper = np.tile(first_hyper(problem, starts[0]), (len(starts), 1))
        upstream = np.tile(problem.nominal, (len(starts), 1))
        found = descend(problem, starts, upstream, hyper, tolerance=_ROUGH[0], iterations=_ROUGH[1])
        # A model's own start that ends with residuals several times the best one's is no rival.
        order = np.argsort(found.cost, kind="stable")
        starts = found.theta[
            order[: max(1, np.count_nonzero(found.cost < found.cost.min() * _worst_ratio(problem)))]
        ]
    optimum = find_optimum(problem, starts[0], by_lmfit=by_lmfit)
    if rng is not None:
        starts = np.vstack([starts, _scatter(problem, starts[0], optimum.theta, rng)])
    if len(starts) == 1:
        return optimum, []
    rivals = find_rivals(problem, optimum, starts, is_physical)
    handicap = 0.0 if is_physical(optimum.theta) else _WORTH_MENTION
    margin = 0.0 if rng is None else _CLEARLY_BETTER
    scores = [mode.excess + (0.0 if mode.physical else _WORTH_MENTION) + margin for mode in rivals]
    if scores and min(scores) < handicap:
        others = np.array([optimum.theta, *(mode.theta for mode in rivals)])
        optimum = find_optimum(problem, rivals[int(np.argmin(scores))].theta, by_lmfit=by_lmfit)
        rivals = find_rivals(problem, optimum, others, is_physical)
    worth = _WORTH_MENTION if rng is None else WORTH_MENTION_IF_SOUGHT
    return optimum, [mode for mode in rivals if mode.excess < worth and mode.weight > 0]


def _worst_ratio(problem: Problem) -> float:
    """The cost, over the best one, beyond which a minimum can be neither chosen nor worth a mention."""
    return (
        2 * math.exp(2 * _WORTH_MENTION / max(problem.rows - problem.size, 1))
        if problem.noise.scaled
        else math.inf
    )


def _scatter(problem: Problem, start: Array, best: Array, rng: np.random.Generator) -> Array:
    """(..., starts, parameters): `best` with signs changed, and multiples of it and of `start`, or anywhere in a box.

    Both are (..., parameters). The items of a stack have the same bounds here, and get the same random numbers.
    """
    count = int(
        np.clip(_EFFORT / (width_of(problem.residuals) * problem.size), _FEWEST_SCATTERED, _MOST_SCATTERED)
    )
    shape, start, best = (count, problem.size), start[..., None, :], best[..., None, :]
    low, high = (bound.reshape(-1, problem.size)[0] for bound in (problem.low, problem.high))
    base = np.where(rng.random((count, 1)) < 0.3, start, best)
    changed = base * np.exp(rng.normal(0, _SCATTER, shape)) * rng.choice([1, 1, 1, -1], shape)
    boxed = np.isfinite(high - low)
    changed[..., boxed] = rng.uniform(low[boxed], high[boxed], (count, boxed.sum()))
    flipped = best * (1 - 2 * np.eye(problem.size))[:count]
    mixed = np.where(rng.random(shape) < 0.5 + 0.5 / problem.size, changed, base)
    return np.concatenate([flipped, -best, mixed], axis=-2)


def find_rivals(
    problem: Problem, optimum: Optimum, starts: Array, is_physical: Callable[[Array], bool]
) -> list[Mode]:
    """The distinct minima below `starts`, (starts, parameters), other than `optimum`; the best first."""
    hyper, upstream = np.tile(optimum.hyper, (len(starts), 1)), np.tile(problem.nominal, (len(starts), 1))
    found = descend(problem, starts, upstream, hyper, tolerance=_GLANCE[0], iterations=_GLANCE[1])
    distance = np.linalg.norm((found.theta - optimum.theta) @ optimum.system[:-1], axis=1)
    hopeful = np.flatnonzero(_are_hopeful(distance, found.cost, optimum.cost))
    if not hopeful.size:
        return []
    found = descend(
        problem,
        found.theta[hopeful],
        upstream[hopeful],
        hyper[hopeful],
        tolerance=_PURSUIT[0],
        iterations=_PURSUIT[1],
    )
    jacobian, size = optimum.system[:-1], problem.size
    own_volume = np.linalg.slogdet(upper_root(jacobian.T)[:size])[1] if problem.rows >= size else 0.0
    rounding = (
        problem.rows * (problem.noise.floor * math.exp(-problem.noise.log_scale(hyper)[0])) ** 2 + 1e-300
    )
    apart = _SEPARATE * max(1.0, math.sqrt(rounding))
    rivals: list[Mode] = []
    for index in np.argsort(found.cost, kind="stable"):
        theta, cost = found.theta[index], float(found.cost[index])
        ratio = (cost + rounding) / (optimum.cost + rounding)
        excess = max(problem.rows - size, 1) * math.log(ratio)
        if not problem.noise.scaled:
            excess = min(excess, cost - optimum.cost, key=abs)
        if not excess < 4 * _WORTH_MENTION:
            break
        root = found.r_factor[index, :size, :size] / (math.sqrt(ratio) if problem.noise.scaled else 1.0)
        distances = [
            np.linalg.norm((theta - optimum.theta) @ jacobian),
            *(np.linalg.norm(m.root @ (theta - m.theta)) for m in rivals),
        ]
        sound = found.settled[index] and _has_full_rank(root) and not optimum.errors.free.size
        if excess > -_CLEARLY_BETTER and not (sound and min(distances) > apart):
            continue
        volume = np.linalg.slogdet(found.r_factor[index, :size, :size])[1]
        weight = math.exp(min(-excess / 2 + own_volume - volume, 50.0)) if sound else 0.0
        residuals = problem.system(theta[None], upstream[:1], hyper[:1], derivatives=False)[0, 0]
        mirror = np.linalg.norm((residuals - optimum.system[-1])[: problem.rows]) < 0.1 + math.sqrt(rounding)
        rivals.append(Mode(theta, excess, math.sqrt(ratio), weight, root, is_physical(theta), bool(mirror)))
    return rivals


def _are_hopeful(distance: Array, cost: Array, best: Array | float) -> Mask:
    """Only a start that has come near the `best` cost, and is not just sliding into it, is worth following further."""
    return np.asarray((distance > _SEPARATE) & (cost < 4 * best + 100))


def search_stack(stack: Stack, items: Indices, starts: Array, rng: np.random.Generator | None) -> Optima:
    """`search` for a stack, which gives only the items that have no rival minimum.

    `items`, (starts,), rises, and says whose each of the `starts` is. With `rng` each item has one, as a
    formula does.
    """
    first = np.diff(items, prepend=-1) > 0
    if rng is None:
        scales = stack.first_scales(items[first], starts[first])[first.cumsum() - 1]
        found = stack.downhill(items, starts, scales, *_ROUGH)
        order = np.lexsort((found.cost, items))
        starts, cost = found.theta[order], found.cost[order]
        kept = first | (cost < cost[first][first.cumsum() - 1] * _worst_ratio(stack))
        items, starts, first = items[kept], starts[kept], first[kept]
    optima = find_optima(stack, items[first], starts[first])
    if rng is None:
        others = ~first & np.isin(items, optima.items)
        places, starts = np.searchsorted(optima.items, items[others]), starts[others]
    else:
        starts = _scatter(stack, starts[np.searchsorted(items, optima.items)], optima.theta, rng)
        places, starts = np.arange(len(starts)).repeat(starts.shape[1]), starts.reshape(-1, stack.size)

    def follow(places: Indices, starts: Array, tolerance: float, steps: int) -> tuple[Descent, Array]:
        found = stack.downhill(optima.items[places], starts, optima.log_scale[places], tolerance, steps)
        return found, lengths(np.vecdot((found.theta - optima.theta[places])[:, None], roots[places]))

    roots = stack.triangle(optima.system[:, :-1].copy())
    found, distance = follow(places, starts, *_GLANCE)
    places = places[hopeful := _are_hopeful(distance, found.cost, optima.cost[places])]
    found, distance = follow(places, found.theta[hopeful], *_PURSUIT)
    excess = max(stack.rows - stack.size, 1) * np.log(found.cost / optima.cost[places])
    if not stack.noise.scaled:
        excess = np.minimum(excess, found.cost - optima.cost[places])
    worth = _WORTH_MENTION if rng is None else WORTH_MENTION_IF_SOUGHT
    rival = (excess < worth) & ((found.settled & (distance > _SEPARATE)) | (excess <= -_CLEARLY_BETTER))
    return optima.take(~np.isin(np.arange(len(optima.items)), places[rival]))


def _has_full_rank(root: Array) -> bool:
    norms = np.linalg.norm(root, axis=0)
    return bool(norms.min() > 1e-150 and np.linalg.svd(root / norms, compute_uv=False)[-1] > 1e-7)
