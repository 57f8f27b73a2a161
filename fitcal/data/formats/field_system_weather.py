"""The weather in a Field System log: `wx/T,P,H[,wind,direction]`, in deg C, hPa, %, m/s and degrees."""

import bisect
import math

from fitcal.data.formats.field_system_words import Record, number
from fitcal.data.formats.records import missing

AIR = {"air_temperature": "deg_C", "air_pressure": "hPa", "air_humidity": "%"}
WIND = {"wind_speed": "m/s", "wind_direction": "deg"}

# What a site on Earth can have; anything else is a sensor's filler, such as -1 or -999. Wet sensors read over 100 %.
_POSSIBLE = ((-90, 60), (300, 1100), (0, 110))
_LASTS_HOURS = 3  # since some stations log the weather only every few hours
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BEARINGS = {point: 22.5 * n for n, point in enumerate(_COMPASS.split())}
_FILLER = missing("the sensor gave no reading")
_STALE = missing(f"the log has no weather within {_LASTS_HOURS} hours")


def read_weather(fields: list[str]) -> Record:
    """Only the first three fields are standard, so no fault in the others costs the line."""
    air = [
        value if low <= value <= high else _FILLER
        for value, (low, high) in zip(map(number, fields[: len(AIR)]), _POSSIBLE, strict=True)
    ]
    # A station that is down fills every field, and its 0.0 or -51.0 would pass for a temperature.
    if number(fields[1]) <= 0 and number(fields[2]) <= 0:
        air = [_FILLER] * len(AIR)
    wind = dict(zip(WIND, map(_wind, fields[len(AIR) :]), strict=False))
    if wind.get("wind_speed", 0) < 0:
        wind = dict.fromkeys(wind, _FILLER)
    return dict(zip(AIR, air, strict=True)) | wind


def _wind(word: str) -> float:
    try:
        return number(word)
    except ValueError:
        return _BEARINGS.get(word.strip().upper(), math.nan)


class Weather:
    """The readings of a whole log, to be looked up by time."""

    def __init__(self, rows: list[Record]) -> None:
        self.readings = {
            name: sorted((row["time"], row[name]) for row in rows if not math.isnan(row[name]))
            for name in (AIR if rows else ())
        }

    def at(self, time: float) -> Record:
        """Each quantity's nearest reading, before or after this MJD, unless that is too far off."""
        found = {}
        for name, readings in self.readings.items():
            place = bisect.bisect(readings, (time,))
            around = [(abs(when - time), value) for when, value in readings[max(place - 1, 0) : place + 1]]
            days, value = min(around, default=(math.inf, math.nan))
            found[name] = value if 24 * days < _LASTS_HOURS else _STALE
        return found
