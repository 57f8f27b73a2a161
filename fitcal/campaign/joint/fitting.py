"""The first stage of a joint fit: the shared parameters, with their errors and their draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal.arrays import Array, lengths
from fitcal.campaign.joint.agreement import Agreement, judge
from fitcal.campaign.joint.findings import findings
from fitcal.campaign.joint.members import Member
from fitcal.campaign.worker import Job
from fitcal.errors import listing
from fitcal.fit import diagnose
from fitcal.fit.blind_shifts import BlindShift, find_shifts
from fitcal.fit.estimates import blind_source, own_source, unit_draws
from fitcal.fit.problem import prepare
from fitcal.fit.record import BlindSpotRecord, FitRecord, SamplerRecord
from fitcal.fit.solve import FitOutcome, draw_count
from fitcal.inference.joint import Joint, solve_joint
from fitcal.progress import Progress
from fitcal.quantities.quantity import Estimate, Notice, Remarks, failed, newly_lost, non_finite
from fitcal.sampler.joint import SharedDraws, sample_shared
from fitcal.uncertainty.draws import generator
from fitcal.uncertainty.linear import Linear, Source, combine

_OTHER_STARTS = 4  # where items disagree, so many of their own best values are tried as well
_RIVAL = 8.0  # in -2 log posterior. A minimum within this of the best holds over 2 % of the probability


@dataclass(eq=False)
class JointFit:
    """The shared parameters of some `members`. `solve` finds their optimum, and `outcome` then all that is kept of it."""

    job: Job
    members: Sequence[Member]
    progress: Progress
    joint: Joint = field(init=False)
    rivals: list[Joint] = field(default_factory=list)
    slopes: list[Array] = field(default_factory=list)  # for each member, (shared, quantities given)
    # For each member, its blind spots with their terms, (shared, components).
    shifts: list[list[tuple[BlindShift, Array]]] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.job.spec.shared

    @property
    def leverages(self) -> dict[str, float]:
        """By key, the degrees of freedom that each item has given to the shared parameters."""
        return {
            member.key: block.leverage for member, block in zip(self.members, self.joint.blocks, strict=True)
        }

    def solve(self) -> Agreement:
        """Find the optimum, from the config's values, or else from the median of the items' own best ones.

        Items that disagree may make several minima. Another is taken only if it is clearly better. A slight excess of
        scatter, which many items always show, makes none.
        """
        own = [m.start[m.shared] for m in [m for m in self.members if m.alone] or self.members]
        first = self.members[0]
        stated = [first.prepared.fit.parameters[j].start for j in first.shared]
        start = [m if s is None else s for s, m in zip(stated, np.median(own, axis=0), strict=True)]
        self._adopt(self._from(np.array(start)))
        agreement = self._agreement()
        if agreement.dissenters or (agreement.scattered and any(b.is_strained for b in self.joint.blocks)):
            self._try_other_starts(own)
            agreement = self._agreement()
        return agreement

    def _try_other_starts(self, own: Sequence[Array]) -> None:
        """Start again from a few of the items' `own` values, each (shared,). Minima about as good become `rivals`."""
        ordered = np.array(sorted(own, key=lambda values: values[0]))
        places = np.linspace(0, len(own) - 1, _OTHER_STARTS + 2).round().astype(int)
        if len(own) > 2 * _OTHER_STARTS:  # enough to do without the two extremes
            places = places[1:-1]
        others = sorted(map(self._from, ordered[np.unique(places)]), key=lambda joint: joint.cost)
        is_better = others[0].cost < self.joint.cost - _RIVAL
        best, *rest = [*others, self.joint] if is_better else [self.joint, *others]
        for joint in rest:
            is_new = all(
                (np.abs(joint.theta - other.theta) > other.errors.sd).any() for other in [best, *self.rivals]
            )
            if is_new and joint.settled and joint.cost < best.cost + _RIVAL:
                self.rivals.append(joint)
        self._adopt(best)

    def _from(self, start: Array) -> Joint:
        """The optimum that is reached from `start`, (shared,).

        Once it has settled, the items' own parameters are started afresh, since their best minimum may have changed.
        """
        self.progress(f"{self.job.name}: fitting {listing(self.names)} to {len(self.members):,} items", 0, 0)
        first = self.members[0]
        priors = [first.prepared.problem.priors[j] for j in first.shared]
        low = np.max([m.prepared.problem.low[m.shared] for m in self.members], axis=0)
        high = np.min([m.prepared.problem.high[m.shared] for m in self.members], axis=0)
        if (low > high).any():
            raise ArithmeticError("the items' own bounds on what they share leave no value")
        start = np.clip(start, low, high)
        joint = solve_joint([member.block_at(start) for member in self.members], priors, start)
        for member, block in zip(self.members, joint.blocks, strict=True):
            before = block.cost
            block.move_to(joint.theta, member.starts_at(joint.theta))
            if block.cost < before - 1:
                return solve_joint([each.block_at(joint.theta) for each in self.members], priors, joint.theta)
        return joint

    def _adopt(self, joint: Joint) -> None:
        self.joint, self.shifts = joint, []
        if joint.errors.free.size:
            self.slopes = [np.zeros((len(self.names), len(m.prepared.upstream))) for m in self.members]
            return
        u = [np.nan_to_num([part.linear.u for part in member.prepared.upstream]) for member in self.members]
        self.slopes = joint.sensitivities(u)
        for member, block in zip(self.members, joint.blocks, strict=True):
            optimum, weight = joint.alone(block)
            self.shifts.append(
                [(s, weight @ s.terms[member.shared]) for s in find_shifts(member.prepared, optimum)]
            )

    def _budgeted(self, place: int) -> Iterator[tuple[Source, Array]]:
        """One member's blind spots, each with its terms in the shared parameters, (shared, components).

        A wander has other components here than in the item's own results, and so is a source of its own.
        """
        if not self.shifts or self.job.spec.blind_spots is None:
            return
        name = self.members[place].prepared.fit.name
        for shift, terms in self.shifts[place]:
            if shift.sized.u:
                source = blind_source(name, shift.sized, shift.dof)
                is_wander = shift.sized.spot.kind == "wander"
                yield replace(source, key=f"{name}.{shift.sized.name} shared") if is_wander else source, terms

    def _moves(self, place: int) -> list[Linear]:
        """How one member's inputs and blind spots move each shared parameter."""
        blind = dict(self._budgeted(place))
        return [
            _response(self.members[place], slopes, {source: terms[j] for source, terms in blind.items()})
            for j, slopes in enumerate(self.slopes[place])
        ]

    def _agreement(self) -> Agreement:
        joint, size = self.joint, len(self.names)
        if joint.errors.free.size or len(self.members) < 2:
            return Agreement()
        pulls = []
        for place, (member, block) in enumerate(zip(self.members, joint.blocks, strict=True)):
            # What moves the joint optimum by some amount moves this item's reduced residuals by that over its weight.
            gain = -np.linalg.pinv(joint.errors.covariance @ block.root[:size, :size].T)
            upstream, blind = member.prepared.upstream, dict(self._budgeted(place))
            slopes = joint.pull_slopes(block, np.nan_to_num([part.linear.u for part in upstream]))
            pulls.append(
                [
                    _response(member, row, {source: gain[j] @ terms for source, terms in blind.items()})
                    for j, row in enumerate(slopes)
                ]
            )
        return judge(
            joint,
            [member.alone for member in self.members],
            [self._moves(place) for place in range(len(self.members))],
            pulls,
        )

    def upstream_draws(self) -> list[Array]:
        """For each member, (draws, quantities given)."""
        count = self.job.settings.draws
        return [
            prepare(m.prepared.fit, m.known, count, determined=self.names).upstream_draws(count)
            for m in self.members
        ]

    def sample(self, upstream: Sequence[Array]) -> SharedDraws:
        """A draw for each row of `upstream`, which has each member's (draws, quantities given)."""
        settings, name = self.job.settings, self.job.name
        moved = np.zeros((len(upstream[0]), len(self.names)))
        for member, given, slopes in zip(self.members, upstream, self.slopes, strict=True):
            moved += (given - member.prepared.problem.nominal) @ slopes.T
        return sample_shared(
            self.joint,
            upstream,
            moved,
            generator(settings.seed, "fit", name),
            settings.max_steps,
            lambda: self.progress(f"{name}: sampling {listing(self.names)}", 0, 0),
        )

    def outcome(self, agreement: Agreement) -> FitOutcome:
        joint, name, count = self.joint, self.job.name, draw_count(self.job.settings)
        first, noise = self.members[0].prepared.fit, own_source(name, "noise", joint.dof)
        outcome = FitOutcome({}, self._record(), Remarks())
        record, warnings, theta = outcome.record, outcome.remarks.warnings, None
        if count is not None:
            theta = np.full((count, len(self.names)), np.nan)
            if not joint.errors.free.size:
                drawn = self.sample(self.upstream_draws())
                theta = drawn.theta + self._blind_draws(outcome, count)
                outcome.sources[noise.label] = drawn.own
                record.sampler = SamplerRecord(
                    steps=drawn.steps,
                    exploring_steps=0,
                    acceptance=drawn.acceptance,
                    drift=0.0,
                    memory=0.0,
                    unmoved=drawn.unmoved,
                    missing=0.0,
                )
                record.cause = record.cause or (None if drawn.converged else "step limit")
                if lost := newly_lost(theta[:, 0], self.job.known.values()):
                    warnings.append(non_finite("The model", lost, count, fit=name))
        own = {noise: joint.errors.noise * math.sqrt(joint.inflation)}
        for (j, _), column in zip(joint.problem.informative_priors, joint.errors.priors.T, strict=True):
            own[own_source(name, f"{self.names[j]}.prior")] = column[:, None]
        own |= {own_source(name, "undetermined"): joint.errors.free} if joint.errors.free.size else {}
        moves = [self._moves(place) for place in range(len(self.members))]
        given = all(part.converged for member in self.members for part in member.prepared.upstream)
        linears = []
        for j in range(len(self.names)):
            parts = [
                (1.0, Linear(0.0, {source: terms[j] for source, terms in own.items()})),
                *((1.0, m[j]) for m in moves),
            ]
            linears.append(combine(float(joint.theta[j]), parts))
        # The draws show one minimum. That will do only if the errors of the inputs take them across the others anyway.
        reach = np.array([2 * linear.u for linear in linears])
        if count is not None and any(
            (np.abs(rival.theta - joint.theta) > reach).any() for rival in self.rivals
        ):
            record.cause = record.cause or "several modes"
        record.converged = record.cause is None
        for j, parameter in enumerate(self.names):
            outcome.estimates[f"{name}.{parameter}"] = Estimate(
                self.job.shared_units[parameter],
                linears[j],
                None if theta is None else np.ascontiguousarray(theta[:, j]),
                record.converged and given,
            )
        as_one = replace(first, parsed=replace(first.parsed, name=name, parameters=self.names, outputs={}))
        warnings += diagnose.of_results(as_one, outcome.estimates)
        found = findings(self.job, self.members, joint, self.rivals, agreement, record)
        warnings += [Notice(code, message, name) for code, message in found]
        return outcome

    def _blind_draws(self, outcome: FitOutcome, count: int) -> Array:
        """(draws, shared). A source has the draws here that it has in the item's own results."""
        total = np.zeros((count, len(self.names)))
        for place in range(len(self.members)):
            for source, terms in self._budgeted(place):
                moved = unit_draws(source, self.job.settings.seed, count, terms.shape[1]) @ terms.T
                total = total + moved
                outcome.sources[source.label] = outcome.sources.get(source.label, 0.0) + moved
        return total

    def _record(self) -> FitRecord:
        joint, fits = self.joint, [member.prepared.fit for member in self.members]
        is_drawn, cause = draw_count(self.job.settings) is not None, None
        if not joint.settled:
            cause = "optimiser"
        elif is_drawn and joint.errors.free.size:
            cause = "improper posterior"
        rows = sum(len(fit.rows.lines) for fit in fits)
        return FitRecord(
            model=fits[0].spec.model,
            formula=fits[0].parsed.recipe.formula,
            parameters=tuple(self.names),
            rows_used=rows,
            rows_dropped=sum(len(fit.rows.dropped) for fit in fits),
            rows_excluded=sum(fit.rows.excluded for fit in fits),
            converged=False,
            cause=cause,  # type: ignore[arg-type]
            dof=rows - sum(block.fitted + block.leverage for block in joint.blocks),
            blind_spots=self._blind_records(),
        )

    def _blind_records(self) -> dict[str, BlindSpotRecord]:
        """The shifts of one that the items share add up; those of the others add in quadrature."""
        found: dict[str, list[tuple[BlindShift, Array]]] = {}
        for shift, terms in (pair for own in self.shifts for pair in own):
            found.setdefault(shift.sized.name, []).append((shift, terms))
        records = {}
        for name, pairs in found.items():
            sized, terms = pairs[0][0].sized, np.hstack([terms for _, terms in pairs])
            moves = terms.sum(axis=1) if sized.shared and sized.spot.kind != "wander" else lengths(terms)
            records[name] = BlindSpotRecord(
                meaning=sized.spot.meaning,
                size=float(np.median([each.size for each, _ in pairs])),
                unit=sized.spot.unit,
                measured=sized.measured,
                budgeted=self.job.spec.blind_spots is not None,
                of_instrument=sized.spot.kind == "instrument",
                hidden=None,
                shift=dict(zip(self.names, moves.tolist(), strict=True)),
                remedy=sized.spot.remedy,
            )
        return records


def _response(member: Member, slopes: Array, blind: dict[Source, Array]) -> Linear:
    """What has these `slopes`, (quantities given,), by a member's inputs, and these terms from its `blind` spots."""
    upstream = (part.linear for part in member.prepared.upstream)
    return combine(0.0, [*zip(slopes, upstream, strict=True), (1.0, Linear(0.0, blind))])


def fit_shared(
    job: Job, members: Sequence[Member], left_out: Mapping[str, str], progress: Progress
) -> tuple[FitOutcome, JointFit | None]:
    """The outcome, and the fit behind it unless that has failed. `left_out` has the reason for each item that has no say."""
    fit, name = JointFit(job, members, progress), job.name
    try:
        if not members:
            raise ArithmeticError("no item can be used")
        with np.errstate(all="ignore"):
            outcome, made = fit.outcome(fit.solve()), fit
    except (ArithmeticError, np.linalg.LinAlgError) as cause:
        message = f"The fit of {listing(job.spec.shared)} failed: {cause}. Check the items' warnings, and parameters:."
        estimates = {
            f"{name}.{n}": failed(unit, draw_count(job.settings)) for n, unit in job.shared_units.items()
        }
        outcome = FitOutcome(estimates, FitRecord.failed(), Remarks([Notice("fit-failed", message, name)]))
        return outcome, None
    if left_out:
        which = listing([f"{key} ({reason})" for key, reason in left_out.items()])
        outcome.remarks.warnings.append(
            Notice("items-left-out", f"These items have no say in {listing(job.spec.shared)}: {which}.", name)
        )
    return outcome, made
