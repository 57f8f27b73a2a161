"""The groups of an ANTAB file as tables, with what observatories put in its comments.

The format has no place for a reading's source, elevation, frequency or year. The VLBA and the EVN write them in
comments, each in its own way, and they are taken from there.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fitcal import dates
from fitcal.data.formats.antab import CURVES, MISSING, Group, Row, parse_antab
from fitcal.data.formats.records import IDENTITY, LABEL, from_records
from fitcal.data.formats.rxg import GainCurve
from fitcal.data.table import Table

_VLBA_COLUMN = re.compile(r"\s*(\d{1,3})\s+\S+\s+\w\s+([RL])CP\s.*\s(\d+\.?\d*)MHz\s+\S+\s*")
_EVN_COLUMN = re.compile(r"\s*Column (\d{1,3}) = ([RL])\d+:.*?,\s*(\d+\.?\d*) MHz.*")
_SOURCE = re.compile(r"source=(\S+)|^\s*\w+\s+\w+\s+(\S+)/\d+\s+\d+-\d\d:")
_MJD = re.compile(r"\(MJD\):\s*(\d{5})\b")
_ELEVATION = re.compile(r"(?:el\w*\s*[=:]?\s*)?(\d{1,2}(?:\.\d*)?)", re.IGNORECASE)

_MOST_COEFFICIENTS = 10  # of POLY, as AIPS has it
_FLAG_WITHIN, _VLBA_FLAG = 0.05, 999  # how near to MISSING a value is missing too, and the VLBA's own mark
# A day of the year that is this much lower than the first is in the next year, and not just out of order.
_NEW_YEAR_DAYS = 300

# The columns of the tables, with their units.
_READING = {"station": LABEL, "day": "d", "time": "MJD", "source": LABEL, "elevation": "deg", "column": ""}
_READING |= {"columns": "", "index": LABEL, "polarisation": LABEL, "frequency": "MHz"}
_GAIN = {"station": LABEL, "curve": LABEL, "dpfu_r": "K/Jy", "dpfu_l": "K/Jy", "low": "MHz", "high": "MHz"}
_GAIN |= {f"c{n}": "" for n in range(_MOST_COEFFICIENTS)}


def read_antab(text: str, file: str, year: int | None) -> list[Table]:
    """The tables `tsys`, `tant`, `gain` and `curve`, as far as the file has them.

    The first two have one row for each value, because the file's columns may change from row to row. A value
    that serves both hands has a row for each and one for both, which share a number in the column `reading`.
    """
    groups = parse_antab(text, file)
    if year is None and (mjd := _MJD.search(text)):
        year = dates.to_datetime(float(mjd[1])).year
    first_day = next((group.rows[0].day for group in groups if group.rows), 0)
    tables = []
    for kind, name in (("TSYS", "t_sys"), ("TANT", "t_ant")):
        skipped: list[tuple[int, str]] = []
        if rows := [
            r
            for group in groups
            if group.kind == kind
            for r in _readings(group, name, year, first_day, skipped)
        ]:
            readings = [
                row | {"polarisation": hand, "reading": count}
                for count, row in enumerate(rows, 1)
                for hand in _hands(row.get("polarisation", ""))
            ]
            shared = len(readings) > len(rows)
            units = _READING | {name: "K", "ratio": ""} | ({"reading": IDENTITY} if shared else {})
            tables.append(from_records(kind.lower(), units, readings if shared else rows, skipped))
    gains = [group for group in groups if group.kind == "GAIN"]
    if gains:
        tables.append(from_records("gain", _GAIN, [_gain(group) for group in gains]))
    if points := [point for group in gains for point in _curve(group)]:
        tables.append(from_records("curve", {"station": LABEL, "elevation": "deg", "gain": ""}, points))
    return tables or [from_records("tsys", {}, [])]


def _hands(polarisation: str) -> list[str]:
    return list(dict.fromkeys([polarisation, *polarisation]))


def _readings(
    group: Group, name: str, year: int | None, first_day: int, skipped: list[tuple[int, str]]
) -> Iterator[dict[str, Any]]:
    """A record for each value of a group, under `name`, with FT, TIMEOFF and RANGE applied."""
    factor, offset = (*group.numbers("FT"), 1.0)[0], (*group.numbers("TIMEOFF"), 0.0)[0] / 86400
    span = group.numbers("RANGE")
    low, high = span[:2] if len(span) > 1 else (0.0, np.inf)
    # X marks a column that is to be skipped.
    labels = ["|".join(label for label in own if label.strip().upper() != "X") for own in group.labels]
    described: dict[int, dict[str, Any]] = {}
    about: dict[str, Any] = {"station": group.station}
    for row in group.rows:
        _read_comments(row, described, about)
        expected = len(labels) or len(described) or len(row.values)
        if len(row.values) != expected or not row.values:
            skipped.append((row.line, f"{len(row.values)} values where {expected or 'some'} are expected"))
            continue
        day = row.day + row.hours / 24 + offset
        common = about | {"line": row.line, "day": day, "columns": len(row.values)}
        if year is not None:
            new_year = row.day < max(first_day, group.rows[0].day) - _NEW_YEAR_DAYS
            common["time"] = (dates.year_day(year + new_year, 1) or np.nan) + day - 1
        if elevation := _ELEVATION.fullmatch(row.remark):
            common["elevation"] = float(elevation[1])
        for column, value in enumerate(row.values, 1):
            if labels and not labels[column - 1]:
                continue
            missing = (
                value <= 0
                or abs(value - MISSING) <= _FLAG_WITHIN
                or value == _VLBA_FLAG
                or not low <= value <= high
            )
            own: dict[str, Any] = {
                "column": column,
                "ratio" if "SRC/SYS" in group.keys else name: np.nan if missing else factor * value,
            }
            if labels:
                own |= {
                    "index": labels[column - 1],
                    "polarisation": "".join(sorted(set(re.findall("[RL]", labels[column - 1].upper())))),
                }
            yield common | described.get(column, {}) | own


def _read_comments(row: Row, described: dict[int, dict[str, Any]], about: dict[str, Any]) -> None:
    """Update what is `described` of each column, and the source in `about`, from the comments above a row.

    A list of columns holds until the next one starts.
    """
    for comment in row.comments:
        if match := _VLBA_COLUMN.fullmatch(comment) or _EVN_COLUMN.fullmatch(comment):
            if int(match[1]) == 1:
                described.clear()
            described[int(match[1])] = {"polarisation": match[2], "frequency": float(match[3])}
        elif match := _SOURCE.search(comment):
            about["source"] = match[1] or match[2]


def _gain(group: Group) -> dict[str, Any]:
    dpfu = group.numbers("DPFU")
    hands = ["dpfu_l"] if "LCP" in group.keys else ["dpfu_r"] if "RCP" in group.keys else ["dpfu_r", "dpfu_l"]
    row: dict[str, Any] = {"line": group.line, "station": group.station, "curve": _kind(group)}
    row |= dict(zip(hands, dpfu * 2, strict=False))
    row |= dict(zip(("low", "high"), group.numbers("FREQ"), strict=False))
    return row | {f"c{n}": c for n, c in enumerate(group.numbers("POLY"))}


def _kind(group: Group) -> str:
    return next(key for key in group.keys if key in CURVES)


def _curve(group: Group) -> Iterator[dict[str, Any]]:
    """Points of a gain curve against elevation, whichever angle the group uses.

    A curve in hour angle or in spherical harmonics, or one with an OFFSET, gives none.
    """
    if _kind(group) not in ("ELEV", "ALTAZ") or any(group.numbers("OFFSET")):
        return
    if group.table:
        angles, gains = np.array(group.table[: len(group.table) // 2 * 2]).reshape(-1, 2).T
        elevations = angles if _kind(group) == "ELEV" else 90 - angles
    else:
        elevations = np.arange(0, 90.1, 0.5)
        gains = GainCurve(_kind(group), tuple(group.numbers("POLY") or [1.0])).at(elevations)
    for elevation, gain in zip(elevations, gains, strict=True):
        yield {"line": group.line, "station": group.station, "elevation": elevation, "gain": gain}
