"""Fits that share a pattern, and have as many rows each, as one `Stack`; and its solution.

This is `problem`, `starts` and the search of `solution`, for the items that `inference.stack` finds ordinary.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fitcal.arrays import Array, Indices, Mask
from fitcal.data.terms import COLUMN
from fitcal.fit.aliases import may_repeat
from fitcal.fit.bind import BoundFit, column_symbols
from fitcal.fit.problem import FormulaResiduals, require_rows, residual_tree, rounding_floor
from fitcal.fit.solution import Found
from fitcal.fit.starts import stack_starts
from fitcal.formulas.expression import Expression, Symbol, applications, apply, evaluate, hoist, number
from fitcal.formulas.maths import MATHS
from fitcal.formulas.program import Program
from fitcal.inference.end_cuts import EndCuts, cut_stack
from fitcal.inference.modes import search_stack
from fitcal.inference.sensitivity import Sensitivity, find_sensitivities
from fitcal.inference.stack import Optima, Stack
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.draws import generator

_WITHIN = "#within"


def can_be_stacked(fit: BoundFit, shared: Set[str]) -> bool:
    """Whether each row stands alone in its formulas, and its parameters have flat priors and no aliases.

    What is computed from the `shared` quantities alone is computed once, so that may be anything.
    """
    return not (
        any(
            not (node.operation.is_elementwise or node.symbols <= shared)
            for node in applications(residual_tree(fit))
        )
        or any(np.ndim(column) == 0 for column in fit.rows.values.values())
        or any(p.prior is not None and p.prior.is_informative for p in fit.parameters)
        or may_repeat(fit)
    )


class _Residuals(FormulaResiduals):
    """`StackedResiduals` from an expression. Its other symbols are the `columns`, each (items, rows)."""

    _by_points = None

    def __init__(
        self,
        tree: Expression,
        parameters: Sequence[str],
        upstream: Sequence[str],
        columns: Mapping[str, Any],
        rows: int,
    ) -> None:
        super().__init__(tree, parameters, upstream, rows)
        self.columns = columns

    def _symbols(self, theta: Array, upstream: Array) -> dict[str, Array]:
        items = upstream[:, -1].astype(np.intp)
        return super()._symbols(theta, upstream) | {
            name: column[items] for name, column in self.columns.items()
        }

    def within(self, rows: Mask) -> Self:
        tree = apply(MATHS["where"].operation, Symbol(_WITHIN), self.tree, number(0.0))
        return type(self)(tree, self.parameters, self.upstream, {**self.columns, _WITHIN: rows}, self.rows)

    def given(self, parameters: Mask) -> Self:
        free, held = (np.array(self.parameters)[which].tolist() for which in (~parameters, parameters))
        return type(self)(self.tree, free, [*held, *self.upstream], self.columns, self.rows)


@dataclass(frozen=True, eq=False)
class StackedFits:
    """`values` has by its symbol each column, (items, rows), and each quantity that is given: a number, or (items, 1)."""

    fits: Sequence[BoundFit]
    values: dict[str, Any]
    upstream: list[Expression]  # as `PreparedFit` has them

    def at(self, tree: Expression, optima: Optima | None = None) -> Array:
        """An expression at every row, (items, rows): for the items of the `optima` there, or else for all."""
        found = evaluate(tree, self.values if optima is None else self.symbols(optima))
        count = len(self.fits if optima is None else optima.items)
        return np.broadcast_to(found, (count, len(self.fits[0].rows.lines)))

    def symbols(self, optima: Optima) -> dict[str, Any]:
        """The `values` for the items of the `optima`, with their parameters."""
        found = {
            name: values[optima.items] if values.ndim else values for name, values in self.values.items()
        }
        return found | {name: optima.theta[:, j, None] for j, name in enumerate(self.fits[0].symbols)}


@dataclass(frozen=True, eq=False)
class StackSolution:
    """For the items of the `optima`."""

    stacked: StackedFits
    optima: Optima
    sensitivity: Sensitivity
    cuts: list[EndCuts]

    def take(self, kept: Mask | Indices) -> "StackSolution":
        sensitivity = Sensitivity(self.sensitivity.theta[kept], self.sensitivity.log_scale[kept])
        cuts = [cut.take(kept) for cut in self.cuts]
        return replace(self, optima=self.optima.take(kept), sensitivity=sensitivity, cuts=cuts)

    def one(self, place: int) -> Found:
        optimum, sensitivity = self.optima.one(place), self.sensitivity
        return Found(
            optimum.theta,
            optimum,
            Sensitivity(sensitivity.theta[place], sensitivity.log_scale[place]),
            [cut.one(place) for cut in self.cuts if cut.made[place]],
        )


def solve_stack(
    fits: Sequence[BoundFit], shared: Mapping[str, Estimate], own: Sequence[Mapping[str, Estimate]]
) -> StackSolution:
    """`fits` are from `rebind`. All are given the `shared` quantities, and each its `own`."""
    fit, tree = fits[0], residual_tree(fits[0])
    require_rows(fit)
    values = column_symbols({name: np.array([f.rows.values[name] for f in fits]) for name in fit.rows.values})
    outer = sorted(tree.symbols - values.keys() - set(fit.symbols))
    columns = frozenset(values)
    given = {name: _given(name, shared, own) for name in outer}
    values |= {name: value for name, (value, _) in given.items()}
    parts: dict[str, Expression] = {}
    tree = hoist(tree, frozenset(outer), parts)
    upstream = dict(parts)
    tree = hoist(tree, columns, parts)
    stacked = StackedFits(fits, values, list(upstream.values()))
    of_rows = {name: stacked.at(part) for name, part in parts.items() if name not in upstream}
    residuals = _Residuals(tree, fit.symbols, list(upstream), of_rows, len(fit.rows.lines))
    response = stacked.at(fit.response.tree)
    data = [{**f.rows.values, "response": row} for f, row in zip(fits, response, strict=True)]
    bounds = np.array(
        [
            [p.within(limits.get(p.name)) for p in fit.parameters]
            for limits in map(fit.parsed.recipe.limits, data)
        ]
    )
    nominal, u = _upstream(stacked, {name: u for name, (_, u) in given.items()})
    fixed_sigma = fit.noise.sigma.symbols.isdisjoint(fit.symbols)
    sigma = stacked.at(fit.noise.sigma) if fixed_sigma else np.full(response.shape, np.inf)
    floors = rounding_floor(response / sigma)
    stack = Stack.of(residuals, bounds[..., 0], bounds[..., 1], nominal, floors, stated=fit.noise.stated)
    sound = np.flatnonzero((np.isfinite(response) & (sigma > 0)).all(axis=1) & np.isfinite(u).all(axis=1))
    rng = None if fit.parsed.model else generator(0, "starts")
    optima = search_stack(stack, *stack_starts(fit, stack, sound, data), rng)
    cuts = []
    if fit.abscissa is not None and not columns.isdisjoint(fit.response.tree.symbols):
        cuts = list(cut_stack(optima, values[COLUMN + fit.abscissa]))
    solution = StackSolution(stacked, optima, find_sensitivities(optima, u[optima.items]), cuts)
    finite = np.asarray(np.isfinite(solution.sensitivity.theta).all(axis=(1, 2)))
    for cut in cuts:
        finite &= ~cut.made | np.isfinite(cut.shift).all(axis=1)
    return solution.take(finite)


def _given(name: str, shared: Mapping[str, Estimate], own: Sequence[Mapping[str, Estimate]]) -> Array:
    """A quantity's value and uncertainty: (2,) if it is shared, or else (2, items, 1)."""
    if name in shared:
        return np.array([shared[name].value, shared[name].linear.u])
    return np.array([[[known[name].value] for known in own], [[known[name].linear.u] for known in own]])


def _upstream(stacked: StackedFits, u: Mapping[str, Array]) -> tuple[Array, Array]:
    """The values of the upstream quantities and about their uncertainties, each (items, quantities given)."""
    found = np.zeros((2, len(stacked.fits), len(stacked.upstream)))
    for j, part in enumerate(stacked.upstream):
        found[0, :, j, None] = evaluate(part, stacked.values)
        slopes = Program(part).derivatives(stacked.values, part.symbols)[1]
        found[1, :, j, None] = np.sqrt(sum((slopes[name] * u[name]) ** 2 for name in sorted(slopes)))
    return found[0], found[1]
