"""The optimum of a fit: the parameters and the noise, each estimated in turn at the other's value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fitcal.arrays import Array
from fitcal.inference.covariance import ParameterErrors, errors_of
from fitcal.inference.descent import descend
from fitcal.inference.lmfit_minimiser import Minimum, minimise
from fitcal.inference.noise_estimate import NoiseEstimate, estimate_noise
from fitcal.inference.problem import Problem

# A minimum has settled if the next step would be under this many standard deviations. Rounding may well keep
# the last digits moving, and that is no failure.
_SETTLED = 1e-3
POLISHED, POLISHING_STEPS = 1e-8, 40  # what the batched descent aims at, in the same unit, and for how long
# The turns end when the noise's logarithms change by less than this. A drift's are known only to some tenths,
# and their search is good to 2e-3.
_NOISE_STEADY, _DRIFT_STEADY = 1e-7, 1e-2
_MOST_TURNS = 40  # only a guard: each turn gains a part of a digit


@dataclass(frozen=True, eq=False)
class Optimum:
    theta: Array  # (parameters,)
    noise: NoiseEstimate
    errors: ParameterErrors
    system: Array  # `Problem.system` here, (parameters + 1, rows + informative priors)
    stacked: Array  # `Residuals.stacked` here, (parameters + 1, rows)
    settled: bool
    evaluations: int  # of the model by lmfit; 0 if the batched descent found this optimum

    @property
    def hyper(self) -> Array:
        return self.noise.hyper

    @property
    def cost(self) -> float:
        """The sum of the squared, whitened residuals."""
        return float(self.system[-1] @ self.system[-1])

    @property
    def is_sound(self) -> bool:
        """Whether it has settled, at a point where the data determine every parameter."""
        return self.settled and not self.errors.free.size


def find_optimum(problem: Problem, start: Array, *, by_lmfit: bool) -> Optimum:
    """The minimum downhill from `start`, (parameters,), with the noise estimated there.

    Unless it is wanted `by_lmfit`, the batched descent tries first, and lmfit takes what that leaves unsettled.
    """
    hyper = first_hyper(problem, start)
    if not by_lmfit and (optimum := by_descent(problem, start, hyper)).is_sound:
        return optimum
    optimum = _in_turn(problem, start, hyper, partial(minimise, scale_by_jacobian=False))
    if optimum.is_sound:
        return optimum
    other = _in_turn(problem, start, hyper, partial(minimise, scale_by_jacobian=True))
    residuals = problem.system(
        other.theta[None], problem.nominal[None], optimum.hyper[None], derivatives=False
    )
    # Of two that fit alike to rounding, the one that has settled.
    margin = 1e-6 if other.settled and not optimum.settled else -1e-6
    return other if (residuals**2).sum() < optimum.cost * (1 + margin) else optimum


def by_descent(problem: Problem, start: Array, hyper: Array) -> Optimum:
    """The optimum by the batched descent alone, from `start`, (parameters,), and `hyper`, (hyperparameters,)."""

    def downhill(problem: Problem, theta: Array, hyper: Array) -> Minimum:
        found = descend(
            problem,
            theta[None],
            problem.nominal[None],
            hyper[None],
            tolerance=POLISHED,
            iterations=POLISHING_STEPS,
        )
        return Minimum(found.theta[0])

    return _in_turn(problem, start, hyper, downhill)


def first_hyper(problem: Problem, theta: Array) -> Array:
    """(hyperparameters,) of white noise, of the size that the residuals at `theta`, (parameters,), have."""
    if not problem.noise.scaled:
        return np.empty(0)
    with np.errstate(all="ignore"):
        residuals = np.abs(problem.residuals.values(theta[None], problem.nominal[None])[0])
        size = (
            np.median(residuals)
            if problem.noise.robust
            else math.sqrt(residuals @ residuals / len(residuals))
        )
    log_scale = math.log(max(size, problem.noise.floor, 1e-150)) if np.isfinite(size) else 0.0
    shortest_drift, all_white = -np.inf, 10.0
    hyper = np.array([shortest_drift, all_white, log_scale])[-problem.noise.size :]
    return np.clip(hyper, *problem.noise.bounds)


def _in_turn(
    problem: Problem, theta: Array, hyper: Array, minimiser: Callable[[Problem, Array, Array], Minimum]
) -> Optimum:
    """One turn is enough for white Gaussian noise and flat priors, whose minimum does not depend on the noise."""
    noise, upstream, evaluations = problem.noise, problem.nominal[None], 0
    coupled = noise.scaled and (noise.robust or noise.correlated or bool(problem.informative_priors))
    for turn in range(_MOST_TURNS):
        found = minimiser(problem, theta, hyper)
        theta, evaluations = found.theta, evaluations + found.evaluations
        stacked = problem.residuals.stacked(theta[None], upstream)
        fitted = errors_of(problem, problem.whiten(stacked, theta[None], hyper[None])[0]).fitted
        estimate = estimate_noise(noise, stacked[0], fitted, hyper if turn else None)
        change, hyper = np.abs(estimate.hyper - hyper).max(initial=0), estimate.hyper
        if not coupled or change < (_DRIFT_STEADY if noise.correlated else _NOISE_STEADY):
            break
    if coupled:
        found = minimiser(problem, theta, hyper)
        theta, evaluations = found.theta, evaluations + found.evaluations
        stacked = problem.residuals.stacked(theta[None], upstream)
    here = descend(problem, theta[None], upstream, hyper[None], tolerance=_SETTLED, iterations=0)
    system = problem.whiten(stacked, theta[None], hyper[None])[0]
    return Optimum(
        theta, estimate, errors_of(problem, system), system, stacked[0], bool(here.settled[0]), evaluations
    )
