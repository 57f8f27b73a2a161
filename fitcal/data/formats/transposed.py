"""Tables that lie on their side: each line has a name, and then all its values."""

from collections.abc import Iterable
from dataclasses import replace

from fitcal.data.cells import is_value
from fitcal.data.formats.grid import table_of_rows
from fitcal.data.formats.layout import FEWEST_ROWS, SAMPLE_ROWS
from fitcal.data.formats.wording import PLAINLY_NAMES, Row, has_values, is_word, likeness_to_names, trimmed
from fitcal.data.table import ReadOptions, Table


def read_transposed(rows: list[Row], options: ReadOptions, file: str) -> Table | None:
    """The table, if `rows` are a whole page of that kind. Its rows are numbered by their place in the line.

    It must be wider than it is long, the first cells must look like names, and no line may look like names itself.
    """
    if options.header is not None or len(rows) >= SAMPLE_ROWS:
        return None
    plain = [row for row in rows if not row.is_comment]
    width = max((len(row.cells) for row in plain), default=0)
    if width <= FEWEST_ROWS or not all(
        is_word(row.cells[0].strip()) for row in plain if len(row.cells) == width
    ):
        return None
    # A line that lacks its last values is shorter, but one of under half the length is a title or a setting.
    long = [row._replace(cells=cells) for row in plain if 2 * len(cells := trimmed(row.cells)) > width]
    names = [row.cells[0] for row in long]
    if not (1 < len(set(names)) == len(names) < width - 1) or likeness_to_names(names) < PLAINLY_NAMES:
        return None
    if any(map(is_value, names)) or any(_could_be_names(row.cells) for row in _up_to(rows, long[-1], width)):
        return None
    turned = [
        Row(place + 1, [row.cells[place] if place < len(row.cells) else "" for row in long])
        for place in range(width)
    ]
    table, used = table_of_rows(turned, options, None, file), {row.line for row in long}
    unused = [(row.line, "a title or a note") for row in rows if row.line not in used]
    return replace(table, unused=unused, is_transposed=True)


def _up_to(rows: list[Row], last: Row, width: int) -> Iterable[Row]:
    return (row for row in rows if row.line <= last.line and 2 * len(trimmed(row.cells)) > width)


def _could_be_names(cells: list[str]) -> bool:
    """A line of labels, such as hot and cold, repeats them; a line of names does not."""
    cells = trimmed(cells)
    return not has_values(cells) and len(set(cells)) == len(cells)
