"""The units of parameters that were given none, found from the formula they stand in.

In `a + b * t`, with the response in W and t in s, `a` is in W and `b` in W/s. This is dimensional analysis. Each sum,
comparison and function call gives an equation between products of units, which is linear in their exponents, and the
equations are solved by Gaussian elimination. A unit that they leave open is a pure number. Contradictions are left
for the compiler to report.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from fitcal import units
from fitcal.formulas.compiler import Scope, compile_formula, desugar, exponent_of, function_of, names_in
from fitcal.formulas.parser import Call, Name, Syntax
from fitcal.formulas.signature import ANY, PER_ANY
from fitcal.units import ONE, Unit


@dataclass(frozen=True)
class _Product:
    """A known unit times powers of unknown ones."""

    known: Unit = ONE
    unknown: Mapping[str, Fraction] = field(default_factory=dict)

    def times(self, other: "_Product", power: Fraction | int = 1) -> "_Product":
        """This times `other` to the power."""
        powers = dict(self.unknown)
        for name, own in other.unknown.items():
            powers[name] = powers.get(name, Fraction(0)) + own * power
        return _Product(units.product(self.known, other.known, power), {n: p for n, p in powers.items() if p})

    def replacing(self, name: str, value: "_Product") -> "_Product":
        if name not in self.unknown:
            return self
        rest = _Product(self.known, {n: p for n, p in self.unknown.items() if n != name})
        return rest.times(value, self.unknown[name])


def infer_units(
    syntax: Syntax, scope: Scope, unknown: Collection[str], result: Unit | None
) -> dict[str, Unit]:
    """A unit for each `unknown` name such that the formula is consistent and, if it can be, in `result`."""
    system = _System(scope, set(unknown))
    found = system.visit(syntax)
    if result is not None and found is not None:
        system.equations.append(found.times(_Product(result), -1))
    return system.solve(unknown)


class _System:
    """The equations that a formula's units must satisfy. `visit` collects them, and `solve` solves them."""

    def __init__(self, scope: Scope, unknown: set[str]) -> None:
        self.scope, self.unknown = scope, unknown
        self.equations: list[_Product] = []  # each equals one
        self.angles: list[_Product] = []  # each is an angle or a pure number

    def visit(self, syntax: Syntax) -> _Product | None:
        """The unit of a formula, or None for a bare zero."""
        if self.unknown.isdisjoint(names_in(syntax)):
            term = compile_formula(syntax, self.scope)
            return None if term.is_zero else _Product(ONE if units.equivalent(term.unit, ONE) else term.unit)
        if isinstance(syntax, Name):
            return _Product(ONE, {syntax.name: Fraction(1)})
        assert isinstance(syntax, Call)
        syntax = desugar(syntax)
        if syntax.function in ("*", "/", "^"):
            left, right = (self.visit(argument) or _Product() for argument in syntax.arguments)
            if syntax.function != "^":
                return left.times(right, 1 if syntax.function == "*" else -1)
            if self.unknown.isdisjoint(names_in(syntax.arguments[1])):
                fraction = exponent_of(compile_formula(syntax.arguments[1], self.scope))
                if fraction is not None:
                    return _Product().times(left, fraction)
            self.equations += [left, right]
            return _Product()
        return self.call(syntax)

    def call(self, syntax: Call) -> _Product:
        function = function_of(syntax)
        shared: _Product | None = None
        for argument, value in function.bind(syntax).items():
            found, spelled = self.visit(value), function.units[argument]
            if found is None:
                continue
            if spelled in (ANY, PER_ANY):
                found = _Product().times(found, 1 if spelled == ANY else -1)
                if shared is not None:
                    self.equations.append(found.times(shared, -1))
                if shared is None or len(found.unknown) < len(shared.unknown):
                    shared = found
            elif spelled == "rad":
                self.angles.append(found)
            else:
                self.equations.append(found.times(_Product(units.parse_unit(spelled)), -1))
        if function.result == ANY:
            return shared or _Product()
        return _Product(ONE if function.result == "rad" else units.parse_unit(function.result))

    def solve(self, order: Collection[str]) -> dict[str, Unit]:
        """Eliminate one unknown at a time, by the equation that has the fewest; of its unknowns, the first in `order`.

        The arguments of trigonometric functions come last, since they may be either angles or pure numbers.
        """
        solved = {name: _Product(ONE, {name: Fraction(1)}) for name in order}
        while True:
            if open_ones := [equation for equation in self.equations if equation.unknown]:
                equation = min(open_ones, key=lambda e: len(e.unknown))
            elif open_ones := [angle for angle in self.angles if angle.unknown]:
                equation = open_ones[0]
                if units.is_angle(equation.known):
                    equation = _Product(ONE, equation.unknown)
            else:
                return {name: product.known for name, product in solved.items()}
            name = next(name for name in order if name in equation.unknown)
            value = _Product().times(equation.replacing(name, _Product()), -1 / equation.unknown[name])
            self.equations = [e.replacing(name, value) for e in self.equations]
            self.angles = [a.replacing(name, value) for a in self.angles]
            solved = {n: product.replacing(name, value) for n, product in solved.items()}
