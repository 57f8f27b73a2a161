"""Each warning appears when it should, names its mend, and stays away from sound data."""

import numpy as np
import pytest
from scipy import signal, stats
from support import codes, command, line_fit, linear, message, one_fit, row, slab, tip_fit

import fitcal
from fitcal.config.document import to_yaml

X = np.linspace(0, 10, 100)
NOISE = np.random.default_rng(3).normal(size=100)
ELEVATION = np.linspace(88, 15, 100)


def run(config):
    return fitcal.run(config, method="linear")


def test_sound_data_are_rarely_warned_about():
    rng = np.random.default_rng(1)
    warned = 0
    for rows in [6, 12, 30, 100, 1000] * 40:
        elevation = np.linspace(88, 15, rows)
        warned += bool(run(tip_fit(elevation, slab(elevation, 40, 0.05) + rng.normal(0, 0.1, rows))).warnings)
    assert warned <= 4


def test_correlated_residuals_say_how_much_too_small():
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=5000))
    x = np.linspace(0, 1, 5000)
    result = run(line_fit(x, x + noise))
    assert result.to_dict()["fits"]["f"]["noise_understated_by"] == pytest.approx(3, rel=0.3)
    assert "noise: {correlated: true}" in message(result, "correlated-residuals")
    assert "correlated-residuals" not in codes(run(line_fit(x, x + noise, noise={"correlated": True})))


def test_an_arch_is_found_in_shuffled_rows():
    x = np.random.default_rng(1).permutation(X)
    assert "along: x" in message(run(line_fit(x, x + 0.2 * x**2 + NOISE)), "correlated-residuals")


@pytest.mark.parametrize("method", ["linear", "mcmc"])
def test_parameters_that_the_data_cannot_separate(method):
    config = line_fit(X, 3 + X + NOISE, formula="a + c + b * x", parameters={"a": 1, "b": 1, "c": 1})
    result = fitcal.run(config | {"derived": {"total": "f.a + f.c", "twice": "2 * f.a"}}, method=method)
    found, exact = result.to_dict()["quantities"], stats.linregress(X, 3 + X + NOISE)
    assert not result.ok
    assert "cannot separate a, c" in message(result, "degenerate-parameters")
    assert [found[name]["u"] for name in ("f.a", "f.c", "twice")] == [None] * 3
    assert (found["f.b"]["u"], found["total"]["u"]) == pytest.approx((exact.stderr, exact.intercept_stderr))


def test_bounds_make_such_a_posterior_proper():
    parameters = {"a": 1, "b": 1, "c": {"value": 1, "min": 0, "max": 2}}
    result = fitcal.run(line_fit(X, 3 + X + NOISE, formula="a + c + b * x", parameters=parameters))
    assert result.ok
    assert stats.kstest(result.draws["f.c"], stats.uniform(0, 2).cdf).pvalue > 0.001


def test_an_optimum_at_a_bound():
    result = fitcal.run(line_fit(X, 3 - 0.1 * X + NOISE, parameters={"a": 1, "b": {"value": 1, "min": 0}}))
    assert "min:" in message(result, "at-bound")
    assert result.to_dict()["quantities"]["f.b"]["linear_valid"] is False
    assert result.draws["f.b"].min() > 0


@pytest.mark.parametrize(("sigma", "word"), [(0.5, "small"), (3, "large")])
def test_a_poor_chi_square(sigma, word):
    assert f"too {word}" in message(run(line_fit(X, X + NOISE, noise={"sigma": sigma})), "poor-chi-square")


def test_outliers_and_jumps():
    result = run(line_fit(X, X + NOISE + 12 * (np.arange(100) == 16)))
    assert codes(result) == {"outliers"}
    assert "row 17. Add noise: {robust: true}" in message(result, "outliers")
    assert "at row 61" in message(run(line_fit(X, X + NOISE + 10 * (np.arange(100) >= 60))), "level-jump")


def test_tips_that_cannot_give_an_opacity():
    high = np.linspace(88, 60, 100)
    assert "short-airmass-range" in codes(run(tip_fit(high, slab(high, 40, 0.05) + 0.1 * NOISE)))
    assert "dead-channel" in codes(run(tip_fit(ELEVATION, 18 + 0.05 * NOISE)))
    assert "dead-channel" in codes(fitcal.run(tip_fit(ELEVATION, np.full(100, 18.0))))
    assert "dead-channel" in codes(fitcal.run(tip_fit(ELEVATION, np.zeros(100))))


def test_unphysical_values():
    assert "f.t_rx is -20" in message(run(tip_fit(ELEVATION, slab(ELEVATION, -20, 0.3))), "unphysical-value")
    assert "above its physical limit" in message(
        run({"derived": {"eta": "aperture_efficiency(16 K, 68 Jy, 22 m)"}}), "unphysical-value"
    )


def test_a_peak_outside_the_scan():
    values = {"position": X, "gain": np.exp(-((X - 12) ** 2) / 50) + 0.002 * NOISE}
    assert "peak-outside-scan" in codes(run(one_fit(values, model="focus")))


@pytest.mark.parametrize(
    ("prior", "conflict"), [("2 +/- 0.1", True), ("1.05 +/- 0.1", False), ("2 +/- 0.001", True)]
)
def test_a_prior_that_the_data_contradict(prior, conflict):
    config = line_fit(X, X + NOISE, parameters={"a": 0, "b": {"prior": prior}}, noise={"sigma": 1})
    assert ("prior-conflict" in codes(run(config))) == conflict


def test_draws_for_which_a_formula_or_a_model_is_not_finite():
    result = fitcal.run(
        line_fit(
            X,
            X + NOISE,
            formula="a + b * x * sqrt(g)",
            inputs={"g": "1 +/- 0.5"},
            derived={"root": "sqrt(g)", "after": "2 * root"},
        )
    )
    outside = result.draws["g"] < 0
    assert [(w["fit"], w["quantity"]) for w in result.warnings] == [("f", None), (None, "root")]
    assert f"{outside.sum()} of 4000 draws" in message(result, "non-finite-draws")
    assert np.array_equal(np.isnan(result.draws["f.b"]), outside)
    assert np.array_equal(np.isnan(result.draws["after"]), outside)


def test_the_range_shift_is_that_of_refitting_and_can_join_the_budget():
    y = X + 0.05 * np.exp(X / 2) + 0.1 * NOISE
    shift = stats.linregress(X[X < 8], y[X < 8]).slope - stats.linregress(X, y).slope
    assert f"b by {shift:.2f}. That is more" in message(run(line_fit(X, y)), "range-dependent")
    result = fitcal.run(line_fit(X, y, model_error=True))
    entry = result.to_dict()["quantities"]["f.b"]
    assert row(entry, "f.model_error")["contribution"] == pytest.approx(abs(shift))
    assert entry["posterior"]["sd"] == pytest.approx(entry["u"], rel=0.02)
    assert "range-dependent" not in codes(result)


def test_an_input_that_was_meant_to_be_given():
    config = tip_fit(
        ELEVATION, slab(ELEVATION, 40, 0.3) + 0.01 * NOISE, {"t_atm": "270 +/- 5 K"}, given={"t_atm": None}
    )
    assert "add t_atm: t_atm under given" in message(run(config), "input-not-given")


def test_a_formula_that_fails_on_a_fits_result_loses_nothing():
    result = fitcal.run(line_fit(X, NOISE - X, derived={"root": "sqrt(f.b)"}))
    found = result.to_dict()["quantities"]
    assert not result.ok
    assert codes(result) == {"no-value"}
    assert (found["root"]["value"], found["f.b"]["converged"]) == (None, True)


def test_the_likelihood_keeps_every_constant():
    y = X + NOISE
    misfit = y - np.polyval(np.polyfit(X, y, 1), X)
    for noise, scale in (({"sigma": 2}, 2), ({}, misfit.std())):
        likelihood = run(line_fit(X, y, noise=noise)).to_dict()["fits"]["f"]["likelihood"]
        assert likelihood["log_likelihood"] == pytest.approx(stats.norm.logpdf(misfit, scale=scale).sum())


def test_compare_ranks_models_of_the_same_data(tmp_path):
    np.savetxt(tmp_path / "d.csv", np.c_[X, X + 0.1 * X**2 + NOISE], delimiter=",", header="x,y")

    def polynomial(degree, **data):
        formula = " + ".join(f"c{n} * x^{n}" for n in range(degree + 1))
        return {
            "formula": formula,
            "response": "y",
            "data": {"file": "d.csv", **data},
            "parameters": {f"c{n}": 0 for n in range(degree + 1)},
        }

    fits = {
        "line": polynomial(1),
        "sixth": polynomial(6),
        "square": polynomial(2),
        "cut": polynomial(2, where="x > 1"),
    }
    (tmp_path / "all.yaml").write_text(to_yaml({"fits": fits}))
    ran = command("compare", tmp_path / "all.yaml")
    assert [line.split()[0] for line in ran.out.splitlines()[1:4]] == ["square", "sixth", "line"]
    assert "same data: cut" in ran.out
    for name in ("line", "cut"):
        (tmp_path / f"{name}.yaml").write_text(to_yaml({"fits": {name: fits[name]}}))
    assert command("compare", tmp_path / "line.yaml", tmp_path / "cut.yaml").status == 2
    assert linear(tmp_path / "line.yaml")["line.c1"]["u"] > 0
