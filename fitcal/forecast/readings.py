"""How many readings a fit is worth, and where to take them.

A fit's noise term is taken to fall as one over the root of the number of rows. The best places for those rows are the
c-optimal design: the one that minimises the variance of one chosen function of the parameters.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fitcal import units
from fitcal.arrays import Array
from fitcal.fit.bind import BoundFit
from fitcal.fit.problem import prepare
from fitcal.forecast.outlook import Outlook
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import Linear

# These five are our choice.
NEGLIGIBLE = 0.05  # more readings are not worth taking once the noise adds only this share to the total
SPREAD = 0.2  # the share of the readings that stays spread out, since a few best places cannot test the model
_MOST_CANDIDATES = 1500  # rows offered as places; more would slow the linear programme, and hardly move them
_NEARBY = 0.04  # places closer than this share of the range are given as one
_LEAST_SHARE = 0.02  # a place with less of the rows than this is not worth a mention
_ROUNDING = 1e-9  # a share, or the excess over a whole number of rows, that is only rounding error


def count_for(count: int, now: float, wanted: float) -> int:
    """How many independent readings take an error to `wanted`, if it is `now` with `count` of them."""
    return max(math.ceil(count * (now / wanted) ** 2 - _ROUNDING), 1)


@dataclass(frozen=True)
class Places:
    """Where to measure: `shares` pairs values of `column` with their shares of the rows.

    Moving all but `SPREAD` of the rows there would multiply the noise term by `gain`. That is None for correlated
    noise, for which it is not known.
    """

    column: str
    unit: str
    shares: list[tuple[float, float]]
    gain: float | None


@dataclass(frozen=True)
class Readings:
    """What one fit's rows do for a target.

    `noise` is the fit's contribution to the target's uncertainty with its present `rows`, and `rest` that of all
    other sources together. `fewest` is one more row than it has parameters. `drifts` says that its noise is
    correlated. For a `repeated` fit the rows are those of each item.
    """

    fit: str
    rows: int
    fewest: int
    noise: float
    rest: float
    drifts: bool
    places: Places | None
    repeated: bool

    def rows_for(self, noise: float) -> int:
        """The number of rows at which the fit's contribution would be `noise`."""
        return max(count_for(self.rows, self.noise, noise), self.fewest)

    @property
    def balanced(self) -> int:
        """The number of rows at which the noise contributes as much as the rest."""
        return self.rows_for(self.rest)

    @property
    def enough(self) -> int:
        """The number of rows at which the noise adds only `NEGLIGIBLE` to the total."""
        return self.rows_for(self.rest * math.sqrt((1 + NEGLIGIBLE) ** 2 - 1))


def weigh_readings(name: str, target: Linear, outlook: Outlook) -> Readings | None:
    """For the fit `name`. None if it did not converge, or its noise does not reach the target."""
    label, found, step = f"{name}.noise", outlook.found, outlook.graph.steps[name]
    if isinstance(step, BoundFit):
        records = [found.fits[name]]
    else:
        records = [done.report.fit for done in found.campaigns[name].done.values()]
    records = [record for record in records if record.converged]
    noise = next((math.sqrt(row.variance) for row in target.budget() if row.label == label), 0.0)
    if not (records and noise > _ROUNDING * target.u):
        return None
    rest = target.scaled({label: 0.0}).u
    return Readings(
        name,
        statistics.median_low(record.rows_used for record in records),
        len(records[0].parameters) + 1,
        noise,
        rest if rest > _ROUNDING * noise else 0.0,
        outlook.graph.config.fits[name].noise.correlated,
        _places(step, target, found.estimates) if isinstance(step, BoundFit) else None,
        not isinstance(step, BoundFit),
    )


def _places(fit: BoundFit, target: Linear, known: Mapping[str, Estimate]) -> Places | None:
    """The c-optimal design among the fit's own rows, by Elfving's theorem (Elfving 1952).

    Write the target's gradient by the parameters as a weighted sum of the rows of the Jacobian, with the least sum of
    absolute weights. That is a linear programme. The best share of the readings for each row is in proportion to its
    absolute weight.

    None if there is no column to choose, a parameter has a prior or is undetermined, or the programme has no
    solution.
    """
    columns = fit.rows.values
    column = "position" if "position" in columns else fit.abscissa
    source = next((s for s in target.terms if s.key == f"{fit.name}.noise"), None)
    if column is None or source is None or np.ptp(columns[column]) == 0:
        return None
    prepared = prepare(fit, known, None)
    theta = np.array([known[symbol].value for symbol in fit.symbols])
    covariance_root = np.array([known[symbol].linear.terms[source] for symbol in fit.symbols])
    if prepared.problem.informative_priors or covariance_root.shape[0] != covariance_root.shape[1]:
        return None
    # The coordinates are the components of the fit's noise, in which the target's term is its gradient.
    # `design` is the Jacobian in them, (rows, parameters).
    stacked = prepared.problem.residuals.stacked(theta[None], prepared.problem.nominal[None])
    design = stacked[0, :-1].T @ covariance_root
    design = design / np.linalg.norm(design)
    gradient = target.terms[source] / np.linalg.norm(target.terms[source])
    x = prepared.like_residuals(columns[column])
    ranks = np.unique(np.linspace(0, len(x) - 1, _MOST_CANDIDATES).round().astype(int))
    picked = np.argsort(x, kind="stable")[ranks]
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
    """The target's variance, up to a constant, if the rows had these shares of the readings.

    `design` is (rows, parameters), `weights` (rows,) and `gradient` (parameters,).
    """
    return float(gradient @ np.linalg.solve(design.T @ (weights[:, None] * design), gradient))


def _merged(x: Array, weights: Array) -> list[tuple[float, float]]:
    """(place, share) from `x` and `weights`, both (rows,). Neighbours become one place, and tiny shares are dropped."""
    used = np.flatnonzero(weights > _ROUNDING)
    used = used[np.argsort(x[used])]
    groups = np.split(used, np.flatnonzero(np.diff(x[used]) > _NEARBY * np.ptp(x)) + 1)
    places = [(float(np.average(x[g], weights=weights[g])), float(weights[g].sum())) for g in groups]
    return [place for place in places if place[1] >= _LEAST_SHARE]
