"""How often do fitcal's 95 % intervals hold the truth?

Each simulation draws the inputs' true values from their stated distributions, makes data with plain numpy,
and runs the config on them. Usage: python scripts/coverage_study.py [SIMULATIONS] [STUDY ...]
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import fitcal
from fitcal.arrays import Array

Simulation = tuple[dict[str, Any], dict[str, float]]  # a config, and the true value of each result to check

DRAWS = 2000
ELEVATION = np.linspace(88, 15, 60)


def _sky(t_rx: float, tau: float, t_atm: float, elevation: Array | float = ELEVATION) -> Array:
    through = np.exp(-tau / np.sin(np.radians(elevation)))
    return np.asarray(t_rx + 2.7 * through + t_atm * (1 - through))


def _tip_fit(values: dict[str, Array], **more: object) -> dict[str, Any]:
    data = {"values": {"elevation [deg]": ELEVATION, **values}}
    return {
        "model": "tip",
        "options": {"airmass": "plane"},
        "data": data,
        "given": {"t_atm": "t_atm", "t_cmb": "2.7 K"},
        **more,
    }


def _loads(rng: Generator, t_sys: float) -> tuple[dict[str, str], dict[str, Any]]:
    linearity, t_hot, t_cold = rng.normal([0, 298.15, 10.95], [0.1, 1, 1])
    y_read = (1 + (t_hot - t_cold) / t_sys) / 10 ** (linearity / 10)
    values = {"p_hot": y_read * rng.normal(1, 0.02, 6), "p_cold": rng.normal(1, 0.02, 6)}
    inputs = {"linearity": "0 +/- 0.1 dB", "t_hot": "25 +/- 1 deg_C", "t_cold": "10.95 +/- 1 K"}
    return inputs, {"model": "yfactor", "data": {"values": values}, "given": {name: name for name in inputs}}


def y_factor(rng: Generator) -> Simulation:
    inputs, fit = _loads(rng, 50.0)
    return {"inputs": inputs, "fits": {"loads": fit}}, {"loads.t_sys": 50.0}


def _tip(rng: Generator, noise: Array, t_atm_u: float, **options: object) -> Simulation:
    t_sys = _sky(40, 0.08, rng.normal(270, t_atm_u)) + noise
    fit = _tip_fit({"t_sys [K]": t_sys}, noise=options)
    return {"inputs": {"t_atm": f"270 +/- {t_atm_u} K"}, "fits": {"tip": fit}}, {
        "tip.tau": 0.08,
        "tip.t_rx": 40.0,
    }


def tip(rng: Generator) -> Simulation:
    return _tip(rng, rng.normal(0, 1.5, 60), 5)


def _drift(rng: Generator) -> Array:
    """It forgets in five rows."""
    drift = [rng.normal()]
    for _ in range(59):
        drift.append(0.8 * drift[-1] + 0.6 * rng.normal())
    return np.array(drift)


def _drifting(rng: Generator, white: float, **options: object) -> Simulation:
    """A drift under white noise. The input is tight, so it hides nothing."""
    return _tip(rng, _drift(rng) + rng.normal(0, white, 60), 0.1, **options)


def _spoiled(rng: Generator, **options: object) -> Simulation:
    """Interference: 5 % of the rows are 5 to 30 standard deviations high."""
    noise = 0.5 * _drift(rng) if options.get("correlated") else rng.normal(0, 0.5, 60)
    noise[rng.choice(60, 3, replace=False)] += rng.uniform(2.5, 15, 3)
    return _tip(rng, noise, 0.1, **options)


def focus(rng: Generator) -> Simulation:
    position = np.linspace(-30, 30, 15)
    gain = np.exp(-4 * np.log(2) * ((position - 3) / 36) ** 2) + rng.normal(0, 0.03, 15)
    values = {"position [mm]": position, "gain": gain / rng.normal(1, 0.02)}
    fit = {"model": "focus", "data": {"values": values}, "response": "gain * scale"}
    truth = {"focus.best": 3.0, "focus.width": 36.0, "focus.peak": 1.0}
    return {"inputs": {"scale": "1 +/- 2 %"}, "fits": {"focus": fit}}, truth


def chain(rng: Generator) -> Simulation:
    t_cal, tau, efficiency = 2.5, 0.03, 0.65
    inputs, loads = _loads(rng, 50.0)
    t_atm, flux = rng.normal([270, 68], [5, 68 * 0.03])
    t_source = (
        efficiency
        * flux
        * 1e-26
        * np.pi
        * 11**2
        / (2 * 1.380649e-23)
        * np.exp(-tau / np.sin(np.radians(47.3)))
    )
    diode = {"p_on": (50 + t_cal) * rng.normal(1, 2e-3, 12), "p_off": 50 * rng.normal(1, 2e-3, 12)}
    on, lit = np.tile([0, 0, 1, 1], 5), np.tile([0, 1, 1, 0], 5)
    power = _sky(40, tau, t_atm, 47.3) + t_source * on + t_cal * lit + rng.normal(0, 0.06, 20)
    given = {
        "t_cal": "diode.t_cal",
        "flux": "flux",
        "diameter": "22 m",
        "tau": "tip.tau",
        "elevation": "47.3 deg",
    }
    fits = {
        "loads": loads,
        "diode": {"model": "diode", "data": {"values": diode}, "given": {"t_sys": "loads.t_sys"}},
        "tip": _tip_fit(
            {"ratio": (_sky(40, tau, t_atm) + rng.normal(0, 0.3, 60)) / t_cal}, response="diode.t_cal * ratio"
        ),
        "virgo": {
            "model": "onoff",
            "data": {"values": {"on_source": on, "diode": lit, "power": power}},
            "given": given,
        },
    }
    config = {"inputs": inputs | {"t_atm": "270 +/- 5 K", "flux": "68 Jy +/- 3 %"}, "fits": fits}
    return config, {"diode.t_cal": t_cal, "tip.tau": tau, "virgo.efficiency": efficiency}


def season(rng: Generator) -> Simulation:
    """Eight tips with a tight shared scale, each with its own air. Trx wanders, and the opacity grows by the day."""
    days, scale = np.arange(8), rng.normal(1, 0.004)
    skies = [_sky(rng.normal(40, 0.6), 0.05 + 0.002 * day, rng.normal(270, 5)) for day in days]
    values = {
        "day": np.repeat(days, 60),
        "elevation [deg]": np.tile(ELEVATION, 8),
        "t_sys [K]": (np.concatenate(skies) + rng.normal(0, 1, 480)) / scale,
    }
    fits = {
        "tip": _tip_fit(values, each="day", inputs={"t_atm": "270 +/- 5 K"}, response="t_sys * scale"),
        "trend": {
            "formula": "a + b * day",
            "data": {"items": "tip"},
            "response": "tau",
            "parameters": {"a": 0, "b": 0},
        },
    }
    derived = {"t_rx": "weighted_mean(tip.t_rx, scatter=true)", "tau": "mean(tip.tau)"}
    config = {"inputs": {"scale": "1 +/- 0.4 %"}, "fits": fits, "derived": derived}
    return config, {"t_rx": 40.0, "tau": 0.057, "trend.b": 0.002}


STUDIES: dict[str, Callable[[Generator], Simulation]] = {
    "y-factor": y_factor,
    "tip": tip,
    "focus": focus,
    "chain": chain,
    "drift": partial(_drifting, white=0.0, correlated=True),
    "drift-and-white": partial(_drifting, white=1.0, correlated=True),
    "drift-ignored": partial(_drifting, white=0.0),
    "outliers": partial(_spoiled, robust=True),
    "outliers-ignored": _spoiled,
    "drift-and-outliers": partial(_spoiled, robust=True, correlated=True),
    "season": season,
}


def simulate(study: str, seed: int) -> dict[str, bool]:
    config, truth = STUDIES[study](np.random.default_rng([seed, list(STUDIES).index(study)]))
    result = fitcal.run(config, draws=DRAWS, seed=seed)
    found = {"converged": result.ok, "warned": bool(result.warnings)}
    for name, entry in result.to_dict()["quantities"].items():
        if name in truth:
            drawn = entry["posterior"]
            found[name] = drawn is not None and drawn["low"] <= truth[name] <= drawn["high"]
            found[f"{name} (linear)"] = entry["interval"][0] <= truth[name] <= entry["interval"][1]
    return found


def rates(outcomes: list[dict[str, bool]]) -> dict[str, float]:
    return {key: float(np.mean([outcome[key] for outcome in outcomes])) for key in outcomes[0]}


def main(count: int, studies: list[str]) -> None:
    print(
        "| study | quantity | draws cover | linear covers | converged | any warning |\n|---|---|---|---|---|---|"
    )
    with ProcessPoolExecutor() as pool:
        for study in studies:
            found = {
                k: f"{100 * v:.1f} %"
                for k, v in rates(
                    list(pool.map(partial(simulate, study), range(count), chunksize=10))
                ).items()
            }
            for name in (key for key in found if f"{key} (linear)" in found):
                cells = (
                    study,
                    f"`{name}`",
                    found[name],
                    found[f"{name} (linear)"],
                    found["converged"],
                    found["warned"],
                )
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, sys.argv[2:] or list(STUDIES))
