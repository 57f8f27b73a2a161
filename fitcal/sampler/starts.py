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
# many more tries, and two or three Metropolis steps mend the rest. The second share saves a step or two, so it is taken
# if it costs less than one more try.
_EXACT_SHARES = (0.95, 0.995)
_MOST_TRIES = 3.0  # on average, beyond which stepping is the cheaper way
_MOST_ROUNDS, _STRAGGLERS = 20, 0.004  # a round for fewer walkers than this share costs more than it gains
# A ceiling that is off by this much in its logarithm costs two thirds more tries, and does no other harm.
_CEILING_TOLERANCE = 0.5
_CENTRES = 40  # walkers for each term of the quadratic that gives the ceilings
# A rate of acceptance that learning seldom betters. Two steps then move all but 1 in 100, so more may straggle.
_NEEDS_NO_PILOT, _STRAGGLERS_WITHOUT_PILOT = 0.9, 0.03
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
    of_pilot, typical = (
        log_weight(pilot.log_density, pilot.reference),
        _typical_log_weight(target, pilot.transport),
    )
    if not (np.isfinite(of_pilot).all() and np.isfinite(typical).all()):
        return None
    relative = np.sort(of_pilot - typical[: len(of_pilot)])
    if (height := _height(relative, np.full(len(relative), 1 / len(relative)))) is None:
        return None
    return _reject(_first_try(target, pilot.transport, pilot.acceptance, rng), typical + height, _STRAGGLERS)


def start_without_pilot(target: Target, transport: Transport, rng: np.random.Generator) -> Ensemble | None:
    """`start_by_rejection` from a first proposal, if the weights of one try show that no pilot could better it."""
    first = _first_try(target, transport, _NEEDS_NO_PILOT, rng)
    if not np.isfinite(typical := _typical_log_weight(target, transport)).all():
        return None
    relative = np.sort(log_weight(first.log_density, first.reference) - typical)
    if not np.isfinite(relative[-1]):
        return None
    shares = np.exp(relative - relative[-1])
    shares /= shares.sum()
    # A step is accepted with the mean of the lesser of two weights, over the mean weight (Liu 1996).
    acceptance = shares @ (2 * np.arange(len(shares), 0, -1) - 1) / len(shares)
    if acceptance < _NEEDS_NO_PILOT or (height := _height(relative, shares)) is None:
        return None
    return _reject(first, typical + height, _STRAGGLERS_WITHOUT_PILOT)


def _first_try(target: Target, transport: Transport, acceptance: float, rng: np.random.Generator) -> Ensemble:
    tried = rng.standard_normal((target.size, target.walkers))
    return Ensemble(
        target,
        transport,
        tried,
        target.log_density(tried, transport),
        np.ones(target.walkers),
        rng,
        acceptance,
    )


def _height(relative: Array, shares: Array) -> float | None:
    """The ceiling over the typical log weight, from rising log weights and their `shares` of the posterior."""
    heights = relative[np.searchsorted(shares.cumsum(), _EXACT_SHARES)]
    tries = np.exp(np.minimum(heights[:, None] - relative, 5)) @ shares
    return None if tries[0] > _MOST_TRIES else float(heights[int(tries[1] < tries[0] + 1)])


def _reject(first: Ensemble, ceiling: Array, stragglers: float) -> Ensemble:
    """Try again, from the `first` try on, until all but the share of `stragglers` have a start under their `ceiling`."""
    target, rng, retained = first.target, first.rng, first.retained
    waiting, tried, density = np.arange(target.walkers), first.reference, first.log_density
    for remaining in reversed(range(_MOST_ROUNDS)):
        excess = log_weight(density, tried) - ceiling[waiting]
        refused = ~(excess > -rng.standard_exponential(len(waiting)))
        retained[waiting] = refused - np.expm1(-np.maximum(excess, 0))
        waiting = waiting.compress(refused)
        if len(waiting) < stragglers * target.walkers or not remaining:
            break
        tried = rng.standard_normal((target.size, len(waiting)))
        density = target.take(waiting).log_density(tried, first.transport)
        for row, values in zip((*first.reference, first.log_density), (*tried, density), strict=True):
            row[waiting] = values
    return replace(first, ceiling=ceiling)


def _typical_log_weight(target: Target, transport: Transport) -> Array:
    """(walkers,): that at each one's centre. It differs, as their upstream draws fit the data better or worse.

    A quadratic through some of the walkers, the outermost among them, usually gives it for all.
    """
    x = standard_scores(target.standardisation.upstream)
    design = np.vstack([np.ones(x.shape[1]), x, x * x])
    some = np.concatenate(
        [np.arange(min(_CENTRES * len(design), target.walkers)), x.argmin(axis=1), x.argmax(axis=1)]
    )
    found = target.take(some).log_density(np.zeros((target.size, len(some))), transport)
    if np.isfinite(found).all():
        typical = np.linalg.lstsq(design[:, some].T, found, rcond=1e-8)[0] @ design
        if np.abs(found - typical[some]).max() < _CEILING_TOLERANCE:
            return np.asarray(typical)
    return target.log_density(np.zeros((target.size, target.walkers)), transport)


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
        noise = nominal.problem.noise
        is_chi_square = noise.size == 1 and noise.prior is None
        return Transport.plain(nominal.size, max(optimum.noise.dof, 1.0) if is_chi_square else None)
    profile = max(geometry.profiles, key=lambda profile: geometry.bending[profile.parameter])
    widths = np.repeat(_PROFILE_WIDTHS, _PROFILE_POINTS)
    with np.errstate(all="ignore"):
        drawn = nominal.inverse(*draw_along(nominal.problem, optimum, profile, widths, rng))
    return learn(np.nan_to_num(drawn, posinf=0, neginf=0), np.empty((0, len(widths))), _PROFILE_POINTS)
