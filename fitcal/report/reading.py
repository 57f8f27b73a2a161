"""How to read a result: which quantities, budgets and intervals the terminal, the plots and the page quote."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fitcal.errors import listing
from fitcal.quantities.names import split_name
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import BudgetEntry, QuantityRecord
from fitcal.report import blind_spots, rounding
from fitcal.storage.outline import OF_THE_NOISE
from fitcal.storage.record import Record

SIMULATED = "simulated data"
_MOST_FAILURES = 8  # failed items of one fit whose causes are told; summary.csv has the rest
# The budget from the draws is shown once their standard deviation is this far from u, relatively. Our choice: it is
# well above the Monte Carlo error, which is about 1 % for 4000 draws.
_LINEAR_OFF_BY = 0.1
_SOURCES_NAMED = 3
_LEAST_SHARE = 0.005  # a source with less of the variance is not named among the largest
# Warnings that are listed first, since the result cannot be used.
GRAVE = (
    "fit-failed",
    "item-failed",
    "not-converged",
    "no-value",
    "dead-channel",
    "unphysical-given",
    "two-beams",
    "far-off-source",
)


def results(record: Record) -> dict[str, QuantityRecord]:
    """What was computed; or the inputs, if there is nothing else."""
    found = {name: entry for name, entry in record.overall.items() if entry.kind in ("fit", "derived")}
    return (
        found
        if found or record.campaigns or record.series
        else {name: entry for name, entry in record.overall.items() if entry.kind == "input"}
    )


def headlines(record: Record) -> dict[str, QuantityRecord]:
    """The results that have a budget worth showing."""
    return {n: entry for n, entry in results(record).items() if not of_the_noise(record, n) and budget(entry)}


def is_unconfirmed(record: Record, name: str) -> bool:
    """Whether to say that the draws do not confirm value ± u. Not for an estimated noise, which is always skewed."""
    return record.quantities[name].linear_valid is False and not of_the_noise(record, name)


def budget(entry: QuantityRecord) -> list[BudgetEntry]:
    """The shares from the draws where the linear budget misleads, and otherwise the linear one."""
    return [
        row for row in (entry.budget_mcmc if needs_draws(entry) else entry.budget) if row.share is not None
    ]


def needs_draws(entry: QuantityRecord) -> bool:
    """Whether the budget must come from the draws: the linear u itself is off, and not just the interval's shape."""
    if not entry.budget_mcmc or entry.posterior is None or entry.posterior.sd is None:
        return False
    return not entry.u or abs(entry.posterior.sd / entry.u - 1) > _LINEAR_OFF_BY


def spread(entry: QuantityRecord) -> float | None:
    """The standard uncertainty that goes with `budget`."""
    return entry.posterior.sd if entry.posterior and needs_draws(entry) else entry.u


def limits(entry: QuantityRecord) -> tuple[float | None, float | None]:
    """The ends of the interval to quote: that of the draws, if there are any."""
    posterior = entry.posterior
    return (posterior.low, posterior.high) if posterior else entry.interval


def quoted_interval(entry: QuantityRecord) -> str:
    return rounding.interval(*limits(entry), entry.u)


def value_of(entry: QuantityRecord) -> str:
    return rounding.plus_minus(entry.value, entry.u, entry.unit)


def shares_of(entry: QuantityRecord) -> list[tuple[str, float]]:
    """Each source of the `budget` with its share of the variance, the largest first."""
    return sorted(((row.source, row.fraction) for row in budget(entry)), key=lambda row: -abs(row[1]))


def largest(entry: QuantityRecord) -> str:
    return largest_of(shares_of(entry))


def largest_of(shares: Sequence[tuple[str, float]]) -> str:
    """The first few of these `shares`, as text."""
    named = ((source, share) for source, share in shares[:_SOURCES_NAMED] if abs(share) >= _LEAST_SHARE)
    return ", ".join(f"{source} {rounding.percent(share)}" for source, share in named)


def coverage(record: Record) -> str:
    return f"{100 * record.summary.coverage:.6g} %"


def gain_sentence(name: str, record: Record) -> str:
    """What halving the largest term of a result's budget would gain, and how to if it is a blind spot."""
    entry = record.quantities[name]
    rows = [row for row in budget(entry) if row.source not in ("correlations", "non-linear remainder")]
    if not rows or not (u := spread(entry)):
        return ""
    top = max(rows, key=lambda row: row.fraction)
    if any(row.source == "non-linear remainder" and row.fraction > top.fraction for row in budget(entry)):
        return f"{name} is limited by errors acting together, and not by any one."
    source, spot = top.source, blind_spots.behind(record, top.source)
    halved = (
        u * math.sqrt(max(1 - 0.75 * top.fraction, 0))
        if needs_draws(entry)
        else record.linear(name).scaled({source: 0.5}).u
    )
    how = f"Halving the error of {source}"
    if source.endswith(".noise"):
        how = f"Four times as many independent readings in {source.removesuffix('.noise')}"
    change = f"from {with_unit(u, entry.unit, 2)} to {with_unit(halved, entry.unit, 2)}"
    return f"{how} would take the uncertainty of {name} {change}." + (f" {spot.remedy}" if spot else "")


def of_the_noise(record: Record, name: str) -> bool:
    """Whether a quantity describes a fit's noise, and is not a parameter that happens to be called sigma."""
    fit, _, result = name.rpartition(".")
    return result in OF_THE_NOISE and fit in record.fits and result not in record.fits[fit].parameters


def label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def with_unit(value: float | None, unit: str, digits: int = 3) -> str:
    return f"{rounding.number(value, digits)} {unit}".rstrip()


def grouped_warnings(record: Record) -> list[Notice]:
    """The warnings, grave ones first. One that many items of a repeated fit have is told once, with their keys."""
    groups: dict[object, list[Notice]] = {}
    for index, warning in enumerate(record.summary.warnings):
        fit, key, _ = split_name(warning.fit or "")
        groups.setdefault(index if key is None else (fit, warning.code), []).append(warning)
    found = []
    for group in groups.values():
        # Each failure has a cause of its own, whereas one kind of warning says much the same of every item.
        failed = group[0].code == "item-failed"
        told = _MOST_FAILURES if failed else 1
        found += group[:told]
        if rest := list(dict.fromkeys(split_name(warning.fit or "")[1] for warning in group[told:])):
            more = "Others failed too, for causes that summary.csv gives" if failed else "Likewise"
            found[-1] = replace(found[-1], message=f"{found[-1].message} {more}: {listing(rest, 5)}.")
    return sorted(found, key=lambda warning: warning.code not in GRAVE)
