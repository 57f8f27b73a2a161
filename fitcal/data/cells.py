"""Cells of text to numbers: decimal commas, codes for missing values, dates and attached units."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import dates, units
from fitcal.arrays import Array
from fitcal.data.table import TEXT, Column, DataFile, Table
from fitcal.errors import FitcalError, error, quoted
from fitcal.units import Unit

_BLANK = "nan -nan +nan na n/a n.a. <na> nat null none - -- --- — ? . inf -inf +inf indef"
_SPREADSHEET_ERRORS = "#n/a #na #nv #div/0! #value! #num!"
MISSING = frozenset(["", *_BLANK.split(), *_SPREADSHEET_ERRORS.split()])

# A column is judged by samples, so that a long one costs no more than a short one. Their sizes are our choice.
_FIRST_CELLS = 50  # if so many at the top are plain numbers, it is a column of numbers
_SAMPLE_CELLS = 300  # otherwise by about so many, from all over it
_CLOCK_CELLS = 3  # if so many are times of day, it has no dates
# Relative. Single-precision files hold a code such as 999.9 only to 6e-8 of itself.
_CODE_TOLERANCE = 1e-7
# In days. A time of day that falls back by more than this has passed midnight; by less, the rows are out of order.
_MIDNIGHT_STEP = 0.5
_EXACT_WHOLE = 2**53  # from here on, a float does not hold every whole number
_HOUR = 3600  # seconds
_HOUR_EDGE = 0.1  # the share of an hour that a step past the hour may take; our choice

# `_POINT` is a number with a decimal point and `_COMMA` one with a decimal comma. Both allow separators of thousands,
# so 1,500 matches both. `_PLAIN` is the usual case, which `float` reads as it is.
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_POINT = re.compile(
    rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[,' ’][0-9]{{3}})+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"
)
_COMMA = re.compile(
    rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[.' ’][0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"
)
_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
# 3C48 is a radio source, and no power of the coulomb.
_WITH_UNIT = re.compile(r"(?![0-9] ?C[0-9])([-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?) ?([^\d\s.,:+-][^\s]*)")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+):(\d\d)(?::(\d\d(?:\.\d*)?))?")


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values`, (rows,) or (rows, elements), NaN where missing; and the unit that the cells themselves imply.

    `written` has the cells where they say more than the values: a date, a unit, or more digits than a float holds.
    """

    values: Array
    unit: Unit | None = None
    is_date: bool = False
    written: NDArray[Any] | None = None


def clean(cell: str) -> str:
    """A cell without padding, typographic signs or the apostrophe that spreadsheets put before text."""
    cell = cell if cell.isascii() else units.plain_signs(cell).replace("\u200b", "")
    return cell.strip().strip("'")


def cleaned(cells: NDArray[Any]) -> NDArray[Any]:
    """(rows,): `clean` for a column of labels, which has few different ones."""
    labels = cells.tolist()
    changed = {label: new for label in set(labels) if (new := clean(label)) != label}
    return np.array([changed.get(label, label) for label in labels], TEXT) if changed else cells


def is_missing(cell: str) -> bool:
    """Whether a cell marks a missing value, or is a field that overflowed and was filled with * or $."""
    return cell.lower() in MISSING or not cell.strip("*$")


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


@lru_cache(maxsize=1024)  # finding a table's layout asks of each cell several times
def is_value(cell: str) -> bool:
    """Whether a cleaned cell holds a number, a number with a unit, a sexagesimal angle or a date."""
    return bool(
        is_number(cell) or dates.looks_like_date(cell) or _split_unit(cell) or _SEXAGESIMAL.fullmatch(cell)
    )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that cells show beyond doubt: 1,5 does and 1,500 does not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        number = (_split_unit(cell) or (cell,))[0]
        point, comma = bool(_POINT.fullmatch(number)), bool(_COMMA.fullmatch(number))
        if point != comma:
            votes["." if point else ","] += 1
    return None if votes["."] == votes[","] == 0 else max(votes, key=votes.__getitem__)


def holds_values(column: Column) -> bool:
    """Whether a column is one of numbers or dates, and not one of labels."""
    if column.is_label or not column.is_text:
        return not column.is_label
    if all(map(_PLAIN.fullmatch, column.cells[:_FIRST_CELLS].tolist())):
        return True
    present = [cell for cell in _sample(column.cells) if not is_missing(cell)]
    # Labels such as 1u and 3C look like numbers with a unit, but a column of values keeps to one unit.
    suffixes = {split[1] for cell in present if not is_number(cell) and (split := _split_unit(cell))}
    return len(suffixes) < 2 and 2 * sum(map(is_value, present)) >= len(present)


def to_numbers(file: DataFile, table: Table, column: Column, *, angle: bool = False) -> Numbers:
    """The numbers of a column. With `angle`, 12:30:00 is sexagesimal degrees and not a time of day."""
    if column.lineage is not None and not column.is_text:
        return Numbers(column.cells, written=column.written)
    numbers = _Reader(file, table, column, angle).read() if column.is_text else Numbers(column.cells)
    values = np.array(numbers.values, dtype=float)
    if rows := list(column.odd):
        rest = Column(column.title, np.array(list(column.odd.values()), TEXT))
        reader = _Reader(file, replace(table, lines=table.lines[rows]), rest, angle)
        mark = file.options.decimal or table.decimal
        values[rows] = [reader.number(clean(cell), mark, row) for row, cell in enumerate(column.odd.values())]
    values[~np.isfinite(values)] = np.nan
    for code in file.options.missing:
        if not isinstance(code, str):
            values[np.abs(values - code) <= _CODE_TOLERANCE * abs(code)] = np.nan
    return Numbers(values, numbers.unit, numbers.is_date, _written(column, numbers.unit, values))


def _written(column: Column, unit: Unit | None, values: Array) -> NDArray[Any] | None:
    if unit is not None:
        return column.cells
    if values.ndim > 1 or column.cells.dtype.kind == "f" or not np.any(np.abs(values) >= _EXACT_WHOLE):
        return None
    cells = column.cells.astype(TEXT)
    return cells if np.strings.isdigit(cells[np.isfinite(values)]).all() else None


def plain_floats(cells: list[str], decimal: str | None) -> Array:
    """(cells,): each as a float, or NaN if it needs the closer look that `to_numbers` gives it."""
    joined, foreign = "\n".join(cells), "." if decimal == "," else "_"
    if foreign in joined:
        cells = ["" if foreign in cell else cell for cell in cells]
    if decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError):
                values[row] = float(cell)
        return values


def _sample(cells: NDArray[Any]) -> list[str]:
    return [clean(cell) for cell in cells[:: max(1, len(cells) // _SAMPLE_CELLS)].tolist()]


def _split_unit(cell: str) -> tuple[str, Unit] | None:
    match = _WITH_UNIT.fullmatch(cell)
    if match is None or not is_number(match[1]) or is_number(cell):
        return None
    unit = units.find_unit(match[2])
    # A lone letter stuck to a number is more often a label or a slip than a unit.
    if unit is None or (len(match[2]) == 1 and " " not in cell and match[2] not in "K%°º"):
        return None
    return match[1], unit


class _Reader:
    """Reads one column of text as numbers or dates."""

    def __init__(self, file: DataFile, table: Table, column: Column, angle: bool) -> None:
        self.file, self.table, self.column, self.angle = file, table, column, angle
        self.codes = {code.lower() for code in file.options.missing if isinstance(code, str)}
        self.unit: Unit | None = None

    @cached_property
    def sample(self) -> list[str]:
        return [cell for cell in _sample(self.column.cells) if not self.absent(cell)]

    @cached_property
    def own_mark(self) -> str | None:
        """The decimal mark that this column shows by itself. It outranks the table's."""
        has_commas = self.table.decimal == "," or any("," in cell for cell in self.sample)
        return decimal_mark(self.sample) if has_commas else None

    def absent(self, cell: str) -> bool:
        return is_missing(cell) or cell.lower() in self.codes

    def read(self) -> Numbers:
        cells = self.column.cells.tolist()
        if (
            "," not in (self.file.options.decimal, self.table.decimal)
            and not self.codes
            and all(map(_PLAIN.fullmatch, cells))
        ):
            return Numbers(np.array(list(map(float, cells))))
        heading = f"{self.column.title} {self.column.stated_unit or ''}"
        if dates.says_minutes(heading) and not self.angle and all(c.count(":") == 1 for c in self.sample):
            return self.read_minutes()
        if 2 * sum(map(dates.looks_like_date, self.sample)) > len(self.sample) and not self.angle:
            return self.read_dates()
        mark = self.file.options.decimal or self.own_mark or self.table.decimal
        values = [self.number(clean(cell), mark, row) for row, cell in enumerate(cells)]
        return Numbers(np.array(values, float), self.unit)

    def number(self, cell: str, mark: str | None, row: int) -> float:
        """One cleaned cell, given the decimal `mark` if that is known. A unit in it becomes the column's."""
        if self.absent(cell):
            return np.nan
        if mark != "," and _PLAIN.fullmatch(cell):
            return float(cell)
        if self.angle and (parts := _SEXAGESIMAL.fullmatch(cell)):
            self.unit = units.DEGREE
            size = int(parts[2]) + int(parts[3]) / 60 + float(parts[4] or 0) / 3600
            return -size if parts[1] == "-" else size
        if split := _split_unit(cell):
            if self.unit not in (None, split[1]):
                raise self.bad(row, "is not in the unit of the rows above", "Use one unit for the column.")
            cell, self.unit = split
        point, comma = _POINT.fullmatch(cell), _COMMA.fullmatch(cell)
        if not (point or comma):
            mend = (
                f"Correct it or, if it marks a missing value, add missing: [{quoted(cell, 20)}] under data."
            )
            raise self.bad(row, "is not a number", mend)
        if point and comma and mark is None and "," in cell:
            mend = 'Add decimal: "," under data if the comma is the decimal mark, or decimal: "." if not.'
            raise self.bad(row, "could have a decimal comma or a thousands comma", mend)
        if (
            point
            and comma
            and mark == ","
            and "." in cell
            and not (self.file.options.decimal or self.own_mark)
        ):
            mend = 'Add decimal: "," under data if the point separates thousands, or decimal: "." if not.'
            raise self.bad(row, "has a point, but other columns have decimal commas", mend)
        if comma and (mark == "," or not point):
            cell = cell.replace(".", "").replace(",", ".")
        return float(re.sub("[,' ’]", "", cell).lower().replace("d", "e"))

    def read_dates(self) -> Numbers:
        """Dates as MJD, or times of day as seconds from the midnight before the first."""
        if (iso := _iso_dates(self.column.cells)) is not None:
            return Numbers(iso, units.DAY, is_date=True)
        if (stamps := _stamps(self.column.cells)) is not None:
            return Numbers(stamps, units.DAY, is_date=True)
        cells = [clean(cell) for cell in self.column.cells.tolist()]
        clock = all(dates.time_of_day(cell) is not None for cell in self.sample[:_CLOCK_CELLS])
        day_first = None if clock else self.day_first(cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if not self.absent(cell):
                value = dates.time_of_day(cell) if clock else dates.parse_date(cell, day_first=day_first)
                if value is None:
                    raise self.bad(row, "is not a date or time", "Write it as 2024-03-01 12:30:00, in UTC.")
                values[row] = value
        if not clock:
            return Numbers(values, units.DAY, is_date=True)
        known = np.isfinite(values)
        values[known] += np.cumsum(np.diff(values[known], prepend=values[known][:1]) < -_MIDNIGHT_STEP)
        return Numbers(values * 86400, units.parse_unit("s"))

    def read_minutes(self) -> Numbers:
        """Minutes and seconds as seconds. If they are those of a clock, they run on past the hour."""
        values = np.full(len(self.column.cells), np.nan)
        for row, cell in enumerate(map(clean, self.column.cells.tolist())):
            if not self.absent(cell):
                if (seconds := dates.minutes_and_seconds(cell)) is None:
                    raise self.bad(row, "is not minutes and seconds", "Write it as 09:40 or 09:40.5.")
                values[row] = seconds
        known = values[np.isfinite(values)]
        if np.all(known < _HOUR):
            # Only a fall from the hour's last minutes to its first passes it; a stopwatch may be reset anywhere.
            passed = np.diff(known, prepend=known[:1]) < -_HOUR * (1 - _HOUR_EDGE)
            values[np.isfinite(values)] += _HOUR * np.cumsum(passed)
        return Numbers(values, units.parse_unit("s"))

    def day_first(self, cells: list[str]) -> bool | None:
        if self.file.options.dates:
            return self.file.options.dates == "day-first"
        shown = next((order for order in map(dates.day_comes_first, cells) if order is not None), None)
        if shown is None:
            for row, cell in enumerate(cells):
                if dates.needs_order(cell):
                    mend = "Add dates: day-first or dates: month-first under data."
                    raise self.bad(row, "could have the day or the month first", mend)
        return shown

    def bad(self, row: int, what: str, mend: str) -> FitcalError:
        cell, name = quoted(self.column.cells[row].strip()), quoted(self.column.name)
        line = int(self.table.lines[row])
        if self.table.is_transposed:
            return error(f"{cell}, field {line} of {name}, {what}", mend, file=self.file.label)
        return self.file.error_at(line, f"{cell} in column {name} {what}", mend)


def _stamps(cells: NDArray[Any]) -> Array | None:
    """As `_iso_dates`, for the Field System's 2016.032.17:00:01.00."""
    if not all(map(re.compile(r"\d{4}\.\d{3}\.\d\d:\d\d:\d\d\.\d\d", re.ASCII).fullmatch, cells.tolist())):
        return None
    digits = cells.astype("S20").view(np.uint8).reshape(-1, 20) - np.uint8(ord("0"))
    year, day, hour, minute, second, hundredths = (
        digits[:, start:end] @ 10 ** np.arange(end - start)[::-1]
        for start, end in ((0, 4), (5, 8), (9, 11), (12, 14), (15, 17), (18, 20))
    )
    days, which = np.unique(year * 1000 + day, return_inverse=True)
    starts = np.array([dates.year_day(*divmod(each, 1000)) for each in days.tolist()], float)
    clock = (hour + minute / 60 + (second + hundredths / 100) / 3600) / 24
    return None if np.isnan(starts).any() else np.asarray(starts[which] + clock)


def _iso_dates(cells: NDArray[Any]) -> Array | None:
    """The MJDs of `cells`, both (rows,), at numpy's speed; None unless all are plain ISO 8601."""
    text = [cell.strip().removesuffix("Z") for cell in cells.tolist()]
    plain = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
    if not all(map(plain.fullmatch, text)):
        return None
    try:
        return (np.array(text, "datetime64[us]") - np.datetime64(dates.MJD_ZERO)) / np.timedelta64(1, "D")
    except ValueError:
        return None
