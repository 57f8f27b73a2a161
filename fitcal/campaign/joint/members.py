"""The items of a joint fit, each made ready to take part in it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array, Indices
from fitcal.campaign.worker import Job, Task, bound_item
from fitcal.errors import FitcalError
from fitcal.fit.diagnose.causes import UNFIT
from fitcal.fit.problem import PreparedFit, prepare
from fitcal.fit.solve import run_fit
from fitcal.fit.starts import find_starts
from fitcal.inference.joint import Block
from fitcal.inference.optimum import Optimum
from fitcal.progress import silent
from fitcal.quantities.quantity import Estimate


@dataclass(frozen=True, eq=False)
class Member:
    """`known` has all that the item is given, and `shared` the places of the shared parameters among its own.

    `start`, (parameters,), is where it starts from: at its optimum `alone`, if it can be fitted by itself.
    """

    key: str
    prepared: PreparedFit
    known: Mapping[str, Estimate]
    shared: Indices
    start: Array
    alone: Optimum | None

    def block_at(self, values: Array) -> Block:
        """The item with the shared parameters at these `values`, and its own at their best from all its model's starts."""
        problem = self.prepared.problem
        priors = [None if j in self.shared else prior for j, prior in enumerate(problem.priors)]
        start = self.start.copy()
        start[self.shared] = values
        block = Block(replace(problem, priors=priors), self.shared, start)
        block.move_to(values, self.starts_at(values))
        return block

    def starts_at(self, values: Array) -> Array | None:
        if len(self.shared) == len(self.start):
            return None
        try:
            return find_starts(self.prepared, dict(zip(self.shared.tolist(), values.tolist(), strict=True)))
        except FitcalError:  # the model is not finite at those, but may be from where the item stands
            return None


def member_of(job: Job, task: Task) -> Member | str:
    """The item, or the reason why it cannot take part. One that has an error raises it."""
    fit, own = bound_item(job, task)
    known, names = {**job.known, **task.matched, **own}, [parameter.name for parameter in fit.parameters]
    shared = np.array([names.index(name) for name in job.spec.shared])
    if any(known[name].failed for name in fit.parsed.outer if name in known):
        return "what it is given has no value"
    # An item may have too few rows to be fitted by itself.
    prepared, solution = prepare(fit, known, None, determined=job.spec.shared), None
    if len(fit.rows.lines) > len(names) + fit.parsed.estimates_noise + 3 * fit.spec.noise.correlated:
        outcome = run_fit(
            fit, known, job.settings.model_copy(update={"method": "linear"}), silent, is_item=True
        )
        solution = outcome.solution
        is_sound = solution is not None and solution.optimum.is_sound
        for warning in outcome.remarks.warnings:
            if warning.code in UNFIT and (is_sound or not np.ptp(prepared.response)):
                return warning.code
    if solution is None or not solution.optimum.is_sound:
        return Member(task.key, prepared, known, shared, find_starts(prepared)[0], None)
    return Member(task.key, solution.prepared, known, shared, solution.optimum.theta, solution.optimum)
