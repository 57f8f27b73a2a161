"""Other reasonable fits of the same rows, and what is said when they disagree."""

import numpy as np
import pytest
from scans import CAREFUL, holds, moving_tip, quickly, red
from support import codes, message, one_fit, row, slab, tip_fit

import fitcal


def run(config):
    return fitcal.run(config, method="linear")


def swept(columns, **fit):
    return tip_fit(columns["elevation [deg]"], columns["t_sys [K]"], **fit)


def test_a_drift_that_swallows_the_signal_is_warned_of_from_either_side():
    columns = moving_tip(np.random.default_rng(1), time_constant=5)
    white, drifting = run(swept(columns)), run(swept(columns, noise={"correlated": True}))
    taus = [result.to_dict()["quantities"]["f.tau"] for result in (white, drifting)]
    assert not holds(taus[1], 0.12)
    assert "with correlated noise it is" in message(white, "noise-models-disagree")
    assert "with white noise it is" in message(drifting, "noise-models-disagree")
    spanning = run(swept(columns, noise={"correlated": True}, model_error=True)).to_dict()["quantities"][
        "f.tau"
    ]
    assert (
        row(spanning, "f.model_error")["contribution"] > 0.999 * (taus[0]["value"] - taus[1]["value"]) > 0.02
    )


def test_a_quick_command_does_not_choose_such_a_drift(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = quickly("tip", moving_tip(np.random.default_rng(1), time_constant=5), *CAREFUL)
    assert "correlated: true" not in found["config"]
    assert "model_error: true" in found["config"]
    assert "noise-models-disagree" in {warning["code"] for warning in found["warnings"]}
    assert found["quantities"]["tip.tau"]["value"] == pytest.approx(0.12, abs=0.005)


def test_a_true_drift_is_seldom_warned_of():
    warned = 0
    for rng in map(np.random.default_rng, range(20)):
        columns = moving_tip(rng)
        columns["t_sys [K]"] += 3 * red(rng, 160, 8)
        warned += "noise-models-disagree" in codes(run(swept(columns, noise={"correlated": True})))
    assert warned <= 2


def test_a_robust_fit_may_differ_from_a_plain_one_only_by_its_outliers():
    rng = np.random.default_rng(1)
    spiked, skewed = rng.normal(50, 1, 2000) + 20 * (np.arange(2000) % 20 == 0), 50 + rng.exponential(1, 2000)
    found = [
        codes(run(one_fit({"reading": x}, model="constant", noise={"robust": True})))
        for x in (spiked, skewed)
    ]
    assert ["noise-models-disagree" in warnings for warnings in found] == [False, True]


def spilling(ground, tau, rows, noise, **fit):
    elevation = np.linspace(88, 5, rows)
    t_sys = slab(elevation, 30, tau) + ground(elevation) + np.random.default_rng(1).normal(0, noise, rows)
    options, given = {"spillover": "exponential"}, {"t_atm": "t_atm"}
    return run(tip_fit(elevation, t_sys, {"t_atm": "270 +/- 5 K"}, options=options, given=given, **fit))


def test_a_thin_sky_rests_on_the_shape_of_the_spillover():
    def knee(elevation):
        return 6 / (1 + np.exp((elevation - 20) / 8))

    result = spilling(knee, 0.01, 18, 0.1)
    assert not holds(result.to_dict()["quantities"]["f.tau"], 0.01)
    assert "levels off toward the horizon" in message(result, "shape-dependent")
    budgeted = spilling(knee, 0.01, 18, 0.1, model_error=True)
    assert holds(budgeted.to_dict()["quantities"]["f.tau"], 0.01)
    assert "shape-dependent" not in codes(budgeted)


def test_a_bright_sky_does_not():
    assert not codes(spilling(lambda elevation: 6 * np.exp(-elevation / 12), 0.15, 60, 0.05))
