"""Whether thousands of short chains have reached their posterior.

The autocorrelation time of one chain says nothing here. The ensemble as a whole must have stopped
drifting, must have forgotten where it started, and must have next to no walker that never left
and no region that is still filling.
"""

import math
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


def _statistics(g: Array) -> Array:
    g = np.clip(g, -4, 4)
    return np.vstack([g, np.abs(g), g > 2, g < -2, (g * g).sum(axis=0)])


def drift(before: Array, after: Array) -> float:
    """The largest change in a mean, a width or a tail, in standard errors of that change."""
    change = _statistics(after) - _statistics(before)
    return float(np.max(np.abs(change.sum(axis=1)) / np.sqrt(np.einsum("ij,ij->i", change, change) + 1e-300)))


def is_steady(before: Array, after: Array) -> bool:
    return drift(before, after) < _DRIFT_LIMIT


def is_negligible(share: float, walkers: int) -> bool:
    """Whether a share of the probability is within the Monte Carlo error of a 2.5 % tail."""
    return share < 0.156 / math.sqrt(walkers)


def missing(shortfall: Array) -> float:
    """The probability that the walkers lack. One or two odd walkers are not yet a region."""
    return float(np.minimum(shortfall, 0.06 * math.sqrt(len(shortfall))).mean())


def check(start: Array, middle: Array, end: Array, retained: Array, shortfall: Array) -> Checks:
    first, last = (np.vstack([g, np.abs(g)]) for g in (np.clip(start, -4, 4), np.clip(end, -4, 4)))
    first, last = first - first.mean(axis=1, keepdims=True), last - last.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(last, axis=1)
    memory = np.abs(np.einsum("ij,ij->i", first, last)) / np.maximum(norms, 1e-300)
    return Checks(
        drift(middle, end), float(memory.max()), float(retained.mean()), missing(shortfall), len(retained)
    )
