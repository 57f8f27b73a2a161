"""lmfit and emcee as their own manuals use them, on a `PlainPosterior`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitcal.arrays import Array
from fitcal.verify.plain_posterior import PlainPosterior

# lmfit differentiates by steps of 6e-6 of each value. It is given each parameter as this number plus its offset in
# standard deviations, so the steps are 0.006 of one whatever the units are.
_ORIGIN = 1000.0
_HUGE = 1e50  # in place of a residual that is not finite
# A minimum reached from the config's start replaces the one near fitcal's only if it is five standard deviations
# better. Short of that, fitcal prefers a physical minimum on purpose, and mentions the other.
_FAR_BETTER = 25.0
_FEWEST_WALKERS, _WALKERS_PER_COORDINATE = 64, 8
# A run must last 50 autocorrelation times, as emcee's manual asks. If the steps allow, it goes on until it has twice
# as many independent samples as fitcal's side has draws. The first third is burn-in.
_AUTOCORRELATION_TIMES, _INDEPENDENT_SAMPLES = 50, 8000
_FIRST_STEPS = 600


@dataclass(frozen=True, eq=False)
class BestFit:
    theta: Array  # (parameters,)
    covariance: Array | None  # (parameters, parameters), if lmfit gives one


@dataclass(frozen=True, eq=False)
class Chain:
    samples: Array  # (steps, walkers, coordinates + 1), after the burn-in; the last is the log density
    steps: int
    long_enough: bool


def run_lmfit(posterior: PlainPosterior, near: Array, sd: Array, start: Array, hyper: Array) -> BestFit:
    """From two standard deviations `sd` off `near`, and from the config's `start`; all three are (parameters,).

    lmfit estimates a white noise itself. Any other is held at `hyper`, (hyperparameters,).
    """
    import lmfit

    size = posterior.parameters
    priors = [(j, p) for j, p in enumerate(posterior.priors) if p and p.is_informative]
    estimates_noise = len(hyper) == 1 and not (priors or posterior.student_dof or posterior.noise_prior)

    def theta_of(parameters: Any) -> Array:
        return near + sd * (np.array([p.value for p in parameters.values()]) - _ORIGIN)

    def residuals(parameters: Any) -> Array:
        theta = theta_of(parameters)
        whitened = posterior.whitened(np.concatenate([theta, hyper])[None])[0][0]
        pulls = [prior.pull(theta[j]) for j, prior in priors]
        found = np.concatenate([np.sign(whitened) * np.sqrt(posterior.misfit(whitened)), pulls])
        return np.where(np.isfinite(found), found, _HUGE)

    def minimise(theta: Array) -> Any:
        parameters = lmfit.Parameters()
        scaled = _ORIGIN + (np.array([theta, posterior.low[:size], posterior.high[:size]]) - near) / sd
        for j, (value, low, high) in enumerate(scaled.T):
            parameters.add(f"p{j}", value=value, min=low, max=high)
        options = {"jac": "3-point", "x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
        return lmfit.minimize(residuals, parameters, "least_squares", scale_covar=estimates_noise, **options)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        best, other = minimise(near + 2 * sd), minimise(start)
    best = other if other.chisqr < best.chisqr - _FAR_BETTER else best
    # lmfit counts every residual as free, and cannot know of the degrees of freedom that they have lost.
    widened = best.nfree / (best.nfree - posterior.spent) if estimates_noise and posterior.spent else 1.0
    return BestFit(theta_of(best.params), widened * best.covar * np.outer(sd, sd) if best.errorbars else None)


def run_emcee(
    posterior: PlainPosterior,
    centre: Array,
    sd: Array,
    most_steps: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
) -> Chain | None:
    """Differential evolution from a ball about `centre`, a tenth of `sd` in size; both are (coordinates,).

    None if the posterior is not finite there.
    """
    import emcee

    walkers = max(_FEWEST_WALKERS, _WALKERS_PER_COORDINATE * len(centre))
    offsets = (
        0.1 * np.minimum(sd, posterior.high - posterior.low) * rng.standard_normal((4 * walkers, len(centre)))
    )
    beyond = (centre + offsets < posterior.low) | (centre + offsets > posterior.high)
    ball = centre + np.where(beyond, -offsets, offsets)
    if len(ball := ball[np.isfinite(posterior.log_density(ball))][:walkers]) < walkers:
        return None
    sampler = emcee.EnsembleSampler(
        *ball.shape, posterior.log_density, moves=emcee.moves.DEMove(), vectorize=True
    )
    state = emcee.State(ball, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    wanted = _FIRST_STEPS
    while True:
        steps = min(wanted, most_steps) - sampler.iteration
        with np.errstate(all="ignore"):
            for state in sampler.sample(state, iterations=steps, skip_initial_state_check=True):  # noqa: B020, B007
                progress(sampler.iteration)
            burn_in = sampler.iteration // 3
            kept = np.dstack([sampler.get_chain(discard=burn_in), sampler.get_log_prob(discard=burn_in)])
            time = emcee.autocorr.integrated_time(kept - kept[-1, 0], tol=0).max()
        # A walker that never moved has no autocorrelation time.
        time = np.nan_to_num(time, nan=len(kept))
        needed = time * max(_AUTOCORRELATION_TIMES, _INDEPENDENT_SAMPLES / walkers)
        if len(kept) >= needed or sampler.iteration >= most_steps:
            return Chain(kept, sampler.iteration, bool(len(kept) >= _AUTOCORRELATION_TIMES * time))
        # The time is itself an estimate, so go a little beyond what it asks for, but not too far at once.
        wanted = int(sampler.iteration * np.clip(1.15 * needed / len(kept), 1.2, 4))
