"""The parameters' covariance, from the singular values of the scaled Jacobian (Press et al. 2007, 15.4.2).

lmfit's own error bars are not used. On a degenerate fit it reports success, with errors of None or of 3e14.
Here a rank test finds the directions that the data leave free, and whatever depends on them gets no uncertainty.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitcal.arrays import Array, Mask, lengths, upper_root
from fitcal.inference.noise import deviance_information
from fitcal.inference.problem import Problem

# A smaller part of a unit vector is rounding, and does not make its parameter undetermined.
_LEAST_PART = 1e-6


@dataclass(frozen=True, eq=False)
class ParameterErrors:
    """How the parameters answer to errors. Each array is (parameters, components)."""

    noise: Array  # to independent unit errors in the data
    priors: Array  # to a unit error in each informative prior
    free: Array  # the directions that nothing determines
    fitted: float  # how many parameters the data, and not the priors, determine: the trace of the hat matrix

    @cached_property
    def factor(self) -> Array:
        """A square root of the covariance."""
        return np.concatenate([self.noise, self.priors], axis=1)

    @cached_property
    def covariance(self) -> Array:
        return self.factor @ self.factor.T

    @cached_property
    def sd(self) -> Array:
        """(parameters,): the standard deviations. They mean nothing for those that are `undetermined`."""
        return np.linalg.norm(self.factor, axis=1)

    @property
    def undetermined(self) -> Mask:
        return np.asarray((self.free != 0).any(axis=1))


def errors_of(problem: Problem, system: Array) -> ParameterErrors:
    """`system` is `Problem.system` at one point: (parameters + 1, rows + informative priors)."""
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
    free = np.where(np.abs(right[~known]) > _LEAST_PART, right[~known], 0.0).T / norms[:, None]
    if not len(of_priors):
        return ParameterErrors(inverse, np.empty((problem.size, 0)), free, float(known.sum()))
    noise = inverse @ upper_root(of_data).T
    return ParameterErrors(noise, inverse @ of_priors.T, free, float((of_data**2).sum()))
