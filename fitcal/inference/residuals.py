"""All that inference knows of a model and its data: their residuals."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fitcal.arrays import Array, Indices


class Residuals(Protocol):
    """Response less model, over any stated sigma, for many points at once.

    `theta` is (points, parameters) and `upstream` is (points, quantities that the fit is given).
    """

    @property
    def rows(self) -> int: ...

    @property
    def precision(self) -> float:
        """The relative error of the derivatives, with a margin."""

    def values(self, theta: Array, upstream: Array) -> Array:
        """(points, rows)"""

    def stacked(self, theta: Array, upstream: Array) -> Array:
        """(points, parameters + 1, rows): the derivative by each parameter, and then the residuals."""

    def at_rows(self, rows: Indices) -> "Residuals | None":
        """The same for some rows alone, at less cost; None if that cannot be had."""


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows `picked` of other residuals, in that order. With `starts`, bins that begin there are averaged."""

    inner: Residuals
    picked: Indices
    starts: Indices | None = None

    @property
    def rows(self) -> int:
        return len(self.picked if self.starts is None else self.starts)

    @property
    def precision(self) -> float:
        return self.inner.precision

    def select(self, x: Array) -> Array:
        """`x` is (..., inner rows). A bin's sum is divided by the root of its size, which keeps the variance."""
        x = x[..., self.picked]
        if self.starts is None:
            return x
        return np.add.reduceat(x, self.starts, axis=-1) / np.sqrt(
            np.diff(self.starts, append=len(self.picked))
        )

    def values(self, theta: Array, upstream: Array) -> Array:
        return self.select(self.inner.values(theta, upstream))

    def stacked(self, theta: Array, upstream: Array) -> Array:
        return self.select(self.inner.stacked(theta, upstream))

    def at_rows(self, rows: Indices) -> Residuals | None:
        return self.inner.at_rows(self.picked[rows]) if self.starts is None else None


def width_of(residuals: Residuals) -> int:
    """How many rows one evaluation computes, which a selection does not lessen."""
    return width_of(residuals.inner) if isinstance(residuals, Selection) else residuals.rows
