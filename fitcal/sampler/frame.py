"""Each walker's own coordinates, in which its posterior is close to a standard normal.

A walker keeps one draw of the upstream quantities, so its posterior has its own centre and spread. Three
things that would make it hard are built into the coordinates:

- a coordinate near a bound is mapped through the normal distribution cut there, as in the
  Geweke-Hajivassiliou-Keane simulator;
- the parameters' spread grows with an estimated noise;
- along a curved ridge, the parameters in which the model is linear are solved for at every step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices, Mask, blocks
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of


@dataclass(frozen=True, eq=False)
class Triangle:
    """x = centre + factor z, cut to the bounds. Arrays end in walkers, or in 1 where all have the same."""

    centre: Array
    factor: Array  # (coordinates, coordinates, walkers), lower triangular
    low: Array
    high: Array
    near_bound: Mask

    def take(self, walkers: Indices) -> "Triangle":
        factor = self.factor if self.factor.shape[2] == 1 else self.factor[:, :, walkers]
        return replace(self, centre=self.centre[:, walkers], factor=factor)

    def _limits(self, j: int, w: Array, scale: Array | float) -> tuple[Array, Array]:
        mean = self.centre[j] + scale * (self.factor[j, :j] * w[:j]).sum(axis=0)
        width = scale * self.factor[j, j]
        return (self.low[j] - mean) / width, (self.high[j] - mean) / width

    def place(self, z: Array, scale: Array | float = 1.0) -> tuple[Array, Array]:
        """The first len(z) coordinates, and their log Jacobian less that of the factor."""
        size = len(z)
        w, log_jacobian = z.copy(), np.zeros(z.shape[1]) + size * np.log(scale)
        for j in np.flatnonzero(self.near_bound[:size]).tolist():
            w[j], log_mass = _cut_normal(z[j], *self._limits(j, w, scale))
            log_jacobian += log_mass + 0.5 * (w[j] - z[j]) * (w[j] + z[j])
        factor = self.factor[:size, :size]
        offsets = factor[:, :, 0] @ w if factor.shape[2] == 1 else np.einsum("ijw,jw->iw", factor, w)
        return self.centre[:size] + scale * offsets, log_jacobian

    def locate(self, x: Array, scale: Array | float = 1.0) -> Array:
        """The inverse of `place`. A point beyond a bound is put just inside it."""
        w, z = np.empty_like(x), np.empty_like(x)
        for j in range(len(x)):
            z[j] = w[j] = (
                (x[j] - self.centre[j]) / scale - (self.factor[j, :j] * w[:j]).sum(axis=0)
            ) / self.factor[j, j]
            if self.near_bound[j]:
                a, b = self._limits(j, w, scale)
                inset = 1e-3 * np.minimum(b - a, 1)
                w[j] = np.clip(w[j], a + inset, b - inset)
                below, above = _log_mass(a, w[j]), _log_mass(w[j], b)
                z[j] = np.sign(above - below) * special.ndtri_exp(
                    np.minimum(below, above) - np.logaddexp(below, above)
                )
        return z


def _log_mass(a: Array, b: Array) -> Array:
    """The log probability of a standard normal between a and b, precise in either tail."""
    a, b = np.where(a > -b, -b, a), np.where(a > -b, -a, b)
    below_b = special.log_ndtr(b)
    return below_b + np.log(-np.expm1(special.log_ndtr(a) - below_b))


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


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates are the hyperparameters and then the parameters in `order`, the last `solved` of them."""

    problem: Problem
    upstream: Array
    order: Indices
    hyper: Triangle
    theta: Triangle
    solved: int = 0

    @property
    def size(self) -> int:
        return self.problem.size + self.problem.noise.size

    def take(self, walkers: Indices) -> "Frame":
        return replace(
            self,
            upstream=self.upstream[walkers],
            hyper=self.hyper.take(walkers),
            theta=self.theta.take(walkers),
        )

    def _scale(self, hyper: Array) -> Array | float:
        return np.exp(hyper[0] - self.hyper.centre[0]) if len(hyper) == 1 else 1.0

    def place(self, z: Array) -> tuple[Array, Array, Array]:
        """Parameters, hyperparameters, and the log Jacobian up to a constant for each walker."""
        hypers, free = self.problem.noise.size, self.size - self.solved
        hyper, log_jacobian = self.hyper.place(z[:hypers])
        x, of_theta = self.theta.place(z[hypers:free], self._scale(hyper))
        if self.solved:
            given = self._conditional(x, hyper.T)
            rest, of_rest = given.place(z[free:])
            x, of_theta = (
                np.vstack([x, rest]),
                of_theta + of_rest + np.log(np.einsum("iiw->iw", given.factor)).sum(axis=0),
            )
        return x[np.argsort(self.order)].T, hyper.T, log_jacobian + of_theta

    def locate(self, theta: Array, hyper: Array) -> Array:
        """The coordinates that are not solved for, of given points."""
        x = theta.T[self.order[: len(self.order) - self.solved]]
        return np.vstack([self.hyper.locate(hyper.T), self.theta.locate(x, self._scale(hyper.T))])

    def _conditional(self, leading: Array, hyper: Array) -> Triangle:
        """The Gaussian posterior of the linear parameters, given the others."""
        problem, first, size = self.problem, len(leading), self.solved
        linear, low, high = self.order[first:], self.theta.low[first:], self.theta.high[first:]
        theta = np.vstack([leading, self.theta.centre[first:]])[np.argsort(self.order)].T
        hyper = np.clip(np.nan_to_num(hyper), *problem.noise.bounds)
        # Far along a ridge every row looks like an outlier, so a robust fit starts from a plain one.
        plain = replace(problem, noise=replace(problem.noise, robust=False))
        gram = np.empty((len(theta), size + 1, size + 1))
        for each in (plain, problem, problem) if problem.noise.robust else (problem,):
            for part in blocks(len(theta), width_of(problem.residuals)):
                system = each.system(theta[part], self.upstream[part], hyper[part])[:, [*linear, -1]]
                gram[part] = system @ system.transpose(0, 2, 1)
            factor = _inverse_root(gram[:, :-1, :-1].transpose(1, 2, 0), 4 / (high - low) ** 2)
            theta[:, linear] -= np.einsum(
                "ijw,jw->wi", factor, np.einsum("ijw,wi->jw", factor, gram[:, :-1, -1])
            )
        return Triangle(theta[:, linear].T, factor, low, high, np.isfinite(low) | np.isfinite(high))


def _inverse_root(information: Array, extra: Array) -> Array:
    """The lower triangular L with L L' = inverse(information + diag(extra)), by Gram-Schmidt.

    numpy's batched Cholesky would raise for all walkers if one matrix were singular.
    """
    size = len(information)
    information = information + np.eye(size)[:, :, None] * (
        extra[:, None, None] + 1e-14 * information + 1e-200
    )
    factor = np.zeros_like(information)
    for j in reversed(range(size)):
        column = -np.einsum("ikw,kw->iw", factor, np.einsum("ikw,iw->kw", factor, information[:, j]))
        column[j] = 1.0
        factor[:, j] = column / np.sqrt(
            np.maximum(np.einsum("iw,iw->w", column, information[:, j]), 1e-15 * information[j, j])
        )
    return factor
