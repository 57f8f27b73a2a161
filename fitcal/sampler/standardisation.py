"""Each walker's own coordinates, in which its posterior is close to a standard normal.

A walker keeps one draw of the upstream quantities, so its posterior has its own centre and spread. Three things that
would make it hard to sample are built into the coordinates:

- a coordinate near a bound is mapped through the normal distribution truncated there, as in the
  Geweke-Hajivassiliou-Keane simulator (Hajivassiliou, McFadden & Ruud 1996);
- the parameters' spread grows with an estimated noise, which is the non-centred form of a funnel (Papaspiliopoulos,
  Roberts & Skold 2007);
- along a curved ridge, the parameters in which the model is linear are taken from their exact Gaussian, given the
  others, as in variable projection (Golub & Pereyra 1973).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices, Mask, blocks
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import width_of


@dataclass(frozen=True, eq=False)
class BoundedAffine:
    """x = centre + scale * factor @ standardised, with each coordinate in turn truncated to its bounds.

    `x` and `standardised` are (coordinates, walkers), and `scale` is a number or (walkers,).
    """

    centre: Array  # (coordinates, walkers)
    factor: Array  # (coordinates, coordinates, walkers or 1), lower triangular
    low: Array  # (coordinates,)
    high: Array
    near_bound: Mask  # (coordinates,): the others are not worth truncating

    def take(self, walkers: Indices) -> "BoundedAffine":
        factor = self.factor if self.factor.shape[2] == 1 else self.factor.take(walkers, axis=2)
        return BoundedAffine(self.centre.take(walkers, axis=1), factor, self.low, self.high, self.near_bound)

    def _limits(self, j: int, truncated: Array, scale: Array | float) -> tuple[Array, Array]:
        """The bounds of coordinate j in its own standard deviations, given the earlier rows of `truncated`."""
        mean = self.centre[j] + scale * (self.factor[j, :j] * truncated[:j]).sum(axis=0)
        width = scale * self.factor[j, j]
        return (self.low[j] - mean) / width, (self.high[j] - mean) / width

    def forward(self, standardised: Array, scale: Array | float = 1.0) -> tuple[Array, Array]:
        """As many rows of x as `standardised` has, and their log Jacobian, (walkers,), less that of the factor."""
        size = len(standardised)
        near, log_jacobian = (
            self.near_bound[:size].nonzero()[0],
            np.full(standardised.shape[1], size * np.log(scale)),
        )
        truncated = standardised.copy() if near.size else standardised
        for j in near.tolist():
            truncated[j], log_mass = _truncated_normal(standardised[j], *self._limits(j, truncated, scale))
            log_jacobian += log_mass + 0.5 * (truncated[j] - standardised[j]) * (
                truncated[j] + standardised[j]
            )
        factor = self.factor[:size, :size]
        offsets = (
            np.dot(factor[:, :, 0], truncated)
            if factor.shape[2] == 1
            else np.einsum("ijw,jw->iw", factor, truncated)
        )
        return self.centre[:size] + scale * offsets, log_jacobian

    def inverse(self, x: Array, scale: Array | float = 1.0) -> Array:
        """The inverse of `forward`. A point beyond a bound is put just inside it."""
        truncated, standardised = np.empty_like(x), np.empty_like(x)
        for j in range(len(x)):
            standardised[j] = truncated[j] = (
                (x[j] - self.centre[j]) / scale - (self.factor[j, :j] * truncated[:j]).sum(axis=0)
            ) / self.factor[j, j]
            if self.near_bound[j]:
                a, b = self._limits(j, truncated, scale)
                inset = 1e-3 * np.minimum(b - a, 1)
                truncated[j] = np.clip(truncated[j], a + inset, b - inset)
                below, above = _log_mass(a, truncated[j]), _log_mass(truncated[j], b)
                standardised[j] = np.sign(above - below) * special.ndtri_exp(
                    np.minimum(below, above) - np.logaddexp(below, above)
                )
        return standardised


def _log_mass(a: Array, b: Array) -> Array:
    """The log probability of a standard normal between a and b, precise in either tail."""
    a, b = np.where(a > -b, -b, a), np.where(a > -b, -a, b)
    below_b = special.log_ndtr(b)
    return below_b + np.log(-np.expm1(special.log_ndtr(a) - below_b))


def _truncated_normal(standardised: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The value between a and b at the quantile of `standardised`, and the log probability between them; all (walkers,)."""
    flip = np.where(a > -b, -1.0, 1.0)  # so that the nearer bound is above, where log_ndtr is precise
    standardised, a, b = standardised * flip, np.minimum(a * flip, b * flip), np.maximum(a * flip, b * flip)
    below_a, below_b = special.log_ndtr(a), special.log_ndtr(b)
    lower, upper = special.log_ndtr(standardised), special.log_ndtr(-standardised)
    truncated = special.ndtri_exp(np.logaddexp(below_a + upper, below_b + lower))
    high = np.flatnonzero(truncated > 3)
    tail = np.logaddexp(special.log_ndtr(-a[high]) + upper[high], special.log_ndtr(-b[high]) + lower[high])
    truncated[high] = -special.ndtri_exp(tail)
    return flip * truncated, below_b + np.log(-np.expm1(below_a - below_b))


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The coordinates are the hyperparameters, and then the parameters in `order`."""

    problem: Problem
    upstream: Array  # (walkers, quantities given)
    order: Indices  # (parameters,)
    hyper: BoundedAffine
    theta: BoundedAffine
    solved: int = 0  # how many of the last are taken from their exact Gaussian, given the others

    @property
    def size(self) -> int:
        return self.problem.size + self.problem.noise.size

    def take(self, walkers: Indices) -> "Standardisation":
        upstream, hyper, theta = (
            self.upstream.T.take(walkers, axis=1).T,
            self.hyper.take(walkers),
            self.theta.take(walkers),
        )
        return Standardisation(self.problem, upstream, self.order, hyper, theta, self.solved)

    def _scale(self, hyper: Array) -> Array | float:
        return np.exp(hyper[0] - self.hyper.centre[0]) if len(hyper) == 1 else 1.0

    def forward(self, standardised: Array) -> tuple[Array, Array, Array]:
        """`theta`, `hyper`, and the log Jacobian, (walkers,), up to a constant for each."""
        hypers, free = self.problem.noise.size, self.size - self.solved
        hyper, log_jacobian = self.hyper.forward(standardised[:hypers])
        x, of_theta = self.theta.forward(standardised[hypers:free], self._scale(hyper))
        if self.solved:
            given = self._conditional(x, hyper.T)
            rest, of_rest = given.forward(standardised[free:])
            x, of_theta = (
                np.vstack([x, rest]),
                of_theta + of_rest + np.log(np.einsum("iiw->iw", given.factor)).sum(axis=0),
            )
        return x.take(self.order.argsort(), axis=0).T, hyper.T, log_jacobian + of_theta

    def inverse(self, theta: Array, hyper: Array) -> Array:
        """The standardised coordinates of given points, but for those that are `solved`."""
        x = theta.T[self.order[: len(self.order) - self.solved]]
        return np.vstack([self.hyper.inverse(hyper.T), self.theta.inverse(x, self._scale(hyper.T))])

    def _conditional(self, leading: Array, hyper: Array) -> BoundedAffine:
        """The Gaussian posterior of the linear parameters, given the `leading` ones, (coordinates, walkers)."""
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
        return BoundedAffine(theta[:, linear].T, factor, low, high, np.isfinite(low) | np.isfinite(high))


def _inverse_root(information: Array, extra: Array) -> Array:
    """The lower triangular L with L L' = inverse(information + diag(extra)), by Gram-Schmidt.

    `information` and L are (size, size, walkers), and `extra` is (size,). numpy's batched Cholesky would raise for
    all walkers if one matrix were singular.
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
