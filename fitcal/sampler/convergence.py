"""Whether thousands of short chains have reached their posterior.

The autocorrelation time of one chain says nothing here: walkers parked in two modes give 1, and a frozen one NaN.
With many short chains the ensemble is judged as a whole (as in Margossian et al. 2024), by four criteria of our own.
Positions are in reference coordinates, (coordinates, walkers).
"""

import math
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, lengths

# In standard errors. One statistic in 7,000 passes it by chance; some tens are compared, and a false alarm costs
# only more steps.
_DRIFT_LIMIT = 3.8
# A correlation of 0.02 with the start, beyond 3.5 of its own standard errors, leaves too little of it to matter.
_MEMORY_LIMIT, _MEMORY_ERRORS = 0.02, 3.5
# The standard error of the probability in a 2.5 % tail, times the root of the number of draws.
_TAIL_ERROR = math.sqrt(0.025 * 0.975)
# One walker may stand for no more than this part of the negligible share, so that it takes three to make a region.
_MOST_OF_ONE = 0.385
# Positions are cut off here, so that one walker far out does not drown the rest. A tail begins at the second.
_FURTHEST, _TAIL = 4.0, 2.0


@dataclass(frozen=True)
class Checks:
    drift: float  # the largest change of a statistic over the last half of the steps, in standard errors
    memory: float  # the largest correlation between the start and now
    unmoved: float  # the share of the starting positions that the walkers still hold
    missing: float  # the probability in regions that walkers have not had the time to fill
    walkers: int

    @property
    def failures(self) -> list[str]:
        """The criteria that are not met. NaN meets none."""
        met = {
            "drift": self.drift < _DRIFT_LIMIT,
            "memory": self.memory < _MEMORY_LIMIT + _MEMORY_ERRORS / math.sqrt(self.walkers),
            "unmoved": self.unmoved < negligible_share(self.walkers),
            "missing": self.missing < negligible_share(self.walkers),
        }
        return [name for name in met if not met[name]]

    @property
    def passed(self) -> bool:
        return not self.failures


def check(start: Array, middle: Array, end: Array, retained: Array, shortfall: Array) -> Checks:
    """From the positions at three times, and the `Ensemble`'s two tallies, each (walkers,)."""
    return Checks(
        drift(middle, end), memory(start, end), float(retained.mean()), missing(shortfall), len(retained)
    )


def _statistics(positions: Array) -> Array:
    """(statistics, walkers): each coordinate's value, its size and its two tails; and the squared distance from zero."""
    clipped = positions.clip(-_FURTHEST, _FURTHEST)
    distance = np.einsum("ij,ij->j", positions, positions).clip(max=len(positions) + _FURTHEST**2)
    return np.vstack([clipped, np.abs(clipped), clipped > _TAIL, clipped < -_TAIL, distance])


def drift(before: Array, after: Array) -> float:
    """The largest change in a mean, a width or a tail, in standard errors of that change: a paired z test."""
    changes = _statistics(after) - _statistics(before)
    return _largest_ratio(changes.sum(axis=1), lengths(changes))


def memory(start: Array, end: Array) -> float:
    """The largest correlation of a coordinate, or of its size, with its value at the start."""

    def centred(positions: Array) -> Array:
        values = np.vstack([positions, np.abs(positions)]).clip(-_FURTHEST, _FURTHEST)
        return values - values.mean(axis=1, keepdims=True)

    first, last = centred(start), centred(end)
    return _largest_ratio(np.vecdot(first, last), lengths(first) * lengths(last))


def _largest_ratio(amounts: Array, scales: Array) -> float:
    """A statistic that is the same for every walker has no scale, and says nothing."""
    return float(np.divide(np.abs(amounts), scales, out=np.zeros_like(scales), where=scales != 0).max())


def missing(shortfall: Array) -> float:
    """The probability that the walkers lack, from `Ensemble.shortfall`."""
    return float(np.minimum(shortfall, _MOST_OF_ONE * _TAIL_ERROR * math.sqrt(len(shortfall))).mean())


def is_steady(before: Array, after: Array) -> bool:
    return drift(before, after) < _DRIFT_LIMIT


def negligible_share(walkers: int) -> float:
    """The probability that may be misplaced: the Monte Carlo error of a 2.5 % tail, which no interval would show."""
    return _TAIL_ERROR / math.sqrt(walkers)
