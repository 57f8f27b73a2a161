"""What every reader returns: tables of named columns, with the line that each row came from."""

import hashlib
import re
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitcal.arrays import Array, Indices, Mask
from fitcal.errors import FitcalError, Problem, error, listing
from fitcal.units import Unit, find_unit

TEXT = np.dtypes.StringDType()

_BRACKETED = re.compile(r"(.*?\S)[\s,_]*(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them
_SEPARATED = re.compile(r"(.+?)(?: */ *|, +| in | +(?=[°%]))(.+)", re.DOTALL)
# In a column's name these are polarisations, not rayleighs and litres.
_NOT_UNITS = frozenset({"R", "L", "r", "l", "H", "1"})
_MOST_REASONS = 6  # for dropped rows in one message, to keep it short


@dataclass(frozen=True)
class ReadOptions:
    """What a user may have to say about a file that does not settle it by itself."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | bool | None = None
    encoding: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    missing: tuple[float | str, ...] = ()
    year: int | None = None
    format: str | None = None  # the name of a registered reader
    first: int | None = None  # these three choose the lines of a text file
    last: int | None = None
    like: str | None = None


@lru_cache(maxsize=4096)
def split_title(title: str) -> tuple[str, str | None]:
    """The name in a column's heading, and what stands there as its unit."""
    if match := _BRACKETED.fullmatch(title.translate(_WIDE_BRACKETS)):
        inside = match[2] if match[2] is not None else match[3]
        if inside not in _NOT_UNITS:
            return match[1], inside
    match = _SEPARATED.fullmatch(title)
    if match and match[2] not in _NOT_UNITS and find_unit(match[2]) is not None:
        return match[1], match[2]
    return title, None


class Origin(NamedTuple):
    """A column of a file: its `table`, its `place` there from 0, and the first and last of the `elements` used.

    A step that mixes columns or rows stands as an origin too, with its own description in place of the table.
    """

    table: str
    place: int = -1
    elements: tuple[int, int] = (1, 1)


@dataclass(frozen=True)
class Lineage:
    """How shaping came by a column, whose cells are then numbers or clean labels."""

    origins: tuple[Origin, ...] = ()
    by_name: bool = False  # whether its unit was read from the end of a name
    is_screened: bool = False  # whether no number in it can be a code for a missing value
    is_shared: bool = False  # whether a join gave one reading to several rows


@dataclass(frozen=True, eq=False)
class Move:
    """How a column of results moves with a quantity that its rows share: by `slope`, (rows,), for each unit of it.

    If the rows have different ones, such as the items of a repeated fit, `index`, (rows,), says which of the `names`.
    `values` are their estimates.
    """

    names: tuple[str, ...]
    values: tuple[float, ...]
    index: Indices | None
    slope: Array

    def take(self, rows: Indices) -> "Move":
        return replace(self, index=None if self.index is None else self.index[rows], slope=self.slope[rows])

    def each(self) -> Iterator[tuple[str, float, Array]]:
        """The name and the estimate of each quantity that some row has, with the slope, (rows,), by it."""
        for place in [0] if self.index is None else np.unique(self.index[self.index >= 0]).tolist():
            slope = self.slope if self.index is None else np.where(self.index == place, self.slope, 0.0)
            yield self.names[place], self.values[place], slope


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` holds numbers, (rows,) or (rows, elements), or text, (rows,), that `cells.py` has yet to interpret.

    `title` is its heading as the file has it, which may include a unit, as in `Tsys [K]`. `stated_unit` is one that
    the file gives elsewhere, such as in a row of units.
    """

    title: str
    cells: NDArray[Any]
    stated_unit: str | None = None
    is_label: bool = False  # known to hold names, however much they look like numbers
    odd: Mapping[int, str] = field(default_factory=dict)  # among numbers, the cells still in text, by row
    caveats: Mapping[int, str] = field(default_factory=dict)  # why a value is missing or in doubt, by row
    is_identity: bool = False  # whether rows with the same number here are copies of one reading
    lineage: Lineage | None = None  # None for a column as a reader gave it
    written: NDArray[Any] | None = None  # with a lineage, the text of cells that say more than their numbers
    problem: FitcalError | None = None  # why shaping could not keep it, for whoever asks for it
    moves: tuple[Move, ...] | None = None  # None unless it is a result, and so uncertain

    @property
    def name(self) -> str:
        """The title without its unit."""
        return split_title(self.title)[0]

    @property
    def unit_text(self) -> str | None:
        """The unit as the file spells it. It may be no unit that fitcal knows."""
        return self.stated_unit or split_title(self.title)[1] or None

    @property
    def unit(self) -> Unit | None:
        return None if self.unit_text is None else find_unit(self.unit_text)

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    def spoiled(self, problem: FitcalError, rows: int) -> "Column":
        """A stand-in of this name that takes no memory. A column that nothing uses must not cause an error."""
        return Column(self.title, np.broadcast_to(np.nan, rows), self.stated_unit, problem=problem)

    def take(self, rows: Indices) -> "Column":
        if self.problem is not None:
            return self.spoiled(self.problem, len(rows))
        odd, caveats = (
            {new: by_row[old] for new, old in enumerate(rows.tolist()) if old in by_row} if by_row else {}
            for by_row in (self.odd, self.caveats)
        )
        written = None if self.written is None else self.written[rows]
        moves = self.moves and tuple(move.take(rows) for move in self.moves)
        return replace(self, cells=self.cells[rows], odd=odd, caveats=caveats, written=written, moves=moves)


@dataclass(frozen=True, eq=False)
class Doubt:
    """A guess between readings of a file that give different numbers. `message` says how to settle it.

    It may concern only the `column` of that name, or only fits that mix rows of different `groups`, (rows,).
    """

    message: str
    column: str | None = None
    groups: Indices | None = None

    def concerns(self, columns: Collection[str], rows: Indices) -> bool:
        """Whether it matters to a fit of these columns, and of the rows with these indices."""
        if self.groups is not None:
            return len(np.unique(self.groups[rows])) > 1
        return self.column is None or self.column in columns


@dataclass(frozen=True)
class Card:
    """One entry of a header. `value` is text, as a cell would be, and `line` is 0 in a file that has no lines."""

    key: str
    value: str
    unit: str | None = None
    line: int = 0


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. `lines`, (rows,), numbers the rows as the user's editor does.

    `skipped` has the line and the reason for each row that could not be split into these columns. `unused` has
    them for the lines that were never meant as rows, such as titles and summaries.
    """

    name: str
    columns: list[Column]
    lines: Indices
    skipped: list[tuple[int, str]] = field(default_factory=list)
    decimal: str | None = None  # the decimal mark that the table as a whole shows
    header_problem: Problem | None = None  # why the columns have no names, if they seem meant to
    unused: list[tuple[int, str]] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    is_transposed: bool = False  # if so, `lines` has each row's place along the lines of the file
    cards: Sequence[Card] = ()  # what the file's header says of it, the nearest first
    on_request: bool = False  # searched only if `table` names it, since others have its columns' names
    faults: Mapping[str, Mask] = field(default_factory=dict)  # by reason, the rows that are not to be used
    channels: Indices | None = None  # each row's channel, if the lines of the file were spectra

    def take(self, rows: Indices) -> "Table":
        """The same table with only these `rows`, (kept,)."""
        doubts = [d if d.groups is None else replace(d, groups=d.groups[rows]) for d in self.doubts]
        columns = [column.take(rows) for column in self.columns]
        faults = {reason: found[rows] for reason, found in self.faults.items()}
        channels = None if self.channels is None else self.channels[rows]
        return replace(
            self, columns=columns, lines=self.lines[rows], doubts=doubts, faults=faults, channels=channels
        )

    @cached_property
    def sound(self) -> Mask:
        """(rows,): which have no fault."""
        return reduce(
            np.logical_and, map(np.logical_not, self.faults.values()), np.ones(len(self.lines), bool)
        )

    def with_fault(self, reason: str, rows: Mask) -> "Table":
        """The table with these `rows`, (rows,), marked as not to be used. A row keeps the first reason that it gets."""
        if not (rows := rows & self.sound).any():
            return self
        return replace(self, faults={**self.faults, reason: rows | self.faults.get(reason, False)})

    @cached_property
    def headings(self) -> "Headings":
        return _headings(tuple(column.title for column in self.columns))

    @property
    def names(self) -> dict[str, None]:
        """The names of the columns, in order and each once."""
        return self.headings.distinct

    @cached_property
    def caveats(self) -> dict[str, Mapping[int, str]]:
        """Those of the columns that have any, by name."""
        return {column.name: column.caveats for column in self.columns if column.caveats}

    @cached_property
    def identity(self) -> Column | None:
        return next((column for column in self.columns if column.is_identity), None)


class Headings:
    """The titles of a table's columns, and their names. Tables that have the same share one, so what is found in it can
    be remembered for all the items of a campaign."""

    def __init__(self, titles: tuple[str, ...]) -> None:
        self.titles, self.names = titles, [split_title(title)[0] for title in titles]
        self.distinct = dict.fromkeys(filter(None, self.names))
        spellings = (pair for texts in (titles, self.names) for pair in enumerate(texts))
        self._index = sorted({(match_key(text), place) for place, text in spellings if titles[place]})

    def candidates(self, names: Iterable[str]) -> list[int]:
        """The places of the columns that could answer to one of `names`, found without a look at every column.

        But for case and punctuation, their name or title is that name, perhaps with letters after it such as a unit.
        """
        found: set[int] = set()
        for key in map(match_key, names):
            for low, high in ((key, key + "0"), (key + "a", key + chr(sys.maxunicode))):
                span = slice(bisect_left(self._index, (low,)), bisect_left(self._index, (high,)))
                found.update(place for _, place in self._index[span])
        return sorted(found)


_headings = lru_cache(maxsize=64)(Headings)


@dataclass(frozen=True, eq=False)
class DataFile:
    """The tables of one file, with the `options` that it was read under.

    `label` is how messages name the file, and `row_word` what they call a row: "line" in text, and "row" otherwise.
    `format` describes it to the user. It is `simulated` if its first line says so.

    If several files were stacked, lines are counted on through them. `parts` has, for each, the number of the lines
    before it and its label.
    """

    label: str
    format: str
    tables: list[Table]
    sha256: str = ""
    row_word: str = "line"
    options: ReadOptions = field(default_factory=ReadOptions)
    simulated: bool = False
    parts: tuple[tuple[int, str], ...] = ()

    def place(self, line: int) -> tuple[str, int]:
        """The file that one of a table's `lines` is in, and its number there."""
        if not self.parts:
            return self.label, int(line)
        before, label = self.parts[max(bisect_right(self.parts, line - 1, key=lambda part: part[0]) - 1, 0)]
        return label, int(line) - before

    def error_at(self, line: int, message: str, mend: str) -> FitcalError:
        file, number = self.place(line)
        return error(message, mend, file=file, line=number)

    def name_lines(self, lines: Sequence[int], most: int = 8) -> str:
        """Some of a table's `lines` for a message: "lines 3, 8", or "lines 3 of a.csv, 8 of b.csv"."""
        lines = list(dict.fromkeys(lines))
        shown: list[object] = list(lines)
        if self.parts:
            shown[:most] = (
                f"{number} of {PurePath(file).name}" for file, number in map(self.place, lines[:most])
            )
        return f"{self.row_word}{'s' * (len(lines) > 1)} {listing(shown, most)}"


def digest_of(tables: Iterable[Table]) -> str:
    """A SHA-256 hash of all that a fit can see in some tables."""
    digest = hashlib.sha256()
    for table in tables:
        digest.update(repr((table.name, table.decimal, table.lines.tolist())).encode())
        digest.update("".join(doubt.message for doubt in table.doubts if doubt.groups is None).encode())
        for reason, rows in table.faults.items():
            digest.update(reason.encode() + rows.tobytes() if rows.any() else b"")
        for column in table.columns:
            cells = column.cells
            digest.update(
                repr((column.title, column.stated_unit, column.is_label, column.odd, cells.shape)).encode()
            )
            digest.update(repr(column.caveats or "").encode())
            for name, _, slope in (each for move in column.moves or () for each in move.each()):
                digest.update(name.encode() + slope.tobytes())
            digest.update(repr(cells.tolist()).encode() if column.is_text else cells.tobytes())
    return digest.hexdigest()


@lru_cache(maxsize=4096)
def match_key(name: str) -> str:
    """A name without case and punctuation, so that `T_sys`, `Tsys` and `t sys` are one."""
    return re.sub(r"[\W_]", "", name.casefold())


def describe_dropped(file: DataFile, dropped: list[tuple[int, str]]) -> str:
    """The (line, reason) of dropped rows as text, grouped by reason."""
    by_reason: dict[str, list[int]] = {}
    for line, reason in dropped:
        by_reason.setdefault(reason, []).append(line)
    shown = list(by_reason.items())[:_MOST_REASONS]
    return "; ".join(f"{file.name_lines(lines)} ({reason})" for reason, lines in shown)
