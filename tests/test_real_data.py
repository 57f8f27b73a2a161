"""Measurements from real telescopes, read as they are, against their observatories' answers."""

import csv

import numpy as np
import pytest
from support import codes, linear, message, row, shared

import fitcal


def srt(channel="Ch0", **fit):
    columns = {
        "elevation": {"from": "el", "table": "DATA TABLE"},
        "t_sys": {"from": channel, "table": "ANTENNA TEMP TABLE"},
    }
    data = {"file": shared("data/srt-skydip/skydip.fits"), "columns": columns}
    tip = {
        "model": "tip",
        "options": {"airmass": "plane"},
        "data": data,
        "given": {"t_atm": "t_atm", "t_cmb": "0 K"},
    }
    return {"inputs": {"t_atm": "266.952 +/- 5 K"}, "fits": {"tip": tip | fit}}


@pytest.mark.parametrize(("channel", "tau", "t_rx"), [("Ch0", 0.0535296, 73.137), ("Ch1", 0.0557554, 76.569)])
def test_srt_skydip(channel, tau, t_rx):
    result = fitcal.run(srt(channel), draws=1000)
    about = result.to_dict()
    entry = about["quantities"]["tip.tau"]
    assert entry["value"] == pytest.approx(tau, abs=2e-7)
    assert about["quantities"]["tip.t_rx"]["value"] == pytest.approx(t_rx, abs=5e-4)
    assert entry["posterior"]["median"] == pytest.approx(tau, abs=0.02 * entry["u"])
    assert entry["posterior"]["sd"] == pytest.approx(entry["u"], rel=0.02)
    assert (about["fits"]["tip"]["rows_used"], about["fits"]["tip"]["converged"]) == (7498, True)
    assert "times too small" in message(result, "correlated-residuals")


def test_srt_sensitivity_is_that_of_refitting():
    up, down = (
        linear(srt(), overrides={"t_atm": f"{266.952 + step} K"})["tip.tau"]["value"] for step in (0.1, -0.1)
    )
    assert row(linear(srt())["tip.tau"], "t_atm")["sensitivity"] == pytest.approx((up - down) / 0.2, rel=1e-5)


def test_srt_correlated_noise_and_range_shift():
    plain = fitcal.run(srt(), method="linear")
    white = row(plain.to_dict()["quantities"]["tip.tau"], "tip.noise")["contribution"]
    assert row(linear(srt(noise={"correlated": True}))["tip.tau"], "tip.noise")["contribution"] > 10 * white
    assert "elevation > 30 deg moves t_rx by -1.4 K, tau by +0.0045" in message(plain, "range-dependent")
    assert row(linear(srt(model_error=True))["tip.tau"], "tip.model_error")["contribution"] == pytest.approx(
        0.0045, abs=1e-4
    )


@pytest.mark.parametrize("channel", range(14))
def test_srt_dead_and_jumping_channels(channel):
    found = codes(fitcal.run(srt(f"Ch{channel}"), method="linear"))
    assert ("dead-channel" in found) == (channel in (5, 13))
    assert ("level-jump" in found) == (channel in (3, 7)) or channel == 13


def test_srt_data_contradict_a_prior_on_the_atmosphere():
    result = fitcal.run(
        srt(given={"t_cmb": "0 K"}, parameters={"t_atm": {"prior": "267 +/- 5 K"}}, noise="0.37 K"),
        method="linear",
    )
    assert result.to_dict()["quantities"]["tip.t_atm"]["value"] == pytest.approx(126, abs=0.5)
    assert {"prior-conflict", "unphysical-value"} <= codes(result)


def apex(frequency, **fit):
    columns = {
        "elevation": {"from": 2, "unit": "deg"},
        "frequency": {"from": 3, "unit": "GHz"},
        "t_sys": {"from": 9, "unit": "K"},
    }
    data = {
        "file": shared("data/apex-skydip/skydip.dat"),
        "columns": columns,
        "where": f"abs(frequency - {frequency} GHz) < 2 GHz",
    }
    return {"fits": {"dip": {"model": "tip", "data": data, **fit}}}


@pytest.mark.parametrize(("frequency", "tau", "eta"), [(461, 0.379, 0.993), (807, 0.749, 0.935)])
def test_apex_coupling(frequency, tau, eta):
    given = {"t_atm": "255 K", "t_ground": "266.4 K", "t_cmb": 0, "t_rx": 0}
    found = linear(apex(frequency, options={"airmass": "plane", "form": "coupling"}, given=given))
    assert (found["dip.tau"]["value"], found["dip.eta"]["value"]) == pytest.approx((tau, eta), abs=5e-4)


def test_apex_two_minima():
    result = fitcal.run(apex(807, options={"airmass": "plane"}, given={"t_atm": "255 K", "t_cmb": 0}))
    assert result.ok
    assert result.to_dict()["quantities"]["dip.tau"]["value"] == pytest.approx(0.454, abs=5e-4)
    assert "tau = 0.936" in message(result, "second-minimum")


@pytest.mark.parametrize(("sweep", "best", "sigma"), [("none", -3.279, 0.591), ("lag", -3.276, 0.541)])
def test_aste_focus(sweep, best, sigma):
    columns = {
        "position": {"from": "z_mm", "unit": "mm"},
        "time": {"from": "t_s", "unit": "s"},
        "gain": "mean_signal",
    }
    data = {
        "file": shared("data/aste-focus/focus.csv"),
        "columns": columns,
        "where": "11.8 s < time < 22.8 s",
    }
    found = linear(
        {"fits": {"f": {"model": "focus", "options": {"baseline": "linear", "sweep": sweep}, "data": data}}}
    )
    assert (found["f.best"]["value"], found["f.width"]["value"] / 2.35482) == pytest.approx(
        (best, sigma), abs=5e-4
    )
    assert sweep == "none" or found["f.lag"]["value"] == pytest.approx(-0.110, abs=5e-4)


def test_dss43_diode_temperatures():
    path = shared("data/dss43-minical/minical.csv")
    logged = [r for r in csv.DictReader(path.read_text().splitlines()) if r["logged_t_diode"]]
    assert len(logged) == 13

    def minical(r, response):
        data = {
            "file": path,
            "columns": {"t_load": {"unit": "K"}},
            "where": f'time == "{r["time"]}" and channel == {r["channel"]}',
        }
        return {"model": "constant", "data": data, "response": response, "noise": {"sigma": "0.1 %"}}

    diode = "minical_t_diode(sky, sky_diode, load, load_diode, t_load + 25 K + 1 K - 0.024 * 22 K, zero)"
    fits = {f"row{i}": minical(r, diode) for i, r in enumerate(logged)}
    bend = minical(
        {"time": "2011-04-08T11:37:32", "channel": 1},
        "minical_nonlinearity(sky, sky_diode, load, load_diode, zero)",
    )
    found = linear({"fits": fits | {"bend": bend}})
    assert [found[f"{name}.value"]["value"] for name in fits] == pytest.approx(
        [float(r["logged_t_diode"]) for r in logged], rel=1e-6
    )
    assert found["bend.value"]["value"] == pytest.approx(-0.008906, abs=5e-7)


def test_detector_curve():
    columns = {"power": {"from": "uW", "unit": "uW"}, "reading": {"from": "mV", "unit": "mV"}}
    found = linear(
        {
            "fits": {
                "d": {
                    "model": "detector",
                    "data": {"file": shared("data/detector-linearity/data-F1E"), "columns": columns},
                }
            }
        }
    )
    for name, value, u, digit in (
        ("zero", -2.511, 0.282, 1e-3),
        ("gain", -1.3840, 0.0294, 1e-4),
        ("quadratic", 0.003848, 0.000319, 1e-6),
    ):
        assert (found[f"d.{name}"]["value"], found[f"d.{name}"]["u"]) == pytest.approx(
            (value, u), abs=digit / 2
        )


@pytest.mark.parametrize(
    ("hand", "t_cal", "zero", "per_kelvin", "t_sys", "t_source", "efficiency"),
    [
        ("lcp", 3.7, 126597.86, 17169.29, 41.86, 2.921, 0.561),
        ("rcp", 4.1, 121761.20, 19541.64, 36.06, 2.606, 0.501),
    ],
)
def test_hartrao_efficiency(hand, t_cal, zero, per_kelvin, t_sys, t_source, efficiency):
    def data(name):
        return {"file": shared(f"data/hartrao-drift/{name}.csv"), "columns": {"power": hand}}

    inputs = {"t_cal": f"{t_cal} +/- 0.2 K", "flux": "27.08 Jy +/- 5 %"}
    fits = {
        "diode": {"model": "diode", "data": data("diode"), "given": {"t_cal": "t_cal", "zero": f"{zero} Hz"}},
        "scan": {
            "model": "drift",
            "data": data("scan"),
            "given": {"per_kelvin": "diode.per_kelvin", "flux": "flux", "diameter": "26 m"},
        },
    }
    found = linear({"inputs": inputs, "fits": fits})
    expected = {
        "diode.per_kelvin": per_kelvin,
        "diode.t_sys": t_sys,
        "scan.t_source": t_source,
        "scan.efficiency": efficiency,
    }
    assert {name: found[name]["value"] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert found["scan.efficiency"]["u"] / efficiency == pytest.approx(np.hypot(0.2 / t_cal, 0.05), rel=0.02)
