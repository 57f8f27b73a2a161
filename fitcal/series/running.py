"""Evaluating a series: each row's value, and how it moves with every source of error."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitcal.arrays import Array, Indices, Mask
from fitcal.campaign import table as item_table
from fitcal.campaign.running import Campaign
from fitcal.data.shaping import groups
from fitcal.data.shaping.averaging import with_gaps
from fitcal.data.shaping.sheet import table_of
from fitcal.data.table import Move, Table
from fitcal.data.terms import COLUMN
from fitcal.errors import error
from fitcal.formulas.expression import Expression, applications
from fitcal.formulas.program import Program
from fitcal.quantities.names import split_name
from fitcal.quantities.quantity import Estimate, Notice, Remarks, with_unit
from fitcal.series.binding import BoundSeries
from fitcal.series.partners import NO_PARTNER
from fitcal.uncertainty.linear import Linear, correlation
from fitcal.units import unit_name

_REASONS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Shared:
    """A quantity that rows have in common. For a repeated fit's result there are several, and `index`, (rows,), says
    which each row has; `NO_PARTNER` is none."""

    names: list[str]
    estimates: list[Estimate]
    index: Indices | None = None

    @property
    def values(self) -> Any:
        """The estimate, or each row's, (rows,)."""
        values = np.array([*(estimate.value for estimate in self.estimates), np.nan])
        return values[0] if self.index is None else values[self.index]


@dataclass(frozen=True, eq=False)
class Rowwise:
    """A formula at every row. Each array is (rows,).

    `slopes` are its derivatives by the `shared` quantities. `own` has its change for one standard deviation of each
    column that has a noise.
    """

    values: Array
    shared: dict[str, Shared]
    slopes: dict[str, Array]
    own: dict[str, Array]

    @property
    def own_u(self) -> Array:
        return np.sqrt(sum((change**2 for change in self.own.values()), np.zeros(len(self.values))))

    @property
    def moves(self) -> tuple[Move, ...]:
        return tuple(
            Move(
                tuple(shared.names),
                tuple(e.value for e in shared.estimates),
                shared.index,
                self.slopes[symbol],
            )
            for symbol, shared in self.shared.items()
        )

    def shared_u(self, linked: Callable[[Linear], Linear]) -> Array:
        """The standard uncertainty from the shared quantities, with their correlations once they are `linked`."""
        variance, symbols = np.zeros(len(self.values)), list(self.shared)
        linears = {s: [linked(e.linear) for e in self.shared[s].estimates] for s in symbols}
        for place, a in enumerate(symbols):
            for b in symbols[: place + 1]:
                covariance = _covariances(linears[a], self.shared[a].index, linears[b], self.shared[b].index)
                both = self.slopes[a] * self.slopes[b]
                variance += np.where(both == 0, 0.0, (1 if a == b else 2) * both * covariance)
        return np.sqrt(np.maximum(variance, 0))


def _covariances(a: list[Linear], in_a: Indices | None, b: list[Linear], in_b: Indices | None) -> Any:
    """Of the two quantities that each row has, (rows,); or one number, if all have the same."""

    def covariance(i: int, j: int) -> float:
        if NO_PARTNER in (i, j):
            return np.nan
        return a[i].u * b[j].u * (1.0 if a[i] is b[j] or a[i].u * b[j].u == 0 else correlation(a[i], b[j]))

    known = in_a if in_a is not None else in_b
    if known is None:
        return covariance(0, 0)
    first, second = (np.zeros_like(known) if index is None else index for index in (in_a, in_b))
    codes, rows = groups.combined([first, second])
    return np.array(
        [covariance(i, j) for i, j in zip(first[rows].tolist(), second[rows].tolist(), strict=True)]
    )[codes]


@dataclass
class SeriesRun:
    """A series that has run. Its `table` has a fault for each row that has no result at all.

    `directions` are the combinations of its rows' own errors that means have taken so far: orthonormal, and each
    (noisy columns x rows,).
    """

    series: BoundSeries
    campaigns: Mapping[str, Campaign]
    table: Table
    noise: dict[str, Array] = field(default_factory=dict)
    results: dict[str, Rowwise] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)
    directions: list[Array] = field(default_factory=list)
    _of_items: dict[str, Shared] = field(default_factory=dict)

    @classmethod
    def of(
        cls, series: BoundSeries, known: Mapping[str, Estimate], campaigns: Mapping[str, Campaign]
    ) -> "SeriesRun":
        run = cls(series, campaigns, table_of(series.file))
        for column, tree in series.noise.items():
            run.noise[column] = run._deviation(column, tree, known)
        run.results = {
            name: run.evaluate(formula.term.tree, known) for name, formula in series.results.items()
        }
        run._account()
        return run

    def evaluate(self, tree: Expression, known: Mapping[str, Estimate]) -> Rowwise:
        """A formula at every row. One that has a fault, or no finite value, gets NaN."""
        shared = {s: self._shared(s, known) for s in sorted(tree.symbols) if not s.startswith(COLUMN)}
        noisy = [column for column in self.noise if COLUMN + column in tree.symbols]
        at = {**self.series.values, **{symbol: each.values for symbol, each in shared.items()}}
        found, slopes = Program(tree).derivatives(at, [*shared, *(COLUMN + column for column in noisy)])
        good = self.table.sound & np.isfinite(found)
        for symbol in tree.symbols & self.series.values.keys() if not _mends_blanks(tree) else ():
            good &= at[symbol] == at[symbol]  # a comparison with a blank is not false, but unknown

        def rowwise(numbers: Any) -> Array:
            return np.where(good, numbers, 0.0)

        return Rowwise(
            np.where(good, found, np.nan),
            shared,
            {symbol: rowwise(slopes.get(symbol, 0.0)) for symbol in shared},
            {column: rowwise(slopes.get(COLUMN + column, 0.0) * self.noise[column]) for column in noisy},
        )

    def _shared(self, symbol: str, known: Mapping[str, Estimate]) -> Shared:
        if symbol in known:
            return Shared([symbol], [known[symbol]])
        if symbol not in self._of_items:
            fit, _, result = split_name(symbol)
            campaign, index = self.campaigns[fit], self.series.partners[fit]
            keys = [item.key for item in campaign.repeated.items.found]
            usable = set(item_table.usable(campaign)[0])
            wanted = [
                place for place in np.unique(index).tolist() if place != NO_PARTNER and keys[place] in usable
            ]
            places = np.full(len(keys) + 1, NO_PARTNER)
            places[wanted] = np.arange(len(wanted))
            self._of_items[symbol] = Shared(
                [f"{fit}[{keys[place]}].{result}" for place in wanted],
                [campaign.estimate(keys[place], result) for place in wanted],
                places[index],
            )
        return self._of_items[symbol]

    def _deviation(self, column: str, tree: Expression, known: Mapping[str, Estimate]) -> Array:
        """(rows,). A row with none, such as the mean of a single reading, is given the root mean square of the rest."""
        series = self.series
        deviation = self.evaluate(tree, known).values
        if (negative := deviation < 0).any():
            line = self.table.lines[np.argmax(negative)]
            raise series.file.error_at(
                line, f"the noise of {column} is negative here", "Correct it under noise."
            )
        lacking = np.isnan(deviation) & self.table.sound & np.isfinite(series.columns[column].values)
        if lacking.any():
            if not np.isfinite(deviation).any():
                raise error(f"the noise of {column} has no value in any row", "Correct it under noise.")
            deviation[lacking] = np.sqrt(np.nanmean(deviation**2))
            self.remarks.notes.append(
                f"{series.name}: {lacking.sum():,} rows have no noise for {column}, and get the rms of the others'."
            )
        return deviation

    def _account(self) -> None:
        """Give each row that has no result a fault, and warn of whatever the config did not ask to be left out."""
        series, blank = self.series, [np.isnan(found.values) for found in self.results.values()]
        reasons, table = self._reasons(np.any(blank, axis=0)), self.table
        for reason, rows in reasons.faults.items():
            table = table.with_fault(reason, rows & np.all(blank, axis=0))
        told = [
            (why, table.lines[rows])
            for why, rows in reasons.faults.items()
            if why not in series.spec.data.leave_out
        ]
        for why in dict.fromkeys(why for _, why in table.skipped):
            told.append((why, np.array([line for line, reason in table.skipped if reason == why])))
        if told := sorted(
            ((why, lines) for why, lines in told if len(lines)), key=lambda pair: -len(pair[1])
        ):
            count = sum(len(lines) for _, lines in told)
            parts = [
                f"{len(lines):,} in {series.file.name_lines(lines.tolist(), 3)} ({why})"
                for why, lines in told
            ]
            message = f"{count:,} {'rows lack' if count > 1 else 'row lacks'} a result: {'; '.join(parts[:_REASONS_SHOWN])}."
            self._warn("rows-dropped", message)
        self.table = table
        if not table.sound.any():
            self._warn(
                "no-value", f"{series.name} has no row with a result. Check its formulas, and what they use."
            )
        for code, message in (*self._doubts(), *self._limits()):
            self._warn(code, message)

    def _reasons(self, blank: Mask) -> Table:
        """The table with a fault for each of the `blank` rows, (rows,)."""
        table, series = self.table, self.series
        used = frozenset().union(*(formula.term.tree.symbols for formula in series.results.values()))
        for name, column in series.columns.items() if blank.any() else ():
            if COLUMN + name in used and not column.is_text:
                table = with_gaps(table, name, blank & np.isnan(column.values), series.caveats[name])
        for symbol, shared in self._of_items.items():
            table = table.with_fault(
                f"no usable item of {split_name(symbol)[0]}", blank & (shared.index == NO_PARTNER)
            )
        for name, found in self.results.items():
            table = table.with_fault(f"no finite value of {name}", np.isnan(found.values))
        return table

    def _doubts(self) -> Iterator[tuple[str, str]]:
        series, kept = self.series, np.flatnonzero(self.table.sound)
        titles = {column.title for column in series.columns.values()}
        for doubt in (
            doubt for doubt in self.table.doubts if doubt.groups is None and doubt.concerns(titles, kept)
        ):
            yield "reading-in-doubt", f"The file can be read in two ways: {doubt.message}."
        for name, caveats in series.caveats.items():
            if rows := [
                r for r in caveats if self.table.sound[r] and np.isfinite(series.columns[name].values[r])
            ]:
                place = series.file.name_lines(self.table.lines[rows].tolist(), 3)
                yield "doubtful-value", f"{name} is in doubt in {place}: {caveats[rows[0]]}."
        for name in (name for name in self.noise if series.columns[name].lineage.is_shared):
            yield (
                "shared-errors",
                (
                    f"The join gives one reading of {name} to several rows, but its noise is taken as each row's own, so a "
                    "mean of them is too precise. Add an uncertain input to it in the formula instead."
                ),
            )

    def _limits(self) -> Iterator[tuple[str, str]]:
        for name, formula in self.series.results.items():
            values, (low, high) = self.results[name].values, formula.physical
            if (rows := np.flatnonzero((values < low) | (values > high))).size:
                place = self.series.file.name_lines(self.table.lines[rows].tolist(), 3)
                first = with_unit(float(values[rows[0]]), unit_name(formula.term.unit))
                yield (
                    "unphysical-value",
                    (
                        f"{name} is beyond its physical limits in {len(rows):,} rows ({place}), starting with {first}. "
                        "Check the columns and the inputs, or leave such rows out with where:."
                    ),
                )

    def _warn(self, code: str, message: str) -> None:
        self.remarks.warnings.append(Notice(code, message, self.series.name))

    @property
    def shared(self) -> dict[str, Estimate]:
        """All that its results move with, by name."""
        found = (shared for rows in self.results.values() for shared in rows.shared.values())
        return {name: e for shared in found for name, e in zip(shared.names, shared.estimates, strict=True)}

    @property
    def converged(self) -> bool:
        """Whether it has rows, and rests on no fit that failed or did not converge."""
        return bool(self.table.sound.any()) and all(estimate.converged for estimate in self.shared.values())


def _mends_blanks(tree: Expression) -> bool:
    """Whether it has a where(), which may put another value in the place of a blank."""
    return any(part.operation.name == "where" for part in applications(tree))
