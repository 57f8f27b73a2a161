"""Whether a formula is so flat at its arguments' values that its first-order uncertainty means nothing.

The law of propagation sees only slopes, so it gives u = 0 for cos(x) at 0. The note to JCGM 100 5.1.2 adds the terms of
second order: half the sum of the squared second derivatives, each times the variances of its two arguments. Here the
derivatives are differences across the arguments' own uncertainties, which also see a flat point of higher order.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import combinations

import numpy as np

from fitcal.arrays import Array, Mask, Real
from fitcal.formulas.expression import Apply, Expression
from fitcal.formulas.program import Program
from fitcal.uncertainty.linear import Linear, correlation

# Times too small, at which a 95 % interval would cover 84 %. An ordinary curve such as 1 / x comes to that only when
# x is uncertain by over a quarter.
_TOO_SMALL = 1.4
_STEP = math.sqrt(3)  # standard deviations: the nodes of the three-point Gauss-Hermite rule
_STRAIGHT = 0.01  # of the first-order uncertainty; no correlation makes so small a curvature matter
# Steps of this part of the uncertainties show a formula's rounding. A true spread is this many times that, or more.
_TINY, _ABOVE_ROUNDING = 1e-6, 100.0


def hidden_uncertainty(tree: Expression, parts: Mapping[str, Linear], u: float) -> float | None:
    """The uncertainty of the formula to second order, if its first-order one, `u`, is far too small.

    `parts` has each of its symbols. Where their slopes cancel, what is left at second order depends on how the parts
    themselves curve, which is not known. So the second order must also exceed what the slopes would give uncancelled.
    """
    names = [name for name, part in parts.items() if part.u > 0]
    if not (isinstance(tree, Apply) and names and math.isfinite(u)):
        return None
    program, values = Program(tree), {name: np.float64(part.value) for name, part in parts.items()}
    sd = np.array([parts[name].u for name in names])

    def at(offsets: Array) -> Array:
        """The formula at `offsets`, (points, uncertain parts), in standard deviations."""
        moved = {name: values[name] + offsets[:, j] * sd[j] for j, name in enumerate(names)}
        return np.asarray(program(values | moved))

    slopes = program.derivatives(values, names)[1]
    uncancelled = math.hypot(*(float(slopes[name]) * parts[name].u for name in names))
    if not _bends(_spread(at, np.eye(len(names))), uncancelled):
        return None
    correlations = np.eye(len(names))
    for (i, a), (j, b) in combinations(enumerate(names), 2):
        correlations[i, j] = correlations[j, i] = correlation(parts[a], parts[b])
    variances, directions = np.linalg.eigh(correlations)
    spread = float(_spread(at, (directions * np.sqrt(variances.clip(0))).T))
    if not _TOO_SMALL * max(u, uncancelled) < spread < math.inf:
        return None
    rounding = np.ptp(at(_TINY * np.random.default_rng(0).normal(size=(64, len(names)))))
    return spread if spread > _ABOVE_ROUNDING * rounding else None


def may_hide(tree: Expression, values: Mapping[str, Array], u: Mapping[str, Array]) -> Mask:
    """For many items, whose parts have `values` and `u`, each (items, 1): whether to ask `hidden_uncertainty`."""
    program, names = Program(tree), list(u)

    def at(offsets: Array) -> Array:
        return np.asarray(
            program({**values} | {n: values[n] + offsets[:, j] * u[n] for j, n in enumerate(names)})
        )

    slopes = program.derivatives(values, names)[1]
    uncancelled = np.sqrt(sum((slopes[name] * u[name]) ** 2 for name in names))
    return _bends(_spread(at, np.eye(len(names))), uncancelled[:, 0])


def _bends(spread: Array, uncancelled: Real) -> Mask:
    return np.asarray(np.abs(spread - uncancelled) > _STRAIGHT * uncancelled)


def _spread(at: Callable[[Array], Array], axes: Array) -> Array:
    """The standard deviation to second order. Each row of `axes` is the parts' response to one independent error."""
    count = len(axes)
    found = at(_STEP * _stencil(count) @ axes)
    with np.errstate(all="ignore"):
        up, down, corners = np.split(found[..., 1:] - found[..., :1], [count, 2 * count], axis=-1)
        slopes, bends = (up - down) / (2 * _STEP), (up + down) / _STEP**2
        twists = (corners[..., ::4] - corners[..., 1::4] - corners[..., 2::4] + corners[..., 3::4]) / (
            2 * _STEP
        ) ** 2
        return np.asarray(
            np.sqrt(np.vecdot(slopes, slopes) + np.vecdot(bends, bends) / 2 + np.vecdot(twists, twists))
        )


@cache
def _stencil(count: int) -> Array:
    """(points, count): the centre, a step up each axis, a step down each, and four corners for each pair of axes."""
    axes = np.eye(count)
    corners = [up * a + along * b for a, b in combinations(axes, 2) for up in (1, -1) for along in (1, -1)]
    return np.vstack([np.zeros(count), axes, -axes, *corners])
