"""The law of propagation of uncertainty (JCGM 100 section 5): sensitivities, budgets and degrees of freedom.

A quantity is kept as a `Linear`, its first-order expansion in the original sources of error. `combine` makes new ones
by the chain rule. Two quantities that have a source in common are thereby correlated, with no covariance matrix to
keep.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from fitcal.arrays import Array

CORRELATIONS = "correlations"  # the label of the budget row that holds the covariance terms

# Degrees of freedom beyond the reciprocal of this are reported as infinite, which in effect they are.
LEAST_RECIPROCAL_DOF = 1e-12
# Above this, Student's t and the normal give the same 95 % coverage factor to one part in eight million.
_NORMAL_DOF = 1e7
_DOF_ROUNDING = 1e-9  # so that a computed 8.999999999999 is rounded down to 9, and not to 8
# The terms of an undetermined direction have cancelled if their sum is under this part of the sum of their sizes. Our
# choice: well above the error of numerical derivatives, and well below any real dependence.
_CANCELLED = 1e-6
# When linked sources cancel, rounding leaves less than this part of their variances.
_LINK_ROUNDING = 1e-13


@dataclass(frozen=True)
class Shares:
    """The errors that a flux has in common with others: each as its name, and the flux's correlation with it."""

    scale: tuple[str, float] | None = None
    fading: tuple[str, float] | None = None

    @property
    def of(self) -> dict[str, float]:
        return dict(filter(None, (self.scale, self.fading)))

    def correlation(self, other: "Shares") -> float:
        return min(sum(r * other.of.get(name, 0.0) for name, r in self.of.items()), 1.0)

    def times(self, factor: float) -> "Shares":
        return Shares(*(share and (share[0], factor * share[1]) for share in (self.scale, self.fading)))


@dataclass(frozen=True)
class Source:
    """One origin of error: an input, or a fit's noise with one independent component for each parameter.

    Sources are the same if their `key` is. Those with the same `label` share a row of the budget. An `unbounded`
    source is a direction that the data leave free: whatever depends on it has an undefined uncertainty, NaN.

    `u` is an input's own standard uncertainty. `correlations` has its correlation coefficients with other inputs, by
    their keys, and `group` is the name that all those inputs share.

    `links` has its covariance with other sources that are in part the same error, by their keys, (its components,
    theirs). A flux has `shares` in errors that are the same in every run.
    """

    key: str
    label: str = field(compare=False)
    dof: float = field(default=math.inf, compare=False)
    u: float | None = field(default=None, compare=False)
    correlations: Mapping[str, float] = field(default_factory=dict, compare=False)
    group: str = field(default="", compare=False)
    unbounded: bool = field(default=False, compare=False)
    links: Mapping[str, Array] = field(default_factory=dict, compare=False)
    shares: Shares = field(default=Shares(), compare=False)


@dataclass(frozen=True)
class BudgetRow:
    """What the sources with one `label` add to a quantity's variance.

    Only the row of a single input has a `sensitivity` coefficient, and that input's standard uncertainty, `source_u`.
    """

    label: str
    variance: float
    sensitivity: float | None = None
    source_u: float | None = None
    dof: float = math.inf


@dataclass(frozen=True, eq=False)
class Linear:
    """A value, and for each source its change for one standard deviation of each component, (components,)."""

    value: float
    terms: Mapping[Source, Array] = field(default_factory=dict)

    @cached_property
    def _variances(self) -> dict[Source, float]:
        with np.errstate(all="ignore"):
            return {source: float(term @ term) for source, term in self.terms.items()}

    @cached_property
    def linked(self) -> list[tuple[Source, Source, float]]:
        """Each two of its sources that are linked, either way round, with the covariance of their terms."""
        present = {source.key: source for source in self.terms if source.links}
        with np.errstate(all="ignore"):
            return [
                (
                    source,
                    present[key],
                    float(self.terms[source] @ source.links[key] @ self.terms[present[key]]),
                )
                for source in present.values()
                for key in (source.links if len(source.links) < len(present) else present)
                if key in present and key in source.links
            ]

    @cached_property
    def _covariances(self) -> dict[str, float]:
        """What the correlations and links add to the variance, for each correlated group or linked source."""
        correlated = {
            source.key: float(term[0]) for source, term in self.terms.items() if source.correlations
        }
        found: dict[str, float] = {}
        for source in self.terms:
            for other, r in source.correlations.items():
                if other in correlated:
                    found[source.group] = (
                        found.get(source.group, 0.0) + r * correlated[source.key] * correlated[other]
                    )
        for source, _, covariance in self.linked:
            found[source.group or source.key] = found.get(source.group or source.key, 0.0) + covariance
        return found

    @cached_property
    def u(self) -> float:
        """The combined standard uncertainty (JCGM 100 5.2.2); NaN if the data do not determine the value."""
        if any(source.unbounded and variance != 0 for source, variance in self._variances.items()):
            return math.nan
        variance = sum(self._variances.values()) + sum(self._covariances.values())
        if self.linked and variance < _LINK_ROUNDING * sum(self._variances.values()):
            variance = 0.0
        return (
            math.sqrt(max(variance, 0.0))
            if math.isfinite(variance) and math.isfinite(self.value)
            else math.nan
        )

    @cached_property
    def dof(self) -> float:
        """The effective degrees of freedom, by the Welch-Satterthwaite formula (JCGM 100 G.4.1).

        The formula holds only for independent terms, so a correlated group counts as one term. Its 1 / dof is the
        mean of its members', weighted by their variances. Linked sources have their sizes estimated from the same
        readings, so those estimates are taken to be as correlated as they are: two fits to the same rows then have
        the degrees of freedom of one.
        """
        if not self.u > 0:
            return math.inf
        groups: dict[str, list[float]] = {}
        for source, variance in self._variances.items():
            totals = groups.setdefault(source.group or source.key, [0.0, 0.0])
            totals[0] += variance
            totals[1] += variance / source.dof
        # For each group, the relative standard deviation that it brings to the variance, over sqrt(2).
        doubts = {
            name: (own + self._covariances.get(name, 0.0)) / self.u**2 * math.sqrt(weighted / own)
            for name, (own, weighted) in groups.items()
            if own > 0
        }
        reciprocal = sum(doubt**2 for doubt in doubts.values())
        for a, b, covariance in self.linked:
            if a != b and (size := math.sqrt(self._variances[a]) * math.sqrt(self._variances[b])):
                reciprocal += abs(covariance) / size * doubts[a.group or a.key] * doubts[b.group or b.key]
        if self.linked:
            # Where linked errors cancel the formula fails, but no sum is worse known than its worst part.
            reciprocal = min(abs(reciprocal), max(1 / source.dof for source in self.terms))
        return 1 / reciprocal if reciprocal > LEAST_RECIPROCAL_DOF else math.inf

    def scaled(self, factors: Mapping[str, float]) -> "Linear":
        """The same quantity if the sources of some budget rows were multiplied by `factors`, given by label."""
        return Linear(self.value, {s: term * factors.get(s.label, 1.0) for s, term in self.terms.items()})

    def budget(self) -> list[BudgetRow]:
        """The variance by label, largest first, and then what correlations add or take away."""
        by_label: dict[str, list[Source]] = {}
        for source in self.terms:
            if not source.unbounded:
                by_label.setdefault(source.label, []).append(source)
        rows = []
        for label, sources in by_label.items():
            first, variance = sources[0], sum(self._variances[source] for source in sources)
            if len(sources) > 1:
                rows.append(
                    BudgetRow(label, variance, dof=Linear(0.0, {s: self.terms[s] for s in sources}).dof)
                )
            else:
                sensitivity = float(self.terms[first][0]) / first.u if first.u else None
                rows.append(BudgetRow(label, variance, sensitivity, first.u, first.dof))
        # A link between two sources of one row, as of a basis with one of its members, belongs in that row.
        within = [(a.label, covariance) for a, b, covariance in self.linked if a.label == b.label and a != b]
        for label, covariance in within:
            rows = [replace(r, variance=r.variance + covariance) if r.label == label else r for r in rows]
        rows.sort(key=lambda row: -row.variance)
        if not self._covariances or (
            within and len(within) == len(self.linked) and not any(s.correlations for s in self.terms)
        ):
            return rows
        return [*rows, BudgetRow(CORRELATIONS, sum(self._covariances.values()) - sum(c for _, c in within))]


def combine(value: float, parts: Iterable[tuple[float, Linear]]) -> Linear:
    """The chain rule: the `Linear` of a function with this `value`, from each (partial derivative, argument)."""
    terms: dict[Source, Array] = {}
    sizes: dict[Source, Array] = {}
    with np.errstate(all="ignore"):
        for slope, part in parts:
            for source, term in part.terms.items():
                change = np.where(term == 0, 0.0, slope * term)
                terms[source] = terms[source] + change if source in terms else change
                if source.unbounded:
                    sizes[source] = sizes.get(source, 0.0) + np.abs(change)
    # A sum such as a + b can be determined though a and b are not.
    for source, size in sizes.items():
        terms[source] = np.where(np.abs(terms[source]) < _CANCELLED * size, 0.0, terms[source])
    return Linear(value, terms)


def correlation(a: Linear, b: Linear) -> float:
    """The correlation coefficient r. Scaled to unit variance, the two have a sum whose variance is 2 + 2 r."""
    if not (a.u > 0 and b.u > 0):
        return math.nan
    both = combine(0.0, [(1 / a.u, a), (1 / b.u, b)])
    return min(both.u**2 / 2 - 1, 1.0)


def coverage_factor(dof: float, coverage: float) -> float:
    """The k for which value ± k u has the probability `coverage`.

    It is Student's t for the degrees of freedom rounded down, as JCGM 100 G.4.1 allows and H.1 does.
    """
    tail = (1 + coverage) / 2
    if dof > _NORMAL_DOF:
        return float(special.ndtri(tail))
    return float(special.stdtrit(whole_dof(dof), tail))


def whole_dof(dof: float) -> float:
    """Finite degrees of freedom rounded down, unless that would leave none."""
    return math.floor(dof + _DOF_ROUNDING) if dof >= 1 else dof
