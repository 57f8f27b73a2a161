"""Sources that have different names, but are in part one error.

The noises of two fits to the same rows are such, and so are a fit to items and those items. Each keeps its name and
its row of the budget. A link between two is the covariance of their components. Most are known only once everything
has run, so quantities are carried without them, and `attach` adds them at the end. Nothing is lost by that, since a
term does not depend on any correlation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from fitcal.arrays import Array
from fitcal.uncertainty.linear import Linear

# By the keys of two sources, either way round: (components of the first, components of the second).
Table: TypeAlias = dict[str, dict[str, Array]]


@dataclass
class Links:
    """`every` link, and the part of them that is `undrawn`: the linear method has it, but the draws do not."""

    every: Table = field(default_factory=dict)
    undrawn: Table = field(default_factory=dict)

    def add(self, first: str, second: str, covariance: Array, *, drawn: bool) -> None:
        for table in (self.every,) if drawn else (self.every, self.undrawn):
            _put(table, first, second, covariance)

    def add_sum(self, key: str, members: Mapping[str, Array]) -> None:
        """Link a source that is a sum of others, and perhaps of an independent rest, with all that they are linked to.

        Each of the `members` has its weights, (its components, components of the sum). Their own links must be here
        already.
        """
        for table in (self.every, self.undrawn):
            found: dict[str, Array] = {}
            for member, weights in members.items():
                for other, covariance in table.get(member, {}).items():
                    found[other] = found.get(other, 0.0) + weights.T @ covariance
            # Members that are linked with each other change the variance of the sum itself.
            if among := [found[member] @ members[member] for member in members if member in found]:
                found[key] = np.sum(among, axis=0)
            if table is self.every:
                found |= {member: found.get(member, 0.0) + weights.T for member, weights in members.items()}
            for other, covariance in found.items():
                _put(table, key, other, covariance)


def attach(linear: Linear, table: Table) -> Linear:
    """The same quantity, with these links on its sources."""
    if not any(source.key in table for source in linear.terms):
        return linear
    return Linear(linear.value, {replace(s, links=table.get(s.key, {})): t for s, t in linear.terms.items()})


def _put(table: Table, first: str, second: str, covariance: Array) -> None:
    table.setdefault(first, {})[second] = covariance
    table.setdefault(second, {})[first] = covariance.T
