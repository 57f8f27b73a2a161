"""Many results taken together: which of their errors they share, and whether they agree within the rest."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.uncertainty.linear import Linear, Source


def shared_sources(items: Iterable[Iterable[Source]]) -> list[Source]:
    """The sources that more than one item has, or that are correlated with others."""
    counts = Counter(source for sources in items for source in set(sources))
    return sorted(
        (s for s, count in counts.items() if count > 1 or s.correlations), key=lambda source: source.key
    )


def own_part(linear: Linear, shared: set[Source]) -> Linear:
    return Linear(
        linear.value, {source: term for source, term in linear.terms.items() if source not in shared}
    )


def term_matrix(linears: Sequence[Linear], sources: Sequence[Source], widths: Sequence[int]) -> Array:
    """(quantities, components of the sources)"""
    starts = dict(zip(sources, np.cumsum([0, *widths]).tolist(), strict=False))
    matrix = np.zeros((len(linears), sum(widths)))
    for row, linear in zip(matrix, linears, strict=True):
        for source, term in linear.terms.items():
            if source in starts:
                row[starts[source] : starts[source] + len(term)] = term
    return matrix


def widths_of(sources: Sequence[Source], linears: Iterable[Linear]) -> list[int]:
    found = {source: len(term) for linear in linears for source, term in linear.terms.items()}
    return [found[source] for source in sources]


@dataclass(frozen=True, eq=False)
class Pool:
    """The covariance of the values is diag(variance) + common common'."""

    values: Array
    variance: Array
    common: Array

    @classmethod
    def of(cls, linears: Sequence[Linear]) -> "Pool":
        sources = shared_sources(linear.terms for linear in linears)
        widths, shared = widths_of(sources, linears), set(sources)
        place = dict(zip((s.key for s in sources), np.cumsum([0, *widths]).tolist(), strict=False))
        correlation = np.eye(sum(widths))
        for source in sources:
            for other in source.correlations.keys() & place.keys():
                correlation[place[source.key], place[other]] = source.correlations[other]
        strengths, directions = np.linalg.eigh(correlation)
        own = [own_part(linear, shared) for linear in linears]
        # An uncertainty that was estimated from few readings is too small on average, by Student's factor.
        variance = np.array([part.u**2 / (1 - 2 / max(part.dof, 3)) for part in own])
        common = term_matrix(linears, sources, widths) @ (directions * np.sqrt(np.maximum(strengths, 0)))
        return cls(np.array([linear.value for linear in linears]), variance, common)

    def chi_square(self, extra: float) -> float:
        """Of the hypothesis that all values are one, with `extra` added to each item's own uncertainty."""
        sd = np.sqrt(self.variance + extra**2)
        design = np.column_stack([1 / sd / np.linalg.norm(1 / sd), self.common / sd[:, None]])
        design = np.vstack([design, np.eye(design.shape[1])[1:]])
        target = np.concatenate([(self.values - self.values.mean()) / sd, np.zeros(self.common.shape[1])])
        misfit = target - design @ np.linalg.lstsq(design, target)[0]
        return float(misfit @ misfit)


def excess_scatter(chi_square: Callable[[float], float], dof: float, largest: float) -> float:
    """The extra standard deviation at which chi-square equals its degrees of freedom (Paule and Mandel)."""
    if dof < 0.5 or not largest > 0 or chi_square(1e-12 * largest) <= dof:
        return 0.0
    from scipy.optimize import brentq

    high = largest
    while chi_square(high) > dof:
        high *= 2
    return math.exp(
        brentq(lambda x: chi_square(math.exp(x)) - dof, math.log(1e-12 * largest), math.log(high), xtol=1e-9)
    )
