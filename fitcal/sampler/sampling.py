"""Sampling one fit, from its optimum to its draws.

1. `geometry` profiles the posterior, to see whether it is improper, hard or ordinary.
2. `centring` gives each walker its own centre and spread.
3. `chains` has a pilot ensemble learn the proposal, with emcee exploring where that is hard, and then steps every
   walker under that fixed proposal until the checks of `convergence` pass. A nearly Gaussian posterior needs no pilot.

Under flat priors nearly every curved model has an endless plateau that the data exclude. The profiles stop short of it,
but walkers come upon it by chance. Such a run starts again with that region fenced off, so that the verdict is the
data's and not the seed's.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitcal.arrays import Array, Mask, standard_scores
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.inference.sensitivity import Sensitivity
from fitcal.sampler.centring import standardise
from fitcal.sampler.chains import Chains
from fitcal.sampler.convergence import Checks
from fitcal.sampler.ensemble import Ensemble
from fitcal.sampler.geometry import Geometry, endless_parameters, find_geometry, free_without_limit
from fitcal.sampler.interpolation import SNAPSHOTS, interpolate
from fitcal.sampler.profiles import excluded_depth
from fitcal.sampler.starts import along_profiles, first_proposal, start_at, start_without_pilot
from fitcal.sampler.target import Target
from fitcal.sampler.transport import Transport, learn

# Fewer walkers can neither learn a proposal nor show convergence, so draws are repeated to make this many.
FEWEST_WALKERS = 1000
# Enough to have walkers in a tail of 1 in 2,000, the furthest that a profile is judged by.
_LARGEST_PILOT = 4000
_FEWEST_DRAWS, _FEWEST_SOUND_WALKERS = 20, 100  # that are finite; fewer give no interval at all
_MOST_CONTEXTS = 4  # each adds some ten terms to try in every regression of the transport map
# Walkers times rows; below this, the snapshots and the check cost what is saved.
_WORTH_INTERPOLATING = 100_000
_USUAL_ACCEPTANCE = 0.7  # of a first proposal


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays are NaN for a draw whose model is not finite."""

    theta: Array  # (draws, parameters)
    hyper: Array  # (draws, hyperparameters)
    own: Array  # both, as they would be if nothing upstream were uncertain: the noise's part of the draws
    steps: int = 0
    exploring_steps: int = 0  # by emcee's differential evolution, besides `steps`
    acceptance: float = 0.0
    checks: Checks | None = None
    # The parameters to which the posterior sets no limit; then there are no draws.
    runaway: Sequence[int] = ()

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
    fenced: bool = False,
) -> Samples:
    """A draw for each row of `upstream`, (draws, quantities given). `progress` hears the number of steps taken."""
    size = problem.size + problem.noise.size
    found = np.full((2 * size, len(upstream)), np.nan)
    theta, hyper, own = np.split(found.T, [problem.size, size], axis=1)
    geometry = find_geometry(problem, optimum)
    if endless := free_without_limit(problem, optimum) or endless_parameters(problem, optimum, geometry):
        return Samples(theta, hyper, own, runaway=endless)
    usable = np.flatnonzero(np.isfinite(upstream).all(axis=1))
    if len(usable) < _FEWEST_DRAWS:
        raise ArithmeticError("hardly any draw of what it is given is finite")
    draw_of_walker = np.resize(usable, max(len(usable), FEWEST_WALKERS))
    standardisation, nominal = standardise(
        problem, optimum, sensitivity.theta, geometry, upstream.T.take(draw_of_walker, axis=1).T
    )
    sound = np.flatnonzero(np.isfinite(standardisation.theta.centre).all(axis=0))
    if len(sound) < _FEWEST_SOUND_WALKERS:
        raise ArithmeticError("the model is not finite for most draws of what it is given")
    target = Target(standardisation, _context(standardisation.upstream, optimum, sensitivity))
    target = target if len(sound) == target.walkers else target.take(sound)
    if fenced:
        target = replace(target, fence=_fence(target, optimum))
    again = partial(sample, problem, optimum, sensitivity, upstream, rng, max_steps, progress)
    if not geometry.hard:
        transport = first_proposal(nominal, optimum, geometry, rng)
        if not (every_row or problem.noise.robust):
            target = _interpolated(target, transport, optimum, rng.spawn(1)[0])
    chains = Chains(target, rng, max_steps, progress, hard=geometry.hard)
    ensemble, checks = chains.finish(
        chains.warm_up(_pilot_along_profiles(target, optimum, geometry, rng))
        if geometry.hard
        else start_without_pilot(target, transport, rng) or chains.warm_up(_pilot(target, transport, rng))
    )
    standardised = ensemble.standardised
    if not checks.passed:
        if not fenced and _are_excluded(target, optimum, standardised, chains.strays(standardised)):
            # If the fence leaves the walkers no footing, the verdict without it stands.
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                return again(every_row=True, fenced=True)
        if straying := chains.straying(standardised):
            return Samples(theta, hyper, own, runaway=straying)
    with np.errstate(all="ignore"):
        drawn, drawn_hyper, _ = target.standardisation.forward(standardised)
        of_noise = nominal.take(np.zeros(len(sound), np.intp)).forward(standardised)[:2]
        interpolation, given = target.interpolation, target.standardisation.upstream
        if interpolation is not None and not interpolation.holds(problem, drawn, given, drawn_hyper):
            return again(every_row=True)
    kept = np.isfinite(ensemble.log_density) & (sound < len(usable))
    places = draw_of_walker[sound[kept]]
    for row, values in zip(found, (row for x in (drawn, drawn_hyper, *of_noise) for row in x.T), strict=True):
        row[places] = values[kept]
    return Samples(theta, hyper, own, chains.steps, chains.exploring_steps, ensemble.acceptance, checks)


def _pilot(target: Target, transport: Transport, rng: np.random.Generator) -> Ensemble:
    few = target.take(
        np.arange(target.walkers)[: np.clip(target.walkers // 10, FEWEST_WALKERS, _LARGEST_PILOT)]
    )
    return start_at(few, transport, rng.standard_normal((few.size, few.walkers)), _USUAL_ACCEPTANCE, rng)


def _pilot_along_profiles(
    target: Target, optimum: Optimum, geometry: Geometry, rng: np.random.Generator
) -> Ensemble:
    few = target.take(np.arange(min(target.walkers, _LARGEST_PILOT)))
    starts = along_profiles(few, optimum, geometry, rng)
    transport = learn(starts, few.context)
    return start_at(few, transport, transport.inverse(starts, few.context), _USUAL_ACCEPTANCE, rng)


def _fence(target: Target, optimum: Optimum) -> Array:
    """(walkers,): the log posterior below which the data exclude a point, as the profiles judge it."""
    with np.errstate(all="ignore"):
        peak = target.log_posterior(np.zeros((target.size, target.walkers)))[0]
    return peak - excluded_depth(target.standardisation.problem, optimum)


def _are_excluded(target: Target, optimum: Optimum, standardised: Array, strays: Mask) -> bool:
    """Whether there are `strays`, (walkers,), and most of them are where the data exclude them."""
    if not strays.any():
        return False
    few = replace(target.take(np.flatnonzero(strays)), interpolation=None)
    with np.errstate(all="ignore"):
        return bool(np.mean(few.log_posterior(standardised[:, strays])[0] < _fence(few, optimum)) > 0.5)


def _interpolated(target: Target, transport: Transport, optimum: Optimum, rng: np.random.Generator) -> Target:
    """The target on a few rows, if they stand for all at points spread wider than the posterior."""
    problem, given = target.standardisation.problem, target.standardisation.upstream
    if target.walkers * problem.rows < _WORTH_INTERPOLATING:
        return target
    ends = np.concatenate([given.argmin(axis=0), given.argmax(axis=0)])[: SNAPSHOTS // 4]
    few = target.take(np.concatenate([ends, rng.integers(target.walkers, size=SNAPSHOTS - len(ends))]))
    # Wide enough that these few reach as far as thousands of draws will, but not into the map's widened tails.
    reference = np.clip(1.6 * rng.standard_normal((target.size, SNAPSHOTS)), -3.3, 3.3)
    with np.errstate(all="ignore"):
        theta = problem.clip(few.standardisation.forward(transport.forward(reference, few.context)[0])[0])
        return replace(
            target, interpolation=interpolate(problem, theta, few.standardisation.upstream, optimum.hyper)
        )


def _context(upstream: Array, optimum: Optimum, sensitivity: Sensitivity) -> Array:
    """(variables, walkers): those of `upstream`, (walkers, quantities given), that move the optimum most."""
    spread = upstream.std(axis=0)
    sd = np.maximum(optimum.errors.sd, 1e-150)
    with np.errstate(all="ignore"):
        influence = np.nan_to_num(np.abs(sensitivity.theta * spread / sd[:, None]).max(axis=0))
    chosen = [i for i in np.argsort(-influence, kind="stable") if spread[i] > 0][:_MOST_CONTEXTS]
    return standard_scores(upstream)[chosen]
