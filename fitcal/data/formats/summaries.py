"""Means, totals and settings at the foot of a table, which have a row's shape but are no readings."""

from dataclasses import replace

import numpy as np

from fitcal.arrays import Array
from fitcal.data.cells import clean, plain_floats
from fitcal.data.formats.gaps import NOTE, SUMMARY
from fitcal.data.formats.layout import Layout
from fitcal.data.formats.wording import is_summary, is_word
from fitcal.data.table import Column, Doubt, Table
from fitcal.errors import listing, quoted

_MOST_ROWS = 12  # in a foot; our choice, which is enough for a spreadsheet's usual statistics
_END_ROWS = 10_000  # such labels are sought among so many rows at each end, which keeps a long table quick
_FEWEST_READINGS = 2  # that can have a summary
# A cell equals a statistic if it does to its last digit, and within this share of the column's scatter: a whole number
# would otherwise equal any mean near it. Our choice.
_SCATTER_SHARE = 0.1


def without_summaries(table: Table, layout: Layout) -> Table:
    """The table without its foot: the last rows, if they are labelled unlike every row above.

    The foot is left out if its figures or an empty line show that it is no data. Otherwise a fit is told.
    """
    # From the right, since a label says more than a blank first cell.
    for index, column in reversed(list(enumerate(table.columns))):
        numbered = index == 0 and 0 in layout.numeric
        if not (numbered or column.is_text) or (end := _foot(column, index == 0, numbered)) is None:
            continue
        apart = table.lines[end] - table.lines[end - 1] > 1
        columns = [_floats(table.columns[i], layout) for i in layout.numeric if i < len(table.columns)]
        sums_up = any(_sums_up(values[:end], values[end:]) for values in columns)
        labelled = any(_label(column, row) for row in range(end, len(table.lines)))
        foot, head = table.lines[end:].tolist(), table.take(np.arange(end))
        if (labelled and (sums_up or apart)) or (sums_up and apart):
            return replace(head, unused=[*table.unused, *((n, SUMMARY if sums_up else NOTE) for n in foot)])
        if sums_up or (labelled and numbered):
            reason = "it seems to be a summary or a note; an empty line above it would confirm that"
            return replace(head, skipped=[*table.skipped, *((line, reason) for line in foot)])
    return table if 0 in layout.numeric or not table.columns[0].is_text else _with_doubt(table)


def _foot(column: Column, is_first: bool, numbered: bool) -> int | None:
    """The row from which a column has a word such as Mean, any word if it is `numbered`, or a blank if `is_first`."""

    def unlike(label: str) -> bool:
        return (is_first and not label) or (is_word(label) if numbered else is_summary(label))

    end = count = len(column.cells)
    while end > max(count - _MOST_ROWS, _FEWEST_READINGS) and unlike(_label(column, end - 1)):
        end -= 1
    return end if end < count and not any(map(unlike, _labels(column, end))) else None


def _with_doubt(table: Table) -> Table:
    """Rows labelled Mean or Total among others may be a channel of that name, so they stay."""
    cells = table.columns[0].cells
    labels = sorted(filter(is_summary, {*cells[:_END_ROWS].tolist(), *cells[-_END_ROWS:].tolist()}))
    marked = np.any([np.zeros(len(cells), bool), *(cells == label for label in labels)], axis=0)
    if not 0 < marked.sum() * (_FEWEST_READINGS + 1) <= len(cells):
        return table
    message = (
        f"the label {quoted(labels[0])} at line {listing(table.lines[marked].tolist(), 4)} may be a summary's, "
        "but is read as a row's. Leave it out with where: if it is one"
    )
    return replace(table, doubts=[*table.doubts, Doubt(message, groups=marked.astype(np.intp))])


def _label(column: Column, row: int) -> str:
    return clean(column.cells[row] if column.is_text else column.odd.get(row, "0"))


def _labels(column: Column, end: int) -> set[str]:
    """The different cells of text above row `end`."""
    if column.is_text:
        return set(map(clean, set(column.cells[:end].tolist())))
    return {clean(cell) for row, cell in column.odd.items() if row < end}


def _floats(column: Column, layout: Layout) -> Array:
    if not column.is_text:
        return column.cells
    thousands = "." if layout.decimal == "," else ","
    return plain_floats([cell.replace(thousands, "") for cell in column.cells.tolist()], layout.decimal)


def _sums_up(readings: Array, foot: Array) -> bool:
    """Whether a value in `foot` is the mean, the sum or the standard deviation of `readings`."""
    readings = readings[np.isfinite(readings)]
    if len(readings) < _FEWEST_READINGS:
        return False
    with np.errstate(all="ignore"):
        scatter = readings.std(ddof=1)
        statistics = np.array([readings.mean(), readings.sum(), readings.std(), scatter])
        for value in foot[np.isfinite(foot)]:
            decimals = len(np.format_float_positional(value, 12, fractional=False).partition(".")[2])
            if np.abs(statistics - value).min() < min(0.51 * 10.0**-decimals, _SCATTER_SHARE * scatter):
                return True
    return False
