"""The second stage of a fit: its columns, in the units that it expects, and the rows that are left to fit."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import units
from fitcal.arrays import Indices, Mask
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec, ItemInputSpec
from fitcal.data import flags, lookup
from fitcal.data.flags import flag_reason
from fitcal.data.lookup import Series
from fitcal.data.table import DataFile, describe_dropped, match_key
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.fit.caveats import explained_gaps, without_copies
from fitcal.fit.mistaken import mistaken_columns
from fitcal.fit.parsed import ParsedFit, request_for
from fitcal.models.base import Column
from fitcal.models.common import ELEVATION
from fitcal.physics.radiation import from_db
from fitcal.quantities.quantity import Notice, Remarks
from fitcal.units import ONE, describe

# Elevations in radians end at pi; in degrees no scan stays so low.
_RADIAN_LIKE = 3.2
NOTHING_LEFT = "no row is left to fit"
_ELEVATION_KEYS = {match_key(name) for name in (ELEVATION.name, *ELEVATION.aliases)}
# Words that say what is in a state and not which state it is, as in "Hot load" and "CAL_ON".
_OF_WHAT = re.compile(r"load|diode|noise|cal|source|src|target|^nd|[\W_]")
_KEEP_FLAGS = "Under data, missing: [CODE] declares a code, and missing: [] keeps every number."


@dataclass(frozen=True, eq=False)
class Rows:
    """`lines` numbers the kept rows as the file does; `dropped` lists the rows that were unusable, and why."""

    values: dict[str, NDArray[Any]]  # each (rows,)
    lines: Indices  # (rows,)
    positions: Indices  # (rows,): in the table, so that a gap stays a gap
    dropped: list[tuple[int, str]]
    excluded: int  # by `where`
    unwanted: "Rows | None" = None  # the rows that `where` has left out, for the plot

    def keep(self, mask: Mask) -> "Rows":
        values = {name: column[mask] if np.ndim(column) else column for name, column in self.values.items()}
        excluded = self.excluded + int((~mask).sum())
        return Rows(values, self.lines[mask], self.positions[mask], self.dropped, excluded, self.unwanted)


def read_columns(parsed: ParsedFit, remarks: Remarks, problems: Problems) -> dict[str, Series]:
    expected = {column.name: column for column in parsed.model.columns} if parsed.model else {}
    columns = {}
    for name, request in parsed.columns.items():
        with problems.at(
            *parsed.key, "data", *(("columns", name) if name in parsed.spec.data.columns else ())
        ):
            wanted = expected.get(name)
            is_elevation = wanted is None and match_key(name) in _ELEVATION_KEYS
            unit = units.parse_unit(wanted.unit) if wanted and wanted.unit else None
            series = lookup.read(
                parsed.file, request, angle=is_elevation or units.same(unit, units.DEGREE), expected=unit
            )
            if is_elevation and series.unit is None:
                wanted = replace(ELEVATION, name=name)
            if wanted is not None:
                series = _as_expected(series, wanted, parsed, remarks.notes)
            columns[name] = series
            if series.title != name and request.source is None and match_key(series.title) != match_key(name):
                remarks.notes.append(f"{parsed.name}: column {quoted(series.title)} is taken as {name}.")
            if series.by_name and series.raw_unit is not None and wanted is None:
                written = describe(series.raw_unit)
                remarks.notes.append(
                    f"{parsed.name}: column {quoted(series.title)} is in {written}, by its name."
                    + " Formulas get it in kelvins." * bool(series.offset)
                )
    with problems.at(*parsed.key, "data"):
        remarks.warnings += mistaken_columns(parsed, columns)
        remarks.warnings += _flags_among_inputs(parsed)
    return columns


def flags_in(
    series: Series, spec: FitSpec | None, rows: Any = slice(None), *, positive: bool = False
) -> Mask:
    """`flags.flags_in`, unless the fit's entry has declined that or its rows are results."""
    if spec is not None and (spec.data.keeps_every_number or spec.data.items is not None):
        return np.zeros(len(series.values[rows]), bool)
    return flags.flags_in(series, rows, positive=positive)


def _flags_among_inputs(parsed: ParsedFit) -> Iterator[Notice]:
    """An item's input is the mean of a column, which leaves these rows out."""
    for name, entry in parsed.spec.inputs.items():
        own = (entry.column, entry.u_column) if isinstance(entry, ItemInputSpec) and not entry.file else ()
        for column in filter(None, own):
            series = lookup.read(parsed.file, request_for(column, parsed.spec))
            rows = np.flatnonzero(flags_in(series, parsed.spec)).tolist()
            if found := [(int(series.table.lines[row]), flag_reason(series, row)) for row in rows]:
                message = f"The input {name} leaves out {describe_dropped(parsed.file, found)}. {_KEEP_FLAGS}"
                yield Notice("rows-dropped", message, parsed.name)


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
    if wanted.power and series.unit is not None and units.is_decibel(series.unit):
        with np.errstate(over="ignore"):
            linear = np.asarray(from_db(series.values))
        return replace(series, values=linear, unit=units.linear_unit(series.unit), by_name=False)
    if wanted.unit is None:
        return series
    unit = units.parse_unit(wanted.unit)
    if series.unit is None or (units.same(series.unit, ONE) and not units.same(unit, ONE)):
        return assume_unit(series, wanted, parsed.name, notes)
    ratio = units.factor(series.unit, unit)
    if ratio is None:
        raise error(
            f"column {name} is in {describe(series.unit)}, but {wanted.name} must be in {describe(unit)}",
            "Name another column, or correct its unit with unit: and override_unit: true.",
        )
    if series.unit is unit and not series.by_name:
        return series
    return replace(series, values=series.values * ratio, unit=unit, by_name=False)


def assume_unit(series: Series, wanted: Column, entry: str, notes: list[str]) -> Series:
    """A column that has no unit, taken to be in the model's. A note says so."""
    _check_assumption(series, wanted)
    unit = units.parse_unit(str(wanted.unit))
    note = f"{entry}: column {quoted(series.title)} has no unit and is taken to be in {wanted.unit}."
    notes += [note] * (unit != ONE and note not in notes)
    return replace(series, unit=unit, by_name=False)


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
    states = {word: meaning.get(word, meaning.get(_bare_state(word), -1.0)) for word in set(words)}
    values = np.array([np.nan if word in ("", "nan") else states[word] for word in words])
    return replace(series, values=values, unit=ONE, by_name=False, raw=None)


def _bare_state(word: str) -> str:
    """The word for the state alone. In "load 1" the number is a label, and so is the letter in "load C"."""
    bare = _OF_WHAT.sub("", word)
    return bare if len(bare) > 1 else ""


def select_rows(
    parsed: ParsedFit,
    columns: Mapping[str, Series],
    in_condition: set[str],
    condition: Callable[[Mapping[str, NDArray[Any]]], Mask] | None,
) -> Rows:
    """Rows that pass `where`, and have every value and no flag. `in_condition` names the columns that `where` reads."""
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
    undecided = np.zeros(len(lines), bool)
    for name in in_condition & blank.keys():
        undecided |= blank[name]
    wanted = (
        np.ones(len(lines), bool) if condition is None else np.broadcast_to(condition(values), len(lines))
    )
    why = dict[int, str]()  # by row
    for reason, faulty in tables[0].faults.items():
        why |= dict.fromkeys(np.flatnonzero(faulty & (wanted | undecided)).tolist(), reason)
    why = explained_gaps(columns, wanted | undecided) | why
    wanted = without_copies(tables[0], wanted)
    keep = wanted & ~undecided & tables[0].sound
    for name, missing in blank.items():
        for row in (missing & (wanted | undecided)).nonzero()[0].tolist():
            why.setdefault(row, f"no value for {name}")
        keep &= ~missing
    for name, found in _flagged(parsed, columns, np.flatnonzero(keep)).items():
        for row in found.tolist():
            why.setdefault(row, flag_reason(columns[name], row))
        keep[found] = False
    dropped = [*dict(pair for table in tables for pair in table.skipped).items()]
    dropped += [(int(lines[row]), reason) for row, reason in why.items()]

    def at(positions: Indices, dropped: list[tuple[int, str]], unwanted: Rows | None) -> Rows:
        own = {name: column[positions] for name, column in values.items()}
        return Rows(
            own, lines[positions], positions, dropped, len(unwanted.lines) if unwanted else 0, unwanted
        )

    kept, excluded = keep.nonzero()[0], (~wanted & ~undecided).nonzero()[0]
    rows = at(kept, sorted(dropped), at(excluded, [], None) if excluded.size else None)
    if not kept.size or len(tables[0].skipped) > len(lines):
        raise _no_rows(file, rows, by_condition=not (wanted & ~undecided).any() and rows.excluded > 0)
    for column in parsed.model.columns if parsed.model else ():
        if column.name in rows.values:
            _check_range(column, rows, file)
    return rows


def _flagged(parsed: ParsedFit, columns: Mapping[str, Series], kept: Indices) -> dict[str, Indices]:
    """For each column that has any, those of the `kept` rows that hold a flag."""
    response = parsed.formulas["response"].meanings if "response" in parsed.formulas else {}
    chosen = {name for role, f in parsed.formulas.items() if role != "where" for name in f.meanings}
    found = {}
    for name, series in columns.items():
        # Where a detector's zero is fitted, a reading of 0 is just what it may give.
        is_signal = name in response and "zero" not in parsed.parameters and not series.offset
        is_linear = not units.is_decibel(series.raw_unit)
        positive = is_signal and is_linear and (flags.is_temperature(series) or parsed.model is not None)
        flagged = kept[flags_in(series, parsed.spec, kept, positive=positive)]
        # A condition may ask for the very code, as `scan == -999` does.
        if flagged.size and (name in chosen or len(flagged) < len(kept)):
            found[name] = flagged
    return found


def _no_rows(file: DataFile, rows: Rows, *, by_condition: bool) -> FitcalError:
    if rows.dropped and not by_condition:
        line, reason = rows.dropped[0]
        mend = "Mend the file; 'fitcal inspect FILE' shows how it is read." + _if_flags(rows.dropped[:1])
        return file.error_at(line, f"{len(rows.dropped)} rows are unusable, starting here: {reason}", mend)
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
    raise file.error_at(rows.lines[wrong[0]], message, mend)


def dropped_notice(fit: str, file: DataFile, dropped: list[tuple[int, str]]) -> Notice:
    count = f"{len(dropped)} rows were" if len(dropped) > 1 else "1 row was"
    message = (
        f"{count} dropped: {describe_dropped(file, dropped)}. Mend them in the file if they should count."
    )
    return Notice("rows-dropped", message + _if_flags(dropped), fit)


def _if_flags(dropped: list[tuple[int, str]]) -> str:
    return f" {_KEEP_FLAGS}" * any(reason.endswith(flags.A_FLAG) for _, reason in dropped)
