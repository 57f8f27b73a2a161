"""Items whose noise is estimated from a few rows, and inputs with few degrees of freedom."""

import numpy as np
import pytest
from scipy import stats
from support import codes, quantities, slab

import fitcal

TREND = {
    "formula": "a + b * day",
    "data": {"items": "g"},
    "response": "value",
    "parameters": {"a": 50, "b": 0},
}


def season(seed, rows, noise, level=50.0, **derived):
    day = np.repeat(np.arange(len(noise)), rows)
    readings = np.random.default_rng(seed).normal(
        np.broadcast_to(level, len(noise))[day], np.asarray(noise)[day]
    )
    item = {"model": "constant", "each": "day", "data": {"values": {"day": day, "reading": readings}}}
    derived = {"level": "weighted_mean(g.value)", "plain": "mean(g.value)"} | derived
    return {"fits": {"g": item, "trend": TREND}, "derived": derived}, day, readings


def half_widths(entry):
    return np.ptp(entry["interval"]) / 2, (entry["posterior"]["high"] - entry["posterior"]["low"]) / 2


@pytest.mark.parametrize("rows", [2, 3, np.tile([2, 3, 10], 10)], ids=["two", "three", "unequal"])
def test_items_of_one_noise_give_what_all_their_rows_would(rows):
    config, day, readings = season(3, rows, np.full(30, 0.5), zero="mean(g.value - plain)")
    result = fitcal.run(config, jobs=1)
    found, counts = result.to_dict()["quantities"], np.bincount(day)
    dof = len(day) - 30
    sd = np.sqrt(((readings - (np.bincount(day, readings) / counts)[day]) ** 2).sum() / dof)
    for name, u in (("level", sd / np.sqrt(len(day))), ("trend.b", sd / np.sqrt(len(day) * day.var()))):
        assert half_widths(found[name]) == pytest.approx([stats.t.ppf(0.975, dof) * u] * 2, rel=0.1), name
    assert found["level"]["value"] == pytest.approx(readings.mean(), abs=0.3 * found["level"]["u"])
    linear, drawn = half_widths(found["plain"])
    assert drawn == pytest.approx(linear, rel=0.06)
    assert found["zero"]["posterior"]["sd"] == pytest.approx(0, abs=1e-9)
    assert not result.warnings


def test_a_few_items_carry_their_degrees_of_freedom():
    config, _, _ = season(0, 3, np.ones(3))
    config["fits"]["g"]["data"]["values"]["reading"] = 50 + np.tile([-1.0, 0, 1], 3)
    config["fits"]["trend"] = {"model": "constant", "data": {"items": "g"}, "response": "value"}
    found = quantities(config)
    for name in ("level", "plain", "trend.value"):
        assert found[name]["dof"] == pytest.approx(6)
        assert half_widths(found[name]) == pytest.approx(
            [stats.t.ppf(0.975, 6) * found[name]["u"]] * 2, rel=0.06
        )


def test_three_row_tips_of_one_noise_cover_the_truth():
    elevation, offsets = np.tile([88.0, 30, 15], 10), []
    tip = {"model": "tip", "each": "day", "options": {"airmass": "plane"}}
    tip["given"] = {"t_atm": "270 K", "t_cmb": "2.7 K"}
    for seed in range(12):
        t_sys = slab(elevation, 50, 0.1) + np.random.default_rng(seed).normal(0, 0.1, 30)
        values = {"day": np.repeat(np.arange(10), 3), "elevation [deg]": elevation, "t_sys [K]": t_sys}
        config = {"fits": {"g": tip | {"data": {"values": values}}}, "derived": {"w": "weighted_mean(g.tau)"}}
        entry = quantities(config, method="linear" if seed else "mcmc", jobs=1)["w"]
        offsets.append((entry["value"] - 0.1) / (np.ptp(entry["interval"]) / 2))
        assert seed or entry["linear_valid"]
    assert (np.abs(offsets) < 1).sum() >= 10


def test_items_whose_readings_were_rounded_to_one_value_take_the_noise_of_the_rest():
    config, _, readings = season(1, 2, np.full(12, 0.1))
    readings[:] = readings.round(1)
    assert (readings[::2] == readings[1::2]).any()
    linear, drawn = half_widths(quantities(config)["level"])
    assert 0.03 < linear < 0.07
    assert drawn == pytest.approx(linear, rel=0.06)


def test_what_is_left_when_a_mean_and_a_fit_cancel_has_a_small_interval():
    found = quantities(season(1, 3, np.ones(14), gap="level - trend.a - 6.5 * trend.b")[0], method="linear")
    assert found["gap"]["dof"] >= 2
    assert np.ptp(found["gap"]["interval"]) < 0.2 * np.ptp(found["level"]["interval"])


def test_truly_different_noises_keep_their_weights():
    noise = np.tile([0.1, 1.0], 5)
    found = quantities(season(1, 40, noise)[0], method="linear")
    assert found["level"]["u"] == pytest.approx((40 / noise**2).sum() ** -0.5, rel=0.12)


def test_a_noisy_item_that_looks_quiet_is_no_outlier_but_a_true_one_is():
    config, _, readings = season(4, 2, np.full(16, 0.5))
    readings[10:12] = 55.0, 55.2
    assert not fitcal.run(config, method="linear").warnings
    config, _, _ = season(4, 3, np.full(16, 0.5), level=50 + 1.4 * (np.arange(16) % 2))
    assert codes(fitcal.run(config, method="linear")) == {"excess-scatter", "poor-chi-square"}
    config, _, _ = season(4, 5, np.full(16, 0.5), level=50 + 20.0 * (np.arange(16) == 7))
    assert codes(fitcal.run(config, method="linear")) >= {"excess-scatter", "poor-chi-square"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"dof": 3}, stats.t(3).ppf([0.025, 0.975])),
        ({"dof": 3, "dist": "normal"}, stats.norm.ppf([0.025, 0.975])),
        ({"dof": 3, "min": 0}, stats.t(3).ppf([0.5125, 0.9875])),
    ],
)
def test_an_input_with_dof_is_drawn_from_t_and_is_the_same_to_the_linear_method(keys, expected):
    spec = {"value": 0, "u": 1} | keys
    item = {"model": "constant", "each": "day", "inputs": {"x": spec}, "response": "reading + x"}
    item |= {"data": {"values": {"day": [0], "reading": [1.0]}}, "noise": {"sigma": 1}}
    found = quantities({"inputs": {"own": spec, "normal": spec | {"dist": "normal"}}, "fits": {"g": item}})
    for entry in (found["own"], found["g[0].x"]):
        assert [entry["posterior"][end] for end in ("low", "high")] == pytest.approx(expected, abs=0.02)
        assert entry["interval"] == found["normal"]["interval"]


def test_correlated_inputs_with_the_same_dof_have_a_sum_that_is_t():
    spec = {"value": 0, "u": 1, "dof": 4}
    config = {"inputs": {"a": spec, "b": spec}, "correlations": [["a", "b", 0.5]], "derived": {"y": "a + b"}}
    assert half_widths(quantities(config, draws=20000)["y"]) == pytest.approx(
        [stats.t.ppf(0.975, 4) * 3**0.5] * 2, rel=0.04
    )
