"""report.html: one page that needs no other file and no network."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from fitcal.quantities.names import fit_of
from fitcal.report import answers, blind_spots, campaign_table, chain, reading, rounding, series_table
from fitcal.report.paragraph import paragraph
from fitcal.storage.record import Record
from fitcal.uncertainty.linear import correlation

# The most results in the table of correlations, and with budgets. The last are kept, since they build on the earlier
# ones. Both are our choice, to keep the page readable.
_MOST_CORRELATED = 14
_MOST_BUDGETS = 60
# Answers before the first picture, so that it is on the first screen; and in all.
_FIRST_ANSWERS, _MOST_ANSWERS = 6, 24
_OF_THE_DATA = ("fit", "items", "series")


@dataclass(frozen=True)
class Picture:
    """A drawn `Plot`, to be embedded in the page."""

    kind: str
    caption: str
    fit: str | None
    png: bytes

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@cache
def templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fitcal.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    modules = (answers, blind_spots, campaign_table, reading, rounding, series_table)
    environment.globals |= {module.__name__.rpartition(".")[2]: module for module in modules}
    return environment


def leading_picture(record: Record, pictures: Sequence[Picture]) -> Picture | None:
    """The data behind the first answer, or behind the nearest entry that it uses."""
    waiting = [fit_of(name) for name in answers.answer_names(record)[:1]]
    for entry in waiting:
        if found := next((p for p in pictures if p.fit == entry and p.kind in _OF_THE_DATA), None):
            return found
        waiting += [used for used in record.outline.uses.get(entry, ()) if used not in waiting]
    return min(pictures, key=lambda picture: picture.kind != "budget", default=None)


def render_page(record: Record, pictures: Sequence[Picture]) -> str:
    headlines = dict(list(reading.headlines(record).items())[-_MOST_BUDGETS:])
    linear = {name: record.linear(name) for name in list(headlines)[-_MOST_CORRELATED:] if headlines[name].u}
    matrix = {name: [correlation(a, b) for b in linear.values()] for name, a in linear.items()}
    leading = leading_picture(record, pictures)
    return str(
        templates()
        .get_template("report.html")
        .render(
            record=record,
            about=record.summary,
            found=answers.answers(record)[:_MOST_ANSWERS],
            first=_FIRST_ANSWERS,
            results=reading.results(record),
            headlines=headlines,
            matrix={name: [0.0 if math.isnan(r) else r for r in row] for name, row in matrix.items()},
            leading=leading,
            pictures=[picture for picture in pictures if picture is not leading],
            fits={name: record.fits[name] for name in record.fits if "[" not in name},
            campaigns=[campaign_table.overview(record, name) for name in record.campaigns],
            chain=chain.chain_of(record),
            diagram=chain,
            paragraph=paragraph(record),
        )
    )
