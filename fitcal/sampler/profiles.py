"""The posterior followed outward along each parameter that bends the model.

Walkers that start near the optimum cannot know of a long thin ridge or a plateau far from it, and an
ensemble that has never seen one looks converged. A profile finds them: it steps one parameter outward,
refits the others, and weighs each point by Laplace's approximation. Where that shows a hard posterior,
walkers are started all along it, so that a proposal which misses a tail leaves them visibly stuck.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitcal.arrays import Array, Mask, blocks, upper_root
from fitcal.inference.descent import descend
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of

_NEGLIGIBLE = -11.0  # the logarithm of the probability beyond which a profile is not followed
# Nor is it followed where the data exclude it by five standard deviations, however wide a flat prior is there.
_EXCLUDED = -12.5
_ENDLESS = 1e6  # standard deviations
_TAIL = 5e-4


@dataclass(frozen=True, eq=False)
class Profile:
    parameter: int
    theta: Array  # (nodes, parameters), in rising order of this parameter
    log_density: Array
    cost: Array
    r_factor: Array  # at each node, as `descend` gives it
    endless: bool

    @property
    def cumulative(self) -> Array:
        middle = np.exp((self.log_density[1:] + self.log_density[:-1]) / 2 - self.log_density.max())
        total = np.concatenate([[0], np.cumsum(middle * np.diff(self.theta[:, self.parameter]))])
        return total / total[-1]

    def at(self, p: Array) -> Array:
        """The place of each quantile, as a fractional node number."""
        return np.interp(p, self.cumulative, np.arange(len(self.theta)))

    def between(self, values: Array, place: Array) -> Array:
        below = np.minimum(place.astype(np.intp), len(values) - 2)
        return np.asarray(values[below] + ((place - below) * (values[below + 1] - values[below]).T).T)


@dataclass(frozen=True, eq=False)
class Survey:
    """`linear` marks parameters in which the model is jointly linear; `bending` ranks the others."""

    bending: Array
    linear: Mask
    profiles: list[Profile]
    hard: bool

    @property
    def endless(self) -> list[int]:
        return [profile.parameter for profile in self.profiles if profile.endless]


def survey(problem: Problem, optimum: Optimum) -> Survey:
    turns = _turns(problem, optimum)
    linear = np.zeros(problem.size, bool)
    for j in np.argsort(turns.sum(axis=0) + turns.sum(axis=1), kind="stable"):
        linear[j] = max(turns[j, j], turns[j, linear].max(initial=0), turns[linear, j].max(initial=0)) < 1e-5
    bending = np.where(linear, 0.0, np.diag(turns) + 1e-3 * turns.sum(axis=1))
    if linear.all() or optimum.errors.free.size:
        return Survey(bending, linear, [], hard=not linear.all())
    reach = -float(special.stdtrit(min(optimum.noise.dof, 1e6), _TAIL))
    bent = [
        j for j in np.flatnonzero(~linear).tolist() if not _is_parabolic(problem, optimum, j, min(reach, 30))
    ]
    profiles = _follow(problem, optimum, bent) if bent else []
    return Survey(bending, linear, profiles, any(_is_hard(optimum, profile, reach) for profile in profiles))


def _turns(problem: Problem, optimum: Optimum) -> Array:
    """[j, k]: the relative change of the derivative by k when j moves by its standard deviation."""
    size = problem.size
    steps = 0.01 * optimum.errors.sd
    steps = np.where(optimum.errors.undetermined, 1e-3 * np.minimum(problem.high - problem.low, 1e9), steps)
    points = optimum.theta + np.diag(np.where(optimum.theta + steps > problem.high, -steps, steps))
    here = optimum.stacked[:-1]
    turns = np.empty((size, size))
    with np.errstate(all="ignore"):
        for part in blocks(size, size * width_of(problem.residuals)):
            there = problem.residuals.stacked(points[part], np.tile(problem.nominal, (len(points[part]), 1)))
            turns[part] = (
                100 * np.linalg.norm(there[:, :-1] - here, axis=2) / (np.linalg.norm(here, axis=1) + 1e-300)
            )
    return np.minimum(np.nan_to_num(turns, nan=1.0), 1e6)


def _direction(optimum: Optimum, j: int) -> Array:
    """How all parameters move when j moves by its standard deviation, if the model is linear."""
    covariance = optimum.errors.covariance
    return covariance[j] / math.sqrt(covariance[j, j])


def _is_parabolic(problem: Problem, optimum: Optimum, j: int, reach: float) -> bool:
    """Whether the model is still nearly linear out in the tails, so that no profile is needed."""
    moves = reach * np.outer([-1, 1], _direction(optimum, j))
    upstream = np.tile(problem.nominal, (2, 1))
    here = optimum.stacked
    with np.errstate(all="ignore"):
        miss = problem.residuals.values(optimum.theta + moves, upstream) - here[-1] - moves @ here[:-1]
        whitened = problem.noise.whiten(miss[:, None], np.tile(optimum.hyper, (2, 1)))[:, 0]
    return bool(np.linalg.norm(whitened, axis=1).max() < 0.25 * reach)


def _is_hard(optimum: Optimum, profile: Profile, reach: float) -> bool:
    """A long tail, or a ridge that leaves the straight line by many times its own width."""
    j = profile.parameter
    ends = profile.between(profile.theta, profile.at(np.array([_TAIL, 1 - _TAIL]))) - optimum.theta
    direction = _direction(optimum, j)
    distance = ends[:, j] / direction[j]
    off_line = np.linalg.norm((ends - np.outer(distance, direction)) @ optimum.system[:-1], axis=1)
    return bool(profile.endless or np.abs(distance).max() > 1.5 * reach or off_line.max() > 3 * reach)


def _others_root(problem: Problem, r_factor: Array, j: int) -> Array:
    """The triangular root of the other parameters' information, none of them wider than its bounds."""
    others = np.arange(problem.size) != j
    block = r_factor[..., :-1][..., others]
    walls = np.maximum(
        2 / (problem.high - problem.low)[others], 1e-9 * np.linalg.norm(block, axis=-2) + 1e-100
    )
    return upper_root(np.concatenate([block, walls[..., None] * np.eye(others.sum())], axis=-2))


def _follow(problem: Problem, optimum: Optimum, parameters: list[int]) -> list[Profile]:
    """All the paths, two for each parameter, advance together."""
    start = descend(
        problem, optimum.theta[None], problem.nominal[None], optimum.hyper[None], tolerance=1, iterations=0
    )
    paths = [_Path(problem, optimum, j, sign, start.r_factor[0]) for j in parameters for sign in (-1, 1)]
    for _ in range(60):
        if not (going := [path for path in paths if not path.ended]):
            break
        upstream, hyper = np.tile(problem.nominal, (len(going), 1)), np.tile(optimum.hyper, (len(going), 1))
        pinned = np.eye(problem.size, dtype=bool)[[path.j for path in going]]
        guesses = np.array([path.guess() for path in going])
        found = descend(problem, guesses, upstream, hyper, tolerance=0.2, iterations=8, pinned=pinned)
        for path, *node in zip(going, found.theta, found.cost, found.r_factor, strict=True):
            path.offer(*node)
    profiles = []
    for down, up in zip(paths[::2], paths[1::2], strict=True):
        if len(nodes := down.nodes[:0:-1] + up.nodes) > 1:
            theta, log_density, cost, r_factor = map(np.array, zip(*nodes, strict=True))
            profiles.append(Profile(up.j, theta, log_density, cost, r_factor, down.endless or up.endless))
    return profiles


class _Path:
    def __init__(self, problem: Problem, optimum: Optimum, j: int, sign: int, r_factor: Array) -> None:
        self.problem, self.optimum, self.j = problem, optimum, j
        self.sd = abs(float(_direction(optimum, j)[j]))
        self.move = 0.8 * sign * _direction(optimum, j)
        self.bound = problem.high[j] if sign > 0 else problem.low[j]
        self.nodes = [(optimum.theta, self.log_density(optimum.cost, r_factor), optimum.cost, r_factor)]
        self.ended, self.endless, self.retreats = optimum.theta[j] == self.bound, False, 0

    def log_likelihood(self, cost: float) -> float:
        """Less that of the optimum, with an estimated noise integrated out."""
        dof, excess = self.optimum.noise.dof, cost - self.optimum.cost
        return -excess / 2 if math.isinf(dof) else -(dof + 1) / 2 * math.log(max(1 + excess / dof, 1e-9))

    def log_density(self, cost: float, r_factor: Array) -> float:
        if not math.isfinite(cost):
            return -math.inf
        root = _others_root(self.problem, r_factor, self.j)
        return self.log_likelihood(cost) - float(np.log(np.abs(np.diag(root))).sum())

    def guess(self) -> Array:
        last = self.nodes[-1][0]
        self.move = self.move * min(1.0, (self.bound - last[self.j]) / self.move[self.j] * (1 - 1e-6))
        return last + self.move

    def offer(self, theta: Array, cost: float, r_factor: Array) -> None:
        height, (last, before, *_) = self.log_density(cost, r_factor), self.nodes[-1]
        depth = max(self.nodes[0][1] - before, 0.0)
        change = abs(height - before) / (1 + 0.4 * depth)
        if not change < 1.5 and (self.retreats < 3 or not math.isfinite(height)):
            self.move, self.retreats = self.move / 3, self.retreats + 1
            self.ended = self.retreats > 6
            return
        self.nodes.append((theta, height, cost, r_factor))
        self.move, self.retreats = (theta - last) * (3.0 if change < 0.3 else 1.5 if change < 0.8 else 1.0), 0
        distance = abs(theta[self.j] - self.optimum.theta[self.j]) / self.sd
        beyond = height - max(node[1] for node in self.nodes) + math.log(max(distance, 1.0))
        self.endless = distance > _ENDLESS and beyond > -5 and math.isinf(self.bound)
        at_bound = abs(self.bound - theta[self.j]) < 1e-4 * abs(self.move[self.j])
        excluded = self.log_likelihood(cost) < _EXCLUDED
        self.ended = beyond < _NEGLIGIBLE or excluded or self.endless or at_bound or not self.move[self.j]


def seeds(
    problem: Problem, optimum: Optimum, profile: Profile, widths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Parameters and hyperparameters from a profile's approximation of the posterior, spread `widths` times too wide."""
    count = len(widths)
    place = profile.at(special.ndtr(widths * rng.standard_normal(count)))
    theta, hyper = profile.between(profile.theta, place), np.tile(optimum.hyper, (count, 1))
    scale, dof = np.ones(count), optimum.noise.dof
    if problem.noise.scaled and not problem.noise.correlated:
        squares = np.maximum(dof + profile.between(profile.cost, place) - optimum.cost, 1e-9)
        scale = np.sqrt(squares / rng.chisquare(dof + 1, count))
        hyper[:, -1] += np.log(scale)
    elif problem.noise.scaled:
        hyper = rng.multivariate_normal(optimum.hyper, optimum.noise.covariance, count)
    roots = np.linalg.inv(_others_root(problem, profile.r_factor, profile.parameter))[
        np.rint(place).astype(np.intp)
    ]
    offsets = np.einsum("wij,wj->wi", roots, rng.standard_normal((count, problem.size - 1)))
    theta[:, np.arange(problem.size) != profile.parameter] += scale[:, None] * offsets
    return theta, hyper
