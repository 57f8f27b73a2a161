"""Many results taken together: which of their errors they share, and whether they agree within the rest.

An error that the items of a campaign share, such as the flux scale's, moves them together and does not average down.
Each item's own errors are independent of the others'. If the items scatter by more than those allow, the excess is
estimated as in a random-effects model.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.uncertainty.linear import Linear, Source

_NO_DOF = 0.5  # fewer degrees of freedom than this round to none, and then no scatter can be measured
# The search for an excess scatter starts at this part of the largest to expect; less would be lost in rounding.
_LEAST_SCATTER = 1e-12
_SCATTER_TOLERANCE = 1e-9  # relative, and far finer than any data can determine a scatter


def shared_sources(items: Iterable[Iterable[Source]]) -> list[Source]:
    """The sources that more than one item has, or that are correlated with others."""
    counts = Counter(source for sources in items for source in set(sources))
    return sorted(
        (s for s, count in counts.items() if count > 1 or s.correlations), key=lambda source: source.key
    )


def own_part(linear: Linear, shared: set[Source]) -> Linear:
    """The quantity with only those errors that are not `shared`."""
    return Linear(
        linear.value, {source: term for source, term in linear.terms.items() if source not in shared}
    )


def own_parts(linears: Sequence[Linear]) -> list[Linear]:
    """Each with only those errors that none of the others has."""
    shared = set(shared_sources(linear.terms for linear in linears))
    return [own_part(linear, shared) for linear in linears]


def term_matrix(linears: Sequence[Linear], sources: Sequence[Source], widths: Sequence[int]) -> Array:
    """The terms as one matrix, (linears, components of all the `sources`), with zeros where a quantity has none.

    `widths` is from `widths_of`.
    """
    starts = dict(zip(sources, np.cumsum([0, *widths]).tolist(), strict=False))
    matrix = np.zeros((len(linears), sum(widths)))
    for row, linear in zip(matrix, linears, strict=True):
        for source, term in linear.terms.items():
            if source in starts:
                row[starts[source] : starts[source] + len(term)] = term
    return matrix


def widths_of(sources: Sequence[Source], linears: Iterable[Linear]) -> list[int]:
    """How many components each source has."""
    found = {source: len(term) for linear in linears for source, term in linear.terms.items()}
    return [found[source] for source in sources]


@dataclass(frozen=True, eq=False)
class Pool:
    """Several measurements of what may be one quantity. Their covariance is diag(variance) + common common'."""

    values: Array  # (items,)
    variance: Array  # (items,): from each item's own errors
    common: Array  # (items, shared components): the terms of the shared errors, made uncorrelated

    @classmethod
    def of(cls, linears: Sequence[Linear]) -> "Pool":
        sources = shared_sources(linear.terms for linear in linears)
        widths, shared = widths_of(sources, linears), set(sources)
        place = dict(zip((s.key for s in sources), np.cumsum([0, *widths]).tolist(), strict=False))
        correlation = np.eye(sum(widths))
        for source in sources:
            for other in source.correlations.keys() & place.keys():
                correlation[place[source.key], place[other]] = source.correlations[other]
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        variance = np.array([own_part(linear, shared).u ** 2 for linear in linears])
        common = term_matrix(linears, sources, widths) @ (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))
        return cls(np.array([linear.value for linear in linears]), variance, common)

    def chi_square(self, extra: float) -> float:
        """Of the hypothesis that all values are one, with `extra` added in quadrature to each item's own uncertainty."""
        misfit = self.misfit(extra)
        return float(misfit @ misfit)

    def misfit(self, extra: float) -> Array:
        """The residuals of that hypothesis, each over its uncertainty: (items + shared components,).

        This is generalised least squares without the (items, items) covariance matrix. The common value is fitted
        together with the shared errors, each of which is a nuisance parameter with a standard normal prior.
        """
        sd = np.sqrt(self.variance + extra**2)
        design = np.column_stack([1 / sd / np.linalg.norm(1 / sd), self.common / sd[:, None]])
        design = np.vstack([design, np.eye(design.shape[1])[1:]])
        target = np.concatenate([(self.values - self.values.mean()) / sd, np.zeros(self.common.shape[1])])
        return np.asarray(target - design @ np.linalg.lstsq(design, target)[0])


def excess_scatter(chi_square: Callable[[float], float], dof: float, largest: float) -> float:
    """The extra standard deviation at which chi-square equals its degrees of freedom (Paule & Mandel 1982).

    It is zero if chi-square is no larger than that already. `chi_square` takes the extra standard deviation.
    `largest` is a guess at its upper limit, such as the range of the values, and is doubled until it is one.
    """
    if dof < _NO_DOF or not largest > 0 or chi_square(_LEAST_SCATTER * largest) <= dof:
        return 0.0
    from scipy.optimize import brentq

    high = largest
    while chi_square(high) > dof:
        high *= 2
    return math.exp(
        brentq(
            lambda x: chi_square(math.exp(x)) - dof,
            math.log(_LEAST_SCATTER * largest),
            math.log(high),
            xtol=_SCATTER_TOLERANCE,
        )
    )
