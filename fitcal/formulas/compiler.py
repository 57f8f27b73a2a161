"""Syntax to expression: names are looked up, units are checked, and conversions become factors."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from fitcal import units
from fitcal.dates import looks_like_date, parse_date
from fitcal.errors import FitcalError, Problem, did_you_mean, error, quoted
from fitcal.formulas import levels, maths, temperatures
from fitcal.formulas.expression import Constant, Expression, apply, number
from fitcal.formulas.library import CONSTANTS, FUNCTIONS
from fitcal.formulas.parser import COMPARISONS, Call, Name, Number, Syntax, Text, call, walk
from fitcal.formulas.signature import ANY, PER_ANY, Function
from fitcal.formulas.temperatures import Warmth, step_in_celsius
from fitcal.units import DB_PER_KELVIN, DECIBEL, KELVIN, ONE, Unit, describe

# A product such as Jy m2 K / J is shown as the first of these that it equals.
_FAMILIAR = tuple(map(units.parse_unit, ("K", "Jy", "m", "W", "s", "K/Jy")))
# A quantity with a unit can be raised only to a simple fraction. These limits are our choice. No real unit comes near
# them, and they keep a unit's scale and its exponents from growing without bound.
_HIGHEST_POWER, _LARGEST_DENOMINATOR = 50, 12
_FRACTION_WITHIN = 1e-12  # so that 1/3, which is rounded as a float, is still a third
_FAHRENHEIT = units.to_working(units.parse_unit("deg_F"))[1:]
# The arguments, of models and of functions, that take a physical temperature.
_THERMOMETERS = frozenset(
    {"t_air", "t_atm", "t_mean", "t_ground", "t_load", "t_hot", "t_absorber", "t_cold", "temperature"}
)


@dataclass(frozen=True)
class Term:
    """A compiled formula: an expression, and the unit of its values unless they are text.

    `offset` is what was added to make kelvins of deg_C. It is carried through sums and differences, so that adding
    two such temperatures can be refused, and `warmth` tells a temperature from a step. A term is `by_name` if its
    unit comes from the name of a column, such as `el_deg`. Whoever writes that name has the unit in mind, so a bare
    number beside it is in that unit too.
    """

    tree: Expression
    unit: Unit = ONE
    is_text: bool = False
    offset: float = 0.0
    warmth: Warmth = field(default_factory=Warmth)
    by_name: bool = False

    def __reduce__(self) -> tuple[Callable[..., "Term"], tuple[object, ...]]:
        """The unit travels to other processes by name, since astropy would make a second dBm there."""
        rest = self.is_text, self.offset, self.warmth, self.by_name
        return _unpickle, (self.tree, units.unit_name(self.unit), *rest)

    @property
    def as_written(self) -> "Term":
        """The bare numbers that a column's cells show."""
        return Term(maths.scaled(_shifted(self.tree, -self.offset), 1 / self.degree))

    @property
    def degree(self) -> float:
        """The size of the degree that it was written in, in kelvins."""
        return _FAHRENHEIT[0] if self.offset == _FAHRENHEIT[1] else 1.0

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
        if ratio is None and self.by_name and units.factor(ONE, unit) and not units.is_decibel(self.unit):
            return maths.scaled(self.as_written.tree, units.convert(1.0, ONE, unit))  # as in log(f_GHz)
        if ratio is None:
            raise error(
                f"{what} must be {_wanted(unit)}, but has {_has(self.unit)}", _clash_mend(self.unit, unit)
            )
        return maths.scaled(self.tree, ratio)

    def converted(self, unit: Unit, what: str) -> "Term":
        """As `to`, but a term, which is still known for a temperature or a step if its unit stays."""
        tree = self.to(unit, what)
        return replace(self, tree=tree, unit=unit) if units.same(unit, self.unit) else Term(tree, unit)

    def require_number(self, what: str) -> None:
        if self.is_text:
            raise error(f"{what} is text, not a number", 'Text can only be compared, as in state == "on".')

    def require_one_temperature(self, argument: str = "") -> None:
        """Refuse what comes of a step in deg_C. It shows best in an `argument` that takes a thermometer's reading."""
        wrong = argument in _THERMOMETERS and self.warmth.is_no_temperature
        if self.offset > temperatures.TWO_OFFSETS or (wrong and self.warmth.is_double):
            raise step_in_celsius("this adds two temperatures in deg_C")
        if wrong:
            raise step_in_celsius(f"{argument} is given the difference of two temperatures")


def _shifted(tree: Expression, by: float) -> Expression:
    return apply(maths.ADD, tree, number(by)) if by else tree


def _unpickle(
    tree: Expression, unit: str, is_text: bool, offset: float, warmth: Warmth, by_name: bool
) -> Term:
    return Term(tree, units.parse_unit(unit), is_text, offset, warmth, by_name)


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
        value = syntax.value * scale + offset
        return Term(number(value), unit, offset=offset, warmth=warmth_of(value, unit))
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
        term = _power(left, right) if syntax.function == "^" else _product(syntax.function, left, right)
        return replace(term, by_name=True) if left.by_name or right.by_name else term
    function = function_of(syntax)
    terms = {name: compile_formula(argument, scope) for name, argument in function.bind(syntax).items()}
    if syntax.function in ("+", "-"):
        terms = {name: _as_date(term) or term for name, term in terms.items()}
    terms = _beside_names(syntax.function, function, terms)
    if syntax.function in ("+", "-"):
        return _sum_of_levels(function, *terms.values()) or _sum(syntax, function, terms)
    if syntax.function in COMPARISONS and any(term.is_text for term in terms.values()):
        if all(term.is_text for term in terms.values()) and syntax.function in ("==", "!="):
            same = apply(maths.SAME_TEXT, *(term.tree for term in terms.values()))
            return Term(same if syntax.function == "==" else apply(maths.OPERATORS["not"].operation, same))
        terms = {name: _from_text(term) for name, term in terms.items()}
    if syntax.function in (*COMPARISONS, "min", "max") and any(t.warmth.is_step for t in terms.values()):
        # Beside a difference, 2 deg_C is a margin of 2 K.
        terms = {n: replace(t, tree=_shifted(t.tree, -t.offset), offset=0.0) for n, t in terms.items()}
    for argument, term in terms.items():
        term.require_one_temperature(argument)
    return _call(syntax.function, function, terms)


def warmth_of(value: float, unit: Unit) -> Warmth:
    """That of a quantity whose typical value is known."""
    if units.same(unit, DB_PER_KELVIN):
        return Warmth(is_slope=abs(value) < levels.STEEPEST_SLOPE)
    return Warmth(value if units.same(unit, units.KELVIN) else None)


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
        if name == "from_db" and units.is_level(term.unit):
            return Term(function.applied(term.tree), units.linear_unit(term.unit))
        if name == "to_db" and (level := _level_of_kelvins(term)):
            return level
        what = f"the argument of {name}()" if len(terms) == 1 else f"'{argument}' of {name}()"
        levels.refuse_opacity_in_decibels(argument, term)
        trees.append(term.to(unit, what))
    if name == "y_factor" and units.is_decibel(shared):
        raise error(f"y_factor() needs powers, but is given {describe(shared)}", levels.TO_LINEAR)
    result = generic[function.result] if function.result in generic else units.parse_unit(function.result)
    made = Term(function.applied(*trees), result)
    if function.result != ANY:
        return replace(made, warmth=levels.warmth_of_result(result))
    made = replace(made, by_name=any(term.by_name for term in alike))
    if name in ("abs", "neg", "mean", "min", "max", "where") and units.same(result, alike[0].unit):
        first = alike[0]
        if all((t.offset, t.warmth.is_step) == (first.offset, first.warmth.is_step) for t in alike):
            sign = -1 if name == "neg" else 1
            return replace(made, offset=first.offset * sign, warmth=first.warmth.scaled(sign))
    return made


def _level_of_kelvins(term: Term) -> Term | None:
    """to_db() of a temperature, in dBK, or of a gain over one, in dB/K."""
    for linear in (KELVIN, units.product(ONE, KELVIN, -1)):
        if units.equivalent(term.unit, linear) and (level := units.level_of(linear)) is not None:
            tree = FUNCTIONS["to_db"].applied(term.to(linear, "the argument of to_db()"))
            return Term(tree, level, warmth=levels.warmth_of_result(level))
    return None


def _sum(syntax: Call, function: Function, terms: dict[str, Term]) -> Term:
    (left, right), sign = terms.values(), syntax.function
    warmth = temperatures.of_sum(sign, left.warmth, right.warmth, (left.offset, right.offset))
    written = [
        t for t, part in zip((left, right), syntax.arguments, strict=False) if isinstance(part, Number)
    ]
    if warmth.is_double and len(written) == 1 and written[0].offset:
        raise step_in_celsius("this adds two temperatures, one of them in deg_C")
    offset = 0.0 if warmth.is_step else float(function.operation.function(left.offset, right.offset))
    return replace(_call(sign, function, terms), offset=offset, warmth=warmth)


def _beside_names(name: str, function: Function, terms: dict[str, Term]) -> dict[str, Term]:
    """The operands, with bare numbers in the unit that a column's name gives: `el_deg > 12` is a cut at 12 deg."""
    alike = [argument for argument, spelled in function.units.items() if spelled == ANY]
    named = next((terms[a] for a in alike if terms[a].by_name and not units.same(terms[a].unit, ONE)), None)
    if named is None:
        return terms
    unit = DECIBEL if name in ("+", "-") and units.is_level(named.unit) else named.unit
    scale, offset = named.degree, named.offset
    if name == "+":  # t_air_C + 2 is warmer by a step, while t_air_C - 20 is the difference from 20 deg_C
        offset = 0.0

    def adopted(term: Term) -> Term:
        if term.is_text or not units.same(term.unit, ONE):
            return term
        return Term(_shifted(maths.scaled(term.tree, scale), offset), unit, offset=offset, by_name=True)

    return terms | {argument: adopted(terms[argument]) for argument in alike}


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


def _sum_of_levels(function: Function, left: Term, right: Term) -> Term | None:
    """None unless it is a sum or a difference of levels in decibels."""
    if (unit := levels.unit_of_sum(function.operation.name, left, right)) is None:
        return None
    tree = apply(function.operation, left.tree, right.tree)
    return Term(tree, unit, warmth=levels.warmth_of_result(unit), by_name=left.by_name or right.by_name)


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
    levels.check_product(sign, left, right, right_is_constant=not right.tree.symbols)
    operation, power = (maths.MULTIPLY, 1) if sign == "*" else (maths.DIVIDE, -1)
    term = _plain(Term(apply(operation, left.tree, right.tree), units.product(left.unit, right.unit, power)))
    for scaled, by in [(left, right), (right, left)] if sign == "*" else [(left, right)]:
        size = by.tree.value if isinstance(by.tree, Constant) and units.same(by.unit, ONE) else None
        if isinstance(size, float) and size and units.same(term.unit, units.KELVIN):
            return replace(term, warmth=scaled.warmth.scaled(size**power))
    return term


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
    if units.is_decibel(found):
        if found == DECIBEL and wanted == ONE:
            return f"{levels.TO_LINEAR} An opacity in nepers is LOSS / (4.343 dB)."
        return levels.TO_LINEAR
    if found == ONE:
        name = describe(wanted)
        return (
            f"Give the number its unit, as in 12 {name}; for a column, columns: {{NAME: {{unit: {name}}}}}."
        )
    if wanted == ONE:
        return f"Divide it by a quantity in {describe(found)}, such as (1 [{describe(found)}])."
    return "Correct the formula, or the unit of one of its quantities."
