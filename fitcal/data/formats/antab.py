"""ANTAB, the calibration format of AIPS: its syntax, read and written. `antab_tables` gives it meaning.

A file is a series of groups of keys, each closed by a slash. A TSYS or TANT group is followed by rows of day of year,
UT and values, up to another slash. Line breaks mean nothing, and ! starts a comment:

    GAIN XX ELEV DPFU=0.10,0.11 POLY=0.9,4.0E-03,-4.0E-05 /
    TSYS XX INDEX='R1','L1' /
    113 09:00.33 41.2 43.0
    /
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fitcal import dates
from fitcal.errors import FitcalError, error, quoted
from fitcal.units import NUMBER

KINDS = ("GAIN", "TSYS", "TANT", "CONTROL", "BASELINE")
CURVES = ("ELEV", "ALTAZ", "EQUAT", "GCNRAO")
_FLAGS = frozenset({*KINDS, *CURVES, "RCP", "LCP", "TABLE", "SRC/SYS"})
_TOKEN = re.compile(r"'[^']*'|\"[^\"]*\"|(?i:SRC/SYS)|[=,/]|[^\s=,/'\"]+|['\"]")
_CLOCK = re.compile(r"\d{1,2}:\d\d?(?:\.\d*|:\d\d?(?:\.\d*)?)?")
_DAY, _HOURS = re.compile(r"[0-9]{1,3}"), re.compile(r"(?:[01]?[0-9]|2[0-4])\.[0-9]*")
_NUMBER = re.compile(NUMBER)
_VALUE_START = re.compile(r"['\"]|[-+]?\.?\d")
MISSING = 999.9  # AIPS takes a value within 0.05 of this as missing
_NOT_MARKS = {MISSING: 1000.0, 999.0: 999.1}  # a true value must not look like that mark, or like the VLBA's
_MEND = "A row of ANTAB is the day of the year, the time, and then numbers; a / closes a group."

Value = float | str


class Token(NamedTuple):
    text: str
    line: int


@dataclass
class Row:
    """A row of a TSYS or TANT group: the `day` of the year, the UT as it is written, and a value for each column.

    `comments` are the comment lines above it, and `remark` is what follows its own !.
    """

    day: int
    clock: str
    values: list[float]
    remark: str = ""
    comments: list[str] = field(default_factory=list)
    line: int = field(default=0, compare=False)

    @property
    def hours(self) -> float:
        """From hh.hh, hh:mm.mm or hh:mm:ss. Programs that round write such times as 09:60.00, which is ten o'clock."""
        return sum(float(part) / 60.0**n for n, part in enumerate(self.clock.split(":")))


@dataclass
class Group:
    """One group, with the `comments` above it. `keys` has its upper-case names, in order, and their values.

    A flag such as ELEV has no values, and nor has the station's code. A code that is also the name of one of the
    group's keys, as Fortaleza's FT can be, is in lower case. `labels` has the INDEX of each column, and then any
    INDEX2: the group's own, or else those of the CONTROL group above it. The last group has any comments `below` it.
    """

    keys: dict[str, list[Value]]
    rows: list[Row] = field(default_factory=list)
    table: list[float] = field(default_factory=list)  # of a GAIN with TABLE: argument, gain, argument, ...
    comments: list[str] = field(default_factory=list)
    below: list[str] = field(default_factory=list)
    labels: list[list[str]] = field(default_factory=list)
    line: int = field(default=0, compare=False)

    @property
    def kind(self) -> str:
        return next((key for key in self.keys if key in KINDS), "")

    @property
    def station(self) -> str:
        return next(
            (key for key, values in self.keys.items() if not values and key not in _FLAGS), ""
        ).upper()

    def numbers(self, key: str) -> list[float]:
        return [value for value in self.keys.get(key, []) if isinstance(value, float)]


def is_antab(lines: list[str]) -> bool:
    """Whether a file that starts with these `lines` is ANTAB. A column called Tsys does not make a table so."""
    if "/" not in "".join(lines):
        return False
    words = _TOKEN.findall(" ".join(line.partition("!")[0] for line in lines).upper().lstrip(" /"))
    if "/" in words:
        keys, after = words[: words.index("/")], "".join(words[words.index("/") + 1 :][:1])
        opens = bool(set(keys) & set(KINDS)) and not any(_CLOCK.fullmatch(key) for key in keys)
        if opens and ("=" in keys or (len(keys) == 2 and after.isdigit())):
            return True
    # Rows of day and time with a / between their values were meant as ANTAB, and are refused as such.
    slashed = [line for line in lines if re.fullmatch(r"\s*\d{1,3}\s+\d+:[\d:.]+\s+[\d.]+/[\d.]+\s*", line)]
    return 2 * len(slashed) > len(lines)


class _Scanner:
    """The tokens of a file, to be taken in turn. Comments are kept aside by their line numbers."""

    def __init__(self, text: str, file: str) -> None:
        self.file, self.index = file, 0
        self.tokens: list[Token] = []
        self.remarks: dict[int, str] = {}
        self.comments: list[Token] = []
        for number, line in enumerate(text.split("\n"), 1):
            code, mark, comment = line.partition("!")
            found = [Token(word, number) for word in _TOKEN.findall(code)]
            self.tokens += found
            if mark and found:
                self.remarks[number] = comment.strip()
            elif mark:
                self.comments.append(Token(comment.rstrip(), number))
        self.comments.reverse()

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.index + ahead].text if self.index + ahead < len(self.tokens) else ""

    @property
    def line(self) -> int:
        return self.tokens[min(self.index, len(self.tokens) - 1)].line

    def take(self) -> str:
        self.index += 1
        return self.peek(-1)

    def skip(self, sign: str) -> bool:
        found = self.peek() == sign
        self.index += found
        return found

    def rest_of_line(self) -> int:
        """If the next token is the first of its line, how many stand there before any slash; otherwise 0."""
        if self.tokens[self.index - 1].line == self.line:
            return 0
        count = 0
        while self.peek(count) not in ("", "/") and self.tokens[self.index + count].line == self.line:
            count += 1
        return count

    def comments_above(self) -> list[str]:
        found = []
        while self.comments and self.comments[-1].line < self.line:
            found.append(self.comments.pop().text)
        return found

    def bad(self, what: str, mend: str = _MEND) -> FitcalError:
        return error(
            f"{quoted(self.peek()) if self.peek() else 'the end of the file'} {what}",
            mend,
            file=self.file,
            line=self.line,
        )


def parse_antab(text: str, file: str) -> list[Group]:
    scanner, groups = _Scanner(text, file), []
    control: list[list[str]] = []
    while scanner.peek():
        if scanner.skip("/"):
            continue
        group = Group({}, comments=scanner.comments_above(), line=scanner.line)
        _read_keys(scanner, group)
        closed = scanner.tokens[scanner.index - 1].line
        group.comments += [
            f" {text}" for n in range(group.line, closed + 1) if (text := scanner.remarks.pop(n, ""))
        ]
        if group.kind == "CONTROL":
            control = _labels(group)
        elif group.kind in ("TSYS", "TANT"):
            group.labels = _labels(group) or control
            group.rows = list(_read_rows(scanner, len(group.labels)))
        elif "TABLE" in group.keys:
            while scanner.peek() not in ("/", ""):
                group.table.append(_read_number(scanner))
                scanner.skip(",")
        groups.append(group)
    if not groups:
        raise error(
            "this ANTAB file has no GAIN or TSYS group", "Check that it is the right file.", file=file
        )
    groups[-1].below = [comment.text for comment in reversed(scanner.comments)]
    return groups


def _labels(group: Group) -> list[list[str]]:
    first, second = ([str(label) for label in group.keys.get(key, [])] for key in ("INDEX", "INDEX2"))
    return [[label, *second[column : column + 1]] for column, label in enumerate(first)]


def _read_number(scanner: _Scanner) -> float:
    if not _NUMBER.fullmatch(scanner.peek()):
        raise scanner.bad("is not a number")
    value = float(scanner.peek().lower().replace("d", "e"))
    if not math.isfinite(value):
        raise scanner.bad("is too large")
    scanner.take()
    return value


def _read_keys(scanner: _Scanner, group: Group) -> None:
    opening = scanner.peek()
    not_antab = error(
        f"this is not ANTAB: the group that starts with {quoted(opening)} is not a GAIN or TSYS group closed by /",
        "Start with a line such as TSYS XX /, and put blanks between the values; or save it as a plain table.",
        file=scanner.file,
        line=group.line,
    )
    while scanner.peek() != "/":
        if not re.fullmatch(r"[A-Za-z][\w/+-]*", scanner.peek()):
            raise not_antab
        key = scanner.take().upper()
        expected = scanner.skip("=")
        if key == group.station and key in group.keys:
            group.keys[key.lower()] = group.keys.pop(key)
        values = group.keys[key] = []
        while expected or (key not in _FLAGS and _VALUE_START.match(scanner.peek())):
            if (word := scanner.peek()) in ("", "/", "=", ",", "'", '"'):
                raise scanner.bad(f"cannot be a value of {key}", "Write KEY=1.0,2.0 or KEY='R1','L1'.")
            values.append(_read_number(scanner) if _NUMBER.fullmatch(word) else scanner.take().strip("'\""))
            expected = scanner.skip(",") and scanner.peek() != "/"
        if any(_CLOCK.fullmatch(str(value)) for value in values):
            raise not_antab
    scanner.take()
    if not group.kind:
        raise not_antab
    if group.kind == "GAIN" and not group.keys.keys() & set(CURVES):
        raise error(
            "this GAIN group has no curve type",
            "Add ELEV, or ALTAZ for the zenith angle.",
            file=scanner.file,
            line=group.line,
        )


def _starts_row(scanner: _Scanner, row: Row, columns: int) -> bool:
    """Whether the next token ends `row` by starting another. `columns` is how many values INDEX calls for, or 0.

    A time with a colon is plain wherever it stands. Decimal hours look like a value, so they start a row only after a
    full one, or at the start of a line that is too long to be the rest of this one.
    """
    if ":" in scanner.peek(1):
        return True
    if not (_DAY.fullmatch(scanner.peek()) and _HOURS.fullmatch(scanner.peek(1))):
        return False
    lacking, on_line = columns - len(row.values), scanner.rest_of_line()
    if ":" in row.clock:
        return bool(columns) and lacking <= 0 and on_line > 2
    return (bool(columns) and lacking == 0 and bool(scanner.peek(2).strip("/"))) or on_line > max(lacking, 2)


def _read_rows(scanner: _Scanner, columns: int) -> Iterator[Row]:
    while scanner.peek() not in ("/", "") and scanner.peek().upper() not in KINDS:
        time = scanner.peek(1)
        if not (_DAY.fullmatch(scanner.peek()) and (_CLOCK.fullmatch(time) or _HOURS.fullmatch(time))):
            raise scanner.bad("does not start a row")
        comments, line = scanner.comments_above(), scanner.line
        row = Row(int(scanner.take()), scanner.take(), [], comments=comments, line=line)
        while scanner.peek().upper() not in ("/", "", *KINDS) and not _starts_row(scanner, row, columns):
            line = scanner.line
            row.values.append(_read_number(scanner))
        if scanner.peek() == "/" and _NUMBER.fullmatch(scanner.peek(1)):
            raise scanner.bad("stands between two values")
        row.remark = scanner.remarks.get(line, "")
        yield row


def tsys_row(mjd: float, kelvins: Sequence[float]) -> Row:
    """A row to be written, to a tenth of a second and four digits. NaN is written as missing."""
    moment = dates.to_datetime(round(mjd * 864_000) / 864_000)
    clock = f"{moment:%H:%M:%S}.{moment.microsecond // 100_000}"
    values = [MISSING if math.isnan(k) else _NOT_MARKS.get(v := float(f"{k:.4g}"), v) for k in kelvins]
    return Row(moment.timetuple().tm_yday, clock, values)


def tsys_group(station: str, index: Sequence[str], rows: list[Row], comments: Sequence[str] = ()) -> Group:
    """A TSYS group whose columns have the labels `index`, such as R1."""
    keys: dict[str, list[Value]] = {"TSYS": [], station.upper(): [], "INDEX": list(index)}
    return Group(keys, rows, comments=list(comments), labels=[[label] for label in index])


def _format_number(value: float) -> str:
    """With a decimal point and a signed exponent, which is all that some readers accept."""
    mantissa, _, exponent = repr(float(value)).upper().partition("E")
    return mantissa + ".0" * ("." not in mantissa) + f"E{exponent}" * bool(exponent)


def format_antab(groups: list[Group]) -> str:
    """A group's keys are on one line, which starts with its kind and station: some readers look nowhere else."""
    lines = []
    for group in groups:
        lines += [f"!{comment}" for comment in group.comments]
        words = [group.kind, group.station]
        for key, values in group.keys.items():
            if values:
                words.append(
                    f"{key}="
                    + ",".join(_format_number(v) if isinstance(v, float) else f"'{v}'" for v in values)
                )
            elif key.upper() not in words[:2]:
                words.append(key)
        lines.append(" ".join(filter(None, [*words, "/"])))
        for row in group.rows:
            lines += [f"!{comment}" for comment in row.comments]
            lines.append(
                " ".join([f"{row.day:03}", row.clock, *map(_format_number, row.values)])
                + f" ! {row.remark}" * bool(row.remark)
            )
        lines += [
            " ".join(map(_format_number, group.table[i : i + 2])) for i in range(0, len(group.table), 2)
        ]
        lines += ["/"] * (group.kind in ("TSYS", "TANT") or "TABLE" in group.keys)
        lines += [f"!{comment}" for comment in group.below]
    return "\n".join(lines) + "\n"
