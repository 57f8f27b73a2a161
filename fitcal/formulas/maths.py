"""The operators and mathematical functions that formulas may use, with their exact derivatives."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fitcal.formulas.expression import Expression, Operation, apply, number
from fitcal.formulas.signature import ANY, Function

_EQUAL_WITHIN = 1e-14  # relative: some tens of roundings, enough for a change of unit


def _operation(name: str, function: Callable[..., Any], *partials: Callable[..., Any]) -> Operation:
    """`partials` has the derivative by each argument, as a function of all the arguments and then the value, y.

    A function that is given none is piecewise constant, like a comparison, and its derivatives are zero.
    """

    def partial(index: int, arguments: list[Any], value: Any) -> Any:
        return partials[index](*arguments, value) if partials else 0.0

    return Operation(name, function, partial)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """`test`, giving 1.0 and 0.0 for true and false, so that a condition can be used in arithmetic."""
    return lambda *arguments: test(*arguments) * np.float64(1)


def _equal(a: Any, b: Any) -> Any:
    """Equal but for the rounding of a change of unit."""
    return np.abs(a - b) <= _EQUAL_WITHIN * np.abs(a)


def _same_text(a: Any, b: Any) -> Any:
    return np.strings.lower(a) == np.strings.lower(b)


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


ADD = _operation("+", np.add, lambda a, b, y: 1.0, lambda a, b, y: 1.0)
SUBTRACT = _operation("-", np.subtract, lambda a, b, y: 1.0, lambda a, b, y: -1.0)
MULTIPLY = _operation("*", np.multiply, lambda a, b, y: b, lambda a, b, y: a)
DIVIDE = _operation("/", np.divide, lambda a, b, y: np.divide(1, b), lambda a, b, y: -y / b)
POWER = _operation(
    "^",
    lambda a, b: np.asarray(a) ** b,
    lambda a, b, y: np.where(b == 0, 0.0, b * np.asarray(a) ** (b - 1)),
    lambda a, b, y: np.where(y == 0, 0.0, y * np.log(a)),
)
HYPOT = _operation("hypot", np.hypot, lambda a, b, y: a / y, lambda a, b, y: b / y)
SAME_TEXT = _operation("same text", _truth(_same_text))


def scaled(tree: Expression, factor: float) -> Expression:
    return apply(MULTIPLY, tree, number(factor))


def _unary(
    function: Callable[..., Any], slope: Callable[..., Any], unit: str = "", result: str = ""
) -> Function:
    return Function(_operation(function.__name__, function, slope), {"x": unit}, result)


def _binary(operation: Operation, unit: str, result: str) -> Function:
    return Function(operation, {"a": unit, "b": unit}, result)


def _test(sign: str, test: Callable[..., Any], unit: str = ANY) -> Function:
    return _binary(_operation(sign, _truth(test)), unit, "")


OPERATORS = {
    "+": _binary(ADD, ANY, ANY),
    "-": _binary(SUBTRACT, ANY, ANY),
    "neg": _unary(np.negative, lambda x, y: -1.0, ANY, ANY),
    "<": _test("<", np.less),
    "<=": _test("<=", lambda a, b: (a < b) | _equal(a, b)),
    ">": _test(">", np.greater),
    ">=": _test(">=", lambda a, b: (a > b) | _equal(a, b)),
    "==": _test("==", _equal),
    "!=": _test("!=", lambda a, b: ~_equal(a, b)),
    "and": _test("and", np.logical_and, ""),
    "or": _test("or", np.logical_or, ""),
    "not": Function(_operation("not", _truth(np.logical_not)), {"x": ""}, ""),
}

# The names of the operations whose result is true or false.
CONDITIONS = {*OPERATORS, SAME_TEXT.name} - {"+", "-", "neg"}

MATHS = {
    "exp": _unary(np.exp, lambda x, y: y),
    "expm1": _unary(np.expm1, lambda x, y: y + 1),
    "log": _unary(np.log, lambda x, y: np.divide(1, x)),
    "log1p": _unary(np.log1p, lambda x, y: np.divide(1, 1 + x)),
    "log10": _unary(np.log10, lambda x, y: np.divide(1, x * math.log(10))),
    "log2": _unary(np.log2, lambda x, y: np.divide(1, x * math.log(2))),
    "sin": _unary(np.sin, lambda x, y: np.cos(x), "rad"),
    "cos": _unary(np.cos, lambda x, y: -np.sin(x), "rad"),
    "tan": _unary(np.tan, lambda x, y: 1 + y * y, "rad"),
    "arcsin": _unary(np.arcsin, lambda x, y: 1 / np.sqrt(1 - x * x), "", "rad"),
    "arccos": _unary(np.arccos, lambda x, y: -1 / np.sqrt(1 - x * x), "", "rad"),
    "arctan": _unary(np.arctan, lambda x, y: 1 / (1 + x * x), "", "rad"),
    "arctan2": _binary(
        _operation(
            "arctan2",
            np.arctan2,
            lambda a, b, y: b / np.hypot(a, b) ** 2,
            lambda a, b, y: -a / np.hypot(a, b) ** 2,
        ),
        ANY,
        "rad",
    ),
    "sinh": _unary(np.sinh, lambda x, y: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda x, y: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda x, y: 1 - y * y),
    "erf": _unary(_erf, lambda x, y: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
    "abs": _unary(np.abs, lambda x, y: np.where(x < 0, -1.0, 1.0), ANY, ANY),
    "sign": Function(_operation("sign", np.sign), {"x": ANY}, ""),
    "floor": Function(_operation("floor", np.floor), {"x": ""}, ""),
    "mean": Function(replace(_operation("mean", lambda x: np.mean(x)), series=1), {"x": ANY}, ANY),
    "hypot": _binary(HYPOT, ANY, ANY),
    "min": _binary(
        _operation("min", np.minimum, lambda a, b, y: 1.0 * (a <= b), lambda a, b, y: 1.0 * (a > b)), ANY, ANY
    ),
    "max": _binary(
        _operation("max", np.maximum, lambda a, b, y: 1.0 * (a >= b), lambda a, b, y: 1.0 * (a < b)), ANY, ANY
    ),
    "where": Function(
        _operation(
            "where",
            lambda test, a, b: np.asarray(np.where(test, a, b))[()],
            lambda test, a, b, y: 0.0,
            lambda test, a, b, y: 1.0 * (test != 0),
            lambda test, a, b, y: 1.0 * (test == 0),
        ),
        {"test": "", "a": ANY, "b": ANY},
        ANY,
    ),
}
MATHS |= {"ln": MATHS["log"]} | {f"a{name}": MATHS[f"arc{name}"] for name in ("sin", "cos", "tan", "tan2")}
