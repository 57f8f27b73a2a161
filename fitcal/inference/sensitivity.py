"""How the optimum moves with what the fit is given: the sensitivity coefficients of JCGM 100, 5.1.3."""

from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, blocks
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of
from fitcal.inference.stack import Optima

# Of the central differences, in standard deviations. Their own error is its square, and rounding's 1e-16 over it.
_STEP, _LARGEST_STEP = 1e-3, 0.03
# Where the full Hessian falls below this share of Gauss-Newton's, the minimum is too flat for it to be inverted.
_LEAST_CURVATURE = 0.02


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For a stack, each array has the items as a further, first axis."""

    theta: Array  # (parameters, quantities given)
    log_scale: Array  # (quantities given,), of an estimated noise


def find_sensitivity(problem: Problem, optimum: Optimum, u: Array) -> Sensitivity:
    """By the implicit function theorem on the gradient, with the full Hessian.

    The part of the Hessian that Gauss-Newton drops matters when the model misses the data, as real ones do.
    `u`, (quantities given,), holds their uncertainties, which set the size of the steps.
    """
    size, given = problem.size, len(problem.nominal)
    left, singular, _ = np.linalg.svd(_normalised(optimum.errors.factor), full_matrices=False)
    rank = size - optimum.errors.free.shape[1]
    sd = optimum.errors.sd
    # In this basis the determined parameters have unit covariance.
    basis = sd[:, None] * left[:, :rank] * singular[:rank]
    step = _step(np.asarray(optimum.cost), problem.rows)
    steps = _steps(problem.nominal, u, step)
    moves = np.zeros((rank + given, size + given))
    moves[:rank, :size], moves[rank:, size:] = step * basis.T, np.diag(steps)
    jacobian, residual = optimum.system[:-1], optimum.system[-1]
    curvature, slope = np.empty((len(moves), size)), np.empty((len(moves), size + 1))
    centre = np.concatenate([optimum.theta, problem.nominal])
    for part in blocks(len(moves), size * width_of(problem.residuals)):
        hyper = np.tile(optimum.hyper, (len(moves[part]), 1))
        up, down = (
            problem.system(x[:, :size], x[:, size:], hyper)
            for x in (centre + moves[part], centre - moves[part])
        )
        with np.errstate(all="ignore"):
            change = (up - down) / 2
            change = np.where(
                np.isfinite(change),
                change,
                np.where(np.isfinite(up), up - optimum.system, optimum.system - down),
            )
            curvature[part], slope[part] = change[:, :-1] @ residual, change[:, -1] @ optimum.system.T
    whitened = basis.T @ jacobian
    hessian = whitened @ whitened.T
    # The cost's second derivative by a parameter and a given quantity.
    mixed = slope[rank:, :size]
    full = hessian + (curvature[:rank] @ basis + basis.T @ curvature[:rank].T) / (2 * step)
    interior = ((optimum.theta > problem.low) & (optimum.theta < problem.high)).all()
    if interior and np.isfinite(full).all() and np.linalg.eigvalsh(full).min(initial=1) > _LEAST_CURVATURE:
        hessian, mixed = full, mixed + curvature[rank:]
    per_unit = np.divide(1, steps, out=np.zeros(given), where=steps > 0)
    theta = -basis @ np.linalg.solve(hessian, basis.T @ mixed.T) * per_unit
    log_scale = slope[rank:, size] * per_unit / max(optimum.cost, 1.0)
    return Sensitivity(theta, log_scale)


def find_sensitivities(optima: Optima, u: Array) -> Sensitivity:
    """`find_sensitivity` for a stack. `u` is (items, quantities given). They are NaN if the model ends within a step."""
    stack, basis = optima.stack, optima.factor
    size, (count, given) = stack.size, u.shape
    centre = np.hstack([optima.theta, stack.nominal[optima.items]])
    step = _step(optima.cost, stack.rows)[:, None]
    steps, hyper = _steps(centre[:, size:-1], u, step), stack.hyper_of(optima.log_scale)
    curvature, slope = np.empty((count, size + given, size)), np.empty((count, size + given, size + 1))
    for k in range(size + given):
        move = np.zeros_like(centre)
        if k < size:
            move[:, :size] = step * basis[:, :, k]
        else:
            move[:, k] = steps[:, k - size]
        up, down = (stack.system(x[:, :size], x[:, size:], hyper) for x in (centre + move, centre - move))
        change = (up - down) / 2
        curvature[:, k] = np.vecdot(change[:, :-1], optima.system[:, -1:])
        slope[:, k] = np.vecdot(change[:, -1:], optima.system)
    bend = curvature[:, :size] @ basis
    full = np.eye(size) + np.nan_to_num(bend + bend.mT, posinf=0, neginf=0) / (2 * step[:, :, None])
    curved = (np.linalg.eigvalsh(full)[:, 0] > _LEAST_CURVATURE)[:, None, None]
    mixed = slope[:, size:, :size] + curved * curvature[:, size:] + 0 * bend.sum(axis=(1, 2), keepdims=True)
    per_unit = np.divide(1, steps, out=np.zeros_like(steps), where=steps > 0)
    theta = (
        -basis @ np.linalg.inv(np.where(curved, full, np.eye(size))) @ (mixed @ basis).mT * per_unit[:, None]
    )
    return Sensitivity(theta, slope[:, size:, size] * per_unit / np.maximum(optima.cost, 1.0)[:, None])


def _step(cost: Array, rows: int) -> Array:
    """The differences' rounding is multiplied by the residuals, so a model that misses its data needs a longer step."""
    return np.asarray(np.clip(_STEP * (cost / rows) ** 0.25, _STEP, _LARGEST_STEP))


def _steps(nominal: Array, u: Array, step: Array) -> Array:
    return np.where(u > 0, np.maximum(step * u, 1e-9 * np.abs(nominal)), 0.0)


def _normalised(factor: Array) -> Array:
    return factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)
