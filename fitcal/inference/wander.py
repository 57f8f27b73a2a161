"""A disturbance that changes slowly and at random during a scan: how large the residuals say that it is.

It is an Ornstein-Uhlenbeck process about its mean over the scan, times a known effect on each row. The fit has absorbed
part of it. The rest is in the residuals, whose restricted likelihood (Patterson & Thompson 1971) is summed here over a
grid of its size, its duration and the white noise beside it. Averaging, and not maximising, matters: the best estimate
from twenty rows is often that there is no wander at all.

Everything is in bins of time, so the cost does not grow with the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from fitcal.arrays import Array

# The time in which the wander forgets itself, as a share of the scan, is from two bins up to the first of these: a
# faster one is white noise, and a slower one a steady drift. The second goes with a stated size. Both are our choice.
_LONGEST_DURATION, STATED_DURATION = 0.4, 0.2
# With fewer residuals than this beyond the parameters, the variance of the size would be infinite.
_FEWEST_SPARE = 3
_SIZES, _NOISES, _DURATIONS = 40, 24, 4  # points of the grid
_RANK_CUT = 1e-8
# One scan holds only a few of a wander's slow swings, however many rows it has. So its size is known to a quarter at best.
_MOST_DOF = 8


class Wander(NamedTuple):
    covariance: Array  # (bins, bins)
    size: float  # its rms
    dof: float = math.inf


def stated_covariance(phase: Array, size: float, duration: float = STATED_DURATION) -> Array:
    """(bins, bins): of a wander of rms `size` at the times `phase`, (bins,), which are shares of the scan."""
    matrix = np.exp(-np.abs(phase[:, None] - phase) / duration)
    mean = matrix.mean(axis=0)
    return np.asarray(size**2 * (matrix - mean - mean[:, None] + mean.mean()))


def measure(phase: Array, typical: float, effect: Array, residuals: Array, absorbed: Array) -> Wander:
    """The posterior means of the wander's covariance and of its squared size.

    `effect` is what a wander of 1 does to `residuals`, and both are (bins,). `absorbed`, (patterns, bins), is whatever
    else may be in those at any size. The size has a half-Cauchy prior of scale `typical` (Gelman 2006), so that the
    residuals can raise it as well as lower it. That of the white noise is flat in its logarithm.
    """
    norms = np.linalg.norm(absorbed, axis=1, keepdims=True)
    _, singular, directions = np.linalg.svd(absorbed / np.maximum(norms, 1e-300))
    spare = directions[np.count_nonzero(singular > _RANK_CUT) :]
    durations = np.geomspace(min(2 / len(phase), STATED_DURATION), _LONGEST_DURATION, _DURATIONS)
    shapes = np.array([stated_covariance(phase, 1.0, duration) for duration in durations])
    if len(spare) < _FEWEST_SPARE or not (spare * effect).any():
        return Wander(stated_covariance(phase, typical), typical)
    variances, axes = np.linalg.eigh((spare * effect) @ shapes @ (spare * effect).T)
    squares = ((spare @ residuals) @ axes) ** 2  # (durations, spare)
    rms = float(np.sqrt(squares.mean()))
    if not rms > 0:
        return Wander(stated_covariance(phase, 0.0), 0.0)
    whole = rms / np.sqrt(variances.mean())  # the size that would explain all the residuals
    sizes = np.geomspace(min(whole, typical) / 100, 20 * whole, _SIZES)[:, None]
    noises = np.geomspace(0.01, 6, _NOISES)
    # (durations, sizes, noises, spare), in units of rms^2
    total = (sizes[..., None] / rms) ** 2 * np.maximum(variances, 0)[:, None, None] + noises[:, None] ** 2
    log_weight = -0.5 * (np.log(total) + squares[:, None, None] / rms**2 / total).sum(axis=3)
    weight = np.exp(log_weight - log_weight.max()) * sizes / (1 + (sizes / typical) ** 2)
    second_moments = (weight * sizes**2).sum(axis=(1, 2)) / weight.sum()
    return Wander(
        np.tensordot(second_moments, shapes, 1),
        float(np.sqrt(second_moments.sum())),
        min(len(spare), _MOST_DOF),
    )
