"""An evaluation as a `Record`. The items of repeated fits join the other quantities under their full names."""

from collections import Counter
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from fitcal.analysis.evaluation import Evaluation
from fitcal.analysis.graph import Graph
from fitcal.campaign.running import Campaign
from fitcal.errors import listing
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import as_shown, basis_record, quantity_record, sensitivity_record, strict
from fitcal.storage.provenance import provenance, resolved
from fitcal.storage.record import FORMAT, LazyArrays, Record

MOST_ITEM_PLOTS = 24


def make_record(graph: Graph, found: Evaluation, *, item_plots: bool = False) -> Record:
    settings = graph.config.settings
    shown = {name: as_shown(estimate) for name, estimate in found.estimates.items()}
    summary: dict[str, Any] = {
        "format": FORMAT,
        "title": settings.title,
        "simulated": settings.simulated or graph.files.simulated,
        "coverage": settings.coverage,
        "quantities": {
            n: quantity_record(e, found.kinds[n], settings.coverage, found.sources) for n, e in shown.items()
        },
        "fits": strict(found.fits),
        "campaigns": {},
        "warnings": [asdict(notice) for notice in dict.fromkeys(found.remarks.warnings)],
        "notes": list(found.remarks.notes),
        "provenance": provenance(graph.config, graph.files.hashes),
    }
    for name, reductions in found.reductions.items():
        summary["quantities"][name]["reductions"] = strict(reductions)
    draws = {name: estimate.draws for name, estimate in shown.items() if estimate.draws is not None}
    record = Record(
        summary,
        draws,
        found.views,
        sensitivity_record(shown),
        resolved(graph.config),
        graph.config.document.folder.resolve(),
    )
    if found.campaigns:
        lazy = LazyArrays(draws), LazyArrays(found.views)
        record = replace(record, draws=lazy[0], views=lazy[1])
        for name, campaign in found.campaigns.items():
            _add_campaign(name, campaign, record, *lazy, item_plots=item_plots)
    summary["notes"] = list(dict.fromkeys(summary["notes"]))
    return record


def _add_campaign(
    name: str, campaign: Campaign, record: Record, draws: LazyArrays, views: LazyArrays, *, item_plots: bool
) -> None:
    summary, items, noted = record.summary, [], dict[str, list[str]]()
    flagged = [key for key, done in campaign.done.items() if done.flags and not done.error]
    # The rarest complaints first: one that every item has needs no more than a few plots.
    counts = Counter(flag for key in flagged for flag in campaign.done[key].flags)
    flagged.sort(key=lambda key: min(counts[flag] for flag in campaign.done[key].flags))
    # A fit to items is made to be looked at, flagged or not.
    wanted = flagged + list(campaign.done) * (campaign.repeated.job.spec.data.items is not None)
    plotted = set(campaign.done if item_plots else list(dict.fromkeys(wanted))[:MOST_ITEM_PLOTS])
    for key, done in campaign.done.items():
        full, about = f"{name}[{key}]", done.about
        items.append(
            {
                "key": key,
                "keys": dict(done.item.fields),
                "flags": done.flags,
                "error": done.error,
                "means": about.get("means", {}),
            }
        )
        if done.error:
            summary["fits"][full] = {
                "item_of": name,
                "rows_used": 0,
                "rows_dropped": 0,
                "converged": False,
                "cause": "failed",
            }
            summary["warnings"].append(asdict(Notice("item-failed", done.error, full)))
            continue
        summary["fits"][full] = {"item_of": name} | about["fit"]
        summary["warnings"] += about["warnings"]
        for note in dict.fromkeys(about["notes"]):
            noted.setdefault(note, []).append(key)
        record.sensitivities["sources"] |= about["sensitivities"]["sources"]
        for result, entry in about["quantities"].items():
            summary["quantities"][f"{full}.{result}"] = entry
            record.sensitivities["terms"][f"{full}.{result}"] = about["sensitivities"]["terms"][result]
        for array in about["arrays"]:
            kind, _, part = array.partition("/")
            if kind == "draws":
                draws.sources[f"{full}.{part}"] = partial(campaign.array, key, array)
            elif key in plotted:
                views.sources[f"{full}/{part}"] = partial(campaign.array, key, array)
    fitted = sum(not done.error for done in campaign.done.values())
    summary["notes"] += [
        note if len(keys) == fitted else f"{note} This applies to {listing(keys, 5)}."
        for note, keys in noted.items()
    ]
    if campaign.bases:
        record.sensitivities.setdefault("bundles", {}).update(basis_record(campaign.bases))
    repeated = campaign.repeated
    summary["campaigns"][name] = {
        "results": dict(repeated.job.results),
        "key_units": repeated.items.units,
        "items": items,
    }
