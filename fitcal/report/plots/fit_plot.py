"""Data with the fitted model, its band and the residuals."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitcal.arrays import Array
from fitcal.fit.record import PlotLabels
from fitcal.fit.views import arrays_of
from fitcal.physics import sky
from fitcal.report import reading
from fitcal.report.plots import axis_words, style
from fitcal.storage.record import Record

_MOST_POINTS = 20_000  # a longer series is thinned to no fewer than this many, which already fill the plot
_FEW_POINTS = 200  # up to this many get large markers and error bars; more would hide each other
_IN_VIEW = 1.5  # times the fit's range: how far beyond it a row that was left out may stretch the axis
# Values within this share of the model's range are a few pixels apart; and a beam on a slope has so many turns.
_SAME, _MOST_TURNS = 0.01, 3
_COUNTS = ("line", "row", "item")  # abscissae that only number the rows
_PARTS = ("#D9D9D9", "#BFE3D7", "#BFDDF2", "#F7D9A0")  # pale, so that the data stand out on them

View = Mapping[str, Array]
Along = Callable[[Array], Any]


def plot_fit(record: Record, fit: str) -> Figure:
    """A tip is drawn against airmass, where it is nearly straight. Beside that stand its parts, against elevation."""
    labels, view = record.labels(fit), arrays_of(record.views, fit)
    shift, x_label = axis_words.abscissa(record, fit, view["x"])
    airmass, y_label = _airmass(record, fit), axis_words.of_response(record, fit)
    # Fixed margins halve the time, which counts where a campaign has dozens of these.
    figure = style.new_figure(9 if labels.parts else 7.5, 5.2, constrained=False)
    layout = figure.add_gridspec(2, 1 + bool(labels.parts), height_ratios=(2, 1))
    layout.update(
        left=0.085 if labels.parts else 0.15, right=0.98, bottom=0.2, top=0.91, hspace=0.08, wspace=0.24
    )
    below = figure.add_subplot(layout[1, -1])
    above = figure.add_subplot(layout[0, -1], sharex=below)
    above.tick_params(labelbottom=False)
    along = airmass or (lambda x: x + shift)
    _draw_model(above, below, view, labels, along, f"{reading.coverage(record)} band, from the noise")
    _draw_rows(above, view, labels, along, residuals=False)
    _draw_rows(below, view, labels, along, residuals=True)
    _draw_left_out(above, view, along)
    above.set_ylabel(y_label)
    below.set(xlabel="airmass" if airmass else x_label, ylabel=reading.label("residual", labels.y_unit))
    if shift:
        axis_words.show_dates(below)
    elif labels.x in _COUNTS:
        below.locator_params(axis="x", integer=True)
    if labels.parts:
        _draw_parts(beside := figure.add_subplot(layout[:, 0]), view, labels)
        beside.set(xlabel=x_label, ylabel=y_label)
    figure.suptitle(style.heading(record, fit), fontsize=10)
    figure.legend(
        *above.get_legend_handles_labels(), loc="lower center", ncols=4 if labels.parts else 3, fontsize=9
    )
    return figure


def _airmass(record: Record, fit: str) -> Along | None:
    """For a tip, the airmass at each value of its abscissa, in the geometry that it was fitted with."""
    column, name = record.labels(fit).x, fit.partition("[")[0]
    if record.fits[fit].model != "tip" or column == "airmass":
        return None
    options = record.outline.entry(name).get("options") or {}
    is_plane = options.get("airmass") == "plane" or (
        options.get("form") == "thin" and options.get("airmass") != "curved"
    )
    path = sky.plane_airmass if is_plane else sky.curved_airmass
    return lambda x: path(90 - x if column == "zenith_angle" else x)


def _draw_rows(axes: Axes, view: View, labels: PlotLabels, along: Along, *, residuals: bool) -> None:
    x, y = along(view["x"]), view["y"] - view["fitted"] * residuals
    few, shown = len(x) <= _FEW_POINTS, np.arange(0, len(x), max(1, len(x) // _MOST_POINTS))
    states = view.get("state", np.zeros(len(x)))
    for place, state in enumerate(labels.states or ("data",)):
        if (rows := shown[states[shown] == place]).size:
            axes.errorbar(
                x[rows],
                y[rows],
                view["sigma"][rows] if few and residuals else None,
                fmt=style.MARKERS[place],
                ms=3.5 if few else 1.0,
                lw=0.7,
                color=style.STATES[place] if labels.states else style.GREY,
                label=state,
                rasterized=not few,
                zorder=2.5 if labels.states and few else 1.5,
            )
    if (outliers := np.flatnonzero(view["outlier"])).size:
        axes.plot(x[outliers], y[outliers], "x", color=style.VERMILION, ms=8, label="outlier")


def _draw_model(above: Axes, below: Axes, view: View, labels: PlotLabels, along: Along, named: str) -> None:
    grid = along(view["grid"])
    order = np.argsort(grid, kind="stable")[:: max(1, len(grid) // _MOST_POINTS)]
    states = view["state"][order] if labels.states and len(grid) == len(view["x"]) else np.zeros(len(order))
    lines = [order[states == state] for state in np.unique(states)]
    is_smooth = labels.joined and not labels.states
    if is_smooth or (
        labels.x not in _COUNTS and all(_is_line(grid[rows], view["curve"][rows]) for rows in lines)
    ):
        for place, rows in enumerate(lines):
            x, curve, band = grid[rows], view["curve"][rows], view["band"][rows]
            above.plot(x, curve, color=style.BLUE, lw=1.4, label="model" * (not place))
            for axes, centre in ((above, curve), (below, 0)):
                label = named * (not place)
                axes.fill_between(
                    x, centre - band, centre + band, color=style.SKY, alpha=0.5, lw=0, label=label
                )
    else:
        x, curve, band = grid[order], view["curve"][order], view["band"][order]
        size = 9 if len(x) <= _FEW_POINTS else 1
        above.errorbar(x, curve, band, fmt="_", ms=size, color=style.BLUE, lw=1, label=f"model, with {named}")
    below.axhline(0, color=style.BLUE, lw=0.8)


def _is_line(x: Array, curve: Array) -> bool:
    """Whether a model that was evaluated at the rows alone, in the order of `x`, can be joined up without a zigzag."""
    steps = np.diff(curve)
    moves = np.abs(steps) > _SAME * np.ptp(curve)
    turns = np.count_nonzero(np.diff(np.sign(steps[moves])))
    return bool(
        len(np.unique(x)) > _MOST_TURNS + 2 and turns <= _MOST_TURNS and not moves[np.diff(x) == 0].any()
    )


def _draw_left_out(axes: Axes, view: View, along: Along) -> None:
    if "left_out_x" not in view:
        return
    x, y, drawn = along(view["left_out_x"]), view["left_out_y"], np.concatenate([view["y"], view["curve"]])
    low, high = np.nanmin(drawn), np.nanmax(drawn)
    near = (np.abs(y - (low + high) / 2) <= (_IN_VIEW + 0.5) * (high - low)) & np.isfinite(x)
    label = "left out" + f" ({np.count_nonzero(~near):,} off the scale)" * (not near.all())
    size = 4 if len(x) <= _FEW_POINTS else 1.5
    axes.plot(x[near], y[near], "o", ms=size, mfc="none", mew=0.7, color="#999999", label=label, zorder=1)


def _draw_parts(axes: Axes, view: View, labels: PlotLabels) -> None:
    """Stacked, as in Fig. 3 of Sinclair & Gough 1991. The data lie on top if the model is right."""
    order = np.argsort(view["grid"], kind="stable")[:: max(1, len(view["grid"]) // _MOST_POINTS)]
    parts = [view[f"part_{place}"][order] for place in range(len(labels.parts))]
    layers = axes.stackplot(view["grid"][order], *parts, colors=_PARTS, edgecolor="white", lw=0.4)
    _draw_rows(axes, view, labels, np.asarray, residuals=False)
    _draw_left_out(axes, view, np.asarray)
    axes.legend(layers[::-1], labels.parts[::-1], loc="lower right", fontsize=9, frameon=True, framealpha=0.9)


def plot_remainder(record: Record, fit: str) -> Figure:
    """What the model leaves unexplained at every row, fitted or not: for a tip, the spillover of eq. 10."""
    labels = record.labels(fit)
    x, values, band = (record.views[f"{fit}/remainder{part}"] for part in ("_x", "", "_band"))
    order = np.argsort(x, kind="stable")
    figure = style.new_figure(7.5, 4)
    axes = figure.subplots()
    named = f"{reading.coverage(record)} band, from all errors"
    axes.fill_between(
        x[order],
        (values - band)[order],
        (values + band)[order],
        color=style.SKY,
        alpha=0.5,
        lw=0,
        label=named,
    )
    axes.plot(
        x,
        values,
        "o",
        ms=3.5 if len(x) <= _FEW_POINTS else 1,
        color=style.BLUE,
        label="data less all the other terms",
    )
    axes.axhline(0, color=style.GREY, lw=0.8)
    axes.set(
        xlabel=axis_words.abscissa(record, fit, x)[1],
        ylabel=reading.label(str(labels.remainder), labels.y_unit),
    )
    axes.set_title(style.heading(record, fit))
    axes.legend()
    return figure
