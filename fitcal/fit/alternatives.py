"""Other reasonable fits of the same rows: with another noise model, or another shape for a part of the model.

A flexible noise model can swallow the signal, and a shape that nobody has measured can decide the answer. Neither
shows in a fit's own residuals, but both show when the fit is made the other way.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array
from fitcal.fit.problem import PreparedFit, prepare
from fitcal.fit.starts import find_starts
from fitcal.inference import residual_tests
from fitcal.inference.optimum import Optimum, find_optimum
from fitcal.inference.problem import Problem
from fitcal.quantities.quantity import Estimate

# Two fits disagree if one lies outside the 95 % interval that the other's noise gives.
_APART = 2.0
_EXCLUDED = 9.0  # in -2 log likelihood: a shape that fits worse by three standard deviations is ruled out
_OUTLIER = 4.5  # scales of Student's t, beyond which a robust fit lists a row as an outlier
# A white fit whose residuals are correlated is tried with a drift up to this many rows, which takes about a second.
_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Alternative:
    """A fit that disagrees with this one: made `how`, it moves the parameters by `shift`, (parameters,).

    `kind` is "correlated", "robust" or "shape". A parameter of a shape means something else in another, so its shift is
    zero.
    """

    kind: str
    how: str
    shift: Array


def find_alternatives(
    prepared: PreparedFit, optimum: Optimum, known: Mapping[str, Estimate], allowed: Array, *, is_item: bool
) -> list[Alternative]:
    """`allowed`, (parameters,), is what the budgeted blind spots do, which two fits may take up differently.

    An item of a repeated fit is spared the dear alternative, a drift that it was not asked to fit.
    """
    if not optimum.is_sound or np.sqrt(np.mean(optimum.stacked[-1] ** 2)) < prepared.problem.noise.rounding:
        return []
    found = []
    for kind, how, problem in _other_noises(prepared, optimum, is_item=is_item):
        if other := _refitted(problem, optimum.theta):
            # It is the flexible noise model that has to explain the difference.
            flexible = other if problem.noise.correlated and kind == "correlated" else optimum
            if (
                np.abs(shift := other.theta - optimum.theta) > np.hypot(_APART * flexible.errors.sd, allowed)
            ).any():
                found.append(Alternative(kind, how, shift))
    return [*found, *_other_shapes(prepared, optimum, known)]


def _refitted(problem: Problem, start: Array) -> Optimum | None:
    try:
        other = find_optimum(problem, start, by_lmfit=False)
    except (ArithmeticError, np.linalg.LinAlgError):
        return None
    return other if other.is_sound else None


def _other_noises(
    prepared: PreparedFit, optimum: Optimum, *, is_item: bool
) -> Iterator[tuple[str, str, Problem]]:
    problem, residuals = prepared.problem, optimum.stacked[-1]
    noise = problem.noise
    if noise.correlated:
        yield "correlated", "with white noise", replace(problem, noise=replace(noise, times=None, known=None))
        return
    if noise.robust:
        # It is meant to differ from a plain fit by the pull of its outliers, and by no more.
        kept = np.flatnonzero(
            np.abs(noise.whiten(residuals[None, None], optimum.hyper[None])[0, 0]) <= _OUTLIER
        )
        if len(kept) > problem.size:
            plain = replace(problem, noise=replace(noise, robust=False))
            yield "robust", "by plain least squares, without the outliers,", plain.on_rows(kept)
    if not is_item and problem.rows <= _MOST_ROWS and residual_tests.understatement(residuals)[0] > 1:
        times = prepared.like_residuals(prepared.fit.rows.positions.astype(float))
        yield "correlated", "with correlated noise", replace(problem, noise=replace(noise, times=times))


def _other_shapes(
    prepared: PreparedFit, optimum: Optimum, known: Mapping[str, Estimate]
) -> Iterator[Alternative]:
    fit, problem = prepared.fit, prepared.problem
    for shape, model in zip(fit.parsed.recipe.other_shapes, fit.other_shapes, strict=True):
        changed = prepare(replace(fit, model=model), known, None)
        if other := _refitted(changed.problem, find_starts(changed)[0]):
            own = np.array([parameter.name in shape.parameters for parameter in fit.parameters])
            shift = np.where(own, 0.0, other.theta - optimum.theta)
            cost = (
                changed.problem.system(other.theta[None], changed.problem.nominal[None], optimum.hyper[None])[
                    0, -1
                ]
                ** 2
            ).sum()
            excess = cost - optimum.cost
            if problem.noise.scaled:
                excess = (problem.rows - problem.size) * math.log(cost / optimum.cost)
            if excess < _EXCLUDED and (np.abs(shift) > _APART * optimum.errors.sd).any():
                yield Alternative("shape", f"with {shape.meaning}", shift)
