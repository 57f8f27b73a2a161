"""The warnings about a joint fit's shared parameters."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.joint.agreement import Agreement
from fitcal.campaign.joint.members import Member
from fitcal.campaign.worker import Job
from fitcal.errors import listing
from fitcal.fit.diagnose.parameters import AT_BOUND, CONFLICT
from fitcal.fit.record import FitRecord
from fitcal.inference.joint import Joint
from fitcal.quantities.quantity import with_unit

_FEWEST_RESIDUALS = 3  # with fewer, a noise estimate's reciprocal has no mean, and so is no weight


def _shown(job: Job, values: Array, digits: int = 4) -> str:
    pairs = zip(job.spec.shared, values.tolist(), strict=True)
    return ", ".join(f"{name} = {with_unit(value, job.shared_units[name], digits)}" for name, value in pairs)


def findings(
    job: Job,
    members: Sequence[Member],
    joint: Joint,
    rivals: Sequence[Joint],
    agreement: Agreement,
    record: FitRecord,
) -> Iterator[tuple[str, str]]:
    """The code and the message of each."""
    names, sd = job.spec.shared, joint.errors.sd
    if record.cause is not None:
        yield (
            "not-converged",
            (
                f"The fit of {listing(names)} to all the items has not converged ({record.cause}). Add bounds, a prior "
                "or a better start under parameters:."
            ),
        )
    if free := [names[j] for j in np.flatnonzero(joint.errors.undetermined)]:
        yield (
            "degenerate-parameters",
            (
                f"Even all the items together cannot separate {listing(free)} from the other parameters. Share more of "
                "them, give one, or give it a prior."
            ),
        )
    if not agreement.holds:
        yield "items-disagree", _disagreement(job, members, joint, agreement)
    for rival in rivals[:1]:
        yield (
            "second-minimum",
            (
                f"There is a second minimum, at {_shown(job, rival.theta, 3)}, which fits about as well: it sides with "
                "other items. Find out which are right, and leave the rest out with where:."
            ),
        )
    room = np.minimum(joint.theta - joint.problem.low, joint.problem.high - joint.theta)
    for j in np.flatnonzero(room <= AT_BOUND * sd).tolist():
        yield (
            "at-bound",
            f"{names[j]} is at its bound, so its linear uncertainty does not hold; quote the interval from the draws.",
        )
    for row, (j, prior) in enumerate(joint.problem.informative_priors):
        left = 1 - abs(float(joint.errors.priors[j, row])) / prior.moments[1]
        if (tension := abs(float(prior.pull(joint.theta[j]))) / math.sqrt(max(left, 1e-6))) > CONFLICT:
            yield (
                "prior-conflict",
                f"The items pull {names[j]} from its prior by {tension:.0f} standard deviations. Widen prior:.",
            )
    few = [
        member.key
        for member, block in zip(members, joint.blocks, strict=True)
        if block.is_plain and member.prepared.problem.independent_rows - block.fitted < _FEWEST_RESIDUALS
    ]
    if few and len(members) > 1:
        yield (
            "noisy-weights",
            (
                f"The items {listing(few, 4)} have too few rows to show their own noise, so one that is quiet by chance "
                f"decides {listing(names)}, and its uncertainty is too small. State noise: {{sigma: ...}}."
            ),
        )


def _disagreement(job: Job, members: Sequence[Member], joint: Joint, agreement: Agreement) -> str:
    dissenters = [members[place] for place in agreement.dissenters]
    alone = [
        f"{m.key} ({_shown(job, m.start[m.shared], 3)} by itself)" if m.alone else m.key for m in dissenters
    ]
    shared = _shown(job, joint.theta, 3)
    what = f"The items scatter more about the shared {shared} than their own errors allow"
    if alone:
        what = f"{listing(alone, 4)} contradict{'s' * (len(alone) == 1)} the shared {shared}"
    cause = "The budget does not allow for that"
    if agreement.explained:
        cause = "An error that is in the budget, and acts on them unequally, could be the cause"
    return (
        f"{what}. {cause}. The items' own parameters take up some of the misfit. Leave the odd ones out with where:, "
        "or fit without shared and take mean(..., scatter=true)."
    )
