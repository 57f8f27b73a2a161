"""The command line, the results folder, and the promise that stored results stay readable."""

import csv
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, ROOT, codes, command, line_fit

import fitcal
from fitcal.config.document import parse_value
from fitcal.models import MODELS
from fitcal.report import rounding


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def config(tmp_path):
    assert command("example", "tip", tmp_path / "x").status == 0
    return tmp_path / "x/analysis.yaml"


def test_the_example_from_start_to_end(tmp_path):
    assert command("example", "atca", tmp_path).status == 0
    ran = command("run", tmp_path / "analysis.yaml", "--strict")
    assert ran.status == 0
    assert "50.0 ± 1.4 K" in ran.out
    assert "linearity 97 %" in ran.out
    assert "simulated" in ran.out
    files = contents(tmp_path / "results")
    assert {
        "result.json",
        "draws.npz",
        "budget.csv",
        "report.html",
        "corner.png",
        "budget.png",
        "fit_tip.png",
    } <= files.keys()
    about = json.loads(files["result.json"], parse_constant=pytest.fail)
    assert (
        about["provenance"]["config"]["sha256"]
        == hashlib.sha256((tmp_path / "analysis.yaml").read_bytes()).hexdigest()
    )
    assert {
        "file": "tip.csv",
        "sha256": hashlib.sha256((tmp_path / "tip.csv").read_bytes()).hexdigest(),
    } in about["provenance"]["data"]
    assert all(str(tmp_path).encode() not in content for content in files.values())
    for entry in about["quantities"].values():
        assert not entry["u"] or sum(row["share"] for row in entry["budget"]) == pytest.approx(1)
    rows = csv.DictReader(files["budget.csv"].decode().splitlines())
    cost = next(r for r in rows if (r["quantity"], r["source"]) == ("loads.t_sys", "linearity"))
    assert float(cost["percent_of_value"]) == pytest.approx(2.70, abs=0.005)
    with np.load(tmp_path / "results/draws.npz") as draws:
        assert draws["tip.tau"].mean() == pytest.approx(about["quantities"]["tip.tau"]["posterior"]["mean"])


def test_a_rerun_repeats_and_the_resolved_config_does_too(config):
    arguments = ("--no-plots", "--seed", 7, "--draws", 500, "--set", "t_atm=260 +/- 3 K")
    command("run", config, *arguments)
    first = contents(config.parent / "results")
    subprocess.run(
        [sys.executable, "-m", "fitcal", "run", config, *map(str, arguments)], check=True, capture_output=True
    )
    assert contents(config.parent / "results") == first
    stored = fitcal.load(config.parent / "results")
    assert stored.to_dict()["quantities"]["t_atm"]["value"] == 260
    assert (
        fitcal.run(config.parent / "results/config.resolved.yaml").to_dict()["quantities"]
        == stored.to_dict()["quantities"]
    )


def test_python_writes_nothing_unless_asked_and_loads_what_it_saved(config, capsys):
    before = contents(config.parent)
    result = fitcal.run(config)
    assert (contents(config.parent), capsys.readouterr().out) == (before, "")
    result.save(config.parent / "kept", plots=False)
    loaded = fitcal.load(config.parent / "kept/result.json")
    assert loaded.to_dict() == result.to_dict()
    assert all(np.array_equal(loaded.draws[name], draws) for name, draws in result.draws.items())
    assert loaded.correlation("tip.tau", "t_atm") == result.correlation("tip.tau", "t_atm") < -0.9


def test_exit_statuses(config):
    quick = ("run", config, "--no-plots", "--method", "linear")
    warning = ("--set", "tip.noise=0.01 K")
    assert [command(*quick, *more).status for more in ((), warning, (*warning, "--strict"))] == [0, 0, 1]
    assert command(*quick, "--set", "tip.parameters.t_antenna=1").status == 1
    assert fitcal.load(config.parent / "results").to_dict()["fits"]["tip"]["converged"] is False
    assert command(*quick, "--set", "nonsense").status == 2
    assert command("run", config.parent / "absent.yaml").status == 2


def test_a_failed_run_leaves_earlier_results_whole(config):
    command("run", config, "--no-plots")
    before = contents(config.parent / "results")
    assert command("run", config, "--set", "t_atm=3 m").status == 2
    assert contents(config.parent / "results") == before


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("moves", [0, 3, 7])
def test_so_does_one_that_stops_while_it_replaces_them(config, monkeypatch, failure, moves):
    out = config.parent / "results"
    fitcal.run(config, out=out, plots=False, method="linear")
    before, replace, count = contents(out), Path.replace, iter(range(99))

    def failing(source, target):
        if next(count) == moves:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((KeyboardInterrupt, fitcal.FitcalError)):
        fitcal.run(config, out=out, plots=False, draws=100)
    assert contents(out) == before


KILLED = """
import os, pathlib, signal, sys, fitcal
replace, moves = pathlib.Path.replace, iter(range(99))
pathlib.Path.replace = lambda a, b: os.kill(os.getpid(), signal.SIGKILL) if next(moves) == 4 else replace(a, b)
fitcal.run(sys.argv[1], out=sys.argv[2], plots=False, seed=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_and_one_that_is_killed_there(config):
    out = config.parent / "results"
    first = fitcal.run(config, out=out, plots=False)
    assert (
        subprocess.run([sys.executable, "-c", KILLED, config, out], check=False).returncode == -signal.SIGKILL
    )
    assert np.array_equal(fitcal.load(out).draws["tip.tau"], first.draws["tip.tau"])
    assert fitcal.run(config, out=out, plots=False, seed=3).to_dict() == fitcal.load(out).to_dict()


def test_only_fitcals_own_files_are_ever_replaced(config):
    command("run", config, "--out", config.parent)
    (config.parent / "corner-notes.png").write_text("mine")
    assert command("run", config, "--out", config.parent, "--no-plots").status == 0
    assert {name for name in contents(config.parent) if name.endswith((".png", ".yaml"))} == {
        "corner-notes.png",
        "analysis.yaml",
        "config.resolved.yaml",
    }
    (config.parent / "budget.png").write_text("mine too")
    assert "will not overwrite" in command("run", config, "--out", config.parent).err
    config.write_text("edited")
    assert command("example", "tip", config.parent).status == 2
    assert config.read_text() == "edited"


def test_a_failed_plot_loses_no_fit(config, monkeypatch):
    monkeypatch.setattr("corner.corner", lambda *_, **__: 1 / 0)
    result = fitcal.run(config, out=config.parent / "results")
    assert result.ok
    assert codes(result) == {"plot-failed"}
    assert (config.parent / "results/fit_tip.png").exists()


def test_users_text_stays_text_and_pyplot_is_left_alone(tmp_path):
    import matplotlib.pyplot as plt

    title, settings = r"<script>alert(1)</script> $\frac{$ [bold]", dict(plt.rcParams)
    result = fitcal.run(
        line_fit([0.0, 1, 2, 3, 4, 5], [0.1, 1, 2.2, 2.9, 4, 5.1]) | {"title": title}, out=tmp_path
    )
    assert not result.warnings
    assert "<script>alert" not in (tmp_path / "report.html").read_text()
    assert title in repr(result)
    assert (plt.get_fignums(), dict(plt.rcParams)) == ([], settings)


@pytest.mark.parametrize(
    ("value", "u", "expected"),
    [
        (49.9478, 1.3726, "49.9 ± 1.4"),
        (0.0535296, 0.000996, "0.0535 ± 0.0010"),
        (50000838.0, 31.66, "50000838 ± 32"),
        (12345.6, 789, "12350 ± 790"),
        (1.8374e-7, 2.1e-9, "(1.837 ± 0.021)e-7"),
        (-0.0004, 0.2, "0.00 ± 0.20"),
        (22.0, 0.0, "22"),
        (3.0, None, "3 ± ?"),
    ],
)
def test_rounding_by_the_uncertainty(value, u, expected):
    assert rounding.plus_minus(value, u) == expected


def test_help_imports_nothing_heavy():
    code = "import sys, fitcal.cli; print({'numpy', 'astropy', 'pydantic', 'rich.console', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
        == "set()\n"
    )


DATA_FOR = {
    "yfactor": "atca/loads.csv",
    "diode": "atca/diode.csv",
    "onoff": "atca/virgo.csv",
    "focus": "focus/3cm.csv",
    "ruze": "gain/bands.csv",
    "tip": "tip/tip.csv",
}


@pytest.mark.parametrize("name", MODELS)
def test_the_config_that_models_shows_does_run(name):
    shown = command("models", name).out
    assert all(argument.name in shown for argument in MODELS[name].arguments)
    config = parse_value(shown.partition("A config to start from:")[2])
    (data,) = (fit["data"] for fit in config["fits"].values())
    data["file"] = CONFIGS / DATA_FOR[name] if name in DATA_FOR else next(CONFIGS.glob(f"*/{data['file']}"))
    assert fitcal.run(config, method="linear").ok


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/formats").glob("format-*")), ids=lambda path: path.name
)
def test_frozen_results_of_every_format_open_whole(folder, tmp_path):
    result, stored = fitcal.load(folder), json.loads((folder / "result.json").read_text())
    assert result.to_dict() == stored
    with np.load(folder / "draws.npz") as draws:
        assert {name: draws[name].tolist() for name in draws} == {
            name: d.tolist() for name, d in result.draws.items()
        }
    tau, plot = ("tau", "items_days.png") if stored["campaigns"] else ("tip.tau", "fit_tip.png")
    assert result.correlation(tau, "t_atm") < -0.5
    result.save(tmp_path)
    assert (tmp_path / plot).exists()
    assert fitcal.load(tmp_path).to_dict()["warnings"] == stored["warnings"]


@pytest.mark.parametrize("name", ["format-1", "format-1-campaign", "bundles-of-format-1"])
def test_a_stored_input_keeps_the_identity_that_later_results_know_it_by(name, tmp_path):
    """It is a digest of the files as the first release wrote them, and must outlast their being written again."""
    folder = ROOT / "tests/formats" / name
    stored, sensitivities = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("result", "sensitivities")
    )
    identity = hashlib.sha256(json.dumps([stored["provenance"], sensitivities]).encode()).hexdigest()
    fitcal.load(folder).save(tmp_path, plots=False)
    for place in (folder, tmp_path):
        config = {"inputs": {"x": {"result": str(place), "name": next(iter(stored["quantities"]))}}}
        assert fitcal.run(config, method="linear").to_dict()["provenance"]["data"][0]["sha256"] == identity


def test_a_key_from_a_later_release_is_kept_and_a_damaged_field_is_refused(tmp_path):
    shutil.copytree(ROOT / "tests/formats/format-1", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "result.json").read_text())
    stored["fits"]["tip"]["later"] = {"a": [1, None]}
    (tmp_path / "result.json").write_text(json.dumps(stored))
    assert fitcal.load(tmp_path).to_dict() == stored
    stored["quantities"]["tip.tau"]["u"] = "small"
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(fitcal.FitcalError, match=r"result\.json: .*damaged"):
        fitcal.load(tmp_path)


def test_frozen_bundles_of_sources_keep_their_correlations():
    """Thirty readings g, and thirty others h less the mean of g, all with unit noise."""
    result = fitcal.load(ROOT / "tests/formats/bundles-of-format-1")
    assert result.correlation("h[3].value", "g[0].value") == pytest.approx(-1 / np.sqrt(30 * 31))


def test_results_that_cannot_be_read_say_why(config):
    out = config.parent / "results"
    with pytest.raises(fitcal.FitcalError, match="no results in"):
        fitcal.load(out)
    fitcal.run(config, out=out, plots=False)
    (out / "draws.npz").write_bytes(b"PK")
    with pytest.raises(fitcal.FitcalError, match=r"draws\.npz: .*damaged"):
        fitcal.load(out)
    (out / "result.json").write_text('{"format": 99}')
    with pytest.raises(fitcal.FitcalError, match="Upgrade"):
        fitcal.load(out)
