"""The likelihood from a handful of rows, by discrete empirical interpolation.

Across a posterior, the residuals of a smooth model vary in only a few directions, however many rows there are. The
singular vectors of some snapshots give those directions, and the residuals at as many well-chosen rows then give all
the others (Chaturantabut & Sorensen 2010; the rows by pivoted QR, Drmac & Gugercin 2016). The sampler checks this
against the full sum once it has finished, and starts again without it if they differ. Correlated noise
needs a `drift_table` of those directions too.

`theta` is (walkers, parameters), and `upstream` (walkers, quantities given).
"""

import math
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, blocks
from fitcal.inference.noise import Noise
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import Residuals
from fitcal.sampler.drift_table import DriftTable

SNAPSHOTS = 160  # four for each of the most directions that are kept
TOLERANCE = 0.01  # in the log posterior, at the walkers where it is worst: 1 % of their probability
# The rms length of what the directions may miss, in units of the noise. Times the residuals' own length, which is the
# root of the rows, that stays within the tolerance up to the most rows.
_LEFT_OVER = 3e-5
_CHECKED = 200  # walkers of each kind
# Fewer leave nothing to save; more would not fit in memory as snapshots.
_FEWEST_ROWS, _MOST_ROWS = 40, 200_000
_FEWEST_CORRELATED_ROWS = 200  # a walker costs about as much in the table of a drift as so many rows do


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The residuals have the components `values @ matrix + offset` along the directions, and `rest` across them."""

    few: Residuals
    matrix: Array  # (few rows, directions)
    offset: Array  # (directions,)
    rest: float
    middle: Array  # (directions,): of the components, over the snapshots
    spread: Array
    noise: Noise
    rows: int
    drift: DriftTable | None  # of the directions, and then the snapshots' mean

    def _components(self, theta: Array, upstream: Array) -> Array:
        found = np.empty((len(self.offset), len(theta))).T  # each direction's together, which is quicker
        for part in blocks(len(theta), self.few.rows):
            found[part] = (self.matrix.T @ self.few.values(theta[part], upstream[part]).T).T
        found += self.offset
        return found

    def log_likelihood(self, theta: Array, upstream: Array, hyper: Array) -> Array:
        """(walkers,), as `Problem.log_likelihood` has it. `hyper` is (walkers, hyperparameters)."""
        components, log_scale = self._components(theta, upstream), self.noise.log_scale(hyper)
        if self.drift is None:
            misfit = np.einsum("ij,ij->i", components, components) + self.rest
            return self.noise.log_density_of(misfit, self.rows, log_scale)
        misfit, half_log_det = self.drift(
            np.column_stack([components - self.middle, np.ones(len(theta))]), hyper
        )
        return self.noise.log_density_of(misfit, self.rows, log_scale) - half_log_det

    def holds(self, problem: Problem, theta: Array, upstream: Array, hyper: Array) -> bool:
        """Whether it does at the walkers least like the snapshots, and at as many others."""
        unlike = (((self._components(theta, upstream) - self.middle) / self.spread) ** 2).sum(axis=1)
        count = min(_CHECKED, len(theta) - 1)
        chosen = np.concatenate([np.argpartition(-unlike, count)[:count], np.arange(count)])
        at = theta[chosen], upstream[chosen], hyper[chosen]
        return bool((np.abs(problem.log_likelihood(*at) - self.log_likelihood(*at)) < TOLERANCE).all())


def interpolate(problem: Problem, theta: Array, upstream: Array, hyper: Array) -> Interpolation | None:
    """From snapshots that reach beyond the posterior. None if it would save too little.

    `hyper`, (hyperparameters,), is the noise at the optimum.
    """
    full, noise = problem.residuals, problem.noise
    if not (_FEWEST_CORRELATED_ROWS if noise.correlated else _FEWEST_ROWS) <= full.rows <= _MOST_ROWS:
        return None
    # The size of what is new in a typical row, which is less than that of the noise where it drifts.
    half_log_det = noise.decorrelate(np.zeros((1, 1, full.rows)), hyper[None])[1][0]
    scale = math.exp(noise.log_scale(hyper[None])[0] + half_log_det / full.rows)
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
        noise,
        full.rows,
        DriftTable(noise, np.vstack([directions, mean]), hyper[:2]) if noise.correlated else None,
    )
