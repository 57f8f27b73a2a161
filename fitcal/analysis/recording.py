"""An evaluation as a `Record`. The items of repeated fits join the other quantities under their full names."""

from collections import Counter

from fitcal.analysis.evaluation import Evaluation
from fitcal.analysis.graph import Graph
from fitcal.arrays import ArraySource, arrays_from
from fitcal.campaign.record import CampaignRecord, ItemRecord
from fitcal.campaign.running import Campaign
from fitcal.errors import listing
from fitcal.fit.record import FitRecord
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import QuantityRecord, as_shown, quantity_record, with_description
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.series.record import series_record
from fitcal.shelf import Shelf
from fitcal.storage.outline import Outline
from fitcal.storage.provenance import provenance, resolved
from fitcal.storage.record import FORMAT, Record, Summary
from fitcal.uncertainty.links import attach

MOST_ITEM_PLOTS = 24  # as many as a reader will look at; each takes a fifth of a second
_FEW_JOINT = 8  # a receiver's bands, say, and not a night's tips


def make_record(graph: Graph, found: Evaluation, *, item_plots: bool = False) -> Record:
    config, settings = graph.config, graph.config.settings
    shown = {name: as_shown(estimate) for name, estimate in found.estimates.items()}
    quantities = {
        n: quantity_record(e, found.kinds[n], settings.coverage, found.sources) for n, e in shown.items()
    }
    outline = Outline(stored := resolved(config))
    for name, quantity in quantities.items():
        quantity.description = outline.describe(name)
    for name, reductions in found.reductions.items():
        quantities[name].reductions = tuple(reductions)
    summary = Summary(
        format=FORMAT,
        title=settings.title,
        simulated=settings.simulated or graph.files.simulated,
        coverage=settings.coverage,
        quantities=Shelf(QuantityRecord, quantities),
        fits=Shelf(FitRecord, found.fits),
        campaigns={},
        warnings=list(dict.fromkeys(found.remarks.warnings)),
        notes=found.remarks.notes,
        provenance=provenance(config, graph.files.hashes),
    )
    sensitivities = Sensitivities.of(shown)
    draws: dict[str, ArraySource] = {name: e.draws for name, e in shown.items() if e.draws is not None}
    views: dict[str, ArraySource] = dict(found.views)
    for name, campaign in found.campaigns.items():
        _add_campaign(name, campaign, summary, sensitivities, outline)
        plotted = set(campaign.done) if item_plots else _worth_plotting(campaign)
        for key in (
            campaign.done if settings.method == "mcmc" else filter(plotted.__contains__, campaign.done)
        ):
            for array, source in campaign.arrays(key).items():
                kind, _, part = array.partition("/")
                if kind == "draws":
                    draws[f"{name}[{key}].{part}"] = source
                elif kind == "view" and key in plotted:
                    views[f"{name}[{key}]/{part}"] = source
    for name, run in found.series.items():
        entry, arrays = series_record(run, lambda linear: attach(linear, found.links.every))
        for result, about in entry.results.items():
            about.description = outline.describe(f"{name}.{result}")
        summary.series = {**summary.series, name: entry}
        views |= arrays
    sensitivities.add_links(found.links)
    summary.notes = list(dict.fromkeys(summary.notes))
    folder = config.document.folder.resolve()
    return Record(summary, arrays_from(draws), arrays_from(views), sensitivities, stored, folder)


def _worth_plotting(campaign: Campaign) -> set[str]:
    flagged = [key for key, done in campaign.done.items() if done.flags and not done.error]
    # The rarest complaints first: one that every item has needs no more than a few plots.
    counts = Counter(flag for key in flagged for flag in campaign.done[key].flags)
    flagged.sort(key=lambda key: min(counts[flag] for flag in campaign.done[key].flags))
    # A fit to items is made to be looked at, flagged or not. So is a joint fit of a few items, which is one fit.
    spec = campaign.repeated.job.spec
    is_whole = spec.data.items is not None or (bool(spec.shared) and len(campaign.done) <= _FEW_JOINT)
    wanted = flagged + list(campaign.done) * is_whole
    return set(list(dict.fromkeys(wanted))[:MOST_ITEM_PLOTS])


def _add_campaign(
    name: str, campaign: Campaign, summary: Summary, sensitivities: Sensitivities, outline: Outline
) -> None:
    items, noted = [], dict[str, list[str]]()
    described = {result: outline.describe(f"{name}.{result}") for result in campaign.repeated.job.results}
    for key, done in campaign.done.items():
        full, (head, lines) = f"{name}[{key}]", campaign.reports.lines(key)
        items.append(
            ItemRecord(
                key=key, keys=dict(done.item.fields), flags=done.flags, error=done.error, means=head.means
            )
        )
        if done.error:
            summary.fits[full] = FitRecord.failed().model_copy(update={"item_of": name})
            summary.warnings.append(Notice("item-failed", done.error, full))
            continue
        summary.fits.put_text(full, lines.fit)
        summary.warnings.extend(head.warnings)
        for note in dict.fromkeys(head.notes):
            noted.setdefault(note, []).append(key)
        for source, text in zip(head.sources, lines.sources, strict=True):
            if source not in sensitivities.sources:
                sensitivities.sources.put_text(source, text)
        for result, entry, terms in zip(head.results, lines.quantities, lines.terms, strict=True):
            summary.quantities.put_text(f"{full}.{result}", with_description(entry, described[result]))
            sensitivities.terms.put_text(f"{full}.{result}", terms)
    if campaign.emptied:
        summary.notes.append(f"{name}: where leaves no row of {listing(campaign.emptied, 24)}.")
    fitted = sum(not done.error for done in campaign.done.values())
    summary.notes.extend(
        note if len(keys) == fitted else f"{note} This applies to {listing(keys, 5)}."
        for note, keys in noted.items()
    )
    sensitivities.add_bases(campaign.bases)
    repeated = campaign.repeated
    summary.campaigns[name] = CampaignRecord(
        results=dict(repeated.job.results), key_units=repeated.items.units, items=items
    )
