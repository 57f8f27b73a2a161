"""The state of a station as its Field System log unfolds: the tuning, the source, the scan and the recording.

A procedure is listed (`&NAME/COMMAND`) only when it is first read, and afterwards the log shows just its name. So the
listings are kept, and run again here whenever they are called. The sky frequencies follow `clib/get_tcal_fwhm.c` in
the Field System's source, github.com/nvi-inc/fs.
"""

import math
import re
from typing import NamedTuple

_CONVERTER = re.compile(r"(bbc|vc)(\d{2,3})")
_OSCILLATOR = re.compile(r"lo([1-9]|[a-h][01]?)")
# Detectors. A converter's sideband, where d is both: 1u and al, or on a DBBC3 001u. An IF. A channel of an RDBE's IF.
_OF_CONVERTER = re.compile(r"(?:([1-9a-g])|(\d{2,3}))([uld])")
_OF_IF, _OF_RDBE = re.compile(r"i([1-9a-h])"), re.compile(r"(\d\d)([a-d][01])")
_RDBE_TOP, _RDBE_WIDTH = 1024.0, 32.0  # MHz: the IF of channel 0, and the step down to each next one
_SIGN = {"usb": 1, "lsb": -1, "u": 1, "l": -1, "d": 0}
_HANDS = {"rcp": "R", "lcp": "L"}
_ON_SOURCE = ("#flagr#flagr/antenna,acquired", "#flagr#flagr/antenna,re-acquired", "#trakl#source acquired")
_OFF_SOURCE = ("#flagr#flagr/antenna,new-source", "#flagr#flagr/antenna,off-source")


class Channel(NamedTuple):
    """What a detector looks at, in MHz, with None for what the log has not said. `sidebands` is 0 for a whole IF."""

    detector: str
    polarisation: str = ""
    lo: float | None = None
    frequency: float | None = None
    bandwidth: float | None = None
    sidebands: int = 0


def _megahertz(word: str) -> float | None:
    try:
        value = float(word.partition("(")[0])  # a Mark IV's external filter is written 0.0(WIDTH)
    except ValueError:
        return None
    return value if math.isfinite(value) and value >= 0 else None


class Tuning:
    """The oscillators and converters, each as the fields of the command that last set it."""

    def __init__(self) -> None:
        # By "loa", "bbc1", "vc1", and "patch1" for that converter's oscillator.
        self.settings: dict[str, tuple[str, ...]] = {}
        self.is_vlba = False  # whose converters have a bandwidth for each sideband
        self.channels: dict[str, Channel] = {}  # those worked out since the last change
        self.known_state: frozenset[object] | None = None

    def set(self, name: str, fields: list[str]) -> None:
        """Take a command, or the reply to one, which has the same first fields. Any other is passed over."""
        if name in ("lo", "patch") and not any(fields):
            self.settings = {key: own for key, own in self.settings.items() if not key.startswith(name)}
            self._changed()
        elif name == "lo" and _OSCILLATOR.fullmatch(fields[0]):
            self._store(fields[0], fields[1:4])
        elif name == "patch":
            for number in re.findall(r"\b(\d\d?)[lh]\b", ",".join(fields[1:])):
                self._store(f"patch{int(number)}", fields[:1])
        elif (match := _CONVERTER.fullmatch(name)) and (fields[0] == "*" or _megahertz(fields[0])):
            self._store(f"{match[1]}{int(match[2])}", fields[:4])

    def _store(self, key: str, fields: list[str]) -> None:
        """A field of * keeps its value."""
        old = self._fields(key)
        self.settings[key] = tuple(old[n] if field == "*" else field for n, field in enumerate(fields))
        self._changed()

    def _fields(self, key: str) -> tuple[str, ...]:
        return (*self.settings.get(key, ()), "", "", "", "")[:4]

    def state(self) -> frozenset[object]:
        """The same for two tunings in which every converter looks at the same sky."""
        if self.known_state is None:
            numbers = [key.lstrip("bcv") for key in self.settings if key.startswith(("bbc", "vc"))]
            oscillators = [
                (key, _megahertz(own[0]))
                for key, own in self.settings.items()
                if key.startswith("lo") and own
            ]
            self.known_state = frozenset([*oscillators, *(self.channel(f"{n:0>3}u") for n in numbers)])
        return self.known_state

    def _changed(self) -> None:
        self.channels, self.known_state = {}, None

    def channel(self, detector: str) -> Channel:
        if detector not in self.channels:
            self.channels[detector] = self._channel(detector)
        return self.channels[detector]

    def _channel(self, detector: str) -> Channel:
        if match := _OF_IF.fullmatch(detector):
            lo, _, hand, _ = self._fields(f"lo{match[1]}")
            return Channel(detector, _HANDS.get(hand, ""), _megahertz(lo))
        if match := _OF_RDBE.fullmatch(detector):
            return self._on_sky(
                detector, f"lo{match[2]}", _RDBE_TOP - _RDBE_WIDTH * int(match[1]), _RDBE_WIDTH
            )
        if not (match := _OF_CONVERTER.fullmatch(detector)):
            return Channel(detector)
        number, side = int(match[1], 36) if match[1] else int(match[2]), match[3]
        if f"vc{number}" in self.settings:
            tuned, width, *_ = self._fields(f"vc{number}")
            oscillator = self._fields(f"patch{number}")[0]
        else:
            tuned, chain, width, lower = self._fields(f"bbc{number}")
            oscillator, width = f"lo{chain}", lower if self.is_vlba and side == "l" and lower else width
        start, bandwidth = _megahertz(tuned), _megahertz(width)
        if start is None or bandwidth is None:
            return Channel(detector, sidebands=1)
        sidebands = 1 + (side == "d")
        centre = start + _SIGN[side] * bandwidth / 2
        return self._on_sky(detector, oscillator, centre, sidebands * bandwidth)._replace(sidebands=sidebands)

    def _on_sky(self, detector: str, oscillator: str, in_if: float, bandwidth: float) -> Channel:
        text, sideband, hand, _ = self._fields(oscillator)
        lo = _megahertz(text)
        frequency = None if lo is None or sideband not in _SIGN else round(lo + _SIGN[sideband] * in_if, 6)
        return Channel(detector, _HANDS.get(hand, ""), lo, frequency, bandwidth, 1)


class Doing(NamedTuple):
    """What the station is doing. `turn` counts the changes of source and scan."""

    source: str = ""
    scan: str = ""
    valid: bool = False
    slewing: bool = False
    turn: int = 0


class Station:
    """Takes a log's lines in turn. `text` is the whole log, which shows what this station reports."""

    def __init__(self, text: str) -> None:
        self.tuning = Tuning()
        self.doing = Doing(valid="data_valid=" not in text)  # a log that never says is taken as all recorded
        self.reports_arrival = "antenna,acquired" in text or "#trakl#Source acquired" in text
        self.starts: dict[int, list[float]] = {}  # by turn, the MJDs at which recordings started
        self.procedures: dict[str, list[str]] = {}
        self.parameters: dict[str, str] = {}  # what each was last called with, which stands for its $
        self.code = ""  # the station's, from a scan's name
        self.listing = ""  # the procedure that is being listed

    def read(self, time: float, text: str) -> None:
        """`text` is a line after its stamp."""
        text, was_valid = text.lower(), self.doing.valid
        kind, rest = text[0], text[1:]
        if kind == "&":
            name, _, command = rest.partition("/")
            if name != self.listing:
                self.listing, self.procedures[name] = name, []
            self.procedures[name].append(command)
            self._run(command.replace("$", self.parameters.get(name, "")), {name})
        elif kind in ":;":
            self.listing = ""
            if rest.startswith("equip,"):
                self.tuning.is_vlba = rest.startswith("equip,vlba")
            self._run(rest, set())
        elif text.startswith((*_ON_SOURCE, "/onsource/tracking")):
            self.doing = self.doing._replace(slewing=False)
        elif text.startswith((*_OFF_SOURCE, "/onsource/slewing")):
            self.doing = self.doing._replace(slewing=True)
        elif kind == "/":
            name, _, fields = rest.partition("/")
            if fields:
                self.tuning.set(name, [field.strip() for field in fields.split(",")])
        if self.doing.valid and not was_valid:
            self.starts.setdefault(self.doing.turn, []).append(time)

    def _run(self, command: str, called: set[str]) -> None:
        """Each procedure runs at most once for a line of the log, so that one which calls itself comes to an end."""
        waiting = [command]
        while waiting:
            name, equals, rest = waiting.pop().partition("@")[0].strip().partition("=")
            self.parameters[name] = rest
            if name in self.procedures and name not in called:
                called.add(name)
                waiting += [line.replace("$", rest) for line in reversed(self.procedures[name])]
            elif equals and rest != "?":
                self._obey(name, [field.strip() for field in rest.split(",")])

    def _obey(self, name: str, fields: list[str]) -> None:
        now = self.doing
        if name == "source":
            slewing = self.reports_arrival and (now.slewing or fields[0] != now.source)
            self.doing = now._replace(source=fields[0], slewing=slewing, turn=now.turn + 1)
        elif name == "scan_name":
            self.doing = now._replace(scan=fields[0], turn=now.turn + 1)
            self.code = next((code for code in fields[2:3] if code[:1].isalpha()), self.code)
        elif name in ("data_valid", "data_valid1", "data_valid2"):
            self.doing = now._replace(valid=fields[0] == "on")
        else:
            self.tuning.set(name, fields)
