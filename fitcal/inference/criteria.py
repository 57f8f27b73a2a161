"""The criteria that rank models of the same data: AICc (Hurvich & Tsai 1989) and BIC (Schwarz 1978)."""

import math
from typing import Any, NamedTuple

from fitcal.inference.noise_estimate import estimate_noise
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem


class Criteria(NamedTuple):
    log_likelihood: float
    parameters: int
    aicc: float
    bic: float


def criteria(problem: Problem, optimum: Optimum, log_sigmas: float) -> Criteria:
    """`log_sigmas` is the sum of the logarithms of what the residuals were divided by.

    Every constant is kept, so that stated, estimated, correlated and robust noise can be compared.
    """
    stacked = optimum.stacked
    hyper = estimate_noise(problem.noise, stacked, 0.0, optimum.hyper).hyper
    return criteria_of(
        problem, float(problem.noise.log_likelihood(stacked[-1:], hyper[None])[0]) - log_sigmas
    )


def criteria_of(problem: Problem, best: Any) -> Criteria:
    """From the `best` log likelihood. For a stack that is (items,), and so are the criteria."""
    count, rows = problem.size + problem.noise.size, problem.rows
    # Hurvich and Tsai's correction for few rows comes from estimating the variance.
    spare = rows - count - 1
    correction = (
        0.0 if not problem.noise.scaled else 2 * count * (count + 1) / spare if spare > 0 else math.nan
    )
    return Criteria(best, count, 2 * count - 2 * best + correction, count * math.log(rows) - 2 * best)
