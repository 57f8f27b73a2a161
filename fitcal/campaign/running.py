"""Running a repeated fit, and reading its items' results.

Each item gets a digest of all that its outcome depends on. Those that the cache has are not fitted again; the rest go
out in batches, and are cached as they come back.
"""

import hashlib
import itertools
import json
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.batch.grouping import has_groups
from fitcal.campaign.cache import Cache
from fitcal.campaign.executors import Batch, Placement
from fitcal.campaign.items import Item
from fitcal.campaign.joint.fitting import JointFit, fit_shared
from fitcal.campaign.joint.members import member_of
from fitcal.campaign.packing import Packed
from fitcal.campaign.record import ItemReport, Reports
from fitcal.campaign.repeated import Repeated
from fitcal.campaign.shared_rows import Footprint
from fitcal.campaign.worker import Job, Task, fit_item
from fitcal.errors import FitcalError, error
from fitcal.fit.solve import FitOutcome, draw_count
from fitcal.models.registered import named_in
from fitcal.progress import Progress
from fitcal.quantities.names import fit_of, split_name
from fitcal.quantities.quantity import Estimate, failed
from fitcal.quantities.record import estimate_of
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.uncertainty.source_basis import SourceBasis, expand, find_bases
from fitcal.version import versions

# Rough costs of one item, by itself and in a group, and the length of a batch, in seconds. A longer batch spreads the
# cost of sending and binding the job over more items; a shorter one shows progress sooner, and loses less when stopped.
_ITEM_SECONDS = {"linear": (0.02, 0.002), "mcmc": (0.1, 0.02)}
_BATCH_SECONDS = 0.8
_FEWEST_BATCHES = 8  # so that a small campaign too is spread over several workers
_BATCH_BYTES = 8_000_000  # of files, which are in memory from when a batch is made until it is done


@dataclass(frozen=True, eq=False, slots=True)
class Done:
    """A finished item. Its arrays stay in the cache, under `digest`. What is often asked of its report is at hand."""

    item: Item
    digest: str
    error: str | None
    flags: list[str]
    converged: bool
    reports: Reports

    @property
    def report(self) -> ItemReport:
        return self.reports[self.item.key]


@dataclass
class Campaign:
    """A repeated fit that has run, with its items `done` by key.

    `refit` fits the item of a key again, in this process. `bases` stand in for the many sources of any mean that the
    items were given. `emptied` has the keys of those that `where` has left no row, which are not among the `done`.
    """

    repeated: Repeated
    cache: Cache
    refit: Callable[[str], FitOutcome]
    bases: list[SourceBasis] = field(default_factory=list)
    done: dict[str, Done] = field(default_factory=dict)
    reports: Reports = field(default_factory=Reports)
    emptied: list[str] = field(default_factory=list)
    shared: FitOutcome | None = None  # of the parameters that the items of a joint fit share
    joint: JointFit | None = None  # the fit behind those, unless it has failed

    def finish(self, item: Item, digest: str) -> bool:
        """Count an item as done, with what `reports` now has for it. Returns whether `where` has left it empty."""
        head = self.reports.lines(item.key)[0]
        flags = ["item-failed"] if head.error else list(dict.fromkeys(w.code for w in head.warnings))
        self.done[item.key] = Done(
            item, "" if head.error else digest, head.error, flags, head.converged, self.reports
        )
        return head.empty

    @property
    def labels(self) -> set[str]:
        """The budget rows that any item has."""
        return {s.label for done in self.done.values() for s in done.report.sensitivities.sources.values()}

    def arrays(self, key: str) -> dict[str, Callable[[], Array]]:
        """For each of an item's arrays, the function that reads it from the cache.

        They are named "draws/RESULT", each (draws,), or "view/NAME" for the flat arrays that its plot is made from.
        "source/KEY" has the draws of an estimated source's components, and "footprint" the rows of its `Footprint`;
        both are flattened.
        """
        done = self.done[key]
        lengths = self.reports.lines(key)[0].arrays
        starts = itertools.accumulate(lengths.values(), initial=0)
        return {
            name: partial(self.cache.numbers, done.digest, next(starts), lengths[name]) for name in lengths
        }

    def footprint(self, key: str) -> Footprint | None:
        report = self.reports.lines(key)[0]
        if not report.noisy_columns:
            return None
        return Footprint(
            report.noisy_columns, self.arrays(key)["footprint"]().reshape(-1, report.footprint_width)
        )

    def estimate(self, key: str, result: str) -> Estimate:
        compressed = self.compressed_estimate(key, result, drawn=True)
        return replace(compressed, linear=expand(compressed.linear, self.bases))

    def compressed_estimate(self, key: str, result: str, *, drawn: bool) -> Estimate:
        """One item's result with the `bases` in place of their members, for whatever takes all the items together.

        Its draws are read only if it is wanted `drawn`.
        """
        job, done = self.repeated.job, self.done.get(key)
        draws = draw_count(job.settings) if drawn else None
        if done is None or done.error:
            return failed(job.results[result], draws)
        entry = done.report.quantities[result]
        linear = done.report.sensitivities.linear(result, entry.value)
        return estimate_of(entry, linear, None if draws is None else self.arrays(key)[f"draws/{result}"]())


def _fingerprint(job: Job) -> str:
    """A digest of all that the items have in common: the fit's entry, the settings, the versions, what it is given.

    The fields of a report count too, so that one which lacks some is never taken from the cache.
    """
    if job.models:  # there is no telling whether a Python function still does what it did
        return uuid.uuid4().hex
    # A `dist` that is stated differs from the default one, where there is a `dof`.
    stated = [name for name, entry in job.spec.inputs.items() if "dist" in entry.model_fields_set]
    spec = job.spec.model_dump(exclude={"data": {"file"}}), stated
    settings = job.settings.model_dump(exclude={"title", "simulated", "answers", "corner"})
    given = {
        name: (estimate.value, estimate.unit, estimate.converged)
        for name, estimate in sorted(job.known.items())
    }
    digest = hashlib.sha256(
        repr(
            (job.name, spec, settings, versions(), job.results, given, list(ItemReport.model_fields))
        ).encode()
    )
    digest.update(
        json.dumps(Sensitivities.of(dict(sorted(job.known.items()))).to_json(), sort_keys=True).encode()
    )
    for _, estimate in sorted(job.known.items()):
        digest.update(b"" if estimate.draws is None else estimate.draws.tobytes())
    return digest.hexdigest()


def _job(
    repeated: Repeated, given: Mapping[str, Estimate], sources: Mapping[str, Array]
) -> tuple[Job, list[SourceBasis]]:
    """The job with what all items are `given`, compressed by the bases that come with it.

    A basis may hold the very sources that an item has for itself, or from its partner. The two are linked at the end.
    """
    bases = find_bases(repeated.job.name, [estimate.linear for estimate in given.values()])
    labels = {source.label for estimate in given.values() for source in estimate.linear.terms}
    job = replace(
        repeated.job,
        models=named_in(repeated.job.spec),
        known={name: estimate.compressed(bases) for name, estimate in given.items()},
        sources={label: sources[label] for label in labels & sources.keys()},
    )
    return job, bases


def _fit_jointly(
    job: Job, repeated: Repeated, task_for: Callable[[Item], Task], progress: Progress
) -> tuple[FitOutcome, JointFit | None]:
    """An item that has an error is passed over here. It is listed with its cause when it is run by itself."""
    members, left_out = [], {}
    for count, item in enumerate(repeated.items.found):
        progress(f"{job.name}: preparing", count, len(repeated.items.found))
        try:
            with np.errstate(all="ignore"):
                member = member_of(job, task_for(item))
        except FitcalError:
            continue
        except (ArithmeticError, np.linalg.LinAlgError) as cause:
            member = str(cause)
        if isinstance(member, str):
            left_out[item.key] = member
        else:
            members.append(member)
    return fit_shared(job, members, left_out, progress)


def run_campaign(
    repeated: Repeated,
    known: Mapping[str, Estimate],
    sources: Mapping[str, Array],
    earlier: Mapping[str, Campaign],
    cache: Cache,
    placement: Placement,
    progress: Progress,
) -> Campaign:
    """Fit every item that the cache lacks.

    A quantity that the fit uses is either `known`, and the same for all items, or a result of an `earlier` campaign,
    taken from the matching item. `sources` has the draws of budget rows by label, (draws, components).
    """
    shared = {name: known[name] for name in sorted(repeated.uses) if name in known}
    matched = [
        (name, earlier[fit_of(name)], split_name(name)[2]) for name in sorted(repeated.uses - shared.keys())
    ]
    lent: dict[str, float] = {}

    def task_for(item: Item) -> Task:
        partners = {
            n: other.compressed_estimate(other.repeated.matcher.key_for(item), result, drawn=True)
            for n, other, result in matched
        }
        return replace(repeated.task(item, partners), lent=lent.get(item.key, 0.0))

    job, bases = _job(repeated, shared, sources)
    inherited = list({basis.source: basis for _, other, _ in matched for basis in other.bases}.values())
    outcome, joint = None, None
    if job.spec.shared:
        outcome, joint = _fit_jointly(job, repeated, task_for, progress)
        outcome.estimates = {
            n: replace(e, linear=expand(e.linear, bases + inherited)) for n, e in outcome.estimates.items()
        }
        lent |= joint.leverages if joint else {}
        job, bases = _job(repeated, shared | outcome.estimates, {**sources, **outcome.sources})
    campaign: Campaign = Campaign(
        repeated,
        cache,
        lambda key: fit_item(job, task_for(campaign.done[key].item))[1],
        inherited + bases,
        shared=outcome,
        joint=joint,
    )
    common = _fingerprint(job)
    reports = campaign.reports
    digests: dict[str, str] = {}
    for item in repeated.items.found:
        try:
            partners = [other.done.get(other.repeated.matcher.key_for(item)) for _, other, _ in matched]
            side = [
                table.spec_for(item).model_dump()
                for table in repeated.side_tables.values()
                if item.failure is None
            ]
        except FitcalError as failure:
            reports[item.key] = ItemReport.failure(failure)
            continue
        parts = (
            common,
            item.key,
            item.fields,
            item.digest,
            lent.get(item.key),
            side,
            [partner and partner.digest for partner in partners],
        )
        digests[item.key] = hashlib.sha256(repr(parts).encode()).hexdigest()
        if (text := cache.text(digests[item.key])) is not None:
            reports.put_text(item.key, text)
    waiting = [item for item in repeated.items.found if item.key not in reports]
    cost = _ITEM_SECONDS[job.settings.method][has_groups(job)]
    fewest = 1 if placement.is_here(cost * len(waiting)) else _FEWEST_BATCHES
    size = max(1, min(int(_BATCH_SECONDS / cost), len(waiting) // fewest))

    def batches() -> Iterator[Batch]:
        batch, held = [], 0
        for item in waiting:
            try:
                task = task_for(item)
                if isinstance(task.data, bytes) and hashlib.sha256(task.data).hexdigest() != item.digest:
                    cache.worth_retrying = True
                    raise error("the file changed while the run was under way", "Run again.", file=item.label)
            except FitcalError as failure:
                reports[item.key] = ItemReport.failure(failure)
                continue
            batch.append(task)
            held += len(task.data) if isinstance(task.data, bytes) else 0
            if len(batch) == size or held > _BATCH_BYTES:
                yield batch
                batch, held = [], 0
        if batch:
            yield batch

    def report(message: str = f"{job.name}: fitting") -> None:
        progress(message, len(reports), len(repeated.items.found))

    report()
    for batch, outcomes in placement.run(job, batches(), cost * len(waiting), report) if waiting else ():
        packed = outcomes or [Packed.failure("it ended every process that tried to fit it")] * len(batch)
        cache.worth_retrying |= outcomes is None
        # A failure is not kept: it is quick to find again, and its message names lines that may have moved.
        cache.put((digests[task.key], p) for task, p in zip(batch, packed, strict=True) if not p.is_failure)
        for task, outcome_of_task in zip(batch, packed, strict=True):
            reports.put_text(task.key, outcome_of_task.text)
        report()
    for item in repeated.items.found:
        if campaign.finish(item, digests.get(item.key, "")) and repeated.items.by_rows:
            campaign.emptied.append(campaign.done.pop(item.key).item.key)
    return campaign
