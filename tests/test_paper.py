"""The numbers of Sinclair & Gough 1991, recomputed, and the bundled examples."""

import pytest
import simulate_examples
from support import CONFIGS, linear, quantities, row

import fitcal
from fitcal.examples import example_folders


@pytest.fixture(scope="module")
def paper():
    return quantities(CONFIGS / "paper/analysis.yaml")


def percent(entry, source):
    return 100 * row(entry, source)["contribution"] / entry["value"]


def test_the_y_factor_budget():
    inputs = {"linearity": "0 +/- 0.1 dB", "t_hot": "25 +/- 1 deg_C", "t_cold": "10.95 K"}
    t_sys = quantities(
        {"inputs": inputs, "derived": {"t_sys": "(t_hot - t_cold) / (6.75 * from_db(linearity) - 1)"}}
    )["t_sys"]
    assert (t_sys["value"], t_sys["unit"]) == (pytest.approx(49.95, abs=0.005), "K")
    assert percent(t_sys, "linearity") == pytest.approx(2.70, abs=0.005)
    assert percent(t_sys, "t_hot") == pytest.approx(0.348, abs=0.0005)
    assert t_sys["posterior"]["median"] == pytest.approx(t_sys["value"], abs=0.02)
    assert t_sys["posterior"]["sd"] == pytest.approx(t_sys["u"], rel=0.01)
    assert t_sys["linear_valid"]


@pytest.mark.parametrize(
    ("band", "folder", "t_sys", "cost"),
    [
        (20, "atca-20cm", 28, 2.58),
        (13, "atca-13cm", 31, 2.63),
        (6, "atca", 49.95, 2.70),
        (3, "atca-3cm", 66, 2.84),
    ],
)
def test_each_band_by_arithmetic_and_from_its_simulated_readings(paper, band, folder, t_sys, cost):
    fitted = linear(CONFIGS / folder / "analysis.yaml")
    for entry in (paper[f"t_sys_{band}"], fitted["loads.t_sys"]):
        assert entry["value"] == pytest.approx(t_sys, abs=0.02)
        assert percent(entry, "linearity") == pytest.approx(cost, abs=0.005)
        assert any(r["source"].startswith("alpha") for r in entry["budget"]) == (band > 6)
    truth = simulate_examples.BANDS[f"{band} cm"]
    for name, value in (("diode.t_cal", truth.t_cal), ("tip.tau", truth.tau), ("tip.t_rx", truth.t_rx)):
        noise = (
            sum(r["contribution"] ** 2 for r in fitted[name]["budget"] if r["source"].endswith("noise"))
            ** 0.5
        )
        assert fitted[name]["value"] == pytest.approx(value, abs=3.5 * noise)


def test_virgo_a(paper):
    assert linear({"derived": {"eta": "aperture_efficiency(6.04 K, 68 Jy, 22 m)"}})["eta"][
        "value"
    ] == pytest.approx(0.645217)
    longhand = linear({"derived": {"eta": "2 * k_B * 6.04 K / (68 Jy * pi * (11 m)^2)"}})["eta"]
    assert (longhand["value"], longhand["unit"]) == (pytest.approx(0.645217), "")
    for name, value in (("paper", 0.645), ("68", 0.665), ("baars", 0.607), ("ott", 0.589)):
        entry = paper[f"efficiency_{name}"]
        assert entry["value"] == pytest.approx(value, abs=0.0005)
        assert entry["budget"][0]["source"].startswith("flux")


def test_the_chain_keeps_its_correlations():
    result = fitcal.run(CONFIGS / "atca/analysis.yaml")
    found = result.to_dict()["quantities"]
    assert found["efficiency_uncorrected"]["value"] == pytest.approx(0.645, abs=0.005)
    assert found["virgo.efficiency"]["value"] == pytest.approx(0.665, abs=0.005)
    assert percent(found["virgo.t_source"], "linearity") == pytest.approx(2.70, abs=0.005)
    ratio = result.draws["virgo.t_source"] / result.draws["loads.t_sys"]
    assert ratio.std() / ratio.mean() < 0.006


def test_a_measured_detector_curve_removes_the_bias_and_shrinks_the_budget():
    found = linear(CONFIGS / "linearity/analysis.yaml")
    assert found["assumed.t_sys"]["value"] > 50.9
    assert found["measured.t_sys"]["value"] == pytest.approx(49.95, abs=0.04)
    assert found["measured.t_sys"]["u"] < found["assumed.t_sys"]["u"] / 4
    assert row(found["measured.t_sys"], "detector.noise")["contribution"] > 0


@pytest.mark.parametrize("name", example_folders())
def test_every_example_runs_and_is_labelled(name):
    result = fitcal.run(CONFIGS / name / "analysis.yaml")
    assert result.ok
    # The spillover example shows on purpose what happens when it is ignored.
    assert not [w for w in result.warnings if w["fit"] != "without"]
    data = [path for path in (CONFIGS / name).iterdir() if path.is_file() and path.suffix != ".yaml"]
    assert all("Simulated" in path.read_text().splitlines()[0] for path in data)
    assert result.to_dict()["simulated"] == bool(data)


def test_the_example_data_are_what_the_script_writes(tmp_path):
    simulate_examples.main(tmp_path)
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(written) > 20
    for path in written:
        assert path.read_text() == (CONFIGS / path.relative_to(tmp_path)).read_text()
