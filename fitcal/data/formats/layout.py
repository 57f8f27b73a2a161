"""Where a grid of cells has its names, its units and its first row of data.

Text files and spreadsheets share this: both put titles, comments and blank rows above their tables. The search works
upward from the data:

1. The rows that hold values vote on the number of fields.
2. The later rows of that width show which columns are numeric.
3. The first row that is numeric in those columns starts the data.
4. The names are in a row of words above it that has about that width, with perhaps a row of units below. Where there
   are several, the nearest is taken, unless another looks far more like names.

These are heuristics, and the counts in them are our choice. `header` in the config overrides the last step.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from fitcal import dates
from fitcal.data.cells import clean, decimal_mark, is_missing, is_number, is_value
from fitcal.data.formats import wording
from fitcal.data.formats.wording import PLAINLY_NAMES, Row, has_values, likeness_to_names, trimmed
from fitcal.data.table import Doubt, match_key, split_title
from fitcal.errors import Problem, error

ABOVE, NAMES, UNITS = "a title or a setting", "the names", "the units"
FEWEST_ROWS = 3  # that show a pattern; fewer may be settings
SAMPLE_ROWS = 400  # how many rows the layout is judged by: enough to get past a long preamble
_TYPICAL_ROWS = 40  # the last so many of them show which columns are numeric
_FULL_VOTE = 2  # a row with this many values has a full vote; one with a single number may be a title
_DECIMAL_CELLS = 12  # where no cell has a comma, so many are enough to show a decimal point
_UNITS_WITHIN = 2  # units stand no further than this below the names, which leaves room for a ruled line
_BEFORE_NAMES = re.compile(r"(?:col(?:umn)?s?|fields|names|format) *[:=] *", re.IGNORECASE)
# What rtl_power writes before its levels, which are in decibels. It writes no names.
_RTL_POWER = ("date", "time", "low [Hz]", "high [Hz]", "step [Hz]", "samples")


@dataclass(frozen=True)
class Layout:
    """`titles` and `units` have an entry for each column; the titles are empty if no row names them.

    The data start at `first_line` or after it. `decimal` is the decimal mark, if the cells show it. `header_problem`
    is the error to give if names are asked for, where a row seems meant as names but does not fit.
    """

    titles: list[str]
    units: list[str | None]
    first_line: int
    fields: int  # in a typical row, counting the empty ones that trailing separators make
    decimal: str | None
    numeric: list[int]  # the indices of the columns of numbers and dates
    sample: list[list[str]]  # the first rows
    labels: set[str]  # the first cell of each, where that is a label
    above: list[Row]  # the lines before `first_line`, other than the heading
    heading: list[list[str]] = field(default_factory=list)  # the names and the units, which may come again
    names_in_comment: bool = False
    unused: list[tuple[int, str]] = field(default_factory=list)  # why, for each line before `first_line`
    doubts: list[Doubt] = field(default_factory=list)
    header_problem: Problem | None = None


def find_layout(
    rows: list[Row], header: int | bool | None, file: str, *, spare_names: bool = False
) -> Layout:
    """The layout that the first rows of a table show.

    `header` is the number of the line of names, False if there is none, or None to look for it. With
    `spare_names`, that line may have more names than the rows have fields.
    """
    every = [row._replace(cells=list(map(clean, row.cells))) for row in rows]
    rows = [row for row in every if any(row.cells)]
    stated = header if not isinstance(header, bool) else None
    body = [row for row in rows if not row.is_comment and row.line > (stated or 0)]
    valued = [row for row in body if has_values(row.cells)]
    if not valued:
        raise error(
            "there are no rows of numbers in this file", "Check that it is the right file.", file=file
        )
    fields = _fields(valued, rows[0] if rows[0].line == stated else None)
    typical = [row for row in valued if len(row.cells) == fields]
    typical = [row for row in typical if not wording.is_summary(next(filter(None, row.cells)))] or typical
    later = typical[len(typical) // 2 :][-_TYPICAL_ROWS:]
    columns = zip(*(row.cells for row in later), strict=True)
    numeric = [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(later)]
    filled = [fields if row.cells[-1] else len(trimmed(row.cells)) for row in later]
    first = next((row for row in typical if _is_data(row, numeric)), typical[0])
    first = _first_labelled(valued, first, numeric)
    above = [_without_lead_in(row) for row in rows if row.line < first.line]

    def fits(row: Row) -> bool:
        return min(filled) <= len(trimmed(row.cells)) <= fields and 2 * len(trimmed(row.cells)) > max(filled)

    names, doubts = (None, []) if header is not None and header is not True else _names(above, fits, numeric)
    if stated is not None:
        names = next((_without_lead_in(row) for row in rows if row.line == stated), None)
        if names is not None and spare_names:
            names = names._replace(cells=names.cells[:fields])
        if names is None or len(trimmed(names.cells)) > fields:
            mend = "Set header: to the line that has one name for each column."
            raise error(
                f"this line does not name the {fields} columns below it", mend, file=file, line=stated
            )
    sample = [row.cells for row in typical if row.line >= first.line]
    cells = [cell for row in sample for cell in row]
    decimal = decimal_mark(cells if "," in "".join(cells) else cells[:_DECIMAL_CELLS])
    labels = {next(filter(None, row)) for row in [first.cells, *sample] if 0 not in numeric}
    usual = Counter(filled).most_common(1)[0][0]
    # Names that are fewer than the fields could belong to any of them, so none is used.
    if names is None or len(names.cells) < usual:
        width = max(len(trimmed(row.cells)) for row in typical)
        titles = (header is not False and _rtl_power(first.cells[:width])) or [""] * width
        problem = None if header is False or any(titles) else _mismatch(above, width, file)
        start = _headless_start(above, first)
        layout = Layout(titles, [None] * width, start, fields, decimal, numeric, sample, labels, [])
        return _with_preamble(replace(layout, header_problem=problem), every, {})
    width = max(len(trimmed(names.cells)), usual)
    below = [row for row in above if row.line > names.line][:_UNITS_WITHIN]
    below = [row for row in below if len(trimmed(row.cells)) <= fields]
    units = next(
        (r for r in below if wording.is_units(r.cells, len(numeric)) and len(r.cells) >= width), None
    )
    spelled = [_bare(cell) or None for cell in units.cells[:width]] if units else [None] * width
    heading = {row.line: reason for row, reason in ((names, NAMES), (units, UNITS)) if row}
    layout = Layout(
        names.cells[:width], list(spelled), max(heading) + 1, fields, decimal, numeric, sample, labels, []
    )
    return _with_preamble(replace(layout, names_in_comment=names.is_comment, doubts=doubts), every, heading)


def _fields(valued: list[Row], names: Row | None) -> int:
    """The number of fields in a row: that of the stated `names` if the next row agrees, and otherwise by a vote."""
    if names is not None and len(names.cells) == len(valued[0].cells) > 1:
        return len(names.cells)
    # Later rows count for more: a long preamble must not outvote a short table.
    weights: Counter[int] = Counter()
    for rank, row in enumerate(valued):
        weights[len(row.cells)] += (rank + len(valued)) * min(_FULL_VOTE, sum(map(is_value, row.cells)))
    return weights.most_common(1)[0][0]


def _first_labelled(valued: list[Row], first: Row, numeric: list[int]) -> Row:
    """The first row of data, which may have a label such as Total if the rows start with labels."""
    for row in reversed([row for row in valued if row.line < first.line]):
        if row.line != first.line - 1 or len(row.cells) != len(first.cells) or not _is_data(row, numeric):
            break
        first = row
    return first


def _with_preamble(layout: Layout, rows: list[Row], heading: dict[int, str]) -> Layout:
    """The layout with the lines before its data. `heading` says what the lines of the names and the units are."""
    rows = [row for row in rows if row.line < layout.first_line]

    def reason(row: Row) -> str:
        plain = "empty or ruled" if wording.is_rule(row.cells) else "a comment" if row.is_comment else None
        return (
            heading.get(row.line)
            or plain
            or ("a legend" if row.line > min(heading, default=row.line) else ABOVE)
        )

    return replace(
        layout,
        above=[row for row in rows if row.line not in heading and any(row.cells)],
        heading=[trimmed(row.cells) for row in rows if row.line in heading],
        unused=[(row.line, reason(row)) for row in rows],
    )


def _is_data(row: Row, numeric: list[int]) -> bool:
    return all(is_value(row.cells[i]) or is_missing(row.cells[i]) for i in numeric)


def _bare(cell: str) -> str:
    return cell.strip("[]() ")


def _without_lead_in(row: Row) -> Row:
    """A line such as `Columns: el tsys` without its first word."""
    if not (match := _BEFORE_NAMES.match(row.cells[0])):
        return row
    rest = row.cells[0][match.end() :]
    return row._replace(cells=([rest] if rest else []) + row.cells[1:] or [""])


def _rtl_power(cells: list[str]) -> list[str]:
    """The titles of a row of rtl_power or of a program that copies its format; none for any other row."""
    known = len(_RTL_POWER)
    if len(cells) <= known or not all(map(dates.looks_like_date, cells[:2])):
        return []
    if not all(is_number(cell) and cell.replace(".", "", 1).isdecimal() for cell in cells[2:known]):
        return []
    low, high, step = map(float, cells[2 : known - 1])
    # It writes a level for each step, and up to two more at the edges.
    if step <= 0 or not 0 <= len(cells) - known - (high - low) / step + 0.5 <= 3 or high <= low:
        return []
    return [*_RTL_POWER, *(f"level_{n} [dB]" for n in range(1, len(cells) - known + 1))]


def _names(
    above: list[Row], fits: Callable[[Row], bool], numeric: list[int]
) -> tuple[Row | None, list[Doubt]]:
    """The row of names among those `above` the data, and a doubt if another would name the columns otherwise."""
    fitting = [row for row in above if fits(row) and any(c.isalpha() for cell in row.cells for c in cell)]
    wordy = [row for row in fitting if not has_values(row.cells)]
    # Channels are often named by number, as in "el, 1, 2, 3".
    candidates = wordy or [row for row in fitting[-1:] if _names_channels(row.cells)]
    candidates = [
        row
        for row in candidates
        if not all(map(is_missing, row.cells)) and not _is_setting(row, above, numeric)
    ]
    candidates = [
        row
        for before, row in zip([None, *candidates], candidates, strict=False)
        if before is None or not wording.is_units(row.cells, len(numeric)) or _is_title(before, row)
    ]
    if not candidates:
        return None, []
    best = usual = ([row for row in candidates if not row.is_comment] or candidates)[-1]
    if len(candidates) == 1:
        return best, []
    likeness = {row.line: likeness_to_names(row.cells) for row in candidates}
    for row in reversed(candidates):
        if row.line > usual.line:
            better = likeness[row.line] > max(likeness[best.line], PLAINLY_NAMES)
        else:
            better = likeness[row.line] > PLAINLY_NAMES and (likeness[best.line] <= 0 or _explains(best, row))
        best = row if better else best
    rivals = [row for row in candidates if likeness[row.line] >= likeness[best.line] and _reorders(row, best)]
    return best, [
        Doubt(
            f"line {best.line} is taken as the names, but line {row.line} has them in another order. "
            "Give the right line as header: under data"
        )
        for row in rivals[-1:]
    ]


def _is_setting(row: Row, above: list[Row], numeric: list[int]) -> bool:
    """Whether a row of words is a key and its value: it has a colon or an equals sign, or more such pairs follow."""
    if wording.is_setting(row.cells):
        return row.is_comment or likeness_to_names(row.cells) <= PLAINLY_NAMES
    pairs = [r for r in above if r.line > row.line and not r.is_comment and wording.is_word(r.cells[0])]
    followed = (
        0 in numeric and len({r.cells[0] for r in pairs}) > 1 and any(has_values(r.cells) for r in pairs)
    )
    return (
        followed and len(trimmed(row.cells)) <= FEWEST_ROWS and likeness_to_names(row.cells) <= PLAINLY_NAMES
    )


def _explains(row: Row, names: Row) -> bool:
    """Whether `row` is a legend to `names`: it comes right after them, and only they have units."""
    with_units = [any(map(wording.has_unit, each.cells)) for each in (names, row)]
    return row.line == names.line + 1 and row.is_comment >= names.is_comment and with_units == [True, False]


def _reorders(row: Row, names: Row) -> bool:
    """Whether `row` has one of the `names` at another place."""
    own, other = ([match_key(split_title(cell)[0]) for cell in each.cells] for each in (names, row))
    known = set(own) - {""}
    return any(key in known and key != name for name, key in zip(own, other, strict=False))


def _names_channels(cells: list[str]) -> bool:
    """Whether a row is a word followed by words or whole numbers, as names of channels are."""
    return not is_value(cells[0]) and all(cell.isdigit() or not is_value(cell) for cell in cells)


def _is_title(row: Row, below: Row) -> bool:
    """Whether `row` cannot be the names to which `below` gives the units."""
    return below.line - row.line > _UNITS_WITHIN or sum(map(bool, row.cells)) < sum(map(bool, below.cells))


def _headless_start(above: list[Row], first: Row) -> int:
    """The first line of a table with no names.

    Damaged rows just above the first sound one are data too, so that they are reported and not passed over.
    """
    start = first.line
    for row in reversed([row for row in above if not row.is_comment]):
        cells = trimmed(row.cells)
        if not (is_value(cells[0]) or 2 * sum(map(is_value, cells)) > len(cells)):
            break
        start = row.line
    return start


def _mismatch(above: list[Row], width: int, file: str) -> Problem | None:
    wordy = [row for row in above if not row.is_comment and not has_values(row.cells)]
    if not wordy or len(trimmed(wordy[-1].cells)) == width:
        return None
    return Problem(
        f"this line has {len(trimmed(wordy[-1].cells))} names, but the rows have {width} fields",
        "Give each column one name, or pick columns by position, as in columns: {NAME: {from: 2}}. "
        "Decimal commas need a separator other than the comma.",
        file,
        wordy[-1].line,
    )
