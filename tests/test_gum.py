"""The worked examples of JCGM 100 and 101, and closed forms for every distribution."""

import numpy as np
import pytest
from scipy import stats
from support import linear, quantities, reference_cases, row, shared

import fitcal

DRAWS = 1_000_000


def gum_config(case):
    keys = {"normal": ("u",), "t": ("scale",)}
    inputs = {
        name: {
            k: v
            for k, v in spec.items()
            if v is not None and k in ("dist", "value", "dof", "d", *keys.get(spec["dist"], ("half_width",)))
        }
        for name, spec in case["inputs"].items()
    }
    return {
        "inputs": inputs,
        "correlations": case["correlations"],
        "derived": case["formulas"],
        "coverage": case["coverage"],
    }


@pytest.mark.parametrize("case", reference_cases("gum"))
def test_worked_example(case):
    result = fitcal.run(gum_config(case), draws=DRAWS)
    found = result.to_dict()["quantities"]
    for name, expected in case["computed"]["linear"].items():
        entry = found[name]
        for key in ("value", "u", "k", "interval"):
            assert entry[key] == pytest.approx(expected[key], rel=1e-8, abs=1e-14)
        assert entry["dof"] == (expected["dof"] and pytest.approx(expected["dof"], rel=1e-8))
        for source, contribution in expected["contributions"].items():
            listed = [r["contribution"] for r in entry["budget"] if r["source"] == source]
            assert sum(listed) == pytest.approx(contribution, rel=1e-8, abs=1e-14)
        if case.get("linear_valid") is not None:
            assert entry["linear_valid"] is case["linear_valid"]
    for name, expected in case["computed"]["monte_carlo"].items():
        posterior, scatter = found[name]["posterior"], expected["scatter_at_1e6"]
        pairs = [
            (posterior["mean"], expected["value"], scatter["value"]),
            (posterior["sd"], expected["u"], scatter["u"]),
        ]
        pairs += zip(
            (posterior["low"], posterior["high"]), expected["symmetric"], scatter["symmetric"], strict=True
        )
        pairs += zip(posterior["shortest"], expected["shortest"], scatter["shortest"], strict=True)
        for ours, theirs, noise in pairs:
            assert ours == pytest.approx(theirs, abs=5 * noise)
    for a, b, r in case["computed"].get("output_correlations", []):
        assert result.correlation(a, b) == pytest.approx(r, rel=1e-8)


@pytest.mark.parametrize("case", reference_cases("gum"))
def test_the_verdict_holds_with_the_default_number_of_draws(case):
    found = quantities(gum_config(case))
    for name in case["formulas"]:
        assert case.get("linear_valid") in (None, found[name]["linear_valid"])


def test_thermometer_h3_through_the_fit():
    fit = {
        "formula": "y1 + y2 * (t - 20)",
        "response": "b",
        "data": shared("reference/gum/H3.csv"),
        "parameters": {"y1": 0, "y2": 0},
    }
    result = fitcal.run({"fits": {"f": fit}, "derived": {"b30": "f.y1 + f.y2 * 10"}})
    b30 = result.to_dict()["quantities"]["b30"]
    assert (b30["value"], b30["u"], b30["dof"]) == pytest.approx((-0.14937681, 0.0041385958, 9), rel=1e-7)
    assert result.correlation("f.y1", "f.y2") == pytest.approx(-0.9304296, rel=1e-6)
    assert b30["linear_valid"]


@pytest.mark.parametrize(
    ("spec", "twin"),
    [
        ("3 +/- 0.5", stats.norm(3, 0.5)),
        ({"dist": "uniform", "value": 1, "half_width": 2}, stats.uniform(-1, 4)),
        ({"dist": "uniform", "min": -1, "max": 3}, stats.uniform(-1, 4)),
        ({"dist": "uniform", "value": 0, "u": 1}, stats.uniform(-(3**0.5), 2 * 3**0.5)),
        ({"dist": "triangular", "value": 1, "half_width": 2}, stats.triang(0.5, -1, 4)),
        ({"dist": "arcsine", "value": 1, "half_width": 2}, stats.arcsine(-1, 4)),
        ({"dist": "lognormal", "value": np.exp(0.125), "u": stats.lognorm(0.5).std()}, stats.lognorm(0.5)),
        ({"value": 1, "u": 2, "min": 0, "max": 2.5}, stats.truncnorm(-0.5, 0.75, 1, 2)),
        ({"value": 0, "u": 1, "min": 6}, stats.truncnorm(6, np.inf)),
    ],
)
def test_distributions_have_their_moments_and_quantiles(spec, twin):
    result = fitcal.run({"inputs": {"x": spec}}, draws=20_000)
    entry = result.to_dict()["quantities"]["x"]
    assert (entry["value"], entry["u"]) == pytest.approx((twin.mean(), twin.std()), rel=1e-5, abs=1e-9)
    assert stats.kstest(result.draws["x"], twin.cdf).statistic < 1e-4


def test_readings_are_a_student_t():
    readings = [6.74, 6.76, 6.75, 6.73, 6.77]
    entry = quantities({"inputs": {"y": {"readings": readings}}})["y"]
    assert (entry["value"], entry["u"], entry["dof"]) == pytest.approx((6.75, stats.sem(readings), 4))
    interval = stats.t(4, 6.75, stats.sem(readings)).interval(0.95)
    assert entry["interval"] == pytest.approx(interval)
    assert (entry["posterior"]["low"], entry["posterior"]["high"]) == pytest.approx(interval, abs=1e-4)


@pytest.mark.parametrize("dist", ["normal", "uniform", "arcsine"])
def test_correlated_inputs_have_the_stated_correlation(dist):
    inputs = {name: {"dist": dist, "value": 0, "u": u} for name, u in (("a", 1), ("b", 2))}
    result = fitcal.run(
        {"inputs": inputs, "correlations": [["a", "b", -0.6]], "derived": {"s": "a + b"}}, draws=100_000
    )
    total = result.to_dict()["quantities"]["s"]
    assert total["u"] == pytest.approx(2.6**0.5)
    assert row(total, "correlations")["share"] == pytest.approx(-2.4 / 2.6)
    assert sum(r["share"] for r in total["budget"]) == pytest.approx(1)
    assert np.corrcoef(result.draws["a"], result.draws["b"])[0, 1] == pytest.approx(-0.6, abs=0.006)


def test_full_correlation_cancels():
    config = {
        "inputs": {"a": "5 +/- 1", "b": "3 +/- 1"},
        "correlations": [["a", "b", 1]],
        "derived": {"d": "a - b"},
    }
    difference = quantities(config)["d"]
    assert difference["u"] == 0
    assert difference["posterior"]["sd"] < 1e-6


def test_shares_from_the_draws_split_off_the_interaction():
    # Var(a b + c) = 1 (from a) + 0 (from b alone) + 1 (from c) + 4 (from a and b together).
    config = {"inputs": {"a": "0 +/- 1", "b": "1 +/- 2", "c": "0 +/- 1"}, "derived": {"y": "a * b + c"}}
    entry = quantities(config, draws=50_000)["y"]
    assert entry["linear_valid"] is False
    shares = {r["source"]: r["share"] for r in entry["budget_mcmc"]}
    assert shares == pytest.approx({"a": 1 / 6, "b": 0, "c": 1 / 6, "non-linear remainder": 4 / 6}, abs=0.015)
    assert sum(shares.values()) == pytest.approx(1)


def test_shortest_interval_and_chosen_coverage():
    entry = quantities({"inputs": {"x": "0 +/- 1"}, "derived": {"y": "x^2"}}, coverage=0.9, draws=20_000)["y"]
    assert entry["posterior"]["shortest"] == pytest.approx([0, stats.chi2(1).ppf(0.9)], abs=2e-3)
    assert entry["posterior"]["high"] == pytest.approx(stats.chi2(1).ppf(0.95), rel=2e-3)
    assert linear({"inputs": {"x": "0 +/- 1"}, "coverage": "99 %"})["x"]["k"] == pytest.approx(2.5758293)
