"""Second opinions as text: both answers for each fit, and then the verdicts."""

import math

from rich.text import Text

from fitcal.analysis.graph import Graph
from fitcal.report import reading, rounding, terminal
from fitcal.report.text import columns, paragraph
from fitcal.verify.comparison import Opinion, Row

_EXPLANATION = (
    "the inputs are held, so these errors are the noise's alone; 'fitcal run' adds those of the inputs."
)


def describe(opinions: list[Opinion], graph: Graph, width: int) -> Text:
    settings = graph.config.settings
    text = terminal.heading(settings.title, simulated=settings.simulated or graph.files.simulated)
    percent = f"{100 * settings.coverage:.6g} %"
    heading = ["", "fitcal's best fit", "lmfit's", f"fitcal's draws, {percent}", "emcee's", ""]
    for opinion in opinions:
        for point in opinion.points:
            text.append_text(
                paragraph(opinion.fit, f"at {point.inputs}; {point.steps:,} steps of emcee", "bold", width)
            )
            text.append_text(columns([heading, *map(_cells, point.rows)], ("cyan",)))
            text.append(
                "The draws differ in their joint distribution.\n" * (not point.jointly), "red"
            ).append("\n")
    if any(opinion.points for opinion in opinions):
        text.append_text(paragraph("note:", _EXPLANATION, "dim", width))
    for opinion in opinions:
        text.append_text(
            paragraph(opinion.fit, _verdict(opinion), "green" if opinion.confirmed else "red", width)
        )
    return text


def _verdict(opinion: Opinion) -> str:
    if opinion.disagrees:
        return "is contradicted: one of the two answers is wrong, so do not rely on its results."
    return (
        "is confirmed by lmfit and emcee." if opinion.confirmed else f"is not confirmed: {opinion.obstacle}."
    )


def _cells(row: Row) -> list[str]:
    best = ["", ""]
    if row.values is not None:
        best = [
            rounding.plus_minus(value, u if math.isfinite(u) else 0.0)
            for value, u in zip(row.values, row.errors, strict=True)
        ]
    verdict = f"differ in {' and '.join(row.faults)}" if row.faults else "agree"
    return [
        reading.label(row.name, row.unit),
        *best,
        *(rounding.interval(*ends) for ends in row.intervals),
        verdict,
    ]
