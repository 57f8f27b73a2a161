"""Measures of how far a reading of the noise diode can be trusted. They leave nothing out: a config's conditions do.

Each compares a reading's Tsys / Tcal, which no change of gain affects, with the running median of its detector's, as
a Hampel filter does. Two things that are real must not stand out. A bright source, or a maser in one channel, lasts as
long as it is observed, so a reading need only agree with the others of its source. Weather and elevation move all the
channels of a band together, so what they share is excused.
"""

from typing import NamedTuple

import numpy as np

from fitcal.arrays import Array, Indices

_WINDOW = 21  # readings in the running median, which thus withstands ten bad ones in a row
_FEWEST = 3  # a median of fewer cannot tell which one is odd
_SHARED = 2.0  # one channel may feel the sky this much more than the median one, as its receiver is quieter
_MAD_TO_SIGMA = 1.4826  # for a normal distribution


class Readings(NamedTuple):
    """Each is (rows,). `firing` is the row in which the diode's step was measured, or -1.

    The rest are numbers that rows share: a `channel` is a detector at one tuning, a `target` is what the antenna
    looks at, a `sample` is one moment, and a `band` is one local oscillator.
    """

    on: Array
    off: Array
    zero: Array
    firing: Indices
    channel: Indices
    target: Indices
    sample: Indices
    band: Indices


class Screening(NamedTuple):
    """Fractions, each (rows,), and never missing.

    `dropout` is how far a reading's Tsys is below its neighbours' lower quartile, and 1 if a count is gone. A whole
    band's fall is not excused: the sky only adds to Tsys, so the lower quartile is near to the least that it can be.
    `excursion` is how far it is above or below their median, as a logarithm, beyond what its band shares. `scatter`
    is its channel's standard deviation from reading to reading, and 1 if the diode makes no step.
    """

    dropout: Array
    excursion: Array
    scatter: Array


def screen(readings: Readings) -> Screening:
    on, off, zero, firing, channel, target, sample, band = readings
    with np.errstate(all="ignore"):
        level = np.where((on > off) & (off > zero), np.log((off - zero) / (on - off)), np.nan)
    firings = np.flatnonzero((firing == np.arange(len(firing))) & np.isfinite(level))
    moment = sample * (band.max() + 1) + band
    shortfalls, excursions, deviations = [], [], []
    # Against all of a channel's readings, and then against those of the same source.
    for key in (channel, channel * (target.max() + 1) + target):
        quartile, median = np.where(firing < 0, np.nan, _running_quantiles(level, firings, key)[:, firing])
        residual = level - median
        common, count = _medians(residual, moment)
        shortfalls.append(-np.expm1(np.minimum(level - quartile, 0)))
        excused = np.clip(residual, np.minimum(_SHARED * common, 0), np.maximum(_SHARED * common, 0))
        excursions.append(residual - excused)
        deviations.append(np.abs(np.where(count < _FEWEST, residual, residual - common)))
    is_gone = np.isnan(off) | (off <= zero) | (np.isnan(on) & (firing >= 0))
    deviation = np.where(on <= off, np.inf, np.where(np.isnan(deviations[1]), *deviations))
    return Screening(
        np.nan_to_num(np.where(is_gone, 1.0, np.fmin(*shortfalls))) + 0.0,
        np.nan_to_num(np.where(np.abs(excursions[1]) < np.abs(excursions[0]), excursions[1], excursions[0])),
        np.nan_to_num(np.minimum(_MAD_TO_SIGMA * _medians(deviation, channel)[0], 1.0)),
    )


def _running_quantiles(values: Array, rows: Indices, key: Indices) -> Array:
    """(2, rows): at each of `rows`, the lower quartile and the median of its neighbours that have its `key`.

    In a small group the quartile is the third lowest, so that two false readings cannot vouch for each other.
    """
    found = np.full((2, len(values)), np.nan)
    ordered = rows[np.argsort(key[rows], kind="stable")]
    for group in np.split(ordered, np.flatnonzero(np.diff(key[ordered])) + 1):
        if len(group) < _FEWEST:
            continue
        windows = values[group][None, :]
        if len(group) > _WINDOW:
            padded = np.pad(values[group], _WINDOW // 2, mode="reflect")
            windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
        size = windows.shape[1]
        quartile = max((size + 2) // 4, min(_FEWEST, size) - 1)
        found[:, group] = np.sort(windows, axis=1)[:, [quartile, size // 2]].T
    return found


def _medians(values: Array, key: Indices) -> tuple[Array, Indices]:
    """For each row, the median of the values that have its `key`, and their number. NaNs are passed over."""
    _, group, sizes = np.unique(key, return_inverse=True, return_counts=True)
    ordered = values[np.lexsort((values, group))]  # NaNs go last
    counts = np.bincount(group[~np.isnan(values)], minlength=len(sizes))
    starts = np.cumsum(sizes) - sizes
    medians = (ordered[starts + np.maximum(counts - 1, 0) // 2] + ordered[starts + counts // 2]) / 2
    return medians[group], counts[group]
