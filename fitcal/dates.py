"""Dates and times in the usual spellings, as Modified Julian Dates (UTC, days).

They are ISO 8601; day, month and year as numbers or with the month's name; and year with day of year, as in the Field
System's 2016.060.12:00:00. A time with no zone is UTC. Leap seconds are ignored. The patterns here decide what is a
date before dateutil reads it, since dateutil would take a bare number for one.
"""

import calendar
import re
import warnings
from datetime import UTC, datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17)

_DECEMBER = 12  # a larger number in a date can only be the day

_CLOCK = r"(\d{1,2}):(\d\d?(?:[.,]\d*)?)(?::(\d\d?(?:[.,]\d*)?))?"
_TIME_OF_DAY = re.compile(rf"{_CLOCK}\s*([ap]m)?", re.IGNORECASE)
_MINUTES = re.compile(r"([-+]?)(\d+):([0-5]\d(?:[.,]\d*)?)")
_SAYS_MINUTES = re.compile(
    r"(?<![a-z:])(?:(?:mm?|mins?|minutes?) ?: ?(?:ss?|secs?|seconds?)|mm_?ss|min_sec)(?![a-z:])",
    re.IGNORECASE,
)
_YEAR_DAY = re.compile(rf"(\d{{4}})[.:/-](\d{{3}})(?:[.:/T -]{_CLOCK})?Z?")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(?:\d{4}|\d\d)(?!\d)")
_THEN_TIME = rf"(?:(?:[T_]|,? +){_CLOCK} ?(?:[ap]m)? ?[a-z]{{0,4}}(?:[-+]\d\d?:?\d*)?)?"
_NUMERIC_DATE = re.compile(
    rf"(?:\d{{4}}([./-])\d\d?\1\d\d?|\d\d?([./-])\d\d?\2(?:\d{{4}}|\d\d)){_THEN_TIME}|\d{{8}}T\d{{4,6}}Z?",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[ ./-]*{_MONTH}[ ,./-]*|{_MONTH} +\d\d?(?:st|nd|rd|th)?,? +)"
    rf"\d{{1,4}}{_THEN_TIME}",
    re.IGNORECASE,
)


def looks_like_date(text: str) -> bool:
    """Whether `text` is written as a date or a time of day. It may still be an impossible one."""
    return bool(
        _NUMERIC_DATE.fullmatch(text)
        or _TIME_OF_DAY.fullmatch(text)
        or (_YEAR_DAY.fullmatch(text) and text[4:-3] != ".")  # 2016.060 alone is a number
        or _NAMED_MONTH.fullmatch(text)
    )


def day_comes_first(text: str) -> bool | None:
    """Whether the day stands before the month in a date such as 13/02/2024; None if it could be either.

    A date written with points, 01.02.2024, is taken to have the day first unless that is impossible.
    """
    match = _DAY_AND_MONTH.match(text)
    if match is None:
        return None
    if int(match[3]) > _DECEMBER:
        return False
    return True if int(match[1]) > _DECEMBER or match[2] == "." else None


def needs_order(text: str) -> bool:
    """Whether `text` has day and month as two leading numbers."""
    return _DAY_AND_MONTH.match(text) is not None


def time_of_day(text: str) -> float | None:
    """`hh:mm[:ss]` as a fraction of a day, or None if `text` is something else."""
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None:
        return None
    days = _clock_days(*match.groups()[:3])
    if match[4]:
        days = days % 0.5 + (0.5 if match[4].lower() == "pm" else 0.0)
    return days


def says_minutes(heading: str) -> bool:
    """Whether a column's heading says that 09:40 is minutes and seconds, as `time (mm:ss)` does."""
    return _SAYS_MINUTES.search(heading) is not None


def minutes_and_seconds(text: str) -> float | None:
    """`mm:ss` in seconds, or None if `text` is something else."""
    if (match := _MINUTES.fullmatch(text)) is None:
        return None
    return (-1 if match[1] == "-" else 1) * (60 * float(match[2]) + float(match[3].replace(",", ".")))


def parse_date(text: str, *, day_first: bool | None = None) -> float | None:
    """The MJD of `text`, or None if it is no date or the order of day and month is open."""
    text = text.strip()
    if match := _YEAR_DAY.fullmatch(text):
        start = year_day(int(match[1]), int(match[2]))
        return None if start is None else start + _clock_days(*match.groups()[2:])
    if not looks_like_date(text) or _TIME_OF_DAY.fullmatch(text):
        return None
    if needs_order(text):
        own = day_comes_first(text)
        if day_first is None:
            day_first = own
        if day_first is None or own not in (None, day_first):
            return None
    try:
        return to_mjd(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        pass
    from dateutil import parser

    try:
        with warnings.catch_warnings():
            # A zone that dateutil does not know would otherwise be read as UTC.
            warnings.simplefilter("error")
            moment = parser.parse(text, dayfirst=bool(day_first) and needs_order(text), tzinfos=_zone)
            return to_mjd(moment)
    except (ValueError, ArithmeticError, Warning):
        return None


def _zone(name: str | None, offset: int | None) -> int | None:
    """For dateutil's `tzinfos`: the offset in seconds. A zone that has only a name is refused, unless it is UT."""
    if offset is None and name not in (None, "UT"):
        raise ValueError(name)
    return offset


def year_day(year: int, day: int) -> float | None:
    """The MJD at which day `day` (from 1) of `year` starts, or None if there is no such day."""
    if not (1 <= year <= 9999 and 1 <= day <= 365 + calendar.isleap(year)):
        return None
    return to_mjd(datetime(year, 1, 1)) + day - 1


def to_mjd(moment: datetime) -> float:
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return (moment - MJD_ZERO) / timedelta(days=1)


def to_datetime(mjd: float) -> datetime:
    return MJD_ZERO + timedelta(milliseconds=round(mjd * 86_400_000))


def to_year(mjd: float) -> float:
    """The Julian epoch of an MJD, such as 2016.16."""
    return 2000.0 + (mjd - 51544.5) / 365.25


def _clock_days(hours: str | None, minutes: str | None, seconds: str | None) -> float:
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in (hours, minutes, seconds))
    return (hour + minute / 60 + second / 3600) / 24
