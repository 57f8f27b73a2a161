"""What a set of draws says (JCGM 101): intervals, the verdict on the linear method, and variance shares."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, standard_scores
from fitcal.uncertainty.linear import CORRELATIONS

REMAINDER = "non-linear remainder"

# An end of the linear interval may be off by this many standard uncertainties. JCGM 101 takes half a unit
# in the last digit of u, which for one or two digits is 0.005 to 0.5 u, and would depend on the unit.
_TOLERANCE = 0.1
# It may be off by this many Monte Carlo standard errors more, so that chance alone rarely fails a linear result.
_NOISE_ERRORS = 3
_ROUNDING = 1e-12  # of the value: the slack that is left for a quantity with no uncertainty
_FEWEST_DRAWS = 20  # with fewer, not even one is expected outside a 95 % interval
# This many give a share to better than 1 % of the variance, and more would only slow the regression.
_MOST_DRAWS_FOR_SHARES = 50_000
# With fewer draws than this for each component, cubics would fit chance, and straight lines are used. Our choice.
_DRAWS_FOR_A_CUBIC = 20
_RANK_CUT = 1e-12  # relative singular values below this are rounding, as between fully correlated sources


@dataclass(frozen=True)
class DrawSummary:
    """A quantity's draws in a few numbers, with the two coverage intervals of JCGM 101 section 7.7.

    `interval` is the probabilistically symmetric one, which leaves out equal tails, and `shortest` is the shortest.
    """

    mean: float
    sd: float
    median: float
    interval: tuple[float, float]
    shortest: tuple[float, float]
    noise: tuple[float, float]  # the Monte Carlo standard error of each end of `interval`

    def confirms(self, value: float, u: float, k: float) -> bool:
        """Whether value ± k u agrees with `interval`, allowing for Monte Carlo noise (JCGM 101 section 8)."""
        slack = _TOLERANCE * u + _ROUNDING * abs(value)
        ends = zip((value - k * u, value + k * u), self.interval, self.noise, strict=True)
        return all(abs(linear - drawn) <= slack + _NOISE_ERRORS * noise for linear, drawn, noise in ends)


def summarise(draws: Array, coverage: float) -> DrawSummary | None:
    """The summary of the finite ones among `draws`, (draws,), or None if there are hardly any."""
    ordered = np.sort(draws[np.isfinite(draws)])
    count = len(ordered)
    if count < _FEWEST_DRAWS:
        return None

    def quantile(p: float) -> float:
        place = min(max(p * count - 0.5, 0.0), count - 1.0)
        below = min(int(place), count - 2)
        return float(ordered[below] + (place - below) * (ordered[below + 1] - ordered[below]))

    tail = (1 - coverage) / 2
    # A quantile's standard error is sqrt(p (1 - p) / count) times the slope of the quantile function there.
    # The slope is a central difference, over `spread` on either side of p.
    spread = min(2 * math.sqrt(tail * (1 - tail) / count), tail / 2)
    scale = math.sqrt(tail * (1 - tail) / count) / (2 * spread)
    low_noise, high_noise = (scale * (quantile(p + spread) - quantile(p - spread)) for p in (tail, 1 - tail))
    inside = min(round(coverage * count), count - 1)
    start = int(np.argmin(ordered[inside:] - ordered[: count - inside]))
    offsets = ordered - ordered[count // 2]
    with np.errstate(over="ignore", invalid="ignore"):
        offsets -= (shift := offsets.sum() / count)
        mean, sd = float(ordered[count // 2] + shift), math.sqrt(offsets @ offsets / (count - 1))
    shortest = float(ordered[start]), float(ordered[start + inside])
    return DrawSummary(
        mean, sd, quantile(0.5), (quantile(tail), quantile(1 - tail)), shortest, (low_noise, high_noise)
    )


def variance_shares(draws: Array, sources: Mapping[str, Array], *, correlated: bool) -> dict[str, float]:
    """The share of the variance of `draws`, (draws,), that each source, (draws, components), explains by itself.

    These are estimates of the first-order Sobol' indices, or main effects. The draws are regressed on a sum of one
    cubic for each component. What no such sum explains, the sources' interactions above all, is the remainder. If the
    sources are `correlated`, their covariances get a share of their own. The shares add up to one.
    """
    keep = np.flatnonzero(np.isfinite(draws))[:_MOST_DRAWS_FOR_SHARES]
    y = draws[keep] - draws[keep[0]]
    y = y / max(np.abs(y).max(), 1e-300)
    if not sources or not y.std() > 0:
        return {}
    y = (y - y.mean()) / y.std()
    degree = 3 if _DRAWS_FOR_A_CUBIC * sum(x.shape[1] for x in sources.values()) < len(y) else 1
    x = np.vstack([source.T for source in sources.values()]).take(keep, axis=1)
    if not (finite := np.isfinite(x)).all():
        middle = np.where(finite, x, 0.0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
        x = np.where(finite, x, middle[:, None])
    powers = np.empty((len(x), degree, len(y)))
    powers[:, 0] = x = standard_scores(x.T)
    for power in range(1, degree):
        np.multiply(powers[:, power - 1], x, out=powers[:, power])
    design = powers.reshape(-1, len(y))
    design -= design.mean(axis=1, keepdims=True)
    gram = design @ design.T / len(y)
    slopes = np.linalg.lstsq(gram, design @ y / len(y), rcond=_RANK_CUT)[0]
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
