"""Whether the items of a joint fit agree about the parameters that they share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitcal.arrays import Array
from fitcal.inference.joint import Block, Joint
from fitcal.inference.optimum import Optimum
from fitcal.inference.residual_tests import FALSE_ALARM
from fitcal.uncertainty.linear import Linear, combine, correlation

# With less than this left of a direction's variance, the item cannot differ from the rest in it.
_DECIDES_ALONE = 1e-6

# A drift's own degrees of freedom may be as few as 2, with which no departure is ever significant. Our choice: with
# these it takes about eight standard deviations.
_LEAST_DRIFT_DOF = 7


@dataclass(frozen=True)
class Agreement:
    """`dissenters` are the places of the items that are significantly off by themselves, the furthest first.

    The items are `scattered` if all together are further off than chance would give. The disagreement is `explained` if
    an input that they all have could be the cause.
    """

    dissenters: Sequence[int] = ()
    scattered: bool = False
    explained: bool = False

    @property
    def holds(self) -> bool:
        return not (self.dissenters or self.scattered)


def judge(
    joint: Joint,
    alone: Sequence[Optimum | None],
    moves: Sequence[list[Linear]],
    pulls: Sequence[list[Linear]],
) -> Agreement:
    """Each item's departure from the joint optimum is compared with what its noise and its own errors allow.

    For each item, `alone` is its optimum if it can be fitted by itself. `pulls` are how its reduced residuals move with its
    inputs and blind spots, and `moves` how it makes the shared parameters move; each has a `Linear` for each of those.
    """
    size = len(joint.theta)
    counts = Counter(source for own in moves for source in {s for move in own for s in move.terms})
    common = {source for source, count in counts.items() if count > 1 or source.correlations}

    def only(linears: Sequence[Linear], *, shared: bool) -> list[Linear]:
        return [
            Linear(0.0, {s: t for s, t in each.terms.items() if (s in common) == shared}) for each in linears
        ]

    by_all = only([combine(0.0, [(1.0, own[j]) for own in moves]) for j in range(size)], shared=True)
    by_each = [only(own, shared=False) for own in moves]
    of_all_items = sum(map(_covariance, by_each))
    plain, widened = [], []
    for block, optimum, own, pull in zip(joint.blocks, alone, by_each, pulls, strict=True):
        root = block.root[:size, :size]
        departure, covariance, dof = _departure(joint, block, optimum)
        covariance += _covariance(_net(only(pull, shared=False), root, own))
        covariance += root @ (of_all_items - _covariance(own)) @ root.T
        plain.append(_chance(departure, covariance, dof))
        widened.append(
            _chance(departure, covariance + _covariance(_net(only(pull, shared=True), root, by_all)), dof)
        )
    dissenters, scattered = _verdict(plain)
    return Agreement(dissenters, scattered, explained=Agreement(*_verdict(widened)).holds)


def _departure(joint: Joint, block: Block, alone: Optimum | None) -> tuple[Array, Array, float]:
    """A block's reduced residuals, (shared,); their covariance from the noise; and its degrees of freedom.

    In the joint fit, an estimated noise has swollen to take in any disagreement. What counts is the noise of the item alone.
    """
    size = len(joint.theta)
    root, departure, dof = block.root[:size, :size], block.root[:size, -1], block.noise.dof
    determined = own = np.diag(np.abs(root).max(axis=1) > 0) * 1.0
    if alone is not None:
        departure, dof = root @ (joint.theta - alone.theta[block.shared]), alone.noise.dof
        own = root @ alone.errors.covariance[np.ix_(block.shared, block.shared)] @ root.T
    if block.problem.noise.correlated:
        dof = max(dof, _LEAST_DRIFT_DOF)
    leverage = root @ joint.errors.covariance @ root.T
    left = determined - leverage
    return departure, left @ own @ left + leverage - leverage @ leverage, dof


def _net(pull: Sequence[Linear], root: Array, moves: Sequence[Linear]) -> list[Linear]:
    """How the reduced residuals move once the shared parameters have followed."""
    return [
        combine(0.0, [(1.0, own), *zip(row, moves, strict=True)]) for own, row in zip(pull, root, strict=True)
    ]


def _covariance(linears: Sequence[Linear]) -> Array:
    u = np.nan_to_num([linear.u for linear in linears])
    r = [[1.0 if a is b else correlation(a, b) for b in linears] for a in linears]
    return np.asarray(np.nan_to_num(r) * np.outer(u, u))


def _chance(departure: Array, covariance: Array, dof: float) -> tuple[float, int]:
    """The chance of a departure so large, by the F test; and in how many directions it was tested."""
    values, axes = np.linalg.eigh(covariance)
    kept = values > _DECIDES_ALONE * max(values.max(), 1e-3)
    square, rank = float(((departure @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
    if not rank:
        return 1.0, 0
    return max(float(special.fdtrc(rank, min(dof, 1e6), square / rank)), 1e-300), rank


def _verdict(tests: Sequence[tuple[float, int]]) -> tuple[list[int], bool]:
    """Half the false alarms go to the single items, with Bonferroni's correction, and half to their sum."""
    chances, ranks = np.array(tests).T
    count = max(int((ranks > 0).sum()), 1)
    dissenters = [int(place) for place in np.argsort(chances) if chances[place] < FALSE_ALARM / (2 * count)]
    # As chi-squares of the same chances they may be added. The shared parameters have used up one item's worth.
    total = float(special.chdtri(ranks[ranks > 0], chances[ranks > 0]).sum()) * (1 - 1 / count)
    dof = float(ranks.sum()) * (1 - 1 / count)
    return dissenters, bool(dof > 0 and special.chdtrc(dof, total) < FALSE_ALARM / 2)
