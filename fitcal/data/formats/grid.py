"""Rows of cells to a table. A row that does not fit the layout is set aside, never shifted."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fitcal.arrays import Array, Indices
from fitcal.data.formats.layout import Layout, trimmed
from fitcal.data.table import TEXT, Column, Table

# Line numbers, and the cells on those lines: as lists, or as an array, (lines, fields), if all rows are alike.
Chunk: TypeAlias = tuple[list[int], list[list[str]] | NDArray[Any]]


def build_table(name: str, layout: Layout, chunks: Iterable[Chunk], plain: Collection[int] = ()) -> Table:
    """The table in `chunks`, without its empty rows, rules and repeated headings.

    `plain` has the indices of columns that are mostly numbers. They are converted chunk by chunk, which keeps a large
    file quick to read and small in memory. Their cells that are not plain numbers are kept as `Column.odd`.
    """
    width, count = len(layout.titles), 0
    parts: list[list[NDArray[Any]]] = [[np.empty(0, float if i in plain else TEXT)] for i in range(width)]
    odd: list[dict[int, str]] = [{} for _ in range(width)]
    lines = [np.empty(0, np.intp)]
    skipped: list[tuple[int, str]] = []
    titles = {cell for row in layout.heading for cell in row[:1]}
    for chunk in chunks:
        found, cells = _regular(*chunk, layout, skipped)
        if cells.dtype == float:
            for index in range(width):
                parts[index].append(cells[:, index])
            lines.append(found)
            count += len(found)
            continue
        numbers = {index: _floats(cells[:, index].tolist(), layout.decimal) for index in plain}
        # A row with a number in it is no heading, rule or gap.
        doubtful = np.all(
            [np.ones(len(cells), bool), *(np.isnan(values) for values in numbers.values())], axis=0
        )
        if not plain:
            doubtful = np.array(
                [not cell[:1].isdigit() or cell in titles for cell in cells[:, 0].tolist()], bool
            )
        keep = np.ones(len(cells), bool)
        for row in np.flatnonzero(doubtful | (cells[:, width:] != "").any(axis=1)):
            keep[row] = not _is_decoration(filled := trimmed(cells[row]), layout) and len(filled) <= width
            if len(filled) > width and not _is_decoration(filled, layout):
                skipped.append((int(found[row]), f"more than {width} fields"))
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
    return Table(name, columns, np.concatenate(lines), sorted(skipped), layout.decimal, layout.header_problem)


def _floats(cells: list[str], decimal: str | None) -> Array:
    """(cells,): each as a float, or NaN if it needs the closer look that `cells.to_numbers` gives it."""
    joined, foreign = "\n".join(cells), "." if decimal == "," else "_"
    if foreign in joined:
        cells = ["" if foreign in cell else cell for cell in cells]
    if decimal == "," and cells:
        cells = "\n".join(cells).replace(",", ".").split("\n")
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError):
                values[row] = float(cell)
        return values


def _regular(
    numbers: list[int], rows: list[list[str]] | NDArray[Any], layout: Layout, skipped: list[tuple[int, str]]
) -> tuple[Indices, NDArray[Any]]:
    """The line numbers, (rows,), and the cells, (rows, fields), of the rows that have the right number of fields.

    The others are added to `skipped`, unless they are only decoration.
    """
    if isinstance(rows, np.ndarray):
        return np.array(numbers, np.intp), rows
    width = len(layout.titles)
    kept_numbers, kept_rows = [], []
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != layout.fields:
            row = trimmed(row)
            if _is_decoration(row, layout):
                continue
            if len(row) != width:
                skipped.append(
                    (number, f"{len(row)} field{'s' * (len(row) != 1)} where the table has {width}")
                )
                continue
            row += [""] * (layout.fields - width)
        kept_numbers.append(number)
        kept_rows.append(row)
    return np.array(kept_numbers, np.intp), np.array(kept_rows, object).reshape(-1, layout.fields)


def _is_decoration(cells: list[str], layout: Layout) -> bool:
    """Whether a row is empty, a ruled line, or the heading again, even if blanks split it differently this time."""
    squashed = "".join("".join(cells).split())
    return not squashed.strip("-=_+:`") or any(
        squashed == "".join("".join(row).split()) for row in layout.heading
    )
