"""Text whose columns are separated by blanks, where a blank may also stand inside a name, a label or a value."""

import itertools
import re
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from fitcal import dates
from fitcal.data.cells import clean, is_missing, is_number, is_value
from fitcal.data.formats.wording import Row, has_values, is_rule, is_summary, is_units, likeness_to_names

Splitter: TypeAlias = Callable[[str], list[str]]
_HEADING_LINES = 3  # the names are among so many lines above the rows: there may be units and a rule


def mend_blank_split(
    rows: list[Row], lines: dict[int, str], split: Splitter
) -> tuple[list[Row], Splitter | None]:
    """Rejoin what `split` tore apart: a name and its unit, a name of two words, a date and its time, and so on.

    `lines` has the text of each row, with blanks for a comment's mark. If the names show that the rows need another
    way of splitting, that is returned too, and holds for the rest of the file.
    """
    data = [row for row in rows if not row.is_comment and has_values(row.cells)]
    if not data:
        return rows, None
    middle = data[len(data) // 2]
    joins = [partial(_join, times=times, units=units) for units in (False, True) for times in (False, True)]
    counts = [len(join(middle.cells)) for join in joins]
    mended: list[Row] = []
    widths = set()
    for row in rows:
        if not has_values(row.cells):
            line = lines[row.line]
            with_units = re.findall(r"[^\s\[(]\S*(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?", line)
            wide = re.split(r"\s{2,}|\t", line.strip())
            as_split = '"' in line or line.lstrip().startswith(("[", "("))
            ways = (row.cells if as_split else with_units, wide)
            row = row._replace(cells=next((way for way in ways if len(way) in counts), ways[0]))
            if mended and len(row.cells) < len(mended[-1].cells) and not has_values(mended[-1].cells):
                row = _under_names(row, mended[-1], lines)
            widths.add(len(row.cells))
        mended.append(row)
    join = next((join for join, count in zip(joins, counts, strict=True) if count in widths), None)
    if join is not None and join is not joins[0]:
        return [row._replace(cells=join(row.cells)) for row in mended], lambda line: join(split(line))
    if (cuts := _fixed_cuts(mended, middle, lines)) is None:
        return mended, None
    fixed = partial(_split_at, cuts, split)
    return [row._replace(cells=fixed(lines[row.line])) for row in rows], fixed


def _under_names(row: Row, names: Row, lines: dict[int, str]) -> Row:
    """A row of units that skips some columns, with each unit at the name above it. Any other row is left as it is."""
    if row.line != names.line + 1 or not is_units(row.cells, len(names.cells)):
        return row
    spans, cells = _spans(names, lines), [""] * len(names.cells)
    for unit, (start, end) in zip(row.cells, _spans(row, lines), strict=True):
        above = [index for index, (left, right) in enumerate(spans) if left < end and start < right]
        if len(above) != 1 or cells[above[0]]:
            return row
        cells[above[0]] = unit
    return row._replace(cells=cells)


def _spans(row: Row, lines: dict[int, str]) -> list[tuple[int, int]]:
    """Where each cell starts and ends in its line."""
    line, spans = lines[row.line].expandtabs(), [(0, 0)]
    for cell in row.cells:
        start = line.find(cell, spans[-1][1])
        spans.append((start, start + len(cell)))
    return spans[1:]


def _join(cells: list[str], times: bool, units: bool) -> list[str]:
    """The cells with each date joined to a time of day that follows it, or each number to its unit, or both."""
    joined = cells[:1]
    for cell in cells[1:]:
        last = joined[-1]
        if (times and ":" in cell and ":" not in last and dates.looks_like_date(last)) or (
            units
            and not is_value(cell)
            and not is_missing(cell)
            and is_number(last)
            and is_value(f"{last} {cell}")
        ):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _split_at(cuts: list[int], split: Splitter, line: str) -> list[str]:
    """The cells between `cuts`. A line that does not keep to them is split at its blanks."""
    cells = [line[start:end].strip() for start, end in itertools.pairwise([0, *cuts, len(line) + cuts[-1]])]
    return split(line) if any(line[cut : cut + 1].strip() for cut in cuts) or "#" in line else cells


def _fixed_cuts(rows: list[Row], middle: Row, lines: dict[int, str]) -> list[int] | None:
    """Where to cut the lines of a table of fixed width, if that gives each name a column and blanks do not."""
    top = rows.index(middle)
    while top and (rows[top - 1].is_comment or has_values(rows[top - 1].cells)):
        top -= 1
    start = next(index for index in range(top, len(rows)) if not rows[index].is_comment)
    run = itertools.takewhile(lambda row: row.is_comment or has_values(row.cells), rows[start:])
    data = [row for row in run if not row.is_comment and not is_summary(row.cells[0])]
    heading = [row for row in rows[max(start - _HEADING_LINES, 0) : start] if not is_rule(row.cells)]
    heading = [row for row in heading if not has_values(row.cells)]
    text = [lines[row.line] for row in data]
    if not data or any(mark in line for line in text for mark in '\t"#'):
        return None
    if len({len(row.cells) for row in data}) == 1 and any(
        len(row.cells) == len(data[0].cells) for row in heading
    ):
        return None
    for names in sorted(heading, key=lambda row: -likeness_to_names(row.cells)):
        if not (cuts := _gutters(lines[names.line], text)):
            continue
        cut = [_split_at(cuts, str.split, line) for line in text]
        # Rows that only lack their last fields do not show that the columns are aligned.
        differs = any(row.cells != cells[: len(row.cells)] for row, cells in zip(data, cut, strict=True))
        titles = _split_at(cuts, str.split, lines[names.line])
        helps = differs or len(names.cells) != len(titles)
        if helps and likeness_to_names(titles) > 0 and all(_is_one(cell) for cells in cut for cell in cells):
            return cuts
    return None


def _is_one(cell: str) -> bool:
    """Whether a cell is one value or a label, such as NGC 7027, and not two fields."""
    words = clean(cell).split()
    if len(words) < 2 or (is_value(cell) and not is_number(cell)):
        return True
    return "  " not in cell and not is_value(words[0]) and all(w.isdigit() or not is_number(w) for w in words)


def _gutters(names: str, lines: list[str]) -> list[int]:
    """The places that are blank in `names` and in all `lines`, and that part one named column from the next."""
    filled = [bool("".join(marks).strip()) for marks in itertools.zip_longest(*lines, fillvalue=" ")]
    ink = (
        f or n != " " for f, n in zip(filled + [False] * len(names), names.ljust(len(filled)), strict=False)
    )
    spans = [match.span() for match in re.finditer("x+", "".join(" x"[mark] for mark in ink))]
    columns = [index for index, (a, b) in enumerate(spans) if any(filled[a:b]) and names[a:b].strip()]
    # Further words of a name stand before its values if the table is set flush right, and after them if flush left.
    flush = [
        [any(filled[i : i + 1]) and names[i : i + 1].strip() != "" for i in (a, b - 1)] for a, b in spans
    ]
    is_right = sum(right - left for left, right in flush) + (0 not in columns) > 0
    cuts = []
    for left, right in itertools.pairwise(columns):
        order = range(left, right) if is_right else range(right - 1, left - 1, -1)
        before_widest = max(order, key=lambda index: spans[index + 1][0] - spans[index][1])
        cuts.append(spans[before_widest][1])
    return cuts
