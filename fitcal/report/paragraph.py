"""A paragraph for the user's paper: the method, the answers, their main errors, and the references."""

import re
from collections.abc import Iterator, Sequence

from fitcal.errors import listing
from fitcal.physics.flux import SCALES, find_scale
from fitcal.physics.planet_tables import BODIES
from fitcal.physics.planets import find_body
from fitcal.report import answers, reading, rounding
from fitcal.report.answers import Answer
from fitcal.storage.record import Record

_MOST_ANSWERS, _MOST_FITS = 6, 6  # that a paragraph can bear
_MAIN_TERM = 0.1  # of the variance
_ATMOSPHERE = "ITU-R P.676"
_OF_THE_ATMOSPHERE = re.compile(
    r"\b(zenith_opacity|zenith_brightness|mean_radiating_temperature|pwv_opacity)\s*\("
)
_REFERENCES = {
    "Baars et al. 1977": "A&A 61, 99",
    "Foreman-Mackey et al. 2013": "PASP 125, 306",
    _ATMOSPHERE: "Attenuation by atmospheric gases and related effects",
    "JCGM 100:2008": "Guide to the expression of uncertainty in measurement",
    "JCGM 101:2008": "Propagation of distributions using a Monte Carlo method",
    "Newville et al. 2014": "LMFIT, doi:10.5281/zenodo.11813",
    "Ott et al. 1994": "A&A 284, 331",
    "Perley & Butler 2017": "ApJS 230, 7",
    "Ruze 1966": "Proc. IEEE 54, 633",
    "Sinclair & Gough 1991": "System Temperature Calibration of the Australia Telescope Receiver Systems, IREECON 1991",
    "Ulich & Haas 1976": "ApJS 30, 247",
}


def paragraph(record: Record) -> tuple[str, list[str]]:
    """The text, and the references that it cites. There is none for a result that cannot be trusted."""
    found = answers.answers(record)[:_MOST_ANSWERS]
    if not all(answer.converged and answer.value != "no value" for answer in found):
        return "", []
    sentences = ["The data are simulated."] * record.summary.simulated
    sentences += [*_method(record), *_scales(record), _propagation(record)]
    sentences += [_finding(record, answer) for answer in found]
    outline = record.outline
    unbudgeted = [fit for fit in outline.sections["fits"] if outline.entry(fit).get("blind_spots") is None]
    if outside := [fit for fit in unbudgeted if any(recipe.blind_spots for recipe in outline.recipes(fit))]:
        sentences.append(
            f"Errors that the residuals would not show, such as drifts, are not included for {_and(outside, _MOST_FITS)}."
        )
    text = " ".join(sentences)
    return text, [f"{name}, {place}" for name, place in _REFERENCES.items() if name in text]


def _method(record: Record) -> Iterator[str]:
    fitted, sources = [], dict[str, None]()
    for name in record.outline.sections["fits"]:
        entry, model = record.outline.entry(name), record.outline.model(name)
        what = (
            model.readings
            if model and model.readings
            else f"the model {entry.get('formula') or entry.get('model')}"
        )
        sources |= {model.source: None} if model and model.source else {}
        if name in record.campaigns:
            how = "jointly" if entry.get("shared") else "each by itself"
            fitted.append(f"{what} ({len(record.campaigns[name].items):,} sets, {how})")
        elif name in record.fits:
            fitted.append(f"{what} ({record.fits[name].rows_used:,} points)")
    tool = f"fitcal {record.summary.provenance.versions.get('fitcal', '')}".strip()
    if any(name not in record.campaigns for name in record.outline.sections["fits"]):
        tool += " and lmfit (Newville et al. 2014)"
    yield (
        f"With {tool} we fitted {_and(fitted, _MOST_FITS)}."
        if fitted
        else f"The analysis was made with {tool}."
    )
    if sources:
        yield f"The equations follow {_and(list(sources))}."


def _and(words: Sequence[str], most: int = 9) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if 1 < len(words) <= most else listing(words, most)


def _scales(record: Record) -> Iterator[str]:
    outline = record.outline
    own = (
        entry
        for fit in outline.sections["fits"]
        for entry in (outline.entry(fit).get("inputs") or {}).values()
    )
    fluxes = [
        e for e in (*outline.sections["inputs"].values(), *own) if isinstance(e, dict) and "source" in e
    ]
    if titles := {SCALES[key].title: None for e in fluxes if (key := find_scale(str(e.get("scale"))))}:
        yield f"Flux densities are on the scale{'s' * (len(titles) > 1)} of {_and(list(titles))}."
    for body in dict.fromkeys(filter(None, (find_body(str(entry["source"])) for entry in fluxes))):
        papers = list(dict.fromkeys(rows.reference for rows in BODIES[body].rows))
        yield f"The brightness of {body} is interpolated in a table compiled from {_and(papers)}."
    if _OF_THE_ATMOSPHERE.search(repr(outline.sections)):
        yield f"The atmosphere's absorption follows {_ATMOSPHERE}."


def _propagation(record: Record) -> str:
    made = record.summary.provenance
    text = "Uncertainties are standard uncertainties, propagated to first order (JCGM 100:2008)"
    if made.method != "mcmc":
        return f"{text}, and the intervals follow from them."
    by_emcee = " with emcee (Foreman-Mackey et al. 2013)" * bool(record.fits)
    return f"{text}; the intervals are from {made.draws:,} Monte Carlo draws (JCGM 101:2008){by_emcee}."


def _finding(record: Record, answer: Answer) -> str:
    subject = f"The {answer.words}" if answer.words else answer.name
    twin = sum(other.words == answer.words for other in answers.answers(record)) > 1 and answer.words
    subject += f" from {answer.name.rpartition('.')[0] or answer.name}" * bool(twin)
    if answer.each:
        text = f"{subject} is {answer.value} for the median {answer.each}, and ranges from {answer.interval}"
    else:
        text = (
            f"{subject} is {answer.value}"
            + f" ({reading.coverage(record)} interval {answer.interval})" * bool(answer.interval)
        )
    terms = [
        f"{_term(record, source)} ({rounding.percent(share)})"
        for source, share in answer.shares
        if share >= _MAIN_TERM
    ]
    return text + (f"; its variance is mainly from {_and(terms)}." if terms else ".")


def _term(record: Record, source: str) -> str:
    words = answers.source_words(record, source).partition(", which")[0]
    return source if not words else words if words.startswith(("the ", "how ", "errors ")) else f"the {words}"
