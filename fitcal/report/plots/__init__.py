"""Which plots a result has. Importing this imports matplotlib, so do that only where it is used.

`list_plots` names them without drawing any. `fit_plot`, `budget_plot`, `corner_plot`, `campaign_plot` and
`series_plot` each draw one kind, in the look that `style` sets and with the labels of `axis_words`.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from fitcal.filenames import Stems
from fitcal.report.plots import budget_plot, campaign_plot, corner_plot, fit_plot, series_plot, style
from fitcal.storage.record import Record


@dataclass(frozen=True)
class Plot:
    """A plot that is not yet drawn: `make` draws it. `fit` names the fit that it is about, if any."""

    kind: str  # "corner", "budget", "items", "series" or "fit"
    caption: str
    make: Callable[[], Figure]
    fit: str | None = None

    def figure(self) -> Figure:
        with style.styled():
            return self.make()

    def render(self, kind: str) -> bytes:
        """The bytes of a "png" or "pdf" file, the same at every run."""
        stream = io.BytesIO()
        with style.styled():
            figure = self.make()
            if (engine := figure.get_layout_engine()) is not None:
                # Left to savefig, the layout would cost a whole drawing of its own.
                figure.set_dpi(style.DPI)
                engine.execute(figure)
                figure.set_layout_engine(None)
            figure.savefig(stream, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
        return stream.getvalue()


def plot_of_fit(record: Record, fit: str) -> Plot:
    return Plot("fit", f"Data, model and residuals of {fit}", partial(fit_plot.plot_fit, record, fit), fit)


def list_plots(record: Record) -> dict[str, Plot]:
    """The plots by the stems of their files."""
    plots: dict[str, Plot] = {}
    stems = Stems()

    def add(stem: str, plot: Plot) -> None:
        plots[stems.new(stem)] = plot

    if main := corner_plot.main_names(record):
        caption = "The answers, and the inputs that limit them. Where the contours are tilted, two errors go together"
        add("corner", Plot("corner", caption, partial(corner_plot.plot_corner, record, main, "answers")))
    if names := budget_plot.budget_names(record):
        add("budget", Plot("budget", "Error budgets", partial(budget_plot.plot_budgets, record, names)))
    for name in record.campaigns:
        if campaign_plot.plotted_results(record, name):
            add(
                f"items_{name}",
                Plot("items", f"The items of {name}", partial(campaign_plot.plot_items, record, name), name),
            )
    for name in record.series:
        for place, result in enumerate(reversed(series_plot.plotted_results(record, name))):
            make = partial(series_plot.plot_series, record, name, result)
            add(
                f"series_{name}" + f"_{result}" * bool(place),
                Plot("series", f"{result} in each row of {name}", make, name),
            )
    for fit in (fit for fit in record.fits if f"{fit}/x" in record.views):
        about = record.fits[fit]
        add(f"fit_{fit}", plot_of_fit(record, fit))
        if remainder := record.labels(fit).remainder:
            caption = f"The {remainder} of {fit}, row by row"
            add(
                f"{remainder}_{fit}", Plot("fit", caption, partial(fit_plot.plot_remainder, record, fit), fit)
            )
        if not about.item_of and not set(names := corner_plot.fit_names(record, fit)) <= set(main):
            make = partial(corner_plot.plot_corner, record, names, fit)
            add(f"corner_{fit}", Plot("corner", f"The parameters of {fit}", make, fit))
    return plots
