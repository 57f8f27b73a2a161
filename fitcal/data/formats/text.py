"""Delimited text: finding the separator, and splitting lines into cells.

The first lines settle the separator and the `layout`. The whole file is then split chunk by chunk: by numpy where a
chunk is regular, and line by line where it has comments or ragged rows.
"""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import dates, limits
from fitcal.data.cells import clean, is_number, is_value
from fitcal.data.formats.grid import Chunk, build_table
from fitcal.data.formats.layout import SAMPLE_ROWS, Layout, Row, find_layout
from fitcal.data.table import ReadOptions, Table
from fitcal.errors import error

BLANKS = " "
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", BLANKS: "blanks"}

# A spreadsheet's #N/A or #VALUE! in the first column does not start a comment.
_COMMENT = re.compile(r"\s*(?:#+(?!N/A|[A-Z/0]+!)|%+|!+|//)")
_TRAILING_COMMENT = re.compile(r"\s+[#!] .*|\s+#[A-Za-z][a-z].*")
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+)')
_DIGIT = re.compile(r"\d")
# Enough text to repay a call of numpy's reader, and little enough that its cells as Python strings stay small.
_CHUNK_CHARACTERS = 400_000
# The separator is judged by the last so many lines of the sample, which are past any preamble.
_DELIMITER_LINES = 24
# A last row is compared with up to 50 lines from the file's last 20,000 characters. With fewer than three rows above
# it, their equal decimals could be chance. All three are our choice.
_TAIL_LINES, _TAIL_CHARACTERS, _FEWEST_TAIL_ROWS = 50, 20_000, 4


def read_text(text: str, options: ReadOptions, file: str) -> tuple[str, Table]:
    """The name of the separator, and the table."""
    head = _head(text, file)
    delimiter = options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0][1])):
        delimiter, head = delimiter or declared[1], head[1:]
    delimiter = delimiter or _find_delimiter([line for _, line in head if not _COMMENT.match(line)])
    rows = []
    for number, line in head:
        comment = _COMMENT.match(line)
        rows.append(Row(number, _split(line[comment.end() :] if comment else line, delimiter), bool(comment)))
    join_times = False
    if delimiter == BLANKS:
        rows, join_times = _mend_blank_split(rows, dict(head))
    layout = find_layout(rows, options.header, file)
    layout = replace(layout, decimal=options.decimal or layout.decimal)
    last_line = None if text.endswith("\n") else text.count("\n") + 1
    cut = last_line is not None and _is_cut(text, delimiter, layout.first_line - last_line)
    plain = _plain_columns(rows, layout) if len(text) > _CHUNK_CHARACTERS else []
    table = build_table(
        "",
        layout,
        _chunks(
            text[: text.rfind("\n")] if cut else text,
            layout,
            delimiter,
            join_times,
            len(plain) == layout.fields,
        ),
        plain,
    )
    if cut and last_line is not None:
        table.skipped.append((last_line, "the file ends inside this row"))
    return DELIMITER_NAMES.get(delimiter, repr(delimiter)), table


def _head(text: str, file: str) -> list[tuple[int, str]]:
    """The first lines that are not blank, with their numbers, until `SAMPLE_ROWS` of them are not comments."""
    head, plain = [], 0
    for number, match in enumerate(re.finditer(r"[^\n]*\n?", text), 1):
        line = match[0].rstrip("\n")
        if len(line) > limits.LINE_CHARACTERS:
            message = f"this line is longer than the limit of {limits.LINE_CHARACTERS:,} characters"
            raise error(message, "Check that the file is a table.", file=file, line=number)
        if line.strip():
            head.append((number, line))
            plain += not _COMMENT.match(line)
            if plain == SAMPLE_ROWS:
                break
    return head


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line or "!" in line:
        line = line if '"' in line else _TRAILING_COMMENT.sub("", line)
    if delimiter == BLANKS:
        return [a or b for a, b in _BLANK_SEPARATED.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _find_delimiter(lines: list[str]) -> str:
    """The first of semicolon, bar, tab and comma that splits most lines into values; otherwise blanks.

    The comma comes last because it may be a decimal mark. Where two would do, the one that gives the larger share of
    values wins.
    """
    lines = list(filter(_DIGIT.search, lines))
    lines = lines[len(lines) // 2 :][-_DELIMITER_LINES:]

    @cache
    def share_of_values(delimiter: str) -> float:
        cells = [clean(cell) for line in lines for cell in _split(line, delimiter) if cell.strip()]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    def usual(delimiter: str) -> bool:
        if lines and delimiter not in "".join(lines):
            return False
        split = [_split(line, delimiter) for line in lines]
        return 2 * sum(len(cells) > 1 for cells in split) >= len(lines) and share_of_values(delimiter) > 0

    for delimiter in ";|":
        if usual(delimiter):
            return delimiter
    if usual("\t"):
        # Tabs that only align columns come in runs of varying length, or mixed with blanks.
        ragged = (
            len({line.count("\t") for line in lines}) > 1 and len({len(line.split()) for line in lines}) == 1
        )
        packed = any(
            len(cell.split()) > 1 and all(map(is_number, cell.split())) for cell in lines[-1].split("\t")
        )
        if ragged or packed:
            return BLANKS
        if not usual(",") or share_of_values(",") <= share_of_values("\t"):
            return "\t"
    return (
        ","
        if usual(",") and (share_of_values(",") == 1 or share_of_values(",") >= share_of_values(BLANKS))
        else BLANKS
    )


def _join_times(cells: list[str]) -> list[str]:
    """The cells with each date joined to a time of day that follows it."""
    joined: list[str] = []
    for cell in cells:
        if joined and ":" in cell and ":" not in joined[-1] and dates.looks_like_date(joined[-1]):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _mend_blank_split(rows: list[Row], lines: dict[int, str]) -> tuple[list[Row], bool]:
    """Rejoin what splitting at blanks tore apart: a name and its unit, a name of two words, a date and its time.

    Also returns whether the names show a date and its time to be one column, which holds for the rest of the file.
    """
    data = [row for row in rows if not row.is_comment and any(map(is_value, row.cells))]
    if not data:
        return rows, False
    middle = data[len(data) // 2].cells
    apart, together = len(middle), len(_join_times(middle))
    mended, widths = [], set()
    for row in rows:
        if not any(map(is_value, row.cells)):
            line = _COMMENT.sub("", lines[row.line], count=1) if row.is_comment else lines[row.line]
            with_units = re.findall(r"[^\s\[(]\S*(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?", line)
            wide = re.split(r"\s{2,}|\t", line.strip())
            as_split = '"' in line or line.lstrip().startswith(("[", "("))
            ways = (row.cells if as_split else with_units, wide)
            row = row._replace(cells=next((way for way in ways if len(way) in (apart, together)), ways[0]))
            widths.add(len(row.cells))
        mended.append(row)
    join = together < apart and together in widths and apart not in widths
    return [row._replace(cells=_join_times(row.cells)) for row in mended] if join else mended, join


def _plain_columns(rows: list[Row], layout: Layout) -> list[int]:
    """The indices of the columns that are mostly numbers."""
    sample = [
        r.cells
        for r in rows
        if r.line >= layout.first_line and not r.is_comment and len(r.cells) == layout.fields
    ]
    columns = range(len(layout.titles))
    return [i for i in columns if 2 * sum(is_number(clean(cells[i])) for cells in sample) > len(sample)]


def _chunks(text: str, layout: Layout, delimiter: str, join_times: bool, numeric: bool) -> Iterator[Chunk]:
    """The rows of data, a chunk at a time. If all columns are `numeric`, a chunk is first tried as floats."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS)
        end = len(text) if end < 0 else end
        chunk = text[start:end]
        lines = chunk.split("\n")
        numbers = list(range(number, number + len(lines)))
        number, start = number + len(lines), end + 1
        if (
            numbers[0] >= layout.first_line
            and not join_times
            and not any(m in chunk for m in ("#", "!", "%", "//"))
        ):
            cells = None
            if numeric and not (layout.decimal == "," and ("." in chunk or delimiter == ",")):
                plain = chunk.replace(",", ".").split("\n") if layout.decimal == "," else lines
                cells = _split_alike(plain, delimiter, layout.fields, float)
            cells = _split_alike(lines, delimiter, layout.fields, object) if cells is None else cells
            if cells is not None:
                yield numbers, cells
                continue
        kept = [
            (n, s)
            for n, s in zip(numbers, lines, strict=True)
            if n >= layout.first_line and not _COMMENT.match(s)
        ]
        rows = [_split(line, delimiter) for _, line in kept]
        yield [n for n, _ in kept], [_join_times(row) for row in rows] if join_times else rows


def _split_alike(lines: list[str], delimiter: str, fields: int, kind: type) -> NDArray[Any] | None:
    """(lines, fields): the lines split by numpy, or None unless each has that many fields of that `kind`."""
    separator = None if delimiter == BLANKS else delimiter
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cells: NDArray[Any] = np.loadtxt(
                lines, kind, comments=None, delimiter=separator, quotechar='"', ndmin=2
            )
    except ValueError:
        return None
    return cells if cells.shape == (len(lines), fields) else None


def _is_cut(text: str, delimiter: str, first_row: int) -> bool:
    """Whether the last row stops inside a number: it has fewer decimals than the rows above, which all have the same.

    `first_row` is the first line of data, counted from the end: the last line is 0, and the one before it -1.
    """
    rows = [
        _split(line, delimiter)
        for line in text[-_TAIL_CHARACTERS:].split("\n")[max(first_row - 1, -_TAIL_LINES) :][1:]
    ]
    if len(rows) < _FEWEST_TAIL_ROWS or not all(rows) or len(set(map(len, rows))) > 1:
        return False
    *others, last = (_decimals(clean(row[-1])) for row in rows)
    return len(set(others)) == 1 and last < others[0]


def _decimals(cell: str) -> int:
    """How many characters follow the decimal mark, an exponent's among them."""
    match = re.search(r"[.,]\d*(?:[eEdD][-+]?\d*)?$", cell)
    return len(match[0]) if match else 0
