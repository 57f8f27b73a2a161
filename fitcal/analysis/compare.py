"""Alternative models of the same data, ranked by their likelihood."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitcal.errors import error


@dataclass(frozen=True)
class Ranked:
    """`excess` is the criterion less the best one's; `weight` is the model's share of the support."""

    name: str
    parameters: int
    log_likelihood: float
    excess: float
    weight: float
    converged: bool


def rank(fits: Mapping[str, dict[str, Any]], criterion: str) -> tuple[list[list[Ranked]], list[str]]:
    """A ranking for each set of data that two or more fits share, and the fits that are in none."""
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    for name, fit in fits.items():
        if (likelihood := fit.get("likelihood")) and likelihood[criterion] is not None:
            groups.setdefault(likelihood["data"], {})[name] = likelihood
    rankings = []
    for group in (group for group in groups.values() if len(group) > 1):
        best = min(likelihood[criterion] for likelihood in group.values())
        excess = {name: likelihood[criterion] - best for name, likelihood in group.items()}
        total = sum(math.exp(-e / 2) for e in excess.values())
        rankings.append(
            [
                Ranked(
                    n,
                    group[n]["parameters"],
                    group[n]["log_likelihood"],
                    e,
                    math.exp(-e / 2) / total,
                    fits[n]["converged"],
                )
                for n, e in sorted(excess.items(), key=lambda item: item[1])
            ]
        )
    if not rankings:
        raise error(
            "no two fits have the same data, so their likelihoods cannot be compared",
            "Give alternatives the same response, in the same unit, on the same rows, with more rows than parameters.",
        )
    ranked = {entry.name for ranking in rankings for entry in ranking}
    return rankings, [name for name in fits if name not in ranked]
