"""The likelihood of residuals: white or correlated, Gaussian or heavy-tailed, of known or unknown size.

Residuals arrive divided by any stated sigma. Their covariance is s^2 (f I + (1 - f) K), where f is the white share
of the variance, and K[i, j] = exp(-|t_i - t_j| / length) is a drift: an Ornstein-Uhlenbeck process. The free ones of
(log length, logit f, log s) are the hyperparameters, in that order. `hyper` is (points, hyperparameters).

Robust noise is Student's t in place of the Gaussian (Lange, Little & Taylor 1989).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices
from fitcal.uncertainty.distributions import Distribution

# Lange, Little & Taylor's choice where the data cannot say: tails heavy enough for outliers, and a finite variance.
ROBUST_DOF = 4.0
# The white share may come within 1e-11 of 0 or 1. Nearer than that, the factorisation would lose its digits.
_LOGIT_LIMIT = 25.0
_T_CONSTANT = (
    math.lgamma((ROBUST_DOF + 1) / 2) - math.lgamma(ROBUST_DOF / 2) - 0.5 * math.log(ROBUST_DOF * math.pi)
)


@dataclass(frozen=True, eq=False)
class Noise:
    """The default is white Gaussian noise whose size is to be estimated."""

    stated: bool = False  # whether the residuals were divided by a known sigma
    prior: Distribution | None = None  # of s
    times: Array | None = None  # (rows,), in rising order, for correlated noise
    robust: bool = False
    floor: float = 0.0  # the rounding error of one residual, which keeps s from zero on exact data
    # A drift's length and f, if they are not to be estimated. s is then 1.
    known: tuple[float, float] | None = None
    # The degrees of freedom that the residuals lost before the fit, as to a bandpass that was taken out. They count
    # as parameters that have been integrated out, so the likelihood is the restricted one.
    spent: float = 0.0

    @property
    def correlated(self) -> bool:
        return self.times is not None

    @property
    def rounding(self) -> float:
        """Residuals below this may be nothing but rounding, which a fit can magnify a thousand times."""
        return 1e3 * self.floor

    @cached_property
    def scaled(self) -> bool:
        """Whether s is free. With a drift it is, but a stated sigma keeps it from falling below one."""
        return self.correlated or not self.stated

    @property
    def size(self) -> int:
        """The number of hyperparameters."""
        return 2 * self.correlated + self.scaled

    @cached_property
    def _steps(self) -> Array:
        assert self.times is not None
        return np.diff(self.times, prepend=-np.inf)

    @cached_property
    def _distinct_steps(self) -> tuple[Array, Indices]:
        return np.unique(self._steps, return_inverse=True)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest values of the hyperparameters, each (hyperparameters,)."""
        if self.known is not None:
            logit = np.clip(special.logit(self.known[1]), -_LOGIT_LIMIT, _LOGIT_LIMIT)
            return (only := np.array([math.log(self.known[0]), logit, 0.0])), only
        pairs = []
        if self.times is not None:
            steps = self._steps[1:]
            # A drift faster than a third of a step is white. One slower than the scan cannot be told from the
            # model's own offset and slope.
            pairs += [
                (math.log(np.median(steps[steps > 0]) / 3), math.log(steps.sum())),
                (-_LOGIT_LIMIT, _LOGIT_LIMIT),
            ]
        if self.scaled:
            low, high = (
                (1.0, math.inf) if self.stated else self.prior.support if self.prior else (0.0, math.inf)
            )
            pairs.append((math.log(low) if low > 0 else -math.inf, math.log(high)))
        return np.array([low for low, _ in pairs]), np.array([high for _, high in pairs])

    def log_scale(self, hyper: Array) -> Array:
        return hyper[:, -1] if self.scaled else np.zeros(len(hyper))

    def decorrelate(self, x: Array, hyper: Array) -> tuple[Array, Array]:
        """Innovations of `x`, (points, series, rows), for s = 1, and half the log determinant.

        The differences x[i] - phi x[i-1] have a tridiagonal covariance, so the cost is linear in the rows
        (Ansley 1979).
        """
        if self.times is None:
            return x, np.zeros(len(x))
        from scipy.linalg import lapack

        points, series, rows = x.shape
        steps, which = self._distinct_steps
        phi = np.exp(steps * -np.exp(-hyper[:, :1])).take(which, axis=1)
        white = special.expit(hyper[:, 1:2])
        diagonal = 1 + (2 * white - 1) * phi * phi
        broken = ~(np.abs(x).max(axis=2) < 1e150)
        if broken.any():
            x = np.where(broken[:, :, None], 0.0, x)
        differences = x.transpose(1, 0, 2).copy()
        differences[:, :, 1:] -= phi[:, 1:] * differences[:, :, :-1]
        # phi is zero at each point's first row, so all points can be factorised as one matrix.
        variance, below, _ = lapack.dpttrf(diagonal.ravel(), (-white * phi).ravel()[1:], 1, 1)
        band = np.ones((2, points * rows), order="F")
        band[1, :-1] = below
        solved, _ = lapack.dtbtrs(band, differences.reshape(series, -1).T, uplo="L", diag="U", overwrite_b=1)
        innovations = (solved.T / np.sqrt(variance)).reshape(series, points, rows).transpose(1, 0, 2)
        innovations[broken] = np.nan
        # Products first, since a logarithm costs more than all the rest; so few factors cannot underflow.
        products = np.multiply.reduceat(variance.reshape(points, rows), np.arange(0, rows, 12), axis=1)
        return innovations, 0.5 * np.log(products).sum(axis=1)

    def whiten(self, x: Array, hyper: Array) -> Array:
        """`x`, (points, series, rows), as independent values of unit variance."""
        return self.decorrelate(x, hyper)[0] * np.exp(-self.log_scale(hyper))[:, None, None]

    def misfit(self, innovations: Array, log_scale: Array) -> Array:
        """(points,): the one sum over `innovations`, (points, rows), that the likelihood needs."""
        if self.robust:
            return np.log1p(innovations * innovations * (np.exp(-2 * log_scale) / ROBUST_DOF)[:, None]).sum(
                axis=1
            )
        return np.asarray(np.einsum("ij,ij->i", innovations, innovations))

    def log_density_of(self, misfit: Array, rows: int, log_scale: Array) -> Array:
        """`log_density`, from `misfit` and `log_scale`, each (points,)."""
        precision, rounding = np.exp(-2 * log_scale), rows * self.floor**2
        counted = rows - self.spent
        if self.robust:
            return counted * (_T_CONSTANT - log_scale) - 0.5 * (
                (ROBUST_DOF + 1) * misfit + rounding * precision
            )
        return -counted * (0.5 * math.log(2 * math.pi) + log_scale) - 0.5 * (misfit + rounding) * precision

    def log_density(self, innovations: Array, log_scale: Array) -> Array:
        """The normalised log density of independent values, (points, rows), of one scale for each point."""
        return self.log_density_of(self.misfit(innovations, log_scale), innovations.shape[1], log_scale)

    def log_likelihood(self, residuals: Array, hyper: Array) -> Array:
        """(points,), with every constant, of `residuals`, (points, rows)."""
        innovations, half_log_det = self.decorrelate(residuals[:, None], hyper)
        return self.log_density(innovations[:, 0], self.log_scale(hyper)) - half_log_det

    def log_prior(self, hyper: Array) -> Array:
        """Uniform in log length, in f and, unless there is a prior on s, in log s."""
        total = np.zeros(len(hyper))
        if self.correlated:
            total += special.log_expit(hyper[:, 1]) + special.log_expit(-hyper[:, 1])
        if self.prior is not None:
            total += self.prior.log_density(np.exp(hyper[:, -1])) + hyper[:, -1]
        return total


def deviance(whitened: Array) -> tuple[Array, Array]:
    """Deviance residuals, whose squares add up to Student's -2 log likelihood, and their slopes; of any shape."""
    square = whitened * whitened
    ratio = np.sqrt((ROBUST_DOF + 1) * np.log1p((square + 1e-30) / ROBUST_DOF) / (square + 1e-30))
    return whitened * ratio, (ROBUST_DOF + 1) / ((ROBUST_DOF + square) * ratio)


def deviance_information() -> float:
    """Fisher's information in a Student residual, over the mean squared slope of its deviance."""
    typical = special.stdtrit(ROBUST_DOF, (np.arange(200) + 0.5) / 200)
    return (ROBUST_DOF + 1) / (ROBUST_DOF + 3) / float(np.mean(deviance(typical)[1] ** 2))
