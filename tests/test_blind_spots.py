"""Errors that residuals do not show: against refits of disturbed data, dense matrices and simulated scans."""

from pathlib import Path

import numpy as np
import pytest
from scans import CAREFUL, bell, holds, moving_tip, quickly, red, there_and_back, weather
from scipy import integrate, optimize
from support import CONFIGS, codes, linear, one_fit, quantities, refusal, row, slab, tip_fit

import fitcal
from fitcal.inference import wander
from fitcal.physics.focus import lagged

ELEVATION = np.linspace(88, 15, 12)
PHASE = np.linspace(-0.5, 0.5, 12)
NOISE = np.random.default_rng(1).normal(0, 0.01, 12)
SKY = slab(ELEVATION, 50, 0.15) + NOISE


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spots(config):
    return fitcal.run(config, method="linear").to_dict()["fits"]["f"]["blind_spots"]


def plain_tau(t_sys):
    return optimize.curve_fit(slab, ELEVATION, t_sys, [50, 0.15])[0][1]


@pytest.mark.parametrize(
    ("name", "disturbed"),
    [
        ("opacity_drift", lambda sign: slab(ELEVATION, 50, 0.15 * (1 + sign * 0.02 * PHASE))),
        ("gain_drift", lambda sign: slab(ELEVATION, 50, 0.15) * (1 + sign * 0.005 * PHASE)),
        ("spillover", lambda sign: slab(ELEVATION, 50, 0.15) + sign * 6 * np.exp(-ELEVATION / 15)),
        ("elevation_offset", lambda sign: slab(ELEVATION + sign * 0.2, 50, 0.15)),
    ],
)
@pytest.mark.parametrize("column", ["elevation [deg]", "zenith_angle [deg]", "airmass"])
def test_a_shift_is_that_of_refitting_the_disturbed_tip(name, disturbed, column):
    pointing = {"e": ELEVATION, "z": 90 - ELEVATION, "a": 1 / np.sin(np.radians(ELEVATION))}[column[0]]
    config = tip_fit(ELEVATION, SKY)
    config["fits"]["f"]["data"]["values"] = {column: pointing, "t_sys [K]": SKY}
    shift, expected = spots(config)[name]["shift"], (plain_tau(disturbed(1)) - plain_tau(disturbed(-1))) / 2
    assert shift["tau"] == pytest.approx(expected, rel=0.005)
    assert shift["t_zenith"] == pytest.approx(267.3 * np.exp(-0.15) * expected, rel=0.005)


def test_the_blind_spots_of_steps_and_scans_have_their_closed_forms():
    noise, state = np.random.default_rng(1).normal(0, 1e-5, 12), np.repeat([0, 1], 6)
    loads = {"model": "yfactor", "given": {"t_hot": "300 K", "t_cold": "80 K"}}
    found = spots(one_fit({"load": state, "power": 1 + 2 * state + noise}, **loads))
    assert found["gain_drift"]["shift"]["y_read"] == pytest.approx(3 * 0.02 * 6 / 11, rel=1e-3)
    assert found["linearity"]["shift"]["t_sys"] == pytest.approx(110 * 3 / 2 * 0.1 / 4.3429, rel=1e-3)
    found = spots(
        one_fit({"p_on": 1.1 + noise, "p_off": np.ones(12)}, model="diode", given={"t_sys": "50 K"})
    )
    assert found["gain_drift"]["shift"]["step"] == pytest.approx(1.1 * 0.02 / 24, rel=1e-3)
    assert found["nonlinearity"]["shift"]["t_cal"] == pytest.approx(50 * 1.1 * np.log(1.1) * 0.012, rel=1e-3)
    for values, model in (
        ({"on_source": state, "power": 1 + 0.1 * state + noise}, "onoff"),
        ({"position": 30 * PHASE, "power": 1 + 0.1 * bell(30 * PHASE) + noise}, "drift"),
    ):
        found = spots(one_fit(values, model=model, given={"t_sys": "50 K"}))
        assert found["mispointing"]["shift"]["t_source"] == pytest.approx(-0.02 * 5, rel=1e-3)


def test_without_the_key_they_are_told_and_not_counted():
    result = fitcal.run(tip_fit(ELEVATION, SKY), method="linear", out="out", plots=False)
    assert [entry["source"] for entry in result.to_dict()["quantities"]["f.tau"]["budget"]] == ["f.noise"]
    assert not result.warnings
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Not in these budgets" in page
    assert f"{abs(result.to_dict()['fits']['f']['blind_spots']['spillover']['shift']['tau']):.2g}<" in page


def test_budgeted_they_are_rows_of_the_budget_and_part_of_the_draws():
    told = spots(tip_fit(ELEVATION, SKY))
    sizes = {"elevation_offset": "0 +/- 6 arcmin", "spillover": 0, "opacity_drift": "0 +/- 6 %"}
    tau = quantities(tip_fit(ELEVATION, SKY, blind_spots=sizes), draws=2000)["f.tau"]
    for name, factor in (("elevation_offset", 0.5), ("opacity_drift", 3), ("gain_drift", 1)):
        assert row(tau, f"f.{name}")["contribution"] == pytest.approx(
            factor * abs(told[name]["shift"]["tau"])
        )
    assert "f.spillover" not in {entry["source"] for entry in tau["budget"]}
    assert tau["value"] == pytest.approx(plain_tau(SKY), rel=1e-6)
    assert tau["posterior"]["sd"] == pytest.approx(tau["u"], rel=0.04)


@pytest.mark.parametrize("section", ["blind_spots", "given"])
def test_a_known_offset_is_corrected_for(section):
    size = {"elevation_offset": "0.5 +/- 0.1 deg" if section == "blind_spots" else "offset"}
    config = tip_fit(
        ELEVATION, slab(ELEVATION + 0.5, 50, 0.15) + NOISE, {"offset": "0.5 +/- 0.1 deg"}, **{section: size}
    )
    tau = linear(config)["f.tau"]
    assert tau["value"] == pytest.approx(0.15, abs=5e-5)
    expected = plain_tau(slab(ELEVATION - 0.05, 50, 0.15)) - plain_tau(slab(ELEVATION + 0.05, 50, 0.15))
    source = "f.elevation_offset" if section == "blind_spots" else "offset"
    assert row(tau, source)["contribution"] == pytest.approx(expected, rel=0.04)


def test_a_parameter_of_the_users_own_may_have_a_blind_spots_name():
    config = tip_fit(ELEVATION, SKY, given={"t_rx": "spillover + 10 K"}, parameters={"spillover": "1 K"})
    assert linear(config)["f.spillover"]["value"] == pytest.approx(40, abs=0.05)


def test_time_orders_the_rows_and_a_long_scan_drifts_more():
    def drift(time, title="time [min]"):
        config = tip_fit(ELEVATION, SKY)
        config["fits"]["f"]["data"]["values"][title] = time
        return spots(config)["opacity_drift"]["shift"]["tau"]

    by_rows = spots(tip_fit(ELEVATION, SKY))["opacity_drift"]["shift"]["tau"]
    assert [drift(minutes * PHASE) / by_rows for minutes in (5, -5, 30, 600)] == pytest.approx([1, -1, 3, 6])
    assert drift(-PHASE, "T [K]") == pytest.approx(by_rows)


@pytest.mark.parametrize("noise", [{}, {"correlated": True}, {"bin": 2}])
def test_a_stated_wander_against_a_dense_matrix(noise):
    time, rng = np.arange(40), np.random.default_rng(2)
    state = (time // 10 % 2).astype(float)
    values = {"diode": state, "power": 1 + 0.1 * state + 1e-4 * (red(rng, 40, 3) + rng.normal(size=40))}
    found = linear(one_fit(values, model="diode", blind_spots={"gain_wander": "0 +/- 1 %"}, noise=noise))
    apart, covariance = np.abs(time[:, None] - time), np.eye(40)
    if "correlated" in noise:
        share = found["f.white_share"]["value"]
        covariance = share * covariance + (1 - share) * np.exp(-apart / found["f.drift_length"]["value"])
    design = np.column_stack([1 + 0.1 * state, state])
    weighted = np.linalg.solve(covariance, design)
    effect = np.linalg.solve(design.T @ weighted, weighted.T)[1] * (1 + 0.1 * state)
    expected = 0.01 * np.sqrt(effect @ np.exp(-apart / (0.2 * 39)) @ effect)
    assert row(found["f.step"], "f.gain_wander")["contribution"] == pytest.approx(
        expected, rel=0.06 if "bin" in noise else 0.002
    )


def test_a_measured_wander_against_quadrature():
    rng, phase, effect = np.random.default_rng(3), np.linspace(0, 1, 10), np.linspace(1, 2, 10)
    residuals = effect * 0.02 * red(rng, 10, 2) + rng.normal(0, 0.005, 10)
    spare = np.linalg.svd(np.ones((1, 10)))[2][1:]
    y, totals = spare @ residuals, np.zeros(2)
    sizes, noises = np.geomspace(1e-4, 1, 150), np.sqrt(np.mean(y**2)) * np.geomspace(0.01, 6, 60)
    for duration in np.geomspace(0.2, 0.4, 4):
        centred = np.eye(10) - 0.1
        shape = (
            spare
            * effect
            @ centred
            @ np.exp(-np.abs(phase[:, None] - phase) / duration)
            @ centred
            @ (spare * effect).T
        )
        matrix = sizes[:, None, None, None] ** 2 * shape + noises[:, None, None] ** 2 * np.eye(9)
        density = np.exp(-0.5 * (np.linalg.inv(matrix) @ y @ y + np.linalg.slogdet(matrix)[1])).sum(axis=1)
        totals += [integrate.trapezoid(density * sizes**n / (1 + (sizes / 0.01) ** 2), sizes) for n in (0, 2)]
    size = wander.measure(phase, 0.01, effect, residuals, np.ones((1, 10))).size
    assert size == pytest.approx(np.sqrt(totals[1] / totals[0]), rel=0.02)


def test_a_lag_is_smooth_and_stays_within_the_sweep():
    time, lags = np.arange(21.0), np.linspace(-3, 3, 601)[:, None]
    position = 10 - np.abs(time - 10)
    late = lagged(position, time, lags)
    assert lagged(position, time, 2.0) == pytest.approx(10 - np.abs(np.maximum(time - 2, 0) - 10))
    assert (late.min(), late.max()) == pytest.approx((0, 10))
    assert np.abs(np.diff(late, 2, axis=0)).max() < 1e-3


def test_items_share_the_instruments_blind_spots_and_not_the_weathers():
    one = spots(tip_fit(ELEVATION, SKY))
    config = tip_fit(np.tile(ELEVATION, 4), np.tile(SKY, 4), each="day", blind_spots="budget")
    config["fits"]["f"]["data"]["values"]["day"] = np.repeat([-3, -1, 1, 3], 12)
    trend = {
        "formula": "a + b * day",
        "data": {"items": "f"},
        "response": "tau",
        "parameters": {"a": 0, "b": 0},
    }
    config["fits"]["trend"], config["derived"] = trend, {"tau": "mean(f.tau)", "gap": "trend.a - tau"}
    found = quantities(config, draws=2000, jobs=1)
    for name in ("tau", "trend.a"):
        assert row(found[name], "f.spillover")["contribution"] == pytest.approx(
            one["spillover"]["shift"]["tau"]
        )
        assert found[name]["posterior"]["sd"] == pytest.approx(found["tau"]["u"], rel=0.06)
    assert row(found["tau"], "f.opacity_drift")["contribution"] == pytest.approx(
        one["opacity_drift"]["shift"]["tau"] / 2
    )
    assert found["gap"]["posterior"]["sd"] < 0.1 * found["tau"]["u"]


def test_the_channels_of_one_scan_share_its_drift():
    one = spots(tip_fit(ELEVATION, SKY))
    config = tip_fit(ELEVATION, SKY, each={"response": "ch*"}, blind_spots="budget")
    config["fits"]["f"]["data"]["values"] = {"elevation [deg]": ELEVATION, "ch1 [K]": SKY, "ch2 [K]": SKY}
    tau = linear(config | {"derived": {"tau": "mean(f.tau)"}}, jobs=1)["tau"]
    assert row(tau, "f.opacity_drift")["contribution"] == pytest.approx(one["opacity_drift"]["shift"]["tau"])


def test_one_instruments_blind_spot_in_two_fits_is_warned_of():
    def run(**fit):
        config = tip_fit(ELEVATION, SKY, {"ground": "0 +/- 6 K"}, **fit) | {
            "derived": {"both": "f.tau + g.tau"}
        }
        config["fits"]["g"] = tip_fit(ELEVATION, SKY - 2 * NOISE, **fit)["fits"]["f"]
        return fitcal.run(config, method="linear")

    assert "f.spillover, g.spillover are taken as independent" in run(blind_spots="budget").warnings[-1][
        "message"
    ].replace(" and ", ", ")
    assert not run(blind_spots={"elevation_offset": 0}, given={"spillover": "ground"}).warnings


def test_a_files_own_columns_and_a_single_row_are_not_disturbed():
    config = tip_fit(
        ELEVATION, SKY, response="t_sys - scan_time * 1 K", given={"t_rx": "40 K"}, noise="0.1 K"
    )
    config["fits"]["f"]["data"]["values"] |= {"scan_time": np.full(12, 10.0), "time [s]": 60 * PHASE}
    config["fits"]["f"]["data"]["where"] = "elevation < 16 deg"
    assert linear(config)["f.tau"]["value"] == pytest.approx(0.15, abs=1e-4)


@pytest.mark.parametrize(
    ("fit", "said"),
    [
        ({"blind_spots": "yes"}, "needs the word budget"),
        ({"blind_spots": {"spilover": 0}}, "Did you mean 'spillover'?"),
        ({"blind_spots": {"spillover": "3 K"}}, "does not say how uncertain spillover is"),
        ({"blind_spots": {"spillover": "0 +/- 3"}}, "has no unit"),
        ({"blind_spots": {"spillover": "0 +/- 3 m"}}, "blind_spots.spillover"),
        ({"blind_spots": {"spillover": "measured"}}, "only a blind spot that wanders"),
        ({"blind_spots": {"lag": "0 +/- 1 s"}}, "needs a column of times"),
        ({"parameters": {"lag": 0}}, "needs a column of times"),
        ({"parameters": {"turbulence": 0}}, "has no one value"),
        (
            {"parameters": {"opacity_drift": 0}, "blind_spots": {"opacity_drift": 0}},
            "is under blind_spots too",
        ),
    ],
)
def test_a_bad_entry_is_refused(fit, said):
    assert said in refusal(tip_fit(ELEVATION, SKY, **fit))


def test_a_model_without_any_refuses_the_key():
    assert "declares no blind spots" in refusal(
        one_fit({"reading": NOISE}, model="constant", blind_spots="budget")
    )


def test_disturbed_tips_are_covered_and_no_wider_than_they_need_be():
    found = []
    for rng in map(np.random.default_rng, range(100)):
        ground = abs(rng.normal(0, 6)) * np.exp(-ELEVATION / 15)
        t_sys = (
            slab(ELEVATION + rng.normal(0, 0.2), 50, 0.15 * weather(rng, 12))
            + ground
            + rng.normal(0, 0.05, 12)
        )
        found.append(linear(tip_fit(ELEVATION, t_sys, blind_spots="budget"))["f.tau"])
    assert sum(holds(tau, 0.15) for tau in found) >= 88  # which 95 % fails to reach once in 700 tries
    assert np.median([tau["u"] for tau in found]) < 1.3 * np.sqrt(
        np.mean([(tau["value"] - 0.15) ** 2 for tau in found])
    )


def test_a_return_sweep_measures_the_gain():
    position = there_and_back(np.linspace(-9, 9, 11))

    def best(gain):
        values = {"position [mm]": position, "gain": gain}
        return linear(one_fit(values, model="focus", blind_spots="budget", parameters={"gain_drift": 0}))[
            "f.best"
        ]

    rngs = list(map(np.random.default_rng, range(60)))
    rough = [best(bell(position) * weather(rng, 22) + rng.normal(0, 0.002, 22)) for rng in rngs]
    calm = [best(bell(position) + rng.normal(0, 0.002, 22)) for rng in rngs[:15]]
    assert sum(holds(entry, 0.7) for entry in rough) >= 51  # 95 % fails to reach this once in 1,300 tries
    assert np.median([entry["u"] for entry in calm]) < 0.4 * np.median([entry["u"] for entry in rough])


def test_a_quick_tip_writes_them_down_and_can_do_without():
    columns = {"elevation [deg]": ELEVATION, "t_sys [K]": SKY}
    found = quickly("tip", columns, *CAREFUL, "--set", "tip.blind_spots.elevation_offset=0")
    assert all(
        line in found["config"]
        for line in ("spillover: 0 +/- 6 K", "turbulence: measured", "elevation_offset: 0 ")
    )
    assert found["quantities"]["tip.tau"]["budget"][0]["source"] == "tip.spillover"
    assert "tip.opacity_drift" not in found["quantities"]
    assert not found["warnings"]
    found = quickly("tip", columns, *CAREFUL, "--no-blind-spots")
    assert {entry["source"] for entry in found["quantities"]["tip.tau"]["budget"]} == {
        "t_atm",
        "scale",
        "tip.noise",
    }


@pytest.mark.parametrize("timed", [True, False])
def test_a_quick_tip_fits_the_lag_of_a_return_sweep(timed):
    columns = moving_tip(np.random.default_rng(1), lag=6)
    found = quickly("tip", columns if timed else dict(list(columns.items())[1:]), *CAREFUL)
    assert found["quantities"]["tip.lag" if timed else "tip.row_lag"]["value"] == pytest.approx(6, abs=0.1)
    assert found["quantities"]["tip.tau"]["value"] == pytest.approx(0.12, abs=3e-4)
    assert not found["warnings"]


def test_a_quick_focus_fits_a_drift_and_a_lag_in_rows():
    rows, rng = np.arange(120.0), np.random.default_rng(1)
    position, late = (5 - 10 * np.abs(1 - np.maximum(r, 0) / 59.5) for r in (rows, rows - 4))
    gain = bell(late, 2) * np.linspace(0.97, 1.03, 120) + rng.normal(0, 0.002, 120)
    found = quickly("focus", {"position [mm]": position, "gain": gain})["quantities"]
    for name, truth in (("best", 2), ("row_lag", 4), ("gain_drift", 0.06)):
        assert found[f"focus.{name}"]["value"] == pytest.approx(truth, abs=3 * found[f"focus.{name}"]["u"])
    assert found["focus.best"]["u"] < 0.01


def test_quick_loads_in_two_blocks_have_their_drift_fitted():
    state, noise = np.repeat([1, 0], 8), np.random.default_rng(1).normal(0, 1e-4, 16)
    columns = {"load": state, "power": (1 + 2 * state) * np.linspace(0.98, 1.02, 16) + noise}
    found = quickly("yfactor", columns, "--t-hot", "300 K", "--t-cold", "80 K")["quantities"]
    assert found["loads.y_read"]["value"] == pytest.approx(3, abs=0.002)


def test_the_examples_have_no_warning_from_them():
    assert not codes(fitcal.run(CONFIGS / "atca/analysis.yaml", method="linear"))
