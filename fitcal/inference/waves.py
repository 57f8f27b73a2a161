"""What the places of the rows can tell of a wave's frequency.

`phases` is (rows,), in radians, at some trial frequency. Other frequencies are given as multiples of that one.
"""

import math
from typing import NamedTuple

import numpy as np

from fitcal.arrays import Array, median

# Each of these quantiles of the gaps between rows is tried as the step of a grid. The low one serves a grid with rows
# missing, and the high ones readings that come in bursts, such as every night.
_GAPS = (0.1, 0.5, 0.9, 0.99)
_FEWEST_NODES = 4  # any two places lie on a grid, and many threes
# The height of the spectral window at the grid's frequency. Below this, an alias leaves a third of the wave unfitted.
_COHERENT = 0.8
_ROUNDING = 1e-9  # of the span, or of that height
_OVERSAMPLING = 4  # trial frequencies to the width of a peak, so that the best one lies well within it
_MOST_CELLS = 2**22  # which take a tenth of a second to transform
_WORTH_A_TRY = 0.01  # the chance that noise gives so high a peak; a false one costs only a descent


class Grid(NamedTuple):
    """On a grid of this `rate`, the frequencies f, k rate - f and k rate + f give the same readings (Shannon 1949)."""

    rate: float
    exact: bool  # if not, those aliases are only much alike


def _gaps(phases: Array) -> Array:
    gaps = np.diff(np.sort(phases))
    return np.asarray(gaps[gaps > _ROUNDING * np.ptp(phases)])


def find_grids(phases: Array) -> list[Grid]:
    """The even grids on or near which the rows lie, the finest first."""
    gaps = _gaps(phases)
    places, grids = np.cumsum(np.append(0.0, gaps)), list[Grid]()
    for step in np.quantile(gaps, _GAPS) if gaps.size else ():
        counts = np.rint(gaps / step)
        if np.count_nonzero(counts) + 1 < _FEWEST_NODES:
            continue
        nodes = np.cumsum(np.append(0.0, counts))
        nodes -= nodes.mean()
        rate = 2 * math.pi * float(nodes @ nodes / (nodes @ places))
        if all(abs(rate - grid.rate) * places[-1] > math.pi for grid in grids):
            height = abs(np.exp(1j * rate * places).mean())
            grids += [Grid(rate, exact=bool(height > 1 - _ROUNDING))] if height > _COHERENT else []
    return grids


def strongest_wave(phases: Array, residuals: Array) -> float | None:
    """The frequency of the highest peak in the periodogram of `residuals`, (rows,), unless noise may have made it.

    The rows are moved to the nearest cells of a fine grid, for a fast Fourier transform, which is searched up to the
    Nyquist frequency of the median gap. The test is that of Fisher (1929).
    """
    gaps, count, total = _gaps(phases), len(residuals), float(residuals @ residuals)
    if not (gaps.size and total > 0):
        return None
    span, gap = float(np.ptp(phases)), median(gaps)
    cell = max(gap / _OVERSAMPLING, _OVERSAMPLING * span / _MOST_CELLS)
    cells = 2 ** math.ceil(math.log2(_OVERSAMPLING * span / cell))
    gridded = np.bincount(np.rint((phases - phases.min()) / cell).astype(np.intp), residuals)
    power = np.abs(np.fft.rfft(gridded, cells)[1 : 2 + int(cells * cell / gap / 2)]) ** 2
    explained = min(2 * float(power.max()) / count / total, 1.0)
    if count * (1 - explained) ** (count / 2 - 1) > _WORTH_A_TRY:
        return None
    return 2 * math.pi * (1 + int(power.argmax())) / (cells * cell)
