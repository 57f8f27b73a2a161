"""A simulated season of tips, as files."""

import numpy as np
from support import slab

from fitcal.config.document import to_yaml

ELEVATION = np.linspace(88, 15, 30)
TIP = {"model": "tip", "options": {"airmass": "plane"}, "given": {"t_atm": "270 K", "t_cmb": "2.7 K"}}


def write_tip(path, t_rx=40.0, tau=0.05, seed=0):
    path.parent.mkdir(exist_ok=True)
    t_sys = slab(ELEVATION, t_rx, tau) + np.random.default_rng(seed).normal(0, 0.2, 30)
    np.savetxt(path, np.c_[ELEVATION, t_sys], "%.4f", ",", header="el [deg],t_sys [K]", comments="")


def season(folder, count, t_rx=lambda n: 40.0, **more):
    for n in range(count):
        write_tip(folder / f"tips/day{n}.csv", t_rx(n), seed=n)
    fit = TIP | {"each": "file", "data": {"file": "tips/day{day}.csv"}, "response": "t_sys * scale"}
    config = {
        "inputs": {"scale": "1 +/- 2.5 %"},
        "fits": {"tip": fit} | more.pop("fits", {}),
        "derived": {"t_rx": "mean(tip.t_rx)"},
    }
    (folder / "a.yaml").write_text(to_yaml(config | more), encoding="utf-8")
    return folder / "a.yaml"
