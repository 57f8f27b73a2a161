"""What a column is taken for: its unit, its flags, its states, and the rows that should not be fitted as one."""

import numpy as np
import pytest
from support import codes, command, linear, message, one_fit, refusal, slab

import fitcal
from fitcal import units
from fitcal.data.flags import find_flags
from fitcal.data.headings import unit_in_name

EL = np.linspace(12, 88, 20)
WIGGLE = np.random.default_rng(3).normal(0, 0.1, 20)
SKY = slab(EL, 55, 0.06) + WIGGLE
TIP = {"model": "tip", "options": {"airmass": "plane"}, "given": {"t_atm": "270 K", "t_cmb": "2.7 K"}}
LOADS = {"model": "yfactor", "given": {"t_hot": "290 K", "t_cold": "80 K"}}
POWERS = np.tile([350.0, 140.0], 10) * (1 + WIGGLE / 1000)  # of a receiver of 60 K
LEVELS = 10 * np.log10(POWERS)


def run(values, inputs=None, **fit):
    return fitcal.run(one_fit(values, inputs, **fit), method="linear")


def found(result, name):
    return result.to_dict()["quantities"][name]["value"]


def is_the_sky(result, name="f.tau"):
    return found(result, name) == pytest.approx(0.06, abs=0.001)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[(name, "deg") for name in ("el_deg", "ElDeg", "EL.DEG", "el in degrees", "el-degrees")],
        *[(name, "deg_C") for name in ("t_air_C", "Tamb_degC", "air_temp_deg_C", "TempC", "T_C", "tair_c")],
        *[(name, "K") for name in ("TsysK", "TatmK", "tsys_k", "t_rx_kelvin")],
        *[(name, "dBm") for name in ("P_dBm", "PowerdBm", "dBm", "power_dbm_left", "ch1_dBm")],
        *[
            ("TsysmK", "mK"),
            ("t_air_F", "deg_F"),
            ("gain_K_per_Jy", "K/Jy"),
            ("rh_pct", "%"),
            ("time_s", "s"),
        ],
        *[("freq_K_GHz", "GHz"), ("z_mm", "mm"), ("height_m", "m"), ("time_min", "min")],
        *[
            (name, None)
            for name in ("Tsys_C", "Tsys_V", "T_A", "T_mb", "t_min", "T_rad", "T_h", "gain_K", "p_on")
        ],
        *[(name, None) for name in ("width_3dB", "p_10_dB_pad", "dbbc", "gain_K_Jy", "deltaT", "flux_6cm")],
    ],
)
def test_the_unit_at_the_end_of_a_name(name, unit):
    assert unit_in_name(name, ()) == (unit and units.parse_unit(unit))


def test_a_letter_of_a_series_is_no_unit():
    assert unit_in_name("T_C", {"T_A", "T_B", "T_C"}) is None
    assert unit_in_name("T_C", {"T_K", "T_C"}) == units.CELSIUS


@pytest.mark.parametrize(
    "heading",
    [
        "power (dBµV)",
        "power [dB(mW)]",
        "power_dBFS",
        "power_dBm/Hz",
        "power (dB rel. peak)",
        "power, dBW",
        "PowerdBc",
    ],
)
def test_every_kind_of_decibel_is_made_linear(heading):
    result = run({"load": [1, 0] * 10, heading: LEVELS - 70}, **LOADS)
    assert found(result, "f.t_rx") == pytest.approx(60, abs=0.05)


def test_levels_keep_their_reference():
    values = {"p_hot (dBW)": LEVELS[::2] - 30, "p_cold (dBm)": LEVELS[1::2]}
    assert found(run(values, **LOADS), "f.y") == pytest.approx(2.5, abs=0.001)
    assert (
        linear({"derived": {"p": {"formula": "from_db(-3 dBW + 3 dB)", "unit": "mW"}}})["p"]["value"] == 1000
    )
    assert "from_db()" in refusal(one_fit(values, model="constant", response="p_hot / p_hot"))


def test_a_response_in_decibels_and_a_declared_decibel():
    values = {"load": [1, 0] * 10, "left (dBuV)": LEVELS}
    for fit in ({"response": "left"}, {"data": {"columns": {"power": {"from": "left", "unit": "dB"}}}}):
        assert found(run(values, **LOADS | fit), "f.y") == pytest.approx(2.5, abs=0.001)


@pytest.mark.parametrize(
    "formula",
    [
        "a / sin(el_deg)",
        "a / cos(90 - el_deg)",
        "a / sin(el_deg * pi / 180)",
        "a / cos((90 - el_deg) / 57.29578)",
    ],
)
def test_a_name_gives_its_unit_to_a_formula_once(formula):
    values = {"el_deg": EL, "y": np.where(EL > 15, 3 / np.sin(np.radians(EL)), 50)}
    result = run(values, formula=formula, response="y", parameters={"a": 1}, data={"where": "el_deg > 15"})
    assert found(result, "f.a") == pytest.approx(3)


@pytest.mark.parametrize(
    ("response", "value"),
    [
        ("t_air_C", 293.15),
        ("t_air_C + 273.15", 293.15),
        ("t_air_C + 2", 295.15),
        ("t_air_C - 15", 5),
        ("log10(f_GHz)", 2),
    ],
)
def test_a_bare_number_beside_such_a_name(response, value):
    values = {"t_air_C": [19.0, 21, 3], "f_GHz": [10.0, 1000, 1]}
    result = run(values, model="constant", response=response, data={"where": "t_air_C > 10"})
    assert found(result, "f.value") == pytest.approx(value)


def test_a_response_with_no_unit_takes_none_from_a_name():
    values = {"t_air_C": EL, "gain": 2 + EL / 100}
    line = linear(
        one_fit(values, formula="a + b * (t_air_C - 0 deg_C)", response="gain", parameters={"a": 1, "b": 0})
    )
    assert (line["f.a"]["value"], line["f.a"]["unit"], line["f.b"]["unit"]) == (pytest.approx(2), "", "1 / K")


def test_a_name_gives_its_unit_to_a_response_and_to_an_items_input():
    values = {"band": ["K"] * 20, "el": EL, "left_mK": SKY * 1000, "t_air_F": np.full(20, 53.33)}
    own = {"each": "band", "given": {"t_atm": "air - 15 K", "t_cmb": "2.7 K"}}
    for response in ("left_mK", "left_mK / 1000"):
        config = one_fit(values, **TIP | own, response=response)
        config["fits"]["f"]["inputs"] = {"air": {"column": "t_air_F", "u": "1 K"}}
        assert is_the_sky(fitcal.run(config, method="linear"), "f[K].tau")
    assert "is in Jy" in refusal(one_fit({"el": EL, "Tsys_Jy": SKY}, **TIP))


def test_bare_numbers_still_serve_a_model_whose_column_names_its_unit():
    z = np.linspace(-8, 8, 20)
    values = {"z_mm": z, "gain": np.exp(-4 * np.log(2) * (z / 10) ** 2) + WIGGLE / 1000}
    entry = linear(one_fit(values, model="focus", given={"in_use": "5"}))["f.width"]
    assert (entry["value"], entry["unit"]) == (pytest.approx(10, abs=0.02), "mm")


@pytest.mark.parametrize(
    ("values", "positive", "flags"),
    [
        ([60, -999, 110, 9999], False, [-999, 9999]),
        ([12, 12, np.float32(999.9)], False, [np.float32(999.9)]),
        ([-12, -3, -99.9], False, [-99.9]),
        ([5, 6, 9.9e37], False, [9.9e37]),
        ([50, 51, 53, 0, -1], True, [0, -1]),
        ([-999, -999], False, [-999, -999]),
        ([50, 51, 53, 0], False, []),
        ([0, 10, 20, 30], True, []),
        ([997, 999, 1002], True, []),
        ([100, 500, 999], True, []),
        ([-99, -33, 33, 99], False, []),
        ([1e19, 1e20, 1e21], True, []),
    ],
)
def test_a_flag_stands_apart_from_the_readings(values, positive, flags):
    values = np.array(values, float)
    assert values[find_flags(values, positive=positive)].tolist() == flags


@pytest.mark.parametrize(("column", "flag"), [("t_sys [mK]", -9999), ("t_sys [mK]", 0), ("el", 999.9)])
def test_a_row_with_a_flag_is_dropped_and_named(column, flag):
    values = {"el": EL.copy(), "t_sys [mK]": SKY * 1000}
    values[column][7] = flag
    result = run(values, **TIP)
    assert is_the_sky(result)
    assert codes(result) == {"rows-dropped"}
    assert f"({flag} in '{column.split()[0]}'" in message(result, "rows-dropped")


def test_an_empty_list_of_codes_keeps_every_number():
    result = run({"value": [1.0, 2, 3, -999]}, model="constant", data={"missing": []})
    assert found(result, "f.value") == pytest.approx(-993 / 4)


def test_a_flag_stays_out_of_an_items_input(tmp_path):
    config = one_fit(
        {"day": [1] * 4, "value": WIGGLE[:4], "t [K]": [280, 0, 282, 284]}, model="constant", each="day"
    )
    config["fits"]["f"]["inputs"] = {"air": {"column": "t", "u": "1 K"}}
    result = fitcal.run(config, method="linear")
    assert found(result, "f[1].air") == pytest.approx(282)
    assert "0 in 't'" in message(result, "rows-dropped")
    (side := tmp_path / "weather.csv").write_text("day,t (°C)\n1,-99.9\n2,8\n3,11\n")
    config["fits"]["f"]["inputs"]["air"]["file"] = str(side)
    assert "-99.9 in 't' looks like a code for a missing value (line 2)" in refusal(config)


def test_a_starred_temperature_is_in_doubt_unless_it_is_fitted_as_corrected():
    starred = SKY * np.exp(0.06 / np.sin(np.radians(EL)))
    assert "form: corrected" in message(run({"el": EL, "T_sys*": starred}, **TIP), "column-in-doubt")
    corrected = run(
        {"el": EL, "T_sys*": starred}, **TIP | {"options": {"airmass": "plane", "form": "corrected"}}
    )
    both = run({"el": EL, "Tsys*": starred, "Tsys": SKY}, **TIP)
    assert [(is_the_sky(result), codes(result)) for result in (corrected, both)] == [(True, set())] * 2


def test_a_thermometer_does_not_pass_for_the_system_temperature():
    assert "also has 'left'" in refusal(one_fit({"el": EL, "temp_C": 20 + WIGGLE, "left [K]": SKY}, **TIP))
    assert "column-in-doubt" in codes(run({"el": EL, "Temp": 20 + WIGGLE, "left [K]": SKY}, **TIP))
    assert not codes(run({"el": EL, "Temp": SKY, "t_air [K]": 280 + WIGGLE, "rms [K]": WIGGLE}, **TIP))


@pytest.mark.parametrize(
    ("column", "labels"), [("POL", ["X", "Y"]), ("Feed no", [1, 2]), ("freq_GHz", [8.4, 8.6])]
)
def test_receivers_that_differ_are_not_fitted_as_one_in_silence(column, labels):
    values = {column: labels * 10, "el": EL}
    unlike = SKY + np.tile([0, 1], 10)
    assert f"'{column}'" in message(run(values | {"t_sys": unlike}, **TIP), "mixed-rows")
    assert not codes(run(values | {"t_sys": SKY}, **TIP))


def test_a_label_that_the_formula_uses_is_no_mixture():
    values = {"ant": [1, 2, 3, 4] * 5, "y": np.tile([1, 4, 9, 16], 5) + WIGGLE}
    assert "mixed-rows" not in codes(run(values, formula="a * ant", response="y", parameters={"a": 1}))


def test_two_loads_that_count_as_one_state_are_named():
    values = {"load": ["hot", "amb", "cold", "cold"] * 5, "power": np.tile([430, 350, 140, 140], 5) + WIGGLE}
    assert "(amb, cold, hot)" in message(run(values, **LOADS), "mixed-rows")


@pytest.mark.parametrize("words", [["HOT_LOAD", "cold-load"], ["Amb", "LN2"], ["h", "c"]])
def test_the_words_for_a_load(words):
    assert found(run({"load": words * 10, "power": POWERS}, **LOADS), "f.y") == pytest.approx(2.5, abs=0.001)


def test_a_numbered_load_is_no_state():
    assert "none of" in refusal(one_fit({"load": ["load 1", "load 0"] * 10, "power": POWERS}, **LOADS))


def test_lines_that_are_no_rows_are_not_blamed_on_the_condition(tmp_path):
    (file := tmp_path / "a.csv").write_text("x,value\n1,\n2,\n3,5\n")
    config = {"fits": {"f": {"model": "constant", "data": {"file": str(file), "where": "x < 3"}}}}
    assert "2 rows are unusable" in refusal(config)


def test_inspect_shows_the_unit_that_a_fit_would_take(tmp_path):
    (tmp_path / "t.csv").write_text("el_deg,Tsys_K,Power (dBuV)\n80,63,40\n30,77,41\n")
    shown = " ".join(command("inspect", tmp_path / "t.csv").out.split())
    assert all(part in shown for part in ("el_deg deg 30 to 80", "Tsys_K K 63 to 77", "Power dBuV 40 to 41"))
