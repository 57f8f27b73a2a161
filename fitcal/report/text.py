"""Aligned and wrapped text for the terminal. Users' words go in as `Text`, never as markup."""

import textwrap
from collections.abc import Sequence

from rich.text import Text


def printable(text: str) -> str:
    """`text` with control characters made blanks, so that a file's content cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def columns(rows: Sequence[Sequence[str]], styles: Sequence[str] = ()) -> Text:
    """Rows aligned under the first, which is their heading. A line is never folded or cut."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    text = Text()
    for number, row in enumerate(rows):
        line = Text()
        for index, cell in enumerate(row):
            style = "dim" if number == 0 else styles[index] if index < len(styles) else ""
            line.append(printable(cell).ljust(widths[index] + 2), style)
        line.rstrip()
        text.append_text(line).append("\n")
    return text


def paragraph(head: str, body: str, style: str, width: int = 100) -> Text:
    lines = textwrap.wrap(
        printable(f"{head} {body}".lstrip()),
        width,
        subsequent_indent="    ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    text = Text("\n".join(lines) + "\n")
    text.stylize(style, 0, len(head))
    return text
