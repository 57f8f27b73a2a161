"""The numbers behind a fit's plots, stored with the result so that no plot needs the data files again."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Mask
from fitcal.data.terms import COLUMN
from fitcal.errors import FitcalError
from fitcal.fit.bind import BoundFit, at_columns, column_symbols
from fitcal.fit.problem import PreparedFit
from fitcal.fit.record import PlotLabels
from fitcal.fit.stacked import StackedFits
from fitcal.formulas.expression import Expression, across_rows, evaluate
from fitcal.formulas.program import Program
from fitcal.inference.optimum import Optimum
from fitcal.inference.stack import Optima
from fitcal.models.base import Column
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import correlation, coverage_factor

# Five with a value for each row, three for each point of the curve, and three that only some fits have.
_ARRAYS = (
    "x",
    "y",
    "fitted",
    "sigma",
    "outlier",
    "grid",
    "curve",
    "band",
    "state",
    "left_out_x",
    "left_out_y",
)
_MOST_LEFT_OUT = 5000  # rows; more are thinned, and still fill the plot
_GRID_POINTS = 200  # of a smooth curve: a few pixels apart


def arrays_of(views: Mapping[str, Array], fit: str) -> dict[str, Array]:
    """Those of a record's `views` that one fit's plot is made from, by their own names."""
    parts = itertools.takewhile(
        lambda part: f"{fit}/{part}" in views, (f"part_{n}" for n in itertools.count())
    )
    return {name: views[f"{fit}/{name}"] for name in (*_ARRAYS, *parts) if f"{fit}/{name}" in views}


def view_of(
    prepared: PreparedFit,
    optimum: Optimum,
    known: Mapping[str, Estimate],
    coverage: float,
    outliers: Sequence[int],
) -> tuple[PlotLabels, dict[str, Array]]:
    """Labels for the record, and the arrays.

    The band is the noise's alone, since inputs move the data with the model.
    """
    fit, rows = prepared.fit, prepared.fit.rows
    x = rows.lines.astype(float) if fit.abscissa is None else rows.values[fit.abscissa]
    k = coverage_factor(optimum.noise.dof, coverage)
    scale = np.exp(prepared.problem.noise.log_scale(optimum.hyper[None]))[0]
    sigma = prepared.at(fit.noise.sigma, optimum.theta) * scale
    grid, columns = x, rows.values
    if _is_smooth(fit) and fit.abscissa is not None:
        span = x if fit.remainder is None else fit.all_rows.values[fit.abscissa]
        grid = np.linspace(span.min(), span.max(), _GRID_POINTS)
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
    arrays |= _states(fit, column_symbols(rows.values)) | left_out(fit, prepared.outer)
    for place, part in enumerate(fit.parts.values()):
        arrays[f"part_{place}"] = np.broadcast_to(
            evaluate(part, values | column_symbols(columns)), len(grid)
        ).copy()
    if fit.remainder is not None:
        arrays |= _remainder(fit, fit.remainder, known, float(np.median(sigma)), k)
    labels = labels_of(fit, joined=bool(_is_joined(fit, x)))
    if labels.x_unit == "Hz" and fit.noise.spent:  # spectra
        arrays, labels.x_unit = arrays | {"x": x / 1e6, "grid": grid / 1e6}, "MHz"
    return labels, arrays


def stack_views(stacked: StackedFits, optima: Optima, coverage: float) -> tuple[Mask, dict[str, Array]]:
    """`view_of` for items with no outlier and no remainder: which are joined, and each array as (items, points)."""
    fit, values = stacked.fits[0], stacked.symbols(optima)
    states = _states(fit, values)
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
        **states,
    }


def _switched(fit: BoundFit) -> list[Column]:
    return [
        c
        for c in (fit.parsed.model.columns if fit.parsed.model else ())
        if c.states and c.name in fit.rows.values
    ]


def _states(fit: BoundFit, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Each row's place among the labels' states, if it has one. The `columns` go by their symbols."""
    places = [2**bit * columns[COLUMN + column.name] for bit, column in enumerate(_switched(fit))]
    return {"state": np.sum(places, axis=0)} if places else {}


def _state_words(fit: BoundFit) -> tuple[str, ...]:
    def words(column: Column) -> list[str]:
        form = {"on_source": "{} source", "diode": "diode {}"}.get(column.name, f"{column.name}: {{}}")
        return [form.format(state.split()[0]) for state in column.states or ()]

    return tuple(
        ", ".join(state[::-1]) for state in itertools.product(*map(words, _switched(fit)[::-1])) if state
    )


def left_out(fit: BoundFit, outer: Mapping[str, float]) -> dict[str, Array]:
    """Where the rows lie that a condition has left out. There is no telling if the response needs other rows too."""
    if not fit.rows.excluded or fit.noise.spent or any(across_rows(fit.response.tree)):
        return {}
    unfitted = fit.all_rows.keep(~np.isin(fit.all_rows.positions, fit.rows.positions))
    points = np.empty((2, 0))
    for rows in filter(None, (fit.rows.unwanted, unfitted)):
        # They may be beyond a function's domain, or lack a column that the model makes.
        with suppress(FitcalError, KeyError):
            x = rows.lines if fit.abscissa is None else rows.values[fit.abscissa]
            y = evaluate(fit.response.tree, {**outer, **column_symbols(rows.values)})
            points = np.hstack([points, np.broadcast_arrays(x, y)])
    points = points[:, np.isfinite(points).all(axis=0)]
    x, y = points[:, :: 1 + points.shape[1] // _MOST_LEFT_OUT]
    return {"left_out_x": x, "left_out_y": y} if len(x) else {}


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
        **{
            name: words
            for name, words in (("states", _state_words(fit)), ("parts", tuple(fit.parts)))
            if words
        },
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
