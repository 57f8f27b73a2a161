"""Tables built row by row, for the formats that are not tables to begin with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitcal.data.table import TEXT, Column, Table

LABEL = "label"  # in place of a unit: the column holds names


def from_records(
    name: str,
    units: Mapping[str, str],
    records: Sequence[Mapping[str, Any]],
    skipped: Sequence[tuple[int, str]] = (),
) -> Table:
    """A table with the columns in `units`, in that order. A column that no record has is left out.

    Each record has its `line` in the file. A value that it lacks becomes NaN, or an empty label.
    """
    columns = []
    for title, unit in units.items():
        if not any(title in record for record in records):
            continue
        if unit == LABEL:
            columns.append(Column(title, np.array([r.get(title, "") for r in records], TEXT), is_label=True))
        else:
            columns.append(
                Column(title, np.array([r.get(title, np.nan) for r in records], float), unit or "1")
            )
    return Table(name, columns, np.array([record["line"] for record in records], np.intp), list(skipped))
