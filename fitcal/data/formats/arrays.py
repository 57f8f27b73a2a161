"""Tables that are arrays already: FITS, ECSV, astropy Tables, pandas DataFrames and plain mappings."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitcal.data.formats.headers import fits_cards, meta_cards
from fitcal.data.table import TEXT, Column, Table
from fitcal.dates import MJD_ZERO
from fitcal.errors import error, quoted


def read_fits(content: bytes, file: str) -> list[Table]:
    """Every table HDU, under its name or else its number. In a file with none, each image that is one spectrum."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(io.BytesIO(content), memmap=False) as hdus:
                found = {
                    index: [_fits_column(hdu, c) for c in hdu.columns]
                    for index, hdu in enumerate(hdus)
                    if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.data is not None
                } or {
                    index: [_column("DATA", hdu.data.reshape(1, -1), hdu.header.get("BUNIT"))]
                    for index, hdu in enumerate(hdus)
                    if hdu.is_image and hdu.data is not None and hdu.data.size == hdu.data.shape[-1]
                }
                primary = fits_cards(hdus[0].header)
                tables = [
                    replace(
                        _table(hdus[index].name or str(index), columns, file),
                        cards=(fits_cards(hdus[index].header) if index else []) + primary,
                    )
                    for index, columns in found.items()
                ]
    except Exception as cause:  # astropy raises many kinds for a damaged file
        raise error(f"the FITS file is damaged or cut short ({cause})", "Copy it again.", file=file) from None
    if not tables:
        raise error(
            "the FITS file holds no table",
            "Give a file with a table extension or a single spectrum.",
            file=file,
        )
    return tables


def _fits_column(hdu: Any, description: Any) -> Column:
    values = np.asarray(hdu.data[description.name])
    # Arrays of variable length, which turn out to be all alike.
    if (
        values.dtype == object
        and len({np.shape(cell) for cell in values}) == 1
        and "A" not in description.format
    ):
        return _column(description.name, np.stack(list(values)), description.unit)
    stored = np.asarray(hdu.data.view(np.ndarray)[description.name])
    if stored.dtype.kind == "S" and values.dtype.kind in "fiu":
        # An ASCII table's null is text. astropy reads it, and a blank field, as a number.
        text = str(description.null if description.null is not None else "").strip().encode()
        values = np.ma.masked_where(np.isin(np.strings.strip(stored), [text, b""]), values)
    elif isinstance(description.null, int) and np.dtype(description.dtype).base.kind in "iu":
        null = description.null * (description.bscale or 1) + (description.bzero or 0)
        values = np.ma.masked_equal(values, null)
    return _column(description.name, values, description.unit)


def read_ecsv(text: str, file: str) -> Table:
    from astropy.table import Table as AstropyTable

    lines = text.split("\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = AstropyTable.read(lines, format="ascii.ecsv")
    except Exception as cause:  # astropy raises many kinds for a damaged file
        reason = str(cause).split("\n")[0]
        raise error(
            f"cannot read this ECSV file: {reason}", "Mend it, or save it as CSV.", file=file
        ) from None
    table = from_object(parsed, file)
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.lstrip().startswith("#")][1:]
    return replace(table, lines=np.array(numbers)) if len(numbers) == len(table.lines) else table


def from_object(source: Any, label: str) -> Table:
    """The table in an astropy Table, a DataFrame, a record array or a mapping of names to sequences."""
    if hasattr(source, "colnames"):
        pairs = [(name, source[name]) for name in source.colnames]
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        dataframe = source.reset_index() if any(source.index.names) else source
        pairs = [(name, _from_series(dataframe.iloc[:, i])) for i, name in enumerate(dataframe.columns)]
    elif isinstance(source, Mapping):
        pairs = list(source.items())
    elif getattr(getattr(source, "dtype", None), "names", None):
        pairs = [(name, source[name]) for name in source.dtype.names]
    else:
        mend = "Give a file, an astropy Table, a pandas DataFrame or a mapping of names to lists."
        raise error(f"a {type(source).__name__} is not a table", mend)
    table = _table("", [_column(str(name), values) for name, values in pairs], label)
    return replace(
        table, cards=meta_cards(getattr(source, "meta" if hasattr(source, "colnames") else "attrs", None))
    )


def _from_series(series: Any) -> Any:
    if getattr(series.dtype, "tz", None) is not None:
        series = series.dt.tz_convert("UTC").dt.tz_localize(None)
    return series.to_numpy()


def _table(name: str, columns: list[Column], file: str) -> Table:
    lengths = {len(column.cells) for column in columns}
    if len(lengths) != 1:
        found = ", ".join(f"{quoted(column.title)} {len(column.cells)}" for column in columns) or "none"
        raise error(f"the columns of {file} differ in length: {found}", "Give each one value for every row.")
    return Table(name, columns, np.arange(1, lengths.pop() + 1))


def _column(title: str, values: Any, unit: str | None = None) -> Column:
    """Any array-like as a column, (rows,) or (rows, elements). Masked cells become NaN or empty, and dates MJD."""
    if hasattr(values, "mjd"):
        values, unit = values.utc.mjd, "MJD"
    elif hasattr(values, "sec"):  # an astropy TimeDelta
        values, unit = values.sec, "s"
    if getattr(values, "unit", None) is not None:
        unit = {"dB(mW)": "dBm"}.get(str(values.unit), str(values.unit))
        values = values.value
    try:
        array = np.atleast_1d(np.asarray(getattr(values, "unmasked", values)))
    except ValueError:
        raise error(
            f"column {quoted(title)} is not a list of numbers", "Give one value for each row."
        ) from None
    own_mask = getattr(values, "mask", False)  # on a pandas Series this is a method
    mask = np.broadcast_to(False if callable(own_mask) else own_mask, array.shape)
    if array.dtype.kind == "M":
        array, unit = (array - np.datetime64(MJD_ZERO)) / np.timedelta64(1, "D"), "MJD"
    elif array.dtype.kind == "m":
        array, unit = array / np.timedelta64(1, "s"), "s"
    if array.dtype.kind in "fiub":
        with np.errstate(invalid="ignore"):
            numbers = np.where(mask, np.nan, array) if mask.any() else array
        numbers = numbers.reshape(len(numbers), int(np.prod(numbers.shape[1:])))
        return Column(title, numbers[:, 0] if numbers.shape[1] == 1 else numbers, unit or None)
    cells = [_text(cell) for cell in array.tolist()]
    hidden = mask.reshape(len(cells), -1).any(axis=1) if cells else False
    return Column(title, np.where(hidden, "", np.array(cells, TEXT)), unit or None)


def _text(cell: Any) -> str:
    return (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()
