"""Spreadsheets in the xlsx format: each sheet that holds numbers is a table."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from fitcal import limits
from fitcal.data.formats.grid import build_table
from fitcal.data.formats.layout import SAMPLE_ROWS, Row, find_layout
from fitcal.data.table import ReadOptions, Table
from fitcal.errors import FitcalError, error


def read_workbook(content: bytes, options: ReadOptions, file: str) -> list[Table]:
    tables, refusals = [], []
    for name, rows in _sheets(content, file).items():
        width = max((len(row.cells) for row in rows), default=0)
        rows = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]
        try:
            layout = find_layout(rows[:SAMPLE_ROWS], options.header, file)
        except FitcalError as refusal:  # a sheet of notes
            refusals.append(refusal)
            continue
        body = [row for row in rows if row.line >= layout.first_line and not row.is_comment]
        tables.append(build_table(name, layout, [([row.line for row in body], [row.cells for row in body])]))
    if not tables:
        raise refusals[0] if refusals else error("the workbook has no sheets", "Save it again.", file=file)
    return tables


def _sheets(content: bytes, file: str) -> dict[str, list[Row]]:
    import openpyxl

    try:
        if (
            sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > limits.DATA_BYTES
        ):
            raise error(
                f"unpacked, this is larger than the limit of {limits.DATA_BYTES / 1e6:,.0f} MB",
                "Split it.",
                file=file,
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets: dict[str, list[Row]] = {}
            for sheet in openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
                rows = ([_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                sheets[sheet.title] = [
                    _row(number, cells) for number, cells in enumerate(rows, 1) if any(cells)
                ]
            return sheets
    except FitcalError:
        raise
    except Exception:  # openpyxl raises many kinds for a damaged file
        raise error(
            "this is not a readable xlsx workbook", "Save it again as xlsx or as CSV.", file=file
        ) from None


def _row(number: int, cells: list[str]) -> Row:
    while not cells[-1]:
        cells.pop()
    is_comment = cells[0].startswith("# ")
    return Row(number, [cells[0].removeprefix("# "), *cells[1:]], is_comment)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, float):
        return f"{cell:.17e}"  # no doubt about the decimal mark
    return "" if cell is None else str(int(cell) if isinstance(cell, bool) else cell).strip()
