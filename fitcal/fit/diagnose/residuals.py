"""Findings about what is left when the model is taken from the data."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices, Mask, Real
from fitcal.data.terms import COLUMN
from fitcal.fit.diagnose.parameters import Finding
from fitcal.fit.problem import PreparedFit
from fitcal.fit.record import FitRecord
from fitcal.inference import residual_tests
from fitcal.inference.clusters import Clusters, two_clusters
from fitcal.inference.jumps import level_jump, may_jump
from fitcal.inference.optimum import Optimum
from fitcal.inference.stack import Optima
from fitcal.quantities.quantity import with_unit
from fitcal.units import unit_name

UNVARYING = (
    "The response is the same in every row, so its noise is unknown. Check that the channel is live "
    "and that columns: names the right one."
)
_IN_SPECTRA = (
    " In spectra this may be a line or a standing wave, which is real: the result is then the mean over it, and "
    "narrower bins would show it."
)
_WORTH_A_WARNING = 1.25  # times too small: a 95 % interval would then cover 88 %
# With many rows, chi-square detects a mismatch that does not matter. The residuals must also exceed the stated noise
# by a tenth, or fall short of it by three tenths, which only makes the errors cautious.
_TOO_LARGE, _TOO_SMALL = 1.1, 0.7
_ROBUST_OUTLIER = 4.5  # scales of Student's t, beyond which a row keeps under a fifth of its weight


def examine(prepared: PreparedFit, optimum: Optimum, record: FitRecord) -> list[Finding]:
    problem, noise = prepared.problem, prepared.problem.noise
    residuals = optimum.stacked[-1]
    whitened = noise.whiten(residuals[None, None], optimum.hyper[None])[0, 0]
    free, lines = (
        problem.independent_rows - optimum.errors.fitted,
        prepared.fit.rows.lines[prepared.first_rows],
    )
    record.chi_square, record.outliers = None if noise.scaled else float(whitened @ whitened), ()
    findings: list[Finding] = []
    readings = prepared.response if prepared.response_is_read else residuals
    # Coarse readings of one level may well be all alike, and need only a stated noise.
    if problem.rows > 2 and np.ptp(readings) == 0 and (noise.scaled or problem.size > 1):
        findings.append(("dead-channel", UNVARYING))
    if np.sqrt(np.mean(residuals**2)) < noise.rounding:
        return findings  # what is left is rounding
    step = resolution(prepared, optimum)
    if noise.robust:
        far = np.flatnonzero(np.abs(whitened) > _ROBUST_OUTLIER)
    else:
        least = 0.0 if noise.scaled else 1.0
        far = np.flatnonzero(residual_tests.outliers(residuals, free, max(least, step)))
    record.outliers = tuple(lines[far].tolist())
    rest = np.delete(np.arange(len(residuals)), far)
    least_sd = max(step, noise.rounding)
    # Along a spectrum, a step is a feature like any other, and no fault of the receiver's.
    if not prepared.fit.noise.spent and (
        jump := level_jump(residuals, partial(jump_design, prepared, optimum), least_sd)
    ):
        findings.append(_jump(prepared, optimum, lines, *jump))
    if noise.robust and (clusters := two_clusters(optimum.stacked, least_sd)):
        findings.append(_clusters(prepared, optimum, clusters))
    if far.size:
        findings.append(_outliers(prepared, record.outliers))
    if not noise.correlated:
        findings += _correlation(prepared, residuals, rest, record)
    if not noise.scaled:
        findings += _chi_square(
            whitened[rest] if noise.robust else whitened, optimum.errors.fitted + noise.spent
        )
    return findings


def are_plain(optima: Optima, response: Array, abscissa: Array | None) -> tuple[Mask, Array]:
    """The items of a stack for which `examine` would find nothing, and their `noise_understated_by`.

    `response` and `abscissa` are (items, rows).
    """
    stack, residuals = optima.stack, optima.stacked[:, -1]
    free, scaled = stack.rows - stack.size, stack.noise.scaled
    levels = 1 + np.count_nonzero(np.diff(np.sort(response)), axis=1)
    plain = levels >= max(stack.rows / 2, 2)  # neither dead nor coarse
    plain &= ~residual_tests.outliers(residuals, free, 0.0 if scaled else 1.0).any(axis=1)
    plain &= ~may_jump(residuals, optima.rounding) & (scaled | ~_contradicts(optima.cost, free))
    factor = residual_tests.understatement(residuals)[0]
    if abscissa is not None:
        along = np.take_along_axis(residuals, np.argsort(abscissa, kind="stable"), axis=1)
        factor = np.maximum(factor, residual_tests.understatement(along)[0])
    return plain & (factor < _WORTH_A_WARNING), factor


def resolution(prepared: PreparedFit, optimum: Optimum) -> float:
    """Half the step of a coarsely digitised response, below which its scatter cannot be judged."""
    levels = np.unique(prepared.response)
    if prepared.selection is not None or not 1 < len(levels) < len(prepared.response) / 2:
        return 0.0
    return 0.5 * float(
        np.diff(levels).min() / np.median(prepared.at(prepared.fit.noise.sigma, optimum.theta))
    )


def jump_design(prepared: PreparedFit, optimum: Optimum) -> tuple[Array, Array]:
    """The model, (rows,), and the columns that it reads, (columns, rows), in the order of the residuals."""
    fit = prepared.fit
    read = [v for name, v in fit.rows.values.items() if COLUMN + name in fit.model.symbols and np.ndim(v)]
    numbers: list[Any] = [v if v.dtype.kind == "f" else np.unique(v, return_inverse=True)[1] for v in read]
    series = np.array([prepared.like_residuals(v) for v in (prepared.at(fit.model, optimum.theta), *numbers)])
    return series[0], series[1:]


def _unit_residual(prepared: PreparedFit, optimum: Optimum) -> float:
    """A residual of 1, in the unit of the response."""
    sigma = float(np.median(prepared.at(prepared.fit.noise.sigma, optimum.theta)))
    return sigma / math.sqrt(prepared.fit.spec.noise.bin)


def _clusters(prepared: PreparedFit, optimum: Optimum, clusters: Clusters) -> Finding:
    model = prepared.at(prepared.fit.model, optimum.theta)
    levels = model.mean() + _unit_residual(prepared, optimum) * np.array(clusters.offsets)
    digits = 2 + math.ceil(math.log10(np.abs(levels).max() / np.ptp(levels)))  # two of the gap
    low, high = (with_unit(level, unit_name(prepared.fit.response.unit), max(digits, 2)) for level in levels)
    return (
        "two-clusters",
        f"The rows lie at two levels, {low} and {high}{' on average along the curve' * bool(np.ptp(model))}, with "
        f"{100 * clusters.upper_share:.0f} % at the higher. A robust fit settles between them or on one, and its "
        "interval does not span them. Keep one group with where:, or put what tells them apart into the model.",
    )


def _jump(prepared: PreparedFit, optimum: Optimum, lines: Indices, row: int, size: float) -> Finding:
    step = with_unit(size * _unit_residual(prepared, optimum), unit_name(prepared.fit.response.unit), 2)
    return (
        "level-jump",
        f"The level jumps by about {step} at {prepared.fit.parsed.file.name_lines([lines[row]])}, which biases the fit. "
        "Keep one side of the jump with where:, or use another channel.",
    )


def _outliers(prepared: PreparedFit, lines: Sequence[int]) -> Finding:
    place = prepared.fit.parsed.file.name_lines(lines)
    which = f"{len(lines)} outliers, at {place}" if len(lines) > 1 else f"an outlier at {place}"
    if prepared.problem.noise.robust:
        return (
            "outliers",
            f"The robust fit gives little weight to {which}. To drop a row altogether, use where:.",
        )
    return (
        "outliers",
        f"The fit is pulled by {which}. Add noise: {{robust: true}}, or leave such rows out with where:.",
    )


def _correlation(
    prepared: PreparedFit, residuals: Array, rest: Indices, record: FitRecord
) -> Iterator[Finding]:
    """In the order of the rows or, failing that, of the abscissa. `rest` picks the `residuals` that are no outliers."""
    share = prepared.problem.independent_rows / prepared.problem.rows
    factor, lag_one = map(float, residual_tests.understatement(residuals[rest], share))
    column, along = prepared.fit.abscissa, None
    if factor < _WORTH_A_WARNING and column is not None and prepared.response_is_read:
        order = np.argsort(prepared.like_residuals(prepared.fit.rows.values[column])[rest], kind="stable")
        other, its_lag = map(float, residual_tests.understatement(residuals[rest][order], share))
        factor, lag_one = max((factor, lag_one), (other, its_lag))
        along = column
    record.noise_understated_by = factor
    if factor >= _WORTH_A_WARNING:
        record.noise_along = along
        between = f"neighbours in {along}" if along else "neighbouring rows"
        option = "correlated: true" + f", along: {along}" * bool(along)
        yield (
            "correlated-residuals",
            f"The residuals are correlated ({lag_one:.3f} between {between}), so the noise term of the budget is "
            f"roughly {float(f'{factor:.2g}'):g} times too small. Add noise: {{{option}}}, or improve the model."
            + _IN_SPECTRA
            * bool(prepared.fit.noise.spent),
        )


def _contradicts(chi_square: Real, free: float) -> Mask:
    """Whether a chi-square with `free` degrees of freedom speaks against the stated noise."""
    ratio, above = np.sqrt(chi_square / max(free, 0.5)), special.chdtrc(max(free, 0.5), chi_square)
    too_large = (above < residual_tests.FALSE_ALARM) & (ratio > _TOO_LARGE)
    too_small = (above > 1 - residual_tests.FALSE_ALARM) & (ratio < _TOO_SMALL)
    return np.asarray((too_large | too_small) & (free >= 0.5))


def _chi_square(whitened: Array, fitted: float) -> Iterator[Finding]:
    chi_square, free = float(whitened @ whitened), len(whitened) - fitted
    if _contradicts(chi_square, free):
        ratio = math.sqrt(chi_square / free)
        yield (
            "poor-chi-square",
            f"Chi-square is {chi_square:.4g} for {free:.0f} degrees of freedom: the residuals are {ratio:.2g} times the "
            f"stated noise, so the noise term is too {'small' if ratio > 1 else 'large'}. Correct noise: or the model, "
            + (
                "or add noise: {scatter: true} to include the excess."
                if ratio > 1
                else "or have it estimated."
            ),
        )
