"""Logs of the VLBI Field System: on/off runs, system temperatures, detectors' counts, cross scans and the weather.

A line is a UT stamp, YYYY.DDD.hh:mm:ss.cc, a character for its type, and text. Only replies (/NAME/...) and programs'
messages (#PROGRAM#...) hold data. The modules beside this one read the runs of `onoff` and `fivpt`, the `counts` and the
`weather`, and follow the commands that set up the `station`. `screening` judges the counts, and `words` reads the
fields of any line.
"""

import functools
import hashlib
import re
from dataclasses import replace
from weakref import WeakValueDictionary

import numpy as np

from fitcal import dates
from fitcal.data.formats import field_system_fivpt as fivpt
from fitcal.data.formats import field_system_onoff as onoff
from fitcal.data.formats.field_system_counts import SWITCHED, Counts
from fitcal.data.formats.field_system_station import Station
from fitcal.data.formats.field_system_weather import AIR, WIND, Weather, read_weather
from fitcal.data.formats.field_system_words import Record, by_detector, number, positive
from fitcal.data.formats.records import LABEL, from_records
from fitcal.data.table import Table
from fitcal.errors import error

_LINE = re.compile(r"(\d{4}\.\d{3}\.\d\d:\d\d:\d\d\.\d\d)([:;&/#?\"$@].*)")
_ONOFF = re.compile(rf"#onoff#[^\x00-\x7f]*\s*({'|'.join(onoff.STAGES)})\s(.*)")
_FIVPT = re.compile(rf"#fivpt#({'|'.join(fivpt.TAGS)})\s(.*)")
# A reply, or a program's message in the form of one: its program, its name and its fields.
_REPLY = re.compile(r"(?:/|#(\w+) *# */?)(\w+)/(.*)")
# The programs that log a continuously switched diode: for a DBBC, a DBBC3, and each RDBE.
_CONTINUOUS = re.compile("tpicd|dbtcn|rdtc[a-z]")
_TSYS_INPUTS = {"tpi": "ct", "tpical": "ct", "tpzero": "ct", "tpdiff": "ct", "caltemp": "K"}

# The tables, and the unit of each of their columns.
_UNITS = onoff.UNITS | {
    "tsys": {"time": "MJD", "detector": LABEL, "t_sys": "K"} | _TSYS_INPUTS | AIR | {"continuous": ""},
    "tpcont": {"time": "MJD", "detector": LABEL, "p_on": "ct", "p_off": "ct"},
    "wx": {"time": "MJD"} | AIR | WIND,
}


def is_log(lines: list[str]) -> bool:
    """Whether most of a file's first `lines` are a Field System's."""
    # A table may have the same stamps, and then a semicolon and a number.
    stamped = (match for line in lines if (match := _LINE.match(line)))
    return 2 * sum(bool(re.match('.[A-Za-z"!]', match[2])) for match in stamped) > len(lines)


class _Tables(list[Table]):
    """A list that can be referred to weakly."""


# By the digest of a log's text, its tables for as long as anyone holds them: a day's log takes many seconds to read.
_IN_USE: WeakValueDictionary[bytes, _Tables] = WeakValueDictionary()


def read_log(text: str, file: str) -> list[Table]:
    digest = hashlib.sha256(text.encode("utf-8", "surrogatepass")).digest()
    if (tables := _IN_USE.get(digest)) is None:
        tables = _IN_USE[digest] = _Tables(_read_log(text, file))
    return tables


def _read_log(text: str, file: str) -> list[Table]:
    log = _Log(text)
    for place, line in enumerate(text.split("\n"), 1):
        if match := _LINE.match(line):
            log.read(place, match[1], match[2].strip())
    tables = [
        from_records(name, _UNITS[name], rows, log.skipped[name])
        for name, rows in log.finish().items()
        if rows or log.skipped[name]
    ]
    if counts := log.counts.table(log.skipped["counts"]):
        tables.append(counts)
    if points := log.scans.rows():
        tables.append(
            replace(from_records("fivpt", fivpt.UNITS, points, log.skipped["fivpt"]), on_request=True)
        )
    if not tables:
        raise error(
            "this Field System log has no onoff, fivpt, tpi, tsys or wx lines",
            "Check that it is the right log.",
            file=file,
        )
    return tables


def _table_of(program: str, name: str) -> str | None:
    """The table that a reply, or a `program`'s message, belongs to. Any station's own program may log the weather."""
    if name == "wx":
        return name
    if program:
        return name if name in ("tsys", "tpcont") and _CONTINUOUS.fullmatch(program) else None
    return "tsys" if name == "tsys" or name in _TSYS_INPUTS else None


def _has_counts(program: str, name: str) -> bool:
    if program:
        return name in ("tpcont", "tpi", "caltemp") and bool(_CONTINUOUS.fullmatch(program))
    return name in SWITCHED


@functools.lru_cache(maxsize=1)  # many lines in a row have one stamp
def _time(stamp: str) -> float | None:
    return dates.parse_date(stamp)


def _head(line: int, stamp: str) -> Record:
    if (time := _time(stamp)) is None:
        raise ValueError(stamp)
    return {"line": line, "time": time}


class _Log:
    """Collects the `rows` of each table, line by line. `latest` has each detector's last inputs to its Tsys."""

    def __init__(self, text: str) -> None:
        self.rows: dict[str, list[Record]] = {name: [] for name in _UNITS}
        self.skipped: dict[str, list[tuple[int, str]]] = {name: [] for name in (*_UNITS, "counts", "fivpt")}
        self.runs, self.scans = onoff.Runs(), fivpt.CrossScans()
        self.station = Station(text)
        self.counts = Counts(self.station)
        self.latest: dict[str, Record] = {}

    def read(self, line: int, stamp: str, text: str) -> None:
        tables: list[str] = []  # those that lose the line if it is damaged
        try:
            if match := _ONOFF.match(text):
                name = match[1]
                tables = ["onoff_results" if name in ("SIG", "VAL") else "onoff"]
                self.runs.read(_head(line, stamp), stamp, name, match[2].split())
            elif match := _FIVPT.match(text):
                name, tables = match[1], ["fivpt"]
                self.scans.read(_head(line, stamp), stamp, name, match[2].split())
            elif match := _REPLY.match(text):
                program, name = match[1] or "", match[2].lower()
                if tables := [
                    *filter(None, [_table_of(program, name)]),
                    *["counts"] * _has_counts(program, name),
                ]:
                    self.read_reply(_head(line, stamp), tables, program, name, match[3].split(","))
        except (ValueError, IndexError):
            for table in tables:
                self.skipped[table].append((line, f"a damaged {name} line"))
        if not tables and (time := _time(stamp)) is not None:
            self.station.read(time, text)

    def read_reply(self, head: Record, tables: list[str], program: str, name: str, fields: list[str]) -> None:
        if name == "wx":
            self.rows[name].append(head | read_weather(fields))
            return
        found = by_detector(fields)
        if name != "tpcont" and any(any(own[1:]) for own in found.values()):
            raise ValueError(fields)
        if "counts" in tables:
            self.counts.read(head["line"], head["time"], program, name, found)
        if tables == ["counts"]:
            return
        if name == "tpcont":  # a DBBC's IF detectors have one value, and so no step
            self.rows[name] += [
                head
                | {"program": program, "detector": d, "p_on": positive(own[0]), "p_off": positive(own[1])}
                for d, own in found.items()
                if len(own) > 1
            ]
            return
        values = {d: (number if name == "tpzero" else positive)(own[0]) for d, own in found.items()}
        for detector, value in values.items():
            latest = self.latest.setdefault(detector, {})
            if name != "tsys":
                latest[name] = value
                continue
            # The counts of a switched diode are no part of a continuous one's Tsys.
            inputs = {key: known for key, known in latest.items() if key == "caltemp" or not program}
            own = {"detector": detector, "t_sys": value, "continuous": bool(program)}
            self.rows[name].append(head | inputs | own)

    def finish(self) -> dict[str, list[Record]]:
        """The rows, with what only the whole log can tell."""
        weather = Weather(self.rows["wx"])
        air = {time: weather.at(time) for time in {row["time"] for row in self.rows["tsys"]}}
        for row in self.rows["tsys"]:
            row |= air[row["time"]]
        for program in {row["program"] for row in self.rows["tpcont"]}:
            _settle_order([row for row in self.rows["tpcont"] if row["program"] == program])
        return self.rows | self.runs.rows(weather)


def _settle_order(rows: list[Record]) -> None:
    """Swap on and off in all of one program's rows if off is the larger in most of them.

    The order has changed over the years, but is the same throughout a log. Sorting each pair would turn the noise of a
    dead diode into a step.
    """
    if np.nansum(np.sign([row["p_on"] - row["p_off"] for row in rows])) < 0:
        for row in rows:
            row["p_on"], row["p_off"] = row["p_off"], row["p_on"]
