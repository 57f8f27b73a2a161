"""Alternative models of the same data, ranked by their likelihood."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fitcal.errors import error
from fitcal.fit.record import FitRecord, LikelihoodRecord


@dataclass(frozen=True)
class Ranked:
    """`excess` is the criterion less the best one's; `weight` is the model's share of the support."""

    name: str
    likelihood: LikelihoodRecord
    excess: float
    weight: float
    converged: bool


def rank(fits: Mapping[str, FitRecord], criterion: str) -> tuple[list[list[Ranked]], list[str]]:
    """A ranking for each set of data that two or more fits share, and the fits that are in none.

    `criterion` is "aicc" or "bic". The weights are Akaike's (Burnham & Anderson 2002, 2.9).
    """
    groups: dict[str, dict[str, LikelihoodRecord]] = {}
    for name, fit in fits.items():
        if fit.likelihood and getattr(fit.likelihood, criterion) is not None:
            groups.setdefault(fit.likelihood.data, {})[name] = fit.likelihood
    rankings = []
    for group in (group for group in groups.values() if len(group) > 1):
        scores = {name: getattr(likelihood, criterion) for name, likelihood in group.items()}
        excess = {
            name: scores[name] - min(scores.values()) for name in sorted(scores, key=scores.__getitem__)
        }
        total = sum(math.exp(-e / 2) for e in excess.values())
        rankings.append(
            [Ranked(n, group[n], e, math.exp(-e / 2) / total, fits[n].converged) for n, e in excess.items()]
        )
    if not rankings:
        raise error(
            "no two fits have the same data, so their likelihoods cannot be compared",
            "Give alternatives the same response, in the same unit, on the same rows, with more rows than parameters.",
        )
    ranked = {entry.name for ranking in rankings for entry in ranking}
    return rankings, [name for name in fits if name not in ranked]
