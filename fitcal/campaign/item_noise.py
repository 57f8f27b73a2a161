"""The noise of a fit to items, made one with those items' own errors.

The fit itself knows only how large each row's error is. Afterwards its noise is written as a weighted sum of the items'
own sources, and of an independent rest: any excess scatter, or a stated noise beyond theirs. To the linear method the
weights are links. In the draws, the same sum of the items' draws takes the place of the noise that the sampler drew.
"""

import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Indices
from fitcal.campaign.influence import by_residuals, column_slopes
from fitcal.campaign.item_errors import ItemErrors
from fitcal.campaign.pooled_noise import PooledNoise, Redrawing
from fitcal.fit.estimates import own_source
from fitcal.fit.solution import Solution
from fitcal.fit.solve import FitOutcome
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import Linear, Source, coverage_factor
from fitcal.uncertainty.summary import summarise

# A posterior counts as linear if its draws confirm the linear intervals of these probabilities.
_CHECKED_COVERAGES = (0.68, 0.95)


class ItemNoise:
    """`keys` are those of the items that are the rows of the `solution`.

    `members` has the weights of each of their sources, (its components, components of the fit's noise).
    """

    def __init__(self, solution: Solution, keys: list[str], errors: ItemErrors, pooled: PooledNoise) -> None:
        self.solution, self.keys, self.errors, self.pooled = solution, keys, errors, pooled
        fit, self.job = solution.prepared.fit, errors.campaign.repeated.job
        influence = by_residuals(solution)
        # For each result, (rows, components): how far the noise moves with it.
        weights: dict[str, Array] = {}
        for name, slope in column_slopes(solution, list(fit.parsed.uncertain)).items():
            result = fit.parsed.uncertain[name]
            ratio = units.convert(1.0, units.parse_unit(self.job.results[result]), fit.column_units[name])
            if slope.any():
                weights[result] = weights.get(result, 0.0) + ratio * slope[:, None] * influence
        members: dict[Source, Array] = {}
        for result, rows in weights.items():
            for key, row in zip(keys, rows, strict=True):
                for source, term in pooled.moderated(errors.own[result][errors.row_of[key]]).terms.items():
                    members[source] = members.get(source, 0.0) + np.outer(np.nan_to_num(term), row)
        members = errors.by_true_sources(members)
        # Where the fit was told of less noise than the items have, they can be no more than all of it.
        values, vectors = np.linalg.eigh(
            sum((w.T @ w for w in members.values()), 0 * influence.T @ influence)
        )
        shrink = (vectors / np.sqrt(np.maximum(values, 1.0))) @ vectors.T
        self.members = {source: w @ shrink for source, w in members.items()}
        self.weights = {result: rows @ shrink for result, rows in weights.items()}
        self.share = (
            vectors * np.clip(values, 0, 1)
        ) @ vectors.T  # of the noise's covariance, which is the identity

    def tie(self, outcome: FitOutcome, known: Mapping[str, Estimate]) -> None:
        """Give the fit's results the degrees of freedom of the items, and their draws."""
        fit, optimum = self.solution.prepared.fit, self.solution.optimum
        rest, sums, dof = np.eye(len(self.share)) - self.share, [], optimum.noise.dof
        for term in optimum.errors.noise:
            sums.append(Linear(0.0, {source: w @ term for source, w in self.members.items()}))
            beyond = np.array([math.sqrt(max(term @ rest @ term, 0.0))])
            dof = min(dof, Linear(0.0, {**sums[-1].terms, Source("the rest", ""): beyond}).dof)
        noise = own_source(fit.name, "noise", dof)
        for name, estimate in outcome.estimates.items():
            terms = {noise if s == noise else s: term for s, term in estimate.linear.terms.items()}
            outcome.estimates[name] = replace(estimate, linear=Linear(estimate.value, terms))
        own = outcome.sources.get(noise.label)
        if own is None or optimum.errors.free.size or not np.isfinite(own).any():
            return
        change = self._change(
            own, self.pooled.redrawing(sums, self.job.name, self.job.settings, moderated=True)
        )
        outcome.sources[noise.label] = own + np.pad(change, ((0, 0), (0, own.shape[1] - change.shape[1])))
        estimates, problem = outcome.estimates, self.solution.prepared.problem
        for j, name in enumerate(fit.symbols):
            draws = np.clip(np.asarray(estimates[name].draws) + change[:, j], problem.low[j], problem.high[j])
            estimates[name] = replace(estimates[name], draws=draws)
        for result, formula in fit.outputs.items():
            name = f"{fit.name}.{result}"
            again = formula.outcome(name, ChainMap(estimates, dict(known)), len(own), after_fit=True)[0]
            estimates[name] = replace(estimates[name], draws=again.draws)

    def _change(self, own: Array, redraw: Redrawing) -> Array:
        """(draws, parameters): what to add to the sampler's draws. `own` is their noise's part, as `Samples` has it.

        The sum of the items is right only to first order. A posterior that is not linear therefore keeps its draws,
        which are merely put in the order that brings them nearest to that sum.
        """
        optimum, noise = self.solution.optimum, self.solution.prepared.problem.noise
        count, sd = len(optimum.theta), optimum.errors.sd
        # In these coordinates the linear posterior, priors included, has unit covariance.
        left, singular, right = np.linalg.svd(optimum.errors.factor / sd[:, None], full_matrices=False)
        drawn, of_noise = (own[:, :count] - optimum.theta) / sd @ left / singular, right[:, : len(self.share)]
        of_items = np.zeros((len(own), len(self.share)))
        for result, rows in self.weights.items():
            for key, row in zip(self.keys, rows, strict=True):
                estimate = self.errors.campaign.compressed_estimate(key, result, drawn=True)
                of_items += np.outer(self.errors.own_draws(key, result, redraw(estimate)), row)
        of_items *= np.exp(noise.log_scale(own[:, count:]) - noise.log_scale(optimum.hyper[None]))[:, None]
        values, vectors = np.linalg.eigh(np.eye(count) - of_noise @ self.share @ of_noise.T)
        new = of_items @ of_noise.T + drawn @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        if not _is_linear(drawn, optimum.noise.dof):
            sound = np.flatnonzero(np.isfinite(new).all(axis=1))
            places = sound[_in_cells(new[sound] / redraw.size[sound, None])]
            new[places] = drawn[sound[_in_cells(drawn[sound])]] * redraw.size[places, None]
        return np.asarray((new - drawn) * singular @ left.T * sd)


def _is_linear(drawn: Array, dof: float) -> bool:
    return all(
        (summary := summarise(column, p)) is not None and summary.confirms(0.0, 1.0, coverage_factor(dof, p))
        for column in drawn.T
        for p in _CHECKED_COVERAGES
    )


def _in_cells(points: Array) -> Indices:
    """An order of `points`, (points, coordinates), in which two like clouds have like points at the same places.

    It is that of a k-d tree (Bentley 1975): every cell is halved at its median, along each coordinate in turn.
    """
    order, places = np.arange(len(points)), np.arange(len(points))
    for level in range(len(points).bit_length()):
        order = order[np.lexsort((points[order, level % points.shape[1]], (places << level) // len(points)))]
    return order
