"""What a budget must become for its total to meet a target."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fitcal.uncertainty.linear import CORRELATIONS, BudgetRow, Linear


@dataclass(frozen=True)
class Need:
    """The factors by which one source must shrink, `alone` or `together` with the others; None if none will do."""

    row: BudgetRow
    fixed: bool
    alone: float | None
    together: float | None


@dataclass(frozen=True)
class Needs:
    """`floor` is the uncertainty with every source that can be improved at zero."""

    needs: list[Need]
    floor: float
    reachable: bool


def find_needs(linear: Linear, goal: float, fixed: Collection[str]) -> Needs:
    """Together, the largest contributions come down to one common size, and the smaller ones stay."""
    rows = [row for row in linear.budget() if row.label != CORRELATIONS and row.variance > 0]
    sizes = {row.label: math.sqrt(row.variance) for row in rows if row.label not in fixed}

    def capped(fraction: float) -> dict[str, float]:
        return {label: min(1.0, fraction * max(sizes.values()) / size) for label, size in sizes.items()}

    cap = _largest(lambda fraction: linear.scaled(capped(fraction)).u, goal)
    together = {} if cap is None else capped(cap)
    needs = []
    for row in rows:
        label = row.label
        alone = None if label in fixed else _largest(lambda f: linear.scaled({label: f}).u, goal)  # noqa: B023
        needs.append(Need(row, label in fixed, alone, together.get(label)))
    reachable = cap is not None or any(need.alone is not None for need in needs)
    return Needs(needs, linear.scaled(capped(0.0)).u, reachable)


def _largest(u_at: Callable[[float], float], goal: float) -> float | None:
    """The largest factor up to 1 that meets the goal. With correlations, u need not fall all the way to 0."""
    above = None
    for factor in (*np.linspace(1, 0.025, 40), 1e-12):
        if u_at(factor) <= goal:
            return (
                1.0
                if above is None
                else float(optimize.brentq(lambda f: u_at(f) - goal, factor, above, xtol=1e-15))
            )
        above = factor
    return None
