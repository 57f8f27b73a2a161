"""The third stage of a fit: its units are checked, and every formula becomes an expression."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fitcal import units
from fitcal.arrays import Mask
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec, ParameterSpec
from fitcal.data import lookup
from fitcal.data.lookup import Series
from fitcal.data.terms import COLUMN, require_condition
from fitcal.errors import FitcalError, error
from fitcal.fit.bandpass import Paired, pair_channels
from fitcal.fit.blind_spots import DISTURBED
from fitcal.fit.caveats import doubtful_readings, doubtful_values
from fitcal.fit.moves import moving
from fitcal.fit.noise import BoundNoise, bind_noise
from fitcal.fit.parameters import Parameter, build_parameter
from fitcal.fit.parsed import ParsedFit
from fitcal.fit.rows import Rows, dropped_notice, read_columns, select_rows
from fitcal.fit.scope import FitScope
from fitcal.fit.timing import timing_columns
from fitcal.formulas.compiler import Term
from fitcal.formulas.expression import (
    Constant,
    Expression,
    Symbol,
    across_rows,
    evaluate,
    has_rows,
    substitute,
)
from fitcal.quantities.quantity import Formula, Remarks
from fitcal.units import ONE, Unit


@dataclass(frozen=True, eq=False)
class BoundFit:
    """Expressions name parameters as `FIT.NAME` and columns as `:NAME`. `rows` are those fitted.

    Whatever the fit is given is still a symbol here, so one bound fit serves for any values of the inputs.
    """

    parsed: ParsedFit
    parameters: list[Parameter]
    rows: Rows
    all_rows: Rows  # before the model's own condition, such as a tip's `clear_above`
    column_units: dict[str, Unit]
    model: Expression
    response: Term
    noise: BoundNoise
    abscissa: str | None  # the column that plots and tests of the range go by
    remainder: Expression | None  # a result at each of `all_rows`
    disturbed: Expression | None  # the model with its blind spots, each as `FIT.NAME`
    other_shapes: list[Expression]  # the model as each of the recipe's other shapes has it
    parts: dict[str, Expression]  # the recipe's, unless this is one of many items
    given: dict[str, Term]  # the model's arguments that the config gives
    outputs: dict[str, Formula]
    results: dict[str, Term]  # as later formulas see them, without the fit's name
    remarks: Remarks
    # For `rebind`: "where" and "fitted rows", and the outputs with their columns still as symbols.
    conditions: Mapping[str, Expression]
    open_outputs: Mapping[str, Term]
    held: Sequence[Parameter] = ()  # in an item of a joint fit, the shared parameters, which it is given
    lent: float = 0.0  # and the degrees of freedom that its rows have given to those

    @property
    def name(self) -> str:
        return self.parsed.name

    @property
    def spec(self) -> FitSpec:
        return self.parsed.spec

    @property
    def symbols(self) -> list[str]:
        return [f"{self.name}.{parameter.name}" for parameter in self.parameters]


def column_symbols(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {COLUMN + name: values for name, values in columns.items()}


def at_columns(tree: Expression, columns: Mapping[str, Any]) -> Expression:
    """`tree` with the values of the columns, each (rows,), written in."""
    return substitute(tree, {COLUMN + name: Constant(values) for name, values in columns.items()})


def bind_fit(parsed: ParsedFit, outer: Mapping[str, Term], problems: Problems) -> BoundFit | None:
    """`outer` has the outer names that the fit uses. None if it has errors, which are then among `problems`."""
    before, remarks = len(problems.found), Remarks()
    columns = read_columns(parsed, remarks, problems)
    if len(problems.found) > before:
        return None
    scope = FitScope(parsed, columns, outer, problems, remarks.notes)
    for role in parsed.formulas:
        if not role.startswith(("output ", "define ", "remainder")):
            with problems.at(*parsed.key):
                scope.term(role)
    if len(problems.found) > before:
        return None
    bound = None
    with problems.at(*parsed.key):
        rows = rows_where(parsed, columns, _condition(scope, "where"))
        remarks.warnings += doubtful_readings(parsed, columns, rows.positions)
        paired = pair_channels(parsed, columns, rows, remarks.notes)
        bound = _with_moves(
            _assemble(scope, rows if paired is None else paired.rows, paired, remarks), columns
        )
        remarks.warnings += doubtful_values(parsed.name, parsed.file, columns, bound.rows.positions)
    return bound if len(problems.found) == before else None


def _with_moves(fit: BoundFit, columns: Mapping[str, Series]) -> BoundFit:
    """The fit with the results of a series made to move with the quantities that its rows share."""
    slopes = {}
    for name, series in columns.items() if fit.parsed.uncertain else ():
        column = lookup.only(fit.parsed.file, fit.parsed.columns[name])[1]
        ratio = (column.unit and series.unit and units.factor(column.unit, series.unit)) or 1.0
        if column.moves and units.is_decibel(column.unit) and not units.is_decibel(series.unit):
            raise error(f"{name} is a result in decibels", "Make it a power in the series, with from_db().")
        slopes[name] = [
            (n, value, ratio * slope) for move in column.moves or () for n, value, slope in move.each()
        ]
    moved, more = moving(slopes)
    if not more:
        return fit
    rows, all_rows = (
        replace(r, values=r.values | {name: slope[r.positions] for name, slope in more.items()})
        for r in (fit.rows, fit.all_rows)
    )
    return replace(
        fit,
        rows=rows,
        all_rows=all_rows,
        response=replace(fit.response, tree=substitute(fit.response.tree, moved)),
        model=substitute(fit.model, moved),
        remainder=fit.remainder and substitute(fit.remainder, moved),
    )


def chosen_rows(parsed: ParsedFit, problems: Problems) -> Rows | None:
    """The rows that `where` leaves, before anything else is bound. None if they cannot be known yet."""
    columns = read_columns(parsed, Remarks(), problems)
    where = parsed.formulas.get("where")
    if not problems.found and not (where and where.meanings.keys() - columns.keys()):
        with problems.at(*parsed.key):
            return rows_where(
                parsed, columns, _condition(FitScope(parsed, columns, {}, problems, []), "where")
            )
    return None


def _assemble(scope: FitScope, all_rows: Rows, paired: Paired | None, remarks: Remarks) -> BoundFit:
    parsed, problems = scope.parsed, scope.problems
    extras = extra_columns(parsed, all_rows)
    if parsed.blind_spots.sized or parsed.blind_spots.named:
        extras |= timing_columns(parsed.clock, all_rows.positions, None if paired is None else paired.spectra)
    if parsed.clock is not None:
        parsed = replace(
            parsed, blind_spots=parsed.blind_spots.lasting(np.ptp(parsed.clock[all_rows.positions]))
        )
    all_rows = replace(all_rows, values=all_rows.values | extras)
    conditions = {role: tree for role in ("where", "fitted rows") if (tree := _condition(scope, role))}
    rows = fitted_rows(all_rows, conditions.get("fitted rows"))
    model = scope.term("formula")
    if parsed.model is not None or scope.is_bare("response"):
        scope.convert("response", model.unit, assume=True)
    response = scope.convert("response", scope.term("response").unit)
    if response.by_name and not units.factor(model.unit, response.unit) and units.same(model.unit, ONE):
        response = scope.convert("response", ONE)  # a formula with no unit describes the bare numbers
    model = scope.convert("formula", response.unit)
    parameters = []
    for name in parsed.parameters:
        with problems.at(*parsed.key, "parameters", name):
            spec, unit = parsed.spec.parameters.get(name, ParameterSpec()), scope.parameter_unit(name)
            parameters.append(build_parameter(name, spec, unit, parsed.arguments.get(name)))
    results = {p.name: Term(Symbol(f"{parsed.name}.{p.name}"), p.unit) for p in parameters}
    scope.refuse_fitted()
    noise = bind_noise(scope, rows, paired)
    of_noise = {parsed.noise_size: noise.unit, "drift_length": noise.along_unit, "white_share": ONE}
    scope.results |= {
        name: Term(Symbol(f"{parsed.name}.{name}"), of_noise[name]) for name in parsed.noise_results
    }
    outputs = {}
    for name in parsed.outputs:
        with scope.at(f"output {name}"):
            outputs[name] = close_output(parsed, name, scope.term(f"output {name}"), rows)
        scope.results[name] = outputs[name].reference(f"{parsed.name}.{name}")
    remarks.notes += [f"{parsed.name}: {note}" for note in parsed.recipe.notes]
    remarks.warnings += [dropped_notice(parsed.name, parsed.file, rows.dropped)] if rows.dropped else []
    column_units = {name: term.unit for name, term in scope.columns.items()}
    abscissa = parsed.recipe.abscissa if parsed.model else next(_numeric_columns(scope, model.tree), None)
    if paired is not None:
        abscissa, column_units = paired.axis, {paired.axis: paired.unit} | column_units
    return BoundFit(
        parsed,
        parameters,
        rows,
        all_rows,
        column_units,
        model.tree,
        response,
        noise,
        abscissa,
        scope.convert("remainder", response.unit).tree if "remainder" in scope else None,
        scope.convert(DISTURBED, response.unit).tree if DISTURBED in scope else None,
        [scope.convert(role, response.unit).tree for role in parsed.formulas if role.startswith("shape ")],
        {
            label: scope.convert(role, response.unit).tree
            for label in parsed.recipe.parts
            if (role := f"part {label}") in scope
        },
        {name: scope.term(f"given {name}") for name in parsed.spec.given if name in parsed.arguments},
        outputs,
        results | scope.results,
        remarks,
        conditions,
        {name: scope.term(f"output {name}") for name in outputs},
    )


def _numeric_columns(scope: FitScope, tree: Expression) -> Iterator[str]:
    return (
        name for name, term in scope.columns.items() if COLUMN + name in tree.symbols and not term.is_text
    )


def _condition(scope: FitScope, role: str) -> Expression | None:
    if role not in scope:
        return None
    term = scope.columns_only(role)
    with scope.at(role):
        require_condition(term)
    return term.tree


def _holds(condition: Expression, columns: Mapping[str, Any]) -> Mask:
    return np.asarray(evaluate(condition, column_symbols(columns)) != 0)


def rows_where(parsed: ParsedFit, columns: Mapping[str, Series], where: Expression | None) -> Rows:
    if where is None:
        return select_rows(parsed, columns, set(), None)
    return select_rows(
        parsed, columns, {s.removeprefix(COLUMN) for s in where.symbols}, partial(_holds, where)
    )


def extra_columns(parsed: ParsedFit, rows: Rows) -> dict[str, Any]:
    return {extra.name: np.asarray(extra.compute(rows.values))[()] for extra in parsed.recipe.extras}


def fitted_rows(rows: Rows, condition: Expression | None) -> Rows:
    return rows if condition is None else rows.keep(_holds(condition, rows.values))


def close_output(parsed: ParsedFit, name: str, term: Term, rows: Rows) -> Formula:
    """The output `name`, with the values of any columns that it reads written in."""
    own, read = (
        parsed.outputs[name],
        {n: v for n, v in rows.values.items() if COLUMN + n in term.tree.symbols},
    )
    # A column that is the same in every row, such as a run's elevation, is as good as a number.
    columns = {n: v.flat[0] if v.ndim and len(v) and (v == v.flat[0]).all() else v for n, v in read.items()}
    if own is not None and own.at_mean:
        whole = {symbol.removeprefix(COLUMN) for _, symbol in across_rows(term.tree)}
        columns |= {
            n: v.mean() for n, v in columns.items() if np.ndim(v) and v.dtype.kind == "f" and n not in whole
        }
    term = replace(term, tree=at_columns(term.tree, columns))
    if has_rows(term.tree):
        raise error(
            f"{name} depends on a column, so it has no single value", "Use mean(COLUMN) in its place."
        )
    return output_formula(parsed, name, term)


def output_formula(parsed: ParsedFit, name: str, term: Term) -> Formula:
    """The output `name` in the unit that it is to have."""
    if (own := parsed.outputs[name]) is None:
        return Formula.of(term, parsed.spec.derived[name].unit)
    try:
        return Formula.of(term, own.unit)
    except FitcalError as failure:
        raise failure.about(f"{name} = {own.formula}") from None
