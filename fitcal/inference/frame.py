"""Each walker's own coordinates, in which its posterior is close to a standard normal.

A walker keeps one draw of the upstream quantities, so its posterior has its own centre and spread. Bounds
are built in: a coordinate near one is mapped through the normal distribution cut there (as in the
Geweke-Hajivassiliou-Keane simulator), so that a posterior piled against a bound is no harder than any other.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices, Mask
from fitcal.inference.descent import descend
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.sensitivity import Sensitivity

_NEAR = 6.0  # standard deviations within which a bound shapes the coordinates
_TRIAL_WALKERS = 96


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates are the hyperparameters and then the parameters in `order`; arrays end in walkers."""

    order: Indices
    centre: Array  # (coordinates, walkers)
    factor: Array  # (coordinates, coordinates, walkers or 1), lower triangular
    low: Array
    high: Array
    near_bound: Mask

    def take(self, walkers: Indices) -> "Frame":
        factor = self.factor if self.factor.shape[2] == 1 else self.factor[:, :, walkers]
        return replace(self, centre=self.centre[:, walkers], factor=factor)

    def place(self, z: Array) -> tuple[Array, Array, Array]:
        """Parameters, hyperparameters, and the log Jacobian up to a constant for each walker."""
        w, log_jacobian = z.copy(), np.zeros(z.shape[1])
        for j in np.flatnonzero(self.near_bound):
            mean = self.centre[j] + (self.factor[j, :j] * w[:j]).sum(axis=0)
            w[j], log_mass = _cut_normal(
                z[j], *((end[j] - mean) / self.factor[j, j] for end in (self.low, self.high))
            )
            log_jacobian += log_mass + 0.5 * (w[j] - z[j]) * (w[j] + z[j])
        shared = self.factor.shape[2] == 1
        x = self.centre + (self.factor[:, :, 0] @ w if shared else np.einsum("ijw,jw->iw", self.factor, w))
        hypers = len(x) - len(self.order)
        return x[hypers:][np.argsort(self.order)].T, x[:hypers].T, log_jacobian


def _cut_normal(z: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The value between a and b that has the quantile of z, and the log probability between a and b."""
    flip = np.where(a > -b, -1.0, 1.0)  # so that the nearer bound is above, where log_ndtr is precise
    z, a, b = z * flip, np.minimum(a * flip, b * flip), np.maximum(a * flip, b * flip)
    below_a, below_b = special.log_ndtr(a), special.log_ndtr(b)
    lower, upper = special.log_ndtr(z), special.log_ndtr(-z)
    w = special.ndtri_exp(np.logaddexp(below_a + upper, below_b + lower))
    high = np.flatnonzero(w > 3)
    tail = np.logaddexp(special.log_ndtr(-a[high]) + upper[high], special.log_ndtr(-b[high]) + lower[high])
    w[high] = -special.ndtri_exp(tail)
    return flip * w, below_b + np.log(-np.expm1(below_a - below_b))


def build_frame(problem: Problem, optimum: Optimum, sensitivity: Sensitivity, upstream: Array) -> Frame:
    """A polynomial in the upstream draws predicts the centres where it can; otherwise each is solved for."""
    sd = np.linalg.norm(optimum.spread.factor, axis=1)
    room = np.minimum(optimum.theta - problem.low, problem.high - optimum.theta)
    pressed = (room < 2 * sd) | optimum.spread.undetermined
    # Given the parameters that bend the model, the others are Gaussian: so those come first.
    order = np.lexsort((-np.round(sensitivity.bending, 6), ~pressed))
    solver = _Solver(problem, optimum, sensitivity, order)
    centre, factor = solver.solve(problem.nominal[None])
    if upstream.shape[1]:
        predicted = _predict(solver, upstream, factor[0])
        centre, factor = solver.solve(upstream) if predicted is None else (predicted, factor)
    centre = np.broadcast_to(centre, (len(upstream), centre.shape[1]))
    low, high = (
        np.concatenate([own, of[order]])
        for own, of in zip(problem.noise.bounds, (problem.low, problem.high), strict=True)
    )
    reach = _NEAR * np.linalg.norm(factor, axis=2)
    near_bound = np.asarray(((centre - reach < low) | (centre + reach > high)).any(axis=0))
    return Frame(order, centre.T.copy(), factor.transpose(1, 2, 0).copy(), low, high, near_bound)


@dataclass(frozen=True, eq=False)
class _Solver:
    problem: Problem
    optimum: Optimum
    sensitivity: Sensitivity
    order: Indices

    def solve(self, upstream: Array) -> tuple[Array, Array]:
        """Centre and triangular factor for each row of `upstream`; NaN where the model is not finite."""
        problem, optimum, count = self.problem, self.optimum, len(upstream)
        hyper = np.tile(optimum.hyper, (count, 1))
        start = optimum.theta + (upstream - problem.nominal) @ np.nan_to_num(self.sensitivity.theta).T
        found = descend(problem, start, upstream, hyper, tolerance=0.05, iterations=25)
        if not (found.settled.all()):
            # The straight-line guess may have left the model's domain, or its valley.
            again = descend(
                problem, np.tile(optimum.theta, (count, 1)), upstream, hyper, tolerance=0.05, iterations=25
            )
            start = np.where((again.cost < found.cost)[:, None], again.theta, found.theta)
            found = descend(problem, start, upstream, hyper, tolerance=0.05, iterations=5)
        for _ in range(3 * problem.noise.scaled):
            rounding = (problem.noise.floor * np.exp(-hyper[:, -1])) ** 2 * problem.rows
            change = 0.5 * np.log(
                (found.cost + rounding + 1e-300) / max(optimum.cost, problem.rows - problem.size, 1)
            )
            before = hyper[:, -1].copy()
            hyper[:, -1] = np.clip(
                before + np.where(np.isfinite(change), change, 0.0), *(b[-1] for b in problem.noise.bounds)
            )
            if np.abs(hyper[:, -1] - before).max() < 0.1:
                break
            found = descend(problem, found.theta, upstream, hyper, tolerance=0.05, iterations=10)
        return self.assemble(found.theta, found.triangle, hyper)

    def assemble(self, theta: Array, triangle: Array, hyper: Array) -> tuple[Array, Array]:
        size, hypers, backward = self.problem.size, hyper.shape[1], self.order[::-1]
        broken = ~np.isfinite(triangle).all(axis=(1, 2))
        triangle = np.where(broken[:, None, None], np.eye(size + 1), triangle)[:, :, [*backward, size]]
        # No parameter is wider than its bounds allow, whatever the data say.
        walls = 2 / (self.problem.high - self.problem.low)[backward]
        walls = np.maximum(walls, 1e-13 * np.linalg.norm(triangle[:, :, :size], axis=1) + 1e-150)
        root = np.linalg.qr(
            np.concatenate([triangle, walls[:, :, None] * np.eye(size, size + 1)], axis=1), mode="r"
        )
        inverse = np.linalg.inv(root[:, :size, :size])
        centre = theta[:, backward] - np.einsum("wij,wj->wi", inverse, root[:, :size, size])
        inverse *= np.sign(np.einsum("wii->wi", inverse))[:, None, :]
        factor = np.zeros((len(theta), hypers + size, hypers + size))
        factor[:, :hypers, :hypers] = np.linalg.cholesky(self.optimum.noise.covariance)
        factor[:, hypers:, hypers:] = inverse[:, ::-1, ::-1]
        return np.where(broken[:, None], np.nan, np.hstack([hyper, centre[:, ::-1]])), factor


def _predict(solver: _Solver, upstream: Array, factor: Array) -> Array | None:
    count, given = upstream.shape
    x = (upstream - upstream.mean(axis=0)) / np.maximum(upstream.std(axis=0), 1e-300)
    degree = 3 if given <= 3 else 2 if given <= 10 else 1
    powers = [c for n in range(degree + 1) for c in itertools.combinations_with_replacement(range(given), n)]
    powers += [(i,) * n for i in range(given) for n in range(degree + 1, 4)]
    extremes = [*x.argmin(axis=0), *x.argmax(axis=0), int((x * x).sum(axis=1).argmax())]
    trial = np.unique([*range(min(count, max(_TRIAL_WALKERS, 3 * len(powers)))), *extremes])
    centres, factors = solver.solve(upstream[trial])
    if not np.isfinite(centres).all():
        return None
    design = np.column_stack([x[:, list(power)].prod(axis=1) for power in powers])
    origin = centres[0]
    coefficients = np.linalg.lstsq(design[trial], centres - origin, rcond=1e-10)[0]
    miss = np.linalg.norm(
        np.linalg.solve(factor, (design[trial] @ coefficients - (centres - origin)).T), axis=0
    )
    warp = np.abs(np.linalg.solve(factor, factors) - np.eye(len(factor))).max(axis=(1, 2))
    if np.sqrt(np.mean(miss**2)) > 0.25 or miss.max() > 1.5 or np.median(warp) > 0.2 or warp.max() > 1.0:
        return None
    return origin + design @ coefficients
