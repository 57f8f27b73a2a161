"""How many readings a fit is worth, and where to take them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fitcal import units
from fitcal.arrays import Array
from fitcal.fit.bind import BoundFit
from fitcal.fit.problem import prepare
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import Linear

NEGLIGIBLE = 0.05  # what the noise adds to the total, once more readings are not worth taking
SPREAD = 0.2  # the share of the readings that stays spread out, to test the model
_MOST_CANDIDATES = 1500
_NEARBY = 0.04  # of the range


@dataclass(frozen=True)
class Places:
    """`shares` pairs values of `column` with their shares of the rows. `gain` multiplies the noise term."""

    column: str
    unit: str
    shares: list[tuple[float, float]]
    gain: float | None


@dataclass(frozen=True)
class Readings:
    """`noise` is the fit's term with `rows` rows, and `rest` all the others together."""

    fit: str
    rows: int
    fewest: int
    noise: float
    rest: float
    drifts: bool
    places: Places | None

    def rows_for(self, noise: float) -> int:
        return max(math.ceil(self.rows * (self.noise / noise) ** 2 - 1e-9), self.fewest)

    @property
    def balanced(self) -> int:
        return self.rows_for(self.rest)

    @property
    def enough(self) -> int:
        return self.rows_for(self.rest * math.sqrt((1 + NEGLIGIBLE) ** 2 - 1))


def weigh_readings(fit: BoundFit, target: Linear, known: Mapping[str, Estimate]) -> Readings | None:
    """None if the fit's noise does not reach the target."""
    label = f"{fit.name}.noise"
    noise = next((math.sqrt(row.variance) for row in target.budget() if row.label == label), 0.0)
    if not noise > 1e-9 * target.u:
        return None
    rest, drifts = target.scaled({label: 0.0}).u, fit.spec.noise.correlated
    rows, fewest = len(fit.rows.lines), len(fit.parameters) + 1
    return Readings(
        fit.name,
        rows,
        fewest,
        noise,
        rest if rest > 1e-9 * noise else 0.0,
        drifts,
        _places(fit, target, known),
    )


def _places(fit: BoundFit, target: Linear, known: Mapping[str, Estimate]) -> Places | None:
    """Elfving's theorem: the best shares are the sizes of the smallest sum of rows that gives the gradient."""
    columns = fit.rows.values
    column = "position" if "position" in columns else fit.abscissa
    source = next((s for s in target.terms if s.key == f"{fit.name}.noise"), None)
    if column is None or source is None or np.ptp(columns[column]) == 0:
        return None
    prepared = prepare(fit, known, None)
    theta = np.array([known[symbol].value for symbol in fit.symbols])
    spread = np.array([known[symbol].linear.terms[source] for symbol in fit.symbols])
    if prepared.problem.informative_priors or spread.shape[0] != spread.shape[1]:
        return None
    # In these coordinates the present design's errors are independent and equal, and the term is the gradient.
    design = (
        prepared.problem.residuals.stacked(theta[None], prepared.problem.nominal[None])[0, :-1].T @ spread
    )
    design, gradient = (
        design / np.linalg.norm(design),
        target.terms[source] / np.linalg.norm(target.terms[source]),
    )
    x = prepared.like_residuals(columns[column])
    picked = np.argsort(x, kind="stable")[
        np.unique(np.linspace(0, len(x) - 1, _MOST_CANDIDATES).round().astype(int))
    ]
    both_signs = np.hstack([design[picked].T, -design[picked].T])
    solved = optimize.linprog(np.ones(2 * len(picked)), A_eq=both_signs, b_eq=gradient)
    if not solved.success:
        return None
    best = np.zeros(len(x))
    best[picked] = solved.x.reshape(2, -1).sum(axis=0) / solved.x.sum()
    even = np.full(len(x), 1 / len(x))
    now, then = (_variance(design, w, gradient) for w in (even, SPREAD * even + (1 - SPREAD) * best))
    gain = None if fit.spec.noise.correlated else math.sqrt(then / now)
    return Places(column, units.unit_name(fit.column_units[column]), _merged(x, best), gain)


def _variance(design: Array, weights: Array, gradient: Array) -> float:
    return float(gradient @ np.linalg.solve(design.T @ (weights[:, None] * design), gradient))


def _merged(x: Array, weights: Array) -> list[tuple[float, float]]:
    """Neighbouring rows as one place, without the places that have next to nothing."""
    used = np.flatnonzero(weights > 1e-9)
    used = used[np.argsort(x[used])]
    groups = np.split(used, np.flatnonzero(np.diff(x[used]) > _NEARBY * np.ptp(x)) + 1)
    places = [(float(np.average(x[g], weights=weights[g])), float(weights[g].sum())) for g in groups]
    return [place for place in places if place[1] >= 0.02]
