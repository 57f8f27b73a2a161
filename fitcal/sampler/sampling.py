"""Draws of a fit's parameters, each conditional on one draw of what the fit is given.

A small pilot ensemble learns the proposal. Then every walker steps under that fixed proposal until the
checks pass; if they do not, the proposal is learned again and all steps so far count as warm-up.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.sensitivity import Sensitivity
from fitcal.sampler import convergence
from fitcal.sampler.centring import build_frames
from fitcal.sampler.convergence import Checks
from fitcal.sampler.ensemble import Ensemble, Target
from fitcal.sampler.interpolation import SNAPSHOTS, interpolate
from fitcal.sampler.profiles import survey
from fitcal.sampler.starts import along_profiles, sketch, start_at, start_by_rejection
from fitcal.sampler.transport import Transport, learn

FEWEST_WALKERS = 1000
_HARD_PILOT = 4000
_MOST_CONTEXTS = 4
_MOST_TO_LEARN_FROM = 8000
_WORTH_CONDENSING = 200_000  # walkers times rows
_RUNAWAY = 1e4  # times the width that the curvature at the optimum gives


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays are (draws, ...), NaN for a draw whose model is not finite.

    `own` holds the draws as they would be if nothing upstream were uncertain: the noise's part of them.
    """

    theta: Array
    hyper: Array
    own: Array
    steps: int = 0
    acceptance: float = 0.0
    checks: Checks | None = None
    runaway: Sequence[int] = ()  # the parameters to which the posterior sets no limit

    @property
    def converged(self) -> bool:
        return self.checks is not None and self.checks.passed


def sample(
    problem: Problem,
    optimum: Optimum,
    sensitivity: Sensitivity,
    upstream: Array,
    rng: np.random.Generator,
    max_steps: int,
    progress: Callable[[int], None],
    *,
    every_row: bool = False,
) -> Samples:
    """`upstream` is (draws, quantities). `progress` hears the number of steps taken."""
    size = problem.size + problem.noise.size
    found = np.full((len(upstream), 2 * size), np.nan)
    theta, hyper, own = np.split(found, [problem.size, size], axis=1)
    free, boxed = optimum.errors.free, np.isfinite(problem.high - problem.low)
    # A direction that the data leave free is harmless if it runs into bounds at both ends.
    walled = free[boxed] / np.maximum(np.abs(free[boxed]).max(axis=1, keepdims=True, initial=0), 1e-300)
    proper = not free.size or (boxed.any() and np.linalg.matrix_rank(walled, 1e-6) == free.shape[1])
    endless = [] if proper else np.flatnonzero(optimum.errors.undetermined & ~boxed).tolist()
    if endless or (endless := (landscape := survey(problem, optimum)).endless):
        return Samples(theta, hyper, own, runaway=endless)
    usable = np.flatnonzero(np.isfinite(upstream).all(axis=1))
    if len(usable) < 20:
        raise ArithmeticError("hardly any draw of what it is given is finite")
    # Few walkers can neither learn a proposal nor show convergence, so draws are repeated to make more.
    walkers = np.resize(usable, max(len(usable), FEWEST_WALKERS))
    frame, nominal = build_frames(problem, optimum, sensitivity.theta, landscape, upstream[walkers])
    sound = np.flatnonzero(np.isfinite(frame.theta.centre).all(axis=0))
    if len(sound) < 100:
        raise ArithmeticError("the model is not finite for most draws of what it is given")
    run = _Run(
        Target(frame, _context(frame.upstream, optimum, sensitivity)).take(sound), rng, max_steps, progress
    )
    if landscape.hard:
        pilot = run.target.take(run.walkers[:_HARD_PILOT])
        z = along_profiles(pilot, optimum, landscape, rng)
        transport = learn(z, pilot.context)
        g = transport.inverse(z, pilot.context)
    else:
        transport = sketch(nominal, optimum, landscape, rng) if landscape.profiles else Transport.plain(size)
        if not (every_row or problem.noise.correlated or problem.noise.robust):
            run.target = _condensed(run.target, transport, optimum, rng.spawn(1)[0])
        pilot = run.target.take(run.walkers[: max(FEWEST_WALKERS, min(len(sound) // 10, _HARD_PILOT))])
        g = rng.standard_normal((size, len(pilot.frame.upstream)))
    ensemble, checks = run.finish(run.warm_up(start_at(pilot, transport, g, 0.7, rng)), hard=landscape.hard)
    z = ensemble.z
    with np.errstate(all="ignore"):
        placed = [
            f.place(z)[:2] for f in (ensemble.target.frame, nominal.take(np.zeros(len(sound), np.intp)))
        ]
        if (condensed := ensemble.target.interpolation) is not None:
            (at, hyper_at), given = placed[0], ensemble.target.frame.upstream
            if not condensed.holds(problem.residuals, at, given, np.exp(problem.noise.log_scale(hyper_at))):
                return sample(
                    problem, optimum, sensitivity, upstream, rng, max_steps, progress, every_row=True
                )
    kept = np.isfinite(ensemble.log_density) & (sound < len(usable))
    found[walkers[sound[kept]]] = np.hstack([*placed[0], *placed[1]])[kept]
    runaway = [] if checks.passed else run.runaway(z, _RUNAWAY / 100)
    return Samples(theta, hyper, own, run.steps, ensemble.acceptance, checks, runaway)


def _condensed(target: Target, transport: Transport, optimum: Optimum, rng: np.random.Generator) -> Target:
    """The target on a few rows, if they stand for all at points spread wider than the posterior."""
    problem, count = target.frame.problem, len(target.frame.upstream)
    if count * problem.rows < _WORTH_CONDENSING:
        return target
    given = target.frame.upstream
    ends = np.concatenate([given.argmin(axis=0), given.argmax(axis=0)])[: SNAPSHOTS // 4]
    few = target.take(np.concatenate([ends, rng.integers(count, size=SNAPSHOTS - len(ends))]))
    g = np.clip(1.6 * rng.standard_normal((target.frame.size, SNAPSHOTS)), -3.3, 3.3)
    with np.errstate(all="ignore"):
        theta = problem.clip(few.frame.place(transport.forward(g, few.context)[0])[0])
        scale = math.exp(problem.noise.log_scale(optimum.hyper[None])[0])
        condensed = interpolate(problem.residuals, theta, few.frame.upstream, scale)
    return replace(target, interpolation=condensed)


def _context(upstream: Array, optimum: Optimum, sensitivity: Sensitivity) -> Array:
    """The upstream draws that move the optimum most, which the posterior's shape may depend on too."""
    spread = upstream.std(axis=0)
    sd = np.maximum(optimum.errors.sd, 1e-150)
    with np.errstate(all="ignore"):
        influence = np.nan_to_num(np.abs(sensitivity.theta * spread / sd[:, None]).max(axis=0))
    chosen = [i for i in np.argsort(-influence, kind="stable") if spread[i] > 0][:_MOST_CONTEXTS]
    return np.ascontiguousarray(((upstream - upstream.mean(axis=0))[:, chosen] / spread[chosen]).T)


class _Run:
    def __init__(
        self, target: Target, rng: np.random.Generator, max_steps: int, progress: Callable[[int], None]
    ) -> None:
        self.target, self.rng, self.max_steps, self.progress = target, rng, max_steps, progress
        self.size, self.walkers = target.frame.size, np.arange(len(target.frame.upstream))
        self.steps = 0

    def advance(self, ensemble: Ensemble, steps: int) -> None:
        for _ in range(0, steps, 4):
            chunk = min(4, steps, self.max_steps - self.steps)
            if chunk > 0:
                ensemble.advance(chunk)
            self.steps, steps = self.steps + chunk, steps - chunk
            self.progress(self.steps)

    def relearn(self, ensemble: Ensemble) -> Ensemble:
        z, context = ensemble.z, ensemble.target.context
        sound = np.flatnonzero(np.isfinite(ensemble.log_density))
        if len(sound) < 50:
            raise ArithmeticError("the posterior is not finite around the optimum")
        # The walkers that the old proposal served worst count several times, so that the new one reaches them.
        taught, shortfall = sound[:_MOST_TO_LEARN_FROM], ensemble.shortfall
        worst = sound[np.argsort(-shortfall[sound], kind="stable")[: len(taught) // 100]]
        taught = np.concatenate(
            [taught, np.repeat(worst, np.minimum(8 * shortfall[worst], 4).astype(np.intp))]
        )
        transport = learn(z[:, taught], context[:, taught])
        return start_at(
            ensemble.target, transport, transport.inverse(z, context), ensemble.acceptance, self.rng
        )

    def runaway(self, z: Array, limit: float) -> list[int]:
        order = self.target.frame.order
        widths = np.quantile(np.abs(z[self.size - len(order) :]), 0.98, axis=1)
        return sorted(int(j) for j in order[widths > limit])

    def warm_up(self, ensemble: Ensemble) -> Ensemble:
        """The pilot, once it has stopped drifting and its proposal has stopped improving."""
        best = previous = 0.0
        while True:
            before = ensemble.g.copy()
            self.advance(ensemble, int(np.clip(3 / (previous or 0.7), 4, 24)))
            improving = ensemble.acceptance > best + 0.03
            steady = convergence.is_steady(before, ensemble.g)
            if steady and (ensemble.acceptance > 0.8 or not improving):
                return ensemble
            if 2 * self.steps >= self.max_steps or self.runaway(ensemble.z, _RUNAWAY):
                return ensemble
            best, previous = max(best, ensemble.acceptance), max(ensemble.acceptance, 0.01)
            ensemble = self.relearn(ensemble)

    def finish(self, pilot: Ensemble, *, hard: bool) -> tuple[Ensemble, Checks]:
        """Every walker, stepped until the checks pass. On a hard posterior they start where the pilot stands."""
        ensemble = None if hard else start_by_rejection(self.target, pilot, self.rng)
        if ensemble is None:
            g = pilot.g[:, self.walkers % pilot.g.shape[1]]
            ensemble = start_at(self.target, pilot.transport, g, pilot.acceptance, self.rng)
        patience = int(14 / max(pilot.acceptance, 0.15))
        while True:
            history = {0: ensemble.g.copy()}
            while (taken := max(history)) < patience:
                stride = max(1, math.ceil(taken / 5))
                self.advance(ensemble, stride)
                history[taken + stride] = ensemble.g.copy()
                middle = max(step for step in history if 2 * step <= taken + stride)
                history = {step: g for step, g in history.items() if step == 0 or step >= middle}
                spent = self.steps >= self.max_steps
                cheap = (ensemble.retained.mean(), convergence.missing(ensemble.shortfall))
                if spent or (middle and convergence.is_negligible(max(cheap), len(self.walkers))):
                    checks = _check(ensemble, history[0], history[middle])
                    if spent or checks.passed:
                        return ensemble, checks
            if self.runaway(ensemble.z, _RUNAWAY):
                return ensemble, _check(ensemble, history[0], history[middle])
            ensemble, patience = self.relearn(ensemble), int(1.5 * patience)


def _check(ensemble: Ensemble, start: Array, middle: Array) -> Checks:
    return convergence.check(start, middle, ensemble.g, ensemble.retained, ensemble.shortfall)
