"""How a function is described to the compiler: its arguments' names, units and defaults."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitcal.arrays import Real
from fitcal.errors import did_you_mean, error
from fitcal.formulas.expression import Expression, Operation, apply
from fitcal.formulas.parser import Call, Name, Number, Syntax
from fitcal.units import find_unit

# In place of a unit: any unit, the same for every argument so marked; and its reciprocal.
ANY = "*"
PER_ANY = "1/*"

# The relative step of a central difference. Near the cube root of the machine's precision, 6e-6, its errors from
# truncation and from rounding balance.
_RELATIVE_STEP = 4e-6
# An argument near zero is stepped as if it were this part of its typical size, so that the step does not vanish.
_LEAST_SIZE = 0.01


@dataclass(frozen=True)
class Function:
    """A function that formulas may call.

    `units` maps each argument, in order, to the unit it is passed in, and `result` is the unit returned. `defaults`
    has the syntax that stands in for an argument that is left out. `summary` is its line in the manual.
    """

    operation: Operation
    units: Mapping[str, str]
    result: str
    defaults: Mapping[str, Syntax] = field(default_factory=dict)
    summary: str = ""
    inline: Callable[..., Expression] | None = None  # gives an expression in place of a call of `operation`

    def applied(self, *trees: Expression) -> Expression:
        return apply(self.operation, *trees) if self.inline is None else self.inline(*trees)

    def bind(self, call: Call) -> dict[str, Syntax]:
        """The syntax of every argument, in order, with defaults filled in."""
        usage = f"Write {call.function}({', '.join(self.units)})."
        if len(call.arguments) > len(self.units):
            raise error(f"{call.function}() is given too many arguments", usage)
        bound = dict(zip(self.units, call.arguments, strict=False))
        for keyword, value in call.keywords.items():
            if keyword not in self.units:
                raise error(
                    f"{call.function}() has no argument '{keyword}'", did_you_mean(keyword, self.units)
                )
            if keyword in bound:
                raise error(f"{call.function}() is given '{keyword}' twice", usage)
            bound[keyword] = value
        bound = {**self.defaults, **bound}
        if missing := [name for name in self.units if name not in bound]:
            raise error(f"{call.function}() lacks {', '.join(missing)}", usage)
        return {name: bound[name] for name in self.units}


def wrap(
    function: Callable[..., Any],
    units: str,
    result: str,
    *,
    inputs: Mapping[str, str] | None = None,
    check: Callable[..., None] | None = None,
    typical: Mapping[str, float] | None = None,
    series: int = 0,
) -> Function:
    """Describe a plain array function, whose derivatives are then taken by finite differences.

    `units` lists one unit for each argument, separated by commas; a blank is a pure number. `inputs` names the input
    that an argument defaults to, in place of its Python default. `typical` has the sizes of arguments that are far
    from 1. `check` and `series` are as in `Operation`.
    """
    parameters = inspect.signature(function).parameters
    spelled = dict(zip(parameters, (unit.strip() for unit in units.split(",")), strict=True))
    defaults: dict[str, Syntax] = {
        name: Number(p.default, None if spelled[name] in (ANY, PER_ANY) else find_unit(spelled[name]))
        for name, p in parameters.items()
        if p.default is not p.empty
    }
    defaults |= {argument: Name(name) for argument, name in (inputs or {}).items()}
    partial = _differences(
        function, list(spelled.values()), [(typical or {}).get(name, 1.0) for name in spelled]
    )
    operation = Operation(function.__name__, function, partial, check, exact=False, series=series)
    return Function(operation, spelled, result, defaults, (inspect.getdoc(function) or "").split("\n")[0])


def _differences(
    function: Callable[..., Any], units: list[str], sizes: list[float]
) -> Callable[[int, list[Any], Any], Real]:
    """Central differences, good to about ten digits, and one-sided at the edge of the domain."""

    def partial(index: int, arguments: list[Any], value: Any) -> Real:
        x, before, after = arguments[index], arguments[:index], arguments[index + 1 :]
        if units[index] in (ANY, PER_ANY):
            # The unit may be watts or counts, so the other arguments in it must say what is small.
            least: Any = np.inf
            for peer in (np.abs(a) for a, unit in zip(arguments, units, strict=True) if unit == ANY):
                size = peer.max(axis=-1, keepdims=True) if peer.ndim > 1 else peer.max()  # for each point
                least = np.minimum(least, np.where(size > 0, size, np.inf))
            typical: Real = np.where(least < np.inf, least, 1.0) ** (1 if units[index] == ANY else -1)
        else:
            typical = sizes[index]
        step = _RELATIVE_STEP * np.maximum(np.abs(x), _LEAST_SIZE * typical)
        up, down = function(*before, x + step, *after), function(*before, x - step, *after)
        slope = (up - down) / (2 * step)
        if np.isfinite(slope).all():
            return slope
        return np.where(np.isfinite(slope), slope, np.where(np.isfinite(up), up - value, value - down) / step)

    return partial
