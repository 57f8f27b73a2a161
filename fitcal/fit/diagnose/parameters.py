"""Findings about the fitted parameters."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from fitcal.arrays import Array, Mask
from fitcal.errors import listing
from fitcal.fit.diagnose.sense import missing_states
from fitcal.fit.problem import PreparedFit
from fitcal.inference.end_cuts import EndCut, EndCuts
from fitcal.inference.modes import Mode
from fitcal.inference.optimum import Optimum
from fitcal.inference.residual_tests import FALSE_ALARM
from fitcal.inference.stack import Optima
from fitcal.models.base import Findings
from fitcal.quantities.quantity import with_unit
from fitcal.units import unit_name

Finding = tuple[str, str]  # a warning's code and its message

# Two parameters are tied if their correlation is above this, which makes each ten times less certain than it would
# be alone. That is harmless in a polynomial, so it is told only if both are uncertain by over half their values.
_TIED, _VAGUE = 0.995, 0.5
AT_BOUND = 1e-3  # standard deviations, to which the optimum has settled
_NEXT_TO_NOTHING = 1e-200
CONFLICT = 3.0  # standard deviations between a prior and the data, which chance gives once in 370 fits


def examine(
    prepared: PreparedFit, optimum: Optimum, rivals: list[Mode], cuts: list[EndCut]
) -> Iterator[Finding]:
    covariance = optimum.errors.covariance
    covariance[optimum.errors.undetermined] = np.inf
    values = {p.name: float(value) for p, value in zip(prepared.fit.parameters, optimum.theta, strict=True)}
    if held := prepared.fit.held:  # the joint fit has judged those, so here they pass for well known
        values |= {p.name: float(prepared.outer[f"{prepared.fit.name}.{p.name}"]) for p in held}
        covariance = np.pad(covariance, (0, len(held)))
        covariance[-len(held) :, -len(held) :] = _NEXT_TO_NOTHING * np.eye(len(held))
    misfit = prepared.response - prepared.at(prepared.fit.model, optimum.theta)
    yield from prepared.fit.parsed.recipe.checks(Findings(prepared.model_data, values, covariance, misfit))
    yield from _inseparable(prepared, optimum)
    yield from _at_bounds(prepared, optimum)
    yield from _contradicted_priors(prepared, optimum)
    yield from _second_minimum(prepared, optimum, rivals)
    yield from _range_dependence(prepared, optimum, cuts)


def are_plain(optima: Optima, cuts: list[EndCuts]) -> Mask:
    """The items of a stack for which `examine` would find nothing, but for the model's own checks."""
    stack = optima.stack
    room = np.minimum(optima.theta - stack.low[optima.items], stack.high[optima.items] - optima.theta)
    found = (room <= AT_BOUND * optima.sd) | _tied(optima.theta, optima.covariance)
    for cut in cuts:
        found |= cut.made[:, None] & (np.abs(cut.shift) > _significant(optima.dof, stack.size) * cut.expected)
    return np.asarray(~found.any(axis=1))


def _shown(prepared: PreparedFit, j: int, value: float, digits: int = 4) -> str:
    return with_unit(value, unit_name(prepared.fit.parameters[j].unit), digits)


def _inseparable(prepared: PreparedFit, optimum: Optimum) -> Iterator[Finding]:
    names = [parameter.name for parameter in prepared.fit.parameters]
    mend = "Move one under given:, or give it a prior: under parameters:."
    if free := [names[j] for j in np.flatnonzero(optimum.errors.undetermined)]:
        if lacking := missing_states(prepared.fit):
            yield (
                "missing-state",
                f"No row has {lacking}, so {listing(free)} cannot be found. Check that it was switched, that columns: "
                "names the right column, and that where: and each: keep both states together.",
            )
        what = f"cannot separate {listing(free)}" if len(free) > 1 else f"say nothing about {free[0]}"
        yield "degenerate-parameters", f"The data {what}, so no uncertainty can be given. {mend}"
        return
    if (tied := _tied(optimum.theta, optimum.errors.covariance)).any():
        which = listing([names[j] for j in np.flatnonzero(tied)])
        yield (
            "degenerate-parameters",
            f"The data can hardly separate {which}: each is uncertain by over half its value. {mend}",
        )


def _tied(theta: Array, covariance: Array) -> Mask:
    """(..., parameters): those that are vague, and tied to another that is."""
    sd = np.sqrt(covariance.diagonal(0, -2, -1))
    vague = sd > _VAGUE * np.abs(theta)
    close = (np.abs(covariance / sd[..., None] / sd[..., None, :]) > _TIED) & ~np.eye(
        sd.shape[-1], dtype=bool
    )
    return np.asarray(vague & (close & vague[..., None, :]).any(axis=-1))


def _at_bounds(prepared: PreparedFit, optimum: Optimum) -> Iterator[Finding]:
    sd = optimum.errors.sd
    for j, parameter in enumerate(prepared.fit.parameters):
        low, high = prepared.problem.low[j], prepared.problem.high[j]
        for key, bound in (("min", low), ("max", high)):
            if abs(optimum.theta[j] - bound) <= AT_BOUND * min(sd[j], high - low):
                yield (
                    "at-bound",
                    f"{parameter.name} is at its bound of {_shown(prepared, j, bound)}, so its linear uncertainty does not "
                    f"hold; quote the interval from the draws. If the bound is not physical, move {key}: under parameters:.",
                )


def _contradicted_priors(prepared: PreparedFit, optimum: Optimum) -> Iterator[Finding]:
    """A prior is one more row of the fit, and is judged by its studentised residual."""
    for row, (j, prior) in enumerate(prepared.problem.informative_priors):
        at = prepared.problem.rows + row
        leverage = float(optimum.errors.priors[j, row] * optimum.system[j, at])
        tension = abs(float(optimum.system[-1, at])) / np.sqrt(max(1 - leverage, 1e-6))
        if tension > CONFLICT:
            name = prepared.fit.parameters[j].name
            yield (
                "prior-conflict",
                f"The data pull {name} to {_shown(prepared, j, optimum.theta[j])} against its prior at "
                f"{_shown(prepared, j, prior.mode)}, a conflict of {tension:.0f} standard deviations. If the prior is a "
                "measurement, make it an input and put it under given:; otherwise widen prior:.",
            )


def describe_mode(prepared: PreparedFit, optimum: Optimum, mode: Mode) -> str:
    distance = np.abs(mode.theta - optimum.theta) / np.maximum(optimum.errors.sd, 1e-300)
    differing = [j for j in range(len(distance)) if distance[j] >= min(1, distance.max())]
    return listing(
        [f"{prepared.fit.parameters[j].name} = {_shown(prepared, j, mode.theta[j], 3)}" for j in differing], 4
    )


def _second_minimum(prepared: PreparedFit, optimum: Optimum, rivals: list[Mode]) -> Iterator[Finding]:
    if not rivals:
        return
    mode = next((mode for mode in rivals if not mode.mirror), rivals[0])
    how = "gives the very same curve" if mode.mirror else f"has {mode.misfit:.2f} times the rms residual"
    yield (
        "second-minimum",
        f"There is a second minimum, at {describe_mode(prepared, optimum, mode)}, which {how}"
        f"{'' if mode.physical else ' but is not physical'}. To choose between them, set min: or max: under parameters:.",
    )


def _significant(dof: float, parameters: int) -> float:
    """Standard deviations of a shift, with Bonferroni's correction for two ends and two signs of each parameter."""
    return -float(special.stdtrit(min(dof, 1e6), FALSE_ALARM / (4 * parameters)))


def _range_dependence(prepared: PreparedFit, optimum: Optimum, cuts: list[EndCut]) -> Iterator[Finding]:
    fit = prepared.fit
    limit = _significant(optimum.noise.dof, prepared.problem.size)
    moved = []
    for cut in cuts:
        if (significant := np.flatnonzero(np.abs(cut.shift) > limit * cut.expected)).size:
            shifts = [
                f"{fit.parameters[j].name} by {'+' * bool(cut.shift[j] > 0)}{_shown(prepared, j, cut.shift[j], 2)}"
                for j in significant.tolist()
            ]
            edge = with_unit(cut.limit, unit_name(fit.column_units[str(fit.abscissa)]), 10)
            moved.append(
                f"only {fit.abscissa} {'>' if cut.end == 'low' else '<'} {edge} moves {listing(shifts, 4)}"
            )
    if moved and not fit.spec.model_error:
        yield (
            "range-dependent",
            f"Using {'; using '.join(moved)}. That is more than the noise explains, so the model does not describe the "
            "whole range. Add model_error: true to put the shift into the budget, or narrow where:.",
        )
