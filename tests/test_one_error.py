"""An error that reaches a quantity by two ways is one error. The answers are from dense matrices and closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT, codes, linear, message, quantities

import fitcal

RNG = np.random.default_rng(1)
DAY = np.arange(9.0)
SIGMA = np.linspace(0.1, 0.4, 9)
READINGS = 10 + 0.5 * DAY + RNG.normal(0, SIGMA)
DESIGN = np.column_stack([np.ones(9), DAY])


def days(derived=None, readings=READINGS, sigma=SIGMA, **line):
    """An item for each day, read with a shared gain, and a line through them."""
    values = {
        "day": np.arange(len(readings)),
        "half": np.arange(len(readings)) // 5,
        "reading": readings,
        "s": sigma,
    }
    item = {"model": "constant", "each": ["day"], "data": {"values": values}, "response": "reading * gain"}
    trend = {
        "formula": "a + b * day",
        "data": {"items": "g"},
        "response": "value",
        "parameters": {"a": 0, "b": 1},
    }
    fits = {"g": item | {"noise": {"sigma": "s"}}, "line": trend | line}
    return {"inputs": {"gain": "1 +/- 0.1 %"}, "fits": fits, "derived": derived or {}}


def estimator(covariance, design=DESIGN):
    """(parameters, rows), of generalised least squares."""
    weighted = design.T @ np.linalg.inv(covariance)
    return np.linalg.solve(weighted @ design, weighted)


def assert_u(entry, weights, readings=READINGS, sigma=SIGMA):
    """For a quantity that is this weighted sum of the items."""
    u = np.hypot(np.linalg.norm(weights * sigma), 0.001 * (weights @ readings))
    assert entry["u"] == pytest.approx(u, rel=1e-5, abs=1e-7)
    assert entry["posterior"] is None or entry["posterior"]["sd"] == pytest.approx(u, rel=0.05, abs=1e-3)


def test_a_fit_to_items_is_correlated_with_them_their_mean_and_another_fit(tmp_path):
    derived = {
        "residual": "g[0].value - line.a",
        "gap": 'line.middle - weighted_mean(g.value, without="items-counted-twice")',
        "change": "line.b - early.b",
    }
    config = days(derived)
    config["fits"]["early"] = config["fits"]["line"] | {"data": {"items": "g", "where": "day < 6"}}
    config["fits"]["line"]["derived"] = {"middle": f"a + b * {np.average(DAY, weights=SIGMA**-2)}"}
    result = fitcal.run(config, out=tmp_path, plots=False)
    found, (a, b) = result.to_dict()["quantities"], estimator(np.diag(SIGMA**2))
    early = np.pad(estimator(np.diag(SIGMA[:6] ** 2), DESIGN[:6])[1], (0, 3))
    for name, weights in {
        "line.a": a,
        "residual": np.eye(9)[0] - a,
        "gap": 0 * a,
        "change": b - early,
    }.items():
        assert_u(found[name], weights)
    assert "line.noise" in [row["source"] for row in found["line.b"]["budget"]]
    assert codes(result) == {"excess-scatter"}
    covariance = np.diag(SIGMA**2) + 1e-6 * np.outer(READINGS, READINGS)
    expected = (covariance @ a)[0] / np.sqrt(covariance[0, 0] * (a @ covariance @ a))
    assert fitcal.load(tmp_path).correlation("g[0].value", "line.a") == pytest.approx(expected)
    stored = {
        n: {"result": str(tmp_path), "name": full} for n, full in (("x", "g[0].value"), ("a", "line.a"))
    }
    later = fitcal.run({"inputs": stored, "derived": {"residual": "x - a"}})
    assert_u(later.to_dict()["quantities"]["residual"], np.eye(9)[0] - a)
    assert not later.warnings


def test_a_repeated_fit_to_items_a_fit_to_its_groups_and_items_that_use_both():
    config = days(
        {"residual": "g[0,0].value - line[0].a", "gap": "all.value - weighted_mean(line.b)"}, each="half"
    )
    config["derived"]["gap2"] = "all.value - g[8,1].value"
    config["fits"]["g"]["each"] = ["day", "half"]
    config["fits"]["all"] = {"model": "constant", "data": {"items": "line"}, "response": "b"}
    config["fits"]["h"] = config["fits"]["g"] | {
        "response": "g.value - line.a + 0 * reading",
        "noise": {"sigma": 1e-5},
    }
    found = quantities(config)
    a, early = np.pad(estimator(np.diag(SIGMA[:5] ** 2), DESIGN[:5]), ((0, 0), (0, 4)))
    late = np.pad(estimator(np.diag(SIGMA[5:] ** 2), DESIGN[5:])[1], (5, 0))
    both = np.average([early, late], axis=0, weights=[np.linalg.norm(b * SIGMA) ** -2 for b in (early, late)])
    expected = {
        "residual": np.eye(9)[0] - a,
        "h[1,0].value": np.eye(9)[1] - a,
        "gap": 0 * a,
        "gap2": both - np.eye(9)[8],
    }
    for name, weights in expected.items():
        assert_u(found[name], weights)


def test_a_fit_to_items_over_their_own_mean():
    config = days({"m": "mean(g.value)"}, response="value - m")
    assert_u(quantities(config)["line.a"], estimator(np.diag(SIGMA**2))[0] - 1 / 9)


def test_a_fit_to_items_whose_rows_were_used_twice():
    config = days(data={"items": "h"})
    config["fits"]["h"] = config["fits"]["g"] | {"response": "reading * gain + g.value"}
    assert_u(linear(config)["line.b"], 2 * estimator(np.diag(SIGMA**2))[1])


def test_items_that_are_given_both_a_mean_of_many_and_a_fit_to_them():
    sigma = np.full(40, 0.2)
    readings = np.random.default_rng(2).normal(10, sigma)
    config = days({"m": "mean(g.value)"}, readings, sigma)
    config["fits"]["h"] = config["fits"]["g"] | {
        "response": "line.a - m + 0 * reading",
        "noise": {"sigma": 1e-5},
    }
    a = np.linalg.pinv(np.column_stack([np.ones(40), np.arange(40)]))[0]
    assert_u(linear(config)["h[3].value"], a - 1 / 40, readings, sigma)


@pytest.mark.parametrize(
    "noise", [{"sigma": 0.6}, {"scatter": True}, {"correlated": True, "along": "-day"}, {"bin": 2}]
)
def test_the_covariance_with_an_item_under_other_noise(noise):
    """It is that of the item's weight in the fit, whatever else the fit takes its noise to hold."""
    sigma, day = np.full(24, 0.1), np.arange(24.0)
    readings = 10 + np.sin(day / 2) + np.random.default_rng(3).normal(0, 0.3, 24)
    config = days({"sum": "line.b + g[2].value / 100"}, readings, sigma, noise=noise)
    config["inputs"]["gain"] = 1
    found, covariance = linear(config), np.eye(24)
    if "correlated" in noise:
        white, length = found["line.white_share"]["value"], found["line.drift_length"]["value"]
        covariance = white * covariance + (1 - white) * np.exp(-np.abs(day - day[:, None]) / length)
    design = np.column_stack([np.ones(24), day // 2 * 2 + 0.5 if "bin" in noise else day])
    twice = found["sum"]["u"] ** 2 - found["line.b"]["u"] ** 2 - 0.001**2
    assert twice / 2 == pytest.approx(estimator(covariance, design)[1, 2] * 0.1**2 / 100, rel=1e-3)


def test_a_fit_to_items_that_is_not_linear_keeps_its_posterior():
    config = days(readings=np.full(9, 0.1), sigma=np.full(9, 0.3))
    config["fits"]["line"] = {"model": "constant", "data": {"items": "g"}, "response": "value"}
    config["fits"]["line"]["parameters"] = {"value": {"min": 0}}
    config["derived"] = {"m": "mean(g.value)"}
    draws = fitcal.run(config).draws
    expected = stats.truncnorm(-1, np.inf, 0.1, 0.1).ppf([0.025, 0.5, 0.975])
    assert np.quantile(draws["line.value"], [0.025, 0.5, 0.975]) == pytest.approx(expected, abs=0.012)
    assert stats.spearmanr(draws["line.value"], draws["m"]).statistic > 0.99


ROWS = {"n": np.arange(60), "day": np.arange(60) // 10} | {name: RNG.normal(50, 0.5, 60) for name in "xyr"}


def two_fits(first, second):
    fits = {}
    for name, (response, where, *more) in (("a", first), ("b", second)):
        fits[name] = {"model": "constant", "data": {"values": ROWS, "where": where}, "response": response}
        fits[name] |= more[0] if more else {"noise": {"sigma": 0.5}}
    return {"fits": fits, "derived": {"both": "(a.value + b.value) / 2", "alone": "2 * b.value"}}


@pytest.mark.parametrize(
    ("second", "shared"),
    [(("x", "n < 40"), 40), (("x", "n >= 20"), 20), (("-x", "n >= 20"), -20), (("y", "n < 40"), 0)],
)
def test_rows_that_two_fits_share_are_one_noise(second, shared):
    result = fitcal.run(two_fits(("x", "n < 40"), second))
    assert result.uncertainty("both").value == pytest.approx(0.5 * np.sqrt(80 + 2 * shared) / 80)
    assert [(w["code"], w["quantity"]) for w in result.warnings] == [("shared-errors", "both")] * bool(shared)
    assert not shared or ("narrow" if shared > 0 else "wide") in message(result, "shared-errors")


def test_shared_rows_that_hardly_matter_and_separate_ones_are_quiet():
    for second in ("n >= 29", "n >= 30"):
        assert not fitcal.run(two_fits(("x", "n < 30"), ("x", second))).warnings
    assert not fitcal.run(two_fits(("x", "n < 30"), ("x", "n < 30")), method="linear").warnings


def test_two_fits_to_the_same_rows_have_the_degrees_of_freedom_of_one():
    entry = linear(two_fits(("x", "n < 4", {}), ("x", "n < 4", {})))["both"]
    assert (entry["u"], entry["dof"]) == pytest.approx((stats.sem(ROWS["x"][:4]), 3))


def test_responses_that_share_a_reference_have_their_correlation_measured():
    entry = linear(two_fits(("x - 2 * r", "n < 60", {}), ("y - 2 * r", "n < 60", {})))["both"]
    assert entry["u"] == pytest.approx(stats.sem((ROWS["x"] + ROWS["y"]) / 2 - 2 * ROWS["r"]))


def test_items_share_their_rows_with_a_fit_to_the_whole_file(tmp_path):
    config = two_fits(("x", "n < 60"), ("x", "n < 60"))
    config["fits"]["b"]["each"] = "day"
    config["fits"]["c"] = {"model": "constant", "data": {"items": "b"}, "response": "value"}
    config["derived"] = {
        "one": "a.value - b[0].value",
        "mean": "a.value - mean(b.value)",
        "fit": "a.value - c.value",
    }
    result = fitcal.run(config, out=tmp_path, plots=False)
    found = [result.uncertainty(name).value for name in config["derived"]]
    assert found == pytest.approx([0.5 * np.sqrt(1 / 10 - 1 / 60), 0, 0], abs=1e-7)
    assert [w["quantity"] for w in result.warnings] == list(config["derived"])
    stored = {name: {"result": str(tmp_path), "name": f"{name}.value"} for name in "ac"}
    assert codes(fitcal.run({"inputs": stored, "derived": {"gap": "a - c"}})) == {"shared-errors"}


@pytest.mark.parametrize(("column", "expected"), [("x", {"shared-errors"}), ("y", set())])
def test_readings_that_are_fitted_again_in_a_later_run_are_warned_of(tmp_path, column, expected):
    config = two_fits(("x", "n < 40"), (column, "n < 40"))
    fitcal.run({"fits": {"a": config["fits"].pop("a")}}, out=tmp_path, plots=False, method="linear")
    config |= {"inputs": {"a": stored(tmp_path, "a.value")}, "derived": {"both": "a + b.value"}}
    assert codes(fitcal.run(config, method="linear")) == expected


VIRGO = {"source": "Virgo A", "scale": "baars1977", "frequency": "4.8 GHz"}
EFFICIENCY = {
    "inputs": {"flux": VIRGO, "t_source": "6.5 K +/- 0.5 %"},
    "derived": {"efficiency": "aperture_efficiency(t_source, flux, 22 m)"},
}
RELEASED = ROOT / "tests/formats/flux-of-format-1"  # the same config, with 1,000 draws


def stored(folder, name="efficiency"):
    return {"result": str(folder), "name": name}


def relative(result, name):
    entry = result.to_dict()["quantities"][name]
    return entry["u"] / entry["value"], entry["posterior"]["sd"] / entry["value"]


def test_a_flux_scale_is_one_error_in_stored_results_and_the_present_config(tmp_path):
    fitcal.run(EFFICIENCY, out=tmp_path / "june", plots=False)
    inputs = {"march": stored(RELEASED), "june": stored(tmp_path / "june")}
    derived = {"ratio": "march / june", "both": "march + june"}
    second = fitcal.run({"inputs": inputs, "derived": derived}, out=tmp_path / "both", plots=False, seed=5)
    assert relative(second, "ratio") == pytest.approx([0.005 * 2**0.5] * 2, rel=0.06)
    assert relative(second, "both") == pytest.approx([0.0501] * 2, rel=0.03)
    for earlier, name, own in ((tmp_path / "june", "efficiency", 2), (tmp_path / "both", "both", 1.5)):
        config = {"inputs": EFFICIENCY["inputs"] | {"then": stored(earlier, name)}}
        third = fitcal.run(config | {"derived": EFFICIENCY["derived"] | {"ratio": "efficiency / then"}})
        assert relative(third, "ratio") == pytest.approx([0.005 * own**0.5] * 2, rel=0.06)
        assert not third.warnings


def test_a_released_result_with_a_flux_keeps_its_identity(tmp_path):
    fitcal.run({"inputs": {"then": stored(RELEASED)}}, out=tmp_path, plots=False)
    assert '"@b2f6f9a032e54e81:flux"' in (tmp_path / "sensitivities.json").read_text()


def test_another_scale_is_another_error_and_a_lessened_correlation_is_warned_of():
    inputs = {"then": stored(RELEASED, "flux"), "now": VIRGO | {"scale": "ott1994"}}
    config = {"inputs": inputs, "derived": {"ratio": "now / then"}}
    assert relative(fitcal.run(config), "ratio") == pytest.approx([0.05 * 2**0.5] * 2, rel=0.04)
    inputs |= {"now": VIRGO, "other": VIRGO}
    result = fitcal.run(config | {"correlations": [["now", "other", 0.64]]})
    assert relative(result, "ratio")[0] == pytest.approx(0.05 * np.sqrt(2 - 2 * 0.8))
    assert codes(result) == {"shared-errors"}
