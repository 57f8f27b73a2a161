"""Repeated fits: their keys, their shared errors, their failures and their output."""

import csv

import numpy as np
import pytest
import simulate_season
from astropy.table import Table
from seasons import TIP, season
from support import CONFIGS, codes, command, linear, message, one_fit, refusal, row, shared

import fitcal
from fitcal.formulas.library import FUNCTIONS
from fitcal.models import MODELS
from fitcal.models.registered import REGISTERED

LEVEL = {"model": "constant", "data": {"items": "tip"}, "response": "t_rx"}


def test_a_shared_error_does_not_average_down(tmp_path):
    result = fitcal.run(season(tmp_path, 60), draws=2000, jobs=1)
    found = result.to_dict()["quantities"]
    mean, items = found["t_rx"], [found[f"tip[day{n}].t_rx"] for n in range(60)]
    assert mean["value"] == pytest.approx(np.mean([item["value"] for item in items]))
    # The scale multiplies t_rx + t_cmb, and bends the curve a little besides.
    assert mean["u"] / mean["value"] == pytest.approx(0.025, rel=0.05)
    assert result.draws["t_rx"].std() == pytest.approx(mean["u"], rel=0.01)
    own = np.linalg.norm([row(item, "tip.noise")["contribution"] for item in items]) / 60
    assert row(mean, "tip.noise")["contribution"] == pytest.approx(own)
    assert (mean["reductions"][0]["used"], "excess-scatter" in codes(result)) == (60, False)


def test_an_item_is_the_fit_that_it_would_be_alone(tmp_path):
    found = linear(season(tmp_path, 3))
    fit = TIP | {"data": tmp_path / "tips/day1.csv", "response": "t_sys * scale"}
    alone = linear({"inputs": {"scale": "1 +/- 2.5 %"}, "fits": {"tip": fit}})
    # The batched descent fits the one and lmfit the other, so they agree as far as the derivatives are exact.
    item, single = found["tip[day1].tau"], alone["tip.tau"]
    assert item["value"] == pytest.approx(single["value"], rel=1e-9)
    for key in ("u", "dof", "k", "interval"):
        assert item[key] == pytest.approx(single[key], rel=1e-6)
    ours, theirs = ({r["source"]: r["contribution"] for r in entry["budget"]} for entry in (item, single))
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_matched_items_and_inputs_of_their_own(tmp_path):
    for band, day in (("6cm", 1), ("6cm", 2), ("3cm", 1)):
        (tmp_path / f"{band}_0{day}.csv").write_text("reading,t [deg_C]\n10,20\n10,22\n")
    (tmp_path / "days.txt").write_text("day loss u\n2 0.8 0.02\n1 0.9 0.01\n")
    table = {"band": ["6cm", "6cm", "3cm", "3cm"], "reading": [2.0, 2.2, 5, 5.4]}
    own = {
        "t": {"column": "t", "u": "1 K"},
        "loss": {"file": str(tmp_path / "days.txt"), "column": "loss", "u_column": "u"},
    }
    fits = {
        "cal": {"model": "constant", "each": "band", "data": {"values": table}},
        "obs": {
            "model": "constant",
            "each": "file",
            "data": str(tmp_path / "{band}_{day}.csv"),
            "inputs": own,
            "response": "reading * cal.value * loss",
            "noise": {"sigma": 1e-9},
            "derived": {"warm": "t + 1 K"},
        },
    }
    result = fitcal.run(
        {"fits": fits, "derived": {"t": "mean(obs.warm)", "back": "mean(obs.value / cal.value)"}}
    )
    found = result.to_dict()["quantities"]
    assert [found[f"obs[{key}].value"]["value"] for key in ("6cm_01", "6cm_02", "3cm_01")] == pytest.approx(
        [18.9, 16.8, 46.8]
    )
    assert result.correlation("obs[6cm_01].value", "obs[3cm_01].value") == pytest.approx(0, abs=1e-9)
    assert result.correlation("obs[6cm_01].value", "obs[6cm_02].value") > 0.8
    assert (found["t"]["value"], found["t"]["u"], found["t"]["posterior"]["sd"]) == pytest.approx(
        (295.15, 3**-0.5, 3**-0.5), rel=0.03
    )
    assert found["back"]["u"] == pytest.approx(np.linalg.norm([0.1, 0.2, 0.1]) / 3)


def test_a_bad_file_stops_nothing(tmp_path):
    config = season(tmp_path, 5)
    (tmp_path / "tips/day0.csv").write_text("el [deg],t_sys [K]\n80,50\n50,oops\n30,60\n")
    (tmp_path / "tips/day3.csv").write_bytes(b"\x00\x01")
    (tmp_path / "tips/day=9.csv").write_text("")
    ran = command("run", config, "--out", tmp_path / "out", "--draws", 200)
    assert ran.status == 1
    assert "day0.csv:3: 'oops'" in " ".join(ran.out.split())
    result = fitcal.load(tmp_path / "out")
    assert "leaves out 3 of 6 items: day0 (failed), day3 (failed)" in message(result, "items-left-out")
    summary = {r["key"]: r for r in csv.DictReader((tmp_path / "out/summary.csv").open())}
    assert (summary["day0"]["flags"], summary["day0"]["tau"]) == ("item-failed", "")
    assert summary["day=9"]["key_day"] == "'=9"
    table = Table.read(tmp_path / "out/summary.ecsv")
    assert (table["t_rx"].unit, table["u_t_rx"][1]) == (
        "K",
        result.to_dict()["quantities"]["tip[day1].t_rx"]["u"],
    )
    assert (tmp_path / "out/items_tip.png").exists()
    assert command("check", config).status == 1


def test_each_failure_is_told_with_its_own_cause(tmp_path):
    config = season(tmp_path, 2)
    for day in range(2, 8):
        (tmp_path / f"tips/day{day}.csv").write_text("")
    (tmp_path / "tips/day8.csv").write_text("el [deg],t_sys [K]\n40,50\n")
    (tmp_path / "tips/day9.csv").symlink_to("gone.csv")
    (tmp_path / "tips/day0.csv").write_text((tmp_path / "tips/day0.csv").read_text().replace(" [K]", ""))
    status, printed, _ = command("run", config, "--method", "linear", "--no-plots", "--all")
    printed = " ".join(printed.split())
    assert status == 1
    assert "10 items, 8 failed" in printed
    assert all(part in printed for part in ("no rows of numbers", "1 row is too few", "there is no file"))
    assert "taken to be in K. This applies to day0." in printed


def test_an_odd_first_file_does_not_set_the_units(tmp_path):
    for name, unit in zip("abcd", ("V", "K", "K", "mK"), strict=True):
        (tmp_path / f"{name}.csv").write_text(f"x [{unit}]\n1\n2\n3\n")
    files = [str(tmp_path / "[ab].csv"), str(tmp_path / "c.csv"), str(tmp_path / "d.csv")]
    fit = {"model": "constant", "each": "file", "data": {"file": files}, "response": "x"}
    result = fitcal.run({"fits": {"f": fit}, "derived": {"m": "mean(f.value) + 1 K"}}, method="linear")
    assert result.value("m").value == pytest.approx(1 + 4.002 / 3)
    assert [w["fit"] for w in result.warnings if w["code"] == "item-failed"] == ["f[a]"]


def test_a_mean_within_a_mean(tmp_path):
    derived = {"zero": "mean(tip.t_rx - mean(tip.t_rx))", "rms": "sqrt(mean((tip.t_rx - mean(tip.t_rx))^2))"}
    found = fitcal.run(season(tmp_path, 8, lambda n: 30 + 3 * n, derived=derived), draws=1000).to_dict()[
        "quantities"
    ]
    assert (found["zero"]["u"], found["zero"]["posterior"]["sd"]) == pytest.approx((0, 0), abs=1e-9)
    assert found["rms"]["value"] == pytest.approx(
        np.std([found[f"tip[day{n}].t_rx"]["value"] for n in range(8)])
    )
    assert found["rms"]["u"] == pytest.approx(0.025 * found["rms"]["value"], rel=0.05)
    assert found["rms"]["linear_valid"]


def test_items_are_plotted_when_flagged_or_on_request(tmp_path):
    config = season(tmp_path, 3, t_rx=lambda n: -5 if n == 1 else 40)
    for flags, expected in (
        ((), ["fit_tip_day1.png"]),
        (("--item-plots",), [f"fit_tip_day{n}.png" for n in range(3)]),
    ):
        command("run", config, "--out", tmp_path / "out", "--method", "linear", *flags)
        assert sorted(path.name for path in (tmp_path / "out").glob("fit_*")) == expected


def test_items_are_plotted_alike_by_two_processes(tmp_path, monkeypatch):
    monkeypatch.setattr("fitcal.report.drawing._PLOTS_WORTH_A_PROCESS", 2)
    config, drawn = season(tmp_path, 3), []
    for jobs in (1, 2):
        assert not fitcal.run(
            config, method="linear", item_plots=True, jobs=jobs, out=tmp_path / f"{jobs}"
        ).warnings
        drawn.append({path.name: path.read_bytes() for path in (tmp_path / f"{jobs}").glob("fit_*.png")})
    assert len(drawn[0]) == 3
    assert drawn[0] == drawn[1]


def test_files_in_different_units_are_brought_to_one(tmp_path):
    (tmp_path / "a.csv").write_text("reading [m]\n1\n3\n")
    (tmp_path / "b.csv").write_text("reading [mm]\n3000\n5000\n")
    (tmp_path / "c.csv").write_text("reading [K]\n1\n2\n")
    config = {
        "fits": {"f": {"model": "constant", "each": "file", "data": str(tmp_path / "*.csv")}},
        "derived": {"m": "mean(f.value)"},
    }
    result = fitcal.run(config, method="linear")
    assert result.to_dict()["quantities"]["m"]["value"] == pytest.approx(3)
    assert "in K, but other items give it in m" in message(result, "item-failed")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"derived.x": "tip.tau"}, "has a value for each item"),
        ({"derived.x": "tip[dya1].tau"}, "Did you mean 'day1'?"),
        ({"derived.x": "mean(tip.tua)"}, "Did you mean 'tip.tau'?"),
        ({"derived.x": "mean(tip.tau, where=dy > 1)"}, "Did you mean 'day'?"),
        ({"derived.x": "mean(scale)"}, "repeated fit"),
        ({"tip.data.file": "tips/*.dat"}, "no file matches"),
        ({"tip.each": "antenna"}, "no column 'antenna'"),
        ({"tip.given.t_atm": "3 m"}, "a.yaml"),
        ({"derived.x": "std(tip.tau)"}, "only by mean(), weighted_mean()"),
        ({"derived.x": 'mean(tip.tau, without="outlier")'}, "Did you mean 'outliers'?"),
        ({"tip.data.file": "tips"}, "write tips/*"),
        ({"tip.response": "t_sys * scale / mean(t_sys * scale) * 50 K"}, "Move scale outside"),
        ({"fits.two": LEVEL | {"response": "t_rx / mean(t_rx)"}}, "would lose the errors of t_rx"),
        ({"tip.inputs": {"tau": "0.1 +/- 0.01"}}, "add tau: tau under given"),
        (
            {"fits.two": LEVEL | {"response": "t_rx / x"}, "derived.x": "two.value"},
            "a cycle: two -> x -> two",
        ),
        ({"tip.each": None}, "Add each: file"),
        ({"fits.two": {"model": "gain_curve", "data": {"items": "tip"}}}, "no column 'gain'"),
    ],
)
def test_mistakes_in_a_campaign_are_the_configs(tmp_path, change, expected):
    assert expected in refusal(season(tmp_path, 3), overrides=change).replace("--set", "a.yaml")


def test_a_stored_result_keeps_its_correlations_and_its_names_apart(tmp_path):
    then = {
        "inputs": {"t": "300 +/- 2 K", "k": "1 +/- 1 %"},
        "derived": {"t_cal": "t * k / 100", "t_sys": "t / 6"},
    }
    fitcal.run(then, out=tmp_path / "march", plots=False)
    stored = {name: {"result": str(tmp_path / "march"), "name": name} for name in ("t_cal", "t_sys")}
    now = {
        "inputs": stored | {"t": "300 +/- 2 K"},
        "derived": {"ratio": "t_cal / t_sys", "apart": "t - 6 * t_sys"},
    }
    found = fitcal.run(now, out=tmp_path / "april", plots=False, draws=6000).to_dict()["quantities"]
    assert {r["source"]: r["share"] for r in found["ratio"]["budget"]} == pytest.approx(
        {"march:k": 1, "march:t": 0}
    )
    assert found["ratio"]["posterior"]["sd"] == pytest.approx(0.0006, rel=0.02)
    assert {r["source"]: r["contribution"] for r in found["apart"]["budget"]} == pytest.approx(
        {"t": 2, "march:t": 2}
    )
    assert found["apart"]["posterior"]["sd"] == pytest.approx(8**0.5, rel=0.04)
    later = {
        "inputs": {"a": stored["t_sys"], "b": {"result": str(tmp_path / "april"), "name": "apart"}},
        "derived": {"t": "b + 6 * a"},
    }
    result = fitcal.run(later)
    assert (result.to_dict()["quantities"]["t"]["u"], codes(result)) == (pytest.approx(2), {"shared-history"})
    assert "Did you mean 't_cal'?" in refusal({"inputs": {"x": stored["t_cal"] | {"name": "tcal"}}})


def test_the_season_example_is_what_its_script_writes_and_finds_its_truth(tmp_path):
    simulate_season.main(tmp_path)
    written = list(tmp_path.rglob("*.csv"))
    assert len(written) == 2 + 7 * 4 * simulate_season.WEEKS
    assert all(
        path.read_text() == (CONFIGS / "season" / path.relative_to(tmp_path)).read_text() for path in written
    )
    rate = linear(CONFIGS / "season/analysis.yaml")["rate"]
    assert rate["value"] == pytest.approx(simulate_season.AGEING, abs=3 * rate["u"])


def test_the_fourteen_srt_channels():
    columns = {"elevation": {"from": "el", "table": "DATA TABLE"}, "t_sys": {"table": "ANTENNA TEMP TABLE"}}
    data = {"file": shared("data/srt-skydip/skydip.fits"), "columns": columns}
    fit = TIP | {
        "each": {"response": "Ch*"},
        "data": data,
        "given": {"t_atm": "t_atm", "t_cmb": 0},
        "noise": {"correlated": True},
    }
    config = {
        "inputs": {"t_atm": "266.952 +/- 5 K"},
        "fits": {"tip": fit},
        "derived": {"tau": "mean(tip.tau)"},
    }
    for correlated in (True, False):
        result = fitcal.run(config, method="linear", overrides={"tip.noise.correlated": correlated})
        about = result.to_dict()
        left_out = about["quantities"]["tau"]["reductions"][0]["left_out"]
        assert left_out == {
            "Ch3": "level-jump",
            "Ch5": "dead-channel",
            "Ch7": "level-jump",
            "Ch13": "dead-channel",
        }
        assert "excess-scatter" in codes(result)
    taus = [about["quantities"][f"tip[Ch{n}].tau"]["value"] for n in range(14) if f"Ch{n}" not in left_out]
    assert (taus[0], min(taus), max(taus)) == pytest.approx((0.05353, 0.047, 0.058), abs=5e-4)


def test_apex_dips_by_a_drifting_frequency():
    columns = {
        "elevation": {"from": 2, "unit": "deg"},
        "frequency": {"from": 3, "unit": "GHz"},
        "t_sys": {"from": 9, "unit": "K"},
    }
    data = {"file": shared("data/apex-skydip/skydip.dat"), "columns": columns, "where": "elevation < 81 deg"}
    given = {"t_atm": "255 K", "t_ground": "266.4 K", "t_cmb": 0, "t_rx": 0}
    fit = {"model": "tip", "options": {"airmass": "plane", "form": "coupling"}, "data": data, "given": given}
    found = linear({"fits": {"dip": fit | {"each": {"column": "frequency", "tolerance": "1000 MHz"}}}})
    assert {name: q["value"] for name, q in found.items() if name.endswith("tau")} == pytest.approx(
        {"dip[461].tau": 0.379, "dip[807].tau": 0.749}, abs=5e-4
    )


def test_kokees_gain_against_elevation():
    log = shared("data/kokee-onoff/kokee-2016.log")
    given = {"zero": "zero", "t_cal": "fs_t_cal * diode_scale", "flux": "fs_flux * flux_scale"}
    data = {"file": log, "table": "onoff", "where": 'detector == "9u"'}
    fits = {
        "run": {
            "model": "onoff",
            "each": "run",
            "data": data,
            "given": given,
            "derived": {"el": "elevation"},
        },
        "curve": {
            "model": "gain_curve",
            "options": {"degree": 1},
            "data": {"items": "run", "columns": {"elevation": "el"}},
            "noise": {"scatter": True},
        },
    }
    about = fitcal.run(
        {"inputs": {"diode_scale": "1 +/- 5 %", "flux_scale": "1 +/- 4 %"}, "fits": fits}
    ).to_dict()
    logged = np.array(
        [line.split() for line in log.read_text().splitlines() if "#VAL" in line and " 9u " in line]
    )
    gains = [q["value"] for name, q in about["quantities"].items() if name.endswith("].gain")]
    assert gains == pytest.approx(7.2 / logged[:, -2].astype(float), rel=1e-3)
    c0, c1 = (about["quantities"][f"curve.c{n}"] for n in (0, 1))
    assert about["fits"]["curve"]["rows_used"] == 21
    assert c1["value"] == pytest.approx(np.polyfit(logged[:, 3].astype(float), gains, 1)[0], abs=c1["u"])
    assert row(c0, "diode_scale")["contribution"] == pytest.approx(0.05 * c0["value"], rel=1e-4)


CHANNELS = {"x": [1.0, 2, 3], "y": [1.0, 2, 3.1], "a1": [2.0, 4, 6], "a2": [3.0, 6, 9]}


def test_each_response_stands_in_for_a_registered_models_own():
    fitcal.register_model(
        "ramp", lambda x, k: k * x, columns={"x": "", "y": ""}, parameters={"k": 1}, response="y"
    )
    try:
        found = linear(one_fit(CHANNELS, model="ramp", each={"response": "a*"}))
    finally:
        for registry in (MODELS, REGISTERED, FUNCTIONS):
            del registry["ramp"]
    assert [found[f"f[{key}].k"]["value"] for key in ("a1", "a2")] == pytest.approx([2, 3])


def test_each_response_must_be_used_and_may_be_named_under_columns():
    config = one_fit(CHANNELS, model="constant", each={"response": "a*"}, response="2 * y")
    assert "the response does not use reading" in refusal(config)
    columns = {"left": {"from": 3, "unit": "K"}, "right": {"from": "a2", "unit": "mK"}}
    each = {"response": ["left", "right"], "as": "y"}
    found = linear(
        one_fit(CHANNELS, model="constant", each=each, response="2 * y", data={"columns": columns})
    )
    assert [found[f"f[{key}].value"]["value"] for key in ("left", "right")] == pytest.approx([8, 0.012])


@pytest.mark.parametrize(("column", "warned"), [("f [MHz]", True), ("f [s]", False)])
def test_a_tolerance_that_chains_is_warned_of_but_for_times(column, warned):
    values = {column: np.arange(0.0, 40, 2), "value": np.random.default_rng(1).normal(size=20)}
    result = fitcal.run(
        one_fit(values, model="constant", each={"column": "f", "tolerance": 5}), method="linear"
    )
    assert ("tolerance-chained" in codes(result)) == warned


def test_an_item_that_a_cut_removes_is_named_and_long_keys_stay_whole():
    values = {
        "scan": np.repeat([20250101000000, 20250101000001], 2),
        "ok": [1, 1, 0, 0],
        "value": [1.0, 2, 3, 4],
    }
    result = fitcal.run(
        one_fit(values, model="constant", each="scan", data={"where": "ok == 1"}), method="linear"
    )
    assert "f: where leaves no row of 20250101000001." in result.to_dict()["notes"]
