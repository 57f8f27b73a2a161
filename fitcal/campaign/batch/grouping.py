"""The items of a batch, in groups that share one bound fit and have as many rows each."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fitcal.campaign.item_flux import flux_spec
from fitcal.campaign.items import RESPONSE, response_column
from fitcal.campaign.worker import Job, Task, bind_item, item_table, parse_item, stated_inputs
from fitcal.config.loader import Problems
from fitcal.fit.bind import BoundFit
from fitcal.fit.idle_diode import diode_may_idle
from fitcal.fit.parsed import ParsedFit, request_for
from fitcal.fit.rebind import is_pattern, layout, likeness, rebind, term_likeness
from fitcal.fit.rows import read_columns
from fitcal.fit.stacked import can_be_stacked
from fitcal.quantities.inputs import Input
from fitcal.quantities.quantity import Remarks

# Rows in a group, at the most. Its largest arrays are some tens of times as long, and so some tens of megabytes.
_MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Member:
    """An item with its fit from `rebind`, which is named `FIT[]` as all in its group are, and its own `inputs`."""

    task: Task
    fit: BoundFit
    inputs: Mapping[str, Input]


def has_groups(job: Job) -> bool:
    """Whether the fit's entry allows them. A Python model may not take many items' columns at once."""
    spec, noise = job.spec, job.spec.noise
    return not (
        (noise.correlated or noise.robust or noise.scatter or noise.prior or noise.bin > 1)
        or (spec.shared or spec.blind_spots is not None or spec.simulate is not None or diode_may_idle(spec))
        or (job.models or any(map(flux_spec, spec.inputs.values())))
    )


@contextmanager
def left_to_itself() -> Iterator[None]:
    """Pass over any error. The item that caused it meets it again when it is fitted by itself, and reports it then."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:  # no fault of the item's
        raise
    except Exception:
        return


def groups_of(job: Job, tasks: Iterable[Task]) -> Iterator[list[Member]]:
    """An item that is in none, as one with an error is not, is to be fitted by itself."""
    patterns, groups = _Patterns(job), dict[Hashable, list[Member]]()
    for task in tasks:
        found = None
        with left_to_itself():
            found = patterns.member(task)
        if found is not None:
            rows = len(found[1].fit.rows.lines)
            groups.setdefault(key := (found[0], rows), []).append(found[1])
            if len(groups[key]) * rows >= _MOST_ROWS:
                yield groups.pop(key)
    yield from groups.values()


class _Patterns:
    """The fit as parsed for each layout of a file, and as bound for each likeness of its columns and inputs."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.parsed: dict[Hashable, ParsedFit] = {}
        self.bound: dict[Hashable, tuple[BoundFit, list[str]] | None] = {}  # with the notes from compiling it

    def member(self, task: Task) -> tuple[Hashable, Member] | None:
        """The item, and what it has in common with the others of its pattern."""
        job, problems, remarks = self.job, Problems(self.job.document), Remarks()
        spec, file = item_table(job, task)
        if (laid_out := layout(file)) not in self.parsed:
            if (first := parse_item(job, replace(task, key="", data=file), problems)) is None:
                return None
            self.parsed[laid_out] = first
        parsed = self.parsed[laid_out]
        requests, name = parsed.columns, response_column(spec) if RESPONSE in task.fields else None
        if name is not None and name in requests:
            requests = requests | {name: request_for(name, spec, requests[name].aliases)}
        parsed = replace(parsed, file=file, spec=spec, columns=requests)
        columns, inputs = read_columns(parsed, remarks, problems), stated_inputs(job, task, parsed, problems)
        if problems.found or parsed.blind_spots.named:
            return None
        own = (term_likeness(made.reference(name)) for name, made in inputs.items())
        alike = laid_out, *map(likeness, columns.values()), *own
        if alike not in self.bound:
            if (pattern := bind_item(job, task, parsed, problems)[0]) is None:
                return None
            usable = is_pattern(pattern) and can_be_stacked(pattern, job.known.keys())
            self.bound[alike] = (pattern, pattern.remarks.notes[len(remarks.notes) :]) if usable else None
        if (bound := self.bound[alike]) is None or (
            fit := rebind(bound[0], parsed, columns, remarks)
        ) is None:
            return None
        remarks.notes = [note.replace(fit.name, job.name) for note in remarks.notes + bound[1]]
        return alike, Member(task, fit, inputs)
