"""Forecasts with correlated noise, blind spots and repeated fits, against dense least squares in numpy."""

import math

import numpy as np
import pytest
import yaml
from support import command, slab
from test_simulation import ELEVATION, PHASE, TIME, scans, tips

from fitcal.api import open_config
from fitcal.forecast.advice import forecast

NONE = dict.fromkeys(("gain_drift", "opacity_drift", "turbulence", "spillover", "elevation_offset"), 0)
BACK = np.r_[0:16:2, 15:0:-2]
DRIFT_AND_SPILL = NONE | {"opacity_drift": "0 +/- 2 %", "spillover": "0 +/- 20 K"}


def advice(config, target="tip.tau=0.1%"):
    return forecast(open_config(config), [target], []).advice[0]


def said(tmp_path, config, target):
    (path := tmp_path / "plan.yaml").write_text(yaml.safe_dump(config))
    ran = command("plan", path, "--target", target)
    return " ".join((ran.out + ran.err).split())


def budget(found):
    return {row.label: math.sqrt(row.variance) for row in found.estimate.linear.budget()}


def by_tau(elevation):
    airmass = 1 / np.sin(np.radians(elevation))
    return 267.3 * airmass * np.exp(-0.06 * airmass)


def gain(elevation, covariance=None, *more):
    """The row of generalised least squares that takes the readings to tau."""
    design = np.column_stack([by_tau(elevation), np.ones(len(elevation)), *more])
    weight = np.linalg.inv(np.eye(len(elevation)) if covariance is None else covariance)
    return np.linalg.solve(design.T @ weight @ design, design.T @ weight)[0]


def whole_u(elevation, *, fits_drift=False, noise=1.0):
    """Of tau, with `DRIFT_AND_SPILL`."""
    drift = 0.06 * by_tau(elevation) * PHASE
    row = gain(elevation, None, *[drift] * fits_drift)
    return math.hypot(noise * np.linalg.norm(row), 0.02 * row @ drift, 20 * row @ np.exp(-elevation / 15))


@pytest.mark.parametrize(("length", "share", "items"), [(20, 0.3, 1), (500, 0, 1), (20, 0.3, 3)])
def test_correlated_noise_is_forecast_as_generalised_least_squares(length, share, items):
    config = tips(
        {"drift_length": f"{length} s", "white_share": share},
        {"time": TIME} | (scans(items) if items > 1 else {}),
        {"y": "mean(tip.tau)" if items > 1 else "tip.tau"},
        noise={"correlated": True, "along": "time"},
        each=["scan"] * (items > 1),
        blind_spots=NONE | {"spillover": "0 +/- 2 K", "lag": 0},
    )
    covariance = share * np.eye(16) + (1 - share) * np.exp(-60 * np.abs(PHASE[:, None] - PHASE) / length)
    row, found = gain(ELEVATION, covariance), budget(advice(config, "y=1%"))
    assert found["tip.noise"] == pytest.approx(math.sqrt(row @ covariance @ row / items), rel=1e-5)
    assert found["tip.spillover"] == pytest.approx(2 * row @ np.exp(-ELEVATION / 15), rel=1e-5)


def test_a_wander_is_planned_at_its_typical_size():
    row = gain(ELEVATION) * 0.06 * by_tau(ELEVATION)
    row -= row.mean()
    expected = 0.01 * math.sqrt(row @ np.exp(-np.abs(PHASE[:, None] - PHASE) / 0.2) @ row)
    assert budget(advice(tips(blind_spots="budget")))["tip.turbulence"] == pytest.approx(expected, rel=1e-5)


def test_without_the_key_blind_spots_are_told_but_not_counted(tmp_path):
    found = advice(tips({"spillover": "50 K"}))
    assert budget(found) == pytest.approx({"tip.noise": np.linalg.norm(gain(ELEVATION))})
    assert found.estimate.value == pytest.approx(0.06)
    spillover = 6 * gain(ELEVATION) @ np.exp(-ELEVATION / 15)
    assert found.blind.rows["tip.spillover"][1] == pytest.approx(spillover, rel=1e-5)
    assert "is met as things stand. That leaves out blind spots" in said(tmp_path, tips(), "tau=5%")
    noisy = tips()
    noisy["fits"]["tip"]["simulate"]["noise"] = "30 K"
    assert "Blind spots" not in said(tmp_path, noisy, "tau=0.1")


@pytest.mark.parametrize(
    "column",
    [
        {"elevation": {"from": "15 deg", "to": "90 deg", "points": 16}},
        {"el": {"from": f"{165 * 60} arcmin", "to": "90 deg", "points": 16}},
        {"za": {"from": "75 deg", "to": "0 deg", "points": 16}},
        {"airmass": (1 / np.sin(np.radians(ELEVATION))).tolist()},
    ],
)
def test_changes_of_the_scan_are_forecast_anew(column):
    config = tips(blind_spots=DRIFT_AND_SPILL)
    config["fits"]["tip"]["simulate"] |= {"columns": column, "noise": "0.2 K"}
    one_way, back = (
        {low: whole_u(np.linspace(low, 90, 16)[rows], fits_drift=fits, noise=0.2) for low in range(15, 61, 5)}
        for rows, fits in ((slice(None), False), (BACK, True))
    )
    best = [min(us, key=us.get) for us in (one_way, back)]
    changes = advice(config).blind.changes
    assert [(c.limit, c.fitted) for c in changes] == [
        (best[0], ()),
        (None, ("opacity_drift",)),
        (best[1], ("opacity_drift",)),
    ]
    assert [c.u for c in changes] == pytest.approx([one_way[best[0]], back[15], back[best[1]]], rel=1e-4)


def test_a_return_sweep_keeps_its_times():
    config = tips(columns={"time": TIME}, blind_spots=NONE | {"opacity_drift": "0 +/- 50 %", "lag": 0})
    row = gain(ELEVATION[BACK], None, by_tau(ELEVATION[BACK]) * PHASE)
    assert advice(config).blind.changes[1].u == pytest.approx(np.linalg.norm(row), rel=1e-5)


def test_the_observer_is_not_sent_to_the_horizon_unwarned(tmp_path):
    config = tips(blind_spots=NONE | {"elevation_offset": "0 +/- 2 deg"})
    crowded = np.array([15.0] * 7 + [40, 65] + [90] * 7)
    offset = (slab(crowded + 1e-4, 40, 0.06) - slab(crowded - 1e-4, 40, 0.06)) / 1e-4
    expected = math.hypot(np.linalg.norm(gain(crowded)), gain(crowded) @ offset)
    assert advice(config).blind.crowded["tip"] == pytest.approx(expected, rel=1e-4)
    config = tips()
    config["fits"]["tip"]["simulate"] |= {"noise": "0.1 K", "columns": {"elevation": [*range(4, 91, 2)]}}
    assert "But do not crowd the rows there" in said(tmp_path, config, "tau=1%")


def test_a_budgeted_blind_spot_is_shown_in_its_own_unit_with_its_remedy(tmp_path):
    text = said(tmp_path, tips(blind_spots=NONE | {"turbulence": "0 +/- 20 %"}), "tau=1%")
    assert "tip.turbulence 20 %" in text
    assert "tip.turbulence: Sweep faster" in text


def season(**fit):
    config = tips(columns=scans(4), derived={"y": "weighted_mean(tip.tau)"}, each="scan", **fit)
    trend = {"formula": "a + b * scan", "response": "tau", "parameters": {"a": 0.1, "b": 0.1}}
    config["fits"]["trend"] = trend | {"data": {"items": "tip"}}
    return config


def test_more_items_average_down_only_their_own_errors(tmp_path):
    row = gain(ELEVATION)
    own = math.hypot(np.linalg.norm(row), 0.02 * row @ (0.06 * by_tau(ELEVATION) * PHASE))
    shared = row @ np.exp(-ELEVATION / 15)
    config = season(blind_spots=DRIFT_AND_SPILL | {"spillover": "0 +/- 1 K"})
    (repeats,) = advice(config, "y=0.001").repeats
    assert (repeats.own, repeats.rest) == pytest.approx((own / 2, shared), rel=1e-5)
    assert repeats.items_for(shared * 0.99) is None
    assert f"from 4 items to {math.ceil(own**2 / (0.001**2 - shared**2))} items" in said(
        tmp_path, config, "y=0.001"
    )


def test_a_trend_takes_the_items_own_errors_as_its_noise():
    config = season(blind_spots=NONE, given={"t_atm": "t_atm", "t_cmb": "2.7 K"})
    (repeats,) = advice(config | {"inputs": {"t_atm": "270 +/- 5 K"}}, "trend.a=0.001").repeats
    own = np.linalg.norm(gain(ELEVATION)) * math.sqrt(1 / 4 + 2.5**2 / 5)
    shared = gain(ELEVATION) @ (slab(ELEVATION, 40, 0.06, 275) - slab(ELEVATION, 40, 0.06))
    assert (repeats.own, repeats.rest) == pytest.approx((own, shared), rel=1e-5)


def test_one_item_gains_nothing_from_more_of_them(tmp_path):
    found = advice(season(blind_spots=NONE), "tip[2].tau=50%")
    assert (found.repeats, found.readings[0].rows) == ([], 16)
    assert "Name one, as in tip[1].tau" in said(tmp_path, season(), "tau=1%")


def test_blind_spots_within_the_noise_of_a_trend_are_told():
    config = season()
    config["fits"]["tip"]["simulate"] |= {
        "noise": "0.02 K",
        "columns": scans(3) | {"elevation": [50, 55, 60, 62]},
    }
    found = advice(config, "trend.b=0.001")
    assert (found.blind.unbudgeted, found.repeats[0].enough) == (["tip"], None)
    assert found.blind.u > 2 * found.estimate.linear.u
