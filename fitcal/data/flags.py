"""Numbers that stand for a missing value, such as -999, in a file that does not declare them."""

import re
from typing import Any

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Mask, median
from fitcal.data.lookup import Series
from fitcal.errors import quoted
from fitcal.formulas.temperatures import Warmth

A_FLAG = "looks like a code for a missing value"

# Rows of nines, and the ends of 16- and 32-bit integers. A plain 99 is too often a real value.
_CODE = re.compile(r"-?9{3,}(\.9+)?|-?99\.9+|-99|-9\.99+|-?3276[78]|65535|-?214748364[78]|4294967295")
# With no other value to judge by, only these are codes.
_SURE_CODE = re.compile(r"-9{3,}(\.9+)?|9{3,}\.9+")
_LEAST_POSITIVE_CODE = 99.8  # 99.9, with room for single precision
_FILL = 1e20  # fill values such as 1e30 and SCPI's 9.9e37 lie above this
_FILL_OVER_READINGS = 1e6  # and above the readings by more than this, as large real numbers do not
# The least distance of a 0 or a -1 from the readings, in median steps between them. Our choice: a ramp that starts
# from zero has 1, and noise that reaches down to zero seldom has over 5.
_STEPS_FROM_ZERO = 10


def flags_in(series: Series, rows: Any = slice(None), *, positive: bool = False) -> Mask:
    """Which of a column's `rows` hold a code for a missing value that the config has not declared.

    A column that is `positive` by nature, as a temperature far from 0 K is, may also have 0 for one.
    """
    if series.raw is None or series.lineage.is_screened:
        return np.zeros(len(series.values[rows]), bool)
    raw = series.raw[rows]
    if not positive and is_temperature(series) and (above := series.values[rows][raw > 0]).size:
        positive = Warmth(median(above)).is_ambient
    return find_flags(raw, positive=positive)


def is_temperature(series: Series) -> bool:
    """Whether it is one in kelvins, or a part of them. In Celsius, 0 is nothing odd."""
    return series.unit is not None and units.equivalent(series.unit, units.KELVIN) and not series.offset


def flag_reason(series: Series, row: int) -> str:
    assert series.raw is not None
    return f"{spelled(float(series.raw[row]))} in {quoted(series.title)} {A_FLAG}"


def find_flags(values: Array, *, positive: bool = False) -> Mask:
    """Which of `values`, (rows,), as the file has them, are codes and no readings.

    A code counts only if it stands apart: further from the readings than they span, and than half its own size. So
    999 among 998 and 1001 is a reading. For a quantity that is `positive` by nature, 0 and -1 are codes too, if the
    readings keep well clear of them.
    """
    if not len(values) or (values.min() > 0 and values.max() < _LEAST_POSITIVE_CODE):
        return np.zeros(len(values), bool)
    distinct = np.unique(values[np.isfinite(values)])
    # Codes lie beyond the readings, so a few at each end are all that need be looked at.
    ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
    ordinary = np.abs(distinct[np.abs(distinct) < _FILL])
    fill = (
        max(_FILL, _FILL_OVER_READINGS * ordinary.max())
        if (distinct.size - ordinary.size in (1, 2)) and ordinary.size
        else np.inf
    )
    codes = [value for value in ends if abs(value) >= fill or _CODE.fullmatch(spelled(value))]
    lows = [value for value in ends if positive and value in (0, -1)]
    if not codes and not lows:
        return np.zeros(len(values), bool)
    readings = distinct[~np.isin(distinct, codes + lows)]
    if not readings.size:
        return np.isin(values, [code for code in codes if _SURE_CODE.fullmatch(spelled(code))])
    low, high = readings[0], readings[-1]
    found = [code for code in codes if max(low - code, code - high) > max(high - low, abs(code) / 2)]
    # Where nothing is negative, a negative code needs no such room.
    found += [code for code in codes if code < 0 < low and (positive or low - code > (high - low) / 2)]
    if low > _STEPS_FROM_ZERO * (np.median(np.diff(readings)) if len(readings) > 1 else 1):
        found += lows
    return np.isin(values, found)


def spelled(value: float) -> str:
    """A code as it was written. Single precision keeps seven digits of 999.9."""
    return f"{value:.0f}" if value.is_integer() and abs(value) < _FILL else f"{value:.7g}"
