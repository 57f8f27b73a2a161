"""Formulas that convert a column by hand, as `el_deg * pi / 180` does.

Where a column's unit is only in its name, such a formula wants the numbers as the file has them. Converting them as
well would do it twice.
"""

import math
from collections.abc import Iterator

from fitcal import units
from fitcal.formulas.parser import Call, Name, Number, Syntax, walk
from fitcal.units import Unit

_PREFIXES = (1e3, 1e6, 1e9, 1e12, 1e26)  # the last is between janskys and SI
_FACTORS = {
    "rad": (180, 180 / math.pi, 60, 3600, 206265),
    "s": (24, 60, 1440, 3600, 86400),
    "m": (10, 100),
    "Pa": (100,),
    "": (100,),
}
_OF_DECIBELS = (10, 20, 10 / math.log(10), 20 / math.log(10))
_ZEROS = (273.15, 459.67, 32)  # of the Celsius and Fahrenheit scales
_ROUNDED_WITHIN = 0.003  # relative: 57.3 and 0.0175 are how people write 180 / pi and its inverse


def converts(syntax: Syntax, name: str, unit: Unit, offset: float) -> bool:
    """Whether a formula multiplies the column `name` by a factor between units, or adds the zero of its scale."""
    factors: tuple[float, ...] = _OF_DECIBELS if units.is_decibel(unit) else _PREFIXES
    for spelled, own in _FACTORS.items():
        factors += own if units.equivalent(unit, units.parse_unit(spelled)) else ()
    for node in walk(syntax):
        for signs, sizes in ((("*", "/"), factors), (("+", "-"), _ZEROS if offset else ())):
            parts = list(_operands(node, signs))
            if any(_holds(part, name) for part in parts) and any(
                _is_conversion(part, sizes, unit if "*" in signs else None) for part in parts
            ):
                return True
    return False


def _operands(syntax: Syntax, signs: tuple[str, ...]) -> Iterator[Syntax]:
    if isinstance(syntax, Call) and syntax.function in signs:
        for argument in syntax.arguments:
            yield from _operands(argument, signs)
    else:
        yield syntax


def _holds(syntax: Syntax, name: str) -> bool:
    return Name(name) in _operands(syntax, ("+", "-", "*", "/", "neg"))


def _is_conversion(syntax: Syntax, sizes: tuple[float, ...], unit: Unit | None) -> bool:
    """A bare number of one of these `sizes` or their inverses or, in a product, one of the column's `unit`."""
    if not isinstance(syntax, Number) or not syntax.value:
        return False
    if syntax.unit is not None:
        return unit is not None and syntax.value == 1 and units.same(syntax.unit, unit)
    value = abs(syntax.value)
    return any(math.isclose(max(value, 1 / value), size, rel_tol=_ROUNDED_WITHIN) for size in sizes)
