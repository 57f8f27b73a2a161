"""`Linear` for many items at once, which have the same sources of error. None of those may be linked or unbounded."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitcal.arrays import Array, Real
from fitcal.uncertainty.linear import LEAST_RECIPROCAL_DOF, Linear, Source


@dataclass(frozen=True, eq=False)
class Linears:
    """`value` is (items,), as is whatever is found from it, and each of the `terms` is (items, components)."""

    value: Array
    terms: Mapping[Source, Array]

    @classmethod
    def repeat(cls, linear: Linear, count: int) -> "Linears":
        terms = {source: np.tile(term, (count, 1)) for source, term in linear.terms.items()}
        return cls(np.full(count, linear.value), terms)

    @classmethod
    def combine(cls, value: Array, parts: Iterable[tuple[Real, "Linears"]]) -> "Linears":
        """The chain rule, from each (partial derivative, argument)."""
        terms: dict[Source, Array] = {}
        for slope, part in parts:
            for source, term in part.terms.items():
                change = np.where(term == 0, 0.0, np.reshape(slope, (-1, 1)) * term)
                terms[source] = terms[source] + change if source in terms else change
        return cls(value, terms)

    def one(self, item: int) -> Linear:
        return Linear(float(self.value[item]), {source: term[item] for source, term in self.terms.items()})

    @cached_property
    def variances(self) -> dict[Source, Array]:
        return {source: np.vecdot(term, term) for source, term in self.terms.items()}

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """What the correlations add to the variance, for each correlated group."""
        correlated = {source.key: term[:, 0] for source, term in self.terms.items() if source.correlations}
        found: dict[str, Array] = {}
        for source in self.terms:
            for other in (key for key in source.correlations if key in correlated):
                covariance = source.correlations[other] * correlated[source.key] * correlated[other]
                found[source.group] = found.get(source.group, 0.0) + covariance
        return found

    @cached_property
    def u(self) -> Array:
        variance = sum(self.variances.values(), 0 * self.value) + sum(self.covariances.values())
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    @cached_property
    def dof(self) -> Array:
        groups: dict[str, list[Source]] = {}
        for source in self.terms:
            groups.setdefault(source.group or source.key, []).append(source)
        reciprocal = np.zeros(len(self.value))
        for name, members in groups.items():
            own = sum(self.variances[source] for source in members)
            weighted = sum(self.variances[source] / source.dof for source in members)
            doubt = (own + self.covariances.get(name, 0.0)) / self.u**2 * np.sqrt(weighted / own)
            reciprocal += np.where((own > 0) & (self.u > 0), doubt**2, 0.0)
        return np.where(reciprocal > LEAST_RECIPROCAL_DOF, 1 / reciprocal, math.inf)
