"""What a run was made for: its answers in words, whether they can be trusted, and what limits them."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fitcal.errors import listing
from fitcal.quantities.names import fit_of, split_name
from fitcal.report import blind_spots, campaign_table, reading, rounding
from fitcal.storage.outline import OF_THE_NOISE, UNWORDED
from fitcal.storage.record import Record

# All our choice. A source with under 1 % of the variance adds under 0.5 % to the uncertainty, and one with a tenth is
# worth measuring better. A blind spot of half the uncertainty takes a 95 % interval's coverage to 92 %.
_NEGLIGIBLE, _MATTERS, _WORTH_BUDGETING = 0.01, 0.1, 0.5
_MOST_SOURCES = 6
_LONGEST_TITLE = 56  # characters, so that an answer fits on a line of the terminal
_OF_A_SERIES = 3  # results; the last are taken, since they build on the earlier ones
_OWN_SOURCES = {
    "noise": "noise in the readings of {}",
    "scatter": "scatter in {} beyond the stated errors",
    "model_error": "how far {} moves when an end of its range is left out",
    "median": "noise in the median of {}",
}
_OF_NO_ENTRY = {
    "correlations": "correlation between the errors above",
    "non-linear remainder": "errors acting together",
}
_KNOWN: WeakKeyDictionary[Record, list["Answer"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Answer:
    """`value` and `interval` are text, and `shares` are those of its variance, the largest first.

    For a result that each item or row has, they are those of the median one, and the interval is the range of all. `each`
    is then "item" or "row". `example` names the quantity that has the budget, if any does.
    """

    name: str
    words: str  # what it is; empty if nobody has said
    value: str
    interval: str
    shares: list[tuple[str, float]]
    converged: bool
    unconfirmed: bool = False  # by the draws, so that the interval is to be quoted
    example: str | None = None
    each: str = ""

    @property
    def title(self) -> str:
        words = textwrap.shorten(self.words, _LONGEST_TITLE - 13 * bool(self.each), placeholder=" ...")
        words = words[:1].upper() + words[1:] or self.name
        return f"{words}, median {self.each}" if self.each else words

    @property
    def span(self) -> str:
        return f"{self.each}s: {self.interval}" if self.each and self.interval else self.interval

    @property
    def largest(self) -> str:
        return reading.largest_of(self.shares)

    @property
    def few(self) -> tuple[list[tuple[str, float]], list[tuple[str, float]]]:
        """The shares that matter, and the rest."""
        count = min(sum(abs(share) >= _NEGLIGIBLE for _, share in self.shares), _MOST_SOURCES)
        return self.shares[:count], self.shares[count:]


def answers(record: Record) -> list[Answer]:
    if record not in _KNOWN:
        _KNOWN[record] = list(filter(None, (_answer(record, name) for name in answer_names(record))))
    return _KNOWN[record]


def answer_names(record: Record) -> list[str]:
    """The config's `answers`; or each model's main results and whatever nothing else uses, the end of the chain first."""
    if chosen := record.config.get("answers"):
        return list(dict.fromkeys(chosen))
    uses, height = record.outline.uses, dict[str, int]()  # how many entries lie between each and the end
    for name in reversed(uses):
        for used in uses[name]:
            height[used] = max(height.get(used, 0), height.get(name, 0) + 1)
    sections = record.outline.sections
    entries = [*sections["derived"], *sections["fits"], *sections["series"]]
    names = [
        result
        for name in sorted(entries, key=lambda name: height.get(name, 0))
        for result in (
            main_results(record, name) if record.outline.entry(name) else [name] * (name not in height)
        )
    ]
    return names or list(reading.results(record))


def main_results(record: Record, entry: str) -> list[str]:
    """The full names of those of a fit or a series."""
    if entry in record.series:
        return [f"{entry}.{result}" for result in list(record.series[entry].results)[::-1][:_OF_A_SERIES]]
    spec, model = record.outline.entry(entry), record.outline.model(entry)
    found = [split_name(name)[2] for name in record.overall if name.startswith(f"{entry}.")]
    found += record.campaigns[entry].results if entry in record.campaigns else ()
    derived = [result for result in found if result in (spec.get("derived") or ())]
    own = [r for r in found if r not in derived and r not in (spec.get("inputs") or ())]
    main = [result for result in (model.answers if model else ()) if result in own]
    if not (main or (model and derived)):
        main = [r for r in own if r not in OF_THE_NOISE or r in (spec.get("parameters") or ())]
    shared = [r for r in own if r in (spec.get("shared") or ()) and f"{entry}.{r}" in record.overall]
    return [f"{entry}.{result}" for result in dict.fromkeys((*shared, *main, *derived))]


def _answer(record: Record, name: str) -> Answer | None:
    entry, _, result = split_name(name)
    if name in record.quantities:
        return _of_quantity(record, name, name)
    if entry in record.series and (about := record.series[entry].results.get(result)):
        shares = sorted(
            ((source, share or 0.0) for source, share in about.shares.items()), key=lambda s: -abs(s[1])
        )
        span = "" if about.median is None else f"{about.low:.4g} to {about.high:.4g}"
        value, converged = (
            rounding.plus_minus(about.median, about.u, about.unit),
            record.series[entry].converged,
        )
        return Answer(name, words(record, name), value, span, shares, converged, each="row")
    if entry not in record.campaigns:
        return None
    items = campaign_table.usable_items(record, entry)
    values, errors, _ = campaign_table.column(record, entry, items, result)
    if not (order := np.argsort(values)[: np.isfinite(values).sum()]).size:
        return Answer(name, words(record, name), "no value", "", [], converged=False, each="item")
    middle = order[(len(order) - 1) // 2]
    span = rounding.between(values[order[0]], values[order[-1]], errors[middle])
    return _of_quantity(record, name, f"{entry}[{items[middle].key}].{result}", span)


def _of_quantity(record: Record, name: str, example: str, span: str | None = None) -> Answer:
    entry = record.quantities[example]
    return Answer(
        name,
        words(record, example),
        reading.value_of(entry),
        reading.quoted_interval(entry) if span is None else span,
        reading.shares_of(entry),
        entry.converged,
        span is None and reading.is_unconfirmed(record, example),
        example,
        "" if span is None else "item",
    )


def words(record: Record, name: str) -> str:
    """What a quantity is; nothing if its description is only a formula."""
    return "" if (description := record.describe(name)).startswith(UNWORDED) else description


def source_words(record: Record, source: str) -> str:
    """What a row of a budget stands for, if that is known."""
    if spot := blind_spots.behind(record, source):
        return spot.meaning
    if (
        (part := source.rpartition(".")[2]) in _OWN_SOURCES
        and "." in source
        and source not in record.quantities
    ):
        return _OWN_SOURCES[part].format(source.rpartition(".")[0])
    return _OF_NO_ENTRY.get(source) or words(record, source)


def verdict(record: Record) -> tuple[str, str]:
    """ "good", "doubtful" or "bad"; and whether the answers can be trusted, in a sentence."""
    codes = list(dict.fromkeys(warning.code for warning in reading.grouped_warnings(record)))
    about = f"{'warnings' if len(codes) > 1 else 'warning'} {listing(codes, 4)}"
    if not record.complete:
        what = (
            "Not all items can be trusted"
            if all(a.converged and a.value != "no value" for a in answers(record)) and record.campaigns
            else "Not to be trusted"
        )
        return "bad", f"{what}: a fit failed or did not converge, or a result has no value."
    if not codes:
        return "good", f"{'Every fit converged, and no' if record.fits else 'No'} check gave a warning."
    return "bad" if codes[0] in reading.GRAVE else "doubtful", f"Before you use this, read the {about}."


def unbudgeted(record: Record) -> Iterator[str]:
    """For each answer that a blind spot outside its budget would move noticeably, a sentence on the worst."""
    for answer in answers(record):
        fit, (_, _, result) = record.fits.get(fit_of(answer.name)), split_name(answer.name)
        if fit is None or answer.name not in record.quantities:
            continue
        entry = record.quantities[answer.name]
        shifts = {
            n: abs(spot.shift.get(result) or 0) for n, spot in fit.blind_spots.items() if not spot.budgeted
        }
        if (
            shifts
            and entry.u
            and shifts[worst := max(shifts, key=shifts.__getitem__)] > _WORTH_BUDGETING * entry.u
        ):
            size = reading.with_unit(shifts[worst], entry.unit, 2)
            yield f"a typical {worst} would move {answer.name} by {size}"


def notes_that_matter(record: Record) -> list[str]:
    """The assumptions that name a large term of an answer's budget, in the order of the answers and then of the terms."""
    sources = (source for answer in answers(record) for source, share in answer.shares if share >= _MATTERS)
    names = (source.rpartition(".")[2] for source in sources if not source.endswith(".noise"))
    notes = record.summary.notes
    return list(
        dict.fromkeys(
            n for name in names for n in notes if re.search(rf"(?<![\w-]){re.escape(name)}(,| is | \d)", n)
        )
    )
