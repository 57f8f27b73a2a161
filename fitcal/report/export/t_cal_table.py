"""A fit that is repeated over frequency, and perhaps over polarisation, as the rows of an .rxg file's Tcal table."""

import fnmatch
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from fitcal import units
from fitcal.campaign.record import ItemRecord
from fitcal.data.table import match_key
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.fit.diagnose.causes import UNFIT
from fitcal.report.item_axes import megahertz
from fitcal.storage.record import Record

_NAME = re.compile(r"(\w+)(?:\[(.*)\])?\.(\w+)")
_POLARISATION = ("polarisation", "polarization", "pol", "poln")
_HANDS = dict.fromkeys(("r", "rr", "rcp", "rhcp", "right"), "rcp") | dict.fromkeys(
    ("l", "ll", "lcp", "lhcp", "left"), "lcp"
)
_DECIMALS = 3  # of a frequency in MHz


class TcalTable(NamedTuple):
    rows: dict[tuple[str, float], float]  # kelvins, by polarisation and MHz
    used: list[str]  # the names of the quantities
    origins: list[str]


def from_items(record: Record | None, text: str, hands: Sequence[str], *, stated: bool) -> TcalTable:
    """The table that `FIT.RESULT` or `FIT[PATTERN].RESULT` names.

    Items with no polarisation of their own serve for all of `hands`. If the user has `stated` one, it picks its items.
    """
    if not (match := _NAME.fullmatch(text)) or record is None or match[1] not in record.campaigns:
        mend = "Write --tcal FIT.RESULT for a fit that is repeated over frequency, or --tcal 8400=NAME for one row."
        raise error(f"{quoted(text)} is not the result of a repeated fit", mend)
    fit, pattern, result = match.groups()
    campaign = record.campaigns[fit]
    if result not in campaign.results:
        raise error(
            f"{fit} has no result {quoted(result)}", did_you_mean(result, campaign.results, "results")
        )
    unit = units.parse_unit(campaign.results[result])
    if (scale := units.factor(unit, units.KELVIN)) is None:
        raise error(f"{text} is in {units.describe(unit)}, not in kelvins", "Name the diode's temperature.")
    chosen = [item for item in campaign.items if fnmatch.fnmatchcase(item.key, pattern or "*")]
    chosen = [item for item in chosen if not stated or _hand(item) in (None, *hands)]
    entries = {item.key: record.quantities.get(f"{fit}[{item.key}].{result}") for item in chosen}
    values = {key: (e.value, e.u) for key, e in entries.items() if e and e.converged and e.value is not None}
    items = [i for i in chosen if i.key in values and values[i.key][0] > 0 and not set(i.flags) & set(UNFIT)]
    if not items:
        keys = listing([quoted(item.key) for item in campaign.items], 4)
        raise error(
            f"no item of {text} has a usable, positive value", f"See the run's warnings. Its keys are {keys}."
        )
    if (axis := megahertz(campaign, items)) is None:
        mend = "Repeat it with each: frequency, and give that column its unit."
        raise error(f"the items of {fit} have no frequency", mend)
    owners: dict[tuple[str, float], str] = {}
    for item, frequency in zip(items, axis[1], strict=True):
        for hand in [own] if (own := _hand(item)) else hands:
            if (other := owners.setdefault((hand, round(frequency, _DECIMALS)), item.key)) != item.key:
                raise _same_place(fit, result, item, other, axis[0])
    rows = {place: float(f"{values[key][0] * scale:.6g}") for place, key in owners.items()}
    origins = [f"Tcal: {text}, {len(items)} items from {min(axis[1]):g} to {max(axis[1]):g} MHz"]
    if shares := [u / value for value, u in (values[item.key] for item in items) if u]:
        origins[0] += f", typically +/- {100 * statistics.median(shares):.2g} %"
    if len(hands) > 1 and not any(map(_hand, items)):
        origins.append(
            f"The items have no polarisation, so both get these values. For one, write --tcal rcp:{text}."
        )
    if lost := sorted(entries.keys() - set(owners.values())):
        origins.append(
            f"Warning: these items have no usable, positive Tcal, and are left out: {listing(lost)}."
        )
    return TcalTable(rows, [f"{fit}[{item.key}].{result}" for item in items], origins)


def _hand(item: ItemRecord) -> str | None:
    labels = (label for key, label in item.keys.items() if match_key(key) in _POLARISATION)
    return _HANDS.get(next(labels, "").lower())


def _same_place(fit: str, result: str, item: ItemRecord, other: str, frequency: str) -> Exception:
    pattern = ",".join("*" if part == item.keys.get(frequency) else part for part in item.key.split(","))
    return error(
        f"the items {quoted(other)} and {quoted(item.key)} of {fit} would be the same row of the Tcal table",
        f"Choose some by their keys, as in --tcal 'rcp:{fit}[{pattern}].{result}'; or repeat the fit over "
        "frequency and polarisation alone.",
    )
