"""The uncertainty that a measurement will have, and what it takes to meet a target.

A fit with a `simulate` entry is run on noise-free data with its noise stated, and any other on the data that it has.
The linear budget of that run is the one to expect of the real measurement.
"""

import math
from dataclasses import dataclass

from fitcal import units
from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluation, Evaluator
from fitcal.analysis.graph import Graph
from fitcal.config.document import Document
from fitcal.config.schema import FluxSpec
from fitcal.config.stated import Stated
from fitcal.errors import FitcalError, Problem, did_you_mean, error, listing, quoted
from fitcal.fit.bind import BoundFit
from fitcal.fit.diagnose.residuals import UNVARYING
from fitcal.forecast.readings import Readings, weigh_readings
from fitcal.forecast.simulation import simulate, with_tables
from fitcal.forecast.target import Needs, find_needs
from fitcal.formulas.library import MODEL_ERRORS
from fitcal.progress import Progress, silent
from fitcal.quantities.quantity import Estimate, Notice
from fitcal.runtime import tuned

# Warnings about the residuals, which mean nothing for data without noise.
_OF_RESIDUALS = ("poor-chi-square", "correlated-residuals", "outliers", "level-jump", "range-dependent")


@dataclass(frozen=True)
class Advice:
    """On one target: the quantity `name`, its expected `estimate`, and the standard uncertainty wanted, `goal`.

    `needs` is None if the measurement does not determine the quantity. `readings` has an entry for each fit whose
    noise reaches it. `units` has those of the inputs.
    """

    name: str
    estimate: Estimate
    goal: float
    needs: Needs | None
    readings: list[Readings]
    units: dict[str, str]

    @property
    def reachable(self) -> bool:
        return self.needs is not None and self.needs.reachable


@dataclass(frozen=True)
class Forecast:
    title: str
    simulated: bool
    advice: list[Advice]
    warnings: list[Notice]
    notes: list[str]


def forecast(
    document: Document, targets: list[str], fixed: list[str], progress: Progress = silent
) -> Forecast:
    """Each target is NAME=UNCERTAINTY. `fixed` names the budget rows that cannot be improved."""
    wanted = [_split(target) for target in targets]
    with tuned():
        simulation = simulate(document, noisy=False, disturbed=False)
        planned = with_tables(document, simulation.designs)
        for name, starts in simulation.truths.items():
            _start_from_truth(planned.data["fits"][name], starts)
        graph = build_graph(planned)
        found = Evaluator(graph, progress).run()
    notes = [
        f"The planned noise of {listing(list(simulation.designs))} is independent; a drift would add to it."
    ]
    notes *= bool(simulation.designs)
    held = _held(graph, found, fixed)
    advice = [_advise(graph, found, _resolve(name, found, notes), size, held) for name, size in wanted]
    warnings = [
        warning
        for warning in dict.fromkeys(found.remarks.warnings)
        if warning.fit not in simulation.designs
        or not (warning.code in _OF_RESIDUALS or warning.message == UNVARYING)
    ]
    settings = graph.config.settings
    simulated = settings.simulated or graph.files.simulated or bool(simulation.designs)
    return Forecast(settings.title, simulated, advice, warnings, notes + found.remarks.notes)


def _start_from_truth(fit: dict[str, dict[str, object]], scans: dict[str, dict[str, Estimate]]) -> None:
    """So that a formula's poor start cannot lead to another minimum. Built-in models find their own."""
    for name, entry in (fit["parameters"] if "formula" in fit else {}).items():
        if not isinstance(entry, dict):
            scan, truths = next(iter(scans.items()))
            fit["parameters"][name] = f"{truths[f'{scan}.{name}'].value!r} {truths[f'{scan}.{name}'].unit}"


def _split(target: str) -> tuple[str, str]:
    name, equals, size = target.rpartition("=")
    if not (equals and name.strip() and size.strip()):
        raise error(
            f"{quoted(target)} is not NAME=UNCERTAINTY", "Write 't_sys=1%' or 't_sys=0.5 K'.", file="--target"
        )
    return name.strip(), size.strip()


def _resolve(name: str, found: Evaluation, notes: list[str]) -> str:
    """The full name of a target: `tau` may stand for `tip.tau`."""
    if name in found.estimates:
        return name
    of_fits = [full for full in found.estimates if full.endswith(f".{name}")]
    if not of_fits:
        raise error(f"unknown name {quoted(name)}", did_you_mean(name, found.estimates), file="--target")
    if of_fits[1:]:
        notes.append(f"{name} is taken to be {of_fits[0]}; there is also {', '.join(of_fits[1:])}.")
    return of_fits[0]


def _held(graph: Graph, found: Evaluation, fixed: list[str]) -> set[str]:
    """The budget rows that cannot be improved: flux scales, errors of models, and those that the user has `fixed`."""
    labels = {source.label for estimate in found.estimates.values() for source in estimate.linear.terms}
    for name in set(fixed) - labels:
        raise error(f"{quoted(name)} is in no budget", did_you_mean(name, labels), file="--fixed")
    scales = (name for name, spec in graph.config.inputs.items() if isinstance(spec, FluxSpec))
    return {*fixed, *scales, *MODEL_ERRORS, *(label for label in labels if label.endswith(".model_error"))}


def _advise(graph: Graph, found: Evaluation, name: str, size: str, held: set[str]) -> Advice:
    estimate = found.estimates[name]
    if estimate.failed:
        return Advice(name, estimate, math.nan, None, [], {})
    try:
        written = units.parse_unit(estimate.unit)
        number, unit = units.parse_measure(size)
        relative = units.same(unit, units.PERCENT) and not units.same(written, units.PERCENT)
        goal = Stated(estimate.value, None, written).width(size)
        if not 0 < goal < math.inf:
            raise error("an uncertainty must be above zero", "Write 't_sys=1%' or 't_sys=0.5 K'.")
        if relative and estimate.value and abs(estimate.value) < estimate.linear.u:
            raise error(
                f"{number:g} % of a value so near zero means little", "Give the target in its own unit."
            )
    except FitcalError as failure:
        raise FitcalError(
            Problem(f"{name}: {p.message}", p.mend, "--target") for p in failure.problems
        ) from None
    if not (math.isfinite(estimate.linear.u) and estimate.converged):
        return Advice(name, estimate, goal, None, [], {})
    fits = (
        step
        for step in graph.steps.values()
        if isinstance(step, BoundFit) and found.fits[step.name].converged
    )
    readings = [r for fit in fits if (r := weigh_readings(fit, estimate.linear, found.estimates))]
    of_inputs = {n: e.unit for n, e in found.estimates.items() if found.kinds[n] == "input"}
    return Advice(name, estimate, goal, find_needs(estimate.linear, goal, held), readings, of_inputs)
