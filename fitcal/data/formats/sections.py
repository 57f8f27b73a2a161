"""Several tables in one text file or sheet: where each starts, and which are only settings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

from fitcal.data.cells import holds_values
from fitcal.data.formats.gaps import AnotherTable
from fitcal.data.formats.layout import ABOVE, FEWEST_ROWS
from fitcal.data.formats.wording import PLAINLY_NAMES, is_summary, likeness_to_names
from fitcal.data.table import Doubt, Table, match_key
from fitcal.errors import FitcalError, error

_MOST_TABLES = 200  # each costs a search for its layout; our choice, which keeps that to seconds
_MINOR = "settings or a small table, which header: can choose"


class Page(Protocol):
    """A text file or a sheet. A stretch of it runs from line `first` to just above line `end`, or to its end."""

    def table(self, first: int, end: int | None, header: int | bool | None) -> Table:
        """The table in a stretch. Raises `AnotherTable` if a second one follows it."""

    def filled(self, first: int, end: int | None) -> Iterable[int]:
        """The lines of a stretch that are not blank."""


@dataclass(frozen=True)
class _Section:
    first: int
    end: int | None
    table: Table | None  # None if it has no rows of numbers


def find_tables(page: Page, header: int | bool | None, file: str) -> list[Table]:
    """The tables of a page, in order. Every line that is not blank is used, dropped or left out by one of them."""
    if header is not None and not isinstance(header, bool):
        table, end = _first_table(page, header, None, header)
        others = [(line, ABOVE) for line in page.filled(1, header)]
        others += [(line, "another table") for line in (page.filled(end, None) if end else ())]
        return [replace(table, unused=sorted([*table.unused, *others]))]
    sections = _sections(page, 1, None, header, file)
    tables = [section.table for section in sections if section.table is not None]
    if len(sections) == 1:
        return tables
    major = [table for table in tables if _is_major(table)]
    names = [_names(table) for table in major]
    kept = [table for table in tables if table in major or _names(table) in names] if major else tables
    minor = [section for section in sections if section.table not in kept]
    unused = [(line, _MINOR) for section in minor for line in page.filled(section.first, section.end)]
    kept = [replace(table, doubts=[*table.doubts, *_doubts(table, tables)]) for table in kept]
    return [replace(kept[0], unused=sorted([*kept[0].unused, *unused])), *kept[1:]]


def _first_table(
    page: Page, first: int, end: int | None, header: int | bool | None
) -> tuple[Table, int | None]:
    """The first table that a stretch is found to have, and the line above which it ends."""
    while True:
        try:
            return page.table(first, end, header), end
        except AnotherTable as another:  # the layout is judged afresh, without that table's rows
            end = another.line


def _sections(page: Page, first: int, end: int | None, header: bool | None, file: str) -> list[_Section]:
    sections: list[_Section] = []
    while len(sections) < _MOST_TABLES:
        try:
            table, stop = _first_table(page, first, end, header)
        except FitcalError:
            if not sections:
                raise
            return [*sections, _Section(first, end, None)]
        # The layout follows the later rows, so a table of another shape may stand above it.
        above = [line for line, reason in table.unused if reason == ABOVE]
        if len(above) >= FEWEST_ROWS and (earlier := _earlier(page, first, above[-1] + 1, file)):
            sections, first = sections + earlier, above[-1] + 1
            table = replace(table, unused=[entry for entry in table.unused if entry[0] >= first])
        sections.append(_Section(first, stop, table))
        if stop is None or stop == end:
            return sections
        first = stop
    raise error(f"there are more than {_MOST_TABLES} tables", "Split the file.", file=file, line=first)


def _earlier(page: Page, first: int, end: int, file: str) -> list[_Section]:
    """The sections of a preamble, if it holds a table."""
    try:
        sections = _sections(page, first, end, None, file)
    except FitcalError:
        return []
    return sections if any(s.table is not None and _is_major(s.table) for s in sections) else []


def _names(table: Table) -> set[str]:
    return {match_key(column.name) for column in table.columns}


def _is_major(table: Table) -> bool:
    """Whether a table holds readings, and not settings or statistics."""
    if len(table.lines) < max(FEWEST_ROWS, len(table.skipped)):
        return False
    first, numeric = table.columns[0], sum(map(holds_values, table.columns))
    named = any(column.title for column in table.columns)
    if holds_values(first):
        return named or numeric > 1
    labels = set(first.cells.tolist())
    return len(labels) < len(table.lines) or (named and numeric > 1 and not all(map(is_summary, labels)))


def _doubts(table: Table, tables: list[Table]) -> list[Doubt]:
    """A table of as many columns, which are not plainly named, may be more of the same rows."""
    alike = [
        other
        for other in tables
        if other is not table
        and len(other.lines) > 1
        and (holds_values(other.columns[0]) or _is_major(other))
        and list(map(holds_values, other.columns)) == list(map(holds_values, table.columns))
        and likeness_to_names([column.title for column in other.columns]) <= PLAINLY_NAMES
    ]
    return [
        Doubt(
            f"lines {other.lines[0]} to {other.lines[-1]} are taken as another table, though they have as many columns. "
            "If they belong to this one, put them under its names; if not, add header: with the line of its names"
        )
        for other in alike[:1]
    ]
