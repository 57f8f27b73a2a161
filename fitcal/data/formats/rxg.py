"""The Field System's receiver files (.rxg), in which a line's meaning comes from its place.

In order: the local oscillator's frequencies, the date, the beam, the polarisations, the DPFU (degrees per flux unit,
in K/Jy) of each, the gain curve, a table of Tcal, the receiver temperatures, and a table of spillover.
"""

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitcal.arrays import Array
from fitcal.data.formats.records import LABEL, from_records
from fitcal.data.table import Table
from fitcal.errors import FitcalError, error, quoted
from fitcal.units import NUMBER

# The most that the Field System reads.
MOST_COEFFICIENTS, MOST_T_CAL_ROWS = 10, 1200
T_CAL_TABLES = ("t_cal", "t_cal_held")
_ALL_FREQUENCIES = (0.0, 1e7)  # MHz, from below any receiver to beyond any
_SAME_OSCILLATOR = 0.001  # MHz
_COMMENT_WIDTH = 120  # it needs lines to be under 255 bytes
# The comment above each section of a new file.
_HEADINGS = {
    "lo": "local oscillator, MHz",
    "date": "date",
    "beam": "beam",
    "hands": "polarisations, and the DPFU of each in K/Jy",
    "curve": "gain curve",
    "t_cal": "polarisation, sky frequency in MHz, Tcal in K",
    "t_rx": "receiver temperature of each polarisation, K",
    "spillover": "elevation in degrees, spillover in K",
}


@dataclass(frozen=True)
class GainCurve:
    """A polynomial in rising powers of an angle in degrees: the elevation for ELEV, the zenith angle for ALTAZ."""

    kind: str
    coefficients: tuple[float, ...]

    def at(self, elevation: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(
                np.polyval(self.coefficients[::-1], elevation if self.kind == "ELEV" else 90 - elevation)
            )

    def as_kind(self, kind: str) -> "GainCurve":
        """The same curve as a polynomial in the angle of `kind`, by putting 90 - x for x."""
        if kind == self.kind:
            return self
        turned = np.polynomial.Polynomial(self.coefficients)(np.polynomial.Polynomial([90, -1]))
        return GainCurve(kind, tuple(np.asarray(turned.coef, float).tolist()))


@dataclass(frozen=True)
class Receiver:
    """The content of an .rxg file. Frequencies are in MHz, temperatures in kelvin and angles in degrees.

    `dpfu` and `t_rx` go by polarisation, "lcp" or "rcp", since files list the two in either order.
    """

    lo: tuple[str, tuple[float, ...]]  # "range" or "fixed"; the local oscillator's, not the sky's
    date: tuple[int, int, int]  # year, month, day; with month 0, the day is of the year
    beam: tuple[str, float]  # "constant" and the FWHM, or "frequency" and the FWHM over 1.22 lambda / D
    dpfu: dict[str, float]
    curve: GainCurve
    opacity_corrected: bool
    t_cal: tuple[tuple[str, float, float], ...]  # polarisation, sky frequency, temperature
    t_rx: dict[str, float]
    spillover: tuple[tuple[float, float], ...]  # elevation, temperature

    def serves(self, oscillator: float) -> bool:
        """As the Field System's `clib/get_gain_par.c` judges it, which then prefers a fixed oscillator to a range."""
        kind, own = self.lo
        spans = [(own[0], own[-1])] if kind == "range" else [(each, each) for each in own]
        return any(low - _SAME_OSCILLATOR < oscillator < high + _SAME_OSCILLATOR for low, high in spans)


def is_rxg(lines: list[str]) -> bool:
    """Whether the first of a file's `lines`, without blank ones and comments, gives the local oscillator."""
    return bool(lines) and re.match(r"\s*(range|fixed)\s+[-+.\d]", lines[0], re.IGNORECASE) is not None


class _Lines:
    def __init__(self, text: str, file: str) -> None:
        numbered = enumerate(text.split("\n"), 1)
        self.rest = ((n, line.lower().split()) for n, line in numbered if line.strip() and line[0] != "*")
        self.file, self.line, self.wanted = file, 0, ""
        self.words: list[str] = []
        self.taken: list[int] = []

    def take(self, wanted: str, *first: str) -> list[str]:
        """The words of the next line, which must start with one of `first`, if any. `wanted` describes it in errors."""
        self.wanted = wanted
        self.line, self.words = next(self.rest, (self.line, []))
        if not self.words or (first and self.words[0] not in first):
            raise self.bad()
        self.taken.append(self.line)
        return self.words

    def numbers(self, words: list[str], fewest: int, most: int) -> tuple[float, ...]:
        if not fewest <= len(words) <= most or not all(re.fullmatch(NUMBER, word) for word in words):
            raise self.bad()
        values = tuple(float(word.replace("d", "e")) for word in words)
        if not all(map(math.isfinite, values)):
            raise self.bad()
        return values

    def bad(self) -> FitcalError:
        found = quoted(" ".join(self.words)) if self.words else "the end of the file"
        mend = "Lines of an .rxg file come in a fixed order, and a comment starts with * in the first column."
        return error(f"expected {self.wanted}, found {found}", mend, file=self.file, line=self.line)


def parse_rxg(text: str, file: str) -> tuple[Receiver, dict[str, list[int]]]:
    """The receiver, and the lines that the rows of its tables came from; under "all", every line that has data."""
    lines, places = _Lines(text, file), dict[str, list[int]](t_cal=[], spillover=[])
    places["all"] = lines.taken
    kind, *words = lines.take("range or fixed, and the LO frequencies", "range", "fixed")
    lo = kind, lines.numbers(words, 1 + (kind == "range"), 2)
    year, *middle, day = map(int, lines.numbers(lines.take("the date"), 2, 3))
    kind, *words = lines.take("frequency or constant, for the beam", "frequency", "constant")
    beam = kind, (*lines.numbers(words, kind == "constant", 1), 1.0)[0]
    hands = lines.take("the polarisations, lcp and rcp", "lcp", "rcp")
    if len(set(hands)) != len(hands) or not set(hands) <= {"lcp", "rcp"}:
        raise lines.bad()
    dpfu = lines.numbers(lines.take("one DPFU for each polarisation"), len(hands), len(hands))
    places["receiver"] = [lines.line]
    kind, *words = lines.take("ELEV POLY or ALTAZ POLY, and the coefficients", "elev", "altaz")
    corrected = words[-1:] == ["opacity_corrected"]
    if words[:1] != ["poly"]:
        raise lines.bad()
    curve = GainCurve(kind.upper(), lines.numbers(words[1 : len(words) - corrected], 1, MOST_COEFFICIENTS))
    places["curve"], t_cal, spillover = [lines.line], [], []
    starts = ("lcp", "rcp", "end_tcal_table")
    while (words := lines.take("a row of Tcal, or end_tcal_table", *starts))[0] != "end_tcal_table":
        frequency, kelvin = lines.numbers(words[1:], 2, 2)
        t_cal.append((words[0], frequency, kelvin))
        places["t_cal"].append(lines.line)
    t_rx = lines.numbers(lines.take("the receiver temperature"), 1, 2)
    while (words := lines.take("a row of spillover, or end_spillover_table"))[0] != "end_spillover_table":
        elevation, kelvin = lines.numbers(words, 2, 2)
        spillover.append((elevation, kelvin))
        places["spillover"].append(lines.line)
    dpfu_of, t_rx_of = (dict(zip(hands, values, strict=False)) for values in (dpfu, t_rx * 2))
    date = year, middle[0] if middle else 0, day  # month 0 makes the day a day of the year
    receiver = Receiver(lo, date, beam, dpfu_of, curve, corrected, tuple(t_cal), t_rx_of, tuple(spillover))
    return receiver, places


def read_rxg(text: str, file: str) -> list[Table]:
    receiver, places = parse_rxg(text, file)
    elevations = np.arange(0, 90.1, 0.5)
    tables: dict[str, tuple[dict[str, str], list[Any]]] = {
        "receiver": (
            {"polarisation": LABEL, "dpfu": "K/Jy", "t_rx": "K"},
            [(hand[0].upper(), dpfu, receiver.t_rx[hand]) for hand, dpfu in receiver.dpfu.items()],
        ),
        "curve": (
            {"elevation": "deg", "gain": ""},
            list(zip(elevations, receiver.curve.at(elevations), strict=True)),
        ),
        "t_cal": (
            {"polarisation": LABEL, "frequency": "MHz", "t_cal": "K"},
            [(hand[0].upper(), frequency, kelvin) for hand, frequency, kelvin in receiver.t_cal],
        ),
        "spillover": ({"elevation": "deg", "t_spill": "K"}, list(receiver.spillover)),
    }
    found = []
    for name, (units, rows) in tables.items():
        numbered = zip(rows, places[name] * len(rows), strict=False)
        if records := [dict(zip(units, row, strict=True)) | {"line": line} for row, line in numbered]:
            found.append(from_records(name, units, records))
    return found + [_held(table) for table in found if table.name == "t_cal"]


def _held(table: Table) -> Table:
    """Tcal as the Field System uses it: each hand's first and last value hold for all frequencies beyond them."""
    hands, frequencies = (column.cells for column in table.columns[:2])
    by_hand = [np.flatnonzero(hands == hand) for hand in dict.fromkeys(hands.tolist())]
    ends = [rows[end(frequencies[rows])] for rows in by_hand for end in (np.argmin, np.argmax)]
    held = table.take(np.array([*range(len(hands)), *ends]))
    held.columns[1].cells[len(hands) :] = _ALL_FREQUENCIES * len(by_hand)
    return replace(held, name="t_cal_held", on_request=True)


class _Line(NamedTuple):
    """A line of data. `key` is its section and, in a table, the row's place: it is the same if the value changes."""

    key: tuple[str | float, ...]
    text: str


def _data_lines(receiver: Receiver) -> list[_Line]:
    def line(key: tuple[str | float, ...], *cells: object) -> _Line:
        return _Line(
            key, " ".join(f"{cell:.12g}" if isinstance(cell, float) else str(cell) for cell in cells)
        )

    curve, corrected = receiver.curve, ["opacity_corrected"] * receiver.opacity_corrected
    return [
        line(("lo",), receiver.lo[0], *receiver.lo[1]),
        line(("date",), "{} {:02} {:02}".format(*receiver.date)),
        line(("beam",), *receiver.beam),
        line(("hands",), *receiver.dpfu),
        line(("dpfu",), *receiver.dpfu.values()),
        line(("curve",), curve.kind, "POLY", *curve.coefficients, *corrected),
        *(line(("t_cal", *cells[:2]), *cells) for cells in receiver.t_cal),
        line(("t_cal",), "end_tcal_table"),
        line(("t_rx",), *(receiver.t_rx[hand] for hand in receiver.dpfu)),
        *(line(("spillover", cells[0]), *cells) for cells in receiver.spillover),
        line(("spillover",), "end_spillover_table"),
    ]


def format_rxg(receiver: Receiver, comments: tuple[str, ...] = (), template: str | None = None) -> str:
    """The text of an .rxg file, under these `comments`. `template` is that of the file that it is a new version of."""
    lines = [
        part
        for comment in comments
        for part in textwrap.wrap(comment, _COMMENT_WIDTH, initial_indent="* ", subsequent_indent="*   ")
    ]
    if template is not None:
        return "\n".join([*lines, *_edited(template, _data_lines(receiver))]) + "\n"
    headings = dict(_HEADINGS)
    for key, text in _data_lines(receiver):
        lines += [f"* {headings.pop(str(key[0]))}", text] if key[0] in headings else [text]
    return "\n".join(lines) + "\n"


def _edited(template: str, new: list[_Line]) -> Iterator[str]:
    """The `new` lines among the template's comments, which are often a receiver's only history.

    Comments stay above the line that they stood above; a section's first ones stay at its head, and those of a row that
    has gone go there too. A line that has not changed keeps its spelling, unless it lacks a word that may be needed.
    """
    receiver, places = parse_rxg(template, "")
    source, start = template.rstrip().split("\n"), 0
    staying = {line.key for line in new}
    above: dict[tuple[str | float, ...], list[str]] = {}
    heads: dict[str | float, list[str]] = {}
    spelled: dict[_Line, str] = {}
    for line, place in zip(_data_lines(receiver), places["all"], strict=True):
        between, written, start = source[start : place - 1], source[place - 1], place
        if line.key[0] in heads and line.key in staying:
            above.setdefault(line.key, []).extend(between)
        else:
            heads.setdefault(line.key[0], []).extend(between)
        if len(written.split()) >= len(line.text.split()):
            spelled[line] = written
    for line in new:
        yield from (*heads.pop(line.key[0], []), *above.pop(line.key, []), spelled.get(line, line.text))
    yield from source[start:]
