"""Results in Python and notebooks, and Python functions as models."""

import json
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
from astropy import units as u
from scipy.optimize import curve_fit
from support import CONFIGS, command, linear, one_fit, quantities, refusal

import fitcal
from fitcal.config.document import read_document

pytestmark = pytest.mark.usefixtures("forget_registered_models")

TIME = np.linspace(0, 2e-8, 30)
LEVEL = 50 * np.exp(-TIME / 5e-9) + np.random.default_rng(1).normal(0, 0.3, 30)


@pytest.fixture(scope="module")
def tip():
    return fitcal.run(CONFIGS / "tip/analysis.yaml", draws=500, overrides={"title": "<b>$x$</b>"})


def test_quantities_and_tables(tip):
    entry = tip.to_dict()["quantities"]["tip.t_rx"]
    assert (tip.value("tip.t_rx"), tip.uncertainty("tip.t_rx")) == (entry["value"] * u.K, entry["u"] * u.K)
    assert tip.table("tip.t_rx")["high"][0] == entry["posterior"]["high"]
    assert list(tip.table()["quantity"][:2]) == ["tip.t_rx", "tip.tau"]
    budget = tip.budget("tip.tau")
    assert budget[budget["method"] == "linear"]["share"].sum() == pytest.approx(1)
    with pytest.raises(KeyError, match=r"Did you mean 'tip\.tau'"):
        tip.value("tip.taux")


def test_the_uncertainty_of_a_temperature_in_degrees_is_a_difference():
    result = fitcal.run({"inputs": {"a": "300 +/- 2 K"}, "derived": {"t": {"formula": "a", "unit": "deg_C"}}})
    assert (result.value("t").value, result.value("t").unit) == (pytest.approx(26.85), u.deg_C)
    assert result.uncertainty("t") == 2 * u.K


def test_notebook_forms(tip):
    assert "&lt;b&gt;$x$&lt;/b&gt;" in tip._repr_html_()
    assert "<th>Zenith opacity" in tip._repr_html_()
    assert {"corner", "budget", "fit_tip"} <= set(tip.figure_names)
    figure = tip.figure("fit_tip")
    assert figure.axes[-1].get_xlabel() == "elevation (deg)"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_arviz(tip):
    pytest.importorskip("arviz")
    posterior = tip.to_arviz()["posterior"]
    assert np.array_equal(posterior["tip.tau"].values, tip.draws["tip.tau"][None])
    assert posterior["tip.t_rx"].attrs["units"] == "K"


def test_report_rebuilds_from_stored_results_alone(tip, tmp_path):
    tip.save(tmp_path, plots=False)
    before = (tmp_path / "result.json").read_bytes()
    (tmp_path / "report.html").unlink()
    assert command("report", tmp_path, "--pdf").status == 0
    assert (tmp_path / "result.json").read_bytes() == before
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "corner.pdf").read_bytes().startswith(b"%PDF")
    assert np.array_equal(fitcal.load(tmp_path).draws["tip.tau"], tip.draws["tip.tau"])
    assert (command("report", tmp_path / "nothing").status, (tmp_path / "nothing").exists()) == (2, False)


def decay(time, start, life):
    """A level that dies away."""
    return start * np.exp(-time / life)


def register(function=decay, name="decay"):
    parameters = {"start": "10 K", "life": "1e-8 s"}
    fitcal.register_model(
        name, function, columns={"time": "s", "level": "K"}, parameters=parameters, response="level"
    )


def decay_fit(**fit):
    return one_fit({"time [ns]": TIME * 1e9, "level [mK]": LEVEL * 1e3}, model="decay", **fit)


def test_a_python_function_is_a_model():
    register()
    found = quantities(
        decay_fit(derived={"half": "decay(f.life * log(2), f.start, f.life) / f.start"}), draws=2000
    )
    best, covariance = curve_fit(
        lambda t, a, b: decay(t, a, b * 1e-9), TIME, LEVEL, [10, 10], xtol=1e-14, ftol=1e-14
    )
    assert (found["f.life"]["value"], found["f.life"]["unit"]) == (
        pytest.approx(best[1] * 1e-9, rel=1e-7),
        "s",
    )
    assert found["f.life"]["u"] == pytest.approx(covariance[1, 1] ** 0.5 * 1e-9, rel=1e-4)
    assert found["f.life"]["posterior"]["sd"] == pytest.approx(found["f.life"]["u"], rel=0.1)
    assert found["half"]["value"] == pytest.approx(0.5)
    given = linear(decay_fit(inputs={"life": "5 +/- 0.1 ns"}, given={"life": "life"}))
    assert given["f.start"]["budget"][0]["source"] == "life"


def test_a_registered_model_reaches_workers_and_is_never_taken_from_the_cache(tmp_path):
    values = {"run": np.repeat([1, 2], 30), "time [s]": np.tile(TIME, 2), "level [K]": np.tile(LEVEL, 2)}
    config, found = one_fit(values, model="decay", each="run"), []
    for factor, jobs in ((1, 2), (2, 1)):
        register((lambda k: lambda time, start, life: k * start * np.exp(-time / life))(factor))
        result = fitcal.run(config, method="linear", jobs=jobs, out=tmp_path, plots=False)
        found.append(result.item_table()["start"][1])
    assert found[0] == pytest.approx(2 * found[1])


def test_mistakes_in_a_model_are_named():
    with pytest.raises(fitcal.FitcalError, match="this name is taken"):
        register(name="tip")
    with pytest.raises(fitcal.FitcalError, match="the function takes t, start, life"):
        register(lambda t, start, life: 0)
    register(lambda time, start, life: start if time < life else 0.0)
    assert "np.where in place of if" in refusal(decay_fit())
    register(lambda time, start, life: np.sum(start * time / life))
    assert "returned the shape ()" in refusal(decay_fit())


def test_a_config_cannot_name_code():
    assert "unknown model 'os.system'" in refusal(one_fit({"x": [1, 2]}, model="os.system"))


def test_an_installed_package_offers_a_model(tmp_path):
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text("[fitcal.models]\nray = plug:register\n")
    (tmp_path / "plug.py").write_text(
        "import fitcal\ndef register():\n"
        "    fitcal.register_model('ray', lambda x, k: k * x,"
        " columns={'x': '', 'y': ''}, parameters={'k': 1}, response='y')\n"
    )
    (tmp_path / "a.yaml").write_text(
        "fits: {f: {model: ray, data: {values: {x: [1, 2, 3], y: [2.1, 3.9, 6.0]}}}}"
    )
    arguments = [sys.executable, "-m", "fitcal", "run", "a.yaml", "--no-plots"]
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    stored = fitcal.load(tmp_path / "results-a").to_dict()
    assert stored["quantities"]["f.k"]["value"] == pytest.approx(27.9 / 14)
    assert stored["provenance"]["python_models"] == {"ray": "plug.register.<locals>.<lambda>"}


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("config", sorted(CONFIGS.glob("*/analysis.yaml")), ids=lambda path: path.parent.name)
def test_the_schema_accepts_the_examples(validator, config):
    assert [problem.message for problem in validator.iter_errors(read_document(config).data)] == []


@pytest.mark.parametrize(
    "config",
    [
        {"input": {}},
        {"draws": "many"},
        {"inputs": {"a": {"valu": 1}}},
        {"fits": {"f": {"data": "a.csv", "noise": {"corelated": True}}}},
        {"fits": {"f": {"model": "tip"}}},
    ],
)
def test_the_schema_refuses_what_fitcal_refuses(validator, config):
    assert not validator.is_valid(config)
    assert refusal(config)
