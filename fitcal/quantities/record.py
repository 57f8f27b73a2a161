"""A quantity as result.json holds it. docs/results.md describes each field."""

import json
import math
from collections.abc import Mapping
from typing import Literal, TypeAlias

from fitcal import units
from fitcal.arrays import Array
from fitcal.quantities.quantity import Estimate
from fitcal.stored import Number, Stored
from fitcal.uncertainty.linear import CORRELATIONS, Linear, combine, coverage_factor
from fitcal.uncertainty.summary import summarise, variance_shares

Kind: TypeAlias = Literal["input", "fit", "derived", "item"]


class BudgetEntry(Stored):
    """One row of an uncertainty budget.

    `contribution` is what the source adds to the quantity's standard uncertainty, in the quantity's unit, and `share`
    is its part of the variance. Only an input's row has the input's own `u` and its `sensitivity` coefficient. A row
    that was found from the draws has no `dof`.
    """

    source: str
    u: Number = None
    sensitivity: Number = None
    contribution: Number
    share: Number
    dof: Number = None

    @property
    def fraction(self) -> float:
        """The share of the variance, or zero where the quantity has none to share."""
        return self.share or 0.0


class PosteriorRecord(Stored):
    """A summary of the draws. `low` and `high` end the coverage interval that leaves out equal tails."""

    mean: Number
    sd: Number
    median: float
    low: float
    high: float
    shortest: tuple[float, float]


class ReductionRecord(Stored):
    """A mean over the items of `fit`, of which it has `used` some. `left_out` gives the reason for each of the rest.

    `chi_square` and `dof` test whether the items agree within their own errors. `scatter` is the standard deviation
    that they show beyond those, and `scatter_included` says whether it is in the budget.
    """

    fit: str
    used: int
    left_out: dict[str, str]
    chi_square: Number = None
    dof: int | None = None
    scatter: Number = None
    scatter_included: bool = False


class QuantityRecord(Stored):
    """A quantity evaluated both ways.

    `value`, `u`, `dof`, the coverage factor `k`, `interval` and `budget` are from the linear method, and `posterior`
    is from the draws. `linear_valid` says whether the two agree, and is None without converged draws. Where they do
    not, `budget_mcmc` is the budget that the draws give. `reductions` are the means over items in its formula.
    """

    kind: Kind
    unit: str
    value: Number
    u: Number
    dof: Number
    k: Number
    interval: tuple[Number, Number]
    posterior: PosteriorRecord | None
    linear_valid: bool | None
    converged: bool
    budget: list[BudgetEntry]
    budget_mcmc: tuple[BudgetEntry, ...] = ()
    reductions: tuple[ReductionRecord, ...] = ()
    description: str = ""


def with_description(record: str, description: str) -> str:
    """The JSON of a `QuantityRecord` that has none, with that last field added."""
    return f'{record[:-1]}, "description": {json.dumps(description)}}}'


def as_shown(estimate: Estimate) -> Estimate:
    """The estimate in the unit that it is reported in."""
    if estimate.shown is None:
        return estimate
    _, scale, offset = units.to_working(units.parse_unit(estimate.shown))
    linear = combine((estimate.value - offset) / scale, [(1 / scale, estimate.linear)])
    draws = None if estimate.draws is None else (estimate.draws - offset) / scale
    return Estimate(estimate.shown, linear, draws, estimate.converged)


def estimate_of(entry: QuantityRecord, linear: Linear, draws: Array | None) -> Estimate:
    """The inverse of `as_shown`: a stored quantity, with its `draws`, (draws,), in its working unit."""
    unit, scale, offset = units.to_working(units.parse_unit(entry.unit))
    if offset:
        linear = combine(linear.value * scale + offset, [(scale, linear)])
        draws = None if draws is None else draws * scale + offset
    return Estimate(units.unit_name(unit), linear, draws, entry.converged)


def quantity_record(
    estimate: Estimate, kind: Kind, coverage: float, sources: Mapping[str, Array]
) -> QuantityRecord:
    """Summarise an estimate both ways, and compare the two.

    `sources` has the draws behind each budget row by its label, (draws, components).
    """
    linear = estimate.linear
    k = coverage_factor(linear.dof, coverage)
    drawn = None if estimate.draws is None else summarise(estimate.draws, coverage)
    posterior = None
    if drawn is not None:
        low, high = drawn.interval
        posterior = PosteriorRecord(
            mean=drawn.mean, sd=drawn.sd, median=drawn.median, low=low, high=high, shortest=drawn.shortest
        )
    record = QuantityRecord(
        kind=kind,
        unit=estimate.unit,
        value=linear.value,
        u=linear.u,
        dof=linear.dof,
        k=k,
        interval=(linear.value - k * linear.u, linear.value + k * linear.u),
        posterior=posterior,
        linear_valid=drawn.confirms(linear.value, linear.u, k) if drawn and estimate.converged else None,
        converged=estimate.converged,
        budget=_budget(linear),
    )
    labels = dict.fromkeys(source.label for source in linear.terms)
    # Without the draws of every source, those that lack them would pass for non-linearity.
    traceable = labels.keys() <= sources.keys()
    if (
        record.linear_valid is False
        and kind != "input"
        and drawn
        and estimate.draws is not None
        and traceable
    ):
        correlated = any(row.label == CORRELATIONS for row in linear.budget())
        shares = variance_shares(
            estimate.draws,
            {label: sources[label] for label in labels if sources[label].size},
            correlated=correlated,
        )
        record.budget_mcmc = tuple(
            BudgetEntry(source=label, contribution=drawn.sd * math.sqrt(abs(share)), share=share)
            for label, share in shares.items()
        )
    return record


def _budget(linear: Linear) -> list[BudgetEntry]:
    if math.isnan(linear.u):
        return []
    return [
        BudgetEntry(
            source=row.label,
            contribution=math.sqrt(abs(row.variance)),
            share=row.variance / linear.u**2 if linear.u**2 > 0 else None,
            dof=row.dof,
            **({} if row.sensitivity is None else {"u": row.source_u, "sensitivity": row.sensitivity}),
        )
        for row in linear.budget()
    ]
