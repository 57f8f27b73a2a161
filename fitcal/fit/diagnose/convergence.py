"""Whether a fit has converged and, if it has not, why."""

import numpy as np

from fitcal.errors import listing
from fitcal.fit.diagnose.parameters import describe_mode
from fitcal.fit.problem import PreparedFit
from fitcal.fit.record import Cause
from fitcal.fit.solution import Solution
from fitcal.inference.modes import Mode
from fitcal.inference.optimum import Optimum
from fitcal.sampler.convergence import Checks
from fitcal.sampler.sampling import Samples

# A mode with less probability than this leaves a 95 % interval much as it is.
_WEIGHTY = 0.02
# A walker is in a mode if it is within this many standard deviations beyond the usual distance, the root of the
# number of parameters; that takes in 99.7 % of a Gaussian or more.
_WITHIN = 2.0
# A mode is visited if it has this part of the walkers that its weight calls for. The weight is only Laplace's.
_ENOUGH = 0.4


def verdict(solution: Solution, samples: Samples | None, max_steps: int) -> tuple[Cause | None, str]:
    """The cause and its message, or None for a fit that has converged."""
    prepared, optimum = solution.prepared, solution.optimum
    names = [parameter.name for parameter in prepared.fit.parameters]
    unbounded = np.flatnonzero(optimum.errors.undetermined).tolist() if samples is None else samples.runaway
    if unbounded:
        return "improper posterior", (
            f"The posterior is improper: the data set no limit to {listing([names[j] for j in unbounded])}. "
            "Add min: and max: or a prior: under parameters:, or move a parameter under given:."
        )
    for mode in solution.rivals:
        if _counts(prepared, optimum, mode) and not _is_covered(mode, samples):
            return "several modes", (
                f"The posterior has several modes: {describe_mode(prepared, optimum, mode)} is about as probable, and "
                "the results show only one. Rule the other out with min:, max: or a prior: under parameters:."
            )
    if samples is not None and (checks := samples.checks) is not None and not checks.passed:
        return "step limit", (
            f"The sampler reached its step limit of {max_steps} with {listing(_faults(checks))}. Raise max_steps:, or "
            "tame the posterior with bounds or priors under parameters:."
        )
    if samples is None and not optimum.settled:
        return (
            "optimiser",
            "The optimiser stopped short of a minimum. Give better starting values under parameters:.",
        )
    return None, ""


def _faults(checks: Checks) -> list[str]:
    described = {
        "drift": f"the walkers still drifting by {checks.drift:.1f} standard errors",
        "memory": f"a correlation of {checks.memory:.2f} left with the start",
        "unmoved": f"{100 * checks.unmoved:.2f} % of the walkers stuck",
        "missing": f"about {100 * min(checks.missing, 1):.2f} % of the probability not yet reached",
    }
    return [described[criterion] for criterion in checks.failures]


def _counts(prepared: PreparedFit, optimum: Optimum, mode: Mode) -> bool:
    """A mirror image, such as a width of the other sign, is the same answer in other words.

    The start chooses between such images, unless the user's own bounds or priors take in both.
    """
    if mode.weight < _WEIGHTY or not mode.physical:
        return False
    sd = optimum.errors.sd
    differing = [
        p
        for p, far in zip(prepared.fit.parameters, np.abs(mode.theta - optimum.theta) > sd, strict=True)
        if far
    ]
    return not mode.mirror or all(
        p.prior is not None or np.isfinite([p.low, p.high]).all() or not p.start for p in differing
    )


def _is_covered(mode: Mode, samples: Samples | None) -> bool:
    """Whether the walkers visit the mode about as often as they should."""
    if samples is None or not samples.converged:
        return False
    distance = np.linalg.norm((samples.theta - mode.theta) @ mode.root.T, axis=1)
    return bool(
        np.mean(distance < _WITHIN + np.sqrt(len(mode.theta))) > _ENOUGH * mode.weight / (1 + mode.weight)
    )
