"""Fitting one item. It needs no disk and no other item, so it gives the same result in any process."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fitcal import units
from fitcal.analysis import user_models
from fitcal.analysis.campaign.item_inputs import from_own_columns
from fitcal.analysis.campaign.items import FILE, RESPONSE, response_column
from fitcal.analysis.entries import as_shown, quantity_record, sensitivity_record, strict
from fitcal.analysis.files import read_options
from fitcal.analysis.fit_binding import BoundFit, bind_fit
from fitcal.analysis.fit_outline import Outline, outline_fit
from fitcal.analysis.fit_rows import NOTHING_LEFT
from fitcal.analysis.fitting import draw_count, run_fit
from fitcal.analysis.inputs import Input, evaluate_group, stated_input
from fitcal.analysis.quantity import Estimate
from fitcal.analysis.runtime import tuned
from fitcal.arrays import Array
from fitcal.config.document import Document
from fitcal.config.loader import Problems
from fitcal.config.schema import ColumnSpec, FitSpec, ItemInputSpec, Settings
from fitcal.data import lookup
from fitcal.data.reader import read_content
from fitcal.data.table import TEXT, Column, DataFile
from fitcal.errors import FitcalError, error
from fitcal.formulas.compiler import Term
from fitcal.inference.linear import combine
from fitcal.progress import silent
from fitcal.version import __version__


@dataclass(frozen=True, eq=False)
class Job:
    """What all items of a fit have in common. `document` is there only to place errors."""

    name: str
    spec: FitSpec
    settings: Settings
    document: Document
    names: frozenset[str]
    outer: Mapping[str, Term]
    results: Mapping[str, str]  # the unit that each is to be given in
    known: Mapping[str, Estimate]
    sources: Mapping[str, Array]
    models: Sequence[user_models.UserModel] = ()
    version: str = __version__


@dataclass(frozen=True, eq=False)
class Task:
    key: str
    fields: Mapping[str, str]
    label: str
    data: DataFile | bytes
    inputs: Mapping[str, ItemInputSpec]
    matched: Mapping[str, Estimate]


@dataclass(frozen=True)
class Packed:
    """An item's outcome as it travels and is kept: JSON, and arrays laid end to end as `arrays` lists them."""

    text: str
    numbers: bytes = b""

    @property
    def about(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    @property
    def is_failure(self) -> bool:
        return self.text.startswith('{"error"')

    @classmethod
    def failure(cls, cause: FitcalError | str) -> "Packed":
        cause = (
            cause if isinstance(cause, str) else " ".join(problem.sentence for problem in cause.problems[:3])
        )
        return cls(json.dumps({"error": cause, "empty": NOTHING_LEFT in cause}))


def outline_item(job: Job, task: Task, problems: Problems) -> Outline | None:
    spec = job.spec
    file = (
        task.data
        if isinstance(task.data, DataFile)
        else read_content(task.data, task.label, read_options(spec.data))
    )
    if RESPONSE in task.fields:
        name = response_column(spec)
        column = spec.data.columns.get(name, ColumnSpec.model_validate({})).model_copy(
            update={"source": task.fields[RESPONSE]}
        )
        spec = spec.model_copy(
            update={"data": spec.data.model_copy(update={"columns": spec.data.columns | {name: column}})}
        )
    file = _with_keys(file, spec, {k: v for k, v in task.fields.items() if k not in (FILE, RESPONSE)})
    return outline_fit(
        f"{job.name}[{task.key}]", ("fits", job.name), spec, file, job.names | spec.inputs.keys(), problems
    )


def _with_keys(file: DataFile, spec: FitSpec, fields: Mapping[str, str]) -> DataFile:
    """The keys in a file's name, as columns that formulas may use."""
    table = lookup.tables_of(file, spec.data.table)[0]
    lacking = [
        name
        for name in fields
        if name not in spec.data.columns and not lookup.find(file, lookup.Request(name))
    ]
    columns = [
        *table.columns,
        *(Column(name, np.full(len(table.lines), fields[name], TEXT)) for name in lacking),
    ]
    return replace(file, tables=[replace(t, columns=columns) if t is table else t for t in file.tables])


def bind_item(
    job: Job, task: Task, outline: Outline, problems: Problems
) -> tuple[BoundFit | None, dict[str, Input]]:
    inputs = {}
    for name, spec in task.inputs.items():
        with problems.at("fits", job.name, "inputs", name):
            inputs[name] = stated_input(name, from_own_columns(spec, outline.spec, outline.file))
    if len(inputs) < len(task.inputs):
        return None, inputs
    own = {name: made.reference(f"{outline.name}.{name}") for name, made in inputs.items()}
    return bind_fit(outline, {**job.outer, **own}, problems), inputs


def run_batch(job: Job, tasks: list[Task]) -> list[Packed]:
    if job.version != __version__:
        raise error(
            f"a worker has fitcal {__version__}, and this program {job.version}",
            "Install the same everywhere.",
        )
    for model in job.models:
        user_models.install(model)
    found = []
    with tuned():
        for task in tasks:
            try:
                found.append(_run(job, task))
            except FitcalError as failure:
                found.append(Packed.failure(failure))
            except Exception as failure:  # a fault of ours on one odd file must not stop the other thousands
                found.append(Packed.failure(f"fitcal met an error of its own: {failure!r}"))
    return found


def _run(job: Job, task: Task) -> Packed:
    problems, settings = Problems(job.document), job.settings
    outline = outline_item(job, task, problems)
    fit, inputs = (None, {}) if outline is None else bind_item(job, task, outline, problems)
    problems.check()
    assert fit is not None
    own: dict[str, Estimate] = {}
    sources = dict(job.sources)
    for name, made in inputs.items():
        full, label = f"{fit.name}.{name}", f"{job.name}.{name}"
        own |= evaluate_group({full: made}, np.eye(1), settings.seed, draw_count(settings), {full: label})
        if (draws := own[full].draws) is not None:
            sources[label] = draws[:, None]
    with problems.at("fits", job.name):
        outcome = run_fit(fit, {**job.known, **task.matched, **own}, settings, silent)
    problems.check()
    estimates = {
        name: as_shown(_in_unit(name, (own | outcome.estimates).get(f"{fit.name}.{name}"), unit))
        for name, unit in job.results.items()
    }
    sources |= outcome.sources
    arrays = {f"draws/{name}": e.draws for name, e in estimates.items() if e.draws is not None}
    arrays |= {f"view/{name}": array for name, array in outcome.view.items()}
    about: dict[str, Any] = {
        "fit": strict(outcome.record),
        "quantities": {
            name: quantity_record(e, "item", settings.coverage, sources) for name, e in estimates.items()
        },
        "sensitivities": sensitivity_record(estimates),
        "means": strict(column_means(fit)),
        "warnings": [asdict(replace(notice, fit=fit.name)) for notice in outcome.remarks.warnings],
        "notes": [note.replace(fit.name, job.name) for note in outcome.remarks.notes],
        "arrays": {name: len(array) for name, array in arrays.items()},
    }
    return Packed(
        json.dumps(about), b"".join(np.asarray(array, "<f8").tobytes() for array in arrays.values())
    )


def column_means(fit: BoundFit) -> dict[str, tuple[float, str]]:
    """Where in elevation or time an item lies, for a later fit to the items."""
    numeric = {
        name: values for name in fit.column_units if (values := fit.rows.values[name]).dtype.kind == "f"
    }
    return {
        name: (float(values.mean()), units.unit_name(fit.column_units[name]))
        for name, values in numeric.items()
    }


def _in_unit(name: str, estimate: Estimate | None, unit: str) -> Estimate:
    """One file may be in mm and the next in m."""
    ratio = (
        None if estimate is None else units.factor(units.parse_unit(estimate.unit), units.parse_unit(unit))
    )
    if estimate is None or ratio is None:
        how = f"no {name}" if estimate is None else f"{name} in {estimate.unit or 'no unit'}"
        raise error(
            f"it gives {how}, but other items give it in {unit or 'no unit'}",
            "Give all files the same columns and units.",
        )
    if estimate.unit == unit:
        return estimate
    linear = combine(ratio * estimate.value, [(ratio, estimate.linear)])
    return replace(
        estimate, unit=unit, linear=linear, draws=None if estimate.draws is None else ratio * estimate.draws
    )
