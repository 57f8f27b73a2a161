"""Our one least-squares solver: Levenberg-Marquardt (Marquardt 1963), for many points at once.

lmfit solves one problem at a time, and takes milliseconds to set each up. This serves where there are many:
a model's trial values, the starts of a search for other minima, a campaign's items, the nodes of a profile, and
the centres of the sampler's walkers. Bounds are kept by projection, with those that push back held fixed.
"""

from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, Mask, blocks
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of

# Each descent starts with no damping, as Gauss-Newton, since most start near their minimum. Beyond the most,
# steps are too short to change the cost, and the point is given up.
_LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e8
# With unit columns, a triangular matrix whose diagonal stays above this is solved directly, and not by its SVD.
_WELL_CONDITIONED = 1e-4


@dataclass(frozen=True, eq=False)
class Descent:
    theta: Array  # (points, parameters)
    cost: Array  # (points,): the sum of squares, infinite where the model is not finite
    r_factor: Array  # as `qr_factors` gives it at `theta`
    settled: Mask  # (points,)


def qr_factors(problem: Problem, theta: Array, upstream: Array, hyper: Array) -> Array:
    """R of the QR factors of [Jacobian, residuals], which holds all that least squares needs of the rows.

    It is (points, parameters + 1, parameters + 1), and NaN where the model is not finite.
    """
    size = problem.size + 1
    found = np.zeros((len(theta), size, size))
    for part in blocks(len(theta), width_of(problem.residuals)):
        system = problem.system(theta[part], upstream[part], hyper[part])
        flat = system.reshape(len(system), -1)
        with np.errstate(all="ignore"):
            broken = ~(np.vecdot(flat, flat) < 1e300)
        if any_broken := broken.any():
            system[broken] = 0.0
        triangle = problem.triangle(system)
        found[part, : triangle.shape[1]] = triangle
        if any_broken:
            found[part][broken] = np.nan
    return found


def descend(
    problem: Problem,
    start: Array,
    upstream: Array,
    hyper: Array,
    *,
    tolerance: float,
    iterations: int,
    pinned: Mask | None = None,
) -> Descent:
    """Go downhill until the next step would be under `tolerance` standard deviations.

    `start` and `pinned` are (points, parameters), and the parameters that are pinned stay where they start.
    `upstream` is (points, quantities given), and `hyper` (points, hyperparameters).
    """
    pinned = np.zeros(start.shape, bool) if pinned is None else pinned
    low, high, floor = problem.limits(upstream)
    theta = np.minimum(np.maximum(start, low), high)
    r_factor = qr_factors(problem, theta, upstream, hyper)
    cost = _cost(r_factor)
    damping = np.zeros(len(theta))
    settled = np.zeros(len(theta), bool)
    active = np.flatnonzero(np.isfinite(cost))
    # Below this the cost is rounding error, and comparing two values of it means nothing.
    rounding = floor * 1e-2 * np.exp(-problem.noise.log_scale(hyper))
    for remaining in range(iterations, -1, -1):
        if not active.size:
            break
        here = theta[active]
        ends = here <= low[active], here >= high[active]
        step, gain = _step(problem, r_factor[active], damping[active], pinned[active], *ends)
        misfit = np.maximum(cost[active] / problem.rows, 0 if problem.noise.scaled else 1)
        done = gain <= tolerance**2 * misfit + problem.size * rounding[active] ** 2
        settled[active[done]] = True
        active, step = active[~done], step[~done]
        if not (remaining and active.size):
            break
        trial = np.minimum(np.maximum(theta[active] + step, low[active]), high[active])
        tried = qr_factors(problem, trial, upstream[active], hyper[active])
        new_cost = _cost(tried)
        better = new_cost <= cost[active] * (1 + 1e-14) + 2 * rounding[active] * np.sqrt(cost[active])
        moved = active[better]
        theta[moved], r_factor[moved], cost[moved] = trial[better], tried[better], new_cost[better]
        damping[active] = np.where(
            better, damping[active] / 5, np.maximum(damping[active] * 10, _LEAST_DAMPING)
        )
        active = active[damping[active] < _MOST_DAMPING]
    return Descent(theta, cost, r_factor, settled)


def _cost(r_factor: Array) -> Array:
    cost = np.vecdot(r_factor[:, :, -1], r_factor[:, :, -1])
    return np.where(np.isfinite(cost), cost, np.inf)


def _step(
    problem: Problem, r_factor: Array, damping: Array, pinned: Mask, at_low: Mask, at_high: Mask
) -> tuple[Array, Array]:
    """The damped step, (points, parameters), and the fall in cost that an undamped one promises, (points,).

    Each point takes its own way to that, so that not even its rounding depends on the others.
    """
    size = problem.size
    jacobian, residual = r_factor[:, :size, :size], r_factor[:, :size, size]
    gradient = np.einsum("wij,wi->wj", jacobian, residual)
    held = pinned | (at_low & (gradient > 0)) | (at_high & (gradient < 0))
    norms = np.sqrt(np.einsum("wij,wij->wj", jacobian, jacobian))
    scale = np.where(held | (norms < 1e-150), 0.0, 1 / np.maximum(norms, 1e-150))
    scaled = jacobian * scale[:, None, :]
    plain = (damping == 0) & (np.abs(scaled.diagonal(0, 1, 2)) > _WELL_CONDITIONED).all(axis=1)
    step, gain = np.empty(scale.shape), np.einsum("wi,wi->w", residual, residual)
    if plain.any():
        step[plain] = _back_substitute(scaled[plain], residual[plain])
    if not plain.all():
        left, singular, right = np.linalg.svd(scaled[~plain])
        usable = singular > problem.residuals.precision * singular[:, :1]
        along = np.einsum("wij,wi->wj", left, residual[~plain]) * usable
        shrunk = along * singular / np.where(usable, singular**2 + damping[~plain, None], 1.0)
        step[~plain], gain[~plain] = (
            np.einsum("wij,wi->wj", right, shrunk),
            np.einsum("wi,wi->w", along, along),
        )
    return -step * scale, gain


def _back_substitute(triangle: Array, x: Array) -> Array:
    """Solve an upper `triangle`, (points, size, size), for `x`, (points, size), which is overwritten."""
    for j in reversed(range(x.shape[1])):
        x[:, j] /= triangle[:, j, j]
        x[:, :j] -= triangle[:, :j, j] * x[:, j, None]
    return x
