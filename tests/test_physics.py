"""The physics as a config reaches it, and against whole tables of outside reference values.

The tests of each equation on its own are in the folder physics/.
"""

import numpy as np
import pytest
from support import codes, linear, message, one_fit, reference_rows, refusal, row, slab, tip_fit

import fitcal
from fitcal.physics import absorption, focus, radiation, sky
from fitcal.storage.store import read_record


def test_itu_validation_rows():
    rows = reference_rows("atmosphere/ITURP676-13_gamma.csv")[1:]
    f, dry, t, rho, oxygen, water = (
        np.array([float(r[k]) for r in rows]) for k in ("f", "P", "T", "rho", "gamma0", "gammaw")
    )
    assert len(f) == 350
    assert absorption.oxygen_attenuation(f, dry, rho * t / 216.7, t) == pytest.approx(oxygen, rel=1e-6)
    assert absorption.water_attenuation(f, dry, rho * t / 216.7, t) == pytest.approx(water, rel=1e-6)


@pytest.mark.parametrize(("tool", "highest", "tolerance"), [("pyrtlib", 110, 0.02), ("itur", 350, 0.003)])
def test_zenith_against_other_programs(tool, highest, tolerance):
    rows = [
        r
        for r in reference_rows("atmosphere/atm_zenith.csv")
        if r["tool"] == tool and float(r["freq_GHz"]) <= highest
    ]
    assert len(rows) >= 14
    for r in rows:
        weather = f"{r['freq_GHz']} GHz, {r['t_surface_C']} deg_C, {r['rh']}, {r['p_surface_hPa']} hPa, {r['height_km']} km"
        names = {
            "tau_Np": "zenith_opacity",
            "t_atm_eq8_K": "zenith_brightness",
            "t_mr_K": "mean_radiating_temperature",
        }
        found = linear({"derived": {column: f"{function}({weather})" for column, function in names.items()}})
        for column in names:
            assert found[column]["value"] == pytest.approx(float(r[column]), rel=tolerance)


def test_the_atmosphere_brings_its_model_error_which_an_input_replaces():
    config = {
        "inputs": {"rh": "(60 +/- 5) %"},
        "derived": {"tau": "zenith_opacity(22.2 GHz, 25 deg_C, rh, 985.1 hPa, 237 m)"},
    }
    tau = linear(config)["tau"]
    assert row(tau, "atmosphere_model")["contribution"] == pytest.approx(0.1 * tau["value"])
    assert row(tau, "rh")["contribution"] == pytest.approx(tau["value"] * 5 / 60, rel=0.1)
    assert [
        r["source"] for r in linear(config, overrides={"inputs.atmosphere_model": 1})["tau"]["budget"]
    ] == ["rh"]


@pytest.mark.parametrize(
    ("weather", "expected"),
    [
        ("22 GHz, 290 K, 60, 1000 hPa, 0 m", "(60 +/- 5) %"),
        ("22 GHz, 25 K, 0.6, 1000 hPa, 0 m", "deg_C or K"),
        ("22 GHz, 273 K, 0.1, 1013 hPa, 5000 m", "not reduced to sea level"),
        ("400 MHz, 290 K, 0.6, 1000 hPa, 0 m", "outside 1 to 1000 GHz"),
    ],
)
def test_impossible_weather_is_refused(weather, expected):
    assert expected in refusal({"derived": {"tau": f"zenith_opacity({weather})"}})


def test_curved_airmass_follows_traced_rays():
    for r in reference_rows("atmosphere/atm_slant.csv"):
        if r["tool"] == "p676_own" and (elevation := float(r["el_deg"])) >= 5:
            tolerance = 0.007 if elevation >= 10 else 0.03
            assert sky.curved_airmass(elevation) == pytest.approx(float(r["tau_ratio"]), rel=tolerance)


def test_defocus_against_the_reference_integrals():
    for r in reference_rows("focus/focus_gain.csv"):
        ratio, magnification, taper, waves, gain = (float(value) for value in list(r.values())[:5])
        offset = waves * radiation.wavelength(4.8)
        assert focus.cassegrain_defocus(offset, 4.8, ratio, magnification, taper) == pytest.approx(
            gain, abs=2e-6
        )


def flux(source, scale="baars1977", frequency="4.8 GHz", **more):
    return fitcal.run(
        {"inputs": {"s": {"source": source, "scale": scale, "frequency": frequency, **more}}}, method="linear"
    )


def jansky(result):
    return result.to_dict()["quantities"]["s"]


@pytest.mark.parametrize("name", ["Virgo A", "virgoa", "M87", "m 87", "3C 274", "VIR-A", "J1230+1223"])
def test_any_spelling_of_a_calibrator(name):
    entry = jansky(flux(name))
    assert (entry["value"], entry["u"], entry["unit"]) == (
        pytest.approx(74.4488, rel=1e-5),
        pytest.approx(0.05 * 74.4488, rel=1e-5),
        "Jy",
    )


def test_virgo_a_on_every_scale():
    for r in reference_rows("flux/flux_virgo_a.csv"):
        if r["scale"] != "Trotter2017":
            result = flux("Virgo A", r["scale"], f"{r['freq_GHz']} GHz")
            assert jansky(result)["value"] == pytest.approx(float(r["flux_Jy"]), rel=1e-5)
            assert ("flux-out-of-range" in codes(result)) == r["in_range"].startswith("NO")


def test_flux_ranges_overrides_and_fading():
    assert "0.05 to 3 GHz" in message(flux("M87", "Perley & Butler 2017"), "flux-out-of-range")
    assert jansky(flux("Hydra A", "ott1994", "2280 MHz", u="2 %"))["u"] == pytest.approx(
        0.02 * 27.146, rel=1e-3
    )
    assert jansky(flux("Cyg A", frequency="8 GHz"))["value"] == pytest.approx(
        10 ** (7.161 - 1.244 * np.log10(8000))
    )
    then, later = jansky(flux("Cas A", date=1980)), jansky(flux("Cas A", date="2020-01-01"))
    assert later["value"] / then["value"] == pytest.approx((1 - 0.00766) ** 40, rel=1e-3)
    assert later["u"] / later["value"] > 1.5 * then["u"] / then["value"]
    assert jansky(flux("Crab", date=2027))["value"] / jansky(flux("Tau A"))["value"] == pytest.approx(
        0.99833**50
    )
    assert codes(flux("Cas A")) == {"flux-undated"}
    assert "Use scale: baars1977 or perleybutler2017" in refusal(
        {"inputs": {"s": {"source": "Cas A", "scale": "ott", "frequency": "5 GHz"}}}
    )


def test_the_error_of_a_scale_does_not_average_down_over_its_sources():
    inputs = {
        n: {"source": s, "scale": "ott1994", "frequency": "f"} for n, s in (("a", "3C286"), ("b", "3C295"))
    }
    total = linear({"inputs": inputs | {"f": "5000 MHz"}, "derived": {"total": "a + b"}})["total"]
    assert total["u"] / total["value"] == pytest.approx(0.05)


@pytest.mark.parametrize("method", ["linear", "mcmc"])
def test_eq_10_with_everything_given(method, tmp_path):
    elevation = np.linspace(10, 90, 17)
    spillover = 1.5 + 5 * np.exp(-elevation / 6)
    t_sys = slab(elevation, 39, 0.01) + spillover + 0.01 * (-1) ** np.arange(17)
    inputs, given = {"t_rx": "39 +/- 1 K"}, {"t_rx": "t_rx", "tau": 0.01}
    config = tip_fit(elevation, t_sys, inputs, given=given, options={"spillover": "remainder"})
    result = fitcal.run(config, method=method, draws=200, out=tmp_path / "r", plots=False)
    high, views = result.to_dict()["quantities"]["f.t_spill_high"], read_record(tmp_path / "r").views
    assert (high["value"], high["u"]) == pytest.approx((1.5, 1), abs=0.01) and not codes(result)
    assert views["f/remainder"] == pytest.approx(spillover, abs=0.011)
    assert views["f/remainder_u"] == pytest.approx(np.ones(17), abs=1e-3)


def test_the_atmosphere_may_warm_during_a_tip():
    elevation, t_atm = np.linspace(80, 15, 20), np.linspace(260, 280, 20)
    t_sys = slab(elevation, 60, 0.2, t_atm) + 0.01 * (-1) ** np.arange(20)
    config = tip_fit(elevation, t_sys, {"below": "12 +/- 4 K"}, given={"t_atm": "air - below"})
    config["fits"]["f"]["data"]["values"]["air [K]"] = t_atm + 12
    found = linear(config)
    assert [found[f"f.{name}"]["value"] for name in ("tau", "t_rx", "t_zenith")] == pytest.approx(
        [0.2, 60, 267.3 * (1 - np.exp(-0.2))], rel=1e-3
    )


def test_tsys_as_the_mean_of_diode_on_and_off():
    """A diode of 4 K and a source of 10 K and 20 Jy, on 40 K at 25 counts for each kelvin."""
    diode, source, scatter = np.tile([0, 1], 4), np.repeat([0, 1], 4), np.tile([1e-4, 1e-4, -1e-4, -1e-4], 2)
    rows = {"diode": diode, "on_source": source, "power": 25 * (40 + 4 * diode + 10 * source) + scatter}
    pairs = {"p_on": 1250 + scatter, "p_off": np.full(8, 1000)}

    def found(model, values, names, t_sys="mean", **given):
        given = {name.rstrip("_"): text for name, text in given.items()}
        results = linear(one_fit(values, model=model, options={"t_sys": t_sys}, given=given))
        return pytest.approx([results[f"f.{name}"]["value"] for name in names.split()], rel=1e-6)

    off_source = {name: column[:4] for name, column in rows.items()}
    assert found("diode", off_source, "t_sys per_kelvin", t_cal="4 K") == [42, 25]
    assert found("diode", off_source, "t_cal per_kelvin", t_sys_="42 K") == [4, 25]
    assert found("diode", off_source, "t_sys", False, t_cal="4 K") == [40]
    assert found("onoff", rows, "t_sys sefd gain", t_cal="4 K", flux="20 Jy") == [42, 84, 0.5]
    assert found("onoff", pairs, "sefd gain", t_cal="4 K", t_sys_="42 K", flux="20 Jy") == [84, 0.5]
    assert "diode's step" in refusal(one_fit(pairs, model="onoff", options={"t_sys": "mean"}))
