"""Whether thousands of short chains have reached their posterior.

The autocorrelation time of one chain says nothing here. The ensemble as a whole must have stopped
drifting, must have forgotten where it started, and must have next to no walker that never left
and no region that is still filling.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array

# In standard errors. Some tens of statistics are compared, and a false alarm costs only more steps.
_DRIFT_LIMIT = 3.8


@dataclass(frozen=True)
class Checks:
    drift: float  # the largest change of a statistic over the last half of the steps, in standard errors
    memory: float  # the largest correlation between the start and now
    unmoved: float  # the share of the starting positions that the walkers still hold
    missing: float  # the probability in regions that walkers have not had the time to fill
    walkers: int

    @property
    def passed(self) -> bool:
        settled = self.drift < _DRIFT_LIMIT and self.memory < 0.02 + 3.5 / math.sqrt(self.walkers)
        return settled and is_negligible(max(self.unmoved, self.missing), self.walkers)


def _statistics(g: Array) -> Iterator[Array]:
    for coordinate in g:
        tamed = coordinate.clip(-4, 4)
        yield from (tamed, np.abs(tamed), 1.0 * (tamed > 2), 1.0 * (tamed < -2))
    yield np.einsum("ij,ij->j", g, g).clip(0, len(g) + 20)


def drift(before: Array, after: Array) -> float:
    """The largest change in a mean, a width or a tail, in standard errors of that change."""
    changes = (b - a for a, b in zip(_statistics(before), _statistics(after), strict=True))
    return max(abs(float(change.sum())) / math.sqrt(change @ change + 1e-300) for change in changes)


def memory(start: Array, end: Array) -> float:
    """The largest correlation of a coordinate, or of its size, with its value at the start."""
    found = [0.0]
    for first, last in zip(start, end, strict=True):
        for view in (lambda x: x.clip(-4, 4), lambda x: np.abs(x).clip(0, 4)):
            a, b = (x - x.mean() for x in (view(first), view(last)))
            found.append(abs(float(a @ b)) / math.sqrt((a @ a) * (b @ b) + 1e-300))
    return max(found)


def is_steady(before: Array, after: Array) -> bool:
    return drift(before, after) < _DRIFT_LIMIT


def is_negligible(share: float, walkers: int) -> bool:
    """Whether a share of the probability is within the Monte Carlo error of a 2.5 % tail."""
    return share < 0.156 / math.sqrt(walkers)


def missing(shortfall: Array) -> float:
    """The probability that the walkers lack. One or two odd walkers are not yet a region."""
    return float(np.minimum(shortfall, 0.06 * math.sqrt(len(shortfall))).mean())


def check(start: Array, middle: Array, end: Array, retained: Array, shortfall: Array) -> Checks:
    return Checks(
        drift(middle, end), memory(start, end), float(retained.mean()), missing(shortfall), len(retained)
    )
