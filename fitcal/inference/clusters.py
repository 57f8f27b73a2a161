"""Whether the rows lie at two levels, for which a robust fit has no good answer.

It settles between them, or on one, and its heavy tails then excuse the residuals from the test for outliers. Here the
rows are split in two, and the model is fitted beside an offset between the groups, each in turn (the classification
EM of Celeux & Govaert 1992). The model is taken as linear about the optimum.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitcal.arrays import Array, Mask, lengths, median
from fitcal.inference.residual_tests import robust_sd

# In the smaller group. Fewer are outliers, which a robust fit is made for.
_FEWEST_ROWS, _LEAST_SHARE = 4, 0.15
# The gap between the levels, in standard deviations of the wider group. Cutting one cluster in two gives 2.7 if it is
# normal, 3.5 if it is uniform and 4.1 if it is a sine wave. With few rows, chance adds to that: the second number for each
# parameter and the offset, over the degrees of freedom. Simulated normal noise passes it about once in a thousand fits.
_APART, _CHANCE = 4.5, 14.0
_FEWEST_FREE = 6  # degrees of freedom; with fewer, some split fits any rows
_CORE = 4.0  # robust standard deviations from a level, beyond which a row is in neither group
_MOST_STRAYS = 0.15  # of the rows; with more, two levels do not describe them
_TURNS = 4  # levels so far apart are found in one or two
_MOST_ROWS = 4000  # more are thinned, since so many show any two clusters


class Clusters(NamedTuple):
    offsets: tuple[float, float]  # of the lower and the upper level from the fit, as residuals
    upper_share: float
    apart: float  # as `_APART` is measured


def two_clusters(stacked: Array, least_sd: float) -> Clusters | None:
    """`stacked` is `Residuals.stacked` at the optimum. The scatter is taken as no less than `least_sd`."""
    if stacked.shape[1] > _MOST_ROWS:  # at random, so as not to keep step with a switching cycle
        stacked = stacked[:, np.sort(np.random.default_rng(0).choice(stacked.shape[1], _MOST_ROWS, False))]
    slopes, residuals = stacked[:-1], stacked[-1]
    free = len(residuals) - len(slopes) - 1
    if free < _FEWEST_FREE:
        return None
    _, singular, basis = np.linalg.svd(slopes / np.maximum(lengths(slopes), 1e-300)[:, None], False)
    basis = basis[singular > 1e-8]
    found = (_refine(residuals, basis, upper, least_sd) for upper in _first_splits(residuals, basis))
    best = max(filter(None, found), key=lambda clusters: clusters.apart, default=None)
    return best if best is not None and best.apart > _APART + _CHANCE * (len(slopes) + 1) / free else None


def _first_splits(residuals: Array, basis: Array) -> Iterator[Mask]:
    """By the size of the residuals; and by their order, since a fit tilts to meet levels that come one after the other."""
    count = len(residuals)
    least = max(_FEWEST_ROWS, math.ceil(_LEAST_SHARE * count))
    by_size = np.argsort(residuals)
    tame = residuals.clip(residuals[by_size[least - 1]], residuals[by_size[-least]])
    tame = tame - basis @ tame @ basis
    for order in (by_size, np.arange(count), *np.argsort(basis)):
        # What an offset of the first so many rows would take from the sum of squares, for every number of them.
        weights = np.arange(1, count + 1) - (np.cumsum(basis[:, order], axis=1) ** 2).sum(axis=0)
        gains = np.cumsum(tame[order]) ** 2 / np.maximum(weights, 1e-6)
        first = np.zeros(count, bool)
        first[order[: least + int(gains[least - 1 : count - least].argmax())]] = True
        yield first


def _refine(residuals: Array, basis: Array, marked: Mask, least_sd: float) -> Clusters | None:
    """The two groups that a split into the `marked` rows and the rest leads to, unless one is too small."""
    least = max(_FEWEST_ROWS, _LEAST_SHARE * len(residuals))
    core = np.abs(residuals - median(residuals)) <= 2 * _CORE * np.quantile(
        np.abs(residuals), 1 - _LEAST_SHARE
    )
    for _ in range(_TURNS):
        design = np.vstack([basis, marked])
        solved = np.linalg.lstsq(design[:, core].T, residuals[core])[0]
        gap, levelled = float(solved[-1]), residuals - solved[:-1] @ basis
        marked = np.abs(levelled - gap) < np.abs(levelled)
        left = levelled - gap * marked
        if min(marked.sum(), (~marked).sum()) < least:
            return None
        core = np.abs(left) <= _CORE * max(
            *(float(robust_sd(left[side])) for side in (marked, ~marked)), least_sd
        )
    groups = [left[core & group] for group in (marked, ~marked)]
    if min(map(len, groups)) < least or core.mean() < 1 - _MOST_STRAYS:
        return None
    widening = len(residuals) / (len(residuals) - len(design))
    sd = max(least_sd, *(math.sqrt(widening * float(np.mean(group**2))) for group in groups))
    base, share = float(np.mean(solved[:-1] @ basis)), float(marked.mean())
    offsets = (base + min(gap, 0.0), base + max(gap, 0.0))
    return Clusters(offsets, share if gap > 0 else 1 - share, abs(gap) / sd)
