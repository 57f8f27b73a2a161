"""A result of a series against time or frequency, with its band, in a panel for each receiver channel."""

import math
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fitcal import dates, units
from fitcal.arrays import Array
from fitcal.data.patterns import natural
from fitcal.data.shaping import groups
from fitcal.data.table import match_key
from fitcal.fit.mixtures import FREQUENCIES, LABELS
from fitcal.report import reading
from fitcal.report.plots import axis_words, style
from fitcal.report.series_table import series_columns
from fitcal.series.fitting import OWN
from fitcal.series.record import LINE, SeriesColumn
from fitcal.storage.record import Record

MOST_RESULTS = 3  # that get a plot each; the last are kept, since they build on the earlier ones
_MOST_PANELS = 64
# In one panel: about its width in pixels. More are drawn as the envelope of as many stretches.
_MOST_POINTS = 1000
_GAP = 5  # the band is broken where rows are this many times further apart than usual

Columns = dict[str, tuple[NDArray[Any], SeriesColumn]]


def plotted_results(record: Record, name: str) -> list[str]:
    return [result for result, entry in record.series[name].results.items() if entry.median is not None][
        -MOST_RESULTS:
    ]


def plot_series(record: Record, name: str, result: str) -> Figure:
    columns, gone = series_columns(record, name), series_columns(record, name, left_out=True)
    along = _abscissa(columns)
    keys = _panel_keys(columns, along)
    panels, lost = _panels(columns, keys), _panels(gone, keys) if gone else {}
    across = 1 if len(panels) <= 4 else 2 if len(panels) <= 16 else 4
    down = math.ceil(len(panels) / across)
    figure = style.new_figure(8.5, 1.4 + down * (3.0 if len(panels) == 1 else 1.7 if across == 1 else 1.15))
    grid = figure.subplots(down, across, sharex=True, squeeze=False).T.ravel()
    factor, shift, x_label = _axis(along, *columns[along])
    y, unit = columns[result][0], columns[result][1].unit
    u, own = (
        columns[prefix + result][0] / units.to_working(units.parse_unit(unit))[1] for prefix in ("u_", OWN)
    )
    x = columns[along][0] * factor + shift
    for axes, (title, rows) in zip(grid, panels.items(), strict=False):
        rows = rows[np.isfinite(x[rows] + y[rows])]
        rows = rows[np.argsort(x[rows], kind="stable")]
        _draw(axes, x[rows], y[rows], u[rows], own[rows])
        if title in lost:
            marks = gone[along][0][lost[title]] * factor + shift
            marks = marks[:: 1 + len(marks) // _MOST_POINTS]
            look: dict[str, Any] = {"color": style.VERMILION, "ms": 5, "mew": 0.6, "label": "rows left out"}
            axes.plot(marks, np.full(len(marks), 0.04), "|", transform=axes.get_xaxis_transform(), **look)
        axes.set_title(title, loc="left", fontsize=8, pad=2)
        axes.tick_params(labelsize=8 if across > 1 else 10)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    if columns[along][1].is_date:
        axis_words.show_dates(grid[0], 12 // across + 2)
    grid[len(panels) - 1].tick_params(labelbottom=True)
    for axes in {*grid[down - 1 : len(panels) : down], grid[len(panels) - 1]}:
        axes.set_xlabel(x_label)
    figure.supylabel(axis_words.of_quantity(record, f"{name}.{result}", unit, 60), fontsize=10)
    figure.suptitle(style.heading(record, f"{name}.{result}"), fontsize=10)
    legend = {
        label: handle
        for axes in grid
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    return figure


def _abscissa(columns: Columns) -> str:
    """Time or frequency, whichever takes more values; failing both, something else that orders the rows."""
    for names in (
        ("time", *sorted(FREQUENCIES)),
        ("channel",),
        ("elevation",),
        [n for n, c in columns.items() if c[1].is_date],
    ):
        counts = {
            n: len(np.unique(columns[n][0])) for n in names if n in columns and columns[n][1].labels is None
        }
        if max(counts.values(), default=0) > 1:
            return max(counts, key=counts.__getitem__)
    return LINE


def _axis(name: str, values: Array, about: SeriesColumn) -> tuple[float, float, str]:
    """What the column is multiplied by, what is then added, and the axis's label."""
    if about.is_date:
        return 1.0, float(matplotlib.dates.date2num(dates.MJD_ZERO)), f"{name} (UTC)"
    if (ratio := units.factor(units.parse_unit(about.unit), units.parse_unit("MHz"))) is not None:
        is_high = np.nanmax(values) * ratio > 1e4
        return ratio / 1e3 if is_high else ratio, 0.0, reading.label(name, "GHz" if is_high else "MHz")
    return 1.0, 0.0, reading.label(name, about.unit)


def _tells_apart(name: str, about: SeriesColumn) -> bool:
    return match_key(name) in LABELS or (name == "index" and about.labels is not None)


def _panel_keys(columns: Columns, along: str) -> list[str]:
    """The columns that tell receivers or their channels apart, as many as make no more than the most panels."""
    keys, codes = list[str](), np.zeros(len(columns[LINE][0]), np.intp)
    for name in (name for name in columns if _tells_apart(name, columns[name][1]) and name != along):
        finer, firsts = groups.combined([codes, np.unique(columns[name][0], return_inverse=True)[1]])
        # A frequency, or a label of ANTAB's INDEX, that adds no panel still says more than a detector's name.
        says_more = (match_key(name) in {*FREQUENCIES, "index"} and keys) or len(firsts) > codes.max() + 1
        if says_more and len(firsts) <= min(_MOST_PANELS, len(codes) / 2):
            keys, codes = [*keys, name], finer
    return keys


def _panels(columns: Columns, keys: list[str]) -> dict[str, NDArray[Any]]:
    """The rows of each panel, by its title."""
    rows = len(columns[LINE][0])
    codes, firsts = groups.combined(
        [np.zeros(rows, np.intp), *(np.unique(columns[k][0], return_inverse=True)[1] for k in keys)]
    )

    def word(key: str, row: int) -> str:
        values, about = columns[key]
        if about.labels is not None:
            return f"{key} {about.labels[int(values[row])][:20]}"
        return f"{values[row]:.7g} {about.unit}" if about.unit else f"{key} {values[row]:.7g}"

    found = {
        ", ".join(word(k, row) for k in keys): members
        for row, members in zip(firsts, groups.members(codes), strict=True)
    }
    return {title: found[title] for title in sorted(found, key=natural)}


def _draw(axes: Axes, x: Array, y: Array, u: Array, own: Array) -> None:
    """All are (rows,), in the order of `x`."""
    if not len(x):
        return
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _MOST_POINTS, endpoint=False)))
    starts = starts if len(x) > _MOST_POINTS else np.unique(x, return_index=True)[1]
    at, steps = x[starts], np.diff(x[starts])
    breaks = (
        1 + np.flatnonzero(steps > _GAP * np.median(steps[steps > 0]))
        if steps.any()
        else np.zeros(0, np.intp)
    )
    for size, colour, label in (
        (u, style.SKY, "± u, shared errors included"),
        (own, style.BLUE, "± the row's own errors"),
    ):
        if np.nan_to_num(size).any():
            low, high = np.fmin.reduceat(y - size, starts), np.fmax.reduceat(y + size, starts)
            along, low, high = (np.insert(part, breaks, np.nan) for part in (at, low, high))
            axes.fill_between(along, low, high, color=colour, alpha=0.45, lw=0.6, label=label)
    # Every stretch keeps its highest and its lowest row, so that no spike is hidden.
    extremes = np.concatenate([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
    rows = (np.tile(at, 2), extremes) if len(x) > _MOST_POINTS else (x, y)
    axes.plot(*rows, ".", ms=5 if len(x) < 100 else 1.5, color="black", label="rows")
