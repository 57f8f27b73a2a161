"""Tests on a series of residuals. Each raises a false alarm about once in a thousand clean series.

`residuals` is (rows,), in the order in which they were taken. Where it may be (..., rows), that is many series.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from fitcal.arrays import Array, Indices, Mask, medians

# A fit undergoes some six tests, so fewer than one clean fit in a hundred gets a warning.
FALSE_ALARM = 1e-3


def robust_sd(x: Array) -> Array:
    """The median absolute deviation of `x`, (..., rows), scaled to the standard deviation of a normal distribution."""
    return 1.4826 * medians(np.abs(x - medians(x)[..., None]))


def understatement(residuals: Array, share: float = 1.0) -> tuple[Array, Array]:
    """The factor by which correlation makes white-noise errors too small, and the lag-1 autocorrelation; each (...).

    The factor is 1 unless the correlation is significant. Neighbours show a fast drift (Anderson 1942), whose
    factor is that of a first-order autoregression. The means of long stretches show a slow one, however much white
    noise lies on it (an F test on batch means). Only a `share` of the `residuals`, (..., rows), is independent, where
    those of one spectrum mirror another's.
    """
    count, factor = residuals.shape[-1], np.ones(residuals.shape[:-1])
    if count < 10:
        return factor, 0 * factor
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    total = np.maximum(np.vecdot(centred, centred), 1e-300)
    lag_one = np.vecdot(centred[..., 1:], centred[..., :-1]) / total
    limit = -special.ndtri(FALSE_ALARM) * (count - 2) / (count * math.sqrt(count - 1))
    fast = (lag_one + 1 / count) * math.sqrt(share) > limit
    factor = np.where(fast, np.sqrt(np.minimum((1 + lag_one) / (1 - lag_one), count)), factor)
    if count >= 40:
        stretches = 10 if count < 400 else 16
        starts = np.arange(stretches + 1) * count // stretches
        between = (np.add.reduceat(centred, starts[:-1], axis=-1) ** 2 / np.diff(starts)).sum(axis=-1)
        ratio = (between / (stretches - 1)) / np.maximum((total - between) / (count - stretches), 1e-300)
        slow = special.fdtrc(share * (stretches - 1), share * (count - stretches), ratio) < FALSE_ALARM
        factor = np.maximum(factor, slow * np.sqrt(between / (stretches - 1) / (total / count)))
    return factor, lag_one


def outliers(residuals: Array, free: float, least_sd: float) -> Mask:
    """Which `residuals`, (..., rows), are too far out for the scatter of the rest: a t test with Bonferroni's correction.

    `free` is the degrees of freedom. The scatter is taken as no less than `least_sd`.
    """
    if free < 4:
        return np.zeros(residuals.shape, bool)
    offsets = np.abs(residuals - medians(residuals)[..., None])
    core = offsets <= 4 * np.maximum(robust_sd(residuals), least_sd)[..., None]
    dof = free - (~core).sum(axis=-1, keepdims=True)
    judged, dof = dof >= 3, np.maximum(dof, 3)
    sd = np.maximum(np.sqrt((offsets * offsets * core).sum(axis=-1, keepdims=True) / dof), least_sd)
    return np.asarray(
        judged & (offsets > -special.stdtrit(dof, FALSE_ALARM / (2 * residuals.shape[-1])) * sd)
    )


def spikes(residuals: Array, least_sd: float) -> Indices:
    """Residuals too far from the median of three neighbours on each side, however those drift (Hampel's filter)."""
    around = sliding_window_view(np.pad(residuals, 3, "reflect"), 7)[:, [0, 1, 2, 4, 5, 6]]
    return np.flatnonzero(outliers(residuals - np.median(around, axis=1), len(residuals), least_sd))
