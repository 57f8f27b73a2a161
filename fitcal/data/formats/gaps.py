"""The lines among and below a table's rows that are not rows, and the reason for each.

A line that may have been meant as a row is dropped, which a fit warns of. Any other is only left out, which
`fitcal inspect` shows.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal.arrays import Indices
from fitcal.data.cells import is_missing, is_value
from fitcal.data.formats import wording
from fitcal.data.formats.layout import FEWEST_ROWS, Layout
from fitcal.data.formats.wording import PLAINLY_NAMES, Row, has_values, is_rule, squashed, trimmed
from fitcal.data.table import Column, Doubt, Table, match_key, split_title
from fitcal.errors import listing

BLOCK = "block"
SUMMARY, NOTE = "a summary", "a note below the table"
# Names stand no further than this above their rows: there may be a legend, units and a rule.
_HEADING_LINES = 4
_RECURRING = 3  # text that comes so often, but for its numbers, is a program's message and no damaged row
_HASHED = "taken as a comment: remove the # if it is data, or put a blank after it if not"


class AnotherTable(Exception):
    """The table ends above `line`, where one with other names starts."""

    def __init__(self, line: int) -> None:
        self.line = line


@dataclass
class _Gap:
    """The `rows` between two of the table's. `after` is the line of the one above, or 0 if there is none."""

    after: int
    rows: list[Row] = field(default_factory=list)

    def is_apart(self, count: int) -> bool:
        """Whether an empty or ruled line stands before the last of the first `count` rows."""
        rows = self.rows[max(count - _HEADING_LINES, 0) : count]
        return rows[-1].line - self.after > count or any(is_rule(row.cells) for row in rows)


class Gaps:
    """Collects what is not a row while a table is read, and then accounts for it."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.count = layout, 0
        self.closed: list[_Gap] = []
        self.open = _Gap(0)
        self._heading = {squashed(cells) for cells in layout.heading}
        self._above = {squashed(row.cells) for row in layout.above}
        self._forms_above = {_form(row.cells) for row in layout.above}
        self._keys = {row.cells[0] for row in layout.above if wording.is_word(row.cells[0])}
        self._names = {match_key(split_title(title)[0]) for title in layout.titles if title}

    def is_row(self, cells: list[str]) -> bool:
        """Whether trimmed cells, which are as many as a row's, are a row."""
        numeric = self.layout.numeric
        if is_rule(cells) or squashed(cells) in self._heading or len(cells) > len(self.layout.titles):
            return False
        first = next(index for index, cell in enumerate(cells) if cell)
        if first in numeric and (wording.is_summary(cells[first]) or cells[0] in self._keys):
            return False
        return cells[first] in self.layout.labels or not (
            any(wording.is_word(cells[i]) for i in numeric if i < len(cells)) and not has_values(cells)
        )

    def add(self, lines: Indices, others: list[Row]) -> None:
        """Take the next stretch of the file: the `lines`, (rows,), of its rows, and its `others` in order.

        Raises `AnotherTable` where one starts.
        """
        done = 0
        for place, row in zip(np.searchsorted(lines, [row.line for row in others]), others, strict=True):
            self._pass(lines[done:place])
            done = place
            row = row._replace(cells=trimmed(row.cells))
            if not row.is_comment and has_values(row.cells) and len(row.cells) != len(self.layout.titles):
                self._look_for_names(len(row.cells))
            self.open.rows.append(row)
        self._pass(lines[done:])

    def _pass(self, lines: Indices) -> None:
        if len(lines):
            if self.open.rows:
                self._look_for_names(len(self.layout.titles))
                self.closed.append(self.open)
            self.open, self.count = _Gap(int(lines[-1])), self.count + len(lines)

    def _look_for_names(self, width: int) -> None:
        """Raise `AnotherTable` if the open gap ends in new names for the `width` fields that come next."""
        gap, start = self.open, len(self.open.rows)
        while start and (gap.rows[start - 1].is_comment or not has_values(gap.rows[start - 1].cells)):
            start -= 1
        for index in range(max(start, len(gap.rows) - _HEADING_LINES), len(gap.rows)) if gap.after else ():
            row = gap.rows[index]
            if self._heads_statistics(row):
                raise AnotherTable(gap.rows[start].line)
            if not self._could_name(row, width):
                continue
            cells = _with_units(row.cells)
            names = {match_key(split_title(cell)[0]) for cell in cells}
            plain, apart = wording.likeness_to_names(cells) > PLAINLY_NAMES, gap.is_apart(index + 1)
            shared, reshaped = bool(names & self._names), width != len(self.layout.titles)
            if row.is_comment:
                found = names == self._names or (plain and (shared or apart or reshaped))
                found = found or (apart and reshaped)
            else:
                units = wording.is_units(cells, len(self.layout.numeric))
                found = plain or shared or apart or units or self.count < FEWEST_ROWS - 1
            if found:
                raise AnotherTable(gap.rows[start].line)

    def _heads_statistics(self, row: Row) -> bool:
        """Whether a line has only words such as Mean, whose figures are then on the next."""
        words = [cell for cell in row.cells if cell]
        only = bool(words) and all(wording.is_summary(word) and not re.search(r"\d", word) for word in words)
        return only and not row.is_comment and squashed(words) not in self._heading

    def _could_name(self, row: Row, width: int) -> bool:
        cells, text = _with_units(row.cells), squashed(row.cells)
        return (
            len(cells) == width
            and len(set(cells)) > 1
            and not (has_values(cells) or is_rule(cells) or wording.is_setting(cells))
            and text not in self._heading
            and text not in self._above
            and (row.is_comment or cells[0] not in self._keys or wording.likeness_to_names(cells) == 1)
        )

    def account(self, table: Table) -> Table:
        """The table with a reason for each line that is not a row, and with its blocks numbered if it has some."""
        gaps, skipped, unused, starts = [*self.closed, self.open], [], [], []
        forms = Counter(_form(row.cells) for gap in gaps for row in gap.rows if not row.is_comment)
        labels = set(table.columns[0].cells.tolist()) if self._has_tight(gaps) else set()
        for gap in gaps:
            inside = gap is not self.open and gap.after > 0
            if is_block := inside and self._starts_block(gap, table):
                starts.append(gap.rows[0].line)
            for count, row in enumerate(gap.rows, 1):
                reason = self._plain_reason(row)
                if row.is_comment and self._fits(row):
                    doubtful = row.is_tight and 0 not in self.layout.numeric and row.cells[0] not in labels
                    reason = None if doubtful else "commented out"
                elif reason is None and self._is_text(row):
                    if is_block:
                        reason = "the title of a block"
                    elif gap is self.open and self._is_note(row, gap.is_apart(count)):
                        reason = NOTE
                    elif not gap.after and not has_values(row.cells):
                        reason = "a legend"
                    elif forms[_form(row.cells)] >= _RECURRING and self._is_message(row):
                        reason = "a recurring message"
                if reason is None:
                    skipped.append((row.line, self._fault(row)))
                else:
                    unused.append((row.line, reason))
        table = replace(table, skipped=skipped, unused=[*table.unused, *unused])
        return _with_blocks(table, starts) if starts else table

    def _has_tight(self, gaps: list[_Gap]) -> bool:
        return 0 not in self.layout.numeric and any(row.is_tight for gap in gaps for row in gap.rows)

    def _plain_reason(self, row: Row) -> str | None:
        """Why a line is left out, if that does not depend on where it stands."""
        if is_rule(row.cells):
            return "empty or ruled"
        if squashed(row.cells) in self._heading:
            return "the heading again"
        if re.search(r"\bpage \d", " ".join(row.cells), re.IGNORECASE):
            return "a page's number"
        if row.is_comment:
            return "a comment"
        if squashed(row.cells) in self._above:
            return "the title again"
        first = next(filter(None, row.cells))
        return SUMMARY if wording.is_summary(first) and first not in self.layout.labels else None

    def _fits(self, row: Row) -> bool:
        """Whether a line has a row's fields, with values where a row has them."""
        numeric = [row.cells[i] for i in self.layout.numeric if i < len(row.cells)]
        return (
            len(row.cells) == len(self.layout.titles)
            and has_values(numeric)
            and all(is_value(cell) or is_missing(cell) for cell in numeric)
        )

    def _is_text(self, row: Row) -> bool:
        """Whether a line starts as no row does."""
        first = next(filter(None, row.cells), "")
        return not (re.match(r"[-+.]?\d", first) or is_missing(first) or first in self.layout.labels)

    def _is_note(self, row: Row, is_apart: bool) -> bool:
        """Where rows start with a label, a line right below them may be a damaged one with a new label."""
        damaged = self._values(row) or len(row.cells) == len(self.layout.titles)
        return is_apart or 0 in self.layout.numeric or wording.is_setting(row.cells) or not damaged

    def _is_message(self, row: Row) -> bool:
        return self._values(row) < len(self.layout.numeric) and len(row.cells) != len(self.layout.titles)

    @staticmethod
    def _values(row: Row) -> int:
        """How many values a line has, whatever separates them."""
        return sum(map(is_value, re.split(r"[\s,;|]+", " ".join(row.cells))))

    def _fault(self, row: Row) -> str:
        count, width = len(row.cells), len(self.layout.titles)
        if row.is_comment:
            return _HASHED
        if count == width:
            return "words where the table has numbers"
        return f"{count} field{'s' * (count != 1)} where the table has {width}"

    def _starts_block(self, gap: _Gap, table: Table) -> bool:
        """Whether a new title starts more rows under the same names, as that of a second scan does.

        It does if the names come again, or on two of three signs: it is set apart, it is worded like a line above the
        table, and a column starts again from its first value.
        """
        titles = [
            (count, row)
            for count, row in enumerate(gap.rows, 1)
            if (row.is_comment or self._is_text(row))
            and self._plain_reason(row) in (None, "a comment")
            and squashed(row.cells) not in self._above
            and not self._fits(row)
        ]
        if not titles:
            return False
        if any(squashed(row.cells) in self._heading for row in gap.rows):
            return True
        apart = gap.is_apart(titles[0][0])
        alike = any(_form(row.cells) in self._forms_above for _, row in titles)
        if apart and self.layout.names_in_comment and self._could_name(titles[-1][1], len(table.columns)):
            return True
        if apart == alike:
            return apart
        at = int(np.searchsorted(table.lines, gap.after)) + 1
        columns = (table.columns[i].cells for i in self.layout.numeric if i < len(table.columns))
        return at >= FEWEST_ROWS and any(cells[at] == cells[0] != cells[at - 1] for cells in columns)


def _form(cells: Sequence[str]) -> str:
    """A line without its numbers, so that `scan 1` and `scan 2` are alike."""
    return re.sub(r"[-+]?\d[\d.,]*", "0", squashed(cells))


def _with_units(cells: list[str]) -> list[str]:
    """The cells with each unit in brackets joined to the name before it, from which blanks have split it."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")) and not joined[-1].endswith((")", "]")):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _with_blocks(table: Table, starts: list[int]) -> Table:
    """The table with a column that numbers its blocks, and a doubt for any fit that mixes them."""
    numbers = np.searchsorted(starts, table.lines) + 1
    taken = {match_key(column.name) for column in table.columns}
    name = f"{BLOCK}_number" if BLOCK in taken else BLOCK
    message = (
        f"another table seems to start at line {listing(starts, 4)}, but its rows are read with those above. "
        f"Keep them apart with each: {name} or where: {name} == 1, or remove that title if they belong together"
    )
    return replace(
        table,
        columns=[*table.columns, Column(name, numbers.astype(float))],
        doubts=[*table.doubts, Doubt(message, groups=numbers)],
    )
