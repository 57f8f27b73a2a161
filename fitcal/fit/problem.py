"""A bound fit as a `Problem` for the optimiser and the sampler."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fitcal.arrays import Array, Indices
from fitcal.data.terms import COLUMN
from fitcal.errors import error
from fitcal.fit.bind import BoundFit, at_columns, column_symbols
from fitcal.formulas import maths
from fitcal.formulas.expression import Expression, applications, apply, evaluate, hoist, take_rows
from fitcal.formulas.program import Program
from fitcal.inference.noise import Noise
from fitcal.inference.problem import Problem
from fitcal.inference.residuals import Residuals, Selection
from fitcal.models.common import POWER
from fitcal.quantities.quantity import Estimate, derive

_ROUNDING = 1e-13  # of a residual, relative to the response: some hundreds of operations in double precision
_SHORT = 32  # rows, under which numpy spends longer on starting each point than on its arithmetic


class FormulaResiduals:
    """`Residuals` from an expression of the parameters and of upstream symbols."""

    def __init__(
        self, tree: Expression, parameters: Sequence[str], upstream: Sequence[str], rows: int
    ) -> None:
        self.tree, self.parameters, self.upstream, self.rows = tree, parameters, upstream, rows

    @cached_property
    def program(self) -> Program:
        return Program(self.tree)

    @cached_property
    def precision(self) -> float:
        return 1e-12 if self.program.exact else 1e-8

    def _symbols(self, theta: Array, upstream: Array) -> dict[str, Array]:
        found = {name: theta[:, j : j + 1] for j, name in enumerate(self.parameters)}
        return found | {name: upstream[:, j : j + 1] for j, name in enumerate(self.upstream)}

    def values(self, theta: Array, upstream: Array) -> Array:
        shape = (len(theta), self.rows)
        if self.rows < _SHORT and shape[0] > self.rows and self._by_points is not None:
            symbols = dict(zip((*self.parameters, *self.upstream), (*theta.T, *upstream.T), strict=True))
            values = self._by_points(symbols, shape[::-1]).T
            values = values[:, None] if values.ndim == 1 else values
        else:
            values = self.program(self._symbols(theta, upstream), shape)
        return values if values.shape == shape else np.broadcast_to(values, shape)

    @cached_property
    def _by_points(self) -> Program | None:
        """The same for (rows, points), which is quicker if the rows are few."""
        if any(node.operation.series for node in applications(self.tree)):
            return None
        return Program(take_rows(self.tree, (slice(None), None)))

    def stacked(self, theta: Array, upstream: Array) -> Array:
        value, slopes = self.program.derivatives(self._symbols(theta, upstream), self.parameters)
        stacked = np.empty((len(theta), len(self.parameters) + 1, self.rows))
        for j, name in enumerate(self.parameters):
            stacked[:, j] = slopes.get(name, 0.0)
        stacked[:, -1] = value
        return stacked

    def at_rows(self, rows: Indices) -> "FormulaResiduals":
        return FormulaResiduals(take_rows(self.tree, rows), self.parameters, self.upstream, len(rows))


@dataclass(frozen=True, eq=False)
class PreparedFit:
    """A bound fit together with the values of all that it is given."""

    fit: BoundFit
    problem: Problem
    upstream: list[Estimate]  # the largest parts of the formulas that have neither a parameter nor a column
    outer: dict[str, float]  # the estimates of the names in those
    response: Array  # (rows,), at those estimates
    selection: Selection | None  # if the rows are sorted or binned for the noise
    _evaluated: dict[tuple[Expression, bytes], Array] = field(default_factory=dict)

    def at(self, tree: Expression, theta: Array) -> Array:
        """An expression at every fitted row, for `theta`, (parameters,), and the inputs' values."""
        if (key := (tree, theta.tobytes())) not in self._evaluated:
            values = self.outer | dict(zip(self.fit.symbols, theta, strict=True))
            found = evaluate(tree, values | column_symbols(self.fit.rows.values))
            self._evaluated[key] = np.broadcast_to(found, len(self.response))
        return self._evaluated[key]

    @property
    def model_data(self) -> dict[str, Array]:
        """The columns and the response, as a model's own starts and checks see them."""
        return {**self.fit.rows.values, "response": self.response}

    @property
    def response_is_read(self) -> bool:
        """False for a response of inputs alone. The readings, and their noise, are then in the model's columns."""
        return any(symbol.startswith(COLUMN) for symbol in self.fit.response.tree.symbols)

    def upstream_draws(self, count: int) -> Array:
        """(draws, quantities given)"""
        return np.array([part.draws for part in self.upstream]).reshape(-1, count).T

    def like_residuals(self, column: Array) -> Array:
        """`column`, (fitted rows,), sorted and averaged as the residuals are."""
        return (
            column
            if self.selection is None
            else self.selection.select(column) / self.selection.select(np.ones(len(column)))
        )

    @property
    def first_rows(self) -> Indices:
        """For each residual, the first fitted row that it stands for."""
        if self.selection is None:
            return np.arange(len(self.response))
        return (
            self.selection.picked
            if self.selection.starts is None
            else self.selection.picked[self.selection.starts]
        )


def prepare(
    fit: BoundFit, known: Mapping[str, Estimate], draws: int | None, determined: Collection[str] = ()
) -> PreparedFit:
    """`known` has all that the fit is given, with `draws` draws each, or None by the linear method.

    The parameters that are `determined` by other fits too need no rows of this one.
    """
    require_rows(fit, determined)
    spec, count = fit.spec.noise, len(fit.rows.lines)
    tree = at_columns(residual_tree(fit), fit.rows.values)
    held = {f"{fit.name}.{parameter.name}" for parameter in fit.held}
    outer = {name: known[name].value for name in (tree.symbols | held) - set(fit.symbols)}
    hoisted: dict[str, Expression] = {}
    tree = hoist(tree, frozenset(outer), hoisted)
    upstream = [
        known[name] if draws and name in known else derive(part, "", known, draws)
        for name, part in hoisted.items()
    ]
    response = np.broadcast_to(evaluate(fit.response.tree, outer | column_symbols(fit.rows.values)), count)
    _require(
        fit,
        np.isfinite(response),
        "the response is not finite",
        "Check response:, or leave the row out with where:.",
    )
    residuals: Residuals = FormulaResiduals(tree, fit.symbols, list(hoisted), count)
    selection = None
    if spec.bin > 1 or spec.along:
        order = np.arange(count) if fit.noise.along is None else np.argsort(fit.noise.along, kind="stable")
        residuals = selection = Selection(
            residuals, order, np.arange(0, count, spec.bin) if spec.bin > 1 else None
        )
    limits = fit.parsed.recipe.limits({**fit.rows.values, "response": response})
    low, high = np.array([p.within(limits.get(p.name)) for p in fit.parameters]).T
    nominal = np.array([part.value for part in upstream])
    problem = Problem(residuals, low, high, [p.prior for p in fit.parameters], Noise(), nominal)
    prepared = PreparedFit(fit, problem, upstream, outer, response, selection)
    fixed_sigma = fit.noise.sigma.symbols.isdisjoint(fit.symbols)
    sigma = prepared.at(fit.noise.sigma, np.ones(problem.size)) if fixed_sigma else np.full(count, np.inf)
    _require(fit, sigma > 0, "the noise is not positive", "Correct it, or leave the row out with where:.")
    times = None if fit.noise.along is None else prepared.like_residuals(fit.noise.along)
    floor = float(rounding_floor(response / sigma))
    drift = None if fit.spec.simulate is None else fit.spec.simulate.known_drift
    noise = Noise(
        fit.noise.stated, fit.noise.prior, times, spec.robust, floor, drift, fit.noise.spent + fit.lent
    )
    return replace(prepared, problem=replace(problem, noise=noise))


def residual_tree(fit: BoundFit) -> Expression:
    return apply(maths.DIVIDE, apply(maths.SUBTRACT, fit.response.tree, fit.model), fit.noise.sigma)


def rounding_floor(scaled: Array) -> Array:
    """`Noise.floor`, (...), from the response over its sigma, (..., rows)."""
    return np.asarray(np.maximum(_ROUNDING * np.sqrt(np.mean(scaled**2, axis=-1)), 1e-140))


def _require(fit: BoundFit, good: Any, message: str, mend: str) -> None:
    if not good.all():
        raise fit.parsed.file.error_at(
            fit.rows.lines[np.argmin(good)], f"{message} here, in fit {fit.name}", mend
        )


def require_rows(fit: BoundFit, determined: Collection[str] = ()) -> None:
    """A row for each parameter that has no prior, one for an unknown noise, and three for a drift."""
    spec = fit.spec.noise
    rows = -(-len(fit.rows.lines) // spec.bin) - fit.noise.spent
    knows_noise = fit.noise.stated or (fit.noise.prior is not None and fit.noise.prior.kind != "flat")
    unknown = sum(
        p.prior is None or not p.prior.is_informative for p in fit.parameters if p.name not in determined
    )
    needed = max(unknown + (not knows_noise) + 3 * spec.correlated, 1)
    if (
        not knows_noise
        and rows == needed - 1
        and POWER.name in fit.rows.values
        and fit.parsed.recipe.spectra != "unpaired"
    ):
        raise error(
            f"{rows} rows are too few: they fix the result but show no scatter, so their noise is unknown",
            "State it, as in noise: {sigma: 0.1 %} or noise: {radiometer: {bandwidth: 10 MHz, time: 1 s}}, or after "
            "average: as noise: {sigma: u_power}. Or keep the channels apart, with per_channel: true and no average:.",
        )
    if rows < needed:
        mend = "Add rows, loosen where:, or move a parameter under given:"
        raise error(
            f"{rows} {'bin' if spec.bin > 1 else 'row'}{' is' if rows == 1 else 's are'} too few: this fit needs {needed}",
            mend + ("." if knows_noise else "; or state noise: {sigma: ...}."),
        )
