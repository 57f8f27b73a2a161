"""Results as text."""

from collections.abc import Sequence

from rich.text import Text

from fitcal.analysis.graph import Graph
from fitcal.fit.bind import BoundFit
from fitcal.quantities.quantity import Notice
from fitcal.report import answers, campaign_table, reading, series_table
from fitcal.report.answers import Answer
from fitcal.report.text import columns, paragraph, printable
from fitcal.storage.record import Record
from fitcal.units import unit_name

# So that a summary fits about one screen. The report has the rest.
_MOST_ANSWERS, _MOST_WARNINGS, _LINES_OF_NOTES = 10, 12, 4
_FEW_ITEMS, _MOST_ITEMS = 8, 24  # that are listed: with the answers, and with everything
_MOST_RESULTS = 4  # for each item
_UNCONFIRMED = "* The draws do not confirm value ± u: quote the interval.\n"
_UNTRUSTED = "! Not to be trusted: it rests on a fit that failed or did not converge.\n"


def heading(title: str, *, simulated: bool) -> Text:
    title += f" [{reading.SIMULATED}]" * simulated
    return Text().append(printable(title.strip()) + "\n\n" if title else "", "bold")


def summary(record: Record, width: int = 100, cautions: Sequence[str] = ()) -> Text:
    """The answers, what is wrong with them, and what limits them. `cautions` are of errors that no budget holds."""
    found, text = answers.answers(record), heading(record.summary.title, simulated=record.summary.simulated)
    shown = found[:_MOST_ANSWERS]
    rows = [["answer", "value", f"{reading.coverage(record)} interval", "name"]]
    for answer in shown:
        mark = " !" if not answer.converged else " *" * answer.unconfirmed
        rows.append([answer.title, answer.value + mark, answer.span, answer.name * bool(answer.words)])
    text.append_text(columns(rows, ("cyan", "bold", "", "dim")))
    text.append(
        f"and {len(found) - len(shown)} more answers, in the report.\n" * (len(found) > len(shown)), "dim"
    )
    text.append(_UNCONFIRMED * any(answer.unconfirmed and answer.converged for answer in shown), "dim")
    text.append(_UNTRUSTED * any(not answer.converged for answer in shown), "red")
    for name in record.series:
        text.append(printable(f"{name}: {series_table.tally(record, name)}\n"))
    for name in record.campaigns:
        text.append_text(_campaign(record, name, every=False))
    kind, sentence = answers.verdict(record)
    if kind != "doubtful":  # the warnings themselves follow
        text.append(f"{sentence}\n", "green" if kind == "good" else "red")
    text.append_text(remarks(reading.grouped_warnings(record), [], width))
    text.append_text(_limits(record, shown, width))
    for caution in cautions:
        text.append_text(paragraph("not in the budget:", caution, "yellow", width))
    return text


def _limits(record: Record, shown: Sequence[Answer], width: int) -> Text:
    text = Text()
    if limited := [answer for answer in shown if answer.largest]:
        rows = [["what limits", "largest shares of its variance"], *([a.name, a.largest] for a in limited)]
        text.append("\n").append_text(columns(rows, ("cyan",)))
        if (first := limited[0].example) and (gain := reading.gain_sentence(first, record)):
            text.append_text(paragraph("", gain, "", width))
    if missing := next(answers.unbudgeted(record), None):
        mend = "blind_spots: budget in its fit adds such errors."
        text.append_text(paragraph("not in the budget:", f"{missing}. {mend}", "yellow", width))
    lines = 0
    for note in answers.notes_that_matter(record):
        told = paragraph("assumed:", note, "dim", width)
        if lines and lines + told.plain.count("\n") > _LINES_OF_NOTES:
            break
        lines += told.plain.count("\n")
        text.append_text(told)
    return text


def everything(record: Record, width: int = 100) -> Text:
    """Every result, note and warning of a run."""
    about = record.summary
    text = heading(about.title, simulated=about.simulated)
    rows = [["quantity", "value", f"{reading.coverage(record)} interval", "largest shares of the variance"]]
    entries = reading.results(record)
    for name, entry in entries.items():
        mark = " !" if not entry.converged else " *" if reading.is_unconfirmed(record, name) else ""
        rows.append(
            [name, reading.value_of(entry) + mark, reading.quoted_interval(entry), reading.largest(entry)]
        )
    for name in record.campaigns:
        text.append_text(_campaign(record, name, every=True)).append("\n")
    for name in record.series:
        text.append(printable(f"{name}: {series_table.tally(record, name)}\n"), "bold")
        text.append_text(columns(series_table.overview(record, name), ("cyan", "bold"))).append(
            "\n" * bool(entries)
        )
    if entries:
        text.append_text(columns(rows, ("cyan", "bold")))
    if any(reading.is_unconfirmed(record, name) for name in entries):
        text.append(_UNCONFIRMED, "dim")
    if not all(entry.converged for entry in entries.values()):
        text.append(_UNTRUSTED, "red")
    return text.append_text(remarks(reading.grouped_warnings(record), about.notes, width))


def _campaign(record: Record, name: str, *, every: bool) -> Text:
    """A few items are listed. Of many, `every` gives the range of each result."""
    text = Text().append(f"{name}: {campaign_table.tally(record, name)}\n", "bold" * every)
    items = record.campaigns[name].items
    if len(items) > (_MOST_ITEMS if every else _FEW_ITEMS):
        return text.append_text(columns(campaign_table.spreads(record, name), ("cyan",))) if every else text
    shown = campaign_table.main_results(record, name)[:_MOST_RESULTS]
    rows = [["item", *shown, "flags"]]
    for item in items:
        entries = [record.quantities.get(f"{name}[{item.key}].{result}") for result in shown]
        rows.append([item.key, *(reading.value_of(e) if e else "" for e in entries), ", ".join(item.flags)])
    return text.append_text(columns(rows, ("cyan",)))


def graph_summary(graph: Graph) -> Text:
    """What a config that has been checked, but not run, would fit."""
    config = graph.config
    counts = f"inputs: {len(graph.inputs)}, fits: {len(config.fits)}, derived: {len(config.derived)}"
    lines = [f"{config.document.file} has no errors ({counts})."]
    for name, step in graph.steps.items():
        if isinstance(step, BoundFit):
            fitted = ", ".join(reading.label(p.name, unit_name(p.unit)) for p in step.parameters)
            lines.append(
                f"{name} fits {fitted} to {len(step.rows.lines):,} rows of {step.parsed.file.label}."
            )
    lines += [
        f"{name} is repeated over {len(step.items.found):,} items." for name, step in graph.repeated.items()
    ]
    lines += [
        f"{name} gives {', '.join(step.results)} for {step.file.tables[0].sound.sum():,} rows of {step.file.label}."
        for name, step in graph.series.items()
    ]
    return Text(printable("\n".join(lines)) + "\n")


def remarks(warnings: Sequence[Notice], notes: Sequence[str], width: int) -> Text:
    text = Text("\n" if warnings or notes else "")
    for note in notes:
        text.append_text(paragraph("note:", note, "dim", width))
    for warning in warnings[:_MOST_WARNINGS]:
        head = f"warning {warning.code}" + (f" in {warning.fit}:" if warning.fit else ":")
        text.append_text(paragraph(head, warning.message, "yellow", width))
    if len(warnings) > _MOST_WARNINGS:
        text.append(f"and {len(warnings) - _MOST_WARNINGS} more warnings, listed in the report.\n", "yellow")
    return text
