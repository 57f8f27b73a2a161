"""Telling a temperature from a difference of temperatures, so that a step of 2 deg_C is never 275.15 K.

All arithmetic is in kelvins. Beside it, each term carries a `Warmth`: what is known of it as a temperature.
"""

from dataclasses import dataclass, replace

from fitcal.errors import FitcalError, error

# What a thermometer reads in the open air or in a room, anywhere on Earth, in kelvins.
_COLDEST, _HOTTEST = 180, 335
# Each temperature in deg_C brings an offset of 273.15 K to a sum, and each in deg_F one of 255.37 K. A total above
# this means that two of them were added.
TWO_OFFSETS = 500
# Two such readings seldom differ by more kelvins than this, and liquid nitrogen is warmer. Our choice.
_LARGEST_STEP = 70


@dataclass(frozen=True)
class Warmth:
    """`kelvins` is a term's typical value, if it is a temperature and that is known before any fit.

    It `is_step` if it is the difference of two temperatures, and `is_double` if it is the sum of two.
    `of_celsius` says that one of the two was in deg_C.

    A term in dB/K `is_slope` if it is known to be a gain's slope with temperature, and is not if it is known to be a G/T.
    """

    kelvins: float | None = None
    is_step: bool = False
    is_double: bool = False
    of_celsius: bool = False
    is_slope: bool | None = None

    @property
    def is_ambient(self) -> bool:
        return self.kelvins is not None and _COLDEST <= self.kelvins <= _HOTTEST

    @property
    def is_small(self) -> bool:
        return self.is_step if self.kelvins is None else abs(self.kelvins) < _LARGEST_STEP

    @property
    def is_no_temperature(self) -> bool:
        """Whether it cannot be what a thermometer reads, because a step in deg_C was taken for a temperature."""
        return self.of_celsius and (self.is_double or self.is_small)

    def scaled(self, factor: float) -> "Warmth":
        kelvins = None if self.kelvins is None else self.kelvins * factor
        is_mean = self.is_double and factor <= 1 / 2
        return Warmth(kelvins) if is_mean else replace(self, kelvins=kelvins)


def of_sum(sign: str, left: Warmth, right: Warmth, offsets: tuple[float, float]) -> Warmth:
    """That of `left` plus or minus `right`. `offsets` are what made kelvins of each, if it was in deg_C."""
    kelvins = None
    if left.kelvins is not None and right.kelvins is not None:
        kelvins = left.kelvins + (right.kelvins if sign == "+" else -right.kelvins)
    readings = all(offset > 0 or part.is_ambient for part, offset in zip((left, right), offsets, strict=True))
    if sign == "-" and not left.is_double and (offsets[1] > 0 or readings):
        return Warmth(kelvins, is_step=True, of_celsius=any(offsets))
    if sign == "+" and readings and any(offsets):
        return Warmth(kelvins, is_double=True, of_celsius=True)
    if right.is_small and not offsets[1] and (left.is_step or left.is_double):
        return replace(left, kelvins=kelvins)
    if right.is_step and left.is_small and not offsets[0]:
        return replace(right, kelvins=kelvins)
    return Warmth(kelvins)


def step_in_celsius(what: str) -> FitcalError:
    return error(what, "Write a difference or a correction in K: 1 deg_C is the temperature 274.15 K.")
