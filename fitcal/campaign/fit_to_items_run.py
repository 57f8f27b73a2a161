"""Running a fit to the items of a campaign, once or for each group of them."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from fitcal.arrays import Array
from fitcal.campaign.fit_to_items import FitToItems
from fitcal.campaign.item_errors import ItemErrors
from fitcal.campaign.packing import Packed, pack_outcome
from fitcal.campaign.running import Campaign, Done
from fitcal.config.loader import Problems
from fitcal.errors import FitcalError, listing
from fitcal.fit.bind import BoundFit
from fitcal.fit.record import FitRecord
from fitcal.fit.solve import FitOutcome, draw_count, run_fit
from fitcal.progress import Progress, silent
from fitcal.quantities.quantity import Estimate, Notice, Remarks, failed
from fitcal.uncertainty.linear import Linear, Source

# The share of a variance that an ignored covariance must be able to reach: about 10 % of u. Our choice.
_WORTH_A_WARNING = 0.2
_MOST_CAUSES = 3  # quoted for one failure, to keep its message short


@dataclass
class Overlaps:
    """Finds quantities that count the same items' errors twice.

    A fit to items takes the items' own errors as its noise, which is a new source. A later formula cannot see that
    this is correlated with the items themselves, or with another fit to them. `taken` has, by the key of each such
    noise, the sources that went into it.
    """

    taken: dict[str, set[Source]] = field(default_factory=dict)

    def check(self, estimates: Mapping[str, Estimate], fit: str | None = None) -> list[Notice]:
        """A warning for the first of the `estimates` in which such a hidden correlation could matter."""
        notices = (n for name, e in estimates.items() for n in self._check(name, e.linear, fit))
        return list(itertools.islice(notices, 1))

    def _check(self, name: str, linear: Linear, fit: str | None) -> Iterator[Notice]:
        """The hidden covariance is unknown, so its bound is used: the product of the two standard uncertainties."""
        if not (self.taken and linear.u > 0):
            return
        size = {source: math.sqrt(term @ term) for source, term in linear.terms.items()}
        holders: dict[Source, list[Source]] = {}
        for noise in size:
            for source in self.taken.get(noise.key, ()):
                holders.setdefault(source, []).append(noise)
        pairs = {pair for fits in holders.values() for pair in itertools.combinations(fits, 2)}
        covariances = {pair: size[pair[0]] * size[pair[1]] for pair in pairs}
        for noise in (noise for noise in size if noise.key in self.taken):
            direct = math.hypot(*(size[source] for source in self.taken[noise.key] & size.keys()))
            covariances[noise, noise] = size[noise] * direct
        if 2 * sum(covariances.values()) > _WORTH_A_WARNING * linear.u**2:
            fits = sorted(
                {s.key.removesuffix(".noise") for pair, c in covariances.items() if c for s in pair}
            )
            message = (
                f"{name} uses the same items by two ways, one of them through {listing(fits)}. Their noise is taken as "
                "independent in the two, so its uncertainty may be too large or too small. Use results of one fit, or "
                "keep the items apart with where."
            )
            yield Notice("items-counted-twice", message, fit, name)


@dataclass
class FitToItemsRun:
    step: FitToItems
    errors: ItemErrors
    known: Mapping[str, Estimate]
    overlaps: Overlaps

    def _fit(self, name: str, keys: list[str], progress: Progress) -> tuple[BoundFit, FitOutcome]:
        job = self.step.over.job
        fit, used = self.step.bind(name, keys, self.errors, self.known, Problems(job.document))
        self.overlaps.taken[f"{name}.noise"] = self.errors.own_sources(used)
        return fit, run_fit(fit, {**self.known, **self.errors.basis}, job.settings, progress)

    def once(self, progress: Progress) -> FitOutcome:
        """The one fit to all the items. An error becomes a failed fit, so that the items' results are not lost."""
        step = self.step
        try:
            return self._fit(step.name, list(self.errors.campaign.done), progress)[1]
        except FitcalError as failure:
            draws = draw_count(step.over.job.settings)
            return FitOutcome(
                {f"{step.name}.{result}": failed(unit, draws) for result, unit in step.results.items()},
                FitRecord.failed().model_copy(update={"model": step.spec.model}),
                Remarks([Notice("fit-failed", _cause(failure), step.name)]),
            )

    def for_each_group(self, sources: Mapping[str, Array], progress: Progress) -> Campaign:
        """A campaign with one fit for each group. `sources` has the draws of budget rows, (draws, components).

        The groups are few and depend on all their items, so they are fitted in this process, and anew at every run.
        """
        step, done, cache = self.step, self.errors.campaign.done, self.errors.campaign.cache
        assert step.groups is not None
        members = {group: [key for key in keys if key in done] for group, keys in step.members.items()}

        def fit_group(key: str) -> tuple[BoundFit, FitOutcome]:
            return self._fit(f"{step.name}[{key}]", members[key], silent)

        campaign, groups = (
            Campaign(step.groups, cache, lambda key: fit_group(key)[1]),
            step.groups.items.found,
        )
        for count, group in enumerate(groups):
            progress(f"{step.name}: fitting", count, len(groups))
            if not members[group.key]:
                continue
            try:
                fit, outcome = fit_group(group.key)
                outcome.remarks.warnings += self.overlaps.check(outcome.estimates, fit.name)
                packed = pack_outcome(step.results, fit, outcome, step.over.job.settings, sources)
            except FitcalError as failure:
                packed = Packed.failure(_cause(failure))
            digest = hashlib.sha256(packed.text.encode() + packed.numbers).hexdigest()
            cache.put([(digest, packed)])
            campaign.done[group.key] = Done(group, digest, packed.report)
        # A group that `where` leaves out is no failure, unless they all are.
        campaign.done = {key: d for key, d in campaign.done.items() if not d.report.empty} or campaign.done
        return campaign


def _cause(failure: FitcalError) -> str:
    return " ".join(f"{problem.message}. {problem.mend}" for problem in failure.problems[:_MOST_CAUSES])
