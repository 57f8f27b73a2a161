"""Simulated data, and forecasts against closed forms and against the scatter of simulations."""

import math
import re
import shutil

import numpy as np
import pytest
from support import CONFIGS, command, linear, row, slab

import fitcal
from fitcal.api import open_config
from fitcal.forecast.advice import forecast
from fitcal.forecast.simulation import simulate

PLAN = CONFIGS / "plan/analysis.yaml"


def planned_tip(**simulation):
    planned = {
        "truth": {"t_rx": "40 K", "tau": 0.06},
        "columns": {"elevation": {"from": "15 deg", "to": "90 deg", "points": 16}},
        "noise": "1 K",
    }
    tip = {
        "model": "tip",
        "options": {"airmass": "plane"},
        "data": "tip.csv",
        "given": {"t_atm": "t_atm", "t_cmb": "2.7 K"},
    }
    return {"inputs": {"t_atm": "270 +/- 6 K"}, "fits": {"tip": tip | {"simulate": planned | simulation}}}


def planned_line():
    planned = {"truth": {"a": 2, "b": 3}, "columns": {"x": {"from": -1, "to": 1, "points": 11}}, "noise": 0.5}
    line = {
        "formula": "a + b * x",
        "response": "y",
        "data": "line.csv",
        "parameters": {"a": 0, "b": 0},
        "simulate": planned,
    }
    return {"inputs": {"bias": "0 +/- 0.05"}, "fits": {"f": line}, "derived": {"slope": "f.b + bias"}}


def advice(config, target, *fixed):
    return forecast(open_config(config), [target], list(fixed)).advice[0]


def test_a_simulated_tip_is_the_slab_with_its_noise():
    exact = simulate(open_config(planned_tip()), noisy=False).designs["tip"].table()
    assert exact["t_sys [K]"] == pytest.approx(slab(np.linspace(15, 90, 16), 40, 0.06), rel=1e-12)
    noisy = simulate(open_config(planned_tip(repeat=5000))).designs["tip"].table()
    residuals = noisy["t_sys [K]"] - slab(noisy["elevation [deg]"], 40, 0.06)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.03)


def test_a_reading_is_solved_for_through_the_response_and_its_unit():
    config = planned_tip(reading="level [mW]")
    config["fits"]["tip"]["response"] = "sqrt(level / 2 W) * 1000 K"
    table = simulate(open_config(config), noisy=False).designs["tip"].table()
    assert table["level [mW]"] == pytest.approx(
        2000 * (slab(table["elevation [deg]"], 40, 0.06) / 1000) ** 2, rel=1e-10
    )


def test_a_later_fit_is_simulated_from_an_earlier_ones_truth():
    config = planned_tip()
    config["fits"]["tip"]["response"] = "diode.t_cal * ratio"
    planned = {"truth": {"step": 0.05, "level": "1 uW"}, "columns": {"diode": ["on", "off"]}, "repeat": 5}
    planned |= {"noise": "0.1 %", "reading": "power [uW]"}
    config["fits"]["diode"] = {
        "model": "diode",
        "data": "d.csv",
        "given": {"t_sys": "60 K"},
        "simulate": planned,
    }
    designs = simulate(open_config(config), noisy=False).designs
    assert designs["diode"].table()["power [uW]"][:2] == pytest.approx([1.05, 1])
    assert designs["tip"].table()["ratio"] == pytest.approx(slab(np.linspace(15, 90, 16), 40, 0.06) / 3)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_simulate_and_then_run(tmp_path, elsewhere):
    config = shutil.copy(PLAN, tmp_path)
    assert command("simulate", config, *["--out", tmp_path / "made"] * elsewhere).status == 0
    result = fitcal.run(
        tmp_path / "made/analysis.yaml" if elsewhere else config,
        method="linear",
        overrides={"simulated": False},
    )
    about = result.to_dict()
    assert about["simulated"]
    for name, truth in {"loads.y_read": 2.9, "tip.tau": 0.06, "focus.best": 1.5, "focus.width": 14}.items():
        entry = about["quantities"][name]
        assert entry["value"] == pytest.approx(
            truth, abs=3 * row(entry, name.split(".")[0] + ".noise")["contribution"]
        )


def test_measured_data_are_never_overwritten(tmp_path):
    config = shutil.copy(PLAN, tmp_path)
    (tmp_path / "tip.csv").write_text("precious")
    ran = command("simulate", config)
    assert (ran.status, (tmp_path / "tip.csv").read_text(), (tmp_path / "loads.csv").exists()) == (
        2,
        "precious",
        False,
    )
    assert command("simulate", config, "--out", tmp_path).status == 2
    (tmp_path / "tip.csv").unlink()
    texts = [
        (command("simulate", config, "--seed", seed), (tmp_path / "tip.csv").read_text())[1]
        for seed in (1, 2, 1)
    ]
    assert texts[0] == texts[2] != texts[1]


def test_the_linearity_needed_for_one_percent_gives_one_percent():
    config = CONFIGS / "atca/analysis.yaml"
    ran = command("plan", config, "--target", "t_sys=1%")
    needed = re.search(r"take linearity from 0.10 dB to (\S+) dB", ran.out)[1]
    assert (ran.status, float(needed)) == (
        0,
        pytest.approx(0.1 * math.sqrt(1 - 2 * 0.348**2) / 2.70, abs=1e-3),
    )
    t_sys = linear(config, overrides={"linearity": f"0 +/- {needed} dB"})["loads.t_sys"]
    assert 0.0098 < t_sys["u"] / t_sys["value"] <= 0.01


@pytest.mark.parametrize("vary_inputs", [False, True])
def test_the_forecast_for_a_tip_matches_the_scatter_of_simulated_tips(vary_inputs):
    config, found = planned_tip(), []
    for seed in range(400):
        table = simulate(open_config(config, seed=seed), vary_inputs=vary_inputs).designs["tip"].table()
        measured = config | {"fits": {"tip": config["fits"]["tip"] | {"data": {"values": table}}}}
        found.append(linear(measured)["tip.tau"]["value"])
    foreseen = advice(config, "tau=1%")
    u = foreseen.estimate.linear.u if vary_inputs else foreseen.readings[0].noise
    assert np.std(found, ddof=1) == pytest.approx(u, rel=0.1)


def test_a_line_against_its_closed_forms():
    found, x = advice(planned_line(), "slope=0.1"), np.linspace(-1, 1, 11)
    (readings,), noise = found.readings, 0.5 / math.sqrt(x @ x)
    assert (readings.noise, readings.rest) == pytest.approx((noise, 0.05))
    assert readings.balanced == math.ceil(11 * (noise / 0.05) ** 2)
    assert found.needs.needs[0].alone * noise == pytest.approx(math.sqrt(0.1**2 - 0.05**2))
    assert np.array(readings.places.shares) == pytest.approx(np.array([[-1, 0.5], [1, 0.5]]))
    assert readings.places.gain == pytest.approx(math.sqrt(np.mean(x**2) / (0.8 + 0.2 * np.mean(x**2))))


def test_a_gaussian_peak_is_best_located_one_sigma_to_each_side():
    places = advice(PLAN, "best=0.01 mm").readings[0].places
    assert [x for x, _ in places.shares] == pytest.approx([1.5 - 14 / 2.355, 1.5 + 14 / 2.355], abs=0.75)


def test_when_no_one_change_is_enough_the_largest_terms_come_down_together():
    config = {"inputs": {"a": "0 +/- 4", "b": "0 +/- 3", "c": "0 +/- 1"}, "derived": {"y": "a + b + c"}}
    needs = advice(config, "y=3").needs
    assert [need.alone for need in needs.needs] == [None, None, None]
    assert [need.together for need in needs.needs] == pytest.approx([2 / 4, 2 / 3, 1])
    assert not advice(config, "y=2.9", "b").reachable


def test_correlations_count():
    config = {
        "inputs": {"a": "0 +/- 4", "b": "0 +/- 1"},
        "correlations": [["a", "b", 1]],
        "derived": {"y": "a - b"},
    }
    assert advice(config, "y=0.2").needs.needs[0].alone == pytest.approx(1.2 / 4)


def test_a_target_that_cannot_be_reached_says_why(tmp_path):
    ran = command("plan", CONFIGS / "paper/analysis.yaml", "--target", "efficiency_baars=3%")
    assert ran.status == 1
    assert "flux_baars would still leave 0.030 (5.0 %)" in " ".join(ran.out.split())
    ran = command(
        "plan", PLAN, "--target", "tau=3%", "--set", "tip.simulate.columns.elevation=[45, 45, 45, 45]"
    )
    assert ran.status == 1
    assert "does not determine it" in ran.out
    assert "degenerate-parameters" in ran.out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--target", "tau"), "is not NAME=UNCERTAINTY"),
        (("--target", "tip.taux=1%"), "Did you mean 'tip.tau'?"),
        (("--target", "tip.t_rx=1 m"), "cannot convert m to K"),
        (("--target", "tau=0"), "above zero"),
        (("--target", "tau=1%", "--fixed", "t_atmo"), "Did you mean 't_atm'?"),
        (("--target", "tau=1%", "--set", "tip.simulate.truth={tau: 0.1}"), "t_rx must have a true value"),
        (("--target", "tau=1%", "--set", "tip.simulate.truth.tau=3 K"), "cannot convert K"),
        (("--target", "tau=1%", "--set", "tip.simulate.noise="), "the noise is not known"),
        (("--target", "tau=1%", "--set", "tip.simulate.columns.elevation={from: 1}"), "is missing"),
        (("--target", "tau=1%", "--set", "tip.simulate.columns.x=[1, 2]"), "differ in length"),
        (("--target", "tau=1%", "--set", "tip.simulate.repeat=1000000"), "limit"),
    ],
)
def test_mistakes_are_named(arguments, said):
    ran = command("plan", PLAN, *arguments)
    assert ran.status == 2
    assert said in ran.err
