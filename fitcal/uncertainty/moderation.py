"""Variances that are each estimated from a few readings, moderated by one another (Smyth 2004).

As weights such variances mislead: whichever is small by chance takes the weight, and claims too small an error. So the
true variances are taken to come from one scaled inverse chi-square distribution, whose centre and spread are learned
from the estimates (empirical Bayes). It acts on each estimate as so many further readings. Where the estimates differ
by no more than chance these are many, and the variances are pooled. Where they truly differ, each keeps its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fitcal.arrays import Array

# The degrees of freedom that the distribution may have, from variances that differ by many powers of ten to ones that
# are equal. Each is as likely beforehand.
_PRIOR_DOFS = np.geomspace(0.25, 1000, 25)
_TURNS = 60  # of the search for the centre, which is then good to far better than the data determine it
# Student's t has the variance dof / (dof - 2). Fewer degrees of freedom count as this many, so that it stays finite.
_FEWEST_DOF = 3
# A variance below this part of the mean is of readings that were rounded to one value, and says nothing of the noise.
_ROUNDED = 1e-16
# In a cautious test, the others count as no more degrees of freedom than this. Our choice, by simulation: a lone
# noisy item that looks quiet by chance then hardly ever passes for an outlier.
_MOST_BORROWED = 2.0
_NODES = 64  # of the midpoint rule in `_understatement`, which they make good to a per cent


class Student(NamedTuple):
    """Errors that follow Student's t. Each array is (errors,)."""

    scale: Array
    dof: Array

    def scores(self, errors: Array) -> Array:
        """The standard normal values that are as rare as these `errors`."""
        t = errors / self.scale
        scores = -np.sign(t) * special.ndtri(np.maximum(special.stdtr(self.dof, -np.abs(t)), 1e-300))
        return np.where(np.isinf(self.dof), t, scores)


@dataclass(frozen=True, eq=False)
class Moderated:
    """`variance`, (estimates,), is the one to weight by and to propagate.

    For tests, the errors are distributed as is `usual`, or as is `cautious` if little is taken from the other estimates.
    """

    variance: Array
    usual: Student
    cautious: Student


def moderate(variances: Array, dofs: Array) -> Moderated:
    """From positive `variances` and their finite `dofs`, both (estimates,)."""
    unit = variances.mean()
    x = variances / unit
    dofs = np.where(x > _ROUNDED, dofs, 0.0)
    prior = _prior_dof(x, dofs)
    centre = _centre(x, dofs, np.array([prior]))
    variance = _blend(x, dofs, centre, prior) / (1 - 2 / np.maximum(prior + dofs, _FEWEST_DOF))
    variance *= max(_understatement(x, dofs, prior * centre, variance), 1.0)
    usual, cautious = (
        Student(np.sqrt(unit * _blend(x, dofs, centre, borrowed)), borrowed + dofs)
        for borrowed in (prior, min(prior, _MOST_BORROWED))
    )
    return Moderated(unit * variance, usual, cautious)


def _blend(x: Array, dofs: Array, centre: Array, prior: Array | float) -> Array:
    return (prior * centre + dofs * x) / (prior + dofs)


def _centre(x: Array, dofs: Array, prior: Array) -> Array:
    """The centre of greatest likelihood for each of the `prior` degrees of freedom, (..., 1), by iteration."""
    centre = np.full(prior.shape, np.exp(np.average(np.log(x), weights=dofs)))
    for _ in range(_TURNS):
        centre *= (dofs * x / _blend(x, dofs, centre, prior)).sum(axis=-1, keepdims=True) / dofs.sum()
    return centre


def _prior_dof(x: Array, dofs: Array) -> float:
    """The posterior mean, in the logarithm. The peak would not do: for a few estimates it is at one end or the other."""
    prior = _PRIOR_DOFS[:, None]
    centre, total = _centre(x, dofs, prior), prior + dofs
    likelihood = (
        special.gammaln(total / 2)
        - special.gammaln(prior / 2)
        + prior / 2 * np.log(prior * centre)
        - total / 2 * np.log(total * _blend(x, dofs, centre, prior))
    ).sum(axis=1)
    # The centre is integrated out by Laplace's method, with Fisher's information on its logarithm.
    likelihood -= 0.5 * np.log((prior * dofs / (total + 2)).sum(axis=1))
    return float(np.exp(special.softmax(likelihood) @ np.log(_PRIOR_DOFS)))


def _understatement(x: Array, dofs: Array, borrowed: Array, variance: Array) -> float:
    """The variance of the weighted mean, estimated without the assumed distribution, over that which it claims.

    The true variances may fall into two kinds, say, and then some noisy ones pass for quiet. But whatever the true
    variance v of an estimate x, and for any weight w(x), the mean of v w(x)^2 is that of x w(x B)^2, where B is a
    uniform variable to the power 2 / dof. This follows from the chi-square density on integrating by parts.
    """
    x, variance, dofs = (array[dofs > 0] for array in (x, variance, dofs))
    shrunk = ((np.arange(_NODES)[:, None] + 0.5) / _NODES) ** (2 / dofs)
    gain = (((borrowed + dofs * x) / (borrowed + dofs * x * shrunk)) ** 2).mean(axis=0)
    return float((x * gain / variance**2).sum() / (1 / variance).sum())
