"""Rows of cells to a table. A row that does not fit the layout is set aside, never shifted."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal.data.layout import Layout, trimmed
from fitcal.data.table import TEXT, Column, Table


def build_table(name: str, layout: Layout, chunks: Iterable[tuple[list[int], list[list[str]]]]) -> Table:
    """The table of `chunks`, each a list of line numbers and the cells on those lines."""
    width = len(layout.titles)
    parts: list[NDArray[Any]] = [np.empty((0, width), TEXT)]
    lines = [np.empty(0, np.intp)]
    skipped: list[tuple[int, str]] = []
    for numbers, rows in chunks:
        if set(map(len, rows)) != {layout.fields}:
            numbers, rows = _regular(numbers, rows, layout, skipped)
        if not rows:
            continue
        cells, found = np.strings.strip(np.array(rows, TEXT)), np.array(numbers, np.intp)
        empty = cells == ""
        overflowing = ~empty[:, width:].all(axis=1)
        skipped += [(int(line), f"more than {width} fields") for line in found[overflowing]]
        keep = ~(overflowing | empty.all(axis=1) | (np.strings.strip(cells, "-=_+:") == "").all(axis=1))
        for heading in layout.heading:
            keep &= ~(cells[:, : len(heading)] == np.array(heading[: layout.fields], TEXT)).all(axis=1)
        parts.append(cells[keep, :width])
        lines.append(found[keep])
    columns = [
        Column(title, np.concatenate([part[:, index] for part in parts]), unit)
        for index, (title, unit) in enumerate(zip(layout.titles, layout.units, strict=True))
    ]
    return Table(name, columns, np.concatenate(lines), sorted(skipped), layout.decimal, layout.header_problem)


def _regular(
    numbers: list[int], rows: list[list[str]], layout: Layout, skipped: list[tuple[int, str]]
) -> tuple[list[int], list[list[str]]]:
    width = len(layout.titles)
    kept_numbers, kept_rows = [], []
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != layout.fields:
            row = trimmed(row)
            if row in layout.heading or not "".join(row).strip("-=_+:"):
                continue
            if len(row) != width:
                skipped.append(
                    (number, f"{len(row)} field{'s' * (len(row) != 1)} where the table has {width}")
                )
                continue
            row += [""] * (layout.fields - width)
        kept_numbers.append(number)
        kept_rows.append(row)
    return kept_numbers, kept_rows
