"""Many fits of one model to as many rows each, solved together as arrays. The first axis is the items'.

Only the ordinary fit is solved here: white Gaussian noise, flat priors, and one well-determined minimum within the
bounds. Each step says which items it has found to be so, and the rest are for `optimum` and `modes`, one by one. No
step lets one item bear on another.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from fitcal.arrays import Array, Indices, Mask, lengths
from fitcal.inference.covariance import ParameterErrors
from fitcal.inference.descent import Descent, descend
from fitcal.inference.noise import Noise
from fitcal.inference.noise_estimate import NoiseEstimate
from fitcal.inference.optimum import POLISHED, POLISHING_STEPS, Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import Residuals

# The least singular value of a Jacobian with unit columns. That is a hundred times what finite differences can tell
# from zero, so no item here is near being undetermined.
WELL_DETERMINED = 1e-6


class StackedResiduals(Residuals, Protocol):
    """Those of many items. The last of the `upstream` quantities is the number of a point's item."""

    def within(self, rows: Mask) -> Self:
        """The same, but zero outside each item's `rows`, (items, rows)."""

    def given(self, parameters: Mask) -> Self:
        """The same with these `parameters`, (parameters,), as the first of the upstream quantities."""


@dataclass(frozen=True, eq=False)
class Stack(Problem):
    """`low`, `high` and `nominal` have a row for each item. So has `floors`, which stands for the noise's own."""

    residuals: StackedResiduals
    floors: Array

    @classmethod
    def of(
        cls,
        residuals: StackedResiduals,
        low: Array,
        high: Array,
        nominal: Array,
        floors: Array,
        *,
        stated: bool,
    ) -> Self:
        numbered = np.column_stack([nominal, np.arange(len(floors))])
        return cls(residuals, low, high, [None] * low.shape[1], Noise(stated), numbered, floors)

    @cached_property
    def size(self) -> int:
        return int(self.low.shape[1])

    def limits(self, upstream: Array) -> tuple[Array, Array, Array]:
        items = upstream[:, -1].astype(np.intp)
        return self.low[items], self.high[items], self.floors[items]

    def triangle(self, system: Array) -> Array:
        """By modified Gram-Schmidt, which is as stable (Bjorck 1967), and for small matrices several times as fast."""
        found = np.zeros((len(system), system.shape[1], system.shape[1]))
        for j in range(system.shape[1]):
            overlaps = np.vecdot(system[:, j:], system[:, j, None])
            per_length = np.where(overlaps[:, :1] > 1e-300, np.maximum(overlaps[:, :1], 1e-300) ** -0.5, 0.0)
            found[:, j, j:] = overlaps * per_length
            system[:, j + 1 :] -= (found[:, j, j + 1 :] * per_length)[:, :, None] * system[:, j, None]
        return found

    def hyper_of(self, log_scale: Array) -> Array:
        """(points, hyperparameters)"""
        return log_scale[:, None][:, : self.noise.size]

    def first_scales(self, items: Indices, theta: Array) -> Array:
        """(points,): the logarithm of the size that the residuals have at `theta`, as in `first_hyper`."""
        size = lengths(self.residuals.values(theta, self.nominal[items])) / np.sqrt(self.rows)
        usable = self.noise.scaled & np.isfinite(size)
        return np.where(usable, np.log(np.maximum(size, self.floors[items])), 0.0)

    def downhill(
        self, items: Indices, start: Array, log_scale: Array, tolerance: float, iterations: int
    ) -> Descent:
        """`descend` from points that belong to these `items`, (points,)."""
        hyper = self.hyper_of(log_scale)
        return descend(self, start, self.nominal[items], hyper, tolerance=tolerance, iterations=iterations)


@dataclass(frozen=True, eq=False)
class Optima:
    """What `Optimum` holds, for some `items` of a stack."""

    stack: Stack
    items: Indices
    theta: Array  # (items, parameters)
    log_scale: Array  # (items,)
    stacked: Array  # (items, parameters + 1, rows)
    factor: Array  # (items, parameters, parameters): `ParameterErrors.noise`
    directions: Array  # (items, rows, parameters): the Jacobian times that, whose columns are orthonormal

    def take(self, kept: Mask | Indices) -> "Optima":
        arrays = (self.items, self.theta, self.log_scale, self.stacked, self.factor, self.directions)
        return Optima(self.stack, *(array[kept] for array in arrays))  # type: ignore[arg-type]

    @property
    def dof(self) -> float:
        """Of the noise."""
        return float(self.stack.rows - self.stack.size) if self.stack.noise.scaled else np.inf

    @property
    def rounding(self) -> Array:
        """`Noise.rounding`, (items,)."""
        return np.asarray(Noise(floor=1.0).rounding * self.stack.floors[self.items])

    @cached_property
    def system(self) -> Array:
        return np.asarray(self.stacked * np.exp(-self.log_scale)[:, None, None])

    @cached_property
    def cost(self) -> Array:
        return np.asarray(np.vecdot(self.system[:, -1], self.system[:, -1]))

    @cached_property
    def sd(self) -> Array:
        return lengths(self.factor)

    @cached_property
    def covariance(self) -> Array:
        return np.asarray(self.factor @ self.factor.mT)

    def one(self, place: int) -> Optimum:
        stack, nothing = self.stack, np.empty((self.stack.size, 0))
        hyper = stack.hyper_of(self.log_scale)[place]
        noise = NoiseEstimate(hyper, np.full((len(hyper),) * 2, 1 / (2 * self.dof)), self.dof)
        errors = ParameterErrors(self.factor[place], nothing, nothing, float(stack.size))
        return Optimum(self.theta[place], noise, errors, self.system[place], self.stacked[place], True, 0)


def find_optima(stack: Stack, items: Indices, start: Array) -> Optima:
    """The ordinary minima downhill from `start`, (items, parameters), with the noise estimated at each."""
    found = stack.downhill(items, start, stack.first_scales(items, start), POLISHED, POLISHING_STEPS)
    inside = ((stack.low[items] < found.theta) & (found.theta < stack.high[items])).all(axis=1)
    items, theta = items[found.settled & inside], found.theta[found.settled & inside]
    stacked = stack.residuals.stacked(theta, stack.nominal[items])
    norms = lengths(stacked)
    left, singular, right = np.linalg.svd(
        (stacked[:, :-1] / np.maximum(norms[:, :-1, None], 1e-150)).mT, False
    )
    scale = norms[:, -1] / np.sqrt(stack.rows - stack.size) if stack.noise.scaled else np.ones(len(items))
    factor = right.mT / singular[:, None] / norms[:, :-1, None] * scale[:, None, None]
    optima = Optima(stack, items, theta, np.log(scale), stacked, factor, left)
    return optima.take(
        (singular[:, -1] > WELL_DETERMINED) & (norms[:, -1] / np.sqrt(stack.rows) > optima.rounding)
    )
