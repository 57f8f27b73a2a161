"""The answers come first: on the terminal, on the page and in a notebook. All data are simulated."""

import html
import re

import numpy as np
import pytest
from support import CONFIGS, ROOT, command, slab

import fitcal
from fitcal.examples import example_folders
from fitcal.models import MODELS

ELEVATION = np.linspace(88, 12, 39)
STORED = sorted(path.parent for path in (ROOT / "tests/formats").glob("*/result.json"))


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return command("run", CONFIGS / "atca/analysis.yaml", "--out", folder).out, folder


def words(markup):
    return html.unescape(re.sub(r"<[^>]*>", " ", markup)).split()


def page_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8").partition("<body>")[2]


def section(page, name):
    return " ".join(words(page.partition(f'<h2 id="{name}">')[2].partition("<h2")[0]))


def answers_of(result):
    """The first column of the table that is printed."""
    lines = repr(result).partition("answer ")[2].splitlines()[1:]
    return [line.split("  ")[0] for line in lines if "±" in line and "  " in line]


def tip(more=None, **top):
    noise = np.random.default_rng(1).normal(0, 0.1, len(ELEVATION))
    values = {"elevation [deg]": ELEVATION, "t_sys [K]": slab(ELEVATION, 40, 0.08, t_cmb=2.7) + noise}
    fit = {"model": "tip", "options": {"airmass": "plane"}, "data": {"values": values}}
    fit["given"] = {"t_atm": "t_atm", "t_cmb": "2.7 K"}
    for key, entry in (more or {}).items():
        fit[key] = fit.get(key, {}) | entry
    return fitcal.run({"inputs": {"t_atm": "270 +/- 5 K"}, "fits": {"tip": fit}} | top, method="linear")


@pytest.mark.parametrize("columns", ["80", "100"])
@pytest.mark.parametrize("flags", [(), ("--t-air", "12 deg_C")])
def test_a_tip_prints_its_opacity_first_and_little_else(flags, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    lines = command("tip", CONFIGS / "tip/tip.csv", *flags, "--no-plots").out.splitlines()
    assert len(lines) <= 20
    assert any(re.match(r"Zenith opacity +0\.08\d+ ± 0\.0", line) for line in lines[:4])


def test_the_demo_prints_its_efficiency_first(demo):
    lines = demo[0].splitlines()
    assert len(lines) <= 30
    assert any(re.match(r"Aperture efficiency +0\.66\d ± 0\.039", line) for line in lines[:6])
    assert "tip.sigma" not in demo[0]


def test_all_prints_every_result_and_assumption():
    short, whole = (
        command("tip", CONFIGS / "tip/tip.csv", "--no-plots", *flag).out for flag in ((), ("--all",))
    )
    for part in ("tip.sigma", "curved Earth"):
        assert (part in short, part in whole) == (False, True)


def test_an_assumption_that_biases_the_answer_is_always_printed():
    flags = ("--rise", "12 %", "--t-sys", "50 K", "--flux", "68 Jy", "--diameter", "22 m", "--no-plots")
    assert "not in the budget: The atmosphere absorbs nothing" in command("efficiency", *flags).out
    corrected = command(
        "efficiency", *flags, "--tau", "0.01", "--elevation", "47 deg", "--set", "derived.twice=2 * gain"
    )
    assert "atmosphere" not in corrected.out
    assert answers_of(fitcal.load("fitcal-efficiency")) == [
        "Aperture efficiency",
        "Antenna's gain",
        "System equivalent flux density",
        "twice",
    ]


def test_the_page_has_the_answers_and_the_verdict_before_its_first_picture(demo):
    first = words(page_of(demo[1]).partition("<img")[0])
    assert len(first) <= 250
    assert "Aperture efficiency virgo.efficiency 0.666 ± 0.039" in " ".join(first)
    assert "Every fit converged" in " ".join(first)


def test_only_the_rows_that_matter_are_in_an_open_budget(demo):
    limits = section(page_of(demo[1]), "limits")
    assert "flux calibrator's total flux density 74 %" in limits
    assert " 0.0 %" not in limits


def test_the_chain_has_an_arrow_for_each_use(demo):
    chain = re.search(r"<svg.*</svg>", page_of(demo[1]), re.DOTALL)[0]
    steps = [word.removesuffix(":") for word in words(chain) if word.endswith(":") and word != "inputs:"]
    assert steps == ["t_cold", "loads", "diode", "tip", "virgo", "efficiency_uncorrected"]
    assert chain.count('class="arrow"') == 6  # from each step to the next, and from the diode to Virgo A


def test_the_paragraph_gives_each_answer_and_cites_only_what_was_used(demo, tmp_path):
    text = section(page_of(demo[1]), "paper")
    assert re.search(r"aperture efficiency is 0\.666 ± 0\.039 \(95 % interval 0\.\d+ to 0\.\d+\)", text)
    assert [part in text for part in ("simulated", "JCGM 101", "Baars", "P.676")] == [
        True,
        True,
        False,
        False,
    ]
    fitcal.run(CONFIGS / "drift/analysis.yaml", method="linear", out="drift", plots=False)
    text = section(page_of(tmp_path / "drift"), "paper")
    assert [part in text for part in ("Baars et al. 1977, A&A 61, 99", "emcee", "JCGM 101")] == [
        True,
        False,
        False,
    ]


def test_a_result_that_cannot_be_trusted_says_so_and_has_no_paragraph(tmp_path):
    result = tip(derived={"nothing": "log(-tip.tau)"})
    result.save("out", plots=False)
    assert "Not to be trusted" in repr(result)
    assert "Not to be trusted" in page_of(tmp_path / "out").partition("<h2")[0]
    assert "For your paper" not in page_of(tmp_path / "out")


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_results_in_format_1_get_the_same_report(folder, tmp_path):
    fitcal.load(folder).save("out")
    first = words(page_of(tmp_path / "out").partition("<img")[0])
    assert "Answer" in first
    assert len(first) <= 250
    assert ("Zenith opacity" in " ".join(first)) == folder.name.startswith("format-1")


def test_the_answers_are_the_main_results_and_whatever_nothing_else_uses():
    main = ["Zenith opacity", "Atmosphere's noise at the zenith", "Receiver temperature"]
    assert answers_of(tip()) == main
    derived = {"path": "2 * tip.tau", "loss": {"formula": "exp(path)", "description": "loss at 30 deg"}}
    assert answers_of(tip(derived=derived)) == ["Loss at 30 deg", *main]
    assert answers_of(tip(derived=derived, answers=["tip.t_rx", "path"])) == ["Receiver temperature", "path"]
    with pytest.raises(fitcal.FitcalError, match=r"unknown name 'tip.tua'(?s:.*)tip.tau"):
        tip(answers=["tip.tua"])


def test_a_description_in_the_config_replaces_the_model_s():
    inputs = {"t_atm": {"value": "270 +/- 5 K", "description": "from the radiosonde"}}
    result = tip({"parameters": {"tau": {"description": "opacity at 22 GHz"}}}, inputs=inputs)
    found = {name: entry["description"] for name, entry in result.to_dict()["quantities"].items()}
    assert (found["t_atm"], found["tip.tau"]) == ("from the radiosonde", "opacity at 22 GHz")
    assert found["tip.t_rx"] == "receiver temperature"


def test_every_argument_of_every_model_has_a_meaning():
    assert all(len(argument.meaning) > 3 for model in MODELS.values() for argument in model.arguments)


@pytest.mark.parametrize("name", example_folders())
def test_every_fitted_quantity_of_the_examples_is_described_in_words(name):
    found = fitcal.run(CONFIGS / name / "analysis.yaml", method="linear", jobs=1).to_dict()["quantities"]
    assert all(entry["description"] for entry in found.values())
    fitted = [
        entry["description"] for name, entry in found.items() if "." in name and entry["kind"] != "input"
    ]
    assert [words for words in fitted if words.startswith(("a parameter of", "given by"))] == []


def test_a_tip_s_parts_are_those_of_the_slab_and_add_up_to_the_model():
    result = tip({"given": {"t_antenna": "5 K"}})
    curve, tau = result.fit_table("tip", "curve"), result.value("tip.tau").value
    airmass = 1 / np.sin(np.radians(curve["elevation"].value))
    assert curve["atmosphere"].value == pytest.approx((270 - 2.7) * -np.expm1(-tau * airmass))
    assert curve["background and antenna"].value == pytest.approx(7.7)
    assert sum(curve[part].value for part in curve.colnames[3:]) == pytest.approx(curve["model"].value)
    axes = {axes.get_xlabel(): axes for axes in result.figure("fit_tip").axes}
    assert axes["elevation (deg)"].get_ylabel() == "system temperature (K)"
    assert axes["airmass"].get_xlim()[1] == pytest.approx(airmass.max(), rel=0.06)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_rows_that_were_left_out_are_shown():
    result = tip({"data": {"where": "elevation > 20.5 deg"}})
    assert result.fit_table("tip", "left out")["elevation"].tolist() == [20, 18, 16, 14, 12]
    assert len(result.fit_table("tip")) == 34
    assert "left out" in legend_of(result.figure("fit_tip"))
    with pytest.raises(KeyError, match="no part 'remainder'"):
        result.fit_table("tip", "remainder")


def test_the_states_are_labelled(demo):
    result = fitcal.load(demo[1])
    rows = result.fit_table("virgo")
    power = {state: rows["data"][rows["state"] == state].mean() for state in set(rows["state"])}
    assert sorted(power, key=power.get) == [
        "off source, diode off",
        "off source, diode on",
        "on source, diode off",
        "on source, diode on",
    ]
    assert set(power) <= set(legend_of(result.figure("fit_virgo")))


def test_each_arm_of_a_cross_scan_has_its_own_line():
    above = fitcal.run(CONFIGS / "cross/analysis.yaml", method="linear").figure("fit_scan").axes[1]
    peaks = [
        line.get_xdata()[np.argmax(line.get_ydata())] for line in above.lines if line.get_linestyle() == "-"
    ]
    assert peaks == pytest.approx([0.03, -0.045], abs=0.015)


def test_dates_are_dates():
    result = fitcal.run(CONFIGS / "season/analysis.yaml", method="linear", jobs=1)
    for name in ("items_tip", "fit_ageing_ca01"):
        (figure := result.figure(name)).draw_without_rendering()
        (axes,) = (axes for axes in figure.axes if axes.get_xlabel())
        assert (axes.get_xlabel(), axes.xaxis.get_offset_text().get_text()) == ("date (UTC)", "2024-Mar")


def test_the_corner_plot_has_the_answers_and_the_inputs_that_limit_them(demo):
    labels = {axes.get_xlabel() for axes in fitcal.load(demo[1]).figure("corner").axes}
    assert {"virgo.efficiency", "flux (Jy)", "linearity (dB)"} <= labels
    assert not [label for label in labels if "sigma" in label or "t_absorber" in label]


def test_the_paper_s_figures_need_only_the_public_names():
    script = (ROOT / "scripts/reproduce_paper.py").read_text(encoding="utf-8")
    assert re.findall(r"^(?:from|import) (?:fitcal|simulate).*|\w\._[a-z]+", script, re.MULTILINE) == [
        "import fitcal"
    ]
    assert set(re.findall(r"\bfitcal\.(\w+)", script)) <= set(fitcal.__all__)
