"""Data with the fitted model, its band and the residuals."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from fitcal.fit.views import FIT_ARRAYS
from fitcal.report import reading
from fitcal.report.plots import style
from fitcal.storage.record import Record

_MOST_POINTS = 20_000  # a longer series is thinned to no fewer than this many, which already fill the plot
_FEW_POINTS = 200  # up to this many get large markers and error bars; more would hide each other


def plot_fit(record: Record, fit: str) -> Figure:
    labels = record.labels(fit)
    x, y, fitted, sigma, outlier, grid, curve, band = (record.views[f"{fit}/{name}"] for name in FIT_ARRAYS)
    outlier_rows = np.flatnonzero(outlier)
    # Fixed margins halve the time, which counts where a campaign has dozens of these.
    is_item = record.fits[fit].item_of is not None
    figure = style.new_figure(7.5, 5.2, constrained=not is_item)
    if is_item:
        figure.subplots_adjust(left=0.15, right=0.97, bottom=0.17, top=0.93, hspace=0.08)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    few, every = len(x) <= _FEW_POINTS, slice(None, None, max(1, len(x) // _MOST_POINTS))
    for axes, values in ((above, y), (below, y - fitted)):
        bars = sigma[every] if few and axes is below else None
        size = 3.5 if few else 1.0
        axes.errorbar(
            x[every],
            values[every],
            bars,
            fmt="o",
            ms=size,
            lw=0.7,
            color=style.GREY,
            label="data",
            rasterized=not few,
            zorder=1,
        )
        if outlier.any():
            axes.plot(
                x[outlier_rows], values[outlier_rows], "x", color=style.VERMILION, ms=8, label="outlier"
            )
    order = np.argsort(grid, kind="stable")[every if len(grid) == len(x) else slice(None)]
    named = f"{reading.coverage(record)} band, from the noise"
    if labels.joined:
        above.plot(grid[order], curve[order], color=style.BLUE, lw=1.4, label="model")
        for axes, centre in ((above, curve[order]), (below, 0)):
            axes.fill_between(
                grid[order],
                centre - band[order],
                centre + band[order],
                color=style.SKY,
                alpha=0.5,
                lw=0,
                label=named,
            )
    else:
        above.errorbar(
            grid[order],
            curve[order],
            band[order],
            fmt="_",
            color=style.BLUE,
            lw=1,
            label=f"model, with {named}",
        )
    below.axhline(0, color=style.BLUE, lw=0.8)
    above.set_ylabel(textwrap.fill(reading.label(labels.y[:80], labels.y_unit), 34))
    below.set(
        xlabel=reading.label(labels.x, labels.x_unit),
        ylabel=reading.label("residual", labels.y_unit),
    )
    above.set_title(style.heading(record, fit))
    figure.legend(
        *above.get_legend_handles_labels(), loc="lower center" if is_item else "outside lower center", ncols=4
    )
    return figure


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
        x, values, "o", ms=3.5 if len(x) <= _FEW_POINTS else 1, color=style.BLUE, label="response less model"
    )
    axes.axhline(0, color=style.GREY, lw=0.8)
    axes.set(
        xlabel=reading.label(labels.x, labels.x_unit),
        ylabel=reading.label(str(labels.remainder), labels.y_unit),
    )
    axes.set_title(style.heading(record, fit))
    axes.legend()
    return figure
