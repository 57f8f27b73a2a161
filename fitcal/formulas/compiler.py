"""Syntax to expression: names are looked up, units are checked, and conversions become factors."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from fitcal import units
from fitcal.dates import looks_like_date, parse_date
from fitcal.errors import FitcalError, Problem, did_you_mean, error, quoted
from fitcal.formulas import maths
from fitcal.formulas.expression import Constant, Expression, apply, number
from fitcal.formulas.library import CONSTANTS, FUNCTIONS
from fitcal.formulas.parser import COMPARISONS, Call, Name, Number, Syntax, Text, call, walk
from fitcal.formulas.signature import ANY, PER_ANY, Function
from fitcal.units import DBM, DECIBEL, ONE, Unit, describe

# A product such as Jy m2 K / J is shown as the first of these that it equals.
_FAMILIAR = tuple(map(units.parse_unit, ("K", "Jy", "m", "W", "s", "K/Jy")))
# A quantity with a unit can be raised only to a simple fraction. These limits are our choice. No real unit comes near
# them, and they keep a unit's scale and its exponents from growing without bound.
_HIGHEST_POWER, _LARGEST_DENOMINATOR = 50, 12
_FRACTION_WITHIN = 1e-12  # so that 1/3, which is rounded as a float, is still a third


@dataclass(frozen=True)
class Term:
    """A compiled formula: an expression, and the unit of its values unless they are text.

    `offset` is what was added to make kelvins of deg_C. It is carried through sums and differences, so that adding
    two such temperatures can be refused.
    """

    tree: Expression
    unit: Unit = ONE
    is_text: bool = False
    offset: float = 0.0

    def __reduce__(self) -> tuple[Callable[..., "Term"], tuple[object, ...]]:
        """The unit travels to other processes by name, since astropy would make a second dBm there."""
        return _unpickle, (self.tree, units.unit_name(self.unit), self.is_text, self.offset)

    @property
    def is_zero(self) -> bool:
        """Whether it is a bare zero, which is the same in every unit."""
        tree = self.tree
        return (
            units.same(self.unit, ONE)
            and isinstance(tree, Constant)
            and np.ndim(tree.value) == 0
            and tree.value == 0
        )

    def to(self, unit: Unit, what: str) -> Expression:
        """The expression in `unit`. `what` names it in the error if it cannot be converted."""
        self.require_number(what)
        ratio = 1.0 if self.is_zero else units.factor(self.unit, unit)
        if ratio is None:
            raise error(
                f"{what} must be {_wanted(unit)}, but has {_has(self.unit)}", _clash_mend(self.unit, unit)
            )
        return maths.scaled(self.tree, ratio)

    def require_number(self, what: str) -> None:
        if self.is_text:
            raise error(f"{what} is text, not a number", 'Text can only be compared, as in state == "on".')


def _unpickle(tree: Expression, unit: str, is_text: bool, offset: float) -> Term:
    return Term(tree, units.parse_unit(unit), is_text, offset)


# Gives the term that a name stands for, or None.
Scope: TypeAlias = Callable[[str], Term | None]


def names_in(syntax: Syntax) -> Iterator[str]:
    """Every name that a formula uses, with those that its functions default to."""
    for node in walk(syntax):
        if isinstance(node, Name):
            yield node.name
        elif isinstance(node, Call) and (function := FUNCTIONS.get(node.function)):
            passed = {*list(function.units)[: len(node.arguments)], *node.keywords}
            yield from (
                d.name for a, d in function.defaults.items() if isinstance(d, Name) and a not in passed
            )


def check_names(syntax: Syntax, known: Collection[str]) -> None:
    """Raise for every unknown name and function at once."""
    problems = [
        Problem(f"unknown name {quoted(name)}", did_you_mean(name, [*known, *CONSTANTS]))
        for name in names_in(syntax)
        if name not in known and name not in CONSTANTS
    ]
    callable_names = [*FUNCTIONS, "sqrt"]
    problems += [
        Problem(f"unknown function {quoted(node.function)}", did_you_mean(node.function, callable_names))
        for node in walk(syntax)
        if isinstance(node, Call) and node.function not in (*callable_names, *maths.OPERATORS, "*", "/", "^")
    ]
    if problems:
        raise FitcalError(problems)


def compile_formula(syntax: Syntax, scope: Scope) -> Term:
    """The expression and unit of a formula whose names `check_names` has passed."""
    if isinstance(syntax, Number):
        unit, scale, offset = units.to_working(ONE if syntax.unit is None else syntax.unit)
        return Term(number(syntax.value * scale + offset), unit, offset=offset)
    if isinstance(syntax, Text):
        return Term(Constant(syntax.value), is_text=True)
    if isinstance(syntax, Name):
        if (term := scope(syntax.name)) is not None:
            return term
        check_names(syntax, ())
        value, spelled = CONSTANTS[syntax.name]
        return Term(number(value), units.parse_unit(spelled))
    syntax = desugar(syntax)
    if syntax.function in ("*", "/", "^"):
        left, right = (compile_formula(argument, scope) for argument in syntax.arguments)
        return _power(left, right) if syntax.function == "^" else _product(syntax.function, left, right)
    function = function_of(syntax)
    terms = {name: compile_formula(argument, scope) for name, argument in function.bind(syntax).items()}
    if syntax.function in ("+", "-"):
        terms = {name: _as_date(term) or term for name, term in terms.items()}
    if syntax.function in ("+", "-") and (level := _levels(function, *terms.values())):
        return level
    if syntax.function in COMPARISONS and any(term.is_text for term in terms.values()):
        if all(term.is_text for term in terms.values()) and syntax.function in ("==", "!="):
            same = apply(maths.SAME_TEXT, *(term.tree for term in terms.values()))
            return Term(same if syntax.function == "==" else apply(maths.OPERATORS["not"].operation, same))
        terms = {name: _from_text(term) for name, term in terms.items()}
    return _call(syntax.function, function, terms)


def function_of(syntax: Call) -> Function:
    return maths.OPERATORS.get(syntax.function) or FUNCTIONS[syntax.function]


def desugar(syntax: Call) -> Call:
    """`sqrt` as a power, and `min`, `max` and `hypot` of many arguments as pairs."""
    if syntax.function == "sqrt":
        if len(syntax.arguments) != 1 or syntax.keywords:
            raise error("sqrt() takes one argument", "Write sqrt(x).")
        return call("^", syntax.arguments[0], Number(0.5))
    if syntax.function in ("min", "max", "hypot") and len(syntax.arguments) > 2:
        first, second, *rest = syntax.arguments
        pair = call(syntax.function, first, second)
        for argument in rest:
            pair = call(syntax.function, pair, argument)
        return pair
    return syntax


def exponent_of(term: Term) -> Fraction | None:
    """The simple fraction that a constant exponent is, if it is one."""
    if not (
        isinstance(term.tree, Constant)
        and isinstance(term.tree.value, float)
        and abs(term.tree.value) < _HIGHEST_POWER
    ):
        return None
    fraction = Fraction(term.tree.value).limit_denominator(_LARGEST_DENOMINATOR)
    return fraction if abs(fraction - term.tree.value) < _FRACTION_WITHIN else None


def tidy(term: Term) -> Term:
    """`term` in a familiar unit, where its own is a longer way to write one."""
    for unit in _FAMILIAR:
        if len(unit.bases) < len(term.unit.bases) and units.equivalent(term.unit, unit):
            return Term(term.to(unit, "the result"), unit)
    return term


def _call(name: str, function: Function, terms: dict[str, Term]) -> Term:
    """A function applied to its arguments, each converted to the unit that the function takes it in."""
    alike = [terms[argument] for argument, spelled in function.units.items() if spelled == ANY]
    shared = _shared_unit(name, alike)
    generic = {ANY: shared, PER_ANY: units.product(ONE, shared, -1)}
    trees = []
    for argument, spelled in function.units.items():
        term = terms[argument]
        unit = generic[spelled] if spelled in generic else units.parse_unit(spelled)
        if units.same(unit, DECIBEL) and units.same(term.unit, ONE) and spelled != ANY:
            unit = ONE
        what = f"the argument of {name}()" if len(terms) == 1 else f"'{argument}' of {name}()"
        trees.append(term.to(unit, what))
    if name == "y_factor" and units.same(shared, DBM):
        raise error("y_factor() needs powers, but is given dBm", "Convert each level with from_dbm().")
    result = generic[function.result] if function.result in generic else units.parse_unit(function.result)
    offset = function.operation.function(*(term.offset for term in alike)) if name in ("+", "-") else 0.0
    return Term(function.applied(*trees), result, offset=float(offset))


def _shared_unit(name: str, terms: list[Term]) -> Unit:
    """The one unit that all `terms` are converted to: that of a pure number if there is one, or else the first's."""
    found = [term.unit for term in terms if not term.is_zero] or [ONE]
    shared = ONE if any(units.same(unit, ONE) for unit in found) else found[0]
    for term in terms:
        term.require_number(f"an operand of {name}")
    if any(units.factor(unit, shared) is None for unit in found):
        other = next(unit for unit in found if units.factor(unit, found[0]) is None or unit != found[0])
        verb = {"+": "add", "-": "subtract"}.get(
            name, "compare" if name in COMPARISONS else f"mix, in {name}(),"
        )
        raise error(
            f"cannot {verb} {describe(found[0])} and {describe(other)}".replace(
                "no unit", "a number with no unit"
            ),
            _clash_mend(found[0], other) if ONE not in found else _clash_mend(ONE, _other(found)),
        )
    return shared


def _other(found: list[Unit]) -> Unit:
    return next(unit for unit in found if not units.same(unit, ONE))


def _levels(function: Function, left: Term, right: Term) -> Term | None:
    """A level in dBm may be moved by dB, and two levels differ by dB."""
    pair, sign = (units.unit_name(left.unit), units.unit_name(right.unit)), function.operation.name
    if pair == ("dBm", "dB") or (pair == ("dB", "dBm") and sign == "+"):
        return Term(apply(function.operation, left.tree, right.tree), DBM)
    if pair == ("dBm", "dBm") and sign == "-":
        return Term(apply(function.operation, left.tree, right.tree), DECIBEL)
    return None


def _as_date(term: Term) -> Term | None:
    """Text that is a date as its MJD, in days; None for any other term."""
    value = term.tree.value if isinstance(term.tree, Constant) else None
    mjd = parse_date(value) if isinstance(value, str) else None
    return None if mjd is None else Term(number(mjd), units.DAY)


def _from_text(term: Term) -> Term:
    """Text that is compared with a number, read as a date or as a number with a unit."""
    if not term.is_text:
        return term
    if date := _as_date(term):
        return date
    value = term.tree.value if isinstance(term.tree, Constant) else None
    if isinstance(value, str) and re.match(units.NUMBER, value) and not looks_like_date(value):
        # A column of bands such as 6cm is read as lengths, but its user thinks of them as names.
        return compile_formula(Number(*units.parse_measure(value)), lambda _: None)
    raise error("text is compared with a number", 'Compare text with text, or write a date as "2024-03-01".')


def _plain(term: Term) -> Term:
    """A percentage, or a ratio such as mm / m, as a pure number."""
    term.require_number("an operand")
    if not units.same(term.unit, ONE) and units.equivalent(term.unit, ONE):
        return Term(term.to(ONE, "an operand"))
    return term


def _product(sign: str, left: Term, right: Term) -> Term:
    left, right = _plain(left), _plain(right)
    if sign == "*":
        return _plain(
            Term(apply(maths.MULTIPLY, left.tree, right.tree), units.product(left.unit, right.unit))
        )
    return _plain(Term(apply(maths.DIVIDE, left.tree, right.tree), units.product(left.unit, right.unit, -1)))


def _power(base: Term, exponent: Term) -> Term:
    base, exponent = _plain(base), Term(exponent.to(ONE, "an exponent"))
    fraction = exponent_of(exponent)
    if fraction is None:
        return Term(apply(maths.POWER, base.to(ONE, "the base of this power"), exponent.tree))
    if any(abs(power * fraction) > _HIGHEST_POWER for power in base.unit.powers):
        raise error(f"the power of {describe(base.unit)} is too high", "Divide by the unit first.")
    return Term(apply(maths.POWER, base.tree, exponent.tree), units.product(ONE, base.unit, fraction))


def _wanted(unit: Unit) -> str:
    return "a pure number" if units.same(unit, ONE) else f"in {describe(unit)}"


def _has(unit: Unit) -> str:
    return "no unit" if units.same(unit, ONE) else f"the unit {describe(unit)}"


def _clash_mend(found: Unit, wanted: Unit) -> str:
    if found in (DECIBEL, DBM):
        return "Convert dB to a ratio with from_db(), and dBm to a power with from_dbm()."
    if found == ONE:
        name = describe(wanted)
        return (
            f"Give the number its unit, as in 12 {name}; for a column, columns: {{NAME: {{unit: {name}}}}}."
        )
    if wanted == ONE:
        return f"Divide it by a quantity in {describe(found)}, such as (1 [{describe(found)}])."
    return "Correct the formula, or the unit of one of its quantities."
