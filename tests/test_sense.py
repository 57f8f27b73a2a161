"""Values that make no physical sense, and warnings that name a cause in place of its symptoms."""

import numpy as np
import pytest
from support import codes, message, one_fit, slab, tip_fit

import fitcal

NOISE = np.random.default_rng(5).normal(size=400)
ELEVATION = np.linspace(85, 15, 30)
SKY = slab(ELEVATION, 40, 0.08) + 0.05 * NOISE[:30]
ON = np.tile([0, 1, 0, 1], 6)
SOURCE = np.tile([0, 0, 1, 1], 6)


def run(config):
    return fitcal.run(config, method="linear", jobs=1)


def value(result, name):
    return result.to_dict()["quantities"][name]["value"]


def stated(result, code, before):
    """The number that follows the words `before` in a warning."""
    return float(message(result, code).partition(before)[2].split()[0])


def onoff(given=None, *, step=0.1, rise=0.2, compression=1.0, noise=0.2, rows=slice(None), **fit):
    power = 1000 * (1 + rise * SOURCE + step * ON * np.where(SOURCE, compression, 1)) + noise * NOISE[:24]
    values = {"on_source": SOURCE[rows], "diode": ON[rows], "power": power[rows]}
    return one_fit(values, model="onoff", given={"t_cal": "5 K", "flux": "20 Jy"} | (given or {}), **fit)


def loads(hot, cold, **given):
    values = {"p_hot": hot + 0.1 * NOISE[:5], "p_cold": np.full(5, cold)}
    return one_fit(values, model="yfactor", given={"t_hot": "290 K", "t_cold": "77 K"} | given)


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (onoff({"t_cal": "0 K"}), "t_cal is given as 0 K, at its"),
        (onoff({"t_cal": "-100 K"}), "Tcal is unknown"),
        (onoff({"flux": "1 Jy * scale"}) | {"inputs": {"scale": "1 +/- 5 %"}}, "placeholder"),
        (onoff({"size": 0.9}), "inverse"),
        (loads(300, 100, t_cold="-196 K"), "t_cold is given as -196 K"),
        (tip_fit(ELEVATION, SKY, {"air": "12 +/- 1 K"}, given={"t_atm": "air"}), "deg_C"),
    ],
)
def test_a_senseless_given_value_is_the_only_warning(config, said):
    result = run(config)
    assert codes(result) == {"unphysical-given"} and said in message(result, "unphysical-given")


def test_a_given_value_is_judged_row_by_row_and_by_its_error():
    config = tip_fit(ELEVATION, SKY, given={"t_atm": "air - 15 K"})
    config["fits"]["f"]["data"]["values"]["air [K]"] = np.where(np.isin(np.arange(30), [3, 8]), 12, 285)
    assert "-3 K at rows 4, 9" in message(run(config), "unphysical-given")
    assert not codes(run(tip_fit(ELEVATION, SKY, {"g": "-0.5 +/- 1 K"}, given={"t_antenna": "g"})))


def test_an_item_with_a_senseless_given_value_stays_out_of_a_mean():
    values = {"run": np.repeat([1, 2], 3), "t_cal [K]": np.repeat([5, 0], 3), "p_off": np.full(6, 1000)}
    values["p_on"] = 1100 + np.tile([-0.1, 0, 0.1], 2)
    config = one_fit(
        values, derived={"m": "mean(f.t_sys)"}, model="diode", each="run", given={"t_cal": "t_cal"}
    )
    assert value(run(config), "m") == pytest.approx(50)


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (onoff(step=-0.1), "lower with the diode on"),
        (onoff(rise=-0.2), "lower on the source"),
        (loads(100, 300), "lower on the hot load"),
        (loads(300, 100, t_hot="20 K"), "t_hot is below t_cold"),
    ],
)
def test_swapped_states_are_named_once(config, said):
    result = run(config)
    assert said in message(result, "unphysical-value")
    assert len([w for w in result.warnings if "swap" in w["message"]]) == 1
    assert len(result.warnings) == 1 or "t_hot" in said


@pytest.mark.parametrize(
    ("rows", "lacking"),
    [(ON == 0, "diode on"), (SOURCE == 1, "on_source off"), (ON * SOURCE == 0, "on_source on with diode on")],
)
def test_a_state_that_no_row_has_is_named(rows, lacking):
    result = run(onoff(rows=rows))
    assert codes(result) == {"missing-state", "not-converged"}
    assert f"No row has {lacking}," in message(result, "missing-state")


def test_compression_is_warned_of_beyond_its_noise():
    assert codes(run(onoff(compression=0.9))) == codes(run(onoff(compression=1.1))) == {"compression"}
    assert not codes(run(onoff(compression=0.9, noise=8))) | codes(run(onoff(compression=0.99, noise=0.01)))


def test_a_misfit_within_an_inputs_error_is_laid_to_that_input():
    def less_sky(true_zenith):
        values = {
            "el [deg]": ELEVATION,
            "t [K]": true_zenith / np.sin(np.radians(ELEVATION)) + 0.05 * NOISE[:30],
        }
        inputs = {"zenith": "4 +/- 0.4 K", "other": "0 +/- 1 K"}
        return run(one_fit(values, inputs, model="constant", response="t - other - zenith / sin(el)"))

    assert codes(result := less_sky(4.4)) == {"input-misfit"}
    assert stated(result, "input-misfit", "zenith were off by") == pytest.approx(1, abs=0.05)
    assert "input-misfit" not in codes(far := less_sky(6)) and codes(far)
    assert not codes(less_sky(4))


def test_readings_on_the_side_of_the_formula_are_alive_unless_they_never_change():
    def load(power):
        fit = {"formula": "k * p", "parameters": {"k": 90}, "response": "t"}
        return codes(run(one_fit({"p": power}, {"t": "300 +/- 1 K"}, **fit)))

    assert not load(3 + 0.01 * NOISE[20:32]) and "dead-channel" in load(np.full(12, 3.0))


def test_a_band_that_starts_again_on_the_other_load_is_no_jump():
    band = np.tile(np.linspace(0.97, 1.03, 60), 2) * (1 + 0.003 * NOISE[:120])
    values = {"load": np.repeat(["hot", "cold"], 60), "power": band * np.repeat([3, 1], 60)}
    result = run(one_fit(values, model="yfactor", given={"t_hot": "290 K", "t_cold": "77 K"}))
    assert "level-jump" not in codes(result)


def scan(first, second, apart, **fit):
    x = np.linspace(-1, 1, 161)
    lobes = first * 2 ** (-4 * ((x + 0.2) / 0.2) ** 2) + second * 2 ** (-4 * ((x + 0.2 - apart) / 0.2) ** 2)
    return one_fit(
        {"position [deg]": x, "power [K]": 1 + 0.3 * x + lobes + 0.04 * NOISE[:161]}, model="drift", **fit
    )


@pytest.mark.parametrize(("first", "second", "apart"), [(2, -1.8, 0.7), (-1.8, 2, 0.25)])
def test_a_beam_switched_scan_is_recognised_and_then_fitted(first, second, apart):
    assert codes(run(scan(first, second, apart))) == {"two-beams"}
    result = run(scan(first, second, apart, options={"beams": 2}, given={"flux": "10 Jy", "t_sys": "38 K"}))
    found = [
        value(result, f"f.{name}") for name in ("peak", "peak_a", "peak_b", "separation", "gain", "sefd")
    ]
    assert found == pytest.approx([1.9, 2, 1.8, apart, 0.19, 200], rel=0.025) and not codes(result)


@pytest.mark.parametrize("second", [0, 1.5, -0.4])
def test_a_second_source_or_a_sidelobe_is_no_second_beam(second):
    assert "two-beams" not in codes(run(scan(2, second, 0.7)))


def curve(sources, elevation, factors):
    gain = 0.5 * (1 - 5e-5 * (elevation - 50) ** 2) * factors * (1 + 1e-3 * NOISE[: len(elevation)])
    return run(one_fit({"Source": sources, "elevation [deg]": elevation, "gain": gain}, model="gain_curve"))


def test_calibrators_must_overlap_and_agree():
    mixed, even = np.tile(["3C123", "3C286", "3c 123", "3c286"], 3), np.linspace(15, 85, 12)
    assert not codes(curve(mixed, even, 1))
    result = curve(mixed, even, np.tile([1, 1.04], 6))
    assert codes(result) == {"calibrators-disagree"}
    assert stated(result, "calibrators-disagree", "286 gives") == pytest.approx(4, abs=0.2)
    apart = np.repeat([20, 50, 80], 4) + np.tile(np.arange(4), 3)
    assert codes(curve(np.repeat(["a", "b", "c"], 4), apart, 1)) == {"calibrators-apart"}


def test_a_fit_to_items_knows_their_calibrators():
    number, scatter = np.repeat(np.arange(10), 4), 0.1 * NOISE[:40]
    values = {"run": number, "source": np.where(number % 2, "a", "b"), "elevation [deg]": 15 + 7.0 * number}
    values |= {"p_on": 1100 + 5 * (number % 2) + scatter, "p_off": np.full(40, 1000)}
    given = {"t_sys": "50 K", "flux": "10 Jy", "tau": 0, "elevation": "elevation"}
    config = one_fit(values, model="onoff", each="run", given=given)
    config["fits"]["curve"] = {"model": "gain_curve", "data": {"items": "f"}}
    assert "a gives 4.9 % more" in message(run(config), "calibrators-disagree")
