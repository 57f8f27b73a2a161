"""sensitivities.json: every quantity's response to every source of error, from which any covariance follows."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field

from fitcal.arrays import Array
from fitcal.quantities.quantity import Estimate
from fitcal.shelf import Shelf
from fitcal.stored import Number, Stored
from fitcal.uncertainty.linear import Linear, Shares, Source
from fitcal.uncertainty.links import Links, attach
from fitcal.uncertainty.source_basis import SourceBasis, expand


class SourceRecord(Stored):
    """A `Source`, but for its key."""

    label: str
    dof: Number
    u: Number
    correlations: dict[str, float]
    group: str
    unbounded: bool
    scale: tuple[str, float] | None = None
    fading: tuple[str, float] | None = None


def source_record(source: Source) -> SourceRecord:
    return SourceRecord(
        label=source.label,
        dof=source.dof,
        u=source.u,
        correlations=dict(source.correlations),
        group=source.group,
        unbounded=source.unbounded,
        **{name: share for name, share in vars(source.shares).items() if share},
    )


class Sensitivities(Stored):
    """The `Linear` of every quantity, but for its value.

    `sources` describes each source, by its key. `terms` has `Linear.terms` by quantity and source key, each
    (components,). The JSON key `bundles` has each `SourceBasis` by its source's key: the rows of the basis for each
    member, (components, directions). `links` and `undrawn_links` are the two tables of `Links`, with each pair once.
    """

    sources: Shelf[SourceRecord]
    terms: Shelf[dict[str, list[Number]]]
    bundles: dict[str, dict[str, list[list[float]]]] = Field(default_factory=dict)
    links: dict[str, dict[str, list[list[float]]]] = Field(default_factory=dict)
    undrawn_links: dict[str, dict[str, list[list[float]]]] = Field(default_factory=dict)

    @classmethod
    def of(cls, estimates: Mapping[str, Estimate]) -> Self:
        sources = {source.key: source for estimate in estimates.values() for source in estimate.linear.terms}
        described = {key: source_record(source) for key, source in sources.items()}
        terms = {
            name: {s.key: term.tolist() for s, term in e.linear.terms.items()}
            for name, e in estimates.items()
        }
        return cls.model_validate({"sources": described, "terms": terms})

    def add_bases(self, bases: Iterable[SourceBasis]) -> None:
        for basis in bases:
            self.bundles |= {basis.source.key: {s.key: rows.tolist() for s, rows in basis.members.items()}}

    def add_links(self, links: Links) -> None:
        """Those between the sources that are here. A basis needs none, since it is expanded when it is read."""
        kept = self.sources.keys() - self.bundles.keys()
        for name, table in (("links", links.every), ("undrawn_links", links.undrawn)):
            rows = {
                first: {second: x.tolist() for second, x in row.items() if first <= second and second in kept}
                for first, row in table.items()
                if first in kept
            }
            if rows := {first: row for first, row in rows.items() if row}:
                setattr(self, name, rows)

    def read_links(self, links: Links, rename: Callable[[str], str] = str) -> Links:
        """`links` with the stored ones added, under the keys that `rename` gives their sources."""
        for drawn, table in ((False, self.undrawn_links), (True, self.links)):
            for first, row in table.items():
                for second, covariance in row.items():
                    links.add(rename(first), rename(second), np.array(covariance), drawn=drawn)
        return links

    def linear(self, name: str, value: float | None) -> Linear:
        """The quantity `name` with its sources, as the run had it."""
        terms = self.terms[name]
        bases = [
            SourceBasis(self.source(key), self._arrays(rows))
            for key, rows in self.bundles.items()
            if key in terms
        ]
        linear = expand(Linear(math.nan if value is None else value, self._arrays(terms)), bases)
        return attach(linear, self.read_links(Links()).every) if self.links else linear

    def source(self, key: str) -> Source:
        s = self.sources[key]
        return Source(
            key,
            s.label,
            s.dof or math.inf,
            s.u,
            s.correlations,
            s.group,
            s.unbounded,
            shares=Shares(s.scale, s.fading),
        )

    def _arrays(self, lists: Mapping[str, Any]) -> dict[Source, Array]:
        return {self.source(key): np.array(numbers, float) for key, numbers in lists.items()}
