"""Rows of cells to a table. A row that does not fit the layout is set aside, never shifted."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitcal.arrays import Indices
from fitcal.data.cells import plain_floats
from fitcal.data.formats.doubts import doubts_about_cells
from fitcal.data.formats.gaps import Gaps
from fitcal.data.formats.layout import SAMPLE_ROWS, Layout, find_layout
from fitcal.data.formats.summaries import without_summaries
from fitcal.data.formats.wording import Row, trimmed
from fitcal.data.table import TEXT, Column, ReadOptions, Table


class Chunk(NamedTuple):
    """A stretch of a file. Its `cells` are lists, or an array, (lines, fields), if all its `lines` are alike."""

    lines: list[int]
    cells: list[list[str]] | NDArray[Any]
    comments: list[Row]


def table_of_rows(rows: list[Row], options: ReadOptions, header: int | bool | None, file: str) -> Table:
    """The table in rows that are split already."""
    layout = find_layout(rows[:SAMPLE_ROWS], header, file)
    layout = replace(layout, doubts=[*layout.doubts, *doubts_about_cells(layout, options, None)])
    body = [row for row in rows if row.line >= layout.first_line]
    plain, comments = ([row for row in body if row.is_comment == kind] for kind in (False, True))
    return build_table(layout, [Chunk([row.line for row in plain], [row.cells for row in plain], comments)])


def build_table(layout: Layout, chunks: Iterable[Chunk], plain: Collection[int] = ()) -> Table:
    """The table in `chunks`, with a reason for each line that is not a row. `Gaps` raises where another starts.

    `plain` has the indices of columns that are mostly numbers. They are converted chunk by chunk, which keeps a large
    file quick to read and small in memory. Their cells that are not plain numbers are kept as `Column.odd`.
    """
    width, count = len(layout.titles), 0
    parts: list[list[NDArray[Any]]] = [[np.empty(0, float if i in plain else TEXT)] for i in range(width)]
    odd: list[dict[int, str]] = [{} for _ in range(width)]
    lines = [np.empty(0, np.intp)]
    gaps = Gaps(layout)
    titles = {cell for row in layout.heading for cell in row[:1]}
    for chunk in chunks:
        found, cells, others = _regular(chunk, layout)
        if cells.dtype == float:
            for index in range(width):
                parts[index].append(cells[:, index])
            lines.append(found)
            count += len(found)
            gaps.add(found, others)
            continue
        numbers = {index: plain_floats(cells[:, index].tolist(), layout.decimal) for index in plain}
        # Only a line that lacks its first number can be something other than a row.
        doubtful = np.isnan(numbers[min(plain)]) if plain else np.ones(0, bool)
        if plain and min(plain) > 0 and 0 in layout.numeric:
            doubtful |= np.array([cell[:1].isalpha() for cell in cells[:, 0].tolist()], bool)
        if not plain:
            doubtful = np.array(
                [not cell[:1].isdigit() or cell in titles for cell in cells[:, 0].tolist()], bool
            )
        keep = np.ones(len(cells), bool)
        for row in np.flatnonzero(doubtful | (cells[:, width:] != "").any(axis=1)):
            keep[row] = gaps.is_row(filled := trimmed(cells[row]))
            others += [] if keep[row] else [Row(int(found[row]), filled)]
        gaps.add(found[keep], sorted(others))
        for index in range(width):
            column = cells[keep, index]
            parts[index].append(
                numbers[index][keep] if index in plain else np.strings.strip(column.astype(TEXT))
            )
            if index in plain:
                odd[index] |= {
                    count + int(r): column[r].strip() for r in np.flatnonzero(np.isnan(parts[index][-1]))
                }
        lines.append(found[keep])
        count += len(lines[-1])
    columns = [
        Column(layout.titles[i], np.concatenate(parts[i]), layout.units[i], odd=odd[i]) for i in range(width)
    ]
    table = Table(
        "",
        columns,
        np.concatenate(lines),
        [],
        layout.decimal,
        layout.header_problem,
        layout.unused,
        layout.doubts,
    )
    table = without_summaries(gaps.account(table), layout)
    return replace(table, skipped=sorted(table.skipped), unused=sorted(table.unused))


def _regular(chunk: Chunk, layout: Layout) -> tuple[Indices, NDArray[Any], list[Row]]:
    """The lines, (rows,), and the cells, (rows, fields), of the rows with the right number of fields; and the rest."""
    others = list(chunk.comments)
    if isinstance(chunk.cells, np.ndarray):
        return np.array(chunk.lines, np.intp), chunk.cells, others
    width = len(layout.titles)
    kept_numbers, kept_rows = [], []
    for number, row in zip(chunk.lines, chunk.cells, strict=True):
        if len(row) != layout.fields:
            row = trimmed(row)
            if len(row) != width:
                others.append(Row(number, row))
                continue
            row += [""] * (layout.fields - width)
        kept_numbers.append(number)
        kept_rows.append(row)
    return np.array(kept_numbers, np.intp), np.array(kept_rows, object).reshape(-1, layout.fields), others
