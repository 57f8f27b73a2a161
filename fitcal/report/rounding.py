"""Numbers rounded by their uncertainty: two digits of it, as JCGM 100 7.2.6 advises."""

import math

_MOST_DIGITS = 15  # after the first; a float holds no more
# A number is written without a power of ten if it lies in this range, and is rounded to finer than ten thousands. Our
# choice: beyond that there are too many zeros to count.
_SMALLEST_PLAIN, _LARGEST_PLAIN, _COARSEST_PLACES = 1e-3, 1e12, -4
_LARGEST_WHOLE = 1e6  # with no uncertainty to round by, a number below this is written out in full
_WHOLE_PERCENT = 0.095  # a share that rounds to 10 % or more needs no decimal


def _places(u: float) -> int:
    """The decimal place of the second digit of `u`, after rounding."""
    return 1 - int(f"{u:.1e}".split("e")[1])


def _fixed(value: float, places: int) -> str:
    """`value` to `places` decimals, which may be negative; with no minus sign if it rounds to zero."""
    text = f"{round(value, places):.{max(places, 0)}f}"
    return text.removeprefix("-") if not text.strip("-0.") else text


def rounded(values: list[float], u: float) -> tuple[list[str], str]:
    """`values` to the second digit of `u`, and their common power of ten if one is needed, such as "e-7"."""
    largest = max(*map(abs, values), u)
    places = min(_places(u), _MOST_DIGITS - math.floor(math.log10(largest)))
    if largest >= _SMALLEST_PLAIN and places > _COARSEST_PLACES and largest < _LARGEST_PLAIN:
        return [_fixed(value, places) for value in values], ""
    power = math.floor(math.log10(largest))
    return [_fixed(value / 10.0**power, places + power) for value in values], f"e{power}"


def plus_minus(value: float | None, u: float | None, unit: str = "") -> str:
    """Such as `49.9 ± 1.4 K`, or `(1.837 ± 0.021)e-7 W`."""
    if value is None:
        return "no value"
    if not u or u < 1e-300:
        return f"{value:.6g} {'± ? ' * (u is None)}{unit}".rstrip()
    (shown, error), power = rounded([value, u], u)
    return (f"({shown} ± {error}){power} {unit}" if power else f"{shown} ± {error} {unit}").rstrip()


def interval(low: float | None, high: float | None, u: float | None = None) -> str:
    """Such as `47.2 to 52.7`, rounded as for a u of a quarter of its length, which a 95 % interval about has.

    If the value's own `u` is near that, it sets the digits, so that the two agree.
    """
    if low is None or high is None or not high - low > 1e-300:
        return ""
    quarter = (high - low) / 4
    return between(low, high, u if u and quarter / 2 < u < quarter * 2 else quarter)


def between(low: float, high: float, u: float) -> str:
    """The same for the ends of a range of values that are each uncertain by `u`."""
    if not u > 1e-300:
        return f"{low:.6g} to {high:.6g}"
    (first, last), power = rounded([low, high], u)
    return f"{first}{power} to {last}{power}"


def number(value: float | None, digits: int = 3) -> str:
    """`value` to `digits` significant digits, trailing zeros included."""
    if value is None:
        return ""
    text = f"{value:#.{digits}g}" if value else "0"
    return (
        f"{float(text):.0f}"
        if "e+0" in text and abs(value) < _LARGEST_WHOLE
        else text.replace(".e", "e").removesuffix(".")
    )


def percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{_fixed(100 * share, 0 if abs(share) >= _WHOLE_PERCENT else 1)} %"
