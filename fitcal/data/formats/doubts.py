"""Columns that can be read in two ways, which give different numbers. A fit that uses one is told of the guess."""

import re
from collections.abc import Iterator, Sequence

from fitcal import dates
from fitcal.data.cells import decimal_mark, is_missing, is_number
from fitcal.data.formats.layout import Layout
from fitcal.data.table import Doubt, ReadOptions, split_title
from fitcal.errors import quoted

_ONE_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_ONE_POINT = re.compile(r"[-+]?[1-9]\d?\.\d{3}")
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")
_WHOLE = re.compile(r"[-+]?\d+")
_FOR_TEXT = re.compile(r"(?:remarks?|comments?|notes?|description|weather|observer)?", re.IGNORECASE)
# Two parts that no clock shows: they have a fraction, or the first is over 24.
_STOPWATCH = re.compile(r"\d+:\d\d[.,]\d+|(?:2[5-9]|[3-9]\d):\d\d")
_SAYS_HOURS = re.compile(r"(?<![a-z])(?:h+|hrs?|hours?|utc?|lst|deg|ra|dec|ha)(?![a-z])|°", re.IGNORECASE)


def doubts_about_cells(layout: Layout, options: ReadOptions, delimiter: str | None) -> Iterator[Doubt]:
    """What the first rows leave open about each numeric column."""
    for index in layout.numeric:
        if index >= len(layout.titles):
            continue
        title, cells = layout.titles[index], _cells(layout, index)
        name = split_title(title)[0] or f"column {index + 1}"
        found = _clock(cells, f"{title} {layout.units[index] or ''}") or _percent(cells)
        if found is None and options.decimal is None:
            found = _torn(layout, index, cells) if delimiter == "," else _points(cells, layout.decimal)
            found = found or _commas(cells, layout.decimal)
        if found is not None:
            yield Doubt(f"in {quoted(name)}, {found}", column=name)


def _cells(layout: Layout, index: int) -> list[str]:
    return [row[index] for row in layout.sample if not is_missing(row[index])]


def _commas(cells: Sequence[str], decimal: str | None) -> str | None:
    """Each cell is like 113,840, and only other columns say that the decimal mark is a point."""
    if decimal != "." or not cells or not all(map(_ONE_COMMA.fullmatch, cells)):
        return None
    return (
        f"the comma of {cells[0]} is taken to part thousands, as other columns have decimal points. "
        'Add decimal: "," under data if it is the decimal mark, or decimal: "." if not'
    )


def _points(cells: Sequence[str], decimal: str | None) -> str | None:
    """Cells like 1.726 stand beside cells like 635, and nothing else in the table shows the decimal mark."""
    if decimal is not None or not all(_ONE_POINT.fullmatch(c) or _HUNDREDS.fullmatch(c) for c in cells):
        return None
    pointed, whole = ([cell for cell in cells if ("." in cell) == has] for has in (True, False))
    if not (pointed and whole):
        return None
    return (
        f"the point of {pointed[0]} is taken as the decimal mark, but beside {whole[0]} it may part thousands. "
        'Add decimal: "," under data if it does, or decimal: "." if not'
    )


def _torn(layout: Layout, index: int, cells: Sequence[str]) -> str | None:
    """Whole numbers are followed by bare digits under a name that is meant for text, or under none."""
    after = index + 1
    if not (
        after < len(layout.titles) and layout.titles[index] and _FOR_TEXT.fullmatch(layout.titles[after])
    ):
        return None
    digits = _cells(layout, after)
    if not (cells and all(map(_WHOLE.fullmatch, cells)) and all(map(str.isdigit, digits))):
        return None
    if len(set(digits)) < 2 or 2 * len(digits) <= len(cells):
        return None
    return (
        f"{cells[0]} and the {digits[0]} of the next field may be one number with a decimal comma, but are read as two. "
        'Save the file with semicolons if they are one, or add decimal: "." under data if not'
    )


def _clock(cells: Sequence[str], heading: str) -> str | None:
    if not cells or not all(cell.count(":") == 1 for cell in cells):
        return None
    odd = next(filter(_STOPWATCH.fullmatch, cells), None)
    if odd is None or dates.says_minutes(heading) or _SAYS_HOURS.search(heading):
        return None
    return (
        f"{odd} is not taken as minutes and seconds, though it may be a stopwatch's. "
        "Write (mm:ss) or (hh:mm) after the column's name"
    )


def _percent(cells: Sequence[str]) -> str | None:
    """A spreadsheet shows 0.6 as 60 % only in the cells that are formatted so."""
    if not any(cell.endswith("%") for cell in cells):
        return None
    bare = next((cell for cell in cells if is_number(cell) and decimal_mark([cell])), None)
    if bare is None:
        return None
    return "only some cells have a percent sign, but all are taken as percentages. Write them all alike"
