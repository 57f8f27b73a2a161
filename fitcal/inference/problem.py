"""A fit as the optimiser and the sampler see it: residuals, bounds, priors and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitcal.arrays import Array, Indices, blocks, upper_root
from fitcal.inference.noise import Noise, deviance
from fitcal.inference.residuals import Residuals, Selection, width_of
from fitcal.uncertainty.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Problem:
    """Methods take `theta` as (points, parameters), `upstream` as (points, quantities given), and `hyper` as
    (points, hyperparameters)."""

    residuals: Residuals
    low: Array  # (parameters,)
    high: Array
    priors: Sequence[Distribution | None]  # None is flat within the bounds
    noise: Noise
    nominal: Array  # (quantities given,): their estimates

    @cached_property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.low)

    @property
    def rows(self) -> int:
        return self.residuals.rows

    @property
    def independent_rows(self) -> float:
        """The rows, less the degrees of freedom that were spent before the fit."""
        return self.rows - self.noise.spent

    @cached_property
    def informative_priors(self) -> list[tuple[int, Distribution]]:
        """The parameters whose priors add a residual each, after those of the data."""
        return [
            (j, prior) for j, prior in enumerate(self.priors) if prior is not None and prior.is_informative
        ]

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def limits(self, upstream: Array) -> tuple[Array, Array, Array]:
        """The bounds, each (points, parameters), and the noise's floor, (points,)."""
        every = np.ones((len(upstream), 1))
        return self.low * every, self.high * every, self.noise.floor * every[:, 0]

    def triangle(self, system: Array) -> Array:
        """R of the QR factors of each point's `system`, which may be overwritten."""
        return upper_root(system.mT)

    def on_rows(self, kept: Indices) -> "Problem":
        """The same problem on fewer rows."""
        times = None if self.noise.times is None else self.noise.times[kept]
        noise = replace(self.noise, times=times, spent=self.noise.spent * len(kept) / self.rows)
        return replace(self, residuals=Selection(self.residuals, kept), noise=noise)

    def system(self, theta: Array, upstream: Array, hyper: Array, *, derivatives: bool = True) -> Array:
        """Residuals whose squares add up to -2 log posterior at fixed noise, and before them their derivatives.

        The result is (points, parameters + 1, rows + informative priors), or without derivatives (points, 1, ...).
        """
        if derivatives:
            return self.whiten(self.residuals.stacked(theta, upstream), theta, hyper)
        return self.whiten(self.residuals.values(theta, upstream)[:, None], theta, hyper)

    def whiten(self, stacked: Array, theta: Array, hyper: Array) -> Array:
        """`system`, from `Residuals.stacked` that is known already, with or without its derivatives."""
        system = self.noise.whiten(stacked, hyper)
        if self.noise.robust:
            system[:, -1], slopes = deviance(system[:, -1])
            system[:, :-1] *= slopes[:, None]
        if not (priors := self.informative_priors):
            return system
        extra = np.zeros((*system.shape[:2], len(priors)))
        for row, (j, prior) in enumerate(priors):
            extra[:, -1, row] = prior.pull(theta[:, j])
            if system.shape[1] > 1:
                step = 1e-4 * prior.moments[1]
                extra[:, j, row] = (prior.pull(theta[:, j] + step) - prior.pull(theta[:, j] - step)) / (
                    2 * step
                )
        return np.concatenate([system, extra], axis=2)

    def log_posterior(
        self,
        theta: Array,
        upstream: Array,
        hyper: Array,
        log_likelihood: Callable[[Array, Array, Array], Array] | None = None,
    ) -> Array:
        """(points,), up to a constant for each; minus infinity outside the bounds or where it is not finite.

        A quicker `log_likelihood` may stand in for its own.
        """
        inside = np.ones(len(theta), bool)
        for x, (low, high) in ((theta, (self.low, self.high)), (hyper, self.noise.bounds)):
            for j in (np.isfinite(low) | np.isfinite(high)).nonzero()[0].tolist():
                inside &= (x[:, j] >= low[j]) & (x[:, j] <= high[j])
        if self.noise.correlated:
            hyper = np.clip(np.nan_to_num(hyper), *self.noise.bounds)
        with np.errstate(all="ignore"):
            total = self.noise.log_prior(hyper)
            for j, prior in enumerate(self.priors):
                if prior is not None:
                    total += prior.log_density(theta[:, j])
            total += (log_likelihood or self.log_likelihood)(theta, upstream, hyper)
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def log_likelihood(self, theta: Array, upstream: Array, hyper: Array) -> Array:
        log_scale = self.noise.log_scale(hyper)
        misfit, half_log_det = np.empty((2, len(theta)))
        for part in blocks(len(theta), width_of(self.residuals)):
            residuals = self.residuals.values(theta[part], upstream[part])
            innovations, half_log_det[part] = self.noise.decorrelate(residuals[:, None], hyper[part])
            misfit[part] = self.noise.misfit(innovations[:, 0], log_scale[part])
        return self.noise.log_density_of(misfit, self.rows, log_scale) - half_log_det
