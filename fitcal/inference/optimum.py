"""The optimum of a fit by lmfit, with its covariance from our own scaled Jacobian and a rank test."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitcal.arrays import Array, Mask, lengths, upper_root
from fitcal.inference.descent import descend
from fitcal.inference.noise import deviance_information
from fitcal.inference.noise_estimate import NoiseEstimate, estimate_noise
from fitcal.inference.problem import Problem

_HUGE = 1e50


@dataclass(frozen=True, eq=False)
class Spread:
    """How the parameters answer to errors. Each array is (parameters, components)."""

    noise: Array  # to independent unit errors in the data
    priors: Array  # to a unit error in each pulling prior
    free: Array  # the directions that nothing determines
    fitted: float  # how many parameters the data, and not the priors, determine

    @cached_property
    def factor(self) -> Array:
        return np.concatenate([self.noise, self.priors], axis=1)

    @cached_property
    def covariance(self) -> Array:
        return self.factor @ self.factor.T

    @property
    def undetermined(self) -> Mask:
        return np.asarray((self.free != 0).any(axis=1))


@dataclass(frozen=True, eq=False)
class Optimum:
    theta: Array
    noise: NoiseEstimate
    spread: Spread
    system: Array  # `Problem.system` here
    stacked: Array  # and `Residuals.stacked`
    settled: bool

    @property
    def hyper(self) -> Array:
        return self.noise.hyper

    @property
    def cost(self) -> float:
        return float(self.system[-1] @ self.system[-1])


def first_hyper(problem: Problem, theta: Array) -> Array:
    """White noise of the size that the residuals at `theta` have."""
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
    return np.clip(np.array([-np.inf, 10.0, log_scale])[-problem.noise.size :], *problem.noise.bounds)


def find_optimum(problem: Problem, start: Array, *, settled: bool = False) -> Optimum:
    """The minimum that lies downhill from `start`, with the noise estimated there.

    A start that has `settled` in a minimum already needs no search, but only the polish.
    """
    hyper = first_hyper(problem, start)
    optimum = refine(problem, start if settled else _least_squares(problem, start, hyper, 1.0), hyper)
    if not optimum.settled or optimum.spread.free.size:
        other = refine(problem, _least_squares(problem, start, hyper, "jac"), hyper)
        if cost_at(problem, other.theta, optimum.hyper) < optimum.cost * (1 - 1e-6):
            return other
    return optimum


def cost_at(problem: Problem, theta: Array, hyper: Array) -> float:
    residuals = problem.system(theta[None], problem.nominal[None], hyper[None], derivatives=False)[0, 0]
    return float(residuals @ residuals)


def refine(problem: Problem, theta: Array, hyper: Array) -> Optimum:
    """Polish a minimum, and estimate noise and parameters in turn where each depends on the other."""
    upstream = problem.nominal[None]
    coupled = problem.noise.scaled and (
        problem.noise.robust or problem.noise.correlated or bool(problem.pulled)
    )
    for turn in range(40):
        found = descend(problem, theta[None], upstream, hyper[None], tolerance=1e-8, iterations=40)
        theta, stacked = found.theta[0], problem.residuals.stacked(found.theta, upstream)
        spread = spread_of(problem, problem.weigh(stacked, found.theta, hyper[None])[0])
        estimate = estimate_noise(problem.noise, stacked[0], spread.fitted, hyper if turn else None)
        change, hyper = np.abs(estimate.hyper - hyper).max(initial=0), estimate.hyper
        if not coupled or change < (1e-2 if problem.noise.correlated else 1e-7):
            break
    if coupled or not found.settled[0]:
        # Rounding may keep the last digits from settling; a thousandth of a standard deviation is no failure.
        found = descend(problem, theta[None], upstream, hyper[None], tolerance=1e-3, iterations=20 * coupled)
        stacked = problem.residuals.stacked(found.theta, upstream)
    system = problem.weigh(stacked, found.theta, hyper[None])[0]
    return Optimum(
        found.theta[0], estimate, spread_of(problem, system), system, stacked[0], bool(found.settled[0])
    )


def spread_of(problem: Problem, system: Array) -> Spread:
    jacobian = system[:-1].T.copy()
    if not np.isfinite(jacobian).all():
        raise ArithmeticError("the model's derivatives are not finite at the optimum")
    if problem.noise.robust:
        jacobian[: problem.rows] *= math.sqrt(deviance_information())
    if len(jacobian) < problem.size:
        jacobian = np.vstack([jacobian, np.zeros((problem.size - len(jacobian), problem.size))])
    norms = lengths(jacobian.T)
    norms = np.where(norms > 1e-150, norms, 1.0)
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    known = singular > max(problem.residuals.precision * singular[0], 1e-150)
    inverse = right[known].T / singular[known] / norms[:, None]
    of_data, of_priors = left[: problem.rows, known], left[problem.rows : system.shape[1], known]
    free = np.where(np.abs(right[~known]) > 1e-6, right[~known], 0.0).T / norms[:, None]
    if not len(of_priors):
        return Spread(inverse, np.empty((problem.size, 0)), free, float(known.sum()))
    noise = inverse @ upper_root(of_data).T
    return Spread(noise, inverse @ of_priors.T, free, float((of_data**2).sum()))


def _least_squares(problem: Problem, start: Array, hyper: Array, x_scale: float | str) -> Array:
    """lmfit on parameters scaled to order one and given generated names, so that units do not matter."""
    import lmfit

    upstream = problem.nominal[None]
    scale = np.abs(start)
    if not scale.all():
        system = problem.system(start[None], upstream, hyper[None])[0]
        natural = np.linalg.norm(system[-1]) / np.linalg.norm(system[:-1], axis=1)
        scale = np.where(scale > 0, scale, np.where(np.isfinite(natural) & (natural > 0), natural, 1.0))
    scale = np.minimum(scale, problem.high - problem.low)

    def theta_of(parameters: Any) -> Array:
        return (np.array([p.value for p in parameters.values()]) * scale)[None]

    def residuals(parameters: Any) -> Array:
        values = problem.system(theta_of(parameters), upstream, hyper[None], derivatives=False)[0, 0]
        return np.clip(np.where(np.isnan(values), _HUGE, values), -_HUGE, _HUGE)

    def jacobian(parameters: Any) -> Array:
        values = problem.system(theta_of(parameters), upstream, hyper[None])[0, :-1].T * scale
        return np.clip(np.where(np.isnan(values), 0.0, values), -_HUGE, _HUGE)

    parameters = lmfit.Parameters()
    for j, (value, low, high) in enumerate(
        zip(start / scale, problem.low / scale, problem.high / scale, strict=True)
    ):
        parameters.add(f"p{j}", value=value, min=low, max=high)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = lmfit.Minimizer(residuals, parameters, scale_covar=False).least_squares(
            jac=jacobian,
            x_scale=x_scale,
            ftol=1e-10,
            xtol=1e-10,
            gtol=1e-15,
            max_nfev=1000 * (problem.size + 1),
        )
    return problem.clip(theta_of(result.params)[0])
