"""The formula language: what it computes, how it treats units, and what it refuses."""

import math

import numpy as np
import pytest
from support import line_fit, linear, one_fit, quantities, refusal, row, slab, tip_fit

import fitcal
from fitcal.formulas.maths import MATHS


def value(formula, unit=None, **inputs):
    entry = linear(
        {"inputs": inputs, "derived": {"y": {"formula": formula} | ({"unit": unit} if unit else {})}}
    )["y"]
    return entry["value"], entry["unit"]


@pytest.mark.parametrize(
    ("formula", "expected", "unit"),
    [
        ("2^3^2", 512, ""),
        ("-2**2 + 2^-1", -3.5, ""),
        ("7 - 2 - 1 + 8 / 4 / 2", 5, ""),
        ("1e-3 * .5E+3 − 2 × 3", -5.5, ""),
        ("where(1 < 2 < 3 and not 2 == 3 or 0, 4, 5)", 4, ""),
        ("max(1, 7, 3) + hypot(1, 2, 2)", 10, ""),
        ("sin(30 deg) + cos(pi)", -0.5, ""),
        ("arctan(1) / pi + 1", 1.25, ""),
        ("2024-03-01 - '2024-02-28T12:00'", 1.5, "d"),
        ("2024 - 03 - 01", 2020, ""),
        ("1 m + 20 cm", 1.2, "m"),
        ("sqrt(9 m^2)", 3, "m"),
        ("-5 deg_C", 268.15, "K"),
        ("30 °C - 10 deg_C", 20, "K"),
        ("10 K * 5 %", 0.5, "K"),
        ("1 + 5 %", 1.05, ""),
        ("0.1 K/Jy * 20 Jy", 2, "K"),
        ("2 [K / (m s)] * 1 m * 3 s", 6, "K"),
        ("c_light / 10 GHz", 0.0299792458, "m"),
        ("h_planck * 100 GHz / k_B", 4.799243, "K"),
        ("exp(1 mm / 1 m)", math.exp(0.001), ""),
        ("from_db(3 dB) * from_dbm(-30 dBm + 7 dB)", 0.01, "mW"),
        ("-20 dBm - -23 dBm", 3, "dB"),
        ("curved_airmass(height=0 km, elevation=30 deg)", 2, ""),
    ],
)
def test_values_and_units(formula, expected, unit):
    assert value(formula) == (pytest.approx(expected), unit)


def test_a_result_can_be_asked_for_in_any_unit():
    assert value("arcsin(0.5)", "deg") == (pytest.approx(30), "deg")
    found = quantities(
        {
            "inputs": {"t": "300 +/- 2 K"},
            "derived": {"c": {"formula": "t", "unit": "deg_C"}, "twice": "2 * c"},
        }
    )
    assert (found["c"]["value"], found["c"]["u"], found["c"]["posterior"]["median"]) == pytest.approx(
        (26.85, 2, 26.85), abs=0.01
    )
    assert found["twice"]["value"] == pytest.approx(600)


def test_the_users_names_win():
    assert value("lambda * pi", **{"lambda": 2, "pi": 3}) == (6, "")
    assert value("6 K/g", g=2) == (3, "K")


@pytest.mark.parametrize("name", sorted(set(MATHS) - {"where", "mean"}))
def test_derivatives_against_differences(name):
    formula = f"{name}(x{', 0.9 * x^2' * (len(MATHS[name].units) - 1)})"
    entry = linear({"inputs": {"x": "0.4 +/- 0.01"}, "derived": {"y": formula}})["y"]
    slope = (value(formula, x=0.40001)[0] - value(formula, x=0.39999)[0]) / 2e-5
    assert row(entry, "x")["sensitivity"] == pytest.approx(slope, rel=1e-7, abs=1e-9)


def test_a_branch_that_is_not_taken_has_no_slope():
    entry = linear({"inputs": {"x": "-4 +/- 1"}, "derived": {"y": "where(x > 0, sqrt(x), 3 * x)"}})["y"]
    assert (entry["value"], entry["u"]) == (-12, 3)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b * t", {"a": "W", "b": "W / s"}),
        ("a * exp(-t / b)", {"a": "W", "b": "s"}),
        ("a * exp(-(t * b)^2)", {"a": "W", "b": "1 / s"}),
        ("a^2 * t + b * sin(t / 1 s)", {"a": "W(1/2) / s(1/2)", "b": "W"}),
    ],
)
def test_parameters_take_the_units_that_the_formula_needs(formula, expected):
    t = np.linspace(0.1, 2, 9)
    found = linear(
        one_fit(
            {"t [s]": t, "p [W]": 2 * np.exp(-t)}, formula=formula, response="p", parameters={"a": 1, "b": 1}
        )
    )
    assert {name: found[f"f.{name}"]["unit"] for name in expected} == expected


def test_a_parameter_with_a_unit_keeps_it():
    config = one_fit(
        {"t [s]": [0.0, 1, 2], "p [W]": [1.0, 3, 5]},
        formula="a + b * t",
        response="p",
        parameters={"a": "1 mW", "b": "1 W/min"},
    )
    assert [linear(config)[f"f.{name}"]["value"] for name in "ab"] == pytest.approx([1000, 120])


def test_inside_a_fit_columns_and_parameters_come_first():
    config = line_fit(
        [0.0, 1, 2],
        [1.0, 3, 5],
        inputs={"x": 100, "a": 100, "k": 2},
        response="k * y",
        given={"z": "x + 1"},
        formula="a + b * z",
    )
    assert [linear(config)[f"f.{name}"]["value"] for name in "ab"] == pytest.approx([-2, 4])


def test_an_elevation_without_a_unit_is_in_degrees():
    el = np.array([20.0, 30, 60, 90])
    config = one_fit(
        {"el": el, "y": 3 / np.sin(np.radians(el))}, formula="a / sin(el)", response="y", parameters={"a": 1}
    )
    assert linear(config)["f.a"]["value"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 K + 2 m", "cannot add K and m"),
        ("1 deg > 2", "cannot compare deg and a number with no unit"),
        ("exp(3 K)", "must be a pure number, but has the unit K"),
        ("10^(0.1 dB / 10)", "from_db()"),
        ("y_factor(-30 dBm, -40 dBm)", "from_dbm()"),
        ("25 deg_C + 1 deg_C", "adds two temperatures"),
        ("sqr(2)", "Did you mean 'sqrt'?"),
        ("k_b", "Did you mean 'k_B'?"),
        ("planck(3 K)", "lacks frequency"),
        ("2 pi", "not a unit"),
        ("1,5", "decimals with a point"),
        ("(1 + 2", "left open"),
        ("3 +/- 1", "under inputs"),
        ("1 / 0", "no finite value"),
        ("__import__('os').system('true')", "unexpected '.'"),
        ("open('x')", "unknown function 'open'"),
        ("pi.__class__", "unknown name"),
        ("[x for x in (1,)]", "unexpected '['"),
        ("(" * 150 + "1" + ")" * 150, "nested too deeply"),
        ("+".join("1" * 300), "nested too deeply"),
        ("1" + " " * 6000, "longer than the limit"),
    ],
)
def test_refusals(formula, expected):
    assert expected in refusal({"derived": {"y": formula}})


ONE_WORD = {
    # What `t_cmb` stands for in the response, by what else has that name.
    "a default is not seen": ({}, {}, {}, None),
    "an input": ({"t_cmb": "5 K"}, {}, {}, 5),
    "a given formula before an idle input": ({"t_cmb": "5 K"}, {"t_cmb": "3 K"}, {}, 3),
    "an input that the given formula brought in": ({"t_cmb": "5 K"}, {"t_cmb": "t_cmb - 2 K"}, {}, 5),
    "a column before all": ({"t_cmb": "5 K"}, {"t_cmb": "3 K"}, {"t_cmb [K]": [7] * 3}, 7),
}


@pytest.mark.parametrize("case", ONE_WORD)
def test_one_word_with_several_meanings_in_a_fit_of_a_model(case):
    inputs, given, columns, expected = ONE_WORD[case]
    values = {"elevation [deg]": [20, 40, 80], "t_sys [K]": [50, 45, 43]} | columns
    fit = {"model": "tip", "given": {"t_atm": "270 K", "tau": "0"} | given}
    config = one_fit(values, inputs, response="t_sys + t_cmb", **fit)
    config["fits"]["f"]["derived"] = {"own": "t_cmb"}
    if expected is None:
        assert "unknown name 't_cmb'" in refusal(config)
        return
    # The model and the fit's own derived results always see the argument.
    found, argument = linear(config), 3 if given else 2.7255
    assert (found["f.own"]["value"], found["f.t_rx"]["value"]) == pytest.approx(
        (argument, 46 + expected - argument)
    )


def test_a_part_of_a_model_that_lacks_its_arguments_is_an_unknown_name():
    values = {"p_on": [1.1, 1.2, 1.1], "p_off": [1, 1, 1]}
    assert "unknown name 'flux'" in refusal(
        one_fit(values, model="onoff", response="p_on / p_off * flux_seen")
    )


def test_a_word_that_is_a_column_in_one_file_only_fails_the_other_item_alone(tmp_path):
    (tmp_path / "a.csv").write_text("reading,k\n1,2\n2,2\n")
    (tmp_path / "b.csv").write_text("reading\n1\n2\n")
    fit = {"model": "constant", "each": "file", "data": str(tmp_path / "*.csv"), "response": "reading * k"}
    result = fitcal.run({"inputs": {"k": "3 +/- 1"}, "fits": {"f": fit}}, method="linear")
    assert (result.value("f[a].value").value, "unknown name 'k'" in result.item_table()["error"][1]) == (
        pytest.approx(3),
        True,
    )


THERMOMETERS = {
    "air": "10 +/- 1 deg_C",
    "air_k": "283.15 +/- 1 K",
    "step": "3 +/- 1 deg_C",
    "t_rx": "40 +/- 1 K",
}


def sky_at(t_atm):
    config = tip_fit(
        [20, 30, 50, 90],
        slab(np.array([20, 30, 50, 90]), 40, 0.1, 280.15),
        THERMOMETERS,
        given={"t_atm": t_atm},
    )
    return config | {"derived": {"less": "air - step"}}


@pytest.mark.parametrize(
    "t_atm",
    [
        "air - 3 deg_C",
        "air + 3 °C",
        "air_k - step",
        "air_k + step",
        "3 deg_C + air_k",
        "0.95 * (air + step)",
        "less",
        "less + 1 K",
    ],
)
def test_a_step_in_celsius_is_not_taken_for_a_temperature(t_atm):
    assert "correction in K" in refusal(sky_at(t_atm))


@pytest.mark.parametrize("t_atm", ["air - 3 K", "(air + step) / 2 + 0.5 K", "275.15 K + (air - 0 deg_C) / 2"])
def test_sound_sums_of_celsius_temperatures_pass(t_atm):
    assert linear(sky_at(t_atm))["f.tau"]["value"] == pytest.approx(0.1)


def test_a_difference_of_temperatures_is_a_step():
    assert value("air - step", "deg_C", **THERMOMETERS) == (pytest.approx(7), "K")
    assert value("air - 3 K", "deg_C", **THERMOMETERS) == (pytest.approx(7), "deg_C")
    assert value("t_rx + 10 deg_C", **THERMOMETERS) == (pytest.approx(323.15), "K")
    values = {"t [deg_C]": [5.0, 14, 16, 25], "value": [1.0, 2, 4, 9]}
    config = one_fit(values, model="constant", data={"where": "abs(t - 59 deg_F) < 2 deg_C"})
    assert linear(config)["f.value"]["value"] == pytest.approx(3)


def test_the_mend_for_an_opacity_in_decibels_gives_nepers():
    for config in (
        {"derived": {"t": "atmosphere_temperature(1 dB, 280 K, 0 K)"}},
        tip_fit([20, 30, 50, 90], [90, 80, 70, 60], given={"tau": "1 dB"}),
    ):
        assert "One neper is 4.343 dB: write LOSS / (4.343 dB), or log(from_db(LOSS))." in refusal(config)
    for tau in ("1 dB / (4.343 dB)", "log(from_db(1 dB))"):
        assert value(f"atmosphere_temperature({tau}, 280 K, 0 K)")[0] == pytest.approx(
            280 * (1 - 10**-0.1), rel=1e-4
        )
