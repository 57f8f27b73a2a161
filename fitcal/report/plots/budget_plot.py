"""Error budgets as bars."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from fitcal.report import answers, reading, rounding
from fitcal.report.plots import style
from fitcal.storage.record import Record

# What fits on one page; budget.csv has the rest.
_MOST_PANELS = 8
_MOST_BARS = 6
_LEAST_SHARE = 0.005  # of the variance; less would show as 0 %


def budget_names(record: Record) -> list[str]:
    """The answers that have a budget. Where they all belong to items or rows, there are none."""
    entries = reading.headlines(record)
    return [name for name in answers.answer_names(record) if name in entries][:_MOST_PANELS]


def plot_budgets(record: Record, names: Sequence[str]) -> Figure:
    across = min(len(names), 2)
    down = -(-len(names) // across)
    figure = style.new_figure(1.5 + 4.5 * across, 0.6 + 2.2 * down)
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for axes, name in zip(panels, names, strict=False):
        entry = record.quantities[name]
        rows = sorted(reading.budget(entry), key=lambda row: -abs(row.fraction))[:_MOST_BARS]
        rows = [row for row in rows if abs(row.fraction) >= _LEAST_SHARE] or rows[:1]
        sizes = [row.contribution or 0.0 for row in rows]
        colours = [style.ORANGE if row.source.endswith(".noise") else style.BLUE for row in rows]
        bars = axes.barh(range(len(rows)), sizes, color=colours, height=0.7)
        axes.bar_label(bars, [rounding.percent(row.share) for row in rows], padding=3, fontsize=9)
        axes.set_yticks(range(len(rows)), [row.source[:30] for row in rows])
        axes.set(xlim=(0, 1.2 * max(sizes)), ylim=(max(len(rows), 3) - 0.4, -0.6))
        axes.set_xlabel(
            reading.label("contribution" + ", from the draws" * reading.needs_draws(entry), entry.unit)
        )
        words = answers.words(record, name)[:44]
        axes.set_title(f"{words}\n{name} = {reading.value_of(entry)}".strip(), loc="left")
        axes.locator_params(axis="x", nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(names) :]:
        axes.remove()
    figure.suptitle(
        style.heading(record, "error budgets") + "\nEach bar is labelled with its share of the variance.",
        fontsize=10,
    )
    return figure
