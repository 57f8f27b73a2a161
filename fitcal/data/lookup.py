"""Finding the column that a config asks for, and reading it in a definite unit."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import dates, units
from fitcal.arrays import Array
from fitcal.data import cells
from fitcal.data.headings import split_suffix, unit_in_name
from fitcal.data.table import Column, DataFile, Headings, Lineage, Origin, Table, match_key
from fitcal.errors import FitcalError, did_you_mean, error, listing, quoted
from fitcal.units import Unit, describe

YEAR_DAY = "year.day"
# The share of a band that may be given up to blank channels. Our choice: the mean's noise then grows by 15 %.
_MOST_BLANK = 0.25
# The start of a unit such as "dB rel. peak". A DBBC is none.
_SOME_DECIBEL = re.compile(r"dB|(?i:db\b|db[^b]|decibel)")


@dataclass(frozen=True)
class Request:
    """A column as a config describes it, with the keys of `ColumnSpec`. Positions count from 1, or back from -1.

    `name` is what formulas call it. The file is searched for `source` or, without one, for `name` and then for the
    model's `aliases`. With `whole`, a vector column keeps its channels.
    """

    name: str
    source: str | int | None = None
    table: str | int | None = None
    unit: str | None = None
    override_unit: bool = False
    element: int | None = None
    channels: tuple[int, int] | None = None
    aliases: tuple[str, ...] = ()
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """A column ready for formulas: `values`, (rows,), as numbers or as labels.

    `unit` is a working unit, or None where nobody has stated one. `title` is its name in the file.
    It is `by_name` if that name ends in the unit, as `el_deg` does.
    """

    title: str
    values: NDArray[Any]
    unit: Unit | None
    table: Table
    unknown_unit: str | None = None  # what the file has where a unit should be
    offset: float = 0.0  # added to make kelvins
    written: NDArray[Any] | None = None  # the cells, if they are dates or spell their unit
    by_name: bool = False
    raw: Array | None = None  # the numbers before any conversion, unless they are dates
    raw_unit: Unit | None = None
    lineage: Lineage = field(default_factory=Lineage)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "T"

    @property
    def keys(self) -> NDArray[Any]:
        """The values as keys of items. A name that ends in its unit goes with the numbers that the file has."""
        return self.raw if self.by_name and self.raw is not None else self.values


def tables_of(file: DataFile, wanted: str | int | None) -> list[Table]:
    """The table that `wanted` names or numbers, or all of them."""
    if wanted is None:
        return [table for table in file.tables if not table.on_request] or file.tables
    found = [table for table in file.tables if match_key(table.name) == match_key(str(wanted))]
    if not found and isinstance(wanted, int) and 1 <= wanted <= len(file.tables):
        found = [file.tables[wanted - 1]]
    if not found:
        names = [table.name for table in file.tables if table.name]
        mend = did_you_mean(str(wanted), names, "tables") or "It has a single table: remove table:."
        raise error(f"{file.label} has no table {quoted(wanted)}", mend)
    return found


def column_names(file: DataFile, table: str | int | None) -> list[str]:
    return list(dict.fromkeys(c.name for t in tables_of(file, table) for c in t.columns if c.name))


def find(file: DataFile, request: Request, *, exact: bool = False) -> list[tuple[Table, Column]]:
    """The columns that answer to a request best: by exact name, by loose name, or by an alias."""
    tables = tables_of(file, request.table)
    if isinstance(request.source, int):
        place = request.source - (request.source > 0)
        return [(t, t.columns[place]) for t in tables if 1 <= abs(request.source) <= len(t.columns)]
    wanted, headings = request.source or request.name, tuple(table.headings for table in tables)
    places = _places(headings, wanted, request.aliases, by_alias=request.source is None, exact=exact)
    return [(tables[table], tables[table].columns[place]) for table, place in places]


@lru_cache(maxsize=4096)
def _places(
    tables: tuple[Headings, ...], wanted: str, aliases: tuple[str, ...], *, by_alias: bool, exact: bool
) -> list[tuple[int, int]]:
    """`find`, as the number of each table and the place of the column in it."""
    places = [(n, place) for n, table in enumerate(tables) for place in table.candidates([wanted, *aliases])]
    titles = {(n, place): tables[n].titles[place] for n, place in places}
    names = {(n, place): tables[n].names[place] for n, place in places}
    found = [p for p in places if titles[p] == wanted] or [p for p in places if names[p] == wanted]
    if found or exact:
        return found
    for name in (wanted, *(aliases if by_alias else ())):
        key = match_key(name)
        found = [p for p in places if key and key in (match_key(titles[p]), match_key(names[p]))]
        if not found and aliases:
            found = [p for p in places if (split := split_suffix(names[p])) and match_key(split[0]) == key]
        if found:
            # Tsys* is another quantity than Tsys, so it answers only if nothing else does.
            return [p for p in found if ("*" in names[p]) == ("*" in name)] or found
    return []


def own_unit(table: Table, column: Column, expected: Unit | None = None) -> tuple[Unit | None, bool]:
    """The unit that a column's heading gives, and whether its name ends in it. Every reader of a column asks here.

    A unit that is stated outranks the end of the name. `expected` is the unit that a model wants, if any.
    """
    if column.lineage is not None and column.unit is not None:
        return column.unit, column.lineage.by_name
    if column.unit_text is None:
        unit = unit_in_name(column.name, table.names, expected)
        return unit, unit is not None
    if column.unit is None:
        return units.DECIBEL if _SOME_DECIBEL.match(column.unit_text) else None, False
    split = split_suffix(column.name)
    if split and units.is_decibel(split[2]) and column.title == f"{column.name}/{column.unit_text}":
        return units.find_unit(f"{split[1]}/{column.unit_text}") or units.DECIBEL, True  # as in psd_dBm/Hz
    return column.unit, split is not None and units.same(split[2], column.unit)


def read(file: DataFile, request: Request, *, angle: bool = False, expected: Unit | None = None) -> Series:
    """The one column that answers to a request. With `angle`, 12:30:00 is in degrees and not a time of day.

    Its unit is the config's, or else that of its cells, or else `own_unit`.
    """
    table, column = only(file, request)
    return read_column(file, table, column, request, angle=angle, expected=expected)


def read_column(
    file: DataFile,
    table: Table,
    column: Column,
    request: Request,
    *,
    angle: bool = False,
    expected: Unit | None = None,
) -> Series:
    """As `read`, for a column that has been found or made."""
    if column.problem is not None:
        raise column.problem
    title = column.name or f"column {table.columns.index(column) + 1}"
    if not cells.holds_values(column) and request.unit is None and not angle:
        labels = column.cells if column.lineage else cells.cleaned(column.cells)
        return Series(title, labels, None, table, lineage=column.lineage or Lineage())
    if request.unit == YEAR_DAY:
        return Series(title, _year_days(file, table, column), units.DAY, table)
    declared = None if request.unit is None else units.parse_unit(request.unit)
    own, by_name = own_unit(table, column, expected)
    angle = angle or any(unit is not None and units.is_angle(unit) for unit in (declared, own))
    numbers = cells.to_numbers(file, table, column, angle=angle)
    stated = column.unit if numbers.unit is None else numbers.unit
    if stated is not None and not (declared is None or request.override_unit or _agrees(declared, stated)):
        raise error(
            f"column {quoted(title)} is in {describe(stated)} in {file.label}, but the config says {request.unit}",
            "Remove unit: (fitcal converts by itself), or add override_unit: true if the file is wrong.",
        )
    values = _reduce(numbers.values, request, title)
    series = Series(
        title,
        values,
        None,
        table,
        written=numbers.written,
        by_name=by_name and declared is None and numbers.unit is None,
        raw=None if numbers.is_date else values,
        lineage=column.lineage or Lineage(),
    )
    unit = next((unit for unit in (declared, numbers.unit, own) if unit is not None), None)
    return replace(series, unknown_unit=column.unit_text) if unit is None else with_unit(series, unit)


def _agrees(declared: Unit, stated: Unit) -> bool:
    """A config may call any kind of decibel dB or dBm, since a ratio does not depend on the reference."""
    return declared == stated or (declared in (units.DECIBEL, units.DBM) and units.is_decibel(stated))


def with_unit(series: Series, unit: Unit) -> Series:
    """A series of bare numbers, taken to be in `unit`."""
    working, scale, offset = units.to_working(unit)
    return replace(
        series,
        values=series.values * scale + offset,
        unit=working,
        unknown_unit=None,
        offset=offset,
        raw_unit=unit,
    )


def not_found(file: DataFile, request: Request) -> FitcalError:
    tables = tables_of(file, request.table)
    wanted = request.source or request.name
    if isinstance(wanted, int):
        count = max(len(table.columns) for table in tables)
        return error(f"{file.label} has no column {wanted}", f"It has {count}, counted from 1.")
    if others := [t.name for t in file.tables if t.on_request and t not in tables and wanted in t.names]:
        return error(
            f"column {quoted(wanted)} of {file.label} is in the table {others[0]}",
            f"Add table: {others[0]} under data.",
        )
    names = column_names(file, request.table)
    if problems := [table.header_problem for table in tables if table.header_problem and not names]:
        return FitcalError(problems)
    if not names:
        mend = f"Pick the column by its position: columns: {{{request.name}: {{from: 1}}}}."
        return error(f"{file.label} has no line of names, so column {quoted(wanted)} is not found", mend)
    hint = did_you_mean(wanted, names, "columns")
    how = "" if request.source else f" Name it under data with columns: {{{request.name}: NAME}}."
    return error(f"{file.label} has no column {quoted(wanted)}", hint + how)


def origins(table: Table, column: Column, request: Request) -> tuple[Origin, ...]:
    """The columns of the file whose readings a request takes."""
    if column.lineage is not None and column.cells.ndim == 1:
        return column.lineage.origins
    span = _span(request, 1 if column.cells.ndim == 1 else column.cells.shape[1])
    own = column.lineage.origins if column.lineage else [Origin(table.name, table.columns.index(column))]
    return tuple(origin._replace(elements=span or origin.elements) for origin in own)


def only(file: DataFile, request: Request) -> tuple[Table, Column]:
    """The one column that answers to a request, or an error."""
    if not (found := find(file, request)):
        raise not_found(file, request)
    if len(found) == 1:
        return found[0]
    wanted = request.source or request.name
    if len({table for table, _ in found}) > 1:
        places = listing([quoted(t.name) + (f" in {c.unit_text}" if c.unit_text else "") for t, c in found])
        mend = f"Add table: NAME under data or, for one column, columns: {{{request.name}: {{from: {wanted}, table: NAME}}}}."
        raise error(f"column {quoted(wanted)} is in several tables of {file.label}: {places}", mend)
    table = found[0][0]
    places = listing([f"{quoted(c.title)} at {table.columns.index(c) + 1}" for _, c in found])
    mend = f"Choose one by its position: columns: {{{request.name}: {{from: N}}}}."
    raise error(f"several columns of {file.label} answer to {quoted(wanted)}: {places}", mend)


def _span(request: Request, size: int) -> tuple[int, int] | None:
    """The first and last element that a request names, from 1, in a vector of this `size`."""
    span = request.channels or (None if request.element is None else (request.element, request.element))
    if span is None:
        return (1, size) if request.whole else None
    first, last = (end + (size + 1) * (end < 0) for end in span)
    return first, last


def _reduce(values: Array, request: Request, title: str) -> Array:
    """(rows,) from (rows,) or (rows, elements): the element that the request names, or the mean of its channels."""
    size = 1 if values.ndim == 1 else values.shape[1]
    span = _span(request, size)
    if values.ndim == 1 and span in (None, (1, 1)):
        return values
    if span is None or not 1 <= span[0] <= span[1] <= size:
        raise error(
            f"column {quoted(title)} has {size} value{'s' * (size != 1)} in each row",
            f"Pick one with element: N, or average some with channels: [FIRST, LAST], from 1 to {size}. "
            "per_channel: true gives each a row.",
        )
    chosen = values[:, span[0] - 1 : span[1]]
    return chosen if request.whole else _mean_of_channels(chosen)


def _mean_of_channels(spectra: Array) -> Array:
    """(rows,) from (rows, channels), over the same channels in every row: a changing set would jump with the bandpass.

    A channel that is blank anywhere is left out everywhere. If that would cost too many, only those that are blank
    throughout are left out, and a row with any other blank gets no value.
    """
    finite = np.isfinite(spectra)
    alive, common = finite.any(axis=0), finite[finite.any(axis=1)].all(axis=0)
    kept = common if common.sum() >= (1 - _MOST_BLANK) * alive.sum() else alive
    return (spectra if kept.all() or not kept.any() else spectra[:, kept]).mean(axis=1)


def _year_days(file: DataFile, table: Table, column: Column) -> Array:
    """(rows,): the MJDs of a column written as year and day of year, such as 2016.060."""
    numbers = cells.to_numbers(file, table, column)
    if numbers.is_date:
        return numbers.values
    days = np.full(len(numbers.values), np.nan)
    for row in np.flatnonzero(np.isfinite(numbers.values)):
        year, day = divmod(round(numbers.values[row] * 1000), 1000)
        start = dates.year_day(year, day)
        if start is None:
            message = f"{numbers.values[row]} is not a year and a day of the year"
            raise file.error_at(table.lines[row], message, "Write it as 2016.060.")
        days[row] = start
    return days
