"""A fit by the linear method: its best minimum, the rivals to that, and how it moves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal.arrays import Array, lengths
from fitcal.fit.aliases import settle_periods
from fitcal.fit.alternatives import Alternative, find_alternatives
from fitcal.fit.blind_shifts import BlindShift, find_shifts
from fitcal.fit.problem import PreparedFit
from fitcal.fit.starts import find_starts
from fitcal.inference import modes
from fitcal.inference.end_cuts import EndCut, cut_ends
from fitcal.inference.optimum import Optimum
from fitcal.inference.sensitivity import Sensitivity, find_sensitivity
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.draws import generator


@dataclass(frozen=True, eq=False)
class Solution:
    prepared: PreparedFit
    start: Array  # (parameters,): the user's starting values, or the best of the model's
    optimum: Optimum
    rivals: list[modes.Mode]
    sensitivity: Sensitivity
    cuts: list[EndCut]
    blind: list[BlindShift]
    alternatives: list[Alternative]
    notes: list[str]

    @property
    def minimised(self) -> Array:
        """(rows + informative priors,): the residuals at the optimum, whitened, but not divided by an estimated noise."""
        return self.optimum.system[-1] * np.exp(
            self.prepared.problem.noise.log_scale(self.optimum.hyper[None])
        )


@dataclass(frozen=True, eq=False)
class Found:
    """What is found by descending, whether for one fit or for a stack of them."""

    start: Array
    optimum: Optimum
    sensitivity: Sensitivity
    cuts: list[EndCut]
    rivals: list[modes.Mode] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _search(prepared: PreparedFit, *, is_item: bool) -> Found:
    fit, problem, starts = prepared.fit, prepared.problem, find_starts(prepared)
    low, high = np.array([p.physical for p in fit.parameters]).T
    # A model knows where its other minima lie. A formula's are sought from scattered starts, alike for every seed.
    rng = None if fit.parsed.model else generator(0, "starts")

    def is_physical(theta: Array) -> bool:
        return bool(((low <= theta) & (theta <= high)).all())

    optimum, rivals = modes.search(problem, starts, is_physical, rng, by_lmfit=not is_item)
    optimum, rivals, notes = settle_periods(prepared, optimum, rivals, is_physical, by_lmfit=not is_item)
    u = np.array([part.linear.u for part in prepared.upstream])
    sensitivity = find_sensitivity(problem, optimum, np.where(np.isnan(u), np.abs(problem.nominal), u))
    cuts = []
    if fit.abscissa is not None and prepared.response_is_read:
        cuts = cut_ends(problem, optimum, prepared.like_residuals(fit.rows.values[fit.abscissa]))
    return Found(starts[0], optimum, sensitivity, cuts, rivals, notes)


def find_solution(
    prepared: PreparedFit, known: Mapping[str, Estimate], *, is_item: bool, found: Found | None = None
) -> Solution:
    """`known` has all that the fit is given. An item that was solved in a stack has been `found` already."""
    found = found or _search(prepared, is_item=is_item)
    fit, problem, optimum = prepared.fit, prepared.problem, found.optimum
    blind = find_shifts(prepared, optimum)
    # A result that moves by no more than its budgeted blind spots allow for is no news. A wander that was measured
    # from the residuals does not count, since any misfit swells it.
    budgeted = [s.terms for s in blind if fit.spec.blind_spots is not None and not s.sized.measured]
    allowed = lengths(np.hstack([np.zeros((problem.size, 1)), *budgeted]))
    cuts = [replace(cut, expected=np.hypot(cut.expected, allowed)) for cut in found.cuts]
    alternatives = find_alternatives(prepared, optimum, known, allowed, is_item=is_item)
    return Solution(
        prepared,
        found.start,
        optimum,
        found.rivals,
        found.sensitivity,
        cuts,
        blind,
        alternatives,
        found.notes,
    )
