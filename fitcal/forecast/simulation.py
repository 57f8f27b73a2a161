"""Data from stated truths.

The graph is evaluated in its usual order. But a fit with a `simulate` entry takes its parameters from the truth, and
makes the rows that would give them.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluator
from fitcal.analysis.graph import Graph
from fitcal.arrays import Array
from fitcal.config.document import Document
from fitcal.config.loader import Problems, load_config
from fitcal.config.schema import SimulationSpec
from fitcal.config.stated import parse_stated
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.fit.bind import BoundFit
from fitcal.fit.scope import COLUMN
from fitcal.forecast.design import Design, in_unit, make_design
from fitcal.formulas.expression import Expression, evaluate
from fitcal.quantities.quantity import Estimate, with_unit
from fitcal.uncertainty.draws import draw_group, generator
from fitcal.uncertainty.linear import Linear

# With `vary_inputs`, the truth is the first of this many draws. Any number would do, but another would change the
# data that a seed gives.
_POOL = 1000
# Newton's method for the readings: the relative step of its derivative, the relative change at which it has reached
# rounding, and the most steps. A linear response takes two or three; the rest are for a start of 1 that is far off.
_DERIVATIVE_STEP, _SOLVED, _MOST_STEPS = 1e-6, 1e-13, 60


@dataclass
class Simulation:
    """By fit: the filled tables, and what each was made from.

    `truths` has that as lines for a file's header. `starts` has each parameter's true value as a config would write
    it.
    """

    designs: dict[str, Design] = field(default_factory=dict)
    truths: dict[str, list[str]] = field(default_factory=dict)
    starts: dict[str, dict[str, str]] = field(default_factory=dict)


def simulate(document: Document, *, noisy: bool = True, vary_inputs: bool = False) -> Simulation:
    """The tables of all fits that have a `simulate` entry. Any other fit is fitted, and its results taken as true."""
    problems = Problems(document)
    config = load_config(document, problems)
    outer, designs = {*config.inputs, *config.fits, *config.derived}, {}
    for name, fit in config.fits.items():
        if fit.simulate is not None:
            with problems.at("fits", name, "simulate"):
                if not (fit.simulate.noise or fit.noise.sigma or fit.noise.radiometer):
                    raise error(
                        "the noise is not known", "Add noise: with the scatter of one row, such as 0.1 K."
                    )
                designs[name] = make_design(fit, fit.simulate, outer)
    problems.check()
    if not designs:
        return Simulation()
    simulator = _Simulator(
        build_graph(with_tables(document, designs, every_row=True)), designs, noisy, vary_inputs
    )
    simulator.run()
    return simulator.made


def with_tables(document: Document, designs: Mapping[str, Design], *, every_row: bool = False) -> Document:
    """The config by the linear method, with tables in place of files and their noise stated and white.

    With `every_row`, those fits lose their `where` too.
    """
    data, lines = copy.deepcopy(document.data), dict(document.lines)
    for name, design in designs.items():
        fit = data["fits"][name] = dict(data["fits"][name])
        where = None if every_row or not isinstance(fit["data"], dict) else fit["data"].get("where")
        fit["data"] = {"values": design.table(), "where": where}
        noise = fit.get("noise") or {}
        noise = noise if isinstance(noise, dict) else {"sigma": noise}
        fit["noise"] = {
            key: value for key, value in noise.items() if key in ("sigma", "radiometer", "abscissa")
        }
        if (stated := fit["simulate"].get("noise")) is not None:
            fit["noise"] |= {"sigma": stated, "radiometer": None}
            if line := lines.get(("fits", name, "simulate", "noise")):
                lines["fits", name, "noise", "sigma"] = line
        fit["model_error"] = False
    return replace(document, data=data | {"method": "linear"}, lines=lines)


class _Simulator(Evaluator):
    def __init__(self, graph: Graph, designs: Mapping[str, Design], noisy: bool, vary_inputs: bool) -> None:
        super().__init__(graph)
        self.designs, self.noisy, self.vary_inputs = designs, noisy, vary_inputs
        self.made = Simulation()

    def _inputs(self) -> None:
        super()._inputs()
        for names, correlation in self.graph.groups if self.vary_inputs else ():
            distributions = [self.graph.inputs[name].distribution for name in names]
            drawn = draw_group(names, distributions, correlation, self.settings.seed, _POOL)
            for name, draws in zip(names, drawn, strict=True):
                self.found.estimates[name] = replace(
                    self.found.estimates[name], linear=Linear(float(draws[0]))
                )

    def _fit(self, fit: BoundFit, known: Mapping[str, Estimate]) -> None:
        spec = fit.spec.simulate
        if spec is None:
            super()._fit(fit, known)
            return
        key = (*fit.parsed.key, "simulate")
        with self.problems.at(*key, "truth"):
            truth = _truth(fit, spec)
        self.problems.check()
        self.found.add(truth, "fit")
        values = {name: estimate.value for name, estimate in known.items()}
        with self.problems.at(*key):
            self._make_rows(fit, values)
        self.problems.check()
        for result, formula in fit.outputs.items():
            name = f"{fit.name}.{result}"
            self.found.add({name: formula.outcome(name, known, None, after_fit=True)[0]}, "fit")
        shown = {name: known[name] for name in (*truth, *sorted(fit.parsed.outer))}
        self.made.truths[fit.name] = [f"{n} = {with_unit(e.value, e.unit, 6)}" for n, e in shown.items()]
        self.made.starts[fit.name] = {n.partition(".")[2]: f"{e.value!r} {e.unit}" for n, e in truth.items()}

    def _make_rows(self, fit: BoundFit, values: Mapping[str, float]) -> None:
        """Fill in the measured column. The response may be any formula of it, so it is solved for, row by row."""
        design = self.designs[fit.name]
        symbol, rows = COLUMN + design.reading, len(fit.all_rows.lines)
        if symbol not in fit.response.tree.symbols:
            raise error(
                f"the response does not use {design.reading}", "Name a column that it uses as reading."
            )
        given = {**values, **{COLUMN + name: column for name, column in fit.all_rows.values.items()}}

        def at(tree: Expression, reading: Array) -> Array:
            return np.broadcast_to(evaluate(tree, given | {symbol: reading}), rows)

        def solve(noise: Array, reading: Array) -> Array:
            """Newton's method from `reading` for the one that puts the response `noise` above the model.

            All three are (rows,). A step that would leave the response's domain is halved.
            """
            for _ in range(_MOST_STEPS):
                step = _DERIVATIVE_STEP * np.where(reading == 0, 1.0, np.abs(reading))
                here, there = (
                    at(fit.response.tree, x) - at(fit.model, x) - noise for x in (reading, reading + step)
                )
                change = here * step / (there - here)
                while (
                    outside := np.isfinite(change) & ~np.isfinite(at(fit.response.tree, reading - change))
                ).any():
                    change = np.where(outside, change / 2, change)
                reading = reading - change
                if np.abs(change).max() <= _SOLVED * np.abs(reading).max():
                    return np.asarray(reading)
            message = f"no value of {design.reading} gives the response that the model asks for"
            raise error(message, "Check truth and columns: the model must be finite at every row.")

        with np.errstate(all="ignore"):
            reading = solve(np.zeros(rows), np.ones(rows))
            if self.noisy:
                normal = generator(self.settings.seed, "simulate", fit.name).standard_normal(rows)
                reading = solve(normal * at(fit.noise.sigma, reading), reading)
        if written := design.units[design.reading]:
            reading = in_unit(reading, fit.column_units[design.reading], units.parse_unit(written))
        self.made.designs[fit.name] = replace(design, values=design.values | {design.reading: reading})


def _truth(fit: BoundFit, spec: SimulationSpec) -> dict[str, Estimate]:
    parameters = {parameter.name: parameter for parameter in fit.parameters}
    for name in spec.truth.keys() - parameters.keys():
        raise error(f"{quoted(name)} is not fitted", did_you_mean(name, parameters, "parameters"))
    if lacking := [name for name, p in parameters.items() if name not in spec.truth and p.start is None]:
        raise error(
            f"{listing(lacking)} must have a true value", f"Add it, as in truth: {{{lacking[0]}: VALUE}}."
        )
    found = {}
    for name, parameter in parameters.items():
        value = parameter.start
        if name in spec.truth:
            stated = parse_stated(spec.truth[name], parameter.unit)
            if stated.u is not None:
                raise error(f"the truth of {name} has no uncertainty", "Remove the +/-.")
            value = stated.value
        assert value is not None
        if not parameter.low <= value <= parameter.high:
            message = f"the truth of {name} is outside its bounds, {parameter.low:g} to {parameter.high:g}"
            raise error(message, "Change it, or the bounds under parameters:.")
        found[f"{fit.name}.{name}"] = Estimate(units.unit_name(parameter.unit), Linear(value))
    return found
