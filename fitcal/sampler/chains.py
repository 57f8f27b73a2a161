"""Running the chains: a pilot learns the proposal, and then every walker steps under it until the checks pass.

The proposal never changes while the steps that count are taken. If the checks do not pass in time, the proposal
is learned again, and all steps so far become warm-up. emcee explores on every hard posterior, and wherever else the
proposal fails.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array, Indices, Mask
from fitcal.sampler import convergence
from fitcal.sampler.convergence import Checks
from fitcal.sampler.ensemble import Ensemble
from fitcal.sampler.exploration import explore
from fitcal.sampler.starts import start_at, start_by_rejection
from fitcal.sampler.target import Target
from fitcal.sampler.transport import learn

# Rates of acceptance. Above the first there is nothing left to gain. Below the second the proposal has failed: a
# walker would need some thirty steps to be sure of leaving its start. The third is the least gain worth a round.
_GOOD, _FAILED, _IMPROVEMENT = 0.8, 0.25, 0.03
# A round of the pilot is long enough for three accepted steps, after which 95 % of the walkers have moved.
_MOVES_PER_ROUND, _SHORTEST_ROUND, _LONGEST_ROUND = 3, 4, 24
# The checks need about seven accepted steps, which leave 0.1 % of the walkers unmoved. They are given twice that.
_MOVES_OF_PATIENCE = 14
_MOST_TO_LEARN_FROM = 8000  # more add nothing to a map of some tens of terms
_FEWEST_TO_LEARN_FROM = 50
# In units of the width that the curvature at the optimum gives. Walkers beyond the first end the run. If it has
# not converged, walkers beyond the second are taken to be the cause.
_RUNAWAY, _STRAYING = 1e4, 1e2
_STEPS_PER_REPORT = 4


def _sound(ensemble: Ensemble) -> Indices:
    """The walkers that have a posterior. With hardly any, nothing moves, and every check would pass."""
    sound = np.flatnonzero(np.isfinite(ensemble.log_density))
    if len(sound) < max(_FEWEST_TO_LEARN_FROM, 4 * len(ensemble.reference)):
        raise ArithmeticError("the posterior is not finite around the optimum")
    return sound


@dataclass
class Chains:
    target: Target
    rng: np.random.Generator
    max_steps: int
    progress: Callable[[int], None]  # hears the number of steps taken, of either kind
    hard: bool  # as `Geometry` has it
    steps: int = 0
    exploring_steps: int = 0

    def warm_up(self, pilot: Ensemble) -> Ensemble:
        """Every walker, under the pilot's best proposal.

        If the posterior is hard, or the proposal fails, emcee explores first. On a hard one they start where the pilot
        stands.
        """
        _sound(pilot)
        pilot = self._settle(pilot)
        if (self.hard or pilot.acceptance < _FAILED) and self._may_go_on(pilot, self.max_steps // 2):
            pilot = self._settle(self._relearn(pilot, exploring=True))
        if not self.hard and (ensemble := start_by_rejection(self.target, pilot, self.rng)):
            return ensemble
        reference = pilot.reference[:, np.arange(self.target.walkers) % pilot.target.walkers]
        return start_at(self.target, pilot.transport, reference, pilot.acceptance, self.rng)

    def finish(self, ensemble: Ensemble) -> tuple[Ensemble, Checks]:
        """The walkers, stepped until the checks pass."""
        patience = int(_MOVES_OF_PATIENCE / max(ensemble.expected_acceptance, 0.15))
        while True:
            checks = self._step_and_check(ensemble, patience)
            if checks.passed or not self._may_go_on(ensemble, self.max_steps):
                return ensemble, checks
            # After one exploration, thousands of walkers that mostly move teach more than emcee's hundreds would.
            exploring = not self.exploring_steps or ensemble.acceptance < _FAILED
            ensemble, patience = self._relearn(ensemble, exploring=exploring), int(1.5 * patience)

    def straying(self, standardised: Array) -> list[int]:
        """The parameters along which walkers, (coordinates, walkers), seem to have found no limit."""
        return self._beyond(standardised, _STRAYING)

    def strays(self, standardised: Array) -> Mask:
        """(walkers,): those that are far out along a parameter that has no limit."""
        order, problem = self.target.standardisation.order, self.target.standardisation.problem
        endless = np.isinf(problem.high - problem.low)[order]
        return np.asarray((np.abs(standardised[-len(order) :][endless]) > _STRAYING).any(axis=0))

    def _beyond(self, standardised: Array, limit: float) -> list[int]:
        order, problem = self.target.standardisation.order, self.target.standardisation.problem
        reach = np.quantile(np.abs(standardised[-len(order) :]), 0.98, axis=1)
        return sorted(int(j) for j in order[reach > limit] if math.isinf(problem.high[j] - problem.low[j]))

    def _may_go_on(self, ensemble: Ensemble, most_steps: int) -> bool:
        return self.steps < most_steps and not self._beyond(ensemble.standardised, _RUNAWAY)

    def _settle(self, pilot: Ensemble) -> Ensemble:
        """Step and learn in turn, until the pilot has stopped drifting and its proposal has stopped improving."""
        best = 0.0
        while True:
            before = pilot.reference.copy()
            steps = _MOVES_PER_ROUND / max(pilot.expected_acceptance, 0.01)
            self._advance(pilot, int(np.clip(steps, _SHORTEST_ROUND, _LONGEST_ROUND)))
            finished = pilot.acceptance > _GOOD or pilot.acceptance <= best + _IMPROVEMENT
            finished = finished and convergence.is_steady(before, pilot.reference)
            if finished or not self._may_go_on(pilot, self.max_steps // 2):
                return pilot
            best, pilot = max(best, pilot.acceptance), self._relearn(pilot, exploring=False)

    def _advance(self, ensemble: Ensemble, steps: int) -> None:
        last = min(self.steps + steps, self.max_steps)
        while (chunk := min(_STEPS_PER_REPORT, last - self.steps)) > 0:
            ensemble.advance(chunk)
            self.steps += chunk
            self.progress(self.steps + self.exploring_steps)

    def _step_and_check(self, ensemble: Ensemble, patience: int) -> Checks:
        """Step until the checks pass, for `patience` steps at most. They are tried each time the steps grow by a fifth."""
        history, taken = {0: ensemble.reference.copy()}, 0
        while True:
            self._advance(ensemble, stride := max(1, math.ceil(taken / 5)))
            taken += stride
            history[taken] = ensemble.reference.copy()
            middle = max(step for step in history if 2 * step <= taken)
            history = {step: positions for step, positions in history.items() if step == 0 or step >= middle}
            over, shortfall = self.steps >= self.max_steps or taken >= patience, ensemble.shortfall
            # Two of the criteria cost next to nothing, and are the last to be met.
            stuck = max(ensemble.retained.mean(), convergence.missing(shortfall))
            if over or (middle and stuck < convergence.negligible_share(self.target.walkers)):
                checks = convergence.check(
                    history[0], history[middle], ensemble.reference, ensemble.retained, shortfall
                )
                if over or checks.passed:
                    return checks

    def _relearn(self, ensemble: Ensemble, *, exploring: bool) -> Ensemble:
        """The walkers under a new proposal, learned from where they stand or, if `exploring`, from emcee's chain."""
        positions, context = ensemble.standardised, ensemble.target.context
        sound = _sound(ensemble)
        # The hundredth that the old proposal served worst count up to four times more, so that the new one reaches them.
        walkers, shortfall = sound[:_MOST_TO_LEARN_FROM], ensemble.shortfall
        worst = sound[np.argsort(-shortfall[sound], kind="stable")[: len(walkers) // 100]]
        worst = np.repeat(worst, np.minimum(8 * shortfall[worst], 4).astype(np.intp))
        samples, neglected = positions[:, walkers], positions[:, worst]
        if exploring:
            before = self.steps + self.exploring_steps
            found = explore(ensemble, lambda steps: self.progress(before + steps))
            others = np.setdiff1d(walkers, found.walkers)
            samples = np.hstack([found.chain, positions[:, others]])
            walkers = np.concatenate([found.walkers, others])
            positions = found.positions
            self.exploring_steps += found.steps
        transport = learn(np.hstack([samples, neglected]), context[:, np.concatenate([walkers, worst])])
        return start_at(
            ensemble.target, transport, transport.inverse(positions, context), ensemble.acceptance, self.rng
        )
