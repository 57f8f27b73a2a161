"""What a set of draws says (JCGM 101): intervals, the verdict on the linear method, and variance shares."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.uncertainty.linear import CORRELATIONS

REMAINDER = "non-linear remainder"

# An end of the linear interval may be off by this many standard uncertainties. JCGM 101 takes half a unit
# in the last digit of u, which for one or two digits is 0.005 to 0.5 u, and would depend on the unit.
_TOLERANCE = 0.1
_MOST_DRAWS_FOR_SHARES = 50_000


@dataclass(frozen=True)
class DrawSummary:
    mean: float
    sd: float
    median: float
    interval: tuple[float, float]
    shortest: tuple[float, float]
    noise: tuple[float, float]  # the Monte Carlo standard error of each end of `interval`

    def confirms(self, value: float, u: float, k: float) -> bool:
        """Whether the linear interval agrees with this one, allowing for Monte Carlo noise (section 8)."""
        slack = _TOLERANCE * u + 1e-12 * abs(value)
        ends = zip((value - k * u, value + k * u), self.interval, self.noise, strict=True)
        return all(abs(linear - drawn) <= slack + 3 * noise for linear, drawn, noise in ends)


def summarise(draws: Array, coverage: float) -> DrawSummary | None:
    """The summary of the finite draws, or None if there are hardly any."""
    ordered = np.sort(draws[np.isfinite(draws)])
    count = len(ordered)
    if count < 20:
        return None

    def at(p: float) -> float:
        place = min(max(p * count - 0.5, 0.0), count - 1.0)
        below = min(int(place), count - 2)
        return float(ordered[below] + (place - below) * (ordered[below + 1] - ordered[below]))

    tail = (1 - coverage) / 2
    spread = min(2 * math.sqrt(tail * (1 - tail) / count), tail / 2)
    scale = math.sqrt(tail * (1 - tail) / count) / (2 * spread)
    low_noise, high_noise = (scale * (at(p + spread) - at(p - spread)) for p in (tail, 1 - tail))
    inside = min(round(coverage * count), count - 1)
    start = int(np.argmin(ordered[inside:] - ordered[: count - inside]))
    offsets = ordered - ordered[count // 2]
    with np.errstate(over="ignore", invalid="ignore"):
        mean, sd = float(ordered[count // 2] + offsets.mean()), float(offsets.std(ddof=1))
    shortest = float(ordered[start]), float(ordered[start + inside])
    return DrawSummary(mean, sd, at(0.5), (at(tail), at(1 - tail)), shortest, (low_noise, high_noise))


def variance_shares(draws: Array, sources: Mapping[str, Array], *, correlated: bool) -> dict[str, float]:
    """The share of the variance of `draws` that each source, (draws, components), explains by itself.

    The draws are regressed on a sum of one cubic for each component. What no such sum explains, the
    sources' interactions above all, is the remainder. The shares add up to one.
    """
    keep = np.flatnonzero(np.isfinite(draws))[:_MOST_DRAWS_FOR_SHARES]
    y = draws[keep] - np.median(draws[keep])
    y = y / max(np.abs(y).max(), 1e-300)
    if not sources or not y.std() > 0:
        return {}
    y = (y - y.mean()) / y.std()
    degree = 3 if 20 * sum(x.shape[1] for x in sources.values()) < len(y) else 1
    design = np.empty((degree * sum(x.shape[1] for x in sources.values()), len(y)))
    for row, column in enumerate(column for x in sources.values() for column in x.T):
        x = column[keep]
        x = (
            np.where(np.isfinite(x), x - x[np.isfinite(x)].mean(), 0.0)
            if np.isfinite(x).any()
            else np.zeros(len(y))
        )
        x /= max(x.std(), 1e-300)
        for power, values in enumerate((x, x * x, x * x * x)[:degree]):
            design[degree * row + power] = values - values.mean()
    gram = design @ design.T / len(y)
    slopes = np.linalg.lstsq(gram, design @ y / len(y), rcond=1e-12)[0]
    ends = np.cumsum([0, *(degree * x.shape[1] for x in sources.values())])
    parts = [slice(*pair) for pair in itertools.pairwise(ends)]
    own = {name: float(slopes[p] @ gram[p, p] @ slopes[p]) for name, p in zip(sources, parts, strict=True)}
    explained = float(slopes @ gram @ slopes)
    if correlated:
        own[CORRELATIONS] = explained - sum(own.values())
    elif explained > 0:
        # Independent sources are correlated in a finite sample only by chance.
        own = {name: share * explained / sum(own.values()) for name, share in own.items()}
    return dict(sorted(own.items(), key=lambda item: -item[1])) | {REMAINDER: 1 - explained}
