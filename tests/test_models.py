"""Every built-in model finds simulated truth from its own starting values, over the range of real telescopes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import codes, linear, one_fit, refusal, slab, tip_fit

import fitcal
from fitcal.formulas.library import FUNCTIONS
from fitcal.formulas.maths import scaled


def spanning(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda x: float(np.exp(x)))


SEEDS, SCALES = st.integers(0, 10_000), spanning(1e-12, 1e9)
TAUS, RECEIVERS = spanning(0.005, 2), spanning(5, 1500)
ELEVATION = np.linspace(88, 12, 40)
AIRMASS = 1 / np.sin(np.radians(ELEVATION))
many = settings(max_examples=30)


def noisy(values, seed, sigma):
    return values + sigma * np.random.default_rng(seed).normal(size=np.shape(values))


def assert_recovers(config, **truth):
    """Within five standard deviations, and those small enough for the claim to mean something."""
    found = linear(config)
    for name, value in truth.items():
        entry = found[f"f.{name}"]
        assert entry["value"] == pytest.approx(value, abs=5 * entry["u"] + 1e-9 * abs(value))
        assert entry["u"] < 0.1 * abs(value)


def planck(t, frequency):
    return 0.04799243 * frequency / np.expm1(0.04799243 * frequency / t)


@many
@given(TAUS, RECEIVERS, spanning(1, 350), SEEDS)
def test_tip(tau, t_rx, frequency, seed):
    t_sys = noisy(slab(ELEVATION, t_rx, tau, planck(270, frequency), planck(2.7, frequency)), seed, 0.02)
    assert_recovers(tip_fit(ELEVATION, t_sys, given={"frequency": f"{frequency} GHz"}), tau=tau, t_rx=t_rx)


@many
@given(TAUS, RECEIVERS, SEEDS)
def test_tip_on_a_curved_earth_and_past_the_zenith(tau, t_rx, seed):
    elevation = np.linspace(5, 175, 60)
    sine = np.sin(np.radians(elevation))
    path = (np.sqrt((6371 * sine) ** 2 + 2 * 6371 * 5.3 + 5.3**2) - 6371 * sine) / 5.3
    values = {
        "el [rad]": np.radians(elevation),
        "Tsys [mK]": 1e3 * noisy(t_rx + 270 - (270 - 2.7255) * np.exp(-tau * path), seed, 0.02),
    }
    assert_recovers(one_fit(values, model="tip", given={"t_atm": "270 K"}), tau=tau, t_rx=t_rx)


@many
@given(spanning(0.005, 0.05), RECEIVERS, SEEDS)
def test_thin_tip(tau, t_rx, seed):
    t_zenith = 267.3 * -np.expm1(-tau)
    config = tip_fit(ELEVATION, noisy(t_rx + 2.7 + t_zenith * AIRMASS, seed, 0.02), options={"form": "thin"})
    assert_recovers(config, tau=tau, t_rx=t_rx, t_zenith=t_zenith)


@many
@given(TAUS, st.floats(0.7, 0.99), SEEDS)
def test_tip_with_a_forward_efficiency(tau, eta, seed):
    t_sys = noisy(60 + (1 - eta) * 285 + eta * slab(ELEVATION, 0, tau), seed, 0.02)
    config = tip_fit(
        ELEVATION, t_sys, options={"form": "coupling"}, given={"t_rx": "60 K", "t_ground": "285 K"}
    )
    assert_recovers(config, tau=tau, eta=eta)


@many
@given(TAUS, RECEIVERS, SEEDS)
def test_tip_corrected_for_opacity(tau, t_rx, seed):
    t_sys = slab(ELEVATION, t_rx, tau) * np.exp(tau * AIRMASS) * noisy(np.ones(40), seed, 1e-5)
    assert_recovers(
        tip_fit(ELEVATION, t_sys, options={"form": "corrected"}, noise={"sigma": "0.001 %"}),
        tau=tau,
        t_rx=t_rx,
    )


@many
@given(TAUS, RECEIVERS, SCALES, SEEDS)
def test_tip_of_uncalibrated_power(tau, t_rx, gain, seed):
    values = {
        "elevation [deg]": ELEVATION,
        "power": gain * (9 + noisy(slab(ELEVATION, t_rx, tau), seed, 0.002)),
    }
    known = {
        "t_atm": "270 K",
        "t_cmb": "2.7 K",
        "t_load": "290 K",
        "p_load": gain * (9 + t_rx + 290),
        "zero": 9 * gain,
    }
    assert_recovers(
        one_fit(values, model="tip", options={"airmass": "plane", "form": "load"}, given=known),
        tau=tau,
        t_rx=t_rx,
    )


@many
@given(spanning(0.005, 0.3), st.floats(10, 40), st.floats(6, 15), SEEDS)
def test_tip_with_spillover(tau, t_spill, scale, seed):
    t_sys = noisy(slab(ELEVATION, 40, tau) + t_spill * np.exp(-ELEVATION / scale), seed, 0.003)
    assert_recovers(
        tip_fit(ELEVATION, t_sys, options={"spillover": "exponential"}),
        tau=tau,
        t_spill=t_spill,
        spill_scale=scale,
    )


def test_a_spillover_table_and_the_remainder_of_eq_10(tmp_path):
    spill = np.interp(ELEVATION, [10, 25, 40], [6, 2, 0])
    t_sys = noisy(slab(ELEVATION, 40, 0.01) + spill, 1, 0.02)
    table = [["10 deg", "6 K"], ["40 deg", "0 K"], ["25 deg", "2000 mK"]]
    assert_recovers(tip_fit(ELEVATION, t_sys, options={"spillover": table}), tau=0.01, t_rx=40)
    config = tip_fit(
        ELEVATION, t_sys, {"tau": "0.01 +/- 0.001"}, options={"spillover": "remainder"}, given={"tau": "tau"}
    )
    fitcal.run(config, out=tmp_path, plots=False)
    elevation, remainder, u = np.loadtxt(tmp_path / "spillover_f.csv", delimiter=",", skiprows=1).T
    assert elevation == pytest.approx(ELEVATION)
    assert remainder == pytest.approx(spill, abs=0.07)
    # An error in tau is partly absorbed by t_rx, which is fitted on the rows above 40 degrees.
    slope = 267.3 * AIRMASS * np.exp(-0.01 * AIRMASS)
    assert u[-1] == pytest.approx(0.001 * (slope[-1] - slope[ELEVATION >= 40].mean()), rel=0.005)


def test_spillover_that_looks_like_opacity_is_flagged():
    elevation = np.linspace(88, 25, 30)
    t_sys = noisy(slab(elevation, 40, 0.01) + 8 * np.exp(-elevation / 15), 1, 0.1)
    assert "spillover-degenerate" in codes(
        fitcal.run(tip_fit(elevation, t_sys, options={"spillover": "exponential"}), method="linear")
    )


@pytest.mark.parametrize(
    ("title", "values"),
    [("ZA (deg)", 90 - ELEVATION), ("airmass", AIRMASS), ("el_rad", np.radians(ELEVATION))],
)
def test_other_ways_to_say_where_the_antenna_pointed(title, values):
    fit = {"model": "tip", "options": {"airmass": "plane"}, "given": {"t_atm": "270 K", "t_cmb": "2.7 K"}}
    config = one_fit(
        {title: values, "T_sys": slab(ELEVATION, 40, 0.1)}, data={"where": "elevation > 31 deg"}, **fit
    )
    about = fitcal.run(config, method="linear").to_dict()
    assert about["quantities"]["f.tau"]["value"] == pytest.approx(0.1)
    assert about["fits"]["f"]["rows_used"] == (ELEVATION > 31).sum()


PROFILES = {
    "gaussian": lambda x: 0.5 ** (4 * x * x),
    "parabola": lambda x: 1 - 2 * x * x,
    "defocus": lambda x: np.sinc(0.885893 * x) ** 2,
}


@settings(max_examples=60)
@given(
    st.sampled_from(list(PROFILES)),
    spanning(1, 350),
    st.sampled_from([("mm", 1), ("m", 1e-3)]),
    SCALES,
    st.floats(-0.3, 0.3),
    st.floats(0.7, 3),
    SEEDS,
)
def test_focus(shape, frequency, unit, peak, off_centre, reach, seed):
    width = 1.15 * 299.8 / frequency * unit[1]
    best, x = 7 * width, np.linspace(-reach, reach, 41) + off_centre
    level = shape != "parabola"
    values = {
        f"z [{unit[0]}]": best + width * x,
        "amplitude": peak * noisy(PROFILES[shape](x) + level * (30 + 0.05 * x), seed, 0.002),
    }
    options = {"shape": shape, "baseline": "linear" if level else "none"}
    config = one_fit(
        values, model="focus", options=options, given={"taper": "0 dB"} if shape == "defocus" else {}
    )
    assert_recovers(config, peak=peak, best=best, width=width)


@many
@given(st.floats(0.02, 0.3), st.sampled_from(["lag", "backlash"]), SEEDS)
def test_focus_swept_up_and_down(amount, sweep, seed):
    def path(t):
        return 2 * np.abs((t + 2) % 4 - 2) - 2

    time = np.linspace(0.5, 7.5, 281)
    true = (
        path(time - amount)
        if sweep == "lag"
        else path(time) - amount / 2 * np.sign(path(time) - path(time - 1e-6))
    )
    values = {
        "time [s]": time,
        "position [mm]": path(time),
        "gain": noisy(PROFILES["gaussian"]((true - 0.3) / 1.2), seed, 0.003),
    }
    config = one_fit(values, model="focus", options={"sweep": sweep}, given={"in_use": "0.9 mm"})
    assert_recovers(config, best=0.3, width=1.2, loss=0.5, **{sweep: amount})


@many
@given(RECEIVERS, SCALES, spanning(1, 350), st.floats(0.7, 1), st.booleans(), SEEDS)
def test_yfactor(t_rx, gain, frequency, alpha, paired, seed):
    cold = planck(77, frequency)
    hot, cold = (
        gain * (4 + (t_rx + t) * noisy(np.ones(12), s, 1e-5))
        for s, t in ((seed, alpha * planck(295, frequency) + (1 - alpha) * cold), (seed + 1, cold))
    )
    values = (
        {"hot [W]": hot, "cold [W]": cold}
        if paired
        else {"load": ["Hot"] * 12 + ["cold"] * 12, "power [W]": np.r_[hot, cold]}
    )
    known = {
        "t_hot": "295 K",
        "t_cold": "77 K",
        "alpha": alpha,
        "zero": f"{4 * gain} W",
        "frequency": f"{frequency} GHz",
    }
    assert_recovers(
        one_fit(values, model="yfactor", given=known), t_rx=t_rx, t_sys=t_rx + planck(77, frequency)
    )


def test_readings_in_dbm_are_made_linear():
    values = {"p_hot (dBm)": [-31.7, -31.71, -31.69], "p_cold (dBm)": [-40.0, -40.01, -39.99]}
    assert linear(one_fit(values, model="yfactor"))["f.y"]["value"] == pytest.approx(10**0.83)


@many
@given(RECEIVERS, SCALES, spanning(0.01, 0.5), SEEDS)
def test_diode_both_ways(t_sys, gain, step, seed):
    lit, time = np.arange(20) % 2, np.arange(20.0)
    power = gain * (1 + step * lit) * (1 + 1e-3 * time) * noisy(np.ones(20), seed, 1e-4)
    values, fit = (
        {"diode": lit, "power": power, "time [s]": time},
        {"model": "diode", "options": {"drift": "linear"}},
    )
    assert_recovers(one_fit(values, given={"t_sys": f"{t_sys} K"}, **fit), t_cal=step * t_sys)
    assert_recovers(one_fit(values, given={"t_cal": f"{step * t_sys} K"}, **fit), t_sys=t_sys)


def calibrator(efficiency, diameter, tau):
    gain = efficiency * np.pi * diameter**2 / 4 / 2761.298
    known = {"flux": "40 Jy", "diameter": f"{diameter} m", "size": 1.1, "tau": tau, "elevation": "90 deg"}
    return gain, gain * 40 / 1.1 * np.exp(-tau), known


@many
@given(st.floats(0.2, 0.8), spanning(3, 100), TAUS, SCALES, SEEDS)
def test_onoff(efficiency, diameter, tau, scale, seed):
    gain, t_source, known = calibrator(efficiency, diameter, tau)
    on, lit = np.tile([0, 0, 1, 1], 6), np.tile([0, 1, 1, 0], 6)
    values = {
        "on_source": on,
        "diode": lit,
        "counts": scale * noisy(80 + t_source * on + 4 * lit, seed, 1e-3 * min(t_source, 4)),
    }
    config = one_fit(values, model="onoff", given=known | {"t_cal": "4 K"})
    assert_recovers(config, efficiency=efficiency, gain=gain, sefd=80 / gain, t_sys=80)


@many
@given(st.floats(0.2, 0.8), spanning(3, 100), SCALES, st.floats(-0.25, 0.25), st.floats(0.04, 0.3), SEEDS)
def test_drift(efficiency, diameter, scale, centre, width, seed):
    gain, t_source, known = calibrator(efficiency, diameter, 0.05)
    x = np.linspace(-0.5, 0.5, 200)
    kelvin = noisy(
        80 + t_source * (PROFILES["gaussian"]((x - centre) / width) + 2 * (x - centre)), seed, 0.02 * t_source
    )
    config = one_fit(
        {"ra [deg]": 139 + x, "power [ct]": scale * kelvin}, model="drift", given=known | {"t_sys": "80 K"}
    )
    assert_recovers(config, efficiency=efficiency, width=width, centre=139 + centre, sefd=80 / gain)


@many
@given(SCALES, st.floats(0.01, 0.1), st.sampled_from([1, -1]), SEEDS)
def test_detector(gain, squeeze, sign, seed):
    attenuation = np.arange(20.0)
    power = 10 ** (-attenuation / 10)
    values = {
        "attenuation [dB]": attenuation,
        "reading": sign * gain * noisy(0.1 + power - squeeze * power**2, seed, 1e-4),
    }
    assert_recovers(
        one_fit(values, model="detector"),
        bend=-squeeze / (sign * gain),
        nonlinearity=10 * np.log10(1 - squeeze),
    )


@many
@given(SCALES, st.floats(30, 70), SEEDS)
def test_gain_curve(peak, best, seed):
    values = {"el [deg]": ELEVATION, "gain": peak * noisy(1 - 5e-5 * (ELEVATION - best) ** 2, seed, 0.003)}
    assert_recovers(one_fit(values, model="gain_curve"), peak=peak, best=best)


@many
@given(spanning(8, 350), st.floats(0.5, 1.5), SEEDS)
def test_ruze(highest, phase, seed):
    frequency, surface = highest * np.linspace(0.12, 1, 8), phase * 299.792458 / highest / (4 * np.pi)
    values = {
        "freq [MHz]": 1e3 * frequency,
        "eta [%]": noisy(70 * np.exp(-((phase * frequency / highest) ** 2)), seed, 0.2),
    }
    assert_recovers(one_fit(values, model="ruze", noise={"sigma": 0.002}), eta0=0.7, surface=surface)


def test_constant_is_the_mean_and_its_standard_error():
    entry = linear(one_fit({"reading [V]": [1.0, 2, 3, 6]}, model="constant"))["f.value"]
    assert (entry["value"], entry["u"], entry["dof"], entry["unit"]) == (
        pytest.approx(3),
        pytest.approx((14 / 12) ** 0.5),
        pytest.approx(3),
        "V",
    )


def test_any_argument_may_be_fitted_or_given_as_a_formula():
    t_sys = noisy(slab(ELEVATION, 40, 0.5, t_atm=255), 1, 0.01)
    assert_recovers(tip_fit(ELEVATION, t_sys, given={"t_atm": None}), t_atm=255, tau=0.5)
    t_sys = noisy(slab(ELEVATION, 40, 0.05) + 0.02 * ELEVATION, 1, 0.01)
    config = tip_fit(ELEVATION, t_sys, given={"t_antenna": "k * elevation"}, parameters={"k": 0})
    config["fits"]["f"]["derived"] = {"twice": "2 * tau"}
    assert_recovers(config, k=0.02, twice=0.1)
    assert linear(config)["f.k"]["unit"] == "K / deg"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"given": {"t_atmos": "270 K"}}, "Did you mean 't_atm'?"),
        ({"given": {"t_atm": "270 m"}}, "must be in K, but has the unit m"),
        ({"given": {"t_load": "290 K"}}, "nothing uses this argument"),
        ({"given": {"tau": 0.1, "t_rx": "40 K"}}, "nothing is fitted"),
        ({"options": {"form": "coupling"}}, "t_ground must be given"),
        ({"options": {"airmass": "plain"}}, "Did you mean 'plane'?"),
        ({"options": {"spilover": "none"}}, "Did you mean 'spillover'?"),
        ({"parameters": {"t_atm": 270}}, "both given and fitted"),
        ({"parameters": {"tau": {"value": 2, "max": 1}}}, "outside the bounds"),
        ({"parameters": {"tau": {"min": 1, "max": 0}}}, "Put min below max"),
        ({"response": "t_sys * tau"}, "may not depend on the fitted f.tau"),
        ({"data": {"where": "elevation > 12"}}, "as in 12 deg"),
        ({"data": {"where": "elevation > 87 deg"}}, "too few"),
    ],
)
def test_mistakes_with_a_model(change, expected):
    assert expected in refusal(tip_fit(ELEVATION, slab(ELEVATION, 40, 0.1), **change))


def test_few_noisy_readings_on_and_off_a_source_have_a_proper_posterior():
    """The diode's step is two standard deviations. Flat priors on three ratios make the level's posterior t / level^3."""
    on, lit = np.array([1, 1, 0, 0, 1, 1, 0, 0, 1, 1]), np.array([0, 1, 1, 0, 0, 1, 1, 0, 0, 1])
    power = 5000 + 10000 * on + 900 * lit + np.array([0, 700, 200, 150, 0, -600, -200, -150, 200, -100])
    result = fitcal.run(one_fit({"on_source": on, "diode": lit, "power": power}, model="onoff"))
    found = result.to_dict()["quantities"]
    assert result.ok
    assert found["f.compression"]["value"] == pytest.approx((900 - 200 / 3) / 900)
    level, grid = found["f.level"], np.linspace(power.min() / 10, 12000, 20000)
    cumulative = np.cumsum(stats.t.pdf(grid, 6, level["value"], level["u"]) / grid**3)
    below = np.interp(
        [level["posterior"][end] for end in ("low", "median", "high")], grid, cumulative / cumulative[-1]
    )
    assert below == pytest.approx([0.025, 0.5, 0.975], abs=3 * np.sqrt(0.25 / 4000))


def _tip(**options):
    return tip_fit(ELEVATION, noisy(40 + 3 * AIRMASS, 1, 0.02), options=options)


@pytest.mark.parametrize(
    ("equation", "config"),
    [
        ("y_factor", one_fit({"p_hot": [6.1, 5.9, 6.0], "p_cold": [1, 1, 1]}, model="yfactor")),
        ("cold_load", _tip()),
        ("thin_atmosphere", _tip(form="thin")),
        ("thin_atmosphere", _tip(form="thin", airmass="curved")),
        ("spillover_remainder", _tip(spillover="remainder")),
    ],
)
def test_the_models_call_the_papers_equations(equation, config, monkeypatch):
    def numbers():
        record = fitcal.run(config, method="linear")._record
        return [*(q.value for q in record.quantities.values()), *record.views.get("f/remainder", ())]

    before, right = numbers(), FUNCTIONS[equation]
    wrong = replace(right, inline=lambda *trees: scaled(right.applied(*trees), 1.1))
    monkeypatch.setitem(FUNCTIONS, equation, wrong)
    assert numbers() != pytest.approx(before, rel=0.01)
