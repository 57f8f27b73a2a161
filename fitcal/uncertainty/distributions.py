"""The distributions of inputs and priors.

The normal, t, uniform (rectangular), triangular, arcsine and curvilinear trapezoid are those of JCGM 101 section 6.4.
Each is kept as a standard shape, which a `Distribution` shifts, scales and truncates. Functions of `x` or of a
probability `p` work element by element.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fitcal.arrays import Array, Real

# The trapezoid's distribution function is inverted by interpolation, between points at most 2e-4 half widths apart.
_TRAPEZOID_POINTS = 20_001
# A truncation that removes less probability than this is ignored, so that the stated value and u are kept exactly.
_NEGLIGIBLE_CUT = 1e-9
# The moments of a truncated distribution are sums over normal scores 0.01 apart, out to where 1e-12 is left in a tail.
_FURTHEST_SCORE, _SCORES = 7, 1401
_NO_VARIANCE_DOF = 2  # Student's t has no finite variance with this many degrees of freedom or fewer


class _Shape(NamedTuple):
    """A distribution about zero with unit width. Each function takes x or p, and the shape parameter."""

    log_density: Callable[[Array, float], Array]  # up to a constant, and zero at the mode where there is one
    cdf: Callable[[Real, float], Real]
    quantile: Callable[[Array, float], Array]
    reach: Callable[[float], float]  # how far from zero the support extends, given the shape parameter
    u: float  # the standard uncertainty that the linear method uses


def _trapezoid_density(x: Real, d: float) -> Real:
    """Of a rectangle whose half width is itself uniform between 1 - d and 1 + d."""
    return np.log((1 + d) / np.clip(np.abs(x), 1 - d + 1e-300, 1 + d)) / (4 * d)


def _trapezoid_cdf(x: Real, d: float) -> Real:
    size = np.minimum(np.abs(x), 1 + d)
    return 0.5 + np.sign(x) * (size * _trapezoid_density(size, d) + np.maximum(size - 1 + d, 0) / (4 * d))


def _trapezoid_quantile(p: Array, d: float) -> Array:
    grid = np.linspace(-1 - d, 1 + d, _TRAPEZOID_POINTS)
    return np.interp(p, _trapezoid_cdf(grid, d), grid)


def _triangle_cdf(x: Real, _: float) -> Real:
    return 0.5 + np.sign(x) * (1 - (1 - np.minimum(np.abs(x), 1)) ** 2) / 2


_SHAPES = {
    "normal": _Shape(
        lambda x, _: -0.5 * x * x,
        lambda x, _: special.ndtr(x),
        lambda p, _: special.ndtri(p),
        lambda _: math.inf,
        1,
    ),
    "t": _Shape(
        lambda x, dof: -0.5 * (dof + 1) * np.log1p(x * x / dof),
        lambda x, dof: special.stdtr(dof, x),
        lambda p, dof: special.stdtrit(dof, p),
        lambda _: math.inf,
        1,
    ),
    "uniform": _Shape(
        lambda x, _: 0 * x,
        lambda x, _: np.clip((x + 1) / 2, 0, 1),
        lambda p, _: 2 * p - 1,
        lambda _: 1,
        3**-0.5,
    ),
    "triangular": _Shape(
        lambda x, _: np.log(np.maximum(1 - np.abs(x), 1e-300)),
        _triangle_cdf,
        lambda p, _: np.sign(p - 0.5) * (1 - np.sqrt(2 * np.minimum(p, 1 - p))),
        lambda _: 1,
        6**-0.5,
    ),
    "arcsine": _Shape(
        lambda x, _: -0.5 * np.log(np.maximum(1 - x * x, 1e-16)),
        lambda x, _: 0.5 + np.arcsin(np.clip(x, -1, 1)) / np.pi,
        lambda p, _: np.sin(np.pi * (p - 0.5)),
        lambda _: 1,
        2**-0.5,
    ),
    # JCGM 101 9.5 gives the linear method the plain rectangle's u; the doubt on the width enters as dof.
    "curvilinear_trapezoid": _Shape(
        lambda x, d: np.log(np.maximum(_trapezoid_density(x, d) / _trapezoid_density(0.0, d), 1e-300)),
        _trapezoid_cdf,
        _trapezoid_quantile,
        lambda d: 1 + d,
        3**-0.5,
    ),
    # The width is the median, and the shape parameter the standard deviation of the logarithm.
    "lognormal": _Shape(
        lambda x, s: -0.5 * ((np.log(np.maximum(x, 1e-300)) + s * s) / s) ** 2,
        lambda x, s: special.ndtr(np.log(np.maximum(x, 1e-300)) / s),
        lambda p, s: np.exp(s * special.ndtri(p)),
        lambda _: math.inf,
        math.nan,
    ),
    "flat": _Shape(
        lambda x, _: 0 * x, lambda x, _: math.nan, lambda p, _: p * math.nan, lambda _: math.inf, math.inf
    ),
}


def width_per_u(kind: str) -> float:
    """The width of a distribution whose standard uncertainty is 1: for a uniform one, a half width of sqrt(3)."""
    return 1 / _SHAPES[kind].u


@dataclass(frozen=True)
class Distribution:
    """`centre + width * x` for x of the standard shape `kind`, truncated to `low` and `high`.

    `width` is the standard deviation of a normal, the scale of a t, the median of a lognormal, and the half width of
    the rest. With a width of zero the value is exact. `shape` is the degrees of freedom of a t, the standard
    deviation of a lognormal's logarithm, or the trapezoid's d over its half width.
    """

    kind: str
    centre: float
    width: float
    shape: float = math.nan
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def lognormal(cls, mean: float, sd: float, low: float, high: float) -> "Distribution":
        """From the mean and standard deviation of the quantity itself, not of its logarithm."""
        variance = math.log1p((sd / mean) ** 2)
        return cls("lognormal", 0.0, mean * math.exp(-variance / 2), math.sqrt(variance), max(low, 0.0), high)

    @property
    def support(self) -> tuple[float, float]:
        reach = self.width * _SHAPES[self.kind].reach(self.shape) if self.width else 0.0
        return max(self.low, self.centre - reach), min(self.high, self.centre + reach)

    @property
    def mode(self) -> float:
        return self.width * math.exp(-(self.shape**2)) if self.kind == "lognormal" else self.centre

    @property
    def is_informative(self) -> bool:
        """Whether, as a prior, it draws the optimum toward its mode and does more than bound it."""
        return self.kind not in ("flat", "uniform", "arcsine")

    def log_density(self, x: Array) -> Array:
        """Up to a constant, and valid within the support."""
        return _SHAPES[self.kind].log_density((x - self.centre) / self.width, self.shape)

    def pull(self, x: Array) -> Array:
        """The signed root of twice the fall of the log density from the mode; for a normal, (x - centre) / width.

        As one more residual, it lets least squares take a prior into account.
        """
        return np.sign(x - self.mode) * np.sqrt(np.maximum(-2 * self.log_density(x), 0))

    @cached_property
    def _kept(self) -> tuple[float, float, bool]:
        """The cumulative probabilities at `low` and `high`, and whether they are those of the mirror image.

        Far in the upper tail both would round to 1, so a symmetric shape is then reflected into its lower tail.
        """
        ends = [(end - self.centre) / self.width for end in (self.low, self.high)]
        mirrored = ends[0] > 0 and self.kind != "lognormal"
        ends = [-ends[1], -ends[0]] if mirrored else ends
        low, high = (float(_SHAPES[self.kind].cdf(end, self.shape)) for end in ends)
        return low, high, mirrored

    @property
    def kept_probability(self) -> float:
        """The share of the whole distribution that lies between `low` and `high`."""
        return self._kept[1] - self._kept[0] if self.width else float(self.low <= self.centre <= self.high)

    def quantile(self, p: Array) -> Array:
        if not self.width:
            return np.full(np.shape(p), self.centre)
        low, high, mirrored = self._kept
        x = _SHAPES[self.kind].quantile(low + (high - low) * (1 - p if mirrored else p), self.shape)
        return np.clip(self.centre + self.width * (-x if mirrored else x), self.low, self.high)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The estimate and standard uncertainty for the linear method. A truncation changes both.

        For an untruncated t, u is its scale and not its standard deviation, as in the Type A evaluation of JCGM 100
        section 4.2. The coverage factor then allows for the degrees of freedom.
        """
        open_tailed_t = self.kind == "t" and not math.isfinite(self.high - self.low)
        if (
            self.width
            and self.kept_probability < 1 - _NEGLIGIBLE_CUT
            and not (open_tailed_t and self.shape <= _NO_VARIANCE_DOF)
        ):
            scores = np.linspace(-_FURTHEST_SCORE, _FURTHEST_SCORE, _SCORES)
            weights, values = np.exp(-0.5 * scores**2), self.quantile(special.ndtr(scores))
            mean = float(np.average(values, weights=weights))
            return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))
        if self.kind == "lognormal":
            mean = self.width * math.exp(self.shape**2 / 2)
            return mean, mean * math.sqrt(math.expm1(self.shape**2))
        return min(max(self.centre, self.low), self.high), self.width * _SHAPES[self.kind].u
