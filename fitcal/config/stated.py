"""A value written with its uncertainty, such as `25 +/- 1 deg_C`."""

import re
from dataclasses import dataclass

from fitcal import units
from fitcal.errors import error, quoted
from fitcal.units import ONE, PERCENT, Unit

_PLUS_MINUS = re.compile(r"\s*(?:\+\s*/\s*-|±|\+-)\s*")
_BRACKETED = re.compile(r"\s*\((.*)\)\s*([^()]*|[^()]+\(.*\))\s*", re.DOTALL)


@dataclass(frozen=True)
class Stated:
    """A value and its standard uncertainty `u`, if it has one, both in the working unit.

    `written` is the unit that the user wrote, if any. `is_relative` says that `u` was a percentage of the value.
    """

    value: float
    u: float | None
    written: Unit | None
    is_relative: bool = False

    @property
    def unit(self) -> Unit:
        return ONE if self.written is None else units.to_working(self.written)[0]

    @property
    def offset(self) -> float:
        """What was added to the written value to make kelvins of deg_C or deg_F."""
        return 0.0 if self.written is None else units.to_working(self.written)[2]

    def level(self, text: str | float) -> float:
        """Another value of the same quantity, such as a bound. A bare number is in the written unit."""
        if isinstance(text, float) and abs(text) == float("inf"):
            return text
        number, unit = units.parse_measure(text)
        return units.convert(number, self._or_written(unit), self.unit)

    def width(self, text: str | float) -> float:
        """An uncertainty or a half width. A percentage is relative, unless the value is a percentage too."""
        number, unit = units.parse_measure(text)
        if number < 0:
            raise error(f"the uncertainty {quoted(text)} is negative", "Remove the sign.")
        if not units.same(unit, PERCENT) or units.same(self.written, PERCENT):
            return units.convert(number, self._or_written(unit), self.unit, difference=True)
        if self.value == 0 or (self.written is not None and self.written != self.unit):
            what = "zero" if self.value == 0 else f"a temperature in {units.describe(self.written)}"
            mend = "Give the uncertainty in the value's own unit; if both are percentages, write (0 +/- 2) %."
            raise error(f"a percentage of {what} is not an uncertainty", mend)
        return abs(self.value) * number / 100

    def _or_written(self, unit: Unit | None) -> Unit:
        return next(u for u in (unit, self.written, ONE) if u is not None)


def parse_stated(text: str | float, unit: Unit | None = None) -> Stated:
    """Read `25`, `25 +/- 1 K`, `25 K +/- 4 %` or `(25 +/- 1) K`.

    `unit` applies where the text has none; where it has one, the value is converted to `unit`.
    """
    value_text, u_text = text, None
    if isinstance(text, str):
        plain, outer = units.plain_signs(text), ""
        if bracketed := _BRACKETED.fullmatch(plain):
            plain, outer = bracketed.groups()
        parts = [f"{part} {outer}" for part in _PLUS_MINUS.split(plain)]
        if len(parts) > 2:
            raise error(f"{quoted(text)} has more than one uncertainty", "Make each an input of its own.")
        value_text, u_text = parts[0], parts[1] if len(parts) == 2 else None
    number, written = units.parse_measure(value_text)
    u_unit = None if u_text is None else units.parse_measure(u_text)[1]
    if written is None and u_unit != PERCENT:
        written = u_unit
    written = unit if written is None else written
    own = Stated(0.0, None, written)
    own = Stated(own.level(number), None, written)
    u = None if u_text is None else own.width(u_text)
    is_relative = u_unit == PERCENT != written
    if unit is None or unit == written:
        return Stated(own.value, u, written, is_relative)
    ratio = units.convert(1.0, own.unit, units.to_working(unit)[0])
    return Stated(own.value * ratio, None if u is None else u * ratio, unit, is_relative)
