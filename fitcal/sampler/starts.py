"""Where walkers start: drawn by rejection if the proposal is good, and otherwise where they are told."""

from dataclasses import replace

import numpy as np

from fitcal.arrays import Array
from fitcal.inference.optimum import Optimum, by_descent
from fitcal.sampler.ensemble import Ensemble, Target, log_weight
from fitcal.sampler.frame import Frame
from fitcal.sampler.profiles import Survey, seeds, survey
from fitcal.sampler.transport import Transport, learn

_SKETCH_POINTS = 2000
_EXACT_SHARE = 0.95  # of the posterior, which lies under the ceiling of rejection sampling
_MOST_TRIES = 3.0  # on average, beyond which stepping is the cheaper way


def _local_share(acceptance: float) -> float:
    """Local steps matter only where the proposal fits badly."""
    return float(np.clip(0.7 - acceptance, 0.02, 0.6))


def start_at(
    target: Target, transport: Transport, g: Array, acceptance: float, rng: np.random.Generator
) -> Ensemble:
    """Walkers that have no finite posterior at `g` are tried again, ever nearer their centres."""
    log_density = target.log_density(g, transport)
    for shrink in (1.0, 1.0, 1.0, 0.5, 0.5, 0.1, 0.01, 0.0):
        lost = np.flatnonzero(~np.isfinite(log_density))
        if not lost.size:
            break
        few = target.take(lost)
        z = transport.forward(rng.standard_normal((len(g), len(lost))), few.context)[0]
        g[:, lost] = transport.inverse(shrink * z, few.context)
        log_density[lost] = few.log_density(g[:, lost], transport)
    return Ensemble(
        target, transport, g, rng, _local_share(acceptance), log_density, 1.0 * np.isfinite(log_density)
    )


def _level(target: Target, pilot: Ensemble, own: Array) -> Array:
    """A log weight typical of each walker, which differs between them as their upstream draws fit the data."""
    x = np.ascontiguousarray(target.frame.upstream.T)
    x = (x - x.mean(axis=1, keepdims=True)) / np.maximum(x.std(axis=1, keepdims=True), 1e-300)
    design = np.vstack([np.ones(x.shape[1]), x, x * x])
    level = np.linalg.lstsq(design[:, : len(own)].T, own, rcond=1e-8)[0] @ design
    at_centre = pilot.target.log_density(np.zeros_like(pilot.g), pilot.transport)
    with np.errstate(invalid="ignore"):
        if np.abs(at_centre - level[: len(own)] - np.median(at_centre - level[: len(own)])).max() < 0.5:
            return np.asarray(level)
    return target.log_density(np.zeros((len(pilot.g), x.shape[1])), pilot.transport)


def start_by_rejection(target: Target, pilot: Ensemble, rng: np.random.Generator) -> Ensemble | None:
    """Starts that are exact draws, but for the few above the ceiling. None if that would cost too much.

    Two or three tries do what some ten Metropolis steps would. The steps that follow mend the rest.
    """
    size, count = target.frame.size, len(target.frame.upstream)
    own = log_weight(pilot.log_density, pilot.g)
    level = _level(target, pilot, own) if np.isfinite(own).all() else None
    if level is None or not np.isfinite(level).all():
        return None
    relative = own - level[: len(own)]
    height = np.quantile(relative, _EXACT_SHARE)
    if np.exp(np.minimum(height - relative, 5)).mean() > _MOST_TRIES:
        return None
    ceiling, retained = level + height, np.ones(count)
    g, log_density = np.zeros((size, count)), np.zeros(count)
    waiting, few = np.arange(count), target
    for _ in range(20):
        tried = rng.standard_normal((size, len(waiting)))
        density = few.log_density(tried, pilot.transport)
        excess = log_weight(density, tried) - ceiling[waiting]
        taken = excess > -rng.standard_exponential(len(waiting))
        g[:, waiting], log_density[waiting] = tried, density
        retained[waiting[taken]] = -np.expm1(-np.maximum(excess[taken], 0))
        waiting = waiting[~taken]
        if len(waiting) < 0.004 * count:
            break
        few = target.take(waiting)
    return Ensemble(
        target, pilot.transport, g, rng, _local_share(pilot.acceptance), log_density, retained, ceiling
    )


def along_profiles(pilot: Target, optimum: Optimum, landscape: Survey, rng: np.random.Generator) -> Array:
    """Starting coordinates that reach into every tail that a profile finds.

    A tail may open only for some upstream draws, so walkers far out upstream get profiles of their own.
    """
    problem, context = pilot.frame.problem, pilot.context[:2]
    anchors = np.vstack([np.zeros(len(context)), 1.7 * np.eye(len(context)), -1.7 * np.eye(len(context))])
    distances = ((context.T[:, None] - anchors) ** 2).sum(axis=2)
    z = rng.standard_normal((pilot.frame.size, context.shape[1]))
    for anchor in range(len(anchors)):
        here = pilot.frame.take(distances[:, anchor].argmin(keepdims=True))
        there, best, found = problem, optimum, landscape
        if anchor:
            there = replace(problem, nominal=here.upstream[0])
            start, hyper, _ = replace(here, solved=0).place(np.zeros((here.size, 1)))
            try:
                best = by_descent(there, start[0], hyper[0])
                found = survey(there, best)
            except (ArithmeticError, np.linalg.LinAlgError):
                continue
        nearest = np.flatnonzero(distances.argmin(axis=1) == anchor)
        profiles = [profile for profile in found.profiles if not profile.endless]
        for index, profile in enumerate(profiles):
            walkers = nearest[index :: len(profiles)]
            with np.errstate(all="ignore"):
                located = here.locate(*seeds(there, best, profile, np.full(len(walkers), 1.1), rng))
            z[: len(located), walkers] = np.where(np.isfinite(located), located, z[: len(located), walkers])
    return z


def sketch(nominal: Frame, optimum: Optimum, landscape: Survey, rng: np.random.Generator) -> Transport:
    """A first proposal for a gently curved posterior, from its profile alone and at no cost in model runs."""
    profile = max(landscape.profiles, key=lambda profile: landscape.bending[profile.parameter])
    widths = np.repeat([1.03, 1.8], _SKETCH_POINTS)
    with np.errstate(all="ignore"):
        z = np.nan_to_num(
            nominal.locate(*seeds(nominal.problem, optimum, profile, widths, rng)), posinf=0, neginf=0
        )
    return learn(z, np.empty((0, len(widths))), _SKETCH_POINTS)
