"""The last step of an evaluation: errors that reach a quantity by two ways are counted as one."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitcal.campaign.running import Campaign
from fitcal.campaign.shared_rows import Footprint, shared_noise
from fitcal.errors import listing
from fitcal.fit.record import FitRecord
from fitcal.fit.solution import Solution
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate, Notice
from fitcal.quantities.record import quantity_record
from fitcal.storage.stored_input import run_of
from fitcal.uncertainty.linear import Linear, Source
from fitcal.uncertainty.links import Links, attach

# Draws that lack a correlation are warned of if it changes the variance by this share, and so u by 5 %. A 95 %
# interval that is so much too narrow covers 93.7 %.
_WORTH_A_WARNING = 0.1
_FEWEST_TO_MATCH = 4  # fewer coarse readings than this may well be the same by chance
_ROUNDING = 1e-9  # of the variance that a quantity would have without any link


def link_shared_rows(
    links: Links, solutions: Mapping[str, Solution], campaigns: Mapping[str, Campaign]
) -> list[tuple[str, str]]:
    """Link the noises of all fits and items that have rows in common. Their draws stay independent.

    Returns the keys of each two that cannot be linked, because they have not averaged the rows alike, or one is joint.
    """
    unlinked, joint = [], {name for name, campaign in campaigns.items() if campaign.shared}
    users: dict[str, dict[str, list[str | None]]] = {}  # by file and entry, the keys of any items
    for name, solution in solutions.items():
        users.setdefault(solution.prepared.fit.parsed.file.sha256, {})[name] = [None]
    for name, campaign in campaigns.items():
        for key, done in campaign.done.items():
            users.setdefault(done.item.origin or done.item.digest, {}).setdefault(name, []).append(key)

    def footprints(name: str, keys: list[str | None]) -> Iterator[tuple[str, Footprint]]:
        for key in keys:
            if found := Footprint.of(solutions[name]) if key is None else campaigns[name].footprint(key):
                yield f"{name}.noise" if key is None else f"{name}[{key}].noise", found

    for entries in (entries for file, entries in users.items() if file and len(entries) > 1):
        fits = {name: dict(footprints(name, keys)) for name, keys in entries.items()}
        for first, second, covariance in shared_noise(fits):
            # The noise of what a joint fit's items share is in all their rows.
            ends = (
                [key, f"{fit_of(key)}.noise"] if fit_of(key) in joint else [key] for key in (first, second)
            )
            unlinked += [(a, b) for a, b in itertools.product(*ends) if (a, b) != (first, second)]
            if covariance is None:
                unlinked.append((first, second))
            else:
                links.add(first, second, covariance, drawn=False)
    return list(dict.fromkeys(unlinked))


def linked(estimates: Mapping[str, Estimate], links: Links) -> tuple[dict[str, Estimate], list[Notice]]:
    """The estimates with their links, and a warning for each whose draws are wrong for the lack of one."""
    found = {name: replace(e, linear=attach(e.linear, links.every)) for name, e in estimates.items()}
    drawn = (name for name, estimate in found.items() if estimate.draws is not None)
    return found, [notice for name in drawn for notice in _undrawn(name, found[name].linear, links, None)]


def link_items(name: str, campaign: Campaign, links: Links) -> None:
    """Record again each result of an item that has two linked sources. Its worker knew of no links."""
    settings = campaign.repeated.job.settings
    for key, done in campaign.done.items() if links.every else ():
        if links.every.keys().isdisjoint(campaign.reports.lines(key)[0].sources):
            continue
        report, notices = done.report, list[Notice]()
        for result, entry in report.quantities.items():
            linear = attach(report.sensitivities.linear(result, entry.value), links.every)
            if linear.linked:
                read = campaign.arrays(key).get(f"draws/{result}")
                estimate = Estimate(entry.unit, linear, read() if read else None, entry.converged)
                report.quantities[result] = again = quantity_record(estimate, "item", settings.coverage, {})
                again.budget_mcmc = entry.budget_mcmc if again.linear_valid is False else ()
                if read:
                    notices += _undrawn(f"{name}[{key}].{result}", linear, links, f"{name}[{key}]")
        report.warnings = [*report.warnings, *notices[:1]]
        campaign.reports.put_text(key, report.text)
        campaign.finish(done.item, done.digest)


def refitted(estimates: Mapping[str, Estimate], fits: Mapping[str, FitRecord]) -> Iterator[Notice]:
    """A warning for each estimate that mixes fits to the same readings from different runs.

    `fits` are by the keys of their noises. A stored fit has only a digest of its response, and not its rows, so no link
    can be made. The covariance is taken at its bound, which is the product of the two standard uncertainties.
    """
    data = {
        key: f.likelihood.data for key, f in fits.items() if f.likelihood and f.rows_used >= _FEWEST_TO_MATCH
    }
    for name, estimate in estimates.items():
        alike: dict[str, list[tuple[Source, float]]] = {}
        for source, term in estimate.linear.terms.items():
            if source.key in data:
                alike.setdefault(data[source.key], []).append((source, float(np.linalg.norm(term))))
        bound, labels = 0.0, set[str]()
        for (a, u_a), (b, u_b) in (
            pair for same in alike.values() for pair in itertools.combinations(same, 2)
        ):
            if run_of(a.key) != run_of(b.key):
                bound, labels = bound + 2 * u_a * u_b, labels | {a.label, b.label}
        if bound > _WORTH_A_WARNING * estimate.linear.u**2:
            message = (
                f"In {name}, {listing(sorted(labels))} are the noise of the same readings, fitted in different runs. "
                "They are taken as independent, so its uncertainty is wrong. Make both fits in one config."
            )
            yield Notice("shared-errors", message, quantity=name)


def taken_apart(
    estimates: Mapping[str, Estimate], averaged: Sequence[tuple[str, str]], series: Mapping[str, str]
) -> Iterator[Notice]:
    """A warning for each estimate that has two noises which may be one, and which nothing links.

    They are the `averaged` pairs of keys; or a fit to a series and a mean of it, where `series` has each such fit's.
    """
    for name, estimate in estimates.items() if averaged or series else ():
        variances = {row.label: row.variance for row in estimate.linear.budget()}
        by_key = {source.key: float(term @ term) for source, term in estimate.linear.terms.items()}
        products = {
            f"{a} and {b} come from the same rows, averaged differently or fitted jointly. Keep them apart with where": (
                by_key.get(a, 0.0) * by_key.get(b, 0.0)
            )
            for a, b in averaged
        }
        for fit, over in series.items():
            of_mean = sum(variances.get(f"{over}.{part}", 0.0) for part in ("noise", "median", "scatter"))
            cause = f"the noise of {over} comes both by a mean and by the fit {fit}. For the mean, fit model: constant"
            products[cause] = of_mean * variances.get(f"{fit}.noise", 0.0)
        cause = max(products, key=products.__getitem__)
        if 2 * sum(map(math.sqrt, products.values())) > _WORTH_A_WARNING * estimate.linear.u**2:
            message = f"The uncertainty of {name} may be wrong, since two of its errors are taken as independent: {cause}."
            yield Notice("shared-errors", message, quantity=name)


def blind_twice(estimates: Mapping[str, Estimate], fits: Mapping[str, FitRecord]) -> Iterator[Notice]:
    """A warning for each estimate in which two fits budget the same blind spot of what may be one instrument.

    Nothing says whether it is one, so they are kept apart. `fits` are by the keys of their noises.
    """
    spots = {
        n
        for fit in fits.values()
        for n, spot in fit.blind_spots.items()
        if spot.budgeted and spot.of_instrument
    }
    for name, estimate in estimates.items() if spots else ():
        for spot in sorted(spots):
            terms = {
                s.label: float(t[0]) for s, t in estimate.linear.terms.items() if s.key.endswith(f".{spot}")
            }
            missing = sum(terms.values()) ** 2 - sum(term**2 for term in terms.values())
            if abs(missing) > _WORTH_A_WARNING * estimate.linear.u**2:
                message = (
                    f"In {name}, {listing(sorted(terms))} are taken as independent. If they are one instrument's, its "
                    f"uncertainty is too {'small' if missing > 0 else 'large'}. Make {spot} an input, and put it under "
                    "given: in each fit; or, if they are different instruments', give each an input of its own."
                )
                yield Notice("shared-errors", message, quantity=name)


def _undrawn(name: str, linear: Linear, links: Links, item: str | None) -> Iterator[Notice]:
    if not (linear.linked and links.undrawn and math.isfinite(linear.u)):
        return
    plain = Linear(0.0, {replace(source, links={}): term for source, term in linear.terms.items()})
    pairs = attach(plain, links.undrawn).linked
    missing = sum(covariance for _, _, covariance in pairs)
    if abs(missing) > _WORTH_A_WARNING * linear.u**2 + _ROUNDING * plain.u**2:
        labels = sorted({source.label for source, _, covariance in pairs if covariance})
        message = (
            f"In {name}, {listing(labels)} are in part one error, as is the noise of fits that share rows. The linear "
            "method keeps that correlation, but the draws cannot, and their interval is too "
            f"{'narrow' if missing > 0 else 'wide'}. Use --method linear, or keep the rows apart with where."
        )
        yield Notice("shared-errors", message, item, name)
