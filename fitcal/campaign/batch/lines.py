"""A group's items as they are sent and cached, written straight from their columns of numbers.

This is `packing` for a stack. Each record is laid out once, as its class in `record` would write it, and filled in for
every item.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.packing import WELL_KNOWN_DOF, Packed, calibrator_of, column_means
from fitcal.campaign.record import ItemLines
from fitcal.campaign.shared_rows import each_once, noisy_columns, noisy_names
from fitcal.campaign.worker import Job
from fitcal.data.terms import COLUMN
from fitcal.fit.estimates import own_source
from fitcal.fit.solve import response_digest
from fitcal.fit.stacked import StackSolution
from fitcal.fit.views import labels_of, left_out, stack_views
from fitcal.formulas import maths
from fitcal.formulas.expression import apply
from fitcal.formulas.program import Program
from fitcal.inference.criteria import criteria_of
from fitcal.quantities.sensitivities import source_record
from fitcal.uncertainty.linear import CORRELATIONS, Source, coverage_factor
from fitcal.uncertainty.linears import Linears

_HOLE = "\ud800"  # half a character, which no text of a record is


class _Written(list[str]):
    """A column of values that are JSON already."""


def _fill(record: Any, count: int) -> _Written:
    """The JSON of a record for each of `count` items. Wherever it holds a column, each item has its own value."""
    columns = []

    def hollow(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            columns.append(json.dumps(np.where(np.isfinite(part), part, None).tolist())[1:-1].split(", "))  # type: ignore[call-overload]
        elif isinstance(part, _Written):
            columns.append(part)
        elif isinstance(part, dict):
            return {key: hollow(value) for key, value in part.items()}
        elif isinstance(part, list):
            return list(map(hollow, part))
        else:
            return None if isinstance(part, float) and not math.isfinite(part) else part
        return _HOLE

    form = json.dumps(hollow(record)).replace("%", "%%").replace(json.dumps(_HOLE), "%s")
    return _Written(form % row for row in (zip(*columns, strict=True) if columns else [()] * count))


def pack_stack(
    job: Job, solution: StackSolution, results: Mapping[str, Linears], understated: Array, keys: list[str]
) -> Iterator[Packed]:
    """For each item of the `solution`, whose `keys` these are. Only one that is plain gets a true report."""
    stacked, optima, count = solution.stacked, solution.optima, len(keys)
    fits, pattern = [stacked.fits[item] for item in optima.items], stacked.fits[0]
    joined, view = stack_views(stacked, optima, job.settings.coverage)
    records = _fit_records(job, solution, view, joined, understated)
    quantities = zip(
        *(_quantities(r, job.results[n], job.settings.coverage) for n, r in results.items()), strict=True
    )
    terms = [_fill({s.key: list(term.T) for s, term in r.terms.items()}, count) for r in results.values()]
    sources = list(dict.fromkeys(source for result in results.values() for source in result.terms))
    described = [json.dumps(source_record(source).to_json()) for source in sources]
    signs, numbers = _signs(solution), np.hstack(list(view.values())).astype("<f8")
    footprints = np.dstack([optima.stacked[:, -1], optima.stacked[:, -1], -optima.directions])
    lengths = {f"view/{name}": array.shape[1] for name, array in view.items()}
    has_size = pattern.parsed.estimates_noise and optima.dof < WELL_KNOWN_DOF
    sizes, own_keys = np.exp(optima.log_scale).tolist(), json.dumps(f"{pattern.name}.")[:-1]
    outer = {name: estimate.value for name, estimate in job.known.items()}
    for place, (key, fit, entries) in enumerate(zip(keys, fits, quantities, strict=True)):
        name = f"{job.name}[{key}]"
        columns, footprints[place, :, 0] = noisy_columns(fit, signs[place])
        own = {f"view/{part}": array for part, array in left_out(fit, outer).items()}
        own["footprint"] = each_once(footprints[place])
        head = {
            "converged": True,
            "results": list(results),
            "sources": [source.key for source in sources],
            "means": column_means(fit),
            "warnings": [asdict(replace(notice, fit=name)) for notice in fit.remarks.warnings],
            "notes": fit.remarks.notes,
            "arrays": lengths | {part: array.size for part, array in own.items()},
            "sizes": {own_source(name, "noise").key: sizes[place]} if has_size else {},
            "noisy_columns": [dict(column) for column in columns],
            "footprint_width": footprints.shape[2],
            "calibrator": calibrator_of(fit),
        }
        text = ItemLines(
            json.dumps(head), records[place], entries, [of[place] for of in terms], described
        ).text
        yield Packed(
            text.replace(own_keys, json.dumps(f"{name}.")[:-1]),
            b"".join(np.asarray(array, "<f8").tobytes() for array in (numbers[place], *own.values())),
        )


def _signs(solution: StackSolution) -> list[dict[str, int]]:
    """For each item, whether its residuals rise or fall with each of its noisy columns."""
    stacked, optima = solution.stacked, solution.optima
    fit, sigma = stacked.fits[0], stacked.at(stacked.fits[0].noise.sigma, optima)
    names, misfit = noisy_names(fit), Program(apply(maths.SUBTRACT, fit.response.tree, fit.model))
    slopes = misfit.derivatives(stacked.symbols(optima), [COLUMN + name for name in names])[1]
    signs = np.zeros((len(optima.items), len(names)), int)
    for j, name in enumerate(names):
        signs[:, j] = np.sign(np.nan_to_num(slopes[COLUMN + name] / sigma, posinf=0, neginf=0).sum(axis=1))
    return [dict(zip(names, row, strict=True)) for row in signs.tolist()]


def _fit_records(
    job: Job, solution: StackSolution, view: Mapping[str, Array], joined: Any, understated: Array
) -> _Written:
    """`FitRecord`"""
    stacked, optima, stack = solution.stacked, solution.optima, solution.optima.stack
    fit, rows, count = stacked.fits[0], [stacked.fits[item].rows for item in optima.items], len(optima.items)
    squares = np.vecdot(optima.stacked[:, -1], optima.stacked[:, -1])
    log_scale = 0.5 * np.log(squares / stack.rows) * stack.noise.scaled  # the most likely, which has no n - p
    log_sigmas = np.log(stacked.at(fit.noise.sigma, optima)).sum(axis=1)
    best = criteria_of(stack, stack.noise.log_density_of(squares, stack.rows, log_scale) - log_sigmas)
    shifts = []
    for cut in solution.cuts:
        shift = dict(zip(fit.parsed.parameters, cut.shift.T, strict=True))
        texts = _fill({"end": cut.end, "column": fit.abscissa, "limit": cut.limit, "shift": shift}, count)
        shifts.append([text if made else "" for text, made in zip(texts, cut.made, strict=True)])
    record = {
        "item_of": job.name,
        "model": job.spec.model,
        "formula": fit.parsed.recipe.formula,
        "parameters": fit.parsed.parameters,
        "rows_used": stack.rows,
        "rows_dropped": np.array([len(own.dropped) for own in rows]),
        "rows_excluded": np.array([own.excluded for own in rows]),
        "dropped_lines": _Written(str([int(line) for line, _ in own.dropped]) for own in rows),
        "converged": True,
        "cause": None,
        "residual_rms": np.sqrt(np.mean((view["y"] - view["fitted"]) ** 2, axis=1)),
        "dof": float(stack.rows - stack.size),
        "likelihood": {"data": _Written(f'"{response_digest(y)}"' for y in view["y"]), **best._asdict()},
        "optimiser": {
            "evaluations": 0,
            "settled": True,
            "residuals": stack.rows,
            "sum_of_squares": squares,
            "spent": 0,
        },
        "chi_square": None if stack.noise.scaled else squares,
        "outliers": [],
        "noise_understated_by": understated,
        "range_shifts": _Written(f"[{', '.join(filter(None, own))}]" for own in zip(*shifts, strict=True))
        or [],
        "plot": labels_of(fit, joined=True).to_json() | {"joined": joined},
    }
    return _fill(record, count)


def _quantities(found: Linears, unit: str, coverage: float) -> _Written:
    """`QuantityRecord`"""
    count, by_label = len(found.value), dict[str, list[Source]]()
    for source in found.terms:
        by_label.setdefault(source.label, []).append(source)

    def row(label: str, variance: Any, dof: Any, **of_input: Any) -> _Written:
        size, share = np.sqrt(np.abs(variance)), variance / found.u**2
        return _fill({"source": label, **of_input, "contribution": size, "share": share, "dof": dof}, count)

    rows, variances = [], np.zeros((count, len(by_label)))
    for j, (label, sources) in enumerate(by_label.items()):
        first, variances[:, j] = sources[0], sum(found.variances[source] for source in sources)
        if len(sources) > 1:
            rows.append(
                row(label, variances[:, j], Linears(found.value, {s: found.terms[s] for s in sources}).dof)
            )
        else:
            of_input = {"u": first.u, "sensitivity": found.terms[first][:, 0] / first.u} if first.u else {}
            rows.append(row(label, variances[:, j], first.dof, **of_input))
    orders = np.argsort(-variances, axis=1, kind="stable").tolist()
    if found.covariances:
        rows.append(row(CORRELATIONS, sum(found.covariances.values()), None))
        orders = [[*order, -1] for order in orders]
    k = np.array([coverage_factor(dof, coverage) for dof in found.dof.tolist()])
    record = {
        "kind": "item",
        "unit": unit,
        "value": found.value,
        "u": found.u,
        "dof": found.dof,
        "k": k,
        "interval": [found.value - k * found.u, found.value + k * found.u],
        "posterior": None,
        "linear_valid": None,
        "converged": True,
        "budget": _Written(
            f"[{', '.join([rows[j][item] for j in order])}]" for item, order in enumerate(orders)
        ),
    }
    return _fill(record, count)
