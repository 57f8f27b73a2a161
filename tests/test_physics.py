"""The physics against published tables, other programs' output and direct integration."""

import numpy as np
import pytest
from scipy import integrate
from support import codes, linear, message, reference_rows, refusal, row

import fitcal
from fitcal.physics import absorption, atmosphere, efficiency, focus, linearity, loads, radiation, sky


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


@pytest.mark.parametrize("frequency", [1.5, 22.2, 60, 183.3, 345])
def test_layers_against_direct_integration(frequency):
    t_air, pressure, surface = 290.0, 1000.0, atmosphere.vapour_pressure(290.0, 0.5, 1000.0)

    def rates(height, state):
        log_pressure, tau, _ = state
        t, total = max(t_air - 6.5 * height, 216.65), np.exp(log_pressure)
        vapour = max(surface * t / t_air * np.exp(-height / 2), 2e-6 * total)
        gases = (absorption.oxygen_attenuation, absorption.water_attenuation)
        per_km = sum(gas(frequency, total - vapour, vapour, t) for gas in gases) / 4.342945
        return [-34.1632 / t, per_km, per_km * np.exp(-tau) * radiation.planck(t, frequency)]

    _, tau, emission = integrate.solve_ivp(rates, (0, 60), [np.log(pressure), 0, 0], rtol=1e-6, atol=1e-9).y[
        :, -1
    ]
    weather = (frequency, t_air, 0.5, pressure, 0.0)
    assert atmosphere.zenith_opacity(*weather) == pytest.approx(tau, rel=3e-3)
    hidden = radiation.planck(2.7255, frequency) * -np.expm1(-tau)
    assert atmosphere.zenith_brightness(*weather) == pytest.approx(emission - hidden, rel=3e-3)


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


def test_airmass_is_the_chord_through_a_shell():
    elevation = np.radians([1, 10, 45, 90, 135])
    path = 8 * sky.curved_airmass(np.degrees(elevation), 8.0)
    assert np.hypot(path * np.cos(elevation), 6371 + path * np.sin(elevation)) == pytest.approx(
        6379, rel=1e-12
    )


def test_eq_8_as_the_paper_works_it():
    assert sky.atmosphere_temperature(0.06 / 4.342945, 284, 2.7) == pytest.approx(3.85958, rel=1e-5)
    assert sky.thin_atmosphere(4.0, 30.0) == pytest.approx(8.0)
    assert sky.spillover_remainder(60.0, 39, 2.7, 5.5, 8) == pytest.approx(4.8)


def test_eqs_1_to_7_agree_with_one_another():
    t_cold = loads.cold_load(2.7, 5.6, 0.0, 2.2)
    t_hot = loads.hot_load(298.15, t_cold, 0.8)
    y = loads.y_factor(3 + 17.5 + t_hot, 3 + 17.5 + t_cold, zero=3)
    assert (t_hot, y) == pytest.approx((240.62, 9.21857))
    assert (
        loads.receiver_temperature(y, t_hot, t_cold),
        loads.system_temperature(y, t_hot, t_cold),
    ) == pytest.approx((17.5, 28))
    assert loads.diode_t_sys(loads.diode_t_cal(28, 0.05), 0.05) == pytest.approx(28)
    assert loads.baseline_flux(0.01, 25, 100, 11) == pytest.approx(5.5)


@pytest.mark.parametrize(
    ("frequency", "t", "offset"), [(8.6, 2.7255, 0.201), (43, 77, 1.027), (230, 298.15, 5.485)]
)
def test_planck(frequency, t, offset):
    assert t - radiation.planck(t, frequency) == pytest.approx(offset, abs=5e-4)
    assert radiation.physical_temperature(radiation.planck(t, frequency), frequency) == pytest.approx(t)
    assert radiation.planck(0.0, frequency) == 0


def test_defocus_against_the_reference_integrals():
    for r in reference_rows("focus/focus_gain.csv"):
        ratio, magnification, taper, waves, gain = (float(value) for value in list(r.values())[:5])
        offset = waves * radiation.wavelength(4.8)
        assert focus.cassegrain_defocus(offset, 4.8, ratio, magnification, taper) == pytest.approx(
            gain, abs=2e-6
        )


@pytest.mark.parametrize("taper", [0, 6, 12, 25])
def test_the_defocus_curve_is_a_quadratic_phase_of_unit_width(taper):
    area = np.linspace(0, 1, 4001)
    field, phases = 10 ** (-taper / 20 * area), np.linspace(0, 9, 901)
    gains = np.abs(np.trapezoid(field * np.exp(1j * phases[:, None] * area)) / np.trapezoid(field)) ** 2
    half = np.interp(0.5, gains[:500][::-1], phases[:500][::-1])
    assert focus.defocus(phases / (2 * half), taper) == pytest.approx(gains, abs=2e-5)


def test_the_compromise_costs_both_bands_the_same():
    position = focus.focus_compromise(4, 72, -2, 40)
    assert -2 < position < 4
    assert focus.focus_loss(position, 4, 72) == pytest.approx(focus.focus_loss(position, -2, 40))


def test_source_size_against_the_beam_integral():
    def beam(r):
        return np.exp(-4 * np.log(2) * (r / 10) ** 2)

    assert 1 / efficiency.size_disk(10, 14) == pytest.approx(
        integrate.quad(lambda r: 2 * r * beam(r) / 49, 0, 7)[0]
    )
    assert 1 / efficiency.size_double(10, 6) == pytest.approx(beam(3))
    core, halo = (
        efficiency.size_gaussian(10.0625, 40 / 60, 20 / 60),
        efficiency.size_gaussian(10.0625, 10, 10),
    )
    assert efficiency.size_core_halo(core, halo, 0.027) == pytest.approx(1.01634, abs=1e-5)


def test_linearity_corrections_undo_a_known_curve():
    true = np.array([45.0, 57, 325, 337])
    assert linearity.linearise(true - 1e-4 * true**2, -1e-4) == pytest.approx(true)
    # The minical is exact for a receiver whose inverse is a quadratic.
    readings = 7 + 3 * linearity.linearise(true, 2e-4)
    assert linearity.minical_t_diode(*readings, 325, zero=7) == pytest.approx(12)
    assert linearity.minical_t_sys(*readings, 325, zero=7) == pytest.approx(45)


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
