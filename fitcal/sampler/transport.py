"""The proposal: a triangular (Knothe-Rosenblatt) map from a standard normal to the posterior, learned from samples.

This is transport-map MCMC (Parno & Marzouk 2018), with a map simple enough to be learned by regression. Coordinate j is
mean + scale * shape(reference_j). The mean and the log scale are sparse polynomials in the earlier coordinates and the
walker's upstream draws, which follows curved ridges and funnels. The shape is piecewise linear through the quantiles
of what remains, which follows skew. Its tails are widened on purpose, because an independence sampler is safe only
where the proposal reaches further than the target (Mengersen & Tweedie 1996).
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import special

from fitcal.arrays import Array

_KNOTS = np.arange(-4.5, 4.6, 0.5)  # of the shape, in the reference coordinate
_LEARNED = np.abs(_KNOTS) <= 2.5  # further out, a thousand walkers have too few to show a quantile
# Of the steps beyond: our choice, for a tail far heavier than a normal's.
_TAIL_GROWTH = np.array([1.7, 2.8, 5.0, 12.0])
_WORTH_A_TERM = 12.0  # the fall in chi-square that a term must bring, which one in 2,000 does by chance
_MOST_TERMS = 30  # each is evaluated at every step
_PAIRED = 9  # how many variables may stand in a product with another; the pairs grow as the square
_BEYOND = 1.3  # times the furthest sample, where the powers of a variable stop growing

Monomial: TypeAlias = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Polynomial:
    constant: float = 0.0
    terms: tuple[tuple[Monomial, float], ...] = ()

    def __call__(self, variables: "_Variables") -> Array | float:
        total: Array | float = self.constant
        for monomial, coefficient in self.terms:
            total = total + coefficient * variables.feature(monomial)
        return total


class _Variables:
    """Monomials of the standardised variables, each computed once and only if it is asked for."""

    def __init__(self, transport: "Transport", rows: list[Array]) -> None:
        self.transport, self.rows = transport, rows
        self.plain: dict[int, Array] = {}
        self.clipped: dict[Monomial, Array] = {}

    def feature(self, monomial: Monomial) -> Array:
        """Linear terms run on for ever. Higher ones stop a little beyond the ensemble, or they would explode."""
        if len(monomial) > 1:
            return self._clipped(monomial)
        if (v := monomial[0]) not in self.plain:
            self.plain[v] = (self.rows[v] - self.transport.offset[v]) * (1 / self.transport.unit[v])
        return self.plain[v]

    def _clipped(self, monomial: Monomial) -> Array:
        if monomial not in self.clipped and len(monomial) == 1:
            self.clipped[monomial] = self.feature(monomial).clip(*self.transport.reach[monomial[0]])
        elif monomial not in self.clipped:
            self.clipped[monomial] = self._clipped(monomial[:-1]) * self._clipped(monomial[-1:])
        return self.clipped[monomial]


@dataclass(frozen=True, eq=False)
class _Coordinate:
    mean: _Polynomial
    log_scale: _Polynomial
    scale_range: tuple[float, float]
    shape: Array  # its values at the knots

    def locate(self, variables: _Variables) -> tuple[Array | float, Array | float]:
        low, high = self.scale_range
        return self.mean(variables), np.minimum(np.maximum(self.log_scale(variables), low), high)

    @cached_property
    def segments(self) -> Array:
        """(3, knots - 1): the intercept of each piece of the shape, its slope, and the logarithm of that."""
        slopes = 2 * np.diff(self.shape)
        return np.array([self.shape[:-1] - slopes * _KNOTS[:-1], slopes, np.log(slopes)])


@dataclass(frozen=True, eq=False)
class Transport:
    """Arrays are (coordinates, walkers). The variables are any context's rows, and then the coordinates."""

    coordinates: tuple[_Coordinate, ...]
    offset: Array  # (variables,): their medians
    unit: Array  # (variables,): their spreads
    reach: Array  # (variables, 2): where their powers are clipped

    @classmethod
    @lru_cache(maxsize=64)
    def plain(cls, size: int, dof: float | None = None) -> "Transport":
        """A standard normal with widened tails.

        With `dof`, the first coordinate is the logarithm of a noise that has been estimated with so many degrees of
        freedom, in its own standard deviations. It gets the skew of chi-square (Gelman et al. 2013, 14.2).
        """
        shapes = [_KNOTS[_LEARNED]] * size
        if dof is not None:
            shapes[0] = -np.sqrt(dof / 2) * np.log(special.chdtri(dof, special.ndtr(shapes[0])) / dof)
        coordinates = tuple(
            _Coordinate(_Polynomial(), _Polynomial(), (0.0, 0.0), _with_tails(shape, 0.0, 0.0))
            for shape in shapes
        )
        return cls(coordinates, np.zeros(size), np.ones(size), np.zeros((size, 2)))

    def forward(self, reference: Array, context: Array) -> tuple[Array, Array]:
        """The standardised coordinates, and the log Jacobian, (walkers,). `context` is as in `Target`."""
        standardised, log_jacobian = np.empty_like(reference), np.zeros(reference.shape[1])
        variables = _Variables(self, [*context, *standardised][-len(self.offset) :])
        for j, coordinate in enumerate(self.coordinates):
            segment = (2 * reference[j] - 2 * _KNOTS[0]).astype(np.intp)
            intercept, slope, log_slope = (of.take(segment, mode="clip") for of in coordinate.segments)
            mean, log_scale = coordinate.locate(variables)
            standardised[j] = mean + np.exp(log_scale) * (intercept + slope * reference[j])
            log_jacobian += log_slope + log_scale
        return standardised, log_jacobian

    def inverse(self, standardised: Array, context: Array) -> Array:
        variables = _Variables(self, [*context, *standardised][-len(self.offset) :])
        reference = np.empty_like(standardised)
        for j, coordinate in enumerate(self.coordinates):
            mean, log_scale = coordinate.locate(variables)
            standard, shape = (standardised[j] - mean) * np.exp(-log_scale), coordinate.shape
            segment = np.clip(np.searchsorted(shape, standard) - 1, 0, len(shape) - 2)
            reference[j] = _KNOTS[segment] + 0.5 * (standard - shape[segment]) / np.diff(shape)[segment]
        return reference


def learn(standardised: Array, context: Array, fair: int | None = None) -> Transport:
    """The map under which samples, (coordinates, samples), with their `context`, come from a standard normal.

    Only the first `fair` samples are taken to be rightly spread. Any others are spread wider, to show the
    ridges further out.
    """
    values = np.vstack([context, standardised])
    left, offset, right = np.quantile(values[:, :1000], [0.16, 0.5, 0.84], axis=1)
    ends = np.column_stack([values.min(axis=1), values.max(axis=1)])
    unit = np.maximum((right - left) / 2, 1e-12 * np.ptp(ends, axis=1) + 1e-300)
    empty = Transport((), offset, unit, _BEYOND * (ends - offset[:, None]) / unit[:, None])
    first, variables = len(context), _Variables(empty, list(values))
    coordinates = []
    for j in range(len(standardised)):
        earlier = [*range(first, first + j), *range(first)]
        monomials = _monomials(earlier, earlier[: min(j, 3)])
        features = np.array([variables.feature(m) for m in monomials]).reshape(
            len(monomials), standardised.shape[1]
        )
        coordinates.append(_learn_coordinate(standardised[j], unit[first + j], monomials, features, fair))
    return replace(empty, coordinates=tuple(coordinates))


def _monomials(variables: list[int], leading: list[int]) -> list[Monomial]:
    found: list[Monomial] = [(v,) * n for v in variables for n in (1, 2, 3)]
    found += itertools.combinations(variables[:_PAIRED], 2)
    found += [(v,) * n for v in leading[:2] for n in (4, 5)]
    found += [(a,) * n + (b,) for a in leading for b in variables[:6] for n in (2, 3) if a != b]
    return found


def _learn_coordinate(
    standardised: Array, spread: float, monomials: list[Monomial], features: Array, fair: int | None
) -> _Coordinate:
    """Mean and log scale in turn, by reweighted least squares. `standardised` is (samples,), `features` (terms, samples)."""
    residual, scale = standardised - np.median(standardised), np.full(len(standardised), spread)
    gentle = [i for i, monomial in enumerate(monomials) if len(monomial) <= 3]
    for _ in range(4):
        weights = 1 / np.maximum(scale, np.abs(residual) / 3)
        mean, fitted = _regress(standardised, weights, monomials, features)
        residual = standardised - fitted
        typical = np.median(np.abs(residual) / scale) + 1e-12
        size = np.log(np.abs(residual) + 0.3 * typical * scale)
        log_scale, fitted = _regress(
            size, np.ones(len(standardised)), [monomials[i] for i in gentle], features[gentle]
        )
        before, scale = scale, np.exp(fitted)
        if np.std(np.log(scale / before)) < 0.15 and typical > 0.45:
            break
    standard = (residual / scale)[:fair]
    inner = np.quantile(standard, special.ndtr(_KNOTS[_LEARNED]))
    shape = _with_tails(inner, standard.min(), standard.max())
    return _Coordinate(mean, log_scale, (float(fitted.min()) - 0.3, float(fitted.max()) + 1.0), shape)


def _with_tails(inner: Array, least: float, most: float) -> Array:
    """The shape at all knots, from that at the learned ones and the furthest samples on each side."""
    steps = np.maximum(np.diff(inner), 1e-3 * (inner[7] - inner[3]) + 1e-12 * (1 + np.abs(inner).max()))
    inner = inner[0] + np.concatenate([[0], np.cumsum(steps)])
    # The outermost steps rest on few walkers, so each tail takes the larger of two estimates.
    below = max(steps[0], steps[:3].mean(), (inner[0] - least) / _TAIL_GROWTH[:2].sum())
    above = max(steps[-1], steps[-3:].mean(), (most - inner[-1]) / _TAIL_GROWTH[:2].sum())
    growth = np.cumsum(_TAIL_GROWTH)
    return np.concatenate([inner[0] - below * growth[::-1], inner, inner[-1] + above * growth])


def _regress(
    y: Array, weights: Array, monomials: list[Monomial], features: Array
) -> tuple[_Polynomial, Array]:
    """Forward stepwise regression of `y`, (samples,), on `features`, (terms, samples); and its fitted values."""
    columns = np.vstack([np.ones(len(y)), features, y]) * weights
    norms = np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
    columns /= norms[:, None]
    gram = columns @ columns.T
    left, chosen, pick = gram.copy(), [], 0
    while True:
        chosen.append(pick)
        left -= np.outer(left[pick], left[pick] / left[pick, pick])
        own = np.diag(left)[:-1]
        gain = np.where(own > 1e-9, left[-1, :-1] ** 2 / np.maximum(own, 1e-9), 0.0)
        pick = int(gain.argmax())
        if len(chosen) > _MOST_TERMS or not gain[pick] * len(y) > _WORTH_A_TERM * max(left[-1, -1], 1e-13):
            break
    solved = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, -1]) * norms[-1] / norms[chosen]
    picked = np.array(chosen[1:], np.intp) - 1
    terms = tuple((monomials[i], float(c)) for i, c in zip(picked, solved[1:], strict=True))
    return _Polynomial(float(solved[0]), terms), solved[0] + solved[1:] @ features[picked]
