"""Results as text. Users' words go in as `Text`, never as markup."""

import textwrap
from collections.abc import Sequence
from typing import Any

from rich.text import Text

from fitcal.analysis.fit_binding import BoundFit
from fitcal.analysis.plan import Plan
from fitcal.analysis.record import Record
from fitcal.report import reading
from fitcal.units import unit_name

_MOST_WARNINGS = 12


def printable(text: str) -> str:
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
        printable(f"{head} {body}"),
        width,
        subsequent_indent="    ",
        break_on_hyphens=False,
        break_long_words=False,
    )
    text = Text("\n".join(lines) + "\n")
    text.stylize(style, 0, len(head))
    return text


def summary(record: Record, width: int = 100) -> Text:
    about = record.summary
    text = Text()
    title = about["title"] + f" [{reading.SIMULATED}]" * about["simulated"]
    if title:
        text.append(printable(title.strip()) + "\n\n", "bold")
    rows = [["quantity", "value", f"{reading.coverage(record)} interval", "largest shares of the variance"]]
    entries = reading.results(record)
    for name, entry in entries.items():
        mark = " !" if not entry["converged"] else " *" if reading.is_unconfirmed(name, entry) else ""
        rows.append(
            [name, reading.value_of(entry) + mark, reading.quoted_interval(entry), reading.largest(entry)]
        )
    if entries:
        text.append_text(columns(rows, ("cyan", "bold")))
    if any(reading.is_unconfirmed(name, entry) for name, entry in entries.items()):
        text.append("* The draws do not confirm value ± u: quote the interval.\n", "dim")
    if not all(entry["converged"] for entry in entries.values()):
        text.append("! Not to be trusted: it rests on a fit that failed or did not converge.\n", "red")
    return text.append_text(remarks(about["warnings"], about["notes"], width))


def plan_summary(plan: Plan) -> Text:
    config = plan.config
    counts = f"inputs: {len(plan.inputs)}, fits: {len(config.fits)}, derived: {len(config.derived)}"
    lines = [f"{config.document.file} has no errors ({counts})."]
    for name, step in plan.steps.items():
        if isinstance(step, BoundFit):
            fitted = ", ".join(reading.label(p.name, unit_name(p.unit)) for p in step.parameters)
            lines.append(
                f"{name} fits {fitted} to {len(step.rows.lines):,} rows of {step.outline.file.label}."
            )
    return Text(printable("\n".join(lines)) + "\n")


def remarks(warnings: Sequence[dict[str, Any]], notes: Sequence[str], width: int) -> Text:
    text = Text("\n" if warnings or notes else "")
    for note in notes:
        text.append_text(paragraph("note:", note, "dim", width))
    for warning in warnings[:_MOST_WARNINGS]:
        head = f"warning {warning['code']}" + (f" in {warning['fit']}:" if warning["fit"] else ":")
        text.append_text(paragraph(head, warning["message"], "yellow", width))
    if len(warnings) > _MOST_WARNINGS:
        text.append(f"and {len(warnings) - _MOST_WARNINGS} more warnings, listed in the report.\n", "yellow")
    return text
