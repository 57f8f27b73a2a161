"""Simulated scans with the disturbances of a real night, in plain numpy; and the quick commands on them."""

import csv
import json
from pathlib import Path

import numpy as np
from support import command, slab

CAREFUL = ("--t-atm", "270 +/- 1 K", "--scale", "1 +/- 0.3 %", "--airmass", "plane", "--t-cmb", "2.7 K")


def bell(position, best=0.7, width=10):
    return np.exp(-4 * np.log(2) * ((position - best) / width) ** 2)


def red(rng, count, length):
    """Of unit variance; its correlation falls by e in `length` rows."""
    steps = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.linalg.cholesky(np.exp(-steps / length)) @ rng.normal(size=count)


def weather(rng, count):
    """A factor whose mean is 1, with a drift of 2 % and a wander of 1 %."""
    change = rng.normal(0, 0.02) * np.linspace(-0.5, 0.5, count) + 0.01 * red(rng, count, count / 5)
    return 1 + change - change.mean()


def there_and_back(values):
    return np.concatenate([values, values[::-1]])


def moving_tip(rng, lag=0.0, time_constant=0.0):
    """Tau is 0.12. The dish waits at 15 deg, rises to 88 deg and returns, and is read every second."""
    time = np.arange(160.0)
    elevation, late = (88 - 73 * np.abs(1 - np.maximum(t, 0) / 79.5) for t in (time, time - lag))
    t_sys = slab(late, 50, 0.12)
    for row in range(1, len(time)) if time_constant else ():
        t_sys[row] += (t_sys[row - 1] - t_sys[row]) * np.exp(-1 / time_constant)
    return {
        "time [s]": time,
        "elevation [deg]": elevation,
        "t_sys [K]": t_sys + rng.normal(0, 0.1, len(time)),
    }


def quickly(name, columns, *flags):
    """result.json of a quick command, by the linear method, with its saved config under "config"."""
    with Path("simulated.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([columns, *zip(*columns.values(), strict=True)])
    ran = command(name, "simulated.csv", *flags, "--method", "linear", "--no-plots", "--out", "out")
    assert ran.status == 0, ran.err
    return json.loads(Path("out/result.json").read_text()) | {"config": Path("out/analysis.yaml").read_text()}


def holds(entry, truth):
    return entry["interval"][0] <= truth <= entry["interval"][1]
