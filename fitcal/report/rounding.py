"""Numbers rounded by their uncertainty: two digits of it, as JCGM 100 7.2.6 advises."""

import math


def _places(u: float) -> int:
    """The decimal place of the second digit of `u`, after rounding."""
    return 1 - int(f"{u:.1e}".split("e")[1])


def _fixed(value: float, places: int) -> str:
    text = f"{round(value, places):.{max(places, 0)}f}"
    return text.removeprefix("-") if not text.strip("-0.") else text


def rounded(values: list[float], u: float) -> tuple[list[str], str]:
    """`values` to the second digit of `u`, and their common power of ten if one is needed, such as "e-7"."""
    largest = max(*map(abs, values), u)
    places = min(_places(u), 15 - math.floor(math.log10(largest)))
    if largest >= 1e-3 and places > -4 and largest < 1e12:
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


def interval(low: float | None, high: float | None) -> str:
    if low is None or high is None or not high - low > 1e-300:
        return ""
    (first, last), power = rounded([low, high], (high - low) / 4)
    return f"{first}{power} to {last}{power}"


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return ""
    text = f"{value:#.{digits}g}" if value else "0"
    return (
        f"{float(text):.0f}"
        if "e+0" in text and abs(value) < 1e6
        else text.replace(".e", "e").removesuffix(".")
    )


def percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{_fixed(100 * share, 0 if abs(share) >= 0.095 else 1)} %"
