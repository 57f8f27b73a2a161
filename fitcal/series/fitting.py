"""A series as the table of a fit. Its results are columns that move with the quantities which the rows share."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign.items import Item, Items, split_items
from fitcal.campaign.repeated import Repeated
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec
from fitcal.data.shaping.sheet import counted, table_of, with_columns, with_table
from fitcal.data.table import Column, DataFile, Lineage, Move, Origin
from fitcal.data.terms import COLUMN
from fitcal.errors import error
from fitcal.fit.bind import BoundFit, bind_fit
from fitcal.fit.names import parse_fit
from fitcal.fit.parsed import ParsedFit
from fitcal.fit.rows import NOTHING_LEFT
from fitcal.fit.shaper import Shaper
from fitcal.formulas.compiler import Term
from fitcal.formulas.parser import Name
from fitcal.series.binding import BoundSeries
from fitcal.series.running import SeriesRun

OWN = "u_own_"  # before a result's name: the part of its uncertainty that is independent from row to row


@dataclass
class FitToSeries:
    """The entry `spec` of a fit to a `series`, whose results are known only once the steps before it have run."""

    name: str
    series: BoundSeries
    shaper: Shaper
    spec: FitSpec
    # The terms of the config's quantities that it uses.
    outer: Mapping[str, Term] = field(default_factory=dict)

    def __post_init__(self) -> None:
        data = self.spec.data
        if data.file is not None or data.values is not None or data.items is not None:
            raise error("series cannot go with file, values or items", "Remove those, or series.")
        for each in (each for each in self.spec.each if each.column in self.series.results):
            raise error(
                f"{each.column} is a result, so it cannot tell the items apart", "Repeat over a column."
            )

    def parse(self, problems: Problems) -> tuple[ParsedFit | None, Repeated | None]:
        """The fit on stand-in results, and its items if it is repeated."""
        name, shaper, repeated = self.name, self.shaper, None
        file, spec = self._trial()
        if spec.each:
            repeated = Repeated.over(name, spec, self._items(file, spec), shaper, problems)
            repeated.parse(problems)
        parsed = (
            repeated.parsed
            if repeated
            else parse_fit(name, ("fits", name), spec, file, shaper.names, problems)
        )
        if parsed is not None and self._takes_own_noise(parsed):
            return self.parse(problems)
        return parsed, repeated

    def bind(self, step: BoundFit | Repeated, run: SeriesRun, problems: Problems) -> BoundFit | Repeated:
        """The `step`, which is the fit on stand-ins, on the results themselves."""
        file = self._table(run)
        if isinstance(step, Repeated):
            # In place, since later steps hold it. Its items keep their places, though the series may leave one no row.
            tables = {item.key: item for item in self._items(file, self.spec).found}
            nothing = error(
                f"the series gives it no row: {NOTHING_LEFT}", f"See the warnings of {self.series.name}."
            )
            step.items.found = [
                tables.get(item.key) or replace(item, failure=nothing) for item in step.items.found
            ]
            step.job, step.moved_by = replace(step.job, spec=self.spec), set(run.shared)
            return step
        parsed = parse_fit(self.name, ("fits", self.name), self.spec, file, self.shaper.names, problems)
        fit = None if parsed is None else bind_fit(parsed, self.outer, problems)
        problems.check()
        assert fit is not None
        return fit

    def _items(self, file: DataFile, spec: FitSpec) -> Items:
        return split_items(self.name, spec, [Item("", {}, file.label, file.sha256, data=file)], self.shaper)

    def _trial(self) -> tuple[DataFile, FitSpec]:
        """A table of stand-in results, on which the fit's names and units can be checked; and the fit for it.

        They run from 10 to 80, in degrees if they are angles, and cannot say which rows a condition on them keeps.
        """
        ramp, spec = np.linspace(10, 80, len(table_of(self.series.file).lines)), self.spec
        columns = [
            column
            for name, formula in self.series.results.items()
            for values in [ramp * (units.factor(units.DEGREE, formula.term.unit) or 1.0)]
            for column in self._columns(name, values, values, ())
        ]
        if not {*self.series.results}.isdisjoint(
            w.removeprefix(OWN) for w in re.findall(r"\w+", spec.data.where or "")
        ):
            spec = spec.model_copy(
                update={"data": spec.data.model_copy(update={"where": f"({spec.data.where}) or 1 > 0"})}
            )
        return _sound(with_columns(self.series.file, columns)), spec

    def _table(self, run: SeriesRun) -> DataFile:
        found = run.results.items()
        columns = [
            c for name, rows in found for c in self._columns(name, rows.values, rows.own_u, rows.moves)
        ]
        return _sound(with_columns(with_table(self.series.file, run.table), columns))

    def _takes_own_noise(self, parsed: ParsedFit) -> bool:
        """Make the rows' own errors the fit's noise, if it states none and its response is a result that has some."""
        noise, syntax = self.spec.noise, parsed.formulas["response"].syntax
        result = parsed.uncertain.get(syntax.name) if isinstance(syntax, Name) else None
        if result is None or not parsed.estimates_noise or noise.prior is not None:
            return False
        if self.series.results[result].term.tree.symbols.isdisjoint(
            COLUMN + name for name in self.series.noise
        ):
            return False
        self.spec = self.spec.model_copy(update={"noise": noise.model_copy(update={"sigma": OWN + result})})
        return True

    def _columns(self, name: str, values: Array, own_u: Array, moves: tuple[Move, ...]) -> Iterator[Column]:
        series, term = self.series, self.series.results[name].term
        read = [column for used, column in series.columns.items() if COLUMN + used in term.tree.symbols]
        origins = (
            *(origin for column in read for origin in column.lineage.origins),
            Origin(f"{series.name}.{name}"),
        )
        unit = units.unit_name(term.unit)
        yield Column(name, values, unit or None, lineage=Lineage(origins, is_screened=True), moves=moves)
        yield replace(counted(OWN + name, own_u), stated_unit=unit or None)


def _sound(file: DataFile) -> DataFile:
    """Without the rows that the series has already told of."""
    table = table_of(file)
    return with_table(file, replace(table.take(np.flatnonzero(table.sound)), skipped=[]))
