"""Means and medians over the rows of a series. Errors that the rows share stay whole; their own ones shrink.

Each is a weighted sum of the rows, and so a sum of the shared quantities and of the rows' own errors.
"""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from fitcal import units
from fitcal.arrays import Array, Indices, Mask
from fitcal.campaign.reductions import MEDIAN, WEIGHTED, keywords_of
from fitcal.config.schema import Settings
from fitcal.data.terms import require_condition
from fitcal.errors import did_you_mean, error, quoted
from fitcal.fit.solve import draw_count
from fitcal.formulas.compiler import Scope, Term, compile_formula, names_in, tidy
from fitcal.formulas.expression import Expression
from fitcal.formulas.library import CONSTANTS
from fitcal.formulas.parser import Call
from fitcal.formulas.program import Program
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate, Notice, failed, with_unit
from fitcal.quantities.record import ReductionRecord
from fitcal.series.binding import BoundSeries, refuse_across_rows
from fitcal.series.running import Rowwise, SeriesRun
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Linear, Source, combine
from fitcal.uncertainty.median import error_of_median, error_of_stretches, median_weights

# The draws follow a formula's curvature in so many rows, spread over the series; its slopes they follow in all.
_CURVED_ROWS = 256
# Scatter that is not in the budget is warned of if it would widen u by 5 %, and is twice what the rows' own errors
# explain. With nine degrees of freedom, chance gives that ratio once in 25,000 times.
_WORTH_A_WARNING, _BEYOND_CHANCE = 1.05, 2.0
# A smaller part of a mean's own error is rounding, and no error apart from the earlier means'.
_NEW_DIRECTION = 1e-7


@dataclass(frozen=True, eq=False)
class RowReduction:
    """One call of `mean`, `weighted_mean` or `median` on a `series`. `owner` is the quantity whose formula has it."""

    owner: str
    series: str
    kind: str
    term: Term
    where: Expression | None
    scatter: bool


def bind_row_reduction(owner: str, call: Call, series: BoundSeries, outer: Scope) -> RowReduction:
    """In `where=`, a result or a column needs no `SERIES.` before it."""
    where, without, scatter = keywords_of(call)
    if without is not None:
        raise error("rows have no warnings to go without", "Choose them with where=.")

    def scope(bare: bool) -> Callable[[str], Term | None]:
        def term(name: str) -> Term | None:
            own = name.removeprefix(f"{series.name}.")
            if own == name and not (bare and (name in series.names or outer(name) is None)):
                return outer(name)
            if (found := series.term(own)) is None and name not in CONSTANTS:
                raise error(
                    f"{series.name} has no result or column {quoted(own)}", did_you_mean(own, series.names)
                )
            return found

        return term

    term = tidy(compile_formula(call.arguments[0], scope(bare=False)))
    term.require_number(f"the argument of {call.function}()")
    refuse_across_rows(term)
    condition = None if where is None else compile_formula(where, scope(bare=True))
    if condition is not None:
        require_condition(condition)
        refuse_across_rows(condition)
    return RowReduction(
        owner, series.name, call.function, term, condition.tree if condition else None, scatter
    )


def series_in(call: Call, names: Mapping[str, BoundSeries]) -> BoundSeries | None:
    """The series over whose rows a call reduces, if any."""
    used = (fit_of(name) for argument in call.arguments[:1] for name in names_in(argument))
    return next((names[name] for name in used if name in names and len(call.arguments) == 1), None)


@dataclass
class RowReducer:
    """Evaluates one `RowReduction` by `run`. `siblings` is how many the config has on this series."""

    name: str
    reduction: RowReduction
    rows: SeriesRun
    known: Mapping[str, Estimate]
    settings: Settings
    siblings: int
    warnings: list[Notice] = field(default_factory=list)

    def run(self) -> tuple[Estimate, ReductionRecord]:
        reduction, draws = self.reduction, draw_count(self.settings)
        found = self.rows.evaluate(reduction.term.tree, self.known)
        unit = units.unit_name(reduction.term.unit)
        chosen = self._chosen(found)
        record = ReductionRecord(fit=reduction.series, used=len(chosen), left_out={})
        values, own_u = found.values[chosen], found.own_u[chosen]
        if not chosen.size:
            self._warn(
                "no-value", f"{reduction.owner} has no row to take. Check where=, and the series' warnings."
            )
            return failed(unit, draws), record
        if reduction.kind == WEIGHTED and not own_u.all():
            message = f"Rows in {reduction.owner} have no error of their own to weight them by. Use mean(), or add noise:."
            self._warn("no-value", message)
            return failed(unit, draws), record
        shares, lacking = self._weights(values, own_u)
        value = float(np.median(values)) if reduction.kind == MEDIAN else float(shares @ values)
        weights = np.zeros(len(found.values))
        weights[chosen] = shares
        shared = [
            (float(total), estimate)
            for symbol, each in found.shared.items()
            for total, estimate in zip(
                _totals(weights * found.slopes[symbol], each.index, len(each.names)),
                each.estimates,
                strict=True,
            )
            if total
        ]
        parts = [
            *shared,
            (1.0, self._own(found, weights)),
            (1.0, self._further("median", math.sqrt(lacking), math.inf, values)),
        ]
        so_far = combine(value, [(slope, part.linear) for slope, part in parts])
        own = math.sqrt(float(shares**2 @ own_u**2) + lacking)
        parts.append((1.0, self._scatter(values, shares, own, so_far.u, record)))
        drawn = None
        if draws is not None:
            drawn = value + self._curvature(found, chosen, shares)
            drawn = drawn + sum(slope * (np.asarray(part.draws) - part.value) for slope, part in parts)
            drawn = np.where(np.isfinite(drawn), drawn, np.nan)
        linear = combine(value, [(slope, part.linear) for slope, part in parts])
        return Estimate(unit, linear, drawn, all(part.converged for _, part in shared)), record

    def _chosen(self, found: Rowwise) -> Indices:
        wanted: Mask = self.rows.table.sound
        if self.reduction.where is not None:
            wanted = wanted & (
                np.nan_to_num(self.rows.evaluate(self.reduction.where, self.known).values) != 0
            )
        if (blank := wanted & np.isnan(found.values)).any():
            place = self.rows.series.file.name_lines(self.rows.table.lines[blank].tolist(), 3)
            self._warn(
                "rows-dropped",
                f"{self.reduction.owner} leaves out {blank.sum():,} rows that give no value: {place}.",
            )
        return np.flatnonzero(wanted & ~blank)

    def _weights(self, values: Array, own_u: Array) -> tuple[Array, float]:
        """(chosen rows,), adding up to 1; and the variance of a median that they do not account for."""
        if self.reduction.kind == MEDIAN:
            return median_weights(values, own_u)
        weights = np.ones(len(values))
        if self.reduction.kind == WEIGHTED:
            # With scatter, the excess is that of DerSimonian & Laird 1986, which takes a single pass.
            weights, excess = own_u**-2.0, 0.0
            if self.reduction.scatter and len(values) > 1:
                chi_square = weights @ (values - np.average(values, weights=weights)) ** 2
                excess = (chi_square - len(values) + 1) / (weights.sum() - weights @ weights / weights.sum())
            weights = 1 / (own_u**2 + max(excess, 0.0))
        return weights / weights.sum(), 0.0

    def _own(self, found: Rowwise, weights: Array) -> Estimate:
        """The weighted sum of the rows' own errors.

        All means of a series have one source, with a component for each. Gram-Schmidt orthogonalisation gives their
        terms in it, so that two means of overlapping rows are correlated as they should be.
        """
        directions, term = self.rows.directions, np.zeros(self.siblings)
        if found.own:
            rest = np.concatenate([weights * found.own.get(column, 0.0) for column in self.rows.noise])
            size = np.linalg.norm(rest)
            for place, direction in enumerate(directions):
                term[place] = direction @ rest
                rest -= term[place] * direction
            if (left := float(np.linalg.norm(rest))) > _NEW_DIRECTION * size:
                term[len(directions)] = left
                directions.append(rest / left)
        key = f"{self.reduction.series}.noise"
        return self._error(Source(key, key), term)

    def _scatter(
        self, values: Array, shares: Array, own: float, u: float, record: ReductionRecord
    ) -> Estimate:
        """What the rows' scatter adds to the `own` error of their mean, if the call asks for it. `u` is without it.

        Neighbouring rows of a series are seldom independent, so the scatter of long stretches counts if it says more.
        """
        reduction, count = self.reduction, len(values)
        if count < 2:
            return self._further("scatter", 0.0, 1, values)
        if reduction.kind == MEDIAN:
            white, slow = error_of_median(values), error_of_stretches(values, lambda x: float(np.median(x)))
        else:
            departures = count * shares * (values - shares @ values)
            white = float(np.std(departures, ddof=1)) / math.sqrt(count)
            slow = error_of_stretches(departures, np.mean)
        seen, dof = max((white, count - 1), slow)
        excess = math.sqrt(max(seen**2 - own**2, 0.0))
        record.scatter, record.dof = excess * math.sqrt(count), dof
        record.scatter_included = reduction.scatter
        # The ratio that chance gives as seldom with these degrees of freedom as it gives `_BEYOND_CHANCE` with nine.
        chance = math.sqrt(special.chdtri(dof, special.chdtrc(9, 9 * _BEYOND_CHANCE**2)) / dof)
        if not reduction.scatter and math.hypot(u, excess) > _WORTH_A_WARNING * u and seen > chance * own:
            size = with_unit(excess, units.unit_name(reduction.term.unit), 2)
            self._warn(
                "excess-scatter",
                f"The rows in {reduction.owner} scatter by more than any stated noise explains. If they are meant "
                f"to be one quantity, that adds {size} to its uncertainty: add scatter=true inside the brackets.",
            )
        return self._further("scatter", excess * reduction.scatter, dof, values)

    def _further(self, what: str, size: float, dof: float, values: Array) -> Estimate:
        """An error of this reduction alone. The same one in two formulas has the same key."""
        digest = hashlib.sha256(values.tobytes() + self.reduction.kind.encode()).hexdigest()[:12]
        label = f"{self.reduction.series}.{what}"
        return self._error(Source(f"{label}#{digest}", label, dof), np.array([size]))

    def _error(self, source: Source, term: Array) -> Estimate:
        """An error about zero, with a `term` for each component of its source."""
        draws = draw_count(self.settings)
        drawn = None if draws is None else np.zeros(draws)
        for place in np.flatnonzero(term).tolist() if drawn is not None else ():
            chances = stratified(generator(self.settings.seed, source.key, str(place)), self.settings.draws)
            drawn += term[place] * (
                special.ndtri(chances) if math.isinf(source.dof) else special.stdtrit(source.dof, chances)
            )
        return Estimate("", Linear(0.0, {source: term} if term.any() else {}), drawn)

    def _curvature(self, found: Rowwise, chosen: Indices, shares: Array) -> Array:
        """(draws,): what the formula's slopes miss, where the shared quantities are at their draws."""
        if len(chosen) > _CURVED_ROWS:  # systematic sampling, by weight
            places = np.searchsorted(np.cumsum(shares), (np.arange(_CURVED_ROWS) + 0.5) / _CURVED_ROWS)
            chosen, shares = chosen[places], np.full(_CURVED_ROWS, 1 / _CURVED_ROWS)
        program, missed = Program(self.reduction.term.tree), np.zeros(self.settings.draws)
        columns = self.rows.series.values
        for row, share in zip(chosen.tolist(), shares.tolist(), strict=True):
            if share and found.shared:
                given = {
                    s: each.estimates[0 if each.index is None else each.index[row]]
                    for s, each in found.shared.items()
                }
                exact = program(
                    {s: v[row] for s, v in columns.items()} | {s: e.draws for s, e in given.items()}
                )
                straight = sum(
                    found.slopes[s][row] * (np.asarray(e.draws) - e.value) for s, e in given.items()
                )
                missed += share * (exact - found.values[row] - straight)
        return missed

    def _warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, message, quantity=self.reduction.owner))


def _totals(values: Array, index: Indices | None, count: int) -> Array:
    """(count,): the sum of `values`, (rows,), over the rows of each quantity."""
    return (
        np.array([values.sum()])
        if index is None
        else np.bincount(index + 1, values, count + 1)[1:].astype(float)
    )
