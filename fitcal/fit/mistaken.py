"""Columns whose names make them pass for a system temperature, which they are not."""

import re
from collections.abc import Iterator, Mapping

from fitcal import units
from fitcal.data import lookup
from fitcal.data.headings import is_thermometer, split_suffix
from fitcal.data.lookup import Series
from fitcal.data.table import match_key
from fitcal.errors import error, listing, quoted
from fitcal.fit.parsed import ParsedFit
from fitcal.quantities.quantity import Notice

_VAGUE = ("temperature", "temp")
_STARRED = re.compile(r"\*|[_ ]?star\b", re.IGNORECASE)
_ERROR_BAR = re.compile(r"err|sig(?!nal)|rms|std|unc|^[ud]t|^u$")


def mistaken_columns(parsed: ParsedFit, columns: Mapping[str, Series]) -> Iterator[Notice]:
    """The warnings about a fit whose model takes the column `t_sys`. A plain mistake is an error."""
    if parsed.model is None or not any(column.name == "t_sys" for column in parsed.model.columns):
        return
    form = next((option for option in parsed.model.options if option.name == "form"), None)
    for name in (name for name in parsed.formulas["response"].meanings if name in columns):
        series = columns[name]
        if form and parsed.spec.options.get("form") != "corrected" and _STARRED.search(series.title):
            message = (
                f"The star in {quoted(series.title)} usually means that it is already corrected for opacity, but it "
                "is fitted as if it were not. Set options: {form: corrected}, or rename the column if it is as measured."
            )
            yield Notice("column-in-doubt", message, parsed.name)
        if name == "t_sys" and parsed.columns[name].source is None and _stem(series.title) in _VAGUE:
            yield from _thermometer(parsed, series)


def _thermometer(parsed: ParsedFit, series: Series) -> Iterator[Notice]:
    rivals = [
        quoted(column.name)
        for column in series.table.columns
        if column.name != series.title
        and (unit := lookup.own_unit(series.table, column)[0]) is not None
        and units.equivalent(unit, units.KELVIN)
        and not (is_thermometer(_stem(column.name)) or _ERROR_BAR.search(_stem(column.name)))
    ]
    mend = "Name the system temperature under data with columns: {t_sys: NAME}, or with --column."
    mend += f" The file also has {listing(rivals)}." * bool(rivals)
    if series.offset:
        message = f"column {quoted(series.title)} is a thermometer's, by its unit, and no system temperature"
        raise error(message, mend, file=parsed.file.label)
    if rivals:
        message = f"Column {quoted(series.title)} is fitted, but it may be a thermometer's. {mend}"
        yield Notice("column-in-doubt", message, parsed.name)


def _stem(name: str) -> str:
    return match_key(split[0] if (split := split_suffix(name)) else name)
