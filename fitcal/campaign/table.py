"""The items of a campaign as a table: a row for each, with its keys and results as columns."""

from collections.abc import Collection, Mapping

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign.repeated import Repeated
from fitcal.campaign.running import Campaign
from fitcal.data.table import TEXT, Column, DataFile, Table
from fitcal.errors import listing
from fitcal.fit.diagnose.causes import UNFIT
from fitcal.quantities.quantity import Notice

# Every warning that an item can have.
FLAGS = (
    *UNFIT, "rows-dropped", "outliers", "correlated-residuals", "poor-chi-square", "short-airmass-range",
    "peak-outside-scan", "range-dependent", "model-error-unknown", "degenerate-parameters", "spillover-degenerate",
    "second-minimum", "at-bound", "prior-conflict", "unphysical-value", "not-converged", "fit-failed",
    "non-finite-draws", "no-value", "item-failed", "noise-models-disagree", "shape-dependent",
    "two-clusters", "flat-point", "shared-errors", "items-left-out",
    "reading-in-doubt", "column-in-doubt", "mixed-rows", "doubtful-value", "missing-state", "compression", "input-misfit",
    "calibrators-disagree", "calibrators-apart", "flux-undated", "flux-out-of-range", "vane-temperature", "unequal-peaks",
    "items-disagree", "noisy-weights",
)  # fmt: skip
# No item gets these, but a released config may name them.
RETIRED_FLAGS = ("items-counted-twice",)
# The names of the fields are taken from this many items. All have the same, but for those that failed to be read.
_SAMPLED_ITEMS = 50


def usable(campaign: Campaign, without: Collection[str] = UNFIT) -> tuple[list[str], dict[str, str]]:
    """The keys of the items that may be used, and why each of the others may not."""
    reasons = {}
    for key, done in campaign.done.items():
        if done.error or not done.converged:
            reasons[key] = "failed" if done.error else "not converged"
        elif flagged := [flag for flag in done.flags if flag in without]:
            reasons[key] = flagged[0]
    return [key for key in campaign.done if key not in reasons], reasons


def left_out_notice(
    what: str, reasons: Mapping[str, str], total: int, *, fit: str | None = None, quantity: str | None = None
) -> Notice:
    which = listing([f"{key} ({reason})" for key, reason in reasons.items()])
    return Notice(
        "items-left-out", f"{what} leaves out {len(reasons)} of {total} items: {which}.", fit, quantity
    )


def items_table(repeated: Repeated, keys: list[str], numbers: Mapping[str, tuple[Array, str]]) -> DataFile:
    """The items in `keys` as a data file, with a column for each of their fields.

    `numbers` has the values, (items,), and the unit of each further column; they hide fields of the same name.
    """
    items = {item.key: item for item in repeated.items.found}
    fields = dict.fromkeys(name for key in keys for name in items[key].fields if name not in numbers)
    columns = [Column("key", np.array(keys, TEXT), is_label=True)] * ("key" not in {*numbers, *fields})
    for name in fields:
        cells = np.array([items[key].fields.get(name, "") for key in keys], TEXT)
        columns.append(
            Column(name, cells, repeated.items.units.get(name), is_label=name in ("file", "response"))
        )
    columns += [Column(name, values, unit or "1") for name, (values, unit) in numbers.items()]
    place = {key: row for row, key in enumerate(items, 1)}
    table = Table("", columns, np.array([place[key] for key in keys], np.intp))
    return DataFile(f"the items of {repeated.job.name}", "items", [table], row_word="item")


def column_units(repeated: Repeated) -> dict[str, str]:
    fields = {name for item in repeated.items.found[:_SAMPLED_ITEMS] for name in item.fields}
    return {name: unit for name, unit in repeated.means.items() if name not in fields} | dict(
        repeated.job.results
    )


def values_of(campaign: Campaign, keys: list[str]) -> dict[str, tuple[Array, str]]:
    """Every result, and the mean of every column that the items used: each (items,) with its unit, NaN if absent."""
    found = {
        name: (np.full(len(keys), np.nan), unit) for name, unit in column_units(campaign.repeated).items()
    }
    for row, key in enumerate(keys):
        report = campaign.done[key].report
        for name, (values, unit) in found.items():
            target = units.parse_unit(unit)
            entry = report.quantities.get(name)
            value, own = (entry.value, entry.unit) if entry else report.means.get(name, (None, unit))
            if value is not None and units.factor(units.to_working(units.parse_unit(own))[0], target):
                values[row] = units.convert(value, units.parse_unit(own), target)
    return found


def placeholders(repeated: Repeated) -> dict[str, tuple[Array, str]]:
    """Stand-ins for `values_of`, with which a formula's units can be checked before any item has run.

    They run from 10 to 80, in degrees if they are angles, so that they pass for elevations.
    """
    found = {}
    for name, unit in column_units(repeated).items():
        per_degree = units.factor(units.DEGREE, units.parse_unit(unit)) or 1.0
        found[name] = (np.linspace(10, 80, len(repeated.items.found)) * per_degree, unit)
    return found
