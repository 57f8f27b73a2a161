"""What a worker runs."""

from collections.abc import Iterator
from itertools import compress

from fitcal.campaign.batch.grouping import Member, groups_of, has_groups, left_to_itself
from fitcal.campaign.batch.lines import pack_stack
from fitcal.campaign.batch.results import has_columns, results_of
from fitcal.campaign.packing import Packed, pack_outcome
from fitcal.campaign.worker import Job, Task, finish_item, fit_item, own_estimates
from fitcal.errors import FitcalError, error
from fitcal.fit.diagnose.plain import plain_items
from fitcal.fit.rebind import named
from fitcal.fit.solution import Found
from fitcal.fit.solve import draw_count
from fitcal.fit.stacked import solve_stack
from fitcal.models import registered
from fitcal.runtime import tuned
from fitcal.version import __version__


def run_batch(job: Job, tasks: list[Task]) -> list[Packed]:
    """One outcome for each task, in order. An item that fails does not stop the rest."""
    if job.version != __version__:
        raise error(
            f"a worker has fitcal {__version__}, and this program {job.version}",
            "Install the same everywhere.",
        )
    for model in job.models:
        registered.install(model)
    found: dict[Task, Packed] = {}
    with tuned():
        for group in groups_of(job, tasks) if has_groups(job) else ():
            found |= _in_halves(job, group)
        return [found.get(task) or _by_itself(job, task) for task in tasks]


def _by_itself(job: Job, task: Task) -> Packed:
    try:
        return pack_outcome(job.results, *fit_item(job, task), job.settings, job.sources)
    except FitcalError as failure:
        return Packed.failure(failure)
    except MemoryError:  # no fault of the item's
        raise
    except Exception as failure:  # a fault of ours on one odd file must not stop the other thousands
        return Packed.failure(f"fitcal met an error of its own: {failure!r}")


def _in_halves(job: Job, group: list[Member]) -> dict[Task, Packed]:
    """One item can raise an error for all, as a matrix that cannot be factorised does. It is found by halving."""
    with left_to_itself():
        return dict(_together(job, group))
    middle = len(group) // 2
    return _in_halves(job, group[:middle]) | _in_halves(job, group[middle:]) if middle else {}


def _together(job: Job, group: list[Member]) -> Iterator[tuple[Task, Packed]]:
    pattern = group[0].fit
    own = [
        {**member.task.matched, **own_estimates(job, pattern.name, member.inputs, None)} for member in group
    ]
    solution = solve_stack([member.fit for member in group], job.known, own)
    members = [group[item] for item in solution.optima.items]
    written: dict[Task, Packed] = {}
    if members and has_columns(job, pattern):
        plain, understated = plain_items(solution, job.known)
        if tasks := [member.task for member in compress(members, plain)]:
            results, sound = results_of(job, kept := solution.take(plain))
            packed = pack_stack(job, kept, results, understated[plain], [task.key for task in tasks])
            written = dict(compress(zip(tasks, packed, strict=True), sound))
    for place, member in enumerate(members):
        if outcome := written.get(member.task) or _finished(job, member, solution.one(place)):
            yield member.task, outcome


def _finished(job: Job, member: Member, found: Found) -> Packed | None:
    with left_to_itself():
        fit = named(member.fit, f"{job.name}[{member.task.key}]")
        own = own_estimates(job, fit.name, member.inputs, draw_count(job.settings))
        return pack_outcome(
            job.results, *finish_item(job, member.task, fit, own, found), job.settings, job.sources
        )
    return None
