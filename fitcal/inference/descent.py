"""Levenberg-Marquardt for many walkers at once, each with its own start and upstream values."""

from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, Mask, blocks, lengths, upper_root
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of


@dataclass(frozen=True, eq=False)
class Descent:
    """`triangle` is R of the QR factors of [Jacobian, residuals] at `theta`; `cost` is the sum of squares."""

    theta: Array
    cost: Array
    triangle: Array
    settled: Mask


def triangles(problem: Problem, theta: Array, upstream: Array, hyper: Array) -> Array:
    """(walkers, p + 1, p + 1), holding all that least squares needs. NaN where the model is not finite."""
    size = problem.size + 1
    found = np.zeros((len(theta), size, size))
    for part in blocks(len(theta), width_of(problem.residuals)):
        system = problem.system(theta[part], upstream[part], hyper[part])
        broken = ~(np.abs(system).max(axis=(1, 2)) < 1e150)
        if any_broken := broken.any():
            system[broken] = 0.0
        found[part, : system.shape[2]] = upper_root(system.mT)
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
    """Go downhill until the next step would be under `tolerance` standard deviations. `pinned` ones stay."""
    pinned = np.zeros(start.shape, bool) if pinned is None else pinned
    theta = problem.clip(start)
    triangle = triangles(problem, theta, upstream, hyper)
    cost = _cost(triangle)
    damping = np.zeros(len(theta))
    settled = np.zeros(len(theta), bool)
    active = np.flatnonzero(np.isfinite(cost))
    # Below this the cost is rounding error, and comparing two values of it means nothing.
    blur = problem.noise.floor * 1e-2 * np.exp(-problem.noise.log_scale(hyper))
    for remaining in range(iterations, -1, -1):
        if not active.size:
            break
        step, gain = _step(problem, theta[active], triangle[active], damping[active], pinned[active])
        misfit = np.maximum(cost[active] / problem.rows, 0 if problem.noise.scaled else 1)
        done = gain <= tolerance**2 * misfit + problem.size * blur[active] ** 2
        settled[active[done]] = True
        active, step = active[~done], step[~done]
        if not (remaining and active.size):
            break
        trial = problem.clip(theta[active] + step)
        tried = triangles(problem, trial, upstream[active], hyper[active])
        new_cost = _cost(tried)
        better = new_cost <= cost[active] * (1 + 1e-14) + 2 * blur[active] * np.sqrt(cost[active])
        moved = active[better]
        theta[moved], triangle[moved], cost[moved] = trial[better], tried[better], new_cost[better]
        damping[active] = np.where(better, damping[active] / 5, np.maximum(damping[active] * 10, 1e-6))
        active = active[damping[active] < 1e8]
    return Descent(theta, cost, triangle, settled)


def _cost(triangle: Array) -> Array:
    cost = np.vecdot(triangle[:, :, -1], triangle[:, :, -1])
    return np.where(np.isfinite(cost), cost, np.inf)


def _step(
    problem: Problem, theta: Array, triangle: Array, damping: Array, pinned: Mask
) -> tuple[Array, Array]:
    """The damped step, and the fall in cost that an undamped one promises. Bounds that push back hold."""
    size = problem.size
    jacobian, residual = triangle[:, :size, :size], triangle[:, :size, size]
    gradient = np.vecdot(jacobian.mT, residual[:, None])
    held = pinned | ((theta <= problem.low) & (gradient > 0)) | ((theta >= problem.high) & (gradient < 0))
    norms = lengths(jacobian.mT)
    scale = np.where(held | (norms < 1e-150), 0.0, 1 / np.maximum(norms, 1e-150))
    scaled = jacobian * scale[:, None, :]
    if not damping.any() and np.abs(scaled.diagonal(0, 1, 2)).min() > 1e-4:
        return -np.linalg.solve(scaled, residual[:, :, None])[:, :, 0] * scale, np.vecdot(residual, residual)
    left, singular, right = np.linalg.svd(scaled)
    usable = singular > problem.residuals.precision * singular[:, :1]
    along = np.einsum("wij,wi->wj", left, residual) * usable
    shrunk = along * singular / np.where(usable, singular**2 + damping[:, None], 1.0)
    return -np.einsum("wij,wi->wj", right, shrunk) * scale, np.einsum("wi,wi->w", along, along)
