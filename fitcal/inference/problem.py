"""A fit as the optimiser and the sampler see it: residuals, bounds, priors and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitcal.arrays import Array, Indices, blocks
from fitcal.inference.condensing import Condensed
from fitcal.inference.noise import Noise, deviance
from fitcal.inference.residuals import Residuals, Selection, width_of
from fitcal.uncertainty.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Problem:
    residuals: Residuals
    low: Array
    high: Array
    priors: Sequence[Distribution | None]
    noise: Noise
    nominal: Array  # the upstream quantities' values
    condensed: Condensed | None = None  # stands in for the residuals in `log_posterior`

    @cached_property
    def size(self) -> int:
        return len(self.low)

    @property
    def rows(self) -> int:
        return self.residuals.rows

    @cached_property
    def pulled(self) -> list[tuple[int, Distribution]]:
        """The parameters whose priors add a residual each, after those of the data."""
        return [(j, prior) for j, prior in enumerate(self.priors) if prior is not None and prior.pulls]

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def without(self, kept: Indices) -> "Problem":
        """The same problem on fewer rows."""
        times = None if self.noise.times is None else self.noise.times[kept]
        return replace(
            self, residuals=Selection(self.residuals, kept), noise=replace(self.noise, times=times)
        )

    def system(self, theta: Array, upstream: Array, hyper: Array, *, derivatives: bool = True) -> Array:
        """The least-squares form of the posterior at fixed noise, laid out as `Residuals.stacked`."""
        if derivatives:
            return self.weigh(self.residuals.stacked(theta, upstream), theta, hyper)
        return self.weigh(self.residuals.values(theta, upstream)[:, None], theta, hyper)

    def weigh(self, stacked: Array, theta: Array, hyper: Array) -> Array:
        """`system`, from residuals that are known already, with or without their derivatives."""
        system = self.noise.whiten(stacked, hyper)
        if self.noise.robust:
            system[:, -1], slopes = deviance(system[:, -1])
            system[:, :-1] *= slopes[:, None]
        if not (pulled := self.pulled):
            return system
        extra = np.zeros((*system.shape[:2], len(pulled)))
        for row, (j, prior) in enumerate(pulled):
            extra[:, -1, row] = prior.pull(theta[:, j])
            if system.shape[1] > 1:
                step = 1e-4 * prior.moments[1]
                extra[:, j, row] = (prior.pull(theta[:, j] + step) - prior.pull(theta[:, j] - step)) / (
                    2 * step
                )
        return np.concatenate([system, extra], axis=2)

    def log_posterior(self, theta: Array, upstream: Array, hyper: Array) -> Array:
        """Up to a constant for each walker; minus infinity outside the bounds or where it is not finite."""
        inside = np.ones(len(theta), bool)
        for x, (low, high) in ((theta, (self.low, self.high)), (hyper, self.noise.bounds)):
            for j in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
                inside &= (x[:, j] >= low[j]) & (x[:, j] <= high[j])
        if self.noise.correlated:
            hyper = np.clip(np.nan_to_num(hyper), *self.noise.bounds)
        with np.errstate(all="ignore"):
            total = self.noise.log_prior(hyper)
            for j, prior in enumerate(self.priors):
                if prior is not None:
                    total += prior.log_density(theta[:, j])
            total += self._log_likelihood(theta, upstream, hyper)
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def _log_likelihood(self, theta: Array, upstream: Array, hyper: Array) -> Array:
        log_scale = self.noise.log_scale(hyper)
        if self.condensed is not None:
            return self.noise.log_density_of(self.condensed.misfit(theta, upstream), self.rows, log_scale)
        misfit, half_log_det = np.empty((2, len(theta)))
        for part in blocks(len(theta), width_of(self.residuals)):
            residuals = self.residuals.values(theta[part], upstream[part])
            innovations, half_log_det[part] = self.noise.decorrelate(residuals[:, None], hyper[part])
            misfit[part] = self.noise.misfit(innovations[:, 0], log_scale[part])
        return self.noise.log_density_of(misfit, self.rows, log_scale) - half_log_det
