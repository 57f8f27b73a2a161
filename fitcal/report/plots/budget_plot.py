"""Error budgets as bars."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from fitcal.report import reading, rounding
from fitcal.report.plots import style
from fitcal.storage.record import Record

# What fits on one page; budget.csv has the rest.
_MOST_PANELS = 8
_MOST_BARS = 6
_MATTERS = 0.01  # a source with less of the variance adds under 0.5 % to u, and does not make a budget mixed


def budget_names(record: Record) -> list[str]:
    """The results to plot: those that the config chose, and then those with the most sources that matter."""
    entries = reading.headlines(record)
    chosen = record.config.get("corner", ())
    mixed = {
        name: sum(row.fraction > _MATTERS for row in reading.budget(entry)) for name, entry in entries.items()
    }
    wanted = [name for name in entries if name in chosen or len(reading.budget(entries[name])) > 1] or list(
        entries
    )
    ranked = sorted(wanted, key=lambda name: (name not in chosen, -mixed[name]))[:_MOST_PANELS]
    return [name for name in entries if name in ranked]


def plot_budgets(record: Record, names: Sequence[str]) -> Figure:
    across = min(len(names), 2)
    down = -(-len(names) // across)
    figure = style.new_figure(1.5 + 4.5 * across, 0.5 + 2.1 * down)
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for axes, name in zip(panels, names, strict=False):
        entry = record.quantities[name]
        rows = sorted(reading.budget(entry), key=lambda row: -abs(row.fraction))[:_MOST_BARS]
        sizes = [row.contribution or 0.0 for row in rows]
        colours = [style.ORANGE if row.source.endswith(".noise") else style.BLUE for row in rows]
        bars = axes.barh(range(len(rows)), sizes, color=colours, height=0.7)
        axes.bar_label(bars, [rounding.percent(row.share) for row in rows], padding=3, fontsize=9)
        axes.set_yticks(range(len(rows)), [row.source[:30] for row in rows])
        axes.set(xlim=(0, 1.2 * max(sizes)), ylim=(max(len(rows), 3) - 0.4, -0.6))
        axes.set_xlabel(
            reading.label("contribution" + ", from the draws" * reading.needs_draws(entry), entry.unit)
        )
        axes.set_title(f"{name} = {reading.value_of(entry)}", loc="left")
        axes.locator_params(axis="x", nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(names) :]:
        axes.remove()
    figure.suptitle(
        style.heading(record, "error budgets") + "\nEach bar is labelled with its share of the variance.",
        fontsize=10,
    )
    return figure
