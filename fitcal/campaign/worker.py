"""Fitting one item. It needs no disk and no other item, so it gives the same result in any process."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign.item_flux import flux_estimate, flux_spec, item_flux
from fitcal.campaign.item_inputs import from_own_columns
from fitcal.campaign.items import RESPONSE, require_response, with_response
from fitcal.config.document import Document
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec, FluxSpec, ItemInputSpec, Settings
from fitcal.data import lookup
from fitcal.data.reader import read_content
from fitcal.data.shaping.pipeline import FILE
from fitcal.data.table import TEXT, Column, DataFile
from fitcal.errors import FitcalError, error
from fitcal.fit.bind import BoundFit, bind_fit
from fitcal.fit.dish import dish_diameter, takes_as_point
from fitcal.fit.files import read_options
from fitcal.fit.holding import hold
from fitcal.fit.names import parse_fit
from fitcal.fit.parsed import ParsedFit
from fitcal.fit.solution import Found
from fitcal.fit.solve import FitOutcome, draw_count, run_fit
from fitcal.formulas.compiler import Term
from fitcal.formulas.expression import Symbol
from fitcal.models import registered
from fitcal.progress import silent
from fitcal.quantities.inputs import Input, evaluate_group, stated_input
from fitcal.quantities.names import fit_of
from fitcal.quantities.planet_input import JANSKY, diameter_input, unsized
from fitcal.quantities.quantity import Estimate
from fitcal.version import __version__


@dataclass(frozen=True, eq=False)
class Job:
    """What all items of a fit have in common. It is sent to a worker with each batch.

    `document` has only the line numbers that place errors. `names` are those of the config's quantities. Of those
    that the fit uses, `outer` has the terms and `known` the estimates; `sources` has the draws of their budget rows,
    (draws, components). `models` are the Python models that a worker must register.
    """

    name: str
    spec: FitSpec
    settings: Settings
    document: Document
    names: frozenset[str]
    outer: Mapping[str, Term]
    results: Mapping[str, str]  # the unit that each is to be given in
    known: Mapping[str, Estimate]
    sources: Mapping[str, Array]
    models: Sequence[registered.UserModel] = ()
    shared_units: Mapping[str, str] = field(
        default_factory=dict
    )  # of the parameters that a joint fit's items share
    version: str = __version__


@dataclass(frozen=True, eq=False)
class Task:
    """What one item has for itself.

    `data` is its table, or the content of the file `label`. `inputs` are its own inputs, and `matched` the results of
    its partners in earlier repeated fits.
    """

    key: str
    fields: Mapping[str, str]
    label: str
    data: DataFile | bytes
    inputs: Mapping[str, ItemInputSpec]
    matched: Mapping[str, Estimate]
    lent: float = 0.0  # the degrees of freedom that it has given to the shared parameters of a joint fit


def item_table(job: Job, task: Task) -> tuple[FitSpec, DataFile]:
    """The fit's entry as it is for one item, and the item's table."""
    spec = job.spec
    file = (
        task.data
        if isinstance(task.data, DataFile)
        else read_content(task.data, task.label, read_options(spec.data))
    )
    if RESPONSE in task.fields:
        spec = with_response(spec, task.fields[RESPONSE])
    return spec, _with_keys(file, spec, {k: v for k, v in task.fields.items() if k not in (FILE, RESPONSE)})


def parse_item(job: Job, task: Task, problems: Problems) -> ParsedFit | None:
    spec, file = item_table(job, task)
    parsed = parse_fit(
        f"{job.name}[{task.key}]", ("fits", job.name), spec, file, job.names | spec.inputs.keys(), problems
    )
    if parsed is not None and RESPONSE in task.fields:
        before = len(problems.found)
        with problems.at("fits", job.name, "each"):
            require_response(parsed)
        return parsed if len(problems.found) == before else None
    return parsed


def _with_keys(file: DataFile, spec: FitSpec, fields: Mapping[str, str]) -> DataFile:
    """The keys in a file's name, as columns that formulas may use."""
    table = lookup.tables_of(file, spec.data.one_table)[0]
    lacking = [
        name
        for name in fields
        if name not in spec.data.columns and not lookup.find(file, lookup.Request(name))
    ]
    if not lacking:
        return file
    columns = [
        *table.columns,
        *(Column(name, np.full(len(table.lines), fields[name], TEXT)) for name in lacking),
    ]
    return replace(file, tables=[replace(t, columns=columns) if t is table else t for t in file.tables])


def stated_inputs(job: Job, task: Task, parsed: ParsedFit, problems: Problems) -> dict[str, Input]:
    """The item's own inputs, but for fluxes."""
    inputs = {}
    for name, spec in task.inputs.items():
        with problems.at("fits", job.name, "inputs", name):
            if flux_spec(spec) is None:
                inputs[name] = stated_input(name, from_own_columns(spec, parsed.spec, parsed.file))
    return inputs


def bind_item(
    job: Job, task: Task, parsed: ParsedFit, problems: Problems
) -> tuple[BoundFit | None, dict[str, Input]]:
    """The item's fit, and its own inputs. A flux comes last, since it goes by the rows that the fit keeps."""
    inputs, fluxes = stated_inputs(job, task, parsed, problems), dict[str, FluxSpec]()
    for name, spec in task.inputs.items():
        with suppress(FitcalError):  # which is among the problems by now
            fluxes |= {} if (flux := flux_spec(spec)) is None else {name: flux}
    if len(inputs) + len(fluxes) < len(task.inputs):
        return None, inputs
    own = {name: made.reference(f"{parsed.name}.{name}") for name, made in inputs.items()}
    own |= {name: Term(Symbol(f"{parsed.name}.{name}"), JANSKY) for name in fluxes}
    sized = {name: part for name in fluxes if (part := f"{name}.diameter") in parsed.outer}
    own |= {part: Term(Symbol(f"{parsed.name}.{part}"), units.parse_unit("deg")) for part in sized.values()}
    if (fit := bind_fit(parsed, {**job.outer, **own}, problems)) is None:
        return None, inputs
    for name, flux in fluxes.items():
        with problems.at("fits", job.name, "inputs", name):
            inputs[name] = item_flux(name, flux, fit, job.outer)
            fit.remarks.extend(inputs[name].remarks)
            if name in sized:
                inputs[sized[name]] = diameter_input(inputs[name].disk)
                as_point = f"{sized[name]} is zero for a calibrator that is not a planet or the Moon."
                fit.remarks.notes += [as_point] * (inputs[name].disk is None)
    return fit if inputs.keys() >= task.inputs.keys() else None, inputs


def own_estimates(job: Job, item: str, inputs: Mapping[str, Input], draws: int | None) -> dict[str, Estimate]:
    """Of the own `inputs` of the `item`, by their full names."""
    own: dict[str, Estimate] = {}
    for name, made in inputs.items():
        full = f"{item}.{name}"
        own |= evaluate_group({full: made}, np.eye(1), job.settings.seed, draws, {full: f"{job.name}.{name}"})
    return own


def bound_item(job: Job, task: Task) -> tuple[BoundFit, dict[str, Estimate]]:
    """One item's fit, and the estimates of its own inputs."""
    problems = Problems(job.document)
    parsed = parse_item(job, task, problems)
    fit, inputs = (None, {}) if parsed is None else bind_item(job, task, parsed, problems)
    problems.check()
    assert fit is not None
    own: dict[str, Estimate] = {}
    for name, made in inputs.items():
        if made.disk and takes_as_point(fit, name):
            dish = dish_diameter(fit.given.get("diameter"), {n: e.value for n, e in job.known.items()})
            fit.remarks.warnings += unsized(name, made.disk, dish)
        if made.shares.of:
            own[f"{fit.name}.{name}"] = flux_estimate(made, task.inputs[name], job.known)
        else:
            own |= own_estimates(job, fit.name, {name: made}, draw_count(job.settings))
    found = {parameter.name: units.unit_name(parameter.unit) for parameter in fit.parameters}
    for name, unit in job.shared_units.items():
        if found.get(name) != unit:
            how = f"{name} in {found[name] or 'no unit'}" if name in found else f"no {name}"
            raise error(
                f"it has {how}, but the other items share it in {unit or 'no unit'}",
                "Give all the same units.",
            )
    return fit, own


def own_sources(item: str, own: Mapping[str, Estimate]) -> dict[str, Array]:
    """The draws of an item's `own` inputs by budget row, (draws, components). A flux on a scale is not its own."""
    return {
        fit_of(item) + name.removeprefix(item): estimate.draws[:, None]
        for name, estimate in own.items()
        if estimate.draws is not None and all(source.key == name for source in estimate.linear.terms)
    }


def fit_item(job: Job, task: Task) -> tuple[BoundFit, FitOutcome]:
    """Parse, bind and fit one item. The outcome has the estimates of its own inputs as well as its results."""
    return finish_item(job, task, *bound_item(job, task), None)


def finish_item(
    job: Job, task: Task, fit: BoundFit, own: dict[str, Estimate], found: Found | None
) -> tuple[BoundFit, FitOutcome]:
    """`fit_item` for one that is bound, and may have been `found` in a stack."""
    problems, sources = Problems(job.document), own_sources(fit.name, own)
    known = {**job.known, **task.matched, **own}
    if shared := job.spec.shared:
        known |= {f"{fit.name}.{name}": known[f"{job.name}.{name}"] for name in shared}
        fit = hold(fit, shared, task.lent)
    with problems.at("fits", job.name):
        outcome = run_fit(fit, known, job.settings, silent, is_item=True, found=found)
    problems.check()
    return fit, replace(outcome, estimates=own | outcome.estimates, sources=sources | outcome.sources)
