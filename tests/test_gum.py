"""The worked examples of JCGM 100 and 101, and closed forms for every distribution."""

import json
from decimal import Decimal

import gum
import numpy as np
import pytest
from scipy import stats
from support import linear, one_fit, quantities, row, shared

import fitcal

DRAWS = 1_000_000
SEED = 1

# A published Monte Carlo figure has sampling noise of its own. These allowances, in standard deviations of
# the result, are about five times the scatter between runs of a million trials.
NOISE = {"moments": 0.005, "symmetric": 0.012, "shortest": 0.05}


def printed(figures, noise=0.0):
    """What rounds to each of the figures, give or take `noise`."""
    return [
        pytest.approx(float(figure), abs=0.5 * 10.0 ** Decimal(figure).as_tuple().exponent + noise)
        for figure in figures.split()
    ]


@pytest.fixture(scope="module", params=gum.EXAMPLES)
def worked(request):
    """The name of an example and its result, which is costly and so serves several tests."""
    return request.param, fitcal.run(gum.EXAMPLES[request.param].config, draws=DRAWS, seed=SEED)


def test_a_worked_example_has_its_published_figures(worked):
    name, result = worked
    example, found = gum.EXAMPLES[name], result.to_dict()["quantities"]
    for output, figures in example.linear.items():
        entry, expected = found[output], printed(figures)
        assert [entry["value"], entry["u"], *entry["interval"]][: len(expected)] == expected
        assert example.linear_valid in (None, entry["linear_valid"])
    if example.monte_carlo:
        [posterior] = [found[output]["posterior"] for output in example.linear]
        figures, sd = example.monte_carlo, posterior["sd"]
        ends = (
            posterior["shortest"] if example.interval == "shortest" else [posterior["low"], posterior["high"]]
        )
        assert [posterior["mean"], sd] == printed(figures, NOISE["moments"] * sd)[:2]
        assert ends == printed(figures, NOISE[example.interval] * sd)[2:]


def test_a_worked_example_agrees_with_an_independent_calculation_to_more_digits(worked):
    cases = json.loads(shared("reference/gum/cases.json").read_text())["cases"]
    example, result = worked
    [case] = [case for case in cases if case["name"] == example]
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


@pytest.mark.parametrize(
    "name", [name for name, case in gum.EXAMPLES.items() if case.linear_valid is not None]
)
def test_the_verdict_holds_with_the_default_number_of_draws(name):
    example = gum.EXAMPLES[name]
    [output] = example.linear
    assert quantities(example.config, seed=SEED)[output]["linear_valid"] is example.linear_valid


def test_the_end_gauge_h1_has_its_published_budget_and_coverage_factor():
    length = quantities(gum.EXAMPLES["H1_end_gauge"].config, draws=100_000, seed=SEED)["l"]
    sources = ["l_s", "d0", "d1", "d2", "d_alpha", "d_theta"]
    assert [row(length, source)["contribution"] for source in sources] == printed("25 5.8 3.9 6.7 2.9 16.6")
    assert 16.7 <= length["dof"] < 16.8
    # The second-order terms, which the draws include, raise u from 32 to 34 nm.
    assert [length["k"], length["posterior"]["sd"]] == printed("2.92 34")


def test_resistance_and_reactance_h2_have_their_published_correlations():
    result = fitcal.run(gum.IMPEDANCE, method="linear")
    assert [result.correlation(a, b) for a, b in ("RX", "RZ", "XZ")] == printed("-0.588 -0.485 0.993")
    assert result.to_dict()["quantities"]["X"]["u"] == pytest.approx(0.295, abs=0.001)


def test_thermometer_h3_through_the_fit():
    fit = {"formula": "y1 + y2 * (t - 20)", "response": "b", "parameters": {"y1": 0, "y2": 0}}
    result = fitcal.run(one_fit(gum.THERMOMETER, derived={"b30": "f.y1 + f.y2 * 10"}, **fit), seed=SEED)
    found = result.to_dict()["quantities"]
    line = [found[name][key] for name in ("f.y1", "f.y2") for key in ("value", "u")]
    assert [*line, found["f.sigma"]["value"]] == printed("-0.1712 0.0029 0.00218 0.00067 0.0035")
    b30 = found["b30"]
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
