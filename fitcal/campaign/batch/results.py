"""The results of a group's items by the linear method, as arrays. This is `fit.estimates` for a stack."""

from collections.abc import Mapping

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Mask
from fitcal.campaign.worker import Job
from fitcal.data.terms import COLUMN
from fitcal.fit.bind import BoundFit, output_formula
from fitcal.fit.diagnose.sense import senses_of
from fitcal.fit.estimates import noise_estimate_source, own_source
from fitcal.fit.stacked import StackSolution
from fitcal.formulas.expression import Constant, Expression, applications, evaluate, substitute
from fitcal.formulas.program import Program
from fitcal.quantities.flat_points import hidden_uncertainty, may_hide
from fitcal.quantities.quantity import derive
from fitcal.uncertainty.linears import Linears


def has_columns(job: Job, fit: BoundFit) -> bool:
    """Whether the items of this pattern differ in nothing but their numbers, so that those can be kept as columns."""
    recipe, sources = fit.parsed.recipe, [source for e in job.known.values() for source in e.linear.terms]
    return (
        job.settings.method == "linear"
        and fit.parsed.outer <= job.known.keys() - job.spec.inputs.keys()
        and all(estimate.converged for estimate in job.known.values())
        and not any(source.links or source.unbounded for source in sources)
        and job.results == {name: units.unit_name(fit.results[name].unit) for name in fit.parsed.results}
        and any(symbol.startswith(COLUMN) for symbol in fit.response.tree.symbols)
        and not (job.spec.model_error or recipe.remainder or recipe.other_shapes or recipe.rests_on_fluxes)
        and not any(output.shown for output in fit.outputs.values())
        and all(
            node.operation.is_elementwise
            for term in fit.open_outputs.values()
            for node in applications(term.tree)
        )
    )


def results_of(job: Job, solution: StackSolution) -> tuple[dict[str, Linears], Mask]:
    """By their own names; and the items whose results all have a value that makes sense, and an uncertainty that holds."""
    stacked, optima, sensitivity = solution.stacked, solution.optima, solution.sensitivity
    fit, count = stacked.fits[0], len(optima.items)
    upstream = [Linears.repeat(derive(part, "", job.known, None).linear, count) for part in stacked.upstream]
    known = {name: Linears.repeat(estimate.linear, count) for name, estimate in job.known.items()}

    def result(own: Linears, slopes: Array) -> Linears:
        """`slopes`, (items, quantities given), carry the errors of what the fit is given."""
        return Linears.combine(own.value, [(1.0, own), *zip(slopes.T, upstream, strict=True)])

    noise = own_source(fit.name, "noise", optima.dof)
    for j, name in enumerate(fit.symbols):
        known[name] = result(
            Linears(optima.theta[:, j], {noise: optima.factor[:, j]}), sensitivity.theta[:, j]
        )
    for name in fit.parsed.noise_results:
        size = np.exp(optima.log_scale)[:, None]
        own = Linears(size[:, 0], {noise_estimate_source(fit.name): size * np.sqrt(1 / (2 * optima.dof))})
        known[f"{fit.name}.{name}"] = result(own, size * sensitivity.log_scale)
    sound = np.ones(count, bool)
    for name, term in fit.open_outputs.items():
        tree, output = output_formula(fit.parsed, name, term).term.tree, fit.parsed.outputs[name]
        columns = {}
        for symbol in tree.symbols - known.keys():
            rows = stacked.values[symbol][optima.items]
            alike, columns[symbol] = (rows == rows[:, :1]).all(axis=1, keepdims=True), rows[:, :1]
            if output is not None and output.at_mean and rows.dtype.kind == "f":
                columns[symbol] = np.where(alike, rows[:, :1], rows.mean(axis=1, keepdims=True))
            else:
                sound &= alike[:, 0]
        known[f"{fit.name}.{name}"], holds = _derive(tree, known, columns, count)
        sound &= holds
    results = {name: known[f"{fit.name}.{name}"] for name in job.results}
    for found in results.values():
        sound &= np.isfinite(found.value) & np.isfinite(found.u)
    for name, sense in senses_of(fit).items():
        sound &= (sense.low <= results[name].value) & (results[name].value <= sense.high)
    return results, sound


def _derive(
    tree: Expression, known: Mapping[str, Linears], columns: Mapping[str, Array], count: int
) -> tuple[Linears, Mask]:
    """A formula of `known` quantities and of `columns`, each (items, 1); and where it is not near a flat point."""
    parts = {name: known[name] for name in sorted(tree.symbols - columns.keys())}
    values = {**columns} | {name: part.value[:, None] for name, part in parts.items()}
    value, slopes = (
        np.broadcast_to(evaluate(tree, values), (count, 1)),
        Program(tree).derivatives(values, parts)[1],
    )
    found = Linears.combine(value[:, 0], ((slopes[name], part) for name, part in parts.items()))
    holds = np.ones(count, bool)
    if parts:
        for item in np.flatnonzero(
            may_hide(tree, values, {n: part.u[:, None] for n, part in parts.items()})
        ).tolist():
            own = substitute(tree, {name: Constant(column[item, 0]) for name, column in columns.items()})
            holds[item] = not hidden_uncertainty(
                own, {n: part.one(item) for n, part in parts.items()}, found.u[item]
            )
    return found, holds
