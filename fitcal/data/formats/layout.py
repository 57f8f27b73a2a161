"""Where a grid of cells has its names, its units and its first row of data.

Text files and spreadsheets share this: both put titles, comments and blank rows above their tables. The search works
upward from the data:

1. The rows that hold values vote on the number of fields.
2. The later rows of that width show which columns are numeric.
3. The first row that is numeric in those columns starts the data.
4. The names are in the last row of words above it that has about that width, with perhaps a row of units below.

These are heuristics, and the counts in them are our choice. `header` in the config overrides the last step.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fitcal.data.cells import clean, decimal_mark, is_missing, is_value
from fitcal.errors import Problem, error
from fitcal.units import find_unit

SAMPLE_ROWS = 400  # how many rows the layout is judged by: enough to get past a long preamble
_TYPICAL_ROWS = 40  # the last so many of them show which columns are numeric
_FULL_VOTE = 2  # a row with this many values has a full vote; one with a single number may be a title
_DECIMAL_CELLS = 12  # where no cell has a comma, so many are enough to show a decimal point
_UNITS_WITHIN = 2  # units stand no further than this below the names, which leaves room for a ruled line


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


@dataclass(frozen=True)
class Layout:
    """`titles` and `units` have an entry for each column; the titles are empty if no row names them.

    The data start at `first_line` or after it. `decimal` is the decimal mark, if the cells show it. `header_problem`
    is the error to give if names are asked for, where a row seems meant as names but does not fit.
    """

    titles: list[str]
    units: list[str | None]
    first_line: int
    fields: int  # in a typical row, counting the empty ones that trailing separators make
    heading: list[list[str]]  # the rows that may be repeated further down
    decimal: str | None
    header_problem: Problem | None = None


def trimmed(cells: Sequence[str]) -> list[str]:
    """Cleaned cells, without the empty ones at the end."""
    kept = [clean(cell) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_layout(rows: list[Row], header: int | bool | None, file: str) -> Layout:
    """The layout that the first rows of a table show.

    `header` is the number of the line of names, False if there is none, or None to look for it.
    """
    rows = [Row(line, list(map(clean, cells)), is_comment) for line, cells, is_comment in rows]
    rows = [row for row in rows if any(row.cells)]
    stated = header if not isinstance(header, bool) else None
    body = [row for row in rows if not row.is_comment and row.line > (stated or 0)]
    valued = [row for row in body if any(map(is_value, row.cells))]
    if not valued:
        raise error(
            "there are no rows of numbers in this file", "Check that it is the right file.", file=file
        )
    # Later rows count for more: a long preamble must not outvote a short table.
    weights: Counter[int] = Counter()
    for rank, row in enumerate(valued):
        weights[len(row.cells)] += (rank + len(valued)) * min(_FULL_VOTE, sum(map(is_value, row.cells)))
    fields = weights.most_common(1)[0][0]
    typical = [row for row in valued if len(row.cells) == fields]
    later = typical[len(typical) // 2 :][-_TYPICAL_ROWS:]
    columns = zip(*(row.cells for row in later), strict=True)
    numeric = [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(later)]
    filled = [fields if row.cells[-1] else len(trimmed(row.cells)) for row in later]
    first = next((row for row in typical if _is_data(row, numeric)), typical[0])
    above = [row for row in rows if row.line < first.line]

    def fits(row: Row) -> bool:
        return min(filled) <= len(trimmed(row.cells)) <= fields and 2 * len(trimmed(row.cells)) > max(filled)

    names = None if header is False else _names(above, fits, numeric)
    if stated is not None:
        names = next((row for row in rows if row.line == stated), None)
        if names is None or len(trimmed(names.cells)) > fields:
            mend = "Set header: to the line that has one name for each column."
            raise error(
                f"this line does not name the {fields} columns below it", mend, file=file, line=stated
            )
    sample = [cell for row in typical if row.line >= first.line for cell in row.cells]
    decimal = decimal_mark(sample if "," in "".join(sample) else sample[:_DECIMAL_CELLS])
    usual = Counter(filled).most_common(1)[0][0]
    # Names that are fewer than the fields could belong to any of them, so none is used.
    if names is None or len(names.cells) < usual:
        width = max(len(trimmed(row.cells)) for row in typical)
        problem = None if header is False else _mismatch(above, width, file)
        return Layout(
            [""] * width, [None] * width, _headless_start(above, first), fields, [], decimal, problem
        )
    width = max(len(trimmed(names.cells)), usual)
    below = [row for row in above if row.line > names.line]
    unit_row = next(
        (row for row in below[:_UNITS_WITHIN] if _is_units(row, numeric) and len(row.cells) >= width), None
    )
    spelled = [_bare(cell) or None for cell in unit_row.cells[:width]] if unit_row else [None] * width
    heading = [trimmed(row.cells) for row in (names, unit_row) if row]
    return Layout(names.cells[:width], list(spelled), (unit_row or names).line + 1, fields, heading, decimal)


def _is_data(row: Row, numeric: list[int]) -> bool:
    return all(is_value(row.cells[i]) or is_missing(row.cells[i]) for i in numeric)


def _bare(cell: str) -> str:
    return cell.strip("[]() ")


def _is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row reads as units: it has no numbers, and units in most cells or for half the numeric columns."""
    cells = [cell for cell in row.cells if cell.strip("-")]
    if set(cells) <= {"1"} or any(
        re.match(r"[-+.]*\d", cell) and not re.match(r"1($|/)", cell) for cell in cells
    ):
        return False
    known = sum(cell[0] in "[(" or (cell != "1" and find_unit(cell) is not None) for cell in cells)
    return 2 * known > len(cells) or (known > 0 and 2 * known >= len(numeric))


def _names(above: list[Row], fits: Callable[[Row], bool], numeric: list[int]) -> Row | None:
    """The row of names among those `above` the data. A comment is taken only if no other row will do."""
    fitting = [row for row in above if fits(row) and any(c.isalpha() for cell in row.cells for c in cell)]
    wordy = [row for row in fitting if not any(map(is_value, row.cells))]
    # Channels are often named by number, as in "el, 1, 2, 3".
    candidates = wordy or [row for row in fitting[-1:] if _names_channels(row.cells)]
    for group in ([row for row in candidates if not row.is_comment], candidates):
        named = [row for row in group if not all(is_missing(cell) for cell in row.cells)]
        if not named:
            continue
        last = named[-1]
        before = [row for row in candidates if row.line < last.line]
        if before and _is_units(last, numeric) and not _is_title(before[-1], last):
            return before[-1]
        return last
    return None


def _names_channels(cells: list[str]) -> bool:
    """Whether a row is a word followed by words or whole numbers, as names of channels are."""
    return not is_value(cells[0]) and all(cell.isdigit() or not is_value(cell) for cell in cells)


def _is_title(row: Row, below: Row) -> bool:
    """Whether `row` cannot be the names to which `below` gives the units."""
    return below.line - row.line > _UNITS_WITHIN or sum(map(bool, row.cells)) < sum(map(bool, below.cells))


def _headless_start(above: list[Row], first: Row) -> int:
    """The first line of a table with no names.

    Damaged rows just above the first sound one are data too, so that they are reported and not passed over.
    """
    start = first.line
    for row in reversed([row for row in above if not row.is_comment]):
        cells = trimmed(row.cells)
        if not (is_value(cells[0]) or 2 * sum(map(is_value, cells)) > len(cells)):
            break
        start = row.line
    return start


def _mismatch(above: list[Row], width: int, file: str) -> Problem | None:
    wordy = [row for row in above if not row.is_comment and not any(map(is_value, row.cells))]
    if not wordy:
        return None
    return Problem(
        f"this line has {len(trimmed(wordy[-1].cells))} names, but the rows have {width} fields",
        "Give each column one name, or pick columns by position, as in columns: {NAME: {from: 2}}. "
        "Decimal commas need a separator other than the comma.",
        file,
        wordy[-1].line,
    )
