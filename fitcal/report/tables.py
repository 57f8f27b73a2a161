"""Results and budgets as plain tables, and as CSV and ECSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fitcal.errors import listing
from fitcal.fit.views import arrays_of
from fitcal.report import reading
from fitcal.saving import encoded
from fitcal.storage.record import Record

BUDGET_HEADING = (
    "quantity",
    "unit",
    "method",
    "source",
    "source_u",
    "sensitivity",
    "contribution",
    "percent_of_value",
    "share",
    "dof",
)


@dataclass
class Grid:
    """A table of plain cells, with None for an unknown value.

    `units` holds the unit of each column that has one unit for all rows.
    """

    heading: list[str]
    rows: list[list[Any]]
    units: dict[str, str] = field(default_factory=dict)


def budget_grid(record: Record, names: list[str] | None = None) -> Grid:
    return Grid(list(BUDGET_HEADING), list(budget_rows(record, names)))


def budget_rows(record: Record, names: list[str] | None = None) -> Iterator[list[Any]]:
    """For the quantities `names`, or for all but the inputs."""
    for name in names or record.quantities:
        entry = record.quantities[name]
        if entry.kind == "input" and not names:
            continue
        for method, rows in (("linear", entry.budget), ("mcmc", entry.budget_mcmc)):
            for row in rows:
                size = row.contribution
                relative = 100 * size / abs(entry.value) if entry.value and size is not None else None
                yield [
                    name,
                    entry.unit,
                    method,
                    row.source,
                    row.u,
                    row.sensitivity,
                    size,
                    relative,
                    row.share,
                    row.dof,
                ]


def results_grid(record: Record, names: list[str] | None = None) -> Grid:
    grid = Grid(["quantity", "unit", "value", "u", "dof", "low", "high", "linear_valid", "converged"], [])
    quantities = record.quantities
    for name in names or reading.results(record):
        entry = quantities[name]
        cells = [entry.unit, entry.value, entry.u, entry.dof]
        grid.rows.append([name, *cells, *reading.limits(entry), entry.linear_valid, entry.converged])
    return grid


def fit_grid(record: Record, fit: str, part: str) -> Grid:
    """The numbers behind a fit's plot: its "rows", its "curve", those "left out", or its "remainder"."""
    labels, view = record.labels(fit), arrays_of(record.views, fit)
    columns = {
        "rows": {labels.x: "x", "data": "y", "model": "fitted", "noise": "sigma"},
        "curve": {labels.x: "grid", "model": "curve", "band": "band"},
        "left out": {labels.x: "left_out_x", "data": "left_out_y"},
    }
    columns["curve"] |= {label: f"part_{place}" for place, label in enumerate(labels.parts)}
    if part == "remainder" and labels.remainder:
        return remainder_grid(record, fit)
    if part not in columns:
        raise KeyError(
            f"no part '{part}'. It has {listing([*columns, *['remainder'] * bool(labels.remainder)])}."
        )
    cells = [view.get(array, np.empty(0)).tolist() for array in columns[part].values()]
    units = dict.fromkeys(columns[part], labels.y_unit) | {labels.x: labels.x_unit}
    if part == "rows" and labels.states:
        units["state"] = ""
        cells.append([labels.states[int(state)] for state in view["state"]])
    return Grid(list(units), [list(row) for row in zip(*cells, strict=True)], units)


def remainder_grid(record: Record, fit: str) -> Grid:
    labels = record.labels(fit)
    name = str(labels.remainder)
    columns = [record.views[f"{fit}/remainder{part}"].tolist() for part in ("_x", "", "_u")]
    units = {labels.x: labels.x_unit, name: labels.y_unit, f"u_{name}": labels.y_unit}
    return Grid(list(units), [list(row) for row in zip(*columns, strict=True)], units)


def inert(cell: Any) -> Any:
    """The cell, with an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(grid: Grid, path: Path) -> None:
    heading = [f"{name} [{grid.units[name]}]" if grid.units.get(name) else name for name in grid.heading]
    write_rows(heading, grid.rows, path)


def write_rows(heading: Iterable[str], rows: Iterable[list[Any]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(inert, heading))
        writer.writerows(map(inert, row) for row in rows)


def to_astropy(grid: Grid, meta: dict[str, Any] | None = None) -> Any:
    """An astropy Table, masked where a value is unknown."""
    from astropy.table import Column, MaskedColumn, Table

    table = Table(meta=meta)
    for index, name in enumerate(grid.heading):
        cells = [row[index] for row in grid.rows]
        blank = type(next((cell for cell in cells if cell is not None), 0.0))()
        values = [blank if cell is None else cell for cell in cells]
        mask, unit = [cell is None for cell in cells], grid.units.get(name) or None
        table[name] = MaskedColumn(values, mask=mask, unit=unit) if any(mask) else Column(values, unit=unit)
    return table


def write_ecsv(grid: Grid, record: Record, path: Path) -> None:
    meta = record.summary.model_dump(include={"title", "simulated", "coverage"})
    safe = Grid(grid.heading, [list(map(inert, row)) for row in grid.rows], grid.units)
    stream = io.StringIO()  # given a path, astropy would write in the system's own encoding
    to_astropy(safe, meta).write(stream, format="ascii.ecsv")
    path.write_bytes(encoded(stream.getvalue().replace("\r\n", "\n")))
