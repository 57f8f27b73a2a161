"""The items of repeated fits as tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.record import ItemRecord
from fitcal.fit.diagnose.causes import UNFIT
from fitcal.report import reading, rounding
from fitcal.report.tables import Grid
from fitcal.storage.record import Record

# The most of one repeated fit that the page shows, with flagged items first. They are our choice, and keep it small
# enough to open and narrow enough to read; summary.csv has everything.
_MOST_ROWS = 2000
_MOST_PLOTS = 24
_MOST_RESULTS = 6
# The columns of summary.csv that are not results. The first two come first, and the rest last.
_FIXED = ("fit", "key", "rows_used", "converged", "flags", "error")


def column(record: Record, name: str, items: list[ItemRecord], result: str) -> tuple[Array, Array, str]:
    """`Record.of_items` for some of a repeated fit's items."""
    values, errors, unit = record.of_items[f"{name}.{result}"]
    place = {item.key: row for row, item in enumerate(record.campaigns[name].items)}
    rows = [place[item.key] for item in items]
    return values[rows], errors[rows], unit


def _known(numbers: Array) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def usable_items(record: Record, name: str) -> list[ItemRecord]:
    """Those that converged, and are a measurement at all."""
    unfit = {*UNFIT, "item-failed", "fit-failed", "not-converged"}
    return [item for item in record.campaigns[name].items if unfit.isdisjoint(item.flags)]


def main_results(record: Record, name: str) -> list[str]:
    """The names of a repeated fit's results, without those of the noise. The ones that most people want come first."""
    campaign, model = record.campaigns[name], record.outline.model(name)
    item = next((item for item in campaign.items if item.error is None), campaign.items[0])
    results = [r for r in campaign.results if not reading.of_the_noise(record, f"{name}[{item.key}].{r}")]
    chosen = (full.removeprefix(f"{name}.") for full in record.config.get("answers", ()))
    first = [*chosen, *(model.answers if model else ()), *(record.outline.entry(name).get("derived") or ())]
    return sorted(results, key=lambda result: first.index(result) if result in first else len(first))


def key_names(record: Record, name: str) -> list[str]:
    """The names of the items' fields that are worth a column: those that do not just repeat each item's key."""
    items = record.campaigns[name].items
    names = dict.fromkeys(key for item in items for key in item.keys)
    names = {key: None for key in names if key != "file" or len({item.keys.get(key) for item in items}) > 1}
    return [key for key in names if any(item.keys.get(key, item.key) != item.key for item in items)]


def tally(record: Record, name: str) -> str:
    items = record.campaigns[name].items
    failed = sum(item.error is not None for item in items)
    flagged = sum(bool(item.flags) for item in items) - failed
    return (
        f"{len(items):,} item{'s' * (len(items) != 1)}"
        + f", {failed:,} failed" * bool(failed)
        + f", {flagged:,} flagged" * bool(flagged)
    )


def spreads(record: Record, name: str) -> list[list[str]]:
    """A table of how each result ranges over the items, for when they are too many to list."""
    rows = [["result", "median", "lowest", "highest", "median uncertainty", "unit"]]
    for result in main_results(record, name):
        values, errors, unit = column(record, name, record.campaigns[name].items, result)
        if (known := errors > 0).any():
            values, errors = values[known], errors[known]
            u = float(np.median(errors))
            shown, power = rounding.rounded([float(np.median(values)), min(values), max(values), u], u)
            rows.append([result, *(number + power for number in shown), unit])
    return rows


def summary_grid(record: Record) -> Grid:
    """A row for each item of each repeated fit."""
    units: dict[str, str] = {}
    rows = []
    for name, campaign in record.campaigns.items():
        keys, columns = key_names(record, name), dict[str, list[float | None]]()
        for result in campaign.results if any(item.error is None for item in campaign.items) else ():
            values, errors, unit = record.of_items[f"{name}.{result}"]
            is_free = units.setdefault(result, unit) == unit and result not in _FIXED
            title = result if is_free else f"{name}.{result}"
            units[title] = units[f"u_{title}"] = unit
            columns |= {title: _known(values), f"u_{title}": _known(errors)}
        for place, item in enumerate(campaign.items):
            row: dict[str, Any] = {"fit": name, "key": item.key}
            row |= {f"key_{key}": item.keys.get(key) for key in keys}
            row |= {title: numbers[place] for title, numbers in columns.items()}
            of_fit = record.fits.fields(f"{name}[{item.key}]", "rows_used", "converged")
            rows.append(
                row | dict(zip(_FIXED[2:], (*of_fit, " ".join(item.flags), item.error or ""), strict=True))
            )
    heading = list(dict.fromkeys(title for row in rows for title in row))
    heading.sort(key=lambda title: (title in _FIXED[2:], title in units))
    return Grid(
        heading,
        [[row.get(title) for title in heading] for row in rows],
        {t: u for t, u in units.items() if t not in _FIXED},
    )


@dataclass(frozen=True)
class Overview:
    """A repeated fit as the page shows it.

    Each of the `rows` is whether the item is flagged, and its cells; a cell is its text and the number that it sorts
    by. `omitted` counts the items that have no row, and `plotted` names those whose plots are shown.
    """

    name: str
    tally: str
    heading: list[str]
    rows: list[tuple[bool, list[tuple[str, float | None]]]]
    omitted: int
    plotted: list[str]
    legend: dict[str, str]  # what the results in the heading are


def overview(record: Record, name: str) -> Overview:
    items = record.campaigns[name].items
    keys, results = key_names(record, name), main_results(record, name)[:_MOST_RESULTS]
    listed = (
        items if len(items) <= _MOST_ROWS else sorted(items, key=lambda item: not item.flags)[:_MOST_ROWS]
    )
    rows, found = [], {result: column(record, name, listed, result) for result in results}
    pairs = [list(zip(_known(values), _known(errors), strict=True)) for values, errors, _ in found.values()]
    for place, item in enumerate(listed):
        cells: list[tuple[str, float | None]] = [
            (text, None) for text in (item.key, *(item.keys.get(k, "") for k in keys))
        ]
        cells += [("" if item.error else rounding.plus_minus(*of[place]), of[place][0]) for of in pairs]
        rows.append((bool(item.flags), [*cells, (", ".join(item.flags), None)]))
    sample, shown = items[0], {result: unit for result, (_, _, unit) in found.items()}
    key_units = dict(record.campaigns[name].key_units)
    if len(sample.keys) == 1:
        key_units["item"] = key_units.get(next(iter(sample.keys)), "")
    plotted = [f"{name}[{item.key}]" for item in sorted(items, key=lambda item: -len(item.flags))]
    return Overview(
        name,
        tally(record, name),
        [
            *(reading.label(key, key_units.get(key, "")) for key in ("item", *keys)),
            *(reading.label(result, unit) for result, unit in shown.items()),
            "flags",
        ],
        rows,
        len(items) - len(listed),
        [full for full in plotted if f"{full}/x" in record.views][:_MOST_PLOTS],
        {result: words for result in results if (words := record.outline.words(f"{name}.{result}"))},
    )
