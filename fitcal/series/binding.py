"""A series before it runs: its table, and its formulas with their units checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Indices
from fitcal.config.loader import Problems, check_name
from fitcal.config.schema import SeriesSpec
from fitcal.data.lookup import Series
from fitcal.data.shaping.computing import columns_in, parse_on
from fitcal.data.shaping.context import Context
from fitcal.data.shaping.sheet import table_of
from fitcal.data.table import DataFile
from fitcal.data.terms import COLUMN, column_term
from fitcal.errors import did_you_mean, error, quoted
from fitcal.fit.shaper import Shaper
from fitcal.formulas import maths
from fitcal.formulas.compiler import Scope, Term, check_names, compile_formula, names_in
from fitcal.formulas.expression import Expression, Symbol, across_rows, apply, number
from fitcal.formulas.parser import Syntax, parse_own
from fitcal.models.base import ANYTHING
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import PHYSICAL, Formula


@dataclass
class BoundSeries:
    """It is made by `parse`, and completed by `bind`. Expressions name a column as `:NAME`.

    `columns` are those that its formulas read, by their names there, and `caveats` say by row why one has no value.
    `noise` has the standard deviation of some of them. `outer` are the config's quantities that it uses.
    """

    name: str
    spec: SeriesSpec
    file: DataFile
    context: Context
    syntax: dict[tuple[str, str], Syntax] = field(default_factory=dict)  # by section and name
    columns: dict[str, Series] = field(default_factory=dict)
    caveats: dict[str, dict[int, str]] = field(default_factory=dict)
    outer: set[str] = field(default_factory=set)
    results: dict[str, Formula] = field(default_factory=dict)
    noise: dict[str, Expression] = field(default_factory=dict)
    partners: dict[str, Indices] = field(default_factory=dict)  # by repeated fit, the item of each row

    @classmethod
    def parse(cls, name: str, spec: SeriesSpec, shaper: Shaper, problems: Problems) -> "BoundSeries | None":
        """None if it has errors, which are then among `problems`."""
        before, series = len(problems.found), None
        with problems.at("series", name, "data"):
            if spec.data.items is not None or spec.data.series is not None:
                raise error("a series takes a file or values", "Use the results in its formulas instead.")
            pipeline = shaper.pipeline(name, spec)
            file = shaper.run(name, pipeline, *shaper.files.sources(spec.data, name))
            if not len(table_of(file).lines):
                mend = "Check where: against the columns' ranges and units; 'fitcal inspect FILE' shows them."
                raise error(f"{file.label}: no row is left", mend)
            series = cls(name, spec, file, pipeline.context)
        if series is not None:
            for result, derived in spec.derived.items():
                with problems.at("series", name, "derived", result):
                    check_name(result)
                    stems = {result.removeprefix(prefix) for prefix in ("u_", "u_own_")} - {result}
                    if other := stems & spec.derived.keys():
                        raise error(f"that is the name of the uncertainty of {other.pop()}", "Rename it.")
                    series._parse("derived", result, derived.formula)
            for column, text in spec.noise.items():
                with problems.at("series", name, "noise", column):
                    series._parse("noise", column, text)
        return series if len(problems.found) == before else None

    def _parse(self, section: str, name: str, text: str) -> None:
        """A result sees those above it, and then the columns, and then the config's quantities."""
        earlier = self._earlier(section, name)
        if section == "noise" and name not in self.columns:
            mend = did_you_mean(name, self.columns, "columns in its formulas")
            raise error(f"no formula of this series uses a column {quoted(name)}", mend)
        self.syntax[section, name] = syntax = parse_on(self.file, text, self.context, earlier)
        columns = columns_in(self.file, syntax, self.context, without=earlier)
        for used in columns.keys() - self.columns.keys():
            self.columns[used], self.caveats[used] = self.context.screened(columns[used])
        others = set(names_in(syntax)) - {*earlier, *columns}
        outer = {used for used in others if fit_of(used) in self.context.outer}
        check_names(syntax, [*earlier, *columns, *outer, *table_of(self.file).names, *self.context.outer])
        self.outer |= outer

    def _earlier(self, section: str, name: str) -> list[str]:
        results = list(self.spec.derived)
        return results[: results.index(name)] if section == "derived" else []

    def bind(self, outer: Scope, problems: Problems) -> bool:
        """Check the units, and say whether all is well. `outer` gives `FIT.NAME` of a repeated fit as any one item's."""
        before = len(problems.found)
        terms = {name: column_term(Symbol(COLUMN + name), series) for name, series in self.columns.items()}
        for (section, name), syntax in self.syntax.items():
            earlier = self._earlier(section, name)
            if any(used in earlier and used not in self.results for used in names_in(syntax)):
                continue  # it uses a result that has an error of its own
            own = terms | {used: self.results[used].term for used in earlier if used in self.results}
            with problems.at("series", self.name, section, name):
                term = compile_formula(syntax, lambda used, own=own: own.get(used) or outer(used))  # type: ignore[misc]
                refuse_across_rows(term)
                if section == "noise":
                    self.noise[name] = _deviation(term, terms[name])
                else:
                    physical = PHYSICAL.get(getattr(syntax, "function", ""), ANYTHING)
                    self.results[name] = Formula.of(term, self.spec.derived[name].unit, physical)
        return len(problems.found) == before

    def term(self, name: str) -> Term | None:
        """A result or a column, as the formula of a mean sees it."""
        if name in self.results:
            return self.results[name].term
        if name not in self.columns:
            if self.context.find(self.file, name) is None:
                return None
            self.columns[name], self.caveats[name] = self.context.screened(self.context.read(self.file, name))
        return column_term(Symbol(COLUMN + name), self.columns[name])

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.spec.derived, *self.columns, *table_of(self.file).names]))

    @property
    def values(self) -> Mapping[str, np.ndarray]:
        return {COLUMN + name: series.values for name, series in self.columns.items()}

    def mentions(self, name: str) -> bool:
        return name in self.context.used or bool(
            re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(self.spec.data.where))
        )


def refuse_across_rows(term: Term) -> None:
    for function, _ in across_rows(term.tree):
        mend = "Make that a column under data, as {formula: ...}, or take the mean under derived at the top level."
        raise error(f"{function}() reads all the rows, but a series takes each by itself", mend)


def _deviation(noise: Term, column: Term) -> Expression:
    """In the column's unit. A percentage is of the reading, a bare number is in that unit, and deg_C is a step."""
    column.require_number("the column")
    if noise.unit == units.PERCENT != column.unit:
        if units.is_decibel(column.unit):
            raise error("a percentage of a level in decibels means nothing", "Give the noise in dB.")
        return compile_formula(parse_own("abs(x) * share"), {"x": column, "share": noise}.get).to(
            column.unit, "the noise"
        )
    if units.same(noise.unit, units.ONE) or (units.is_decibel(noise.unit) and units.is_decibel(column.unit)):
        return noise.to(noise.unit, "the noise")
    step = replace(noise, tree=apply(maths.SUBTRACT, noise.tree, number(noise.offset)))
    return step.to(column.unit, "the noise")
