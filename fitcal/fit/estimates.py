"""A solved fit's results as named quantities, each with its sources of error and its draws."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from fitcal import units
from fitcal.arrays import Array
from fitcal.fit.bind import BoundFit
from fitcal.fit.blind_spots import BlindSpots, Sized
from fitcal.fit.solution import Solution
from fitcal.formulas.program import Program
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate, Notice
from fitcal.sampler.sampling import Samples
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Linear, Source, combine


@dataclass
class Results:
    """`sources` has the draws of the fit's own budget rows, (draws, components). The rest are warnings."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    sources: dict[str, Array] = field(default_factory=dict)
    of_parameters: list[Notice] = field(default_factory=list)
    of_outputs: list[Notice] = field(default_factory=list)


def own_source(fit: str, what: str, dof: float = math.inf) -> Source:
    """Each item of a repeated fit has errors of its own, but they all share a row of a budget."""
    return Source(f"{fit}.{what}", f"{fit_of(fit)}.{what}", dof, unbounded=what == "undetermined")


def noise_estimate_source(fit: str) -> Source:
    """The error of the noise's own size, which is independent of the parameters' and shares their row."""
    return Source(f"{fit}.noise estimate", own_source(fit, "noise").label)


def estimate_results(
    solution: Solution, samples: Samples | None, known: Mapping[str, Estimate], seed: int, *, converged: bool
) -> Results:
    """The parameters, the outputs, and last the noise."""
    fit, results = solution.prepared.fit, Results()
    own, theta = _own_errors(solution, samples, seed, results)

    def estimate(result: str, value: float, errors: Linear, slopes: Array, draws: Array | None) -> Estimate:
        """`slopes`, (quantities given,), carry the errors of what the fit is given."""
        upstream = solution.prepared.upstream
        parts = ((float(slope), part.linear) for slope, part in zip(slopes, upstream, strict=True))
        return Estimate(
            units.unit_name(fit.results[result].unit),
            combine(float(value), [(1.0, errors), *parts]),
            None if draws is None else np.ascontiguousarray(draws),
            converged and all(part.converged for part in upstream),
        )

    for j, (name, parameter) in enumerate(zip(fit.symbols, fit.parameters, strict=True)):
        errors = Linear(0.0, {source: terms[j] for source, terms in own.items()})
        drawn = None if theta is None else theta[:, j]
        results.estimates[name] = estimate(
            parameter.name, solution.optimum.theta[j], errors, solution.sensitivity.theta[j], drawn
        )
    of_noise = {
        f"{fit.name}.{r}": estimate(r, *_noise_result(r, solution, samples)) for r in fit.parsed.noise_results
    }
    visible, draws = ChainMap(results.estimates, of_noise, dict(known)), None if theta is None else len(theta)
    for result, formula in fit.outputs.items():
        name = f"{fit.name}.{result}"
        results.estimates[name], notices = formula.outcome(name, visible, draws, after_fit=True)
        results.of_outputs += notices
    results.estimates |= of_noise
    return results


def result_slopes(fit: BoundFit, known: Mapping[str, Estimate]) -> dict[str, Array]:
    """The derivatives, (parameters,), of each parameter and of each further result that has a value."""
    slopes = dict(zip(fit.symbols, np.eye(len(fit.symbols)), strict=True))
    for result, formula in fit.outputs.items():
        name, tree = f"{fit.name}.{result}", formula.term.tree
        if not known[name].failed:
            values = {symbol: np.float64(known[symbol].value) for symbol in tree.symbols}
            moving = sorted(tree.symbols & slopes.keys())
            partial = Program(tree).derivatives(values, moving)[1]
            slopes[name] = sum((partial[s] * slopes[s] for s in moving), np.zeros(len(fit.symbols)))
    return {name.removeprefix(f"{fit.name}."): slope for name, slope in slopes.items()}


def _own_errors(
    solution: Solution, samples: Samples | None, seed: int, results: Results
) -> tuple[dict[Source, Array], Array | None]:
    """The response to each of the fit's own sources, (parameters, components); and the draws, (draws, parameters)."""
    fit, optimum = solution.prepared.fit, solution.optimum
    own = {(noise := own_source(fit.name, "noise", optimum.noise.dof)): optimum.errors.noise}
    theta = None
    if samples is not None:
        theta, results.sources[noise.label] = samples.theta, samples.own
    for (j, _), column in zip(
        solution.prepared.problem.informative_priors, optimum.errors.priors.T, strict=True
    ):
        own[prior := own_source(fit.name, f"{fit.parameters[j].name}.prior")] = column[:, None]
        # In the draws a prior cannot be told from the noise, whose row therefore takes both.
        results.sources[prior.label] = np.empty((0 if theta is None else len(theta), 0))
    if optimum.errors.free.size:
        own[own_source(fit.name, "undetermined")] = optimum.errors.free
    for source, terms in _shifts(solution, results).items():
        own[source] = terms
        if theta is not None:
            results.sources[source.label] = drawn = unit_draws(source, seed, len(theta), terms.shape[1])
            theta = theta + drawn @ terms.T
    return own, theta


def _shifts(solution: Solution, results: Results) -> dict[Source, Array]:
    """The errors that move the optimum without being fitted or given, each (parameters, components)."""
    fit, shifts = solution.prepared.fit, dict[Source, Array]()
    if fit.spec.blind_spots is not None:
        shifts |= {
            blind_source(fit.name, shift.sized, shift.dof): shift.terms
            for shift in solution.blind
            if shift.sized.u
        }
    moves = [other.shift for other in solution.cuts] + [other.shift for other in solution.alternatives]
    if fit.spec.model_error and moves:
        largest = max(moves, key=lambda shift: np.max(np.abs(shift) / solution.optimum.errors.sd))
        shifts[own_source(fit.name, "model_error")] = largest[:, None]
    elif fit.spec.model_error:
        message = "There are too few rows to leave out an end, so model_error adds nothing."
        results.of_parameters.append(Notice("model-error-unknown", message, fit.name))
    return shifts


def blind_source(fit: str, sized: Sized, dof: float = math.inf) -> Source:
    """One that the items of a repeated fit share has the same key in all."""
    source = own_source(fit_of(fit) if sized.shared else fit, sized.name, dof)
    return source if sized.spot.kind == "wander" else replace(source, u=sized.u)


def shared_blind_spots(fit: str, spots: BlindSpots, seed: int, draws: int | None) -> dict[str, Estimate]:
    """Those that the items of the repeated `fit` share, as the quantities that they would be if they were given."""
    return {
        source.key: Estimate(
            sized.spot.unit,
            Linear(0.0, {source: np.array([sized.u])}),
            None if draws is None else sized.u * unit_draws(source, seed, draws, 1)[:, 0],
        )
        for sized in spots.sized
        if sized.u and sized.shared
        for source in [blind_source(fit, sized)]
    }


def unit_draws(source: Source, seed: int, count: int, components: int) -> Array:
    """(draws, components) of unit scale: normal, or Student's t if the source has degrees of freedom."""
    rng = generator(seed, source.key)
    normal = np.column_stack([special.ndtri(stratified(rng, count)) for _ in range(components)])
    return (
        normal
        if math.isinf(source.dof)
        else normal / np.sqrt(rng.chisquare(source.dof, (count, 1)) / source.dof)
    )


def _noise_result(
    result: str, solution: Solution, samples: Samples | None
) -> tuple[float, Linear, Array, Array | None]:
    """The value, own errors, slopes and draws of one hyperparameter, taken back from its logarithm or logit."""
    name, optimum = solution.prepared.fit.name, solution.optimum
    index = {"drift_length": 0, "white_share": 1}.get(result, -1)
    function: Callable[[Any], Any] = special.expit if result == "white_share" else np.exp
    value = float(function(optimum.hyper[index]))
    slope = value * (1 - value) if result == "white_share" else value
    errors = Linear(
        0.0, {noise_estimate_source(name): slope * np.linalg.cholesky(optimum.noise.covariance)[index]}
    )
    slopes = slope * solution.sensitivity.log_scale * (index == -1)
    return value, errors, slopes, None if samples is None else function(samples.hyper[:, index])
