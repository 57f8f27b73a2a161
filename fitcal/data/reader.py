"""Opening a data file: its content says which reader it goes to."""

import hashlib
from pathlib import Path
from typing import Any

from fitcal import limits
from fitcal.data import arrays, text
from fitcal.data.table import DataFile, ReadOptions, Table
from fitcal.encoding import decode, read_bytes


def read_file(path: Path, options: ReadOptions | None = None) -> DataFile:
    return read_content(read_bytes(path, limits.DATA_BYTES), str(path), options or ReadOptions())


def read_content(content: bytes, label: str, options: ReadOptions) -> DataFile:
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(b"SIMPLE  ="):
        return DataFile(label, "FITS", arrays.read_fits(content, label), digest, "row", options)
    decoded, encoding = decode(content, label, options.encoding)
    kind, tables = _read_decoded(decoded, label, options)
    return DataFile(label, f"{kind}, {encoding}", tables, digest, "line", options)


def _read_decoded(decoded: str, label: str, options: ReadOptions) -> tuple[str, list[Table]]:
    if decoded.lstrip().startswith("# %ECSV"):
        return "ECSV", [arrays.read_ecsv(decoded, label)]
    separator, table = text.read_text(decoded, options, label)
    return f"text separated by {separator}", [table]


def read_object(source: Any, label: str, options: ReadOptions) -> DataFile:
    """A table that is already in memory."""
    table = arrays.from_object(source, label)
    digest = hashlib.sha256()
    for column in table.columns:
        digest.update(repr((column.title, column.stated_unit)).encode())
        digest.update(repr(column.cells.tolist()).encode() if column.is_text else column.cells.tobytes())
    return DataFile(label, "table in memory", [table], digest.hexdigest(), "row", options)
