"""The fourth stage of a fit: its optimum and its draws, and then all that is recorded of it."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.config.schema import Settings
from fitcal.fit import diagnose, views
from fitcal.fit.bind import BoundFit
from fitcal.fit.blind_records import blind_spot_records
from fitcal.fit.estimates import estimate_results
from fitcal.fit.mixtures import mixed_rows
from fitcal.fit.problem import prepare
from fitcal.fit.record import FitRecord, LikelihoodRecord, OptimiserRecord, SamplerRecord
from fitcal.fit.scatter import with_scatter
from fitcal.fit.solution import Found, Solution, find_solution
from fitcal.fit.spikes import without_spikes
from fitcal.inference.criteria import criteria
from fitcal.progress import Progress
from fitcal.quantities.quantity import Estimate, Notice, Remarks, failed, newly_lost, non_finite
from fitcal.sampler.sampling import Samples, sample
from fitcal.uncertainty.draws import generator


@dataclass
class FitOutcome:
    estimates: dict[str, Estimate]  # by their full names
    record: FitRecord
    remarks: Remarks
    # The draws of its own budget rows, (draws, components).
    sources: dict[str, Array] = field(default_factory=dict)
    view: dict[str, Array] = field(default_factory=dict)  # the arrays behind its plots
    solution: Solution | None = None  # None if it failed


def draw_count(settings: Settings) -> int | None:
    return settings.draws if settings.method == "mcmc" else None


def run_fit(
    fit: BoundFit,
    known: Mapping[str, Estimate],
    settings: Settings,
    progress: Progress,
    *,
    is_item: bool = False,
    found: Found | None = None,
) -> FitOutcome:
    """`known` has all that the fit is given.

    An item of a repeated fit goes to lmfit only if it must, and may have been `found` already.
    """
    rows = fit.rows
    record = FitRecord(
        model=fit.spec.model,
        formula=fit.parsed.recipe.formula,
        parameters=tuple(fit.parsed.parameters),
        rows_used=len(rows.lines),
        rows_dropped=len(rows.dropped),
        rows_excluded=rows.excluded,
        dropped_lines=tuple(line for line, _ in rows.dropped),
        converged=False,
        cause=None,
    )
    outcome = FitOutcome({}, record, Remarks(list(fit.remarks.warnings), list(fit.remarks.notes)))
    try:
        outcome.remarks.warnings += diagnose.of_given(fit, known)
        if lost := sorted(name for name in fit.parsed.outer if name in known and known[name].failed):
            raise ArithmeticError(f"{lost[0]}, which it uses, has no value")
        progress(f"{fit.name}: fitting {len(rows.lines):,} rows", 0, 0)
        # Trial points overflow as a matter of course; what is not finite is dealt with where it lands.
        with np.errstate(all="ignore"):
            _solve(fit, known, settings, outcome, progress, found, is_item=is_item)
    except (ArithmeticError, np.linalg.LinAlgError) as cause:
        record.converged, record.cause = False, "failed"
        message = (
            f"The fit failed: {cause}. Check the starting values and bounds under parameters:, and the data."
        )
        outcome.remarks.warnings.append(Notice("fit-failed", message, fit.name))
        outcome.estimates = {
            f"{fit.name}.{n}": failed(units.unit_name(t.unit), draw_count(settings))
            for n, t in fit.results.items()
        }
    outcome.remarks.warnings = diagnose.without_symptoms(outcome.remarks.warnings)
    return outcome


def _solve(
    fit: BoundFit,
    known: Mapping[str, Estimate],
    settings: Settings,
    outcome: FitOutcome,
    progress: Progress,
    found: Found | None,
    *,
    is_item: bool,
) -> None:
    noise, record, warnings, draws = (
        fit.spec.noise,
        outcome.record,
        outcome.remarks.warnings,
        draw_count(settings),
    )
    if noise.scatter:
        fit, record.scatter = with_scatter(fit, known)
    fewer, spikes = without_spikes(fit, known) if noise.robust and noise.correlated else (fit, [])
    prepared = prepare(fewer, known, draws)
    solution, samples = find_solution(prepared, known, is_item=is_item, found=found), None
    outcome.remarks.notes += solution.notes
    if draws is not None:
        samples = draw_samples(
            solution,
            prepared.upstream_draws(draws),
            settings,
            lambda steps: progress(f"{fit.name}: sampling, step {steps}", 0, 0),
        )
        lost = newly_lost(samples.theta[:, 0], (known[name] for name in prepared.outer))
        if lost and samples.checks is not None:
            warnings.append(non_finite("The model", lost, draws, fit=fit.name))
    record.cause, advice = diagnose.verdict(solution, samples, settings.max_steps)
    record.converged = record.cause is None
    if record.cause == "improper posterior" and (lacking := diagnose.missing_states(fit)):
        advice = f"The posterior is improper, since no row has {lacking}."
    if record.cause is not None:
        warnings.append(Notice("not-converged", advice, fit.name))
    _record_statistics(solution, samples, record)
    results = estimate_results(solution, samples, known, settings.seed, converged=record.converged)
    outcome.estimates, outcome.sources = results.estimates, results.sources
    visible = {**known, **results.estimates}
    if solution.blind:
        record.blind_spots = blind_spot_records(solution, visible)
    warnings += [*diagnose.of_results(fit, results.estimates), *results.of_parameters]
    warnings += [
        Notice(code, message, fit.name) for code, message in diagnose.examine(solution, visible, record)
    ]
    warnings += results.of_outputs
    warnings += mixed_rows(solution)
    if spikes:
        warnings.append(_record_spikes(fit, spikes, record))
        prepared = prepare(fit, known, None)  # the plot shows them all the same
    record.plot, outcome.view = views.view_of(
        prepared, solution.optimum, visible, settings.coverage, record.outliers
    )
    record.optimiser, outcome.solution = _optimiser_record(solution, is_item=is_item), solution
    outcome.view |= {} if is_item else {"residual": solution.minimised}


def draw_samples(
    solution: Solution, upstream: Array, settings: Settings, progress: Callable[[int], None]
) -> Samples:
    """A draw of the parameters for each row of `upstream`, (draws, quantities given)."""
    prepared = solution.prepared
    rng = generator(settings.seed, "fit", prepared.fit.name)
    return sample(
        prepared.problem, solution.optimum, solution.sensitivity, upstream, rng, settings.max_steps, progress
    )


def _record_statistics(solution: Solution, samples: Samples | None, record: FitRecord) -> None:
    prepared, optimum = solution.prepared, solution.optimum
    fit, problem = prepared.fit, prepared.problem
    misfit = prepared.response - prepared.at(fit.model, optimum.theta)
    record.residual_rms, record.dof = (
        float(np.sqrt(np.mean(misfit**2))),
        problem.independent_rows - optimum.errors.fitted,
    )
    sigma = prepared.like_residuals(prepared.at(fit.noise.sigma, optimum.theta))
    record.likelihood = LikelihoodRecord(
        data=response_digest(prepared.like_residuals(prepared.response)),
        **criteria(problem, optimum, float(np.log(sigma).sum()))._asdict(),
    )
    if samples is not None and (checks := samples.checks) is not None:
        record.sampler = SamplerRecord(
            steps=samples.steps,
            exploring_steps=samples.exploring_steps,
            acceptance=samples.acceptance,
            drift=checks.drift,
            memory=checks.memory,
            unmoved=checks.unmoved,
            missing=checks.missing,
        )


def response_digest(response: Array) -> str:
    """In single precision, so that a change of unit and back leaves the data the same."""
    return hashlib.sha256(response.astype(np.float32).tobytes()).hexdigest()[:16]


def _optimiser_record(solution: Solution, *, is_item: bool) -> OptimiserRecord:
    optimum, problem, minimised = solution.optimum, solution.prepared.problem, solution.minimised
    record = OptimiserRecord(
        evaluations=optimum.evaluations,
        settled=optimum.settled,
        residuals=len(minimised),
        sum_of_squares=float(minimised @ minimised),
        spent=round(problem.noise.spent),
    )
    if not is_item:
        record.start, record.low, record.high = (
            tuple(x.tolist()) for x in (solution.start, problem.low, problem.high)
        )
    return record


def _record_spikes(fit: BoundFit, lines: list[int], record: FitRecord) -> Notice:
    record.rows_used -= len(lines)
    record.rows_excluded += len(lines)
    record.outliers = tuple(sorted([*record.outliers, *lines]))
    which = fit.parsed.file.name_lines(lines)
    message = (
        f"Outliers would hide the drift, so the fit leaves out {which}. To choose for yourself, use where:."
    )
    return Notice("outliers", message, fit.name)
