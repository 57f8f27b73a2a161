"""A series as it is stored: a description in result.json, and its columns among the arrays of the record."""

from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import units
from fitcal.arrays import Array, Mask
from fitcal.data import lookup
from fitcal.data.shaping import groups
from fitcal.data.shaping.pipeline import FILE, ROW
from fitcal.data.table import TEXT
from fitcal.errors import FitcalError
from fitcal.series.fitting import OWN
from fitcal.series.running import SeriesRun
from fitcal.stored import Number, Stored
from fitcal.uncertainty.linear import Linear, combine

LINE, REASON, LEFT_OUT = "line", "reason", "left out"


class SeriesColumn(Stored):
    """A column of numbers in `unit`. If it has `labels`, each number is a place among them."""

    unit: str = ""
    labels: list[str] | None = None
    is_date: bool = False  # a Modified Julian Date


class SeriesResult(Stored):
    """A result's range and median over the rows, and its uncertainty in a row of that median.

    `shares` is that row's budget: each source's part of the variance, with the row's own errors as `SERIES.noise`.
    """

    unit: str
    low: Number = None
    median: Number = None
    high: Number = None
    u: Number = None
    shares: dict[str, Number]
    description: str = ""


class SeriesRecord(Stored):
    """`columns` are the arrays `SERIES/NAME`, each (rows,).

    `left_out` counts, by reason, the rows that have no result. `left_out_columns` are their arrays, `SERIES/left out/NAME`.
    """

    rows: int
    converged: bool
    results: dict[str, SeriesResult]
    columns: dict[str, SeriesColumn]
    left_out: dict[str, int]
    left_out_columns: dict[str, SeriesColumn]


def series_record(
    run: SeriesRun, linked: Callable[[Linear], Linear]
) -> tuple[SeriesRecord, dict[str, Array]]:
    """The record, and its arrays by their full names. `linked` gives a quantity the links between its sources."""
    table, name, kept = run.table, run.series.name, run.table.sound
    read = dict(_read(run))
    columns, results = dict(read), {}
    for result, formula in run.series.results.items():
        found, unit = run.results[result], units.unit_name(formula.term.unit)
        _, scale, offset = units.to_working(units.parse_unit(shown := formula.shown or unit))
        blank = np.where(np.isnan(found.values), np.nan, 0.0)
        own, values = found.own_u + blank, (found.values - offset) / scale
        whole = np.hypot(own, found.shared_u(linked))
        columns |= {result: (values, shown), f"u_{result}": (whole, unit), OWN + result: (own, unit)}
        results[result] = _summary(run, result, shown, values, whole / scale, linked)
    reasons = np.zeros(len(kept), TEXT)
    for reason, rows in table.faults.items():
        reasons[rows] = reason
    described, arrays = _packed(columns, kept, f"{name}/")
    also, more = (
        _packed({**read, REASON: (reasons, "")}, ~kept, f"{name}/{LEFT_OUT}/") if not kept.all() else ({}, {})
    )
    left_out = {reason: int(rows.sum()) for reason, rows in table.faults.items() if rows.any()}
    record = SeriesRecord(
        rows=int(kept.sum()),
        converged=run.converged,
        results=results,
        columns=described,
        left_out=left_out,
        left_out_columns=also,
    )
    return record, arrays | more


def _read(run: SeriesRun) -> Iterator[tuple[str, tuple[NDArray[Any], str]]]:
    """The time, the labels, the other columns that the config names, and each row's place in its file."""
    series, table = run.series, run.table
    file, context = series.file, series.context
    own = {n for result in series.results for n in (result, f"u_{result}", OWN + result)} | {LINE, REASON}
    called = {column.title: name for name, column in series.columns.items()}
    for name, expected in context.expected.items():  # `t` is the time only if it has such a unit
        if (column := context.find(file, name)) is not None and expected.unit is not None:
            unit = lookup.own_unit(table, column)[0]
            if units.equivalent(unit, expected.unit) if unit is not None else len(column.name) > 1:
                called[column.name] = name
    found = {}
    for column in table.columns:
        is_added = column.name in (FILE, ROW) or (
            series.spec.data.average and column.name.startswith(("u_", "mean_"))
        )
        is_added = is_added and column.name != "mean_time"  # a bin's centre may be a time of no reading
        is_wanted = not is_added or series.mentions(column.name) or (column.name == FILE and file.parts)
        if column.problem is None and column.cells.ndim == 1 and not column.is_identity and is_wanted:
            try:
                read = context.read(file, called[column.name]) if column.name in called else None
            except FitcalError:  # it is not what a model would take it for, but nothing has used it so
                read = None
            name = called[column.name] if read is not None else column.name
            read = read or lookup.read_column(file, table, column, lookup.Request(name))
            found[f"data_{name}" if name in own else name] = (
                read.values,
                units.unit_name(read.unit or units.ONE),
            )
    yield from sorted(found.items(), key=lambda item: (item[0] != "time", item[1][0].dtype.kind != "T"))
    starts = np.array([before for before, _ in file.parts] or [0])
    part = np.searchsorted(starts, table.lines - 1, "right") - 1
    if file.parts and FILE not in found:
        yield FILE, (np.array([PurePath(label).name for _, label in file.parts], TEXT)[part], "")
    yield LINE, ((table.lines - starts[part]).astype(float), "")


def _packed(
    columns: dict[str, tuple[NDArray[Any], str]], rows: Mask, prefix: str
) -> tuple[dict[str, SeriesColumn], dict[str, Array]]:
    described, arrays = {}, {}
    for name, (values, unit) in columns.items():
        values = values if rows.all() else values[rows]
        if values.dtype.kind == "T":
            codes, labels = groups.numbered(values.tolist())
            described[name], arrays[prefix + name] = (
                SeriesColumn(labels=list(map(str, labels))),
                codes.astype(float),
            )
        else:
            is_date = groups.are_dates(values, units.parse_unit(unit))
            described[name], arrays[prefix + name] = SeriesColumn(unit=unit, is_date=is_date), values
    return described, arrays


def _summary(
    run: SeriesRun, result: str, unit: str, values: Array, u: Array, linked: Callable[[Linear], Linear]
) -> SeriesResult:
    rows, found = np.flatnonzero(np.isfinite(values)), run.results[result]
    if not rows.size:
        return SeriesResult(unit=unit, shares={})
    row = rows[np.argpartition(values[rows], len(rows) // 2)[len(rows) // 2]]
    parts = [
        (found.slopes[symbol][row], shared.estimates[0 if shared.index is None else shared.index[row]].linear)
        for symbol, shared in found.shared.items()
    ]
    variances = {entry.label: entry.variance for entry in linked(combine(0.0, parts)).budget()}
    variances[f"{run.series.name}.noise"] = float(sum(change[row] ** 2 for change in found.own.values()))
    total = sum(variances.values())
    shares: dict[str, Number] = {
        label: part / total
        for label, part in sorted(variances.items(), key=lambda pair: -pair[1])
        if part and total > 0
    }
    low, median, high = np.quantile(values[rows], [0, 0.5, 1]).tolist()
    return SeriesResult(unit=unit, low=low, median=median, high=high, u=float(u[row]), shares=shares)
