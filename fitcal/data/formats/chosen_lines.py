"""The lines of a text file that `lines: {first, last, like}` chooses, as tables whose rows keep their line numbers."""

import difflib
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitcal.data.cells import clean, decimal_mark
from fitcal.data.formats import text
from fitcal.data.formats.wording import COMMENT, has_values, is_units
from fitcal.data.table import TEXT, Column, ReadOptions, Table
from fitcal.data.templates import compile_template, longest_text
from fitcal.errors import FitcalError, error, quoted

_CHUNK_ROWS = 20_000  # so many rows at a time are held as Python strings
# So many rows show the decimal mark, the names above the rows, and whether the last row is cut short.
_SAMPLE_ROWS = 50
# The line nearest to a template is sought among so many shapes of line, by so many characters. That takes a second.
_MOST_SHAPES, _SHOWN_CHARACTERS = 2000, 100


def are_chosen(options: ReadOptions) -> bool:
    return (options.first, options.last, options.like) != (None, None, None)


def read_chosen(decoded: str, options: ReadOptions, file: str) -> tuple[str, list[Table]]:
    """The format in words, and the tables."""
    lines = decoded.split("\n")
    count = len(lines) - (not lines[-1])
    span = _span(options, count, file)
    try:
        pattern = compile_template(options.like or "*")
    except FitcalError as failure:
        raise failure.about(file) from None
    needed = longest_text(options.like or "")
    matches = (
        (number, match)
        for number in span
        if needed in (line := lines[number - 1]) and line.strip() and (match := pattern.fullmatch(line))
    )
    if (first := next(matches, None)) is None:
        raise _no_match(lines, span, options.like, file)
    matches_again = itertools.chain([first], matches)
    if pattern.groups:
        table = _table_of_fields(matches_again, pattern, unfinished=len(lines))
        return f"text, {len(table.lines):,} of its {count:,} lines read by a template", [table]
    chosen = [number for number, _ in matches_again]
    separator, tables = _tables_of_lines(lines, chosen, options, file)
    return f"text separated by {separator}, {len(chosen):,} of its {count:,} lines chosen", tables


def _span(options: ReadOptions, count: int, file: str) -> range:
    """The numbers of the lines from `first` to `last`. A range that reaches beyond the file stops at its end."""
    if 0 in (options.first, options.last):
        raise error("there is no line 0", "Under lines:, 1 is the first line and -1 the last.", file=file)
    first, last = (n if n > 0 else count + 1 + n for n in (options.first or 1, options.last or -1))
    if span := range(max(first, 1), min(last, count) + 1):
        return span
    stated = ", ".join(f"{key}: {n}" for key, n in (("first", options.first), ("last", options.last)) if n)
    raise error(
        f"lines: {{{stated}}} leaves none of the file's {count:,} lines" if count else "the file is empty",
        "Keep first within the file and not after last. Negative numbers count from the end.",
        file=file,
    )


def _no_match(lines: list[str], span: range, like: str | None, file: str) -> FitcalError:
    """The error for a choice that is empty. It shows the line that holds most of the template's text."""
    if not any(lines[number - 1].strip() for number in span):
        return error(f"lines {span[0]} to {span[-1]} are blank", "Correct first and last.", file=file)
    pattern, about = compile_template(like or "*"), f"like {quoted(like, _SHOWN_CHARACTERS)}"
    if outside := next((n for n, line in enumerate(lines, 1) if line.strip() and pattern.fullmatch(line)), 0):
        message = f"none of lines {span[0]} to {span[-1]} is {about}, though this one is"
        return error(message, "Correct first and last.", file=file, line=outside)
    shapes: dict[str, int] = {}  # lines that differ only in their numbers are tried once
    for number in span:
        shapes.setdefault(re.sub(r"[-\d. ]+", " ", lines[number - 1][:_SHOWN_CHARACTERS]).lower(), number)
        if len(shapes) == _MOST_SHAPES:
            break
    wanted = re.sub(r"\*|\{\w*\}", "", like or "").lower()

    def likeness(shape: str) -> tuple[int, int, int]:
        line = lines[shapes[shape] - 1][:_SHOWN_CHARACTERS].lower()
        blocks = difflib.SequenceMatcher(None, line, wanted, autojunk=False).get_matching_blocks()
        return bool(line.strip()), sum(block.size**2 for block in blocks), bool(re.search(r"\d", line))

    nearest = shapes[max(shapes, key=likeness)]
    shown = quoted(lines[nearest - 1].replace("\t", " ").strip(), _SHOWN_CHARACTERS)
    mend = "The template must match the whole line, in the same case: write * for any text, at its ends too."
    return error(f"no line is {about}; the nearest is {shown}", mend, file=file, line=nearest)


def _table_of_fields(
    matches: Iterator[tuple[int, re.Match[str]]], pattern: re.Pattern[str], unfinished: int
) -> Table:
    """A column for each field of the template. `unfinished` is the number of the line that has no line end."""
    numbers, chunks = [], []
    while chunk := [(n, match.groups()) for n, match in itertools.islice(matches, _CHUNK_ROWS)]:
        numbers.append(np.array([number for number, _ in chunk], np.intp))
        chunks.append(np.strings.strip(np.array([cells for _, cells in chunk], TEXT)))
    titles = {index - 1: name for name, index in pattern.groupindex.items()}
    columns = [
        Column(titles.get(index, ""), np.concatenate([cells[:, index] for cells in chunks]))
        for index in range(pattern.groups)
    ]
    sample = [list(map(clean, cells)) for cells in chunks[0][:_SAMPLE_ROWS].tolist()]
    table = Table("", columns, np.concatenate(numbers), decimal=decimal_mark(itertools.chain(*sample)))
    # A line of names has the shape of the rows, and so may match too.
    start, end = next((row for row, cells in enumerate(sample) if has_values(cells)), 0), len(table.lines)
    table = replace(table, unused=[(int(line), "no numbers") for line in table.lines[:start]])
    tail = "\n".join(columns[-1].cells[start:][-_SAMPLE_ROWS:].tolist())
    if table.lines[-1] == unfinished and text.is_cut(tail, text.BLANKS, -_SAMPLE_ROWS):
        table, end = replace(table, skipped=[(unfinished, text.CUT_SHORT)]), end - 1
    return table if end - start == len(table.lines) else table.take(np.arange(start, end))


def _tables_of_lines(
    lines: list[str], chosen: list[int], options: ReadOptions, file: str
) -> tuple[str, list[Table]]:
    """The chosen lines as delimited text. The others are made blank, so that each keeps its number."""
    kept = [""] * len(lines)
    # Rows may hide in comments. Among plain rows, though, a comment stays one.
    in_comments = all(COMMENT.match(lines[number - 1]) for number in chosen)
    for number in chosen:
        kept[number - 1] = text.unmarked(lines[number - 1], COMMENT) if in_comments else lines[number - 1]
    header = options.header
    if header is None or isinstance(header, bool):
        return text.read_text("\n".join(kept), options, file)
    if header > len(lines) or not lines[header - 1].strip():
        raise error("there are no names here", "Set header: to their line.", file=file, line=header)
    if header > chosen[0] and not kept[header - 1]:  # names below their rows are read as a line 0
        page = "\n".join([lines[header - 1], *kept])
        separator, (table,) = text.read_text(page, replace(options, header=0), file, 0, spare_names=True)
        return separator, [replace(table, unused=sorted((n or header, why) for n, why in table.unused))]
    kept[header - 1] = lines[header - 1]
    if header < len(lines) and is_units(words := re.findall(r"[^\s,;|#]+", lines[header]), len(words)):
        kept[header] = lines[header]
    return text.read_text("\n".join(kept), options, file, spare_names=True)
