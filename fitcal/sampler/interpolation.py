"""The sum of squared residuals from a handful of rows, by discrete empirical interpolation.

Across a posterior, the residuals of a smooth model vary in only a few directions, however many rows there are. The
singular vectors of some snapshots give those directions, and the residuals at as many well-chosen rows then give all
the others (Chaturantabut & Sorensen 2010; the rows by pivoted QR, Drmac & Gugercin 2016). The sampler checks this
against the full sum once it has finished, and starts again without it if they differ.

`theta` is (walkers, parameters), and `upstream` (walkers, quantities given).
"""

from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, blocks
from fitcal.inference.residuals import Residuals

SNAPSHOTS = 160  # four for each of the most directions that are kept
TOLERANCE = 0.01  # in the log posterior, at the walkers where it is worst: 1 % of their probability
# The rms length of what the directions may miss, in units of the noise. Times the residuals' own length, which is the
# root of the rows, that stays within the tolerance up to the most rows.
_LEFT_OVER = 3e-5
_CHECKED = 200  # walkers of each kind
# Fewer leave nothing to save; more would not fit in memory as snapshots.
_FEWEST_ROWS, _MOST_ROWS = 40, 200_000


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The residuals have the components `values @ matrix + offset` along the directions, and `rest` across them."""

    few: Residuals
    matrix: Array  # (few rows, directions)
    offset: Array  # (directions,)
    rest: float
    middle: Array  # (directions,): of the components, over the snapshots
    spread: Array

    def _components(self, theta: Array, upstream: Array) -> Array:
        found = np.empty((len(theta), len(self.offset)))
        for part in blocks(len(theta), self.few.rows):
            np.matmul(self.few.values(theta[part], upstream[part]), self.matrix, out=found[part])
        found += self.offset
        return found

    def sum_of_squares(self, theta: Array, upstream: Array) -> Array:
        components = self._components(theta, upstream)
        return np.einsum("ij,ij->i", components, components) + self.rest

    def holds(self, full: Residuals, theta: Array, upstream: Array, scale: Array) -> bool:
        """Whether it does at the walkers least like the snapshots, and as many others, with noise `scale`, (walkers,)."""
        unlike = (((self._components(theta, upstream) - self.middle) / self.spread) ** 2).sum(axis=1)
        count = min(_CHECKED, len(theta) - 1)
        chosen = np.concatenate([np.argpartition(-unlike, count)[:count], np.arange(count)])
        theta, upstream = theta[chosen], upstream[chosen]
        exact = np.concatenate(
            [(full.values(theta[p], upstream[p]) ** 2).sum(axis=1) for p in blocks(len(chosen), full.rows)]
        )
        return bool(
            (
                0.5 * np.abs(exact - self.sum_of_squares(theta, upstream)) < TOLERANCE * scale[chosen] ** 2
            ).all()
        )


def interpolate(full: Residuals, theta: Array, upstream: Array, scale: float) -> Interpolation | None:
    """From snapshots that reach beyond the posterior; `scale` is the noise. None if it would save too little."""
    if not _FEWEST_ROWS <= full.rows <= _MOST_ROWS:
        return None
    snapshots = np.vstack(
        [full.values(theta[part], upstream[part]) for part in blocks(len(theta), full.rows)]
    )
    if not np.isfinite(snapshots).all():
        return None
    mean = snapshots.mean(axis=0)
    snapshots -= mean
    _, singular, directions = np.linalg.svd(snapshots, full_matrices=False)
    beyond = np.sqrt(np.cumsum(singular[::-1] ** 2)[::-1] / len(theta))
    count = max(int((beyond > _LEFT_OVER * scale).sum()), 2)
    if count > min(full.rows // 2, len(theta) // 4):
        return None
    from scipy.linalg import qr

    directions = directions[:count]
    rows = np.sort(qr(directions, mode="r", pivoting=True)[1][:count])
    if (few := full.at_rows(rows)) is None:
        return None
    # A function such as delayed() reads other rows too, and gives something else when they are gone.
    if not np.allclose(few.values(theta, upstream), snapshots[:, rows] + mean[rows], 0, _LEFT_OVER * scale):
        return None
    matrix, middle = np.linalg.inv(directions[:, rows]), directions @ mean
    rest = float(((mean - middle @ directions) ** 2).sum())
    return Interpolation(
        few,
        matrix,
        middle - mean[rows] @ matrix,
        rest,
        middle,
        np.maximum(singular[:count] / np.sqrt(len(theta)), _LEFT_OVER * scale),
    )
