"""What a column's name says of it: the unit in `el_deg` or `TsysK`, and whether it is a thermometer's."""

import re
import string
from collections.abc import Container
from functools import lru_cache

from fitcal import units
from fitcal.data.table import match_key
from fitcal.units import Unit

# The units that the end of a name can hardly mean anything else by. Most others are also labels: A and B are channels,
# S and C bands, V and H polarisations, and `T_mb` and `t_min` are in neither millibars nor minutes.
_PLAIN_NAMES = """deg rad mrad arcmin arcsec K mK uK deg_C deg_F Jy mJy uJy kJy Hz kHz MHz GHz THz km m cm mm um nm
W mW uW nW pW V mV uV s ms us ns h d hPa kPa % ct adu"""
_PLAIN = frozenset(map(units.parse_unit, _PLAIN_NAMES.split()))
_ALSO_WORDS = frozenset({"mb", "us", "second", "day", "hour", "count"})
# The letters that may be labels: not those of the temperature scales, nor the u of an uncertainty.
_LABELS = [letter for letter in string.ascii_letters if letter not in "KCFu"]
_RESPELLED = {"F": "deg_F", "mk": "mK", "mjy": "mJy", "mw": "mW", "mv": "mV", "MM": "mm", "CM": "cm"}
_AFTER_A_GAP = re.compile(r"(.+?)(?:[_ ]+in)?[_ .-]+((?:deg(?:rees?)?[_ ])?[^_ .\d-]+)", re.IGNORECASE)
_RUN_ON = re.compile(r"(.*?[a-z\d])((?:Deg)?[A-Z][A-Za-z]{0,6})")
_RATIO = re.compile(r"(.+?)[_ ]([^_ \d]+)[_ ]per[_ ]([^_ \d]+)")
# A number before it makes it a label, as in `width_3dB`.
_DECIBELS = re.compile(
    r"(?:^|(?<![_ .-]\d)(?<![_ .-]\d\d)[_ .-]|(?<=[A-Za-z])(?=dB))((?i:db)[^\W\d_]*(?:/\w+)?)(?![^\W_])"
)

_NOISE = re.compile(r"sys|rx|rec|cal|noise|diode|sky|ant|bright|s(ou)?rce?|spill|^t[ab]$")
_THERMOMETER = re.compile(
    r"^(t|temp|temperature)?(air|atm|amb|ambient|ground|room|load|hot|cold|absorber|mean|phys|physical|out|outside"
    r"|outdoor|in|inside|surface|dew|wx|weather|cabin|lna)(t|temp|temperature)?$"
)
_TEMPERATURE = re.compile(
    r"temp|^(u|d|err|sigma|rms)?t(?!au|ime)|^(u|err|error|sigma|rms|value|reading|signal)$"
)
_TIME = re.compile(r"time|elapsed|duration|^(t|ut|utc|lst)$")
_LENGTH = re.compile(r"pos|offset|focus|height|alt|diam|length|dist|^d?[xyz]$")
_POWER = re.compile(r"power|^p$")
# A single letter, or `min`, is a unit after a name of the right kind.
_AFTER = {"K": _TEMPERATURE, "s": _TIME, "h": _TIME, "d": _TIME, "m": _LENGTH, "W": _POWER}
_AFTER |= {"min": re.compile("time|elapsed|duration"), "V": re.compile("volt")}


def is_thermometer(name: str) -> bool:
    """Whether a name is that of a physical temperature, such as `t_air`, and not of a noise temperature."""
    return bool(_THERMOMETER.match(match_key(re.sub(r"[_ ](deg_?)?[KCF]$", "", name))))


@lru_cache(maxsize=4096)
def split_suffix(name: str) -> tuple[str, str, Unit] | None:
    """The stem of a name such as `el_deg`, the ending that may be its unit, and that unit."""
    if (match := _DECIBELS.search(name)) and (unit := units.find_unit(match[1])) and units.is_decibel(unit):
        return name[: match.start()] + name[match.end() :], match[1], unit
    if (match := _RATIO.fullmatch(name)) and (unit := units.find_unit(f"{match[2]}/{match[3]}")):
        return match[1], f"{match[2]}/{match[3]}", unit
    if match := _AFTER_A_GAP.fullmatch(name):
        stem, ending = match.groups()
    elif match := _RUN_ON.fullmatch(name):
        stem, ending = match.groups()
        # TsysmK is in millikelvins, but TatmK is not.
        if units.find_unit(stem[-1] + ending) in _PLAIN and ending in ("K", "Jy", "Hz", "W", "V"):
            stem, ending = (stem, ending) if is_thermometer(stem) else (stem[:-1], stem[-1] + ending)
    else:
        return None
    unit = None if ending in ("R", "L", "l", "H") else units.find_unit(_RESPELLED.get(ending, ending))
    return None if unit is None else (stem, ending, unit)


def unit_in_name(name: str, others: Container[str], expected: Unit | None = None) -> Unit | None:
    """The unit that a column's name ends in, if it is to be believed. `others` are the names in its table.

    An ending that may be a label counts only after a name of the right kind, or where a model has `expected` such a
    unit. It does not count in a series such as `T_A`, `T_B`, `T_C`.
    """
    if (split := split_suffix(name)) is None:
        return None
    stem, ending, unit = split
    key, working = match_key(stem), units.to_working(unit)[0]
    if units.is_decibel(unit) or "/" in ending:
        return unit
    if len(ending) > 1 and unit in _PLAIN and ending.casefold() not in _ALSO_WORDS:
        # In gain_K_Jy the last word is only half of the unit, and T_rad is a radiation temperature.
        is_half = (before := split_suffix(stem)) and _names_a_ratio(before[2], unit)
        return None if is_half or (units.is_angle(unit) and key in ("t", "temp")) else unit
    if units.same(working, units.KELVIN) and is_thermometer(stem):
        return unit
    if len(ending) == 1 and any(name[:-1] + letter in others for letter in _LABELS if letter != ending):
        return None
    suits = expected is not None and units.factor(working, expected) is not None
    if stem == "T" and ending.islower():  # a subscript, as in T_c and T_h for the loads
        return None
    if working != unit:  # nobody gives a noise temperature in Celsius: Tsys_C is that of a band
        return unit if not _NOISE.search(key) and (suits or _TEMPERATURE.search(key)) else None
    kind = _AFTER.get("K" if ending == "k" else ending)
    return unit if suits or (kind and kind.search(key)) else None


def _names_a_ratio(above: Unit, below: Unit) -> bool:
    """Whether the two are those of a gain or a speed, so that the first is no band, as it is in `freq_K_GHz`."""
    ratio = units.product(above, below, -1)
    return any(units.equivalent(ratio, units.parse_unit(name)) for name in ("K/Jy", "Jy/K", "m/s"))
