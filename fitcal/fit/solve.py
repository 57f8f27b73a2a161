"""Running one fit: the optimum and its budget, the draws, and what should be said about them."""

import hashlib
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from fitcal import units
from fitcal.arrays import Array
from fitcal.config.schema import Settings
from fitcal.errors import listing
from fitcal.fit import diagnose as diagnostics
from fitcal.fit import views
from fitcal.fit.bind import BoundFit
from fitcal.fit.problem import PreparedFit, prepare
from fitcal.fit.scatter import with_scatter
from fitcal.fit.spikes import without_spikes
from fitcal.fit.starts import find_starts
from fitcal.inference import modes
from fitcal.inference.criteria import criteria
from fitcal.inference.end_cuts import EndCut, cut_ends
from fitcal.inference.optimum import Optimum
from fitcal.inference.sensitivity import Sensitivity, find_sensitivity
from fitcal.progress import Progress
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate, Notice, Remarks, failed, newly_lost, non_finite, unphysical
from fitcal.sampler.sampling import Samples, sample
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Linear, Source, combine


@dataclass
class FitOutcome:
    """`estimates` and `sources` (the draws of the fit's own errors) go by their full names."""

    estimates: dict[str, Estimate]
    record: dict[str, Any]
    remarks: Remarks
    sources: dict[str, Array] = field(default_factory=dict)
    view: dict[str, Array] = field(default_factory=dict)


def draw_count(settings: Settings) -> int | None:
    return settings.draws if settings.method == "mcmc" else None


def run_fit(
    fit: BoundFit, known: Mapping[str, Estimate], settings: Settings, progress: Progress
) -> FitOutcome:
    rows, draws = fit.rows, draw_count(settings)
    record: dict[str, Any] = {
        "model": fit.spec.model,
        "formula": fit.parsed.recipe.formula,
        "parameters": [p.name for p in fit.parameters],
        "rows_used": len(rows.lines),
        "rows_dropped": len(rows.dropped),
        "rows_excluded": rows.excluded,
        "dropped_lines": [line for line, _ in rows.dropped],
        "converged": False,
        "cause": None,
    }
    outcome = FitOutcome({}, record, Remarks(list(fit.remarks.warnings), list(fit.remarks.notes)))
    try:
        if lost := sorted(name for name in fit.parsed.outer if name in known and known[name].failed):
            raise ArithmeticError(f"{lost[0]}, which it uses, has no value")
        progress(f"{fit.name}: fitting {len(rows.lines):,} rows", 0, 0)
        # Trial points overflow as a matter of course; what is not finite is dealt with where it lands.
        with np.errstate(all="ignore"):
            _attempt(fit, known, settings, outcome, progress)
    except (ArithmeticError, np.linalg.LinAlgError) as cause:
        record |= {"converged": False, "cause": "failed"}
        message = (
            f"The fit failed: {cause}. Check the starting values and bounds under parameters:, and the data."
        )
        outcome.remarks.warnings.append(Notice("fit-failed", message, fit.name))
        outcome.estimates = {
            f"{fit.name}.{n}": failed(units.unit_name(t.unit), draws) for n, t in fit.results.items()
        }
    return outcome


def _attempt(
    fit: BoundFit, known: Mapping[str, Estimate], settings: Settings, outcome: FitOutcome, progress: Progress
) -> None:
    noise, record = fit.spec.noise, outcome.record
    if noise.scatter:
        fit, record["scatter"] = with_scatter(fit, known)
    fewer, spikes = without_spikes(fit, known) if noise.robust and noise.correlated else (fit, [])
    prepared = prepare(fewer, known, draw_count(settings))
    optimum = _Fitting(prepared, known, settings, outcome).run(progress)
    if spikes:
        _tell_of_spikes(fit, spikes, outcome)
        prepared = prepare(fit, known, None)  # the plot shows them all the same
    record["plot"], outcome.view = views.view_of(
        prepared, optimum, {**known, **outcome.estimates}, settings.coverage, record["outliers"]
    )


def _tell_of_spikes(fit: BoundFit, lines: list[int], outcome: FitOutcome) -> None:
    outcome.record["rows_used"] -= len(lines)
    outcome.record["rows_excluded"] += len(lines)
    outcome.record["outliers"] = sorted(outcome.record["outliers"] + lines)
    which = f"{fit.parsed.file.row_word}{'s' * (len(lines) > 1)} {listing(lines)}"
    message = (
        f"Outliers would hide the drift, so the fit leaves out {which}. To choose for yourself, use where:."
    )
    outcome.remarks.warnings.append(Notice("outliers", message, fit.name))


class _Fitting:
    def __init__(
        self, prepared: PreparedFit, known: Mapping[str, Estimate], settings: Settings, outcome: FitOutcome
    ) -> None:
        self.prepared, self.fit, self.problem, self.name = (
            prepared,
            prepared.fit,
            prepared.problem,
            prepared.fit.name,
        )
        self.known, self.settings, self.outcome, self.draws = known, settings, outcome, draw_count(settings)

    def source(self, what: str, dof: float = math.inf) -> Source:
        """Each item of a repeated fit has errors of its own, but they all share a row of a budget."""
        return Source(
            f"{self.name}.{what}", f"{fit_of(self.name)}.{what}", dof, unbounded=what == "undetermined"
        )

    def warn(self, code: str, message: str) -> None:
        self.outcome.remarks.warnings.append(Notice(code, message, self.name))

    def run(self, progress: Progress) -> Optimum:
        prepared, record = self.prepared, self.outcome.record
        low, high = np.array([p.physical for p in self.fit.parameters]).T
        rng = None if self.fit.parsed.model else generator(0, "starts")
        optimum, rivals = modes.search(
            self.problem,
            find_starts(prepared),
            lambda theta: bool(((low <= theta) & (theta <= high)).all()),
            rng,
            by_lmfit=fit_of(self.name) == self.name,
        )
        u = np.array([part.linear.u for part in prepared.upstream])
        sensitivity = find_sensitivity(
            self.problem, optimum, np.where(np.isnan(u), np.abs(self.problem.nominal), u)
        )
        abscissa = (
            None
            if self.fit.abscissa is None
            else prepared.like_residuals(self.fit.rows.values[self.fit.abscissa])
        )
        cuts = [] if abscissa is None else cut_ends(self.problem, optimum, abscissa)
        samples = None if self.draws is None else self.sample(optimum, sensitivity, progress)
        cause, advice = diagnostics.verdict(prepared, optimum, rivals, samples, self.settings.max_steps)
        record |= {"converged": cause is None, "cause": cause} | self.statistics(optimum, samples)
        if cause is not None:
            self.warn("not-converged", advice)
        self.estimate(optimum, sensitivity, samples, cuts)
        findings, facts = diagnostics.examine(prepared, optimum, rivals, cuts)
        record |= facts
        for code, message in findings:
            self.warn(code, message)
        self.outputs(ChainMap(self.outcome.estimates, dict(self.known)))
        return optimum

    def sample(self, optimum: Optimum, sensitivity: Sensitivity, progress: Progress) -> Samples:
        assert self.draws is not None
        upstream = np.array([part.draws for part in self.prepared.upstream]).reshape(-1, self.draws).T
        samples = sample(
            self.problem,
            optimum,
            sensitivity,
            upstream,
            generator(self.settings.seed, "fit", self.name),
            self.settings.max_steps,
            lambda steps: progress(f"{self.name}: sampling, step {steps}", 0, 0),
        )
        self.outcome.sources[self.source("noise").label] = samples.own
        lost = newly_lost(samples.theta[:, 0], (self.known[name] for name in self.prepared.outer))
        if lost and samples.checks is not None:
            self.outcome.remarks.warnings.append(non_finite("The model", lost, self.draws, fit=self.name))
        return samples

    def statistics(self, optimum: Optimum, samples: Samples | None) -> dict[str, Any]:
        prepared, problem = self.prepared, self.problem
        misfit = prepared.response - prepared.at(self.fit.model, optimum.theta)
        sigma = prepared.like_residuals(prepared.at(self.fit.noise.sigma, optimum.theta))
        identity = hashlib.sha256(
            prepared.like_residuals(prepared.response).astype(np.float32).tobytes()
        ).hexdigest()
        found: dict[str, Any] = {
            "residual_rms": float(np.sqrt(np.mean(misfit**2))),
            "dof": problem.rows - optimum.errors.fitted,
            "likelihood": {"data": identity[:16], **criteria(problem, optimum, float(np.log(sigma).sum()))},
        }
        if samples is not None and (checks := samples.checks) is not None:
            found["sampler"] = {
                "steps": samples.steps,
                "acceptance": samples.acceptance,
                "drift": checks.drift,
                "memory": checks.memory,
                "unmoved": checks.unmoved,
                "missing": checks.missing,
            }
        return found

    def estimate(
        self, optimum: Optimum, sensitivity: Sensitivity, samples: Samples | None, cuts: list[EndCut]
    ) -> None:
        name, spread, parameters = self.name, optimum.errors, self.fit.parameters
        own = {self.source("noise", optimum.noise.dof): spread.noise}
        for (j, _), column in zip(self.problem.informative_priors, spread.priors.T, strict=True):
            own[prior := self.source(f"{parameters[j].name}.prior")] = column[:, None]
            # In the draws a prior cannot be told from the noise, whose row therefore takes both.
            self.outcome.sources[prior.label] = np.empty((self.draws or 0, 0))
        if spread.free.size:
            own[self.source("undetermined")] = spread.free
        theta, hyper = (None, None) if samples is None else (samples.theta, samples.hyper)
        if self.fit.spec.model_error and cuts:
            source, shift = self.source("model_error"), max(cuts, key=lambda cut: cut.size).shift
            own[source] = shift[:, None]
            if theta is not None:
                normal = special.ndtri(stratified(generator(self.settings.seed, source.key), len(theta)))[
                    :, None
                ]
                theta, self.outcome.sources[source.label] = theta + normal * shift, normal
        elif self.fit.spec.model_error:
            self.warn(
                "model-error-unknown",
                "There are too few rows to leave out an end, so model_error adds nothing.",
            )
        for j, parameter in enumerate(parameters):
            mine = Linear(0.0, {source: terms[j] for source, terms in own.items()})
            self.add(
                parameter.name,
                optimum.theta[j],
                mine,
                sensitivity.theta[j],
                None if theta is None else theta[:, j],
            )
            estimate = self.outcome.estimates[f"{name}.{parameter.name}"]
            self.outcome.remarks.warnings += unphysical(
                f"{name}.{parameter.name}", estimate, parameter.physical
            )
        self.estimate_noise(optimum, sensitivity, hyper)

    def estimate_noise(self, optimum: Optimum, sensitivity: Sensitivity, hyper: Array | None) -> None:
        source = Source(f"{self.name}.noise estimate", self.source("noise").label)
        factor = np.linalg.cholesky(optimum.noise.covariance)
        for result in self.fit.parsed.noise_results:
            index = {"drift_length": 0, "white_share": 1, "sigma": -1}[result]
            function: Callable[[Any], Any] = special.expit if result == "white_share" else np.exp
            value = float(function(optimum.hyper[index]))
            slope = value * (1 - value) if result == "white_share" else value
            through = slope * sensitivity.log_scale * (result == "sigma")
            drawn = None if hyper is None else function(hyper[:, index])
            self.add(result, value, Linear(0.0, {source: slope * factor[index]}), through, drawn)

    def add(self, result: str, value: float, own: Linear, slopes: Array, draws: Array | None) -> None:
        upstream = self.prepared.upstream
        linear = combine(
            float(value),
            [(1.0, own), *((float(s), part.linear) for s, part in zip(slopes, upstream, strict=True))],
        )
        converged = self.outcome.record["converged"] and all(part.converged for part in upstream)
        unit = units.unit_name(self.fit.results[result].unit)
        drawn = None if draws is None else np.ascontiguousarray(draws)
        self.outcome.estimates[f"{self.name}.{result}"] = Estimate(unit, linear, drawn, converged)

    def outputs(self, known: Mapping[str, Estimate]) -> None:
        for result, formula in self.fit.outputs.items():
            name = f"{self.name}.{result}"
            estimate, notices = formula.outcome(name, known, self.draws, after_fit=True)
            self.outcome.estimates[name] = estimate
            self.outcome.remarks.warnings += notices
        for result in self.fit.parsed.noise_results:  # they come last in every listing
            self.outcome.estimates[f"{self.name}.{result}"] = self.outcome.estimates.pop(
                f"{self.name}.{result}"
            )
