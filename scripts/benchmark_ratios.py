"""fitcal's CPU time over that of the plain script which an observer would write, and which gives no budget.

Each comparison is timed in turn with its plain twin, several times over, and the median ratio is given.
Usage: python scripts/benchmark_ratios.py [SKYDIP.fits], for the Sardinia skydip in place of a simulated one as long.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lmfit
import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import fitcal
from fitcal.arrays import Array

ROUNDS, ROWS, LONG = 7, 40, 7498
PLAIN_SCRIPT = """
import sys
import lmfit, matplotlib.pyplot as plt, numpy as np
if sys.argv[1].endswith(".fits"):
    from astropy.io import fits
    with fits.open(sys.argv[1]) as hdus:
        elevation, t_sys = np.degrees(hdus["DATA TABLE"].data["el"]), hdus["ANTENNA TEMP TABLE"].data["Ch0"]
else:
    elevation, t_sys = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
def tip(elevation, t_rx=40.0, tau=0.1):
    return t_rx + 270 - 267.3 * np.exp(-tau / np.sin(np.radians(elevation)))
found = lmfit.Model(tip).fit(t_sys, elevation=elevation)
print(found.fit_report())
plt.plot(elevation, t_sys, ".", elevation, found.best_fit)
plt.savefig("tip.png")
"""


def tip(elevation: Array, t_rx: float = 40.0, tau: float = 0.1) -> Array:
    return t_rx + 270 - 267.3 * np.exp(-tau / np.sin(np.radians(elevation)))


def tips(count: int) -> tuple[Array, Array]:
    """The elevations, (rows,), and the simulated readings, (tips, rows)."""
    rng, elevation = np.random.default_rng(1), np.linspace(88, 15, ROWS)
    return elevation, np.array(
        [tip(elevation, 40, tau) for tau in rng.uniform(0.03, 0.1, count)]
    ) + rng.normal(0, 0.2, (count, ROWS))


def campaign(elevation: Array, readings: Array) -> dict[str, Any]:
    count = len(readings)
    values = {
        "scan": np.repeat(np.arange(count), ROWS),
        "elevation [deg]": np.tile(elevation, count),
        "t_sys [K]": readings.ravel(),
    }
    fit = {"model": "tip", "options": {"airmass": "plane"}, "each": "scan", "data": {"values": values}}
    fit |= {"response": "t_sys * scale", "given": {"t_atm": "t_atm", "t_cmb": "2.7 K"}}
    return {
        "simulated": True,
        "inputs": {"t_atm": "270 +/- 5 K", "scale": "1 +/- 2.5 %"},
        "fits": {"tip": fit},
    }


def seconds(work: Callable[[], object]) -> float:
    """CPU time, that of any child processes included."""

    def used() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    start = used()
    work()
    return used() - start


def compare(
    name: str, ours: Callable[[], object], theirs: dict[str, Callable[[], object]], items: int = 1
) -> None:
    times = [[seconds(work) for work in (ours, *theirs.values())] for _ in range(ROUNDS)]
    own = statistics.median(round_[0] for round_ in times) / items
    for place, plain in enumerate(theirs, 1):
        ratio = statistics.median(round_[0] / round_[place] for round_ in times)
        print(
            f"| {name} | {f'{1e3 * own:.3g} ms' if items > 1 else f'{own:.2g} s'} | {plain} | {ratio:.3g} |",
            flush=True,
        )


def compare_items(name: str, count: int, method: str) -> None:
    elevation, readings = tips(count)
    model, config = lmfit.Model(tip), campaign(elevation, readings)
    plain = {
        "`lmfit.Model.fit`": lambda: [model.fit(t_sys, elevation=elevation) for t_sys in readings],
        "`scipy.optimize.curve_fit`": lambda: [
            curve_fit(tip, elevation, t_sys, (40, 0.1)) for t_sys in readings
        ],
    }
    compare(name, lambda: fitcal.run(config, method=method, jobs=1), plain, count)


def compare_commands(name: str, file: Path, flags: list[str], folder: Path) -> None:
    def python(*arguments: object) -> Callable[[], object]:
        environment = os.environ | {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        command = [sys.executable, *map(str, arguments)]
        return lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)

    ours = python("-m", "fitcal", "tip", file, "--t-atm", "270 +/- 5 K", *flags)
    compare(name, ours, {"a script that fits, prints and saves a plot": python("-c", PLAIN_SCRIPT, file)})


def write_tip(path: Path, rows: int, memory: float) -> Path:
    """Its noise has the lag-one correlation `memory`."""
    elevation = np.linspace(88, 15, rows)
    noise = lfilter([(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(1).normal(0, 0.2, rows))
    table = np.column_stack([elevation, tip(elevation, 40, 0.06) + noise])
    np.savetxt(path, table, "%.5f", ",", header="elevation [deg],t_sys [K]", comments="")
    return path


def main(skydip: Path | None) -> None:
    print("| fitcal | its CPU time | over | ratio |\n| --- | --- | --- | --- |")
    compare_items("an item of 2,000 in one table, linear", 2000, "linear")
    compare_items("an item of 200, with 4,000 draws each", 200, "mcmc")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        compare_commands("`fitcal tip` with its plots", write_tip(folder / "tip.csv", ROWS, 0), [], folder)
        flags = ["--column", "Ch0"] if skydip else []
        long = skydip.resolve() if skydip else write_tip(folder / "long.csv", LONG, 0.994)
        compare_commands(f"the same on {LONG:,} rows of correlated noise", long, flags, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
