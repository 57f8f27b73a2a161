"""How far each blind spot moves a fit's optimum, to first order.

A blind spot adds a pattern to the residuals, and the fit takes up as much of it as its parameters can imitate. They are
not refitted for each draw: the rest of the pattern would then pass for noise, though the data do not have it.
"""

import math
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, blocks, lengths
from fitcal.fit.bind import column_symbols
from fitcal.fit.blind_spots import Sized
from fitcal.fit.problem import PreparedFit
from fitcal.fit.timing import TIMING
from fitcal.formulas.expression import evaluate
from fitcal.inference import wander
from fitcal.inference.noise import deviance
from fitcal.inference.optimum import Optimum
from fitcal.inference.residual_tests import robust_sd
from fitcal.models.blind_spots import PHASE

_STEP = 1e-4  # of a central difference, in the blind spot's own unit; all are of order 0.01 to 10
_MOST_BINS = 48  # of time. The fastest wander that is considered lasts for two of them
# Robust standard deviations; in a robust fit, a residual counts for no more when a wander is measured.
_OUTLIER = 4


@dataclass(frozen=True, eq=False)
class BlindShift:
    """`terms`, (parameters, components), is what a blind spot of one standard deviation, `size`, does to the optimum.

    `hidden` is the share of its pattern's sum of squares that the fit takes up, so that the residuals do not show it.
    A wander has none, and has degrees of freedom if its size was measured.
    """

    sized: Sized
    size: float
    terms: Array
    hidden: float | None
    dof: float = math.inf


def find_shifts(prepared: PreparedFit, optimum: Optimum) -> list[BlindShift]:
    """There are none for a fit that leaves a parameter undetermined, nor for a blind spot whose pattern is not finite."""
    if prepared.fit.disturbed is None or optimum.errors.free.size:
        return []
    linearised, shifts = _Linearised(prepared, optimum), []
    patterns = {sized: linearised.pattern(sized) for sized in prepared.fit.parsed.blind_spots.sized}
    patterns = {sized: pattern for sized, pattern in patterns.items() if np.isfinite(pattern).all()}
    steady = [pattern for sized, pattern in patterns.items() if sized.u and sized.spot.kind != "wander"]
    for sized, pattern in patterns.items():
        if sized.spot.kind == "wander":
            shifts.append(linearised.of_wander(sized, pattern, steady))
        else:
            shifts.append(linearised.of_steady(sized, pattern))
    return shifts


class _Linearised:
    """A fit at its optimum. A pattern is a change of the data, (residuals,), in the residuals' own order and unit."""

    def __init__(self, prepared: PreparedFit, optimum: Optimum) -> None:
        self.prepared, self.optimum, self.noise = prepared, optimum, prepared.problem.noise
        fit, rows = prepared.fit, prepared.problem.rows
        self.values = prepared.outer | dict(zip(fit.symbols, optimum.theta, strict=True))
        self.values |= column_symbols(fit.rows.values)
        self.values |= {f"{fit.name}.{sized.name}": 0.0 for sized in fit.parsed.blind_spots.sized}
        norms = lengths(optimum.system[:-1])[:, None]
        # (parameters, residuals): takes a whitened pattern to the shift of the optimum.
        self.gain = -(np.linalg.pinv((optimum.system[:-1] / norms).T) / norms)[:, :rows]
        whitened = self.noise.whiten(optimum.stacked[None, -1:], optimum.hyper[None])[0, 0]
        self.weights = deviance(whitened)[1] if self.noise.robust else np.ones(rows)

    def pattern(self, sized: Sized) -> Array:
        """For a blind spot of 1."""
        prepared, fit = self.prepared, self.prepared.fit
        assert fit.disturbed is not None
        up, down = (
            evaluate(fit.disturbed, self.values | {f"{fit.name}.{sized.name}": step})
            for step in (_STEP, -_STEP)
        )
        change = (up - down) / (2 * _STEP) / prepared.at(fit.noise.sigma, self.optimum.theta)
        return np.asarray(change if prepared.selection is None else prepared.selection.select(change))

    def whiten(self, patterns: Array) -> Array:
        """Of (patterns, residuals)."""
        return np.asarray(self.noise.whiten(patterns[None], self.optimum.hyper[None])[0] * self.weights)

    def of_steady(self, sized: Sized, pattern: Array) -> BlindShift:
        whitened = self.whiten(pattern[None])[0]
        shift = self.gain @ whitened
        left = whitened + shift @ self.optimum.system[:-1, : len(pattern)]
        hidden = 1 - float(left @ left) / max(float(whitened @ whitened), 1e-300)
        return BlindShift(sized, sized.u, sized.u * shift[:, None], hidden)

    def of_wander(self, sized: Sized, pattern: Array, steady: list[Array]) -> BlindShift:
        """`steady` are the patterns of the other blind spots, which may be in the residuals too."""
        phase, rows = (
            self.prepared.like_residuals(self.prepared.fit.rows.values[TIMING + PHASE]),
            len(pattern),
        )
        count, bins = min(rows, _MOST_BINS), np.empty(rows, np.intp)
        bins[np.argsort(phase, kind="stable")] = np.arange(rows) * count // rows
        if self.prepared.fit.noise.spent:  # the rows are channels, and those of one spectrum are one moment
            moments, which = np.unique(phase, return_inverse=True)
            count = min(len(moments), _MOST_BINS)
            bins = which * count // len(moments)
        members = np.bincount(bins)
        middles = np.bincount(bins, phase) / members

        def binned(x: Array) -> Array:
            return np.asarray(np.bincount(bins, x) / np.sqrt(members))

        if self.noise.correlated:
            parts = (np.arange(count)[part, None] == bins for part in blocks(count, rows))
            by_bin = np.hstack([self.gain @ self.whiten(pattern * part).T for part in parts])
        else:
            by_bin = np.array([np.bincount(bins, row) for row in self.gain * self.whiten(pattern[None])])
        found, counted = wander.Wander(wander.stated_covariance(middles, sized.u), sized.u), 0.0
        if sized.measured:
            residuals = self.optimum.stacked[-1]
            reach = _OUTLIER * robust_sd(residuals) if self.noise.robust else np.inf
            absorbed = np.array([binned(x) for x in (*self.optimum.stacked[:-1], *steady)])
            found = wander.measure(
                middles, sized.u, binned(pattern), binned(residuals.clip(-reach, reach)), absorbed
            )
            # An estimated noise has taken the wander's share of the residuals for its own.
            variance = np.mean(pattern**2 * np.diag(found.covariance)[bins])
            counted = self.noise.scaled * min(1.0, variance / max(np.mean(residuals**2), 1e-300))
        root = self.optimum.errors.factor
        relative = np.linalg.lstsq(root / lengths(root)[:, None], by_bin / lengths(root)[:, None])[0]
        ratios, axes = np.linalg.eigh(relative @ found.covariance @ relative.T)
        return BlindShift(
            sized, found.size, root @ axes * np.sqrt(np.maximum(ratios - counted, 0)), None, found.dof
        )
