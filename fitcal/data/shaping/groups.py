"""Rows in groups, by a column's values, by clusters of them or by bins. `each` and `average` share this."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from fitcal import dates, units
from fitcal.arrays import Array, Indices
from fitcal.config.data_schema import GroupSpec
from fitcal.data.lookup import Series
from fitcal.data.shaping.sheet import spelled_number
from fitcal.errors import error, quoted
from fitcal.units import Unit

NO_GROUP = -1
_FIRST_DATE, _LAST_DATE = 15020, 416787  # the MJDs of the years 1900 and 3000
_SAME_LABEL = 1e-11  # relative. Values further apart differ in the 12 digits of their labels
# A value this near below a bin's edge, relative to itself, is on the edge but for rounding. For a date it is 5 us.
_ON_THE_EDGE = 1e-15


@dataclass(frozen=True, eq=False)
class Groups:
    """`codes`, (rows,), numbers each row's group from 0, or is `NO_GROUP` where the row has no value.

    `label` gives the name of a group. `centres`, (groups,), are the values that stand for clusters or bins.
    """

    codes: Indices
    label: Callable[[int], str]
    centres: Array | None = None


def group(series: Series, spec: GroupSpec) -> Groups:
    if spec.tolerance is not None and spec.width is not None:
        raise error("tolerance and width cannot go together", "Remove one.")
    if series.is_text and (spec.tolerance is not None or spec.width is not None):
        raise error(
            f"column {quoted(series.title)} holds text, so a tolerance or a width means nothing", "Remove it."
        )
    if spec.width is not None:
        return _bins(series, step_in(series, spec.width, "width"))
    if spec.tolerance is not None:
        return _clusters(series, step_in(series, spec.tolerance, "tolerance"))
    if series.is_text or series.written is not None:
        text = series.values if series.is_text else np.where(np.isfinite(series.values), series.written, "")  # type: ignore
        codes, names = numbered(text.tolist())
        return Groups(np.where(text == "", NO_GROUP, codes), lambda code: str(names[code]))
    distinct, codes = np.unique(series.keys, return_inverse=True)
    # Values that differ only by rounding have one label, and are one group.
    if len(distinct) > 1 and (np.diff(distinct) < _SAME_LABEL * np.abs(distinct[1:])).any():
        merged, names = numbered([spelled_number(value) for value in distinct.tolist()])
        return Groups(
            np.where(np.isfinite(series.keys), merged[codes], NO_GROUP), lambda code: str(names[code])
        )
    return Groups(
        np.where(np.isfinite(series.keys), codes, NO_GROUP),
        lambda code: spelled_number(float(distinct[code])),
    )


def numbered(labels: Iterable[Hashable]) -> tuple[Indices, list[Hashable]]:
    """Each label's number in the order of first appearance, and the labels in that order. Quicker than sorting text."""
    labels = list(labels)
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return np.fromiter(map(places.__getitem__, labels), np.intp, len(labels)), list(places)


def combined(codes: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Each row's combination of `codes`, numbered in the order of first appearance; and the first row of each."""
    whole = np.zeros(len(codes[0]), np.intp)
    for part in codes:
        _, firsts, whole = np.unique(
            whole * (part.max(initial=0) + 2) + part + 1, return_index=True, return_inverse=True
        )
    order = np.argsort(firsts)
    return np.argsort(order)[whole], firsts[order]


def members(codes: Indices) -> list[Indices]:
    """The rows that have each code, in order."""
    return (
        np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]) if len(codes) else []
    )


def step_in(series: Series, written: str | float, what: str) -> float:
    """A distance between values of a column, such as `2 GHz`, in the column's unit."""
    number, unit = units.parse_measure(written)
    if unit is not None and series.unit is None and not units.same(unit, units.ONE):
        mend = f"State it under columns, as {{{series.title}: {{unit: UNIT}}}}, or give the {what} none."
        raise error(f"the {what} has a unit, but column {quoted(series.title)} has none", mend)
    size = number if unit is None else units.convert(number, unit, series.unit or units.ONE, difference=True)
    if not size > 0:
        raise error(f"the {what} is not positive", "Remove it, or make it larger.")
    return size


def are_dates(values: Array, unit: Unit | None) -> bool:
    """Whether they are Modified Julian Dates: days, and of the years 1900 to 3000."""
    finite = values[np.isfinite(values)] if units.same(unit, units.DAY) else values[:0]
    return len(finite) > 0 and finite.min() > _FIRST_DATE and finite.max() < _LAST_DATE


def _bins(series: Series, width: float) -> Groups:
    values, dated = series.keys, are_dates(series.values, series.unit)
    bins, codes = np.unique(np.floor((values + _ON_THE_EDGE * np.abs(values)) / width), return_inverse=True)
    centres = (bins + 0.5) * width

    def label(code: int) -> str:
        if not dated:
            return spelled_number(float(f"{centres[code]:.14g}"))
        moment = dates.to_datetime(centres[code]) + timedelta(microseconds=500)
        return moment.isoformat(timespec="milliseconds").removesuffix(".000")

    return Groups(np.where(np.isfinite(values), codes, NO_GROUP), label, centres)


def _clusters(series: Series, tolerance: float) -> Groups:
    """Single linkage: in sorted order, a gap wider than the tolerance starts a new group.

    A group's label is its median, rounded to the tolerance's first digit, or its first date.
    """
    values = series.keys
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    is_first = np.diff(values[order], prepend=-np.inf) > tolerance
    codes, starts = np.full(len(values), NO_GROUP), np.flatnonzero(is_first)
    codes[order] = np.cumsum(is_first) - 1
    ends = np.append(starts[1:], len(order))[: len(starts)] - 1
    medians = (values[order[(starts + ends) // 2]] + values[order[(starts + ends + 1) // 2]]) / 2

    def label(code: int) -> str:
        if series.written is not None and dates.looks_like_date(first := series.written[order[starts[code]]]):
            return str(first)
        return spelled_number(round(float(medians[code]), -math.floor(math.log10(tolerance))))

    return Groups(codes, label, medians)
