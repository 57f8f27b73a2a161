"""What kind of posterior a fit has: ordinary, hard or improper.

It is ordinary if the model is nearly linear as far as the posterior reaches. It is hard if a profile shows a long tail
or a ridge that curves far from the straight line (the curvature of Bates & Watts 1988, chapters 6 and 7), and improper
if a profile never ends.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fitcal.arrays import Array, Mask, blocks
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of
from fitcal.sampler.profiles import Profile, direction_of, follow_profiles

# The probability in each tail beyond which the shape is not judged: two of 4,000 draws. The `reach` is where that
# tail would begin, in standard deviations, if the model were linear; with few rows it is long.
_TAIL, _LONGEST_REACH = 5e-4, 30.0
# A derivative that changes by less than this over a standard deviation is constant, but for its own rounding.
_LINEAR = 1e-5
# In units of the reach, and our choice: how far the model may leave its tangent and need no profile, and how long a
# tail or how far off a ridge the first proposal can still be learned for. They decide the cost, and not the answer.
_PARABOLIC, _LONG_TAIL, _CURVED_RIDGE = 0.25, 1.5, 3.0


@dataclass(frozen=True, eq=False)
class Geometry:
    bending: Array  # (parameters,): ranks them by how much they curve the model
    linear: Mask  # (parameters,): those in which the model is jointly linear
    profiles: list[Profile]
    hard: bool


def free_without_limit(problem: Problem, optimum: Optimum) -> list[int]:
    """The parameters of directions that the data leave free, unless those run into bounds at both ends."""
    free, boxed = optimum.errors.free, np.isfinite(problem.high - problem.low)
    of_boxed = free[boxed] / np.maximum(np.abs(free[boxed]).max(axis=1, keepdims=True, initial=0), 1e-300)
    if not free.size or (boxed.any() and np.linalg.matrix_rank(of_boxed, 1e-6) == free.shape[1]):
        return []
    return np.flatnonzero(optimum.errors.undetermined & ~boxed).tolist()


def endless_parameters(problem: Problem, optimum: Optimum, geometry: Geometry) -> list[int]:
    """Those whose profiles never end.

    On a hard posterior the linear parameters are profiled too. Two exponentials can approach one rate while their
    amplitudes grow without limit, and a profile along either rate steps right over that.
    """
    profiles = geometry.profiles
    if (
        geometry.hard
        and geometry.linear.any()
        and profiles
        and not any(profile.endless for profile in profiles)
    ):
        profiles = follow_profiles(problem, optimum, np.flatnonzero(geometry.linear).tolist())
    return [profile.parameter for profile in profiles if profile.endless]


def find_geometry(problem: Problem, optimum: Optimum) -> Geometry:
    curvature = _relative_curvature(problem, optimum)
    linear = np.zeros(problem.size, bool)
    for j in np.argsort(curvature.sum(axis=0) + curvature.sum(axis=1), kind="stable"):
        linear[j] = (
            max(curvature[j, j], curvature[j, linear].max(initial=0), curvature[linear, j].max(initial=0))
            < _LINEAR
        )
    bending = np.where(linear, 0.0, np.diag(curvature) + 1e-3 * curvature.sum(axis=1))
    if linear.all() or optimum.errors.free.size:
        return Geometry(bending, linear, [], hard=not linear.all())
    reach = -float(special.stdtrit(min(optimum.noise.dof, 1e6), _TAIL))
    bent = [
        j
        for j in np.flatnonzero(~linear).tolist()
        if not _is_parabolic(problem, optimum, j, min(reach, _LONGEST_REACH))
    ]
    profiles = follow_profiles(problem, optimum, bent) if bent else []
    return Geometry(bending, linear, profiles, any(_is_hard(optimum, profile, reach) for profile in profiles))


def _relative_curvature(problem: Problem, optimum: Optimum) -> Array:
    """[j, k]: the relative change of the derivative by k when j moves by its standard deviation."""
    size = problem.size
    steps = 0.01 * optimum.errors.sd
    steps = np.where(optimum.errors.undetermined, 1e-3 * np.minimum(problem.high - problem.low, 1e9), steps)
    points = optimum.theta + np.diag(np.where(optimum.theta + steps > problem.high, -steps, steps))
    here = optimum.stacked[:-1]
    curvature = np.empty((size, size))
    with np.errstate(all="ignore"):
        for part in blocks(size, size * width_of(problem.residuals)):
            there = problem.residuals.stacked(points[part], np.tile(problem.nominal, (len(points[part]), 1)))
            curvature[part] = (
                100 * np.linalg.norm(there[:, :-1] - here, axis=2) / (np.linalg.norm(here, axis=1) + 1e-300)
            )
    return np.minimum(np.nan_to_num(curvature, nan=1.0), 1e6)


def _is_parabolic(problem: Problem, optimum: Optimum, j: int, reach: float) -> bool:
    """Whether the model is still nearly linear out in the tails, so that no profile is needed."""
    moves = reach * np.outer([-1, 1], direction_of(optimum, j))
    upstream = np.tile(problem.nominal, (2, 1))
    here = optimum.stacked
    with np.errstate(all="ignore"):
        miss = problem.residuals.values(optimum.theta + moves, upstream) - here[-1] - moves @ here[:-1]
        whitened = problem.noise.whiten(miss[:, None], np.tile(optimum.hyper, (2, 1)))[:, 0]
    return bool(np.linalg.norm(whitened, axis=1).max() < _PARABOLIC * reach)


def _is_hard(optimum: Optimum, profile: Profile, reach: float) -> bool:
    """A long tail, or a ridge that leaves the straight line by many times its own width."""
    j = profile.parameter
    ends = profile.between(profile.theta, profile.at(np.array([_TAIL, 1 - _TAIL]))) - optimum.theta
    direction = direction_of(optimum, j)
    distance = ends[:, j] / direction[j]
    off_line = np.linalg.norm((ends - np.outer(distance, direction)) @ optimum.system[:-1], axis=1)
    return bool(
        profile.endless
        or np.abs(distance).max() > _LONG_TAIL * reach
        or off_line.max() > _CURVED_RIDGE * reach
    )
