"""Independent draws per CPU second on one tip, for fitcal and its peers, side by side.

The tip has 60 simulated points, four parameters and two inputs, and is typed as a formula. The peers sample
inputs and parameters jointly, start from fitcal's draws, and are credited with the effective size of their worst
parameter. Imports are not charged. All but NumPyro are timed in turn, round after round, so that a machine whose
speed wanders treats them alike. Usage: python scripts/benchmark_sampler.py
"""

import importlib.util
import io
import itertools
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from multiprocessing import get_context
from typing import Any

import emcee
import lmfit
import numpy as np
from threadpoolctl import threadpool_limits

import fitcal
from fitcal.arrays import Array

DRAWS, SIGMA = 20_000, 0.1
ROUNDS, TIMED_STEPS = 25, 300
NAMES = ("t_rx", "tau", "spill", "width", "t_atm", "scale")
TRUTH = np.array([40.0, 0.03, 6.0, 10.0, 275.0, 1.0])
FORMULA = "t_rx + t_atm * (1 - exp(-tau / sin(el))) + spill * exp(-(el - 10 deg) / width)"


def model(el: Array, t_rx: Any, tau: Any, spill: Any, width: Any, t_atm: Any, xp: Any = np) -> Any:
    return t_rx + t_atm * (1 - xp.exp(-tau / np.sin(np.radians(el)))) + spill * xp.exp(-(el - 10) / width)


def tip(rows: int) -> tuple[Array, Array]:
    el = np.linspace(10, 88, rows)
    return el, model(el, *TRUTH[:5]) + np.random.default_rng(1).normal(0, SIGMA, rows)


EL, T_SYS = tip(60)


def config(rows: int = 60) -> dict[str, Any]:
    el, t_sys = tip(rows)
    fit = {
        "formula": FORMULA,
        "response": "t_sys * scale",
        "data": {"values": {"el [deg]": el, "t_sys [K]": t_sys}},
        "parameters": {"t_rx": 35, "tau": 0.02, "spill": 3, "width": 8},
        "noise": {"sigma": f"{SIGMA} K * scale"},
    }
    return {"inputs": {"t_atm": "275 +/- 5 K", "scale": "1 +/- 2 %"}, "fits": {"tip": fit}}


def residuals(p: Array) -> Array:
    """(walkers, rows + 2): the data's, and then the two inputs'."""
    t_rx, tau, spill, width, t_atm, scale = p.T[:, :, None]
    data = (T_SYS - model(EL, t_rx, tau, spill, width, t_atm) / scale) / SIGMA
    return np.hstack([data, (t_atm - 275) / 5, (scale - 1) / 0.02])


def log_probability(p: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(-0.5 * (residuals(p) ** 2).sum(axis=1), nan=-np.inf)


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    found = work()
    return time.process_time() - start, found


def time_fitcal(rows: int = 60, draws: int = DRAWS, repeats: int = 15) -> tuple[float, fitcal.Result]:
    """The median over seeds of the whole of `fitcal.run`."""
    fitcal.run(config(), draws=100)
    runs = [
        cpu_seconds(lambda seed=seed: fitcal.run(config(rows), draws=draws, seed=seed))
        for seed in range(repeats)
    ]
    assert all(result.ok for _, result in runs)
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]


def effective_size(chain: Array) -> float:
    return chain.shape[0] * chain.shape[1] / float(emcee.autocorr.integrated_time(chain, tol=0).max())


def emcee_by_hand(start: Array, steps: int) -> tuple[float, Array]:
    sampler = emcee.EnsembleSampler(64, 6, log_probability, moves=emcee.moves.DEMove(), vectorize=True)
    state = emcee.State(start[:64], random_state=np.random.RandomState(1).get_state())
    return cpu_seconds(lambda: sampler.run_mcmc(state, steps))[0], sampler.get_chain()


def lmfit_emcee(start: Array, steps: int) -> tuple[float, Array]:
    parameters = lmfit.create_params(**dict(zip(NAMES, TRUTH, strict=True)))
    fitter = lmfit.Minimizer(lambda p: residuals(np.array([[v.value for v in p.values()]]))[0], parameters)
    with redirect_stdout(io.StringIO()):  # it complains of a short chain
        seconds, found = cpu_seconds(
            lambda: fitter.emcee(nwalkers=32, steps=steps, pos=start[:32].copy(), seed=1, progress=False)
        )
    return seconds, found.chain


def chain_rate(
    peer: Callable[[Array, int], tuple[float, Array]], start: Array, steps: int
) -> Callable[[], float]:
    """Mixing is judged once, on a long chain. The rate then needs only a short one to be timed."""
    per_step = effective_size(peer(start, steps)[1]) / steps
    return lambda: per_step * TIMED_STEPS / peer(start, TIMED_STEPS)[0]


def numpyro_nuts(start: Array) -> float:
    import jax
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)

    def potential(p: Any) -> Any:
        data = (T_SYS - model(EL, *p[:5], xp=jax.numpy) / p[5]) / SIGMA
        return 0.5 * ((data**2).sum() + ((p[4] - 275) / 5) ** 2 + ((p[5] - 1) / 0.02) ** 2)

    def work() -> Array:
        chain = MCMC(
            NUTS(potential_fn=potential, dense_mass=True),
            num_warmup=1000,
            num_samples=DRAWS,
            progress_bar=False,
        )
        chain.run(jax.random.PRNGKey(1), init_params=start[0])
        return np.asarray(chain.get_samples())

    seconds, samples = cpu_seconds(work)
    return float(effective_sample_size(samples[None]).min()) / seconds


def scaling(size: tuple[int, int]) -> tuple[float, float]:
    return time_fitcal(*size, repeats=5)[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    # First, since a child's peak memory starts from its parent's.
    sizes = [(60, DRAWS), (600, DRAWS), (60, 10 * DRAWS), (6000, DRAWS)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        measured = list(pool.map(scaling, sizes))
    result = time_fitcal(repeats=1)[1]
    start = np.column_stack([result.draws.get(f"tip.{name}", result.draws.get(name)) for name in NAMES])
    seeds = itertools.count()
    timers: dict[str, Callable[[], float]] = {
        "fitcal, the whole of `fitcal.run`": lambda: (
            DRAWS / cpu_seconds(lambda: fitcal.run(config(), draws=DRAWS, seed=next(seeds)))[0]
        ),
        "emcee vectorised by hand, `DEMove`, 64 walkers": chain_rate(emcee_by_hand, start, 10_000),
        "lmfit's emcee method, 32 walkers": chain_rate(lmfit_emcee, start, 5000),
        "one log-probability evaluation for each draw": lambda: (
            DRAWS / cpu_seconds(lambda: [log_probability(p) for p in np.split(start, 40)])[0]
        ),
    }
    rounds = np.array([[timer() for timer in timers.values()] for _ in range(ROUNDS)])
    rates = dict(zip(timers, rounds.T, strict=True))
    if importlib.util.find_spec("numpyro"):
        rates["NumPyro NUTS, dense mass matrix, with compilation"] = np.array([numpyro_nuts(start)])
    print("| method | independent draws per CPU second | fitcal over it | quartiles |\n|---|---|---|---|")
    for name, rate in rates.items():
        figures = (np.median(rate), *np.percentile(rounds[:, 0] / rate, [50, 25, 75]))
        print("| {} | {} | {} | {} to {} |".format(name, *(f"{float(f'{x:.3g}'):,g}" for x in figures)))
    print("\n| rows | draws | CPU seconds | growth | peak memory |\n|---|---|---|---|---|")
    for (rows, draws), (taken, megabytes) in zip(sizes, measured, strict=True):
        print(f"| {rows:,} | {draws:,} | {taken:.2f} | {taken / measured[0][0]:.1f} | {megabytes:.0f} MB |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
