"""Holding what a fit is given, and what it finds, to the `Sense` that its model declares."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from fitcal.fit.bind import BoundFit, column_symbols
from fitcal.formulas.expression import evaluate
from fitcal.formulas.program import Program
from fitcal.models.sense import ANY_VALUE, Sense
from fitcal.quantities.quantity import Estimate, Notice, with_unit
from fitcal.uncertainty.linear import combine, coverage_factor
from fitcal.units import unit_name

# An error explains a value that is beyond its limit unless the limit lies outside this interval, three standard
# deviations of a normal distribution.
_EXPLAINED = 0.9973
_CHECK_GIVEN = "Check its unit, and the formula under given:."
_CHECK_RESULT = "Check the units, the inputs and what is under given:; a bound belongs under parameters:."


def of_given(fit: BoundFit, known: Mapping[str, Estimate]) -> Iterator[Notice]:
    """The arguments that are given senseless values, in any row. One that rests on a parameter is not judged."""
    for name, term in fit.given.items():
        sense, columns = fit.parsed.arguments[name].sense, column_symbols(fit.rows.values)
        outer = sorted(term.tree.symbols - columns.keys())
        if sense == ANY_VALUE or any(symbol not in known or known[symbol].failed for symbol in outer):
            continue
        at = columns | {symbol: np.float64(known[symbol].value) for symbol in outer}
        with np.errstate(all="ignore"):
            values = np.atleast_1d(evaluate(term.tree, at))
            beyond = np.nan_to_num(np.maximum(sense.low - values, values - sense.high), nan=-np.inf)
            wrong = beyond >= 0 if sense.strict else beyond > 0
            if wrong.any() and not sense.strict:
                slopes, worst = Program(term.tree).derivatives(at, outer)[1], beyond.argmax()
                parts = ((np.broadcast_to(slopes[s], len(values))[worst], known[s].linear) for s in outer)
                wrong &= ~(beyond <= coverage_factor(np.inf, _EXPLAINED) * combine(0.0, parts).u)
        if wrong.any():
            what = _beyond(sense, values[wrong.argmax()], _CHECK_GIVEN)
        elif sense.placeholder and (wrong := values == sense.placeholder[0]).any():
            what = f"which looks like a placeholder. {sense.placeholder[1]}"
        else:
            continue
        lines, file = fit.rows.lines[np.flatnonzero(wrong)].tolist(), fit.parsed.file
        where = f" at {file.name_lines(lines)}" * (not wrong.all())
        value = with_unit(values[wrong.argmax()], unit_name(term.unit))
        yield Notice("unphysical-given", f"{name} is given as {value}{where}, {what}", fit.name)


def senses_of(fit: BoundFit) -> dict[str, Sense]:
    """Of the results that the model has one for."""
    arguments, outputs = fit.parsed.arguments, fit.parsed.outputs
    senses = {name: arguments[name].sense for name in fit.parsed.parameters if name in arguments}
    return senses | {name: output.sense for name, output in outputs.items() if output is not None}


def of_results(fit: BoundFit, results: Mapping[str, Estimate]) -> Iterator[Notice]:
    """The senseless results. One that follows from an unphysical result is only its symptom, and is passed over."""
    spoiled: set[str] = set()
    for result, sense in senses_of(fit).items():
        name = f"{fit.name}.{result}"
        if result in fit.outputs and fit.outputs[result].term.tree.symbols & spoiled:
            spoiled.add(name)
            continue
        value, linear, unit = results[name].value, results[name].linear, results[name].unit
        allowed = coverage_factor(linear.dof, _EXPLAINED) * linear.u if sense.code else 0.0
        if value < sense.low - allowed or value > sense.high + allowed:
            spoiled |= set() if sense.code else {name}
            message = f"{name} is {with_unit(value, unit)}, {_beyond(sense, value, _CHECK_RESULT)}"
            yield Notice(sense.code or "unphysical-value", message, fit.name, name)


def _beyond(sense: Sense, value: float, otherwise: str) -> str:
    side, limit, cause = (
        ("above", sense.high, sense.above) if value > sense.high else ("below", sense.low, sense.below)
    )
    kind = "usual" if sense.code else "physical"
    return f"{'at' if value == limit else side} its {kind} limit of {limit:g}. {cause or otherwise}"


def missing_states(fit: BoundFit) -> str | None:
    """What the rows lack, if a column of states never switches or two such columns never meet in some way."""
    columns = [c for c in (fit.parsed.model.columns if fit.parsed.model else ()) if c.name in fit.rows.values]
    words = {c.name: [state.split()[0] for state in c.states] for c in columns if c.states}
    for names in (*itertools.combinations(words, 1), *itertools.combinations(words, 2)):
        for states in itertools.product((1, 0), repeat=len(names)):
            pairs = list(zip(names, states, strict=True))
            if not np.all([fit.rows.values[name] == state for name, state in pairs], axis=0).any():
                return " with ".join(f"{name} {words[name][state]}" for name, state in pairs)
    return None
