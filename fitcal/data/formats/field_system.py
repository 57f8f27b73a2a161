"""Logs of the VLBI Field System: on/off runs, system temperatures and the weather.

A line is a UT stamp, YYYY.DDD.hh:mm:ss.cc, a character for its type, and text. Only replies (/) and programs'
messages (#) hold data. A run of the program `onoff` writes lines with these tags, in order:

APR
    What the station assumes for each detector: Tcal, the source's flux, the DPFU and the beam.
ONSO, ONSC, OFFC, OFFS, ZERO
    Counts: on the source, on it with the diode, off it with the diode, off it, and with no signal.
SIG, VAL
    The errors of the Field System's own results, and those results.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from fitcal import dates
from fitcal.data.formats.records import LABEL, from_records
from fitcal.data.table import Table
from fitcal.errors import error

Record = dict[str, Any]

_LINE = re.compile(r"(\d{4}\.\d{3}\.\d\d:\d\d:\d\d\.\d\d)([:;&/#?\"$@])(.*)")
_ONOFF = re.compile(r"onoff#[^\x00-\x7f]*(APR|ONSO|ONSC|OFFC|OFFS|ZERO|SIG|VAL) (.*)")
_STATES = {"ONSO": (1, 0), "ONSC": (1, 1), "OFFC": (0, 1), "OFFS": (0, 0)}  # (on_source, diode)
_RESULTS = {"compression": "", "t_sys": "K", "sefd": "Jy", "t_cal_jy": "Jy", "t_cal_ratio": ""}
_TSYS_INPUTS = {"tpi": "ct", "tpical": "ct", "tpzero": "ct", "tpdiff": "ct", "caltemp": "K"}
_WEATHER = {"air_temperature": "deg_C", "air_pressure": "hPa", "air_humidity": "%"}
_WEATHER_LASTS = 0.125  # in days: three hours, since some stations log the weather only every few hours
_WEATHER_FIELDS = 3  # temperature, pressure and humidity are standard; the wind is optional
_TO_THE_MINUTE, _TO_THE_SECOND = 14, 17  # characters of a stamp

_RUN = {
    "time": "MJD",
    "run": LABEL,
    "source": LABEL,
    "detector": LABEL,
    "polarisation": LABEL,
    "frequency": "MHz",
}
_RUN |= {"azimuth": "deg", "elevation": "deg"}
# What the station assumed is named fs_..., so that it cannot hide an input of the user's called flux or t_cal.
_ASSUMED = {"fs_t_cal": "K", "fs_flux": "Jy", "fs_dpfu": "K/Jy", "beam": "deg"}
# The tables, and the unit of each of their columns.
_UNITS = {
    "onoff": _RUN
    | {"on_source": "", "diode": "", "power": "ct", "u_power": "ct", "zero": "ct"}
    | _ASSUMED
    | _WEATHER,
    "onoff_results": _RUN
    | _RESULTS
    | {"gain": "K/Jy"}
    | {f"u_{name}": unit for name, unit in (_RESULTS | {"gain": "K/Jy"}).items()}
    | _ASSUMED
    | _WEATHER,
    "tsys": {"time": "MJD", "detector": LABEL, "t_sys": "K"} | _TSYS_INPUTS | _WEATHER,
    "tpcont": {"time": "MJD", "detector": LABEL, "p_on": "ct", "p_off": "ct"},
    "wx": {"time": "MJD"} | _WEATHER | {"wind_speed": "m/s", "wind_direction": "deg"},
}


def is_log(lines: list[str]) -> bool:
    """Whether most of a file's first `lines` are a Field System's."""
    # A table may have the same stamps, and then a semicolon and a number.
    return 2 * sum(bool((m := _LINE.match(line)) and re.match('[A-Za-z"!]', m[3])) for line in lines) > len(
        lines
    )


def read_log(text: str, file: str) -> list[Table]:
    log = _Log()
    for number, line in enumerate(text.split("\n"), 1):
        if (match := _LINE.match(line)) and match[2] in "/#":
            log.read(number, match[1], match[2], match[3].strip())
    log.end_run()
    tables = [
        from_records(name, _UNITS[name], rows, log.skipped[name]) for name, rows in log.rows.items() if rows
    ]
    if not tables:
        raise error(
            "this Field System log has no onoff, tsys or wx lines",
            "Check that it is the right log.",
            file=file,
        )
    return tables


def _number(word: str) -> float:
    """NaN for a field that overflowed, which the Field System fills with $."""
    return math.nan if "$" in word or not word.strip() else float(word)


def _positive(word: str) -> float:
    """As `_number`, but a negative value, -0.0 included, is missing too."""
    value = _number(word)
    return value if math.copysign(1, value) > 0 else math.nan


@dataclass
class _Run:
    """The lines of an onoff run so far. All but the `readings` are by detector.

    `assumed` is from the APR lines, `errors` from SIG and `results` from VAL.
    """

    assumed: dict[str, Record] = field(default_factory=dict)
    readings: list[Record] = field(default_factory=list)
    zeros: dict[str, list[float]] = field(default_factory=dict)
    errors: dict[str, Record] = field(default_factory=dict)
    results: dict[str, Record] = field(default_factory=dict)
    stamp: str = ""  # of its last line


class _Log:
    """Collects the `rows` of each table, line by line. `latest` has each detector's last inputs to its Tsys."""

    def __init__(self) -> None:
        self.rows: dict[str, list[Record]] = {name: [] for name in _UNITS}
        self.skipped: dict[str, list[tuple[int, str]]] = {name: [] for name in _UNITS}
        self.run, self.run_names = _Run(), set[str]()
        self.latest: dict[str, Record] = {}

    def read(self, line: int, stamp: str, kind: str, text: str) -> None:
        name, _, rest = text.partition("/")
        onoff = _ONOFF.match(text) if kind == "#" else None
        table = (
            "onoff"
            if onoff
            else "tpcont"
            if name == "tpicd#tpcont"
            else "tsys"
            if name in _TSYS_INPUTS
            else name
        )
        if table not in _UNITS or (kind == "#") != (table in ("onoff", "tpcont") and table != name):
            return
        try:
            time = dates.parse_date(stamp)
            if time is None:
                raise ValueError(stamp)
            head = {"line": line, "time": time}
            if onoff:
                self.read_onoff(head, onoff[1], onoff[2].split())
                self.run.stamp = stamp
            elif table == "wx":
                self.read_weather(head, rest.split(","))
            elif table == "tpcont":
                self.read_continuous(head, rest.split(","))
            elif table == "tsys":
                self.read_tsys(head, name, rest.split(","))
        except (ValueError, IndexError):
            table = "onoff_results" if onoff and onoff[1] in ("VAL", "SIG") else table
            self.skipped[table].append((line, f"a damaged {onoff[1] if onoff else name} line"))

    def weather_at(self, time: float) -> Record:
        """The last weather that was logged, unless it is too old."""
        last = self.rows["wx"][-1:]
        return (
            {name: last[0][name] for name in _WEATHER}
            if last and abs(time - last[0]["time"]) < _WEATHER_LASTS
            else {}
        )

    def read_weather(self, head: Record, fields: list[str]) -> None:
        if len(fields) < _WEATHER_FIELDS:
            raise ValueError(fields)
        self.rows["wx"].append(head | dict(zip(list(_UNITS["wx"])[1:], map(_number, fields), strict=False)))

    def read_tsys(self, head: Record, name: str, fields: list[str]) -> None:
        values = {d.strip(): _positive(v) for d, v in zip(fields[::2], fields[1::2], strict=True)}
        for detector, value in values.items():
            if name == "tsys":
                known = self.latest.get(detector, {}) | self.weather_at(head["time"])
                self.rows["tsys"].append(head | known | {"detector": detector, "t_sys": value or math.nan})
            else:
                self.latest.setdefault(detector, {})[name] = value

    def read_continuous(self, head: Record, fields: list[str]) -> None:
        """Counts with a continuously switched diode.

        The order of on and off has changed over the years, so the larger of each pair is taken as on.
        """
        groups: list[list[str]] = []
        for word in map(str.strip, fields):
            if re.search("[a-z]", word):
                groups.append([])
            groups[-1].append(word)
        for detector, *words in (group for group in groups if len(group) == 3):
            a, b = map(_positive, words)
            on, off = (a, b) if a > b else (b, a)
            self.rows["tpcont"].append(head | {"detector": detector, "p_on": on, "p_off": off})

    def read_onoff(self, head: Record, tag: str, words: list[str]) -> None:
        if tag not in ("SIG", "VAL") and (self.run.results or (tag == "APR" and self.run.readings)):
            self.end_run()
        run = self.run
        if tag == "APR":
            assumed = zip(("frequency", *_ASSUMED), (1, 2, 3, 4, 9), strict=True)
            run.assumed[words[0]] = {name: _positive(words[index]) for name, index in assumed}
        elif tag == "SIG":
            run.errors[words[0]] = {
                f"u_{name}": _number(word) for name, word in zip(_RESULTS, words[1:], strict=True)
            }
        elif tag == "VAL":
            source, azimuth, elevation, detector, _, hand, frequency, *values = words
            pointing = {
                "azimuth": _number(azimuth),
                "elevation": _number(elevation),
                "frequency": _number(frequency),
            }
            found = dict(zip(_RESULTS, map(_positive, values), strict=True))
            run.results[detector] = (
                head
                | pointing
                | found
                | {"source": source, "detector": detector, "polarisation": hand.upper()}
            )
        else:
            self.read_counts(head, tag, words[3:])

    def read_counts(self, head: Record, tag: str, words: list[str]) -> None:
        """Pairs of detector and count or, for longer integrations, triples with a standard deviation."""
        size = 3 if len(words) > 2 and not re.search("[a-z]", words[2]) else 2
        if not words or len(words) % size or not all(re.search("[a-z]", word) for word in words[::size]):
            raise ValueError(words)
        counts = {words[i]: list(map(_positive, words[i + 1 : i + size])) for i in range(0, len(words), size)}
        for detector, values in counts.items():
            if tag == "ZERO":
                self.run.zeros.setdefault(detector, []).append(values[0])
            else:
                state = dict(zip(("on_source", "diode"), _STATES[tag], strict=True))
                self.run.readings.append(
                    head
                    | state
                    | {"detector": detector}
                    | dict(zip(("power", "u_power"), values, strict=False))
                )

    def end_run(self) -> None:
        """Turn the run's lines into rows. Its name is the minute at which it ended, with the second if that is taken."""
        run, self.run = self.run, _Run()
        if not (rows := [*run.readings, *run.results.values()]):
            return
        name = (
            run.stamp[:_TO_THE_MINUTE]
            if run.stamp[:_TO_THE_MINUTE] not in self.run_names
            else run.stamp[:_TO_THE_SECOND]
        )
        self.run_names.add(name)
        common: Record = {"run": name} | self.weather_at(rows[0]["time"])
        anywhere = next(iter(run.results.values()), {})
        pointing = {key: anywhere[key] for key in ("source", "azimuth", "elevation") if key in anywhere}
        for reading in run.readings:
            detector = reading["detector"]
            zeros = run.zeros.get(detector, [math.nan if run.zeros else 0.0])
            own = {
                "zero": sum(zeros) / len(zeros),
                "polarisation": run.results.get(detector, {}).get("polarisation", ""),
            }
            self.rows["onoff"].append(common | pointing | run.assumed.get(detector, {}) | own | reading)
        for detector, result in run.results.items():
            row = common | run.assumed.get(detector, {}) | run.errors.get(detector, {}) | result
            if row["t_cal_jy"] > 0 and "fs_t_cal" in row:
                row["gain"] = row["fs_t_cal"] / row["t_cal_jy"]
                row["u_gain"] = row["gain"] * row.get("u_t_cal_jy", math.nan) / row["t_cal_jy"]
            self.rows["onoff_results"].append(row)
