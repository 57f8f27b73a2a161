"""Axes in words: what a quantity or a fit's column is, with its unit; and dates as dates."""

import re
import textwrap

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes

from fitcal import dates
from fitcal.arrays import Array
from fitcal.report import answers, reading
from fitcal.storage.record import Record

# A column of days that lies within these is taken for Modified Julian Dates: they are the years 1900 and 2100.
_FIRST_MJD, _LAST_MJD = 15020, 88069
_LONGEST = 56  # characters of a description; a longer one gives way to the quantity's name
_COLUMNS = {"line": "line of the file", "row": "row of the table", "t_sys": "system temperature"}


def of_quantity(record: Record, name: str, unit: str, width: int = 26) -> str:
    words = answers.words(record, name)
    return textwrap.fill(reading.label(words if 0 < len(words) <= _LONGEST else name, unit), width)


def of_response(record: Record, fit: str) -> str:
    """That of a model is what the model describes. A formula's is the user's own, unless it names one result."""
    labels, entry = record.labels(fit), record.outline.entry(name := fit.partition("[")[0])
    written, model = labels.y.removesuffix(", less the bandpass"), record.outline.model(name)
    words = _column(record, name, written) if re.fullmatch(r"[\w.]+", written) else written[:80]
    if model is not None and model.shows and not (written == "power" and model.name == "tip"):
        words = "ratio of the powers" if " / " in written and "response" not in entry else model.shows
    elif model is not None and model.name == "constant" and "(" in written:
        words = name  # a mean's fit is named for what it is the mean of
    return textwrap.fill(reading.label(words + labels.y.removeprefix(written), labels.y_unit), 34)


def _column(record: Record, fit: str, column: str) -> str:
    """A fit to items or to a series has their results for columns."""
    data = record.outline.entry(fit).get("data")
    over = data.get("items") or data.get("series") if isinstance(data, dict) else None
    words = over and record.outline.words(f"{over}.{column.removeprefix(f'{over}.')}")
    return words or _COLUMNS.get(column, column)


def abscissa(record: Record, fit: str, x: Array) -> tuple[float, str]:
    """What to add to the fit's `x` to plot it, which makes dates of MJDs, and the axis's label."""
    labels = record.labels(fit)
    if are_dates(x, labels.x_unit, labels.x):
        return float(matplotlib.dates.date2num(dates.MJD_ZERO)), "date (UTC)"
    return 0.0, reading.label(_column(record, fit.partition("[")[0], labels.x), labels.x_unit)


def are_dates(values: Array, unit: str, column: str) -> bool:
    in_days = unit == "d" or (not unit and column.lower() in ("mjd", "date"))
    return in_days and bool(np.all((values > _FIRST_MJD) & (values < _LAST_MJD)))


def show_dates(axes: Axes, most_ticks: int = 8) -> None:
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
