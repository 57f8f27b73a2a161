"""sensitivities.json: every quantity's response to every source of error, from which any covariance follows."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field

from fitcal.arrays import Array
from fitcal.quantities.quantity import Estimate
from fitcal.stored import Number, Stored
from fitcal.uncertainty.linear import Linear, Source
from fitcal.uncertainty.source_basis import SourceBasis, expand


class SourceRecord(Stored):
    """A `Source`, but for its key."""

    label: str
    dof: Number
    u: Number
    correlations: dict[str, float]
    group: str
    unbounded: bool


class Sensitivities(Stored):
    """The `Linear` of every quantity, but for its value.

    `sources` describes each source, by its key. `terms` has `Linear.terms` by quantity and source key, each
    (components,). The JSON key `bundles` has each `SourceBasis` by its source's key: the rows of the basis for each
    member, (components, directions).
    """

    sources: dict[str, SourceRecord]
    terms: dict[str, dict[str, list[Number]]]
    bundles: dict[str, dict[str, list[list[float]]]] = Field(default_factory=dict)

    @classmethod
    def of(cls, estimates: Mapping[str, Estimate]) -> Self:
        sources = {source.key: source for estimate in estimates.values() for source in estimate.linear.terms}
        described = {
            key: SourceRecord(
                label=s.label,
                dof=s.dof,
                u=s.u,
                correlations=dict(s.correlations),
                group=s.group,
                unbounded=s.unbounded,
            )
            for key, s in sources.items()
        }
        terms = {
            name: {s.key: term.tolist() for s, term in e.linear.terms.items()}
            for name, e in estimates.items()
        }
        return cls(sources=described, terms=terms)

    def add_bases(self, bases: Iterable[SourceBasis]) -> None:
        for basis in bases:
            self.bundles |= {basis.source.key: {s.key: rows.tolist() for s, rows in basis.members.items()}}

    def linear(self, name: str, value: float | None) -> Linear:
        """The quantity `name` with its sources, as the run had it."""
        terms = self.terms[name]
        bases = [
            SourceBasis(self._source(key), self._arrays(rows))
            for key, rows in self.bundles.items()
            if key in terms
        ]
        return expand(Linear(math.nan if value is None else value, self._arrays(terms)), bases)

    def _source(self, key: str) -> Source:
        s = self.sources[key]
        return Source(key, s.label, s.dof or math.inf, s.u, s.correlations, s.group, s.unbounded)

    def _arrays(self, lists: Mapping[str, Any]) -> dict[Source, Array]:
        return {self._source(key): np.array(numbers, float) for key, numbers in lists.items()}
