"""What `fitcal.run` and `fitcal.load` return."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.units import Quantity

from fitcal import units
from fitcal.arrays import Array
from fitcal.errors import did_you_mean, error
from fitcal.quantities.names import split_name
from fitcal.report import campaign_table, lmfit_result, notebook, series_table, tables, terminal
from fitcal.report.writer import write_results
from fitcal.storage.record import Record
from fitcal.uncertainty.linear import correlation

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


class Result:
    """The quantities of one analysis, with their budgets and draws."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        return self._record.summary.to_json()

    @property
    def draws(self) -> Mapping[str, Array]:
        """Each quantity's draws, in its unit. Draw i of all of them belongs to the same possible world."""
        return self._record.draws

    @property
    def ok(self) -> bool:
        """Whether every fit has converged and every quantity has a value. There may still be warnings."""
        return self._record.complete

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Each has a `code`, a `message`, and the `fit` or `quantity` that it is about."""
        return [asdict(warning) for warning in self._record.summary.warnings]

    def correlation(self, first: str, second: str) -> float:
        """The correlation coefficient of two quantities, by the linear method."""
        return correlation(self._record.linear(self._known(first)), self._record.linear(self._known(second)))

    def value(self, name: str) -> Quantity:
        """The linear method's value; NaN if there is none."""
        return self._quantity(name, "value")

    def uncertainty(self, name: str) -> Quantity:
        """The linear method's standard uncertainty. That of a temperature in degrees is in kelvins."""
        found = self._quantity(name, "u")
        working, scale, _ = units.to_working(found.unit)
        return Quantity(found.value * scale, working)

    def table(self, *names: str) -> "Table":
        """A row for each of some quantities, or for every result: value, u, interval and verdicts."""
        return tables.to_astropy(tables.results_grid(self._record, [self._known(name) for name in names]))

    def budget(self, name: str) -> "Table":
        """A quantity's error budget. Where the linear method fails, rows from the draws follow."""
        return tables.to_astropy(tables.budget_grid(self._record, [self._known(name)]))

    def item_table(self) -> "Table":
        """A row for each item of the repeated fits, as in summary.ecsv."""
        if not self._record.campaigns:
            raise error("this result has no repeated fit", "Use table().")
        return tables.to_astropy(campaign_table.summary_grid(self._record))

    def series(self, name: str, *, left_out: bool = False) -> "Table":
        """The rows of a series, as in series_NAME.ecsv. `left_out` gives those that have no result, with the reason."""
        if name not in self._record.series:
            raise KeyError(f"no series '{name}'. {did_you_mean(name, self._record.series, 'series')}")
        return series_table.to_astropy(self._record, name, left_out=left_out)

    def fit_table(self, fit: str, part: str = "rows") -> "Table":
        """The numbers behind a fit's plot, to draw your own.

        `part` is "rows" (data, model and noise), "curve" (the model, its band, and a tip's terms), "left out" (by a
        condition), or "remainder" (a tip's spillover, with that option). An item has them if it has a plot.
        """
        if f"{fit}/x" not in self._record.views:
            plotted = [name for name in self._record.fits if f"{name}/x" in self._record.views]
            raise KeyError(f"no plotted fit '{fit}'. {did_you_mean(fit, plotted, 'fits')}")
        return tables.to_astropy(tables.fit_grid(self._record, fit, part))

    @property
    def figure_names(self) -> list[str]:
        """The names of the plots, which are those of their files."""
        from fitcal.report.plots import list_plots

        return list(list_plots(self._record))

    def figure(self, name: str = "corner") -> "Figure":
        """One plot, newly drawn. pyplot does not know of it."""
        from fitcal.report.plots import list_plots

        plots = list_plots(self._record)
        if name not in plots:
            raise KeyError(f"no figure '{name}'. {did_you_mean(name, plots, 'figures')}")
        return plots[name].figure()

    def to_arviz(self, *names: str) -> Any:
        """The draws of some quantities, or of all that are uncertain, as an ArviZ posterior."""
        record = self._record
        if not record.draws:
            raise error("this result has no draws", "Run it with method='mcmc'.")
        uncertain = (n for n, entry in record.overall.items() if entry.u != 0)
        return notebook.to_arviz(record, [self._known(name) for name in names or uncertain])

    def to_lmfit(self, fit: str) -> Any:
        """A fit, or an item `FIT[KEY]`, as an `lmfit.minimizer.MinimizerResult`, for `lmfit.fit_report` and the like.

        As always in lmfit, its errors are those of the fit's own noise and priors. `uncertainty` adds the inputs'.
        """
        if fit not in self._record.fits:
            raise KeyError(f"no fit '{fit}'. {did_you_mean(fit, self._record.fits, 'fits')}")
        return lmfit_result.to_lmfit(self._record, fit)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True, pdf: bool = False) -> None:
        """Write the results folder, as `fitcal run` does. With `pdf`, each plot is saved as PDF too."""
        write_results(self._record, Path(folder), plots=plots, pdf=pdf)

    def _quantity(self, name: str, key: str) -> Quantity:
        entry = self._record.quantities[self._known(name)]
        number = getattr(entry, key)
        return Quantity(math.nan if number is None else number, units.parse_unit(entry.unit))

    def _known(self, name: str) -> str:
        """An item also answers to its key with its file's stem in front."""
        fit, key, result = split_name(name)
        if name not in self._record.quantities and fit in self._record.campaigns:
            items = self._record.campaigns[fit].items
            name = next(
                (f"{fit}[{i.key}].{result}" for i in items if key == f"{i.keys.get('file')},{i.key}"), name
            )
        if name not in self._record.quantities:
            raise KeyError(f"no quantity '{name}'. {did_you_mean(name, self._record.quantities)}")
        return name

    def __repr__(self) -> str:
        return terminal.summary(self._record).plain

    def _repr_html_(self) -> str:
        return notebook.fragment(self._record)
