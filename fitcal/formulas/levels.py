"""The rules for levels in decibels, such as dBm, dBK and dB/K, which add where their powers would multiply.

dB/K has two meanings. A G/T is a level, that of a gain over a temperature. A gain's slope with temperature is an
ordinary ratio of dB to K. A term's `Warmth` says which it is, where that is known.
"""

from typing import Protocol

from fitcal import units
from fitcal.errors import error
from fitcal.formulas.temperatures import Warmth
from fitcal.units import DB_PER_KELVIN, DECIBEL, KELVIN, Unit, describe

# In dB/K. A gain changes by some hundredths of a dB for each kelvin, so a value beyond this is a G/T. Our choice.
STEEPEST_SLOPE = 0.5
TO_LINEAR = "Convert decibels to a ratio or a power with from_db(), or dBm with from_dbm()."
_G_OVER_T = Warmth(is_slope=False)
_OPACITIES = ("tau", "opacity")


class Operand(Protocol):
    """What these rules need to know of a `compiler.Term`."""

    @property
    def unit(self) -> Unit: ...

    @property
    def warmth(self) -> Warmth: ...


def warmth_of_result(unit: Unit) -> Warmth:
    """A result in dB/K is a G/T if it comes from a function, or from a sum of levels."""
    return _G_OVER_T if units.same(unit, DB_PER_KELVIN) else Warmth()


def unit_of_sum(sign: str, left: Operand, right: Operand) -> Unit | None:
    """The unit of `left` plus or minus `right` as levels, or None if it is an ordinary sum.

    A level, such as one in dBm, may be moved by dB, and two levels differ by dB. A gain less dBK is in dB/K.
    """
    slopes = {left.warmth.is_slope, right.warmth.is_slope}
    if True in slopes and False not in slopes and units.same(left.unit, right.unit):
        return None
    if units.is_level(left.unit) and units.same(right.unit, DECIBEL):
        return left.unit
    if sign == "+" and units.same(left.unit, DECIBEL) and units.is_level(right.unit):
        return right.unit
    if units.is_decibel(left.unit) and units.is_decibel(right.unit):
        of_left, of_right = units.linear_unit(left.unit), units.linear_unit(right.unit)
        if units.is_level(right.unit) or (sign == "-" and right.unit is units.DBI):
            return units.level_of(units.product(of_left, of_right, 1 if sign == "+" else -1))
    return None


def check_product(sign: str, left: Operand, right: Operand, *, right_is_constant: bool) -> None:
    """Refuse a product or a ratio that treats a level as its power. A level may be divided by a constant one."""
    for level, other in ((left, right), (right, left)):
        if level.warmth == _G_OVER_T and sign == "*" and units.equivalent(other.unit, KELVIN):
            mend = "For the gain, write MERIT + to_db(T_SYS). For a slope this steep, write (1 dB) * (STEP / (1 K))."
            raise error("a G/T in dB/K is a level, and cannot be multiplied by a temperature", mend)
    if sign == "/" and left.unit is units.DBI and units.equivalent(right.unit, KELVIN):
        raise error("a gain in dBi over a temperature is no G/T", "Write GAIN - to_db(T_SYS).")
    if sign == "/" and _is_level(left) and _is_level(right) and not right_is_constant:
        raise error(f"the ratio of two levels in {describe(left.unit)} is not that of the powers", TO_LINEAR)


def _is_level(term: Operand) -> bool:
    return term.warmth == _G_OVER_T if units.same(term.unit, DB_PER_KELVIN) else units.is_level(term.unit)


def refuse_opacity_in_decibels(argument: str, term: Operand) -> None:
    """The usual mend for decibels, from_db(), would give the loss factor exp(tau) in place of tau."""
    if argument in _OPACITIES and units.is_decibel(term.unit):
        raise error(
            f"{argument} is an opacity in nepers, but is given in {describe(term.unit)}",
            "One neper is 4.343 dB: write LOSS / (4.343 dB), or log(from_db(LOSS)).",
        )
