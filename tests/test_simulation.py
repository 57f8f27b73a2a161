"""Simulated correlated noise, blind spots and repeated fits, against plain numpy."""

import numpy as np
import pytest
import yaml
from support import command, slab

import fitcal
from fitcal.api import open_config
from fitcal.forecast.scan import ornstein_uhlenbeck
from fitcal.forecast.simulation import simulate

ELEVATION = np.linspace(15, 90, 16)
PHASE = np.linspace(-0.5, 0.5, 16)
TIME = {"from": "0 min", "to": "1 min"}


def tips(truth=None, columns=None, derived=None, repeat=1, **fit):
    planned = {
        "truth": {"t_rx": "40 K", "tau": 0.06} | (truth or {}),
        "columns": {"elevation": {"from": "15 deg", "to": "90 deg", "points": 16}} | (columns or {}),
        "noise": "1 K",
        "repeat": repeat,
    }
    tip = {"model": "tip", "options": {"airmass": "plane"}, "data": "tip.csv", "simulate": planned}
    tip["given"] = {"t_atm": "270 K", "t_cmb": "2.7 K"}
    return {"fits": {"tip": tip | fit}, "derived": derived or {}}


def scans(count):
    return {"scan": {"from": 1, "to": count, "points": count}}


def made(config, seed=1, **options):
    simulation = simulate(open_config(config, seed=seed), **options)
    return simulation.designs["tip"].table()["t_sys [K]"], simulation.values


def test_the_drift_has_its_covariance_at_uneven_times_in_any_order():
    times, rng = np.array([3.0, 0, 0.5, 7, 3, 1]), np.random.default_rng(1)
    drawn = np.array([ornstein_uhlenbeck(times, 2.0, rng) for _ in range(5000)])
    assert np.cov(drawn.T) == pytest.approx(np.exp(-np.abs(times[:, None] - times) / 2), abs=0.06)


@pytest.mark.parametrize(("along", "length"), [(None, 4), ("time", "2 min")])
def test_correlated_noise_has_its_autocovariance(along, length):
    truth, time = {"drift_length": length, "white_share": "30 %"}, {"from": "0 s", "to": f"{30 * 79_999} s"}
    config = tips(truth, {"time": time}, repeat=5000, noise={"correlated": True, "along": along})
    noise = made(config)[0] - np.tile(slab(ELEVATION, 40, 0.06), 5000)
    found = [np.mean(noise * np.roll(noise, lag)) for lag in (0, 1, 4)]
    assert found == pytest.approx([1, 0.7 * np.exp(-1 / 4), 0.7 * np.exp(-1)], abs=0.03)


def test_a_correlated_fit_without_such_a_truth_has_white_noise():
    assert (made(tips(noise={"correlated": True}))[0] == made(tips())[0]).all()


@pytest.mark.parametrize(
    ("truth", "fit", "expected"),
    [
        ({"opacity_drift": "10 %"}, {}, slab(ELEVATION, 40, 0.06 * (1 + 0.1 * PHASE))),
        ({"spillover": "5 K"}, {}, slab(ELEVATION, 40, 0.06) + 5 * np.exp(-ELEVATION / 15)),
        ({"lag": "4 s"}, {}, slab(np.maximum(ELEVATION - 5, 15), 40, 0.06)),
        ({"row_lag": 2}, {}, slab(np.maximum(ELEVATION - 10, 15), 40, 0.06)),
        (
            {"elevation_offset": "30 arcmin"},
            {"blind_spots": {"elevation_offset": "0.3 +/- 0.1 deg"}},
            slab(ELEVATION + 0.5, 40, 0.06),
        ),
    ],
)
def test_the_truth_sets_a_blind_spot(truth, fit, expected):
    assert made(tips(truth, {"time": TIME} if "lag" in truth else {}, **fit), noisy=False)[
        0
    ] == pytest.approx(expected, rel=1e-10)


def test_a_wander_lasts_a_fifth_of_the_scan_about_its_mean():
    t_sys = made(tips({"turbulence": "2 %"}, scans(300), each="scan"), noisy=False)[0].reshape(-1, 16)
    wander = -np.log((310 - t_sys) / 267.3) * np.sin(np.radians(ELEVATION)) / 0.06 - 1
    centring = np.eye(16) - 1 / 16
    expected = centring @ np.exp(-np.abs(PHASE[:, None] - PHASE) / 0.2) @ centring
    found = wander.T @ wander / 300 / 0.02**2
    assert wander.mean(axis=1) == pytest.approx(0, abs=1e-10)
    for lag in (0, 1, 5):
        assert np.diag(found, lag).mean() == pytest.approx(np.diag(expected, lag).mean(), abs=0.05)


def test_budgeted_blind_spots_and_own_inputs_are_drawn_and_make_the_rows():
    sizes = {"gain_drift": 0, "turbulence": 0, "spillover": 0, "opacity_drift": "0 +/- 5 %"}
    config = tips(columns=scans(100), each="scan", blind_spots=sizes, inputs={"air": "270 +/- 4 K"})
    config["fits"]["tip"]["given"]["t_atm"] = "air"
    t_sys, values = made(config, noisy=False, vary_inputs=True)
    drift, offset, air = (
        np.array([[values[f"tip[{k}].{name}"]] for k in range(1, 101)])
        for name in ("opacity_drift", "elevation_offset", "air")
    )
    assert (drift.std(), air.std()) == pytest.approx((0.05, 4), rel=0.2)
    assert offset.min() == offset.max() != 0
    assert t_sys == pytest.approx(slab(ELEVATION + offset, 40, 0.06 * (1 + drift * PHASE), air).ravel())


def test_blind_spots_are_drawn_only_if_budgeted_and_varied():
    plain = made(tips())[0]
    assert (made(tips(blind_spots="budget"))[0] == plain).all()
    assert (made(tips(), vary_inputs=True)[0] == plain).all()
    unbudgeted = tips({"row_lag": 0.1})
    assert (made(unbudgeted, vary_inputs=True)[0] == made(unbudgeted)[0]).all()


def test_items_take_their_truths_in_the_planned_order():
    derived = {"level": "mean(tip.t_rx)", "weighted": "weighted_mean(tip.t_rx)", "next": "weighted + 1 K"}
    derived |= {"opacity": "weighted_mean(tip.tau)", "gap": "tip[b].t_rx - tip[a].t_rx"}
    derived |= {"middle": "median(tip.t_rx)"}
    config = tips({"t_rx": [30, 40, 80]}, {"scan": ["c", "a", "b"]}, derived, each="scan")
    t_sys, values = made(config, noisy=False)
    assert t_sys == pytest.approx(slab(ELEVATION, np.array([[30], [40], [80]]), 0.06).ravel())
    assert [values[name] for name in ("level", "opacity", "gap", "middle")] == pytest.approx(
        [50, 0.06, 40, 40]
    )
    assert values["tip[a].t_zenith"] == pytest.approx(267.3 * (1 - np.exp(-0.06)))
    assert not {"weighted", "next"} & values.keys()
    first, second, _ = (made(config)[0] - t_sys).reshape(3, 16)
    assert np.std(first - second) > 0.5


def test_an_item_is_simulated_from_the_matching_item_of_an_earlier_fit():
    config = tips(columns={"scan": [1, 2]}, each="scan", response="t_sys - base.level")
    planned = {"truth": {"level": ["7 K", "3 K"]}, "columns": {"scan": [2, 1]}, "repeat": 3, "noise": "1 K"}
    base = {"formula": "level", "response": "y", "parameters": {"level": "1 K"}, "each": "scan"}
    config["fits"]["base"] = base | {"data": "base.csv", "simulate": planned}
    config["fits"]["tip"]["simulate"]["reading"] = "t_sys [K]"
    assert made(config, noisy=False)[0] == pytest.approx(
        (slab(ELEVATION, 40, 0.06) + np.array([[3], [7]])).ravel()
    )


def season():
    config = tips({"t_rx": [40, 50, 60, 70], "gain_drift": "0.1 %"}, scans(4), each="scan")
    trend = {"formula": "a + b * scan", "response": "t_rx", "parameters": {"a": "0 K", "b": "1 K"}}
    config["fits"]["trend"] = trend | {"data": {"items": "tip"}}
    return config | {"derived": {"opacity": "weighted_mean(tip.tau)"}}


def test_a_season_is_written_as_one_table_and_run(tmp_path):
    (path := tmp_path / "season.yaml").write_text(yaml.safe_dump(season()))
    assert command("simulate", path).status == 0
    header = (tmp_path / "tip.csv").read_text().splitlines()[:3]
    assert "tip.tau = 0.06; tip.gain_drift = 0.001" in header[0]
    assert header[2] == "# Truth of tip[2]: tip.t_rx = 50 K"
    about = fitcal.run(path, method="linear").to_dict()
    assert about["simulated"]
    for name, truth in {"trend.b": 10, "opacity": 0.06}.items():
        assert about["quantities"][name]["value"] == pytest.approx(
            truth, abs=3 * about["quantities"][name]["u"]
        )


def after_a_trend():
    config = season()
    config["fits"]["later"] = tips(data="later.csv", given={"t_atm": "trend.a + 240 K"})["fits"]["tip"]
    return config


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (tips({"drift_length": 3}), "Add noise: {correlated: true}"),
        (tips({"drift_length": 3}, noise={"correlated": True}), "needs drift_length"),
        (tips({"drift_length": 3, "white_share": 30}, noise={"correlated": True}), "from 0 to 1"),
        (tips({"lag": "1 s"}), "needs a column of times"),
        (tips({"spilover": "1 K"}), "Did you mean 'spillover'?"),
        (tips({"turbulence": -0.01}), "cannot be negative"),
        (tips({"lag": "1 s"}, {"time": TIME | {"points": 16}}, repeat=2), "starts again"),
        (tips({"tau": [0.1, 0.2]}, scans(3), each="scan"), "each of the 3 items"),
        (tips(columns={"elevation": {"from": 20, "to": 90}}), "Add points:"),
        (tips(each="scan"), "which is not planned"),
        (tips(each="file"), "not one over files"),
        (tips(columns={"scan": [1, 1, 2]}, each="scan"), "the 3 planned items make 2"),
        (tips(columns=scans(2), each="scan", data="tip_{scan}.csv"), "Add --out"),
        (after_a_trend(), "it uses trend"),
    ],
)
def test_what_cannot_be_simulated_is_refused_at_its_line(tmp_path, config, said):
    (path := tmp_path / "plan.yaml").write_text(yaml.safe_dump(config))
    ran = command("simulate", path)
    assert (ran.status, "plan.yaml:" in ran.err) == (2, True)
    assert said in " ".join(ran.err.split())
