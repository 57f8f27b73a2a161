"""The numbers behind a fit's plots, stored with the result so that no plot needs the data files again."""

from collections.abc import Mapping, Sequence

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Mask
from fitcal.data.terms import COLUMN
from fitcal.fit.bind import BoundFit, at_columns
from fitcal.fit.problem import PreparedFit
from fitcal.fit.record import PlotLabels
from fitcal.fit.stacked import StackedFits
from fitcal.formulas.expression import Expression, across_rows
from fitcal.formulas.program import Program
from fitcal.inference.optimum import Optimum
from fitcal.inference.stack import Optima
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import correlation, coverage_factor

FIT_ARRAYS = ("x", "y", "fitted", "sigma", "outlier", "grid", "curve", "band")
_GRID_POINTS = 200  # of a smooth curve: a few pixels apart


def view_of(
    prepared: PreparedFit,
    optimum: Optimum,
    known: Mapping[str, Estimate],
    coverage: float,
    outliers: Sequence[int],
) -> tuple[PlotLabels, dict[str, Array]]:
    """Labels for the record, and `FIT_ARRAYS`: five with a value for each row, and three for each point of the curve.

    The band is the noise's alone, since inputs move the data with the model.
    """
    fit, rows = prepared.fit, prepared.fit.rows
    x = rows.lines.astype(float) if fit.abscissa is None else rows.values[fit.abscissa]
    k = coverage_factor(optimum.noise.dof, coverage)
    scale = np.exp(prepared.problem.noise.log_scale(optimum.hyper[None]))[0]
    sigma = prepared.at(fit.noise.sigma, optimum.theta) * scale
    grid, columns = x, rows.values
    if _is_smooth(fit) and fit.abscissa is not None:
        grid = np.linspace(x.min(), x.max(), _GRID_POINTS)
        columns = {fit.abscissa: grid}
    values = prepared.outer | dict(zip(fit.symbols, optimum.theta, strict=True))
    curve, slopes = Program(at_columns(fit.model, columns)).derivatives(values, fit.symbols)
    jacobian = np.array([np.broadcast_to(slopes.get(symbol, 0.0), len(grid)) for symbol in fit.symbols])
    with np.errstate(all="ignore"):
        band = k * np.linalg.norm(optimum.errors.factor.T @ jacobian, axis=0)
    arrays = {
        "x": x,
        "y": np.array(prepared.response),
        "fitted": np.array(prepared.at(fit.model, optimum.theta)),
        "sigma": sigma,
        "outlier": np.isin(rows.lines, outliers),
        "grid": grid,
        "curve": np.array(np.broadcast_to(curve, len(grid))),
        "band": band,
    }
    if fit.remainder is not None:
        arrays |= _remainder(fit, fit.remainder, known, float(np.median(sigma)), k)
    labels = labels_of(fit, joined=bool(_is_joined(fit, x)))
    if labels.x_unit == "Hz" and fit.noise.spent:  # spectra
        arrays, labels.x_unit = arrays | {"x": x / 1e6, "grid": grid / 1e6}, "MHz"
    return labels, arrays


def stack_views(stacked: StackedFits, optima: Optima, coverage: float) -> tuple[Mask, dict[str, Array]]:
    """`view_of` for items with no outlier and no remainder: which are joined, and each array as (items, points)."""
    fit, values = stacked.fits[0], stacked.symbols(optima)
    if fit.abscissa is None:
        grid = x = np.array([stacked.fits[item].rows.lines for item in optima.items], float)
    else:
        grid = x = values[COLUMN + fit.abscissa]
        if _is_smooth(fit):
            low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
            values[COLUMN + fit.abscissa] = grid = low + (high - low) * np.linspace(0, 1, _GRID_POINTS)
    curve, slopes = Program(fit.model).derivatives(values, fit.symbols)
    jacobian = np.stack(
        [np.broadcast_to(slopes.get(symbol, 0.0), grid.shape) for symbol in fit.symbols], axis=1
    )
    return _is_joined(fit, x), {
        "x": x,
        "y": stacked.at(fit.response.tree, optima),
        "fitted": stacked.at(fit.model, optima),
        "sigma": stacked.at(fit.noise.sigma, optima) * np.exp(optima.log_scale)[:, None],
        "outlier": np.zeros(x.shape),
        "grid": grid,
        "curve": np.broadcast_to(curve, grid.shape),
        "band": coverage_factor(optima.dof, coverage) * np.linalg.norm(optima.factor.mT @ jacobian, axis=1),
    }


def _is_smooth(fit: BoundFit) -> bool:
    """Whether the model is a function of the abscissa alone."""
    varying = {symbol for symbol in fit.model.symbols if symbol.startswith(COLUMN)}
    return varying <= {f"{COLUMN}{fit.abscissa}"} and not any(across_rows(fit.model))


def _is_joined(fit: BoundFit, x: Array) -> Mask:
    """For `x`, (..., rows): whether the model can be drawn as a line."""
    one_way = np.abs(np.sign(np.diff(x)).sum(axis=-1)) == x.shape[-1] - 1
    return np.asarray(_is_smooth(fit) | (one_way & (fit.abscissa is not None)))


def labels_of(fit: BoundFit, *, joined: bool) -> PlotLabels:
    recipe = fit.parsed.recipe
    return PlotLabels(
        x=fit.abscissa or fit.parsed.file.row_word,
        x_unit="" if fit.abscissa is None else units.unit_name(fit.column_units[fit.abscissa]),
        y=(fit.spec.response or recipe.response_name or recipe.response)
        + ", less the bandpass" * bool(fit.noise.spent),
        y_unit=units.unit_name(fit.response.unit),
        joined=joined,
        remainder=None if recipe.remainder is None else recipe.remainder.name,
    )


def _remainder(
    fit: BoundFit, tree: Expression, known: Mapping[str, Estimate], row_noise: float, k: float
) -> dict[str, Array]:
    """The model's remainder at every row, fitted or not, with the errors of the inputs, the fit and the row."""
    rows = fit.all_rows
    tree = at_columns(tree, rows.values)
    parts = {name: known[name].linear for name in sorted(tree.symbols)}
    values = {name: np.float64(part.value) for name, part in parts.items()}
    remainder, slopes = Program(tree).derivatives(values, parts)
    effects = np.array(
        [np.broadcast_to(slopes[name] * part.u, len(rows.lines)) for name, part in parts.items()]
    )
    matrix = np.nan_to_num([[correlation(a, b) for b in parts.values()] for a in parts.values()])
    shared = np.sqrt(np.maximum(np.einsum("ir,ij,jr->r", effects, matrix, effects), 0))
    return {
        "remainder_x": rows.values[str(fit.abscissa)],
        "remainder": remainder,
        "remainder_u": np.hypot(shared, row_noise),
        "remainder_band": k * np.hypot(shared, row_noise),
    }
