"""The items' results against time, frequency or key."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fitcal import dates, units
from fitcal.campaign.record import ItemRecord
from fitcal.data.headings import split_suffix
from fitcal.report import campaign_table, reading
from fitcal.report.item_axes import megahertz
from fitcal.report.plots import axis_words, style
from fitcal.storage.record import Record

_MOST_PANELS = 3
_GHZ_FROM = 1000  # MHz. A band as wide as this, or at ten times this frequency, is shown in GHz
_MOST_TICKS = 30  # the names of more items than this would overlap
_MOST_ERROR_BARS = 300  # more would hide the points


def plotted_results(record: Record, name: str) -> list[str]:
    return (
        campaign_table.main_results(record, name)[:_MOST_PANELS]
        if campaign_table.usable_items(record, name)
        else []
    )


def _are_numbers(texts: list[str]) -> bool:
    return all(re.fullmatch(units.NUMBER, text) for text in texts)


def _without_unit(key: str) -> str:
    return (split[0] if (split := split_suffix(key)) else key).replace("_", " ")


def _abscissa(record: Record, name: str, items: list[ItemRecord]) -> tuple[str, str, list[Any]]:
    """The key to plot against, its label and its values: a date, else a frequency or other number, else the item."""
    varied = {key: [item.keys.get(key, "") for item in items] for key in items[0].keys}
    varied = dict(sorted(varied.items(), key=lambda pair: -len(set(pair[1]))))
    for key, texts in varied.items():
        # 2016.060 alone is as likely a number.
        days = {text: dates.parse_date(text) if dates.looks_like_date(text) else None for text in set(texts)}
        if len(days) > 1 and None not in days.values():
            return key, f"{key} (UTC)", [dates.to_datetime(days[text] or 0) for text in texts]
    # A key with more values is the better axis, as the elevation is in a gain curve at two frequencies.
    most = max((len(set(texts)) for texts in varied.values() if _are_numbers(texts)), default=0)
    if (axis := megahertz(record.campaigns[name], items)) and len(set(axis[1])) >= max(most, 2):
        in_ghz = np.ptp(axis[1]) >= _GHZ_FROM or min(axis[1]) >= 10 * _GHZ_FROM
        scale, unit = (1e3, "GHz") if in_ghz else (1, "MHz")
        return axis[0], reading.label(_without_unit(axis[0]), unit), [value / scale for value in axis[1]]
    for key, texts in varied.items():
        if len(set(texts)) > 1 and _are_numbers(texts):
            if axis_words.are_dates(
                np.array(texts, float), record.campaigns[name].key_units.get(key, ""), key
            ):
                return key, "date (UTC)", [dates.to_datetime(float(text)) for text in texts]
            return (
                key,
                reading.label(key, record.campaigns[name].key_units.get(key, "")),
                list(map(float, texts)),
            )
    return "", "item", list(range(len(items)))


def plot_items(record: Record, name: str) -> Figure:
    items, results = campaign_table.usable_items(record, name), plotted_results(record, name)
    key, label, x = _abscissa(record, name, items)
    others = {k: [item.keys.get(k, "") for item in items] for k in items[0].keys if k != key}
    kinds = [
        k for k, texts in others.items() if 1 < len(set(texts)) <= min(len(style.PALETTE), len(items) / 2)
    ]
    by = min(kinds, key=lambda k: len(set(others[k])), default=None)
    series = others[by] if by else [""] * len(items)
    flagged = np.array([bool(item.flags) for item in items])
    figure = style.new_figure(8.5, 1.3 + 2.1 * len(results))
    panels = figure.subplots(len(results), 1, sharex=True, squeeze=False)[:, 0]
    many = len(items) > _MOST_ERROR_BARS
    for axes, result in zip(panels, results, strict=True):
        y, u, unit = campaign_table.column(record, name, items, result)
        for index, kind in enumerate(dict.fromkeys(series)):
            rows = np.flatnonzero(np.array(series) == kind)
            look = {
                "color": style.PALETTE[index],
                "marker": style.MARKERS[index],
                "ms": 1.5 if many else 4,
                "rasterized": many,
            }
            axes.errorbar(
                np.array(x)[rows],
                y[rows],
                None if many else u[rows],
                ls="",
                lw=0.7,
                label=f"{by} {kind}"[:30] if by else None,
                **look,
            )
        if flagged.any() and not flagged.all():
            axes.plot(
                np.array(x)[flagged], y[flagged], "o", ms=10, mfc="none", color=style.GREY, label="flagged"
            )
        axes.set_ylabel(axis_words.of_quantity(record, f"{name}.{result}", unit, 22))
    if not key and len(items) <= _MOST_TICKS:
        panels[-1].set_xticks(x, [item.key[:20] for item in items], rotation=45, ha="right")
    elif label.endswith("(UTC)"):
        axis_words.show_dates(panels[-1], 10)
    elif label.rstrip(")]").endswith("Hz"):
        panels[-1].ticklabel_format(axis="x", style="plain", useOffset=False)
    panels[-1].set_xlabel(label)
    hidden = len(record.campaigns[name].items) - len(items)
    caption = "Bars are standard uncertainties, shared errors included. " * (not many)
    panels[0].set_title(
        f"{style.heading(record, name)}\n{caption}{f'{hidden} unusable items are left out.' * bool(hidden)}".strip()
    )
    if (legend := panels[0].get_legend_handles_labels())[0]:
        figure.legend(*legend, loc="outside lower center", ncols=4)
    return figure
