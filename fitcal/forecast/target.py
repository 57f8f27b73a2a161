"""What a budget must become for its total to meet a target."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fitcal.uncertainty.linear import CORRELATIONS, BudgetRow, Linear

# The factors that are tried in turn, to bracket the one that meets a target: steps of 2.5 %, and then all but zero.
_TRIAL_FACTORS = (*np.linspace(1, 0.025, 40), 1e-12)
_FACTOR_TOLERANCE = 1e-15  # absolute, and so well below the last of them


@dataclass(frozen=True)
class Need:
    """What one budget row must be multiplied by to meet the target, `alone` or `together` with the others.

    A factor is None if none will do, or if the row is `fixed`.
    """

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
    """How far each source must shrink for the uncertainty of `linear` to be `goal`, with the `fixed` rows as they are.

    When they shrink together, the largest contributions come down to one common size, and the smaller ones stay.
    """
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
    """The largest factor up to 1 at which `u_at` meets the goal, or None.

    With correlations, u may rise again as a source shrinks. So the factors are scanned before Brent's method refines
    one.
    """
    above = None
    for factor in _TRIAL_FACTORS:
        if u_at(factor) <= goal:
            return (
                1.0
                if above is None
                else float(optimize.brentq(lambda f: u_at(f) - goal, factor, above, xtol=_FACTOR_TOLERANCE))
            )
        above = factor
    return None
