"""Results and budgets as LaTeX tables that need no package."""

import re

from fitcal.report import reading, rounding
from fitcal.storage.record import Record

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


def _maths(number: str) -> str:
    """One of `rounding`'s own strings, set as mathematics."""
    number = re.sub(r"e([-+]?\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", number)
    number = number.replace("±", r"\pm").replace(" to ", "$ to $").replace(" %", r"\,\%")
    return f"${number}$" if number[:2] != "no" and number else number


def _table(record: Record, subject: str, align: str, rows: list[list[str]]) -> str:
    title = record.summary.title
    caption = f"{title}: {subject}" if title else subject
    if record.summary.simulated:
        caption += f" ({reading.SIMULATED})"
    heading, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(caption)}}}",
        rf"\begin{{tabular}}{{{align}}}",
    ]
    return "\n".join(
        [*opening, r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{table}", ""]
    )


def results_table(record: Record, names: list[str]) -> str:
    rows = [["Quantity", "Value", "Unit", escape(f"{reading.coverage(record)} interval")]]
    quantities = record.quantities
    for name in names or reading.results(record):
        entry = quantities[name]
        value = _maths(rounding.plus_minus(entry.value, entry.u)) + " (not converged)" * (not entry.converged)
        rows.append([escape(name), value, escape(entry.unit), _maths(reading.quoted_interval(entry))])
    return _table(record, "results, with standard uncertainties", "lrlr", rows)


def budget_tables(record: Record, names: list[str]) -> str:
    tables, quantities = [], record.quantities
    for name in names or reading.headlines(record):
        entry = quantities[name]
        rows = [["Source", "$u(x_i)$", "$c_i$", escape(reading.label("Contribution", entry.unit)), "Share"]]
        for row in reading.budget(entry):
            unit = escape(quantities[row.source].unit if row.source in quantities else "")
            numbers = [
                rounding.number(row.sensitivity),
                rounding.number(row.contribution),
                rounding.percent(row.share),
            ]
            own = f"{_maths(rounding.number(row.u, 2))} {unit}".strip() if row.u is not None else ""
            rows.append([escape(row.source), own, *map(_maths, numbers)])
        tables.append(_table(record, f"error budget of {name}", "lrrrr", rows))
    return "\n".join(tables)
