"""The second stage of a fit: its columns, in the units that it expects, and the rows that are left to fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import units
from fitcal.arrays import Indices, Mask
from fitcal.config.loader import Problems
from fitcal.data import lookup
from fitcal.data.lookup import Series
from fitcal.data.table import DataFile, describe_dropped, match_key
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.fit.parsed import ParsedFit
from fitcal.models.base import Column
from fitcal.models.common import ELEVATION
from fitcal.physics.radiation import from_db
from fitcal.quantities.quantity import Notice, Remarks
from fitcal.units import ONE, describe

# Elevations in radians end at pi; in degrees no scan stays so low.
_RADIAN_LIKE = 3.2
NOTHING_LEFT = "no row is left to fit"
_ELEVATION_KEYS = {ELEVATION.name, *ELEVATION.aliases}


@dataclass(frozen=True, eq=False)
class Rows:
    """`lines` numbers the kept rows as the file does; `dropped` lists the rows that were unusable, and why."""

    values: dict[str, NDArray[Any]]  # each (rows,)
    lines: Indices  # (rows,)
    positions: Indices  # (rows,): in the table, so that a gap stays a gap
    dropped: list[tuple[int, str]]
    excluded: int  # by `where`

    def keep(self, mask: Mask) -> "Rows":
        values = {name: column[mask] if np.ndim(column) else column for name, column in self.values.items()}
        excluded = self.excluded + int((~mask).sum())
        return Rows(values, self.lines[mask], self.positions[mask], self.dropped, excluded)


def read_columns(parsed: ParsedFit, remarks: Remarks, problems: Problems) -> dict[str, Series]:
    expected = {column.name: column for column in parsed.model.columns} if parsed.model else {}
    columns = {}
    for name, request in parsed.columns.items():
        with problems.at(
            *parsed.key, "data", *(("columns", name) if name in parsed.spec.data.columns else ())
        ):
            wanted = expected.get(name)
            is_elevation = wanted is None and match_key(name) in _ELEVATION_KEYS
            series = lookup.read(
                parsed.file, request, angle=is_elevation or bool(wanted and wanted.unit == "deg")
            )
            if is_elevation and series.unit is None:
                wanted = replace(ELEVATION, name=name)
            if wanted is not None:
                series = _as_expected(series, wanted, parsed, remarks.notes)
            columns[name] = series
            if series.title != name and request.source is None and match_key(series.title) != match_key(name):
                remarks.notes.append(f"{parsed.name}: column {quoted(series.title)} is taken as {name}.")
    return columns


def _as_expected(series: Series, wanted: Column, parsed: ParsedFit, notes: list[str]) -> Series:
    """A column in the unit that the model wants. Each assumption that this takes goes into `notes`."""
    name = quoted(series.title)
    if wanted.states is not None:
        return _states(series, wanted, parsed.file)
    if series.is_text:
        raise error(
            f"column {name} holds text, not numbers",
            f"Name the right one with columns: {{{wanted.name}: NAME}}.",
        )
    if series.unit is None and series.unknown_unit is None and (suffix := lookup.suffix_unit(series.title)):
        fits = wanted.unit and units.factor(units.to_working(suffix[1])[0], units.parse_unit(wanted.unit))
        if fits or (wanted.power and suffix[1] in (units.DBM, units.DECIBEL)):
            series = lookup.with_unit(series, suffix[1])
    if wanted.power and series.unit in (units.DBM, units.DECIBEL):
        with np.errstate(over="ignore"):
            linear = np.asarray(from_db(series.values))
        return replace(
            series, values=linear, unit=units.parse_unit("mW") if series.unit == units.DBM else ONE
        )
    if wanted.unit is None:
        return series
    unit = units.parse_unit(wanted.unit)
    if series.unit is None or (units.same(series.unit, ONE) and not units.same(unit, ONE)):
        _check_assumption(series, wanted)
        notes += [f"{parsed.name}: column {name} has no unit and is taken to be in {wanted.unit}."] * (
            unit != ONE
        )
        return replace(series, unit=unit)
    ratio = units.factor(series.unit, unit)
    if ratio is None:
        raise error(
            f"column {name} is in {describe(series.unit)}, but {wanted.name} must be in {describe(unit)}",
            "Name another column, or correct its unit with unit: and override_unit: true.",
        )
    return replace(series, values=series.values * ratio, unit=unit)


def _check_assumption(series: Series, wanted: Column) -> None:
    """Refuse to take a column without a unit as being in the model's, where that is likely to be wrong."""
    name = quoted(series.title)
    mend = f"State it under data: columns: {{{wanted.name}: {{from: {quoted(series.title)}, unit: %s}}}}"
    if series.unknown_unit is not None and wanted.unit:
        raise error(
            f"column {name} has the unknown unit {quoted(series.unknown_unit)}",
            mend.replace("%s", wanted.unit) + ".",
        )
    if not wanted.assume:
        raise error(
            f"column {name} has no unit", mend.replace("%s", str(wanted.unit)) + ", or whichever it is."
        )
    finite = series.values[np.isfinite(series.values)]
    if wanted.unit == "deg" and finite.size and np.quantile(np.abs(finite), 0.8) <= _RADIAN_LIKE:
        raise error(
            f"column {name} has no unit, and its values look like radians",
            mend.replace("%s", "rad") + ", or deg.",
        )


def _states(series: Series, wanted: Column, file: DataFile) -> Series:
    assert wanted.states is not None
    meaning = {word: float(state) for state, words in enumerate(wanted.states) for word in words.split()}
    words = [word.lower() if series.is_text else f"{word:g}" for word in series.values.tolist()]
    # Any other state, such as a zero reading, is kept as -1 so that `where` may still remove its row.
    values = np.array([np.nan if word in ("", "nan") else meaning.get(word, -1.0) for word in words])
    return replace(series, values=values, unit=ONE)


def select_rows(
    parsed: ParsedFit,
    columns: Mapping[str, Series],
    in_condition: set[str],
    condition: Callable[[Mapping[str, NDArray[Any]]], Mask] | None,
) -> Rows:
    """Rows that pass `where` and have every value. `in_condition` names the columns that `where` reads."""
    file = parsed.file
    tables = list(dict.fromkeys(series.table for series in columns.values()))
    if not tables:
        raise error("the fit uses no column", "Name one in response:.")
    if len({len(table.lines) for table in tables}) > 1:
        sizes = listing([f"{quoted(table.name)} has {len(table.lines)}" for table in tables])
        raise error(f"the columns come from tables with different numbers of rows: {sizes}", "Use one table.")
    lines = tables[0].lines
    values = {name: series.values for name, series in columns.items()}
    blank = {name: np.isnan(series.values) for name, series in columns.items() if not series.is_text}
    undecided = np.any([np.zeros(len(lines), bool), *(blank[n] for n in in_condition if n in blank)], axis=0)
    wanted = (
        np.ones(len(lines), bool) if condition is None else np.broadcast_to(condition(values), len(lines))
    )
    dropped = {line: reason for table in tables for line, reason in table.skipped}
    keep = wanted & ~undecided
    for name, missing in blank.items():
        for line in lines[missing & (wanted | undecided)].tolist():
            dropped.setdefault(line, f"no value for {name}")
        keep &= ~missing
    rows = Rows(values, lines, np.arange(len(lines)), sorted(dropped.items()), 0).keep(keep)
    rows = replace(rows, excluded=int((~wanted & ~undecided).sum()))
    if not keep.any() or len(tables[0].skipped) > len(lines):
        raise _no_rows(file, rows)
    for column in parsed.model.columns if parsed.model else ():
        if column.name in rows.values:
            _check_range(column, rows, file)
    return rows


def _no_rows(file: DataFile, rows: Rows) -> FitcalError:
    if rows.dropped and (len(rows.lines) or not rows.excluded):
        line, reason = rows.dropped[0]
        mend = "Mend the file; 'fitcal inspect FILE' shows how it is read."
        return error(
            f"{len(rows.dropped)} rows are unusable, starting here: {reason}",
            mend,
            file=file.label,
            line=line,
        )
    return error(f"{file.label}: {NOTHING_LEFT}", "Check where: against the columns' ranges and units.")


def _check_range(column: Column, rows: Rows, file: DataFile) -> None:
    values, (low, high) = rows.values[column.name], column.valid
    wrong = np.flatnonzero(values < 0 if column.states else (values <= low) | (values >= high))
    if not wrong.size:
        return
    if column.states:
        message = f"{column.name} is none of: {', '.join(' '.join(column.states).split())}"
    else:
        message = (
            f"{column.name} is {values[wrong[0]]:g} {column.unit}".rstrip()
            + f", not between {low:g} and {high:g}"
        )
    mend = "Correct it, declare it with missing: [CODE], or leave such rows out with where:."
    raise error(message, mend, file=file.label, line=int(rows.lines[wrong[0]]))


def dropped_notice(fit: str, file: DataFile, dropped: list[tuple[int, str]]) -> Notice:
    count = f"{len(dropped)} rows were" if len(dropped) > 1 else "1 row was"
    message = (
        f"{count} dropped: {describe_dropped(file, dropped)}. Mend them in the file if they should count."
    )
    return Notice("rows-dropped", message, fit)


def doubt_notices(parsed: ParsedFit, columns: Mapping[str, Series], rows: Rows) -> list[Notice]:
    """A warning for each guess of the reader's that bears on these columns and rows."""
    titles = {series.title for series in columns.values()}
    tables = list(dict.fromkeys(series.table for series in columns.values()))
    found = [d.message for table in tables for d in table.doubts if d.concerns(titles, rows.positions)]
    unasked = all(request.table is None for request in parsed.columns.values())
    if len(tables) > 1 and unasked and parsed.file.format.startswith("text"):
        names = listing([table.name for table in tables])
        found.append(f"columns of tables {names} are paired row by row. Choose one with table: under data")
    return [Notice("reading-in-doubt", f"The file can be read in two ways: {d}.", parsed.name) for d in found]
