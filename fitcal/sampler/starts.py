"""Where walkers start: drawn by rejection if the proposal is good, and along the profiles if the posterior is hard."""

from dataclasses import replace

import numpy as np

from fitcal.arrays import Array, standard_scores
from fitcal.inference.optimum import Optimum, by_descent
from fitcal.sampler.ensemble import Ensemble
from fitcal.sampler.geometry import Geometry, find_geometry
from fitcal.sampler.profiles import draw_along
from fitcal.sampler.standardisation import Standardisation
from fitcal.sampler.target import Target, log_weight
from fitcal.sampler.transport import Transport, learn

# The share of the posterior that lies under the ceiling of rejection sampling. A ceiling over all of it would cost
# many more tries, and two or three Metropolis steps mend the rest.
_EXACT_SHARE = 0.95
_MOST_TRIES = 3.0  # on average, beyond which stepping is the cheaper way
_MOST_ROUNDS, _STRAGGLERS = 20, 0.004  # a round for fewer walkers than this share costs more than it gains
# A ceiling that is off by this much in its logarithm costs two thirds more tries, and does no other harm.
_CEILING_TOLERANCE = 0.5
_FAR_UPSTREAM = 1.7  # standard deviations: about the middle of the outer fifth of the draws
# Starts are spread a tenth too wide, since a tail with too many walkers shows, and an empty one does not.
_OVERDISPERSION = 1.1
# A first proposal is learned from this many points of about the right spread, and as many that show the ridge far out.
_PROFILE_POINTS, _PROFILE_WIDTHS = 2000, (1.03, 1.8)


def start_at(
    target: Target, transport: Transport, reference: Array, acceptance: float, rng: np.random.Generator
) -> Ensemble:
    """Walkers at `reference`, (coordinates, walkers). Any with no finite posterior there move ever nearer their centres."""
    log_density = target.log_density(reference, transport)
    for shrink in (1.0, 1.0, 1.0, 0.5, 0.5, 0.1, 0.01, 0.0):
        lost = np.flatnonzero(~np.isfinite(log_density))
        if not lost.size:
            break
        few = target.take(lost)
        standardised = transport.forward(rng.standard_normal((target.size, len(lost))), few.context)[0]
        reference[:, lost] = transport.inverse(shrink * standardised, few.context)
        log_density[lost] = few.log_density(reference[:, lost], transport)
    return Ensemble(
        target, transport, reference, log_density, 1.0 * np.isfinite(log_density), rng, acceptance
    )


def start_by_rejection(target: Target, pilot: Ensemble, rng: np.random.Generator) -> Ensemble | None:
    """Starts by rejection sampling from the pilot's proposal. None if that would cost too much.

    The ceiling does not bound the importance weight everywhere. The starts are exact draws where it does, and too
    rare elsewhere, which Metropolis-Hastings steps then mend (after Tierney 1994, 2.3.4). Two or three tries do what
    some ten such steps would, and so most draws of an ordinary fit are first made here.
    """
    of_pilot = log_weight(pilot.log_density, pilot.reference)
    typical = _typical_log_weight(target, pilot, of_pilot) if np.isfinite(of_pilot).all() else None
    if typical is None or not np.isfinite(typical).all():
        return None
    relative = of_pilot - typical[: len(of_pilot)]
    height = np.quantile(relative, _EXACT_SHARE)
    if np.exp(np.minimum(height - relative, 5)).mean() > _MOST_TRIES:
        return None
    ceiling, retained = typical + height, np.ones(target.walkers)
    reference, log_density = np.zeros((target.size, target.walkers)), np.zeros(target.walkers)
    waiting, few = np.arange(target.walkers), target
    for _ in range(_MOST_ROUNDS):
        tried = rng.standard_normal((target.size, len(waiting)))
        density = few.log_density(tried, pilot.transport)
        excess = log_weight(density, tried) - ceiling[waiting]
        taken = excess > -rng.standard_exponential(len(waiting))
        reference[:, waiting], log_density[waiting] = tried, density
        retained[waiting[taken]] = -np.expm1(-np.maximum(excess[taken], 0))
        waiting = waiting[~taken]
        if len(waiting) < _STRAGGLERS * target.walkers:
            break
        few = target.take(waiting)
    return Ensemble(target, pilot.transport, reference, log_density, retained, rng, pilot.acceptance, ceiling)


def _typical_log_weight(target: Target, pilot: Ensemble, of_pilot: Array) -> Array:
    """(walkers,). It differs between walkers, as their upstream draws fit the data better or worse.

    A quadratic through the pilot's log weights, (pilot walkers,), usually gives it with no further run of the model.
    """
    x = standard_scores(target.standardisation.upstream)
    design = np.vstack([np.ones(x.shape[1]), x, x * x])
    typical = np.linalg.lstsq(design[:, : len(of_pilot)].T, of_pilot, rcond=1e-8)[0] @ design
    with np.errstate(invalid="ignore"):
        miss = (
            pilot.target.log_density(np.zeros_like(pilot.reference), pilot.transport)
            - typical[: len(of_pilot)]
        )
        if np.abs(miss - np.median(miss)).max() < _CEILING_TOLERANCE:
            return np.asarray(typical)
    return target.log_density(np.zeros((target.size, target.walkers)), pilot.transport)


def along_profiles(pilot: Target, optimum: Optimum, geometry: Geometry, rng: np.random.Generator) -> Array:
    """Standardised starts, (coordinates, walkers), that reach into every tail that a profile finds.

    A tail may open only for some upstream draws, so walkers far out upstream get profiles of their own.
    """
    problem, context = pilot.standardisation.problem, pilot.context[:2]
    far = _FAR_UPSTREAM * np.eye(len(context))
    anchors = np.vstack([np.zeros(len(context)), far, -far])
    distances = ((context.T[:, None] - anchors) ** 2).sum(axis=2)
    starts = rng.standard_normal((pilot.size, pilot.walkers))
    for anchor in range(len(anchors)):
        here = pilot.standardisation.take(distances[:, anchor].argmin(keepdims=True))
        there, best, found = problem, optimum, geometry
        if anchor:
            there = replace(problem, nominal=here.upstream[0])
            centre, hyper, _ = replace(here, solved=0).forward(np.zeros((here.size, 1)))
            try:
                best = by_descent(there, centre[0], hyper[0])
                found = find_geometry(there, best)
            except (ArithmeticError, np.linalg.LinAlgError):
                continue
        nearest = np.flatnonzero(distances.argmin(axis=1) == anchor)
        profiles = [profile for profile in found.profiles if not profile.endless]
        for index, profile in enumerate(profiles):
            walkers = nearest[index :: len(profiles)]
            with np.errstate(all="ignore"):
                drawn = here.inverse(
                    *draw_along(there, best, profile, np.full(len(walkers), _OVERDISPERSION), rng)
                )
            starts[: len(drawn), walkers] = np.where(np.isfinite(drawn), drawn, starts[: len(drawn), walkers])
    return starts


def first_proposal(
    nominal: Standardisation, optimum: Optimum, geometry: Geometry, rng: np.random.Generator
) -> Transport:
    """For a posterior that is Gaussian or gently curved: from its profile alone, at no cost in runs of the model."""
    if not geometry.profiles:
        return Transport.plain(nominal.size)
    profile = max(geometry.profiles, key=lambda profile: geometry.bending[profile.parameter])
    widths = np.repeat(_PROFILE_WIDTHS, _PROFILE_POINTS)
    with np.errstate(all="ignore"):
        drawn = nominal.inverse(*draw_along(nominal.problem, optimum, profile, widths, rng))
    return learn(np.nan_to_num(drawn, posinf=0, neginf=0), np.empty((0, len(widths))), _PROFILE_POINTS)
