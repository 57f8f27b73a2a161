"""Many sources of error as a few components.

A mean of a thousand items has a thousand sources. Given to each item of another repeated fit, it would make work and
results grow as items x items. Those items can only move along the directions in which the given quantities do,
so a basis of these directions stands in for the sources, exactly. Unpack a quantity before it meets any other.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.uncertainty.linear import Linear, Source, combine
from fitcal.uncertainty.pooling import term_matrix, widths_of

_FEWEST_MEMBERS = 30


@dataclass(frozen=True, eq=False)
class Bundle:
    """`members` has the basis, as (a member's components, the bundle's) for each member."""

    source: Source
    members: Mapping[Source, Array]


def find_bundles(owner: str, linears: Sequence[Linear], spared: Collection[str] = ()) -> list[Bundle]:
    """One for each budget row with many sources, unless its label is `spared`."""
    rows: dict[str, list[Source]] = {}
    for source in sorted({source for linear in linears for source in linear.terms}, key=lambda s: s.key):
        if not (source.correlations or source.unbounded or source.label in spared):
            rows.setdefault(source.label, []).append(source)
    bundles = []
    for label, sources in rows.items():
        if len(sources) < _FEWEST_MEMBERS:
            continue
        widths, wanted = widths_of(sources, linears), set(sources)
        matrix = term_matrix(linears, sources, widths)
        if not np.isfinite(matrix).all():
            continue
        basis = np.linalg.qr(matrix[matrix.any(axis=1)].T)[0]
        dof = min(Linear(0.0, {s: t for s, t in x.terms.items() if s in wanted}).dof for x in linears)
        members = dict(zip(sources, np.split(basis, np.cumsum(widths)[:-1]), strict=True))
        bundles.append(Bundle(Source(f"{owner}/{label}", label, dof), members))
    return bundles


def pack(linear: Linear, bundles: Iterable[Bundle]) -> Linear:
    """`linear` must be one of those that the bundles were found for, or a formula of them."""
    terms = dict(linear.terms)
    for bundle in bundles:
        if parts := [
            terms.pop(source) @ basis for source, basis in bundle.members.items() if source in terms
        ]:
            terms[bundle.source] = np.sum(parts, axis=0)
    return Linear(linear.value, terms)


def unpack(linear: Linear, bundles: Iterable[Bundle]) -> Linear:
    terms, parts = dict(linear.terms), []
    for bundle in bundles:
        if (term := terms.pop(bundle.source, None)) is not None:
            parts.append(
                (1.0, Linear(0.0, {source: basis @ term for source, basis in bundle.members.items()}))
            )
    return combine(linear.value, [(1.0, Linear(0.0, terms)), *parts]) if parts else linear
