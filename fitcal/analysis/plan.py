"""The graph of quantities: every entry of a config bound and unit-checked, in an order that can be run."""

import graphlib
import itertools
from dataclasses import dataclass, field

import numpy as np

from fitcal.analysis.files import Files
from fitcal.analysis.fit_binding import BoundFit, bind_fit, idle_inputs
from fitcal.analysis.fit_outline import Outline, fit_of, outline_fit
from fitcal.analysis.flux_input import flux_input
from fitcal.analysis.inputs import Input, correlated_groups, readings_input, stated_input
from fitcal.analysis.quantity import PHYSICAL, Formula, Remarks
from fitcal.arrays import Array
from fitcal.config import schema
from fitcal.config.document import Document
from fitcal.config.loader import Config, Problems, load_config
from fitcal.errors import FitcalError, Problem, did_you_mean, error, listing, quoted
from fitcal.formulas.compiler import Term, check_names, compile_formula, names_in
from fitcal.formulas.library import MODEL_ERRORS
from fitcal.formulas.parser import Syntax, parse
from fitcal.models.base import ANYTHING


@dataclass
class Plan:
    config: Config
    files: Files
    inputs: dict[str, Input] = field(default_factory=dict)
    groups: list[tuple[list[str], Array]] = field(default_factory=list)
    steps: dict[str, Formula | BoundFit] = field(default_factory=dict)
    uses: dict[str, set[str]] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)


def make_plan(document: Document) -> Plan:
    """Raises one error that lists everything wrong with the config and its data."""
    problems = Problems(document)
    config = load_config(document, problems)
    planner = _Planner(Plan(config, Files(document.folder)), problems)
    planner.build()
    problems.check()
    return planner.plan


class _Planner:
    def __init__(self, plan: Plan, problems: Problems) -> None:
        self.plan, self.config, self.problems = plan, plan.config, problems
        self.names = {
            *self.config.inputs,
            *self.config.fits,
            *self.config.derived,
            *self.config.broken,
            *MODEL_ERRORS,
        }
        self.outlines: dict[str, Outline] = {}
        self.formulas: dict[str, Syntax] = {}
        self.scope: dict[str, Term] = {}

    def build(self) -> None:
        plan = self.plan
        self.outline_fits()
        self.parse_derived()
        self.build_inputs()
        self.correlate()
        for name in self.order():
            if name in plan.uses and self.results_exist(name) and self.ready(name):
                self.bind(name)
        for name in self.config.settings.corner:
            if name not in self.scope and not self.problems.found:
                self.problems.add(("corner",), f"unknown name {quoted(name)}", did_you_mean(name, self.scope))
        unused = set(plan.inputs).difference(*plan.uses.values())
        for name in sorted(unused):
            # A slip in an override would add an input that nothing uses, and leave every result as it was.
            if f"inputs.{name}" in self.config.document.added and not self.problems.found:
                self.problems.add(
                    ("inputs", name),
                    "there is no such input",
                    did_you_mean(name, plan.inputs.keys() - {name}),
                )
        for outline in self.outlines.values():
            plan.remarks.warnings += idle_inputs(outline, unused)

    def outline_fits(self) -> None:
        for name, spec in self.config.fits.items():
            with self.problems.at("fits", name, "data"):
                file = self.plan.files.open(spec.data, name)
                if outline := outline_fit(name, ("fits", name), spec, file, self.names, self.problems):
                    self.outlines[name], self.plan.uses[name] = outline, outline.outer

    def parse_derived(self) -> None:
        results = {
            f"{name}.{result}" for name, outline in self.outlines.items() for result in outline.results
        }
        for name, spec in self.config.derived.items():
            with self.problems.at("derived", name):
                syntax = parse(spec.formula, self.names)
                used = {n for n in names_in(syntax) if fit_of(n) in self.names}
                check_names(syntax, self.names | results | used)
                self.formulas[name], self.plan.uses[name] = syntax, used

    def build_inputs(self) -> None:
        plan, specs = self.plan, dict(self.config.inputs)
        for name, (text, meaning) in MODEL_ERRORS.items():
            defined = name in {*specs, *self.config.derived, *self.config.broken}
            if not defined and any(name in used for used in plan.uses.values()):
                specs[name] = schema.DistributionSpec(value=text)
                plan.remarks.notes.append(f"{name} is {text}, {meaning}. An input of that name replaces it.")
        built: dict[str, Input] = {}
        for name, spec in sorted(specs.items(), key=lambda item: isinstance(item[1], schema.FluxSpec)):
            with self.problems.at("inputs", name):
                if isinstance(spec, schema.FluxSpec):
                    built[name] = flux_input(name, spec, built)
                    plan.uses[f"inputs.{name}"] = {spec.frequency}
                else:
                    built[name] = (
                        readings_input(name, spec)
                        if isinstance(spec, schema.ReadingsSpec)
                        else stated_input(name, spec)
                    )
        for name in filter(built.__contains__, specs):
            plan.inputs[name], self.scope[name] = built[name], built[name].reference(name)
            plan.remarks.extend(built[name].remarks)

    def correlate(self) -> None:
        inputs, pairs = self.plan.inputs, {}
        for index, (a, b, r) in self.config.correlations.items():
            with self.problems.at("correlations", index):
                for name in (a, b):
                    if (
                        name not in self.config.inputs
                        and name not in self.config.broken
                        and name not in inputs
                    ):
                        raise error(
                            f"{quoted(name)} is not an input",
                            did_you_mean(name, self.config.inputs, "inputs"),
                        )
                    if name in inputs and inputs[name].is_exact:
                        raise error(f"{name} is exact, so it has no correlation", "Give it an uncertainty.")
                if a == b or frozenset((a, b)) in pairs:
                    raise error(f"{a} and {b} are correlated already", "Name each pair of two inputs once.")
                if a in inputs and b in inputs:
                    pairs[frozenset((a, b))] = r
        for a, b in itertools.combinations(
            (n for n, i in inputs.items() if i.shared_error and not i.is_exact), 2
        ):
            if inputs[a].shared_error == inputs[b].shared_error and frozenset((a, b)) not in pairs:
                pairs[frozenset((a, b))] = 1.0
                self.plan.remarks.notes.append(
                    f"{a} and {b} share their scale's error in full; correlations: can change that."
                )
        self.plan.groups = correlated_groups(inputs, pairs)
        for names, matrix in self.plan.groups:
            if len(names) > 1 and np.linalg.eigvalsh(matrix)[0] < -1e-9:
                mend = "Check their signs and sizes: a pair that is not listed counts as uncorrelated."
                self.problems.add(
                    ("correlations",), f"the correlations of {listing(names)} cannot all hold", mend
                )

    def section(self, name: str) -> str:
        return "fits" if name in self.config.fits else "derived"

    def order(self) -> list[str]:
        """As in the file, except that a quantity comes after all that it uses."""
        entries = [
            name
            for section in self.config.document.data.values()
            if isinstance(section, dict)
            for name in section
        ]
        graph = {
            n: sorted({fit_of(u) for u in self.plan.uses[n]} & self.plan.uses.keys())
            for n in entries
            if n in self.plan.uses
        }
        while True:
            try:
                graphlib.TopologicalSorter(graph).prepare()
                break
            except graphlib.CycleError as failure:
                cycle = failure.args[1][::-1]
                mend = "Break the circle: one of them must not use the next."
                self.problems.add((self.section(cycle[0]), cycle[0]), f"a cycle: {' -> '.join(cycle)}", mend)
                graph = {
                    name: [u for u in uses if u not in cycle]
                    for name, uses in graph.items()
                    if name not in cycle
                }
        ordered: dict[str, None] = {}
        stack = list(reversed(graph))
        while stack:
            waiting = [name for name in graph[stack[-1]] if name not in ordered]
            stack += waiting
            if not waiting:
                ordered[stack.pop()] = None
        return list(ordered)

    def results_exist(self, name: str) -> bool:
        """Whether each `FIT.NAME` that an entry uses is one that the fit gives."""
        found = []
        for used in sorted(self.plan.uses[name]):
            fit = fit_of(used)
            if fit in self.outlines and used not in (
                results := [f"{fit}.{r}" for r in self.outlines[fit].results]
            ):
                hint = (
                    did_you_mean(used, results, "results")
                    if used != fit
                    else f"Name one: {listing(results)}."
                )
                found.append(Problem(f"{quoted(used)} is not a result of the fit {fit}", hint))
            elif fit != used and fit not in {*self.config.fits, *self.config.broken}:
                found.append(Problem(f"unknown name {quoted(used)}", f"{fit} is not a fit."))
        with self.problems.at(self.section(name), name):
            raise FitcalError(found)
        return not found

    def ready(self, name: str) -> bool:
        """An entry that uses a broken one cannot be unit-checked, and needs no error of its own."""
        return self.plan.uses[name] <= self.scope.keys()

    def bind(self, name: str) -> None:
        if name in self.outlines:
            outer = {used: self.scope[used] for used in self.plan.uses[name]}
            if fit := bind_fit(self.outlines[name], outer, self.problems):
                self.plan.steps[name] = fit
                self.scope |= {f"{name}.{result}": term for result, term in fit.results.items()}
            return
        with self.problems.at("derived", name):
            syntax = self.formulas[name]
            physical = PHYSICAL.get(getattr(syntax, "function", ""), ANYTHING)
            formula = Formula.of(
                compile_formula(syntax, self.scope.get), self.config.derived[name].unit, physical
            )
            self.plan.steps[name], self.scope[name] = formula, formula.reference(name)
