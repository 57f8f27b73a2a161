"""Expressions: unit-free trees of array operations, and the ways to rewrite them.

A leaf is a `Constant`, which is a number, a text or a whole column, (rows,); or a `Symbol`, whose value is supplied
later. An `Apply` is an operation on other nodes. Each node's `symbols` are the names of all the symbols in it. Nodes
compare by identity, so a part that is used twice is rewritten or evaluated once.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fitcal.arrays import Real


@dataclass(frozen=True, eq=False)
class Operation:
    """An array function with its partial derivatives.

    `partial(index, arguments, value)` is the derivative by one argument. `check(*arguments)` raises if
    the nominal arguments are outside the function's domain.
    """

    name: str
    function: Callable[..., Any]
    partial: Callable[[int, list[Any], Any], Real]
    check: Callable[..., None] | None = None
    exact: bool = True  # false where the derivatives are finite differences
    series: int = 0  # how many of its first arguments it reads as whole columns, and not row by row

    @property
    def is_elementwise(self) -> bool:
        """Whether no element of its result can depend on another, even by rounding.

        The functions that have a `check` are the large ones, which interpolate between their arguments' elements.
        """
        return not self.series and self.check is None

    def checked(self, arguments: list[Any]) -> Any:
        if self.check is not None:
            self.check(*arguments)
        return self.function(*arguments)


@dataclass(frozen=True, eq=False)
class Constant:
    value: Any
    symbols: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Symbol:
    name: str

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True, eq=False)
class Apply:
    operation: Operation
    arguments: tuple["Expression", ...]
    symbols: frozenset[str]


Expression: TypeAlias = Constant | Symbol | Apply


def apply(operation: Operation, *arguments: Expression) -> Expression:
    """The operation on its arguments, with constant folding.

    It is worked out at once if they are all constant. Adding or subtracting 0, and multiplying or dividing by 1, are
    dropped.
    """
    values = [a.value for a in arguments if isinstance(a, Constant)]
    if len(values) < len(arguments):
        if operation.name in ("+", "*"):
            for one, other in (arguments, arguments[::-1]):
                if _equals(one, 0.0 if operation.name == "+" else 1.0):
                    return other
        if operation.name in ("-", "/") and _equals(arguments[1], 0.0 if operation.name == "-" else 1.0):
            return arguments[0]
        return Apply(operation, arguments, frozenset().union(*[a.symbols for a in arguments]))
    with np.errstate(all="ignore"):
        return Constant(operation.checked(values))


def number(value: float) -> Constant:
    """A constant as a numpy float, so that dividing by zero gives infinity and raises nothing."""
    return Constant(np.float64(value))


def substitute(tree: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """`tree` with symbols replaced, and whatever becomes constant worked out."""

    def replace(node: Expression) -> Expression | None:
        if node.symbols.isdisjoint(replacements):
            return node
        return replacements[node.name] if isinstance(node, Symbol) else None

    return _rewrite(tree, replace, {})


def evaluate(tree: Expression, values: Mapping[str, Any]) -> Any:
    """The value of `tree`, with every function's domain checked. For repeated use there is `Program`."""
    with np.errstate(all="ignore"):
        return _value(tree, values, {})


def _value(node: Expression, values: Mapping[str, Any], done: dict[Expression, Any]) -> Any:
    if isinstance(node, Constant):
        return node.value
    if isinstance(node, Symbol):
        return np.asarray(values[node.name])[()]
    if node not in done:
        done[node] = node.operation.checked([_value(child, values, done) for child in node.arguments])
    return done[node]


def hoist(tree: Expression, fixed: frozenset[str], found: dict[str, Expression]) -> Expression:
    """`tree` with each largest part that has only `fixed` symbols, and no column, replaced by a new symbol.

    The parts are added to `found` under the names of those symbols. This is loop-invariant code motion: a fit
    evaluates them once for each draw, and not at every step for every row.
    """

    def replace(node: Expression) -> Expression | None:
        if not node.symbols:
            return node
        if node.symbols <= fixed and not has_rows(node):
            name = node.name if isinstance(node, Symbol) else f"#{len(found)}"
            found[name] = node
            return Symbol(name)
        return node if isinstance(node, Symbol) else None

    return _rewrite(tree, replace, {})


def take_rows(tree: Expression, rows: Any) -> Expression:
    """`tree` with every column indexed by `rows`."""

    def replace(node: Expression) -> Expression | None:
        if isinstance(node, Constant) and np.ndim(node.value):
            return Constant(node.value[rows])
        return None if isinstance(node, Apply) else node

    return _rewrite(tree, replace, {})


def has_rows(node: Expression) -> bool:
    """Whether a column's values stand in the expression."""
    if isinstance(node, Apply):
        return any(map(has_rows, node.arguments))
    return isinstance(node, Constant) and np.ndim(node.value) > 0


def applications(node: Expression) -> Iterator[Apply]:
    """Every operation in an expression, with its arguments."""
    if isinstance(node, Apply):
        yield node
        for argument in node.arguments:
            yield from applications(argument)


def across_rows(node: Expression) -> Iterator[tuple[str, str]]:
    """(function, symbol) for each symbol in an argument that is read as a whole column, as by `mean` or `delayed`.

    An expression that has any cannot be evaluated on just some of its rows.
    """
    for part in applications(node):
        for argument in part.arguments[: part.operation.series]:
            yield from ((part.operation.name, symbol) for symbol in sorted(argument.symbols))


def _rewrite(
    node: Expression, replace: Callable[[Expression], Expression | None], done: dict[Expression, Expression]
) -> Expression:
    if node not in done:
        new = replace(node)
        if new is None:
            assert isinstance(node, Apply)
            new = apply(node.operation, *[_rewrite(child, replace, done) for child in node.arguments])
        done[node] = new
    return done[node]


def _equals(node: Expression, value: float) -> bool:
    return isinstance(node, Constant) and isinstance(node.value, float) and node.value == value
