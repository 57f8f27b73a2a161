"""Running a fit to the items of a campaign, once or for each group of them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.fit_to_items import FitToItems
from fitcal.campaign.item_errors import ItemErrors
from fitcal.campaign.item_noise import ItemNoise
from fitcal.campaign.packing import Packed, pack_outcome
from fitcal.campaign.running import Campaign
from fitcal.campaign.second_look import unfounded
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec
from fitcal.errors import FitcalError
from fitcal.fit.bind import BoundFit
from fitcal.fit.record import FitRecord
from fitcal.fit.solve import FitOutcome, draw_count, run_fit
from fitcal.progress import Progress, silent
from fitcal.quantities.quantity import Estimate, Notice, Remarks, failed
from fitcal.uncertainty.linear import Source

_MOST_CAUSES = 3  # quoted for one failure, to keep its message short


@dataclass
class FitToItemsRun:
    """`sums` collects, by the key of each fit's noise, the weights of the items' sources in it."""

    step: FitToItems
    errors: ItemErrors
    known: Mapping[str, Estimate]
    campaigns: Mapping[str, Campaign]
    sums: dict[str, Mapping[Source, Array]] = field(default_factory=dict)

    def _fit(self, name: str, keys: list[str], progress: Progress) -> tuple[BoundFit, FitOutcome]:
        job, known = self.step.over.job, {**self.known, **self.errors.basis}
        rows = self.step.bind(name, keys, self.errors, self.known, self.campaigns, Problems(job.document))
        outcome = run_fit(rows.fit, known, job.settings, progress)
        if (solution := outcome.solution) is None:
            return rows.fit, outcome
        used = [rows.keys[position] for position in solution.prepared.fit.rows.positions]
        noise = ItemNoise(solution, used, self.errors, rows.pooled)
        noise.tie(outcome, known)
        self.sums[f"{name}.noise"] = noise.members
        if rows.has_estimated_weights:
            own_u = np.array([rows.pooled.moderated(linear).u for linear in rows.own])
            dropped = unfounded(solution, rows.pooled.studentised(rows.own), own_u)
            outcome.remarks.warnings = [w for w in outcome.remarks.warnings if w.code not in dropped]
            outcome.record.outliers = () if "outliers" in dropped else outcome.record.outliers
        return rows.fit, outcome

    def once(self, progress: Progress) -> FitOutcome:
        """The one fit to all the items. An error becomes a failed fit, so that the items' results are not lost."""
        step = self.step
        try:
            return self._fit(step.name, list(self.errors.campaign.done), progress)[1]
        except FitcalError as failure:
            return failed_fit(step.name, step.spec, step.results, draw_count(step.over.job.settings), failure)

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
                packed = pack_outcome(step.results, fit, outcome, step.over.job.settings, sources)
            except FitcalError as failure:
                packed = Packed.failure(_cause(failure))
            digest = hashlib.sha256(packed.text.encode() + packed.numbers).hexdigest()
            cache.put([(digest, packed)])
            campaign.reports.put_text(group.key, packed.text)
            campaign.finish(group, digest)
        # A group that `where` leaves out is no failure, unless they all are.
        campaign.done = {key: d for key, d in campaign.done.items() if not d.report.empty} or campaign.done
        return campaign


def failed_fit(
    name: str, spec: FitSpec, results: Mapping[str, str], draws: int | None, cause: FitcalError
) -> FitOutcome:
    """A fit that could not be made. `results` has the unit of each."""
    return FitOutcome(
        {f"{name}.{result}": failed(unit, draws) for result, unit in results.items()},
        FitRecord.failed().model_copy(update={"model": spec.model}),
        Remarks([Notice("fit-failed", _cause(cause), name)]),
    )


def _cause(failure: FitcalError) -> str:
    return " ".join(f"{problem.message}. {problem.mend}" for problem in failure.problems[:_MOST_CAUSES])
