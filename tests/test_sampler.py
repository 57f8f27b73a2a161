"""Posteriors against published draws, closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from support import SHARED, codes, line_fit, message, one_fit, reference_cases

import fitcal

DRAWS = 20_000


def as_prior(prior):
    width = {"normal": "u", "cauchy": "scale"}.get(prior["dist"])
    spec = {"dist": prior["dist"]} | ({"value": prior["loc"], width: prior["scale"]} if width else {})
    return spec | ({"min": prior["min"]} if "min" in prior else {})


@pytest.mark.parametrize("case", reference_cases("posteriordb"))
def test_posteriordb(case):
    priors = {name: as_prior(prior) for name, prior in case["priors"].items()}
    fit = {
        "formula": case["formula"],
        "response": case["response"],
        "data": SHARED / "reference/posteriordb" / case["csv"],
        "noise": {"prior": priors.pop("sigma")},
        "parameters": {name: {"value": 0, "prior": prior} for name, prior in priors.items()},
    }
    result = fitcal.run({"fits": {"f": fit}}, draws=DRAWS)
    assert result.ok
    for name, expected in case["reference"].items():
        draws = result.draws[f"f.{name}"]
        assert draws.mean() == pytest.approx(expected["mean"], abs=0.06 * expected["sd"])
        assert draws.std() == pytest.approx(expected["sd"], rel=0.04)


def assert_quantiles(draws, cdf):
    """The 2.5, 50 and 97.5 % points, within 3.5 standard errors of independent draws."""
    for p in (0.025, 0.5, 0.975):
        assert cdf(np.quantile(draws, p)) == pytest.approx(p, abs=3.5 * np.sqrt(p * (1 - p) / len(draws)))


X = np.linspace(0.1, 2, 12)
NOISE = np.random.default_rng(5).normal(size=12)
# The formula, its twin, the data, their noise, and the box of each parameter. The input s is 1 ± 0.1.
SHAPES = {
    "curved": (
        "s * a * (1 - exp(-b * x))",
        lambda a, b, s: s * a * (1 - np.exp(-b * X)),
        2 * (1 - np.exp(-0.5 * X)),
        0.06,
        (0.3, 12),
        (0.02, 3),
    ),
    "banana": (
        "a + s * b^2 + 0.15 * b * x",
        lambda a, b, s: a + s * b**2 + 0.15 * b * X,
        1 + 0.05 * X,
        0.2,
        (-16, 3),
        (-3, 3),
    ),
    "bounded": ("a * s + b * x", lambda a, b, s: a * s + b * X, 1 - 0.15 * X, 0.2, (0, 3), (0, 1)),
    "moving bound": (
        "a + b * x + 2 * (s - 1) * x",
        lambda a, b, s: a + b * X + 2 * (s - 1) * X,
        1 + 0 * X,
        0.15,
        (-1, 3),
        (0, 2),
    ),
    "corner": ("a * s + b * x", lambda a, b, s: a * s + b * X, -0.1 + 0 * X, 0.2, (0, 1), (0, 1)),
    "skewed": (
        "a * exp(-s * x / b)",
        lambda a, b, s: a * np.exp(-s * X / b),
        np.exp(-X / 1.5),
        0.16,
        (0, 3),
        (0.1, 20),
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_two_parameters_and_a_shared_input_against_quadrature(shape):
    formula, twin, truth, sigma, *boxes = SHAPES[shape]
    y = truth + sigma * NOISE
    parameters = {
        name: {"value": np.clip(1, *box), "min": box[0], "max": box[1]}
        for name, box in zip("ab", boxes, strict=True)
    }
    config = one_fit(
        {"x": X, "y": y},
        {"s": "1 +/- 0.1"},
        formula=formula,
        response="y",
        parameters=parameters,
        noise={"sigma": sigma},
    )
    result = fitcal.run(config, draws=DRAWS)
    assert result.ok
    edges = [low + (high - low) * np.linspace(0, 1, 601) ** (2 if low >= 0 else 1) for low, high in boxes]
    a, b = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    mass = np.zeros(a.shape)
    # The input is never refitted, so each of its values keeps its own weight, whatever the data say.
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(15), strict=True):
        chi_square = (((y - twin(a[..., None], b[..., None], 1 + 0.1 * node)) / sigma) ** 2).sum(axis=-1)
        given = np.exp(-(chi_square - chi_square.min()) / 2) * np.outer(*map(np.diff, edges))
        mass += weight * given / given.sum()
    for axis, name in enumerate("ab"):
        cumulative = np.concatenate([[0], mass.sum(axis=1 - axis).cumsum()]) / mass.sum()
        assert_quantiles(result.draws[f"f.{name}"], lambda v, e=edges[axis], c=cumulative: np.interp(v, e, c))


@pytest.mark.parametrize("rows", [3, 4, 6, 40])
def test_a_line_with_unknown_noise_is_students_t(rows):
    x = np.arange(rows) + 1000.0
    y = 1e-9 * (2 * x + np.random.default_rng(rows).normal(size=rows))
    exact = stats.linregress(x, y)
    result = fitcal.run(line_fit(x, y), draws=DRAWS)
    assert result.ok
    assert_quantiles(result.draws["f.b"], stats.t(rows - 2, exact.slope, exact.stderr).cdf)
    rss = ((y - exact.intercept - exact.slope * x) ** 2).sum()
    assert_quantiles(result.draws["f.sigma"], lambda s: stats.chi2(rows - 2).sf(rss / s**2))


def test_twenty_strongly_correlated_parameters():
    rng = np.random.default_rng(3)
    design = rng.normal(size=(80, 1)) + 0.01 * rng.normal(size=(80, 20))
    y = design.sum(axis=1) + rng.normal(size=80)
    values = {f"x{j}": column for j, column in enumerate(design.T)} | {"y": y}
    formula = " + ".join(f"b{j} * x{j}" for j in range(20))
    result = fitcal.run(
        one_fit(values, formula=formula, response="y", parameters={f"b{j}": 0 for j in range(20)})
    )
    assert result.ok
    best, (rss,), *_ = np.linalg.lstsq(design, y)
    draws = np.column_stack([result.draws[f"f.b{j}"] for j in range(20)])
    assert_quantiles((((draws - best) @ design.T) ** 2).sum(axis=1) / (20 * rss / 60), stats.f(20, 60).cdf)


def test_twenty_parameters_of_a_model_that_bends():
    rng, x = np.random.default_rng(4), np.linspace(0, 60, 400)
    y = 1 + sum(np.exp(-(((x - 5 - 10 * j) / 2) ** 2)) for j in range(6)) + rng.normal(0, 0.15, 400)
    formula = "c + d * x + " + " + ".join(f"a{j} * exp(-((x - m{j}) / w{j})^2)" for j in range(6))
    parameters = {"c": 1, "d": 0} | {f"a{j}": 1 for j in range(6)} | {f"m{j}": 5 + 10 * j for j in range(6)}
    parameters |= {f"w{j}": {"value": 2, "min": 0} for j in range(6)}
    result = fitcal.run(
        one_fit({"x": x, "y": y}, formula=formula, response="y", parameters=parameters, noise={"sigma": 0.15})
    )
    assert result.ok
    draws = {name: result.draws[f"f.{name}"][:, None] for name in parameters}

    def half_chi_square(p):
        peaks = sum(p[f"a{j}"] * np.exp(-(((x - p[f"m{j}"]) / p[f"w{j}"]) ** 2)) for j in range(6))
        return (((y - p["c"] - p["d"] * x - peaks) / 0.15) ** 2).sum(axis=1) / 2

    # Integrating by parts, the mean of (theta - its mean) times the slope of -log p is one, for any posterior.
    here = half_chi_square(draws)
    for name, values in draws.items():
        products = (
            (values[:, 0] - values.mean()) * (half_chi_square(draws | {name: values + 1e-8}) - here) / 1e-8
        )
        assert products.mean() == pytest.approx(1, abs=3.5 * stats.sem(products))


def test_a_prior_is_updated_and_an_input_is_not():
    y = 1 + np.random.default_rng(1).normal(0, 1, 16)
    common = {"formula": "m", "response": "y", "noise": {"sigma": 1}}
    updated = fitcal.run(one_fit({"y": y}, parameters={"m": {"prior": "0 +/- 0.5"}}, **common), draws=DRAWS)
    entry = updated.to_dict()["quantities"]["f.m"]
    assert (entry["value"], entry["u"]) == pytest.approx((y.sum() / 20, 20**-0.5))
    assert {r["source"]: r["share"] for r in entry["budget"]} == pytest.approx(
        {"f.noise": 0.8, "f.m.prior": 0.2}
    )
    assert_quantiles(updated.draws["f.m"], stats.norm(y.sum() / 20, 20**-0.5).cdf)
    alone = fitcal.run({"inputs": {"c": "0 +/- 0.5"}}).draws["c"]
    x = np.linspace(-1, 1, 16)
    cut = fitcal.run(
        one_fit(
            {"x": x, "y": y}, {"c": "0 +/- 0.5"}, parameters={"m": 0}, **common | {"formula": "c + m * x"}
        )
    )
    assert np.array_equal(cut.draws["c"], alone)


def test_an_input_that_dwarfs_the_noise_is_followed_draw_by_draw():
    y = 3 * X + 1e-7 * NOISE
    config = one_fit(
        {"x": X, "y": y}, {"g": "0 +/- 1"}, formula="a * exp(g) * x", response="y", parameters={"a": 1}
    )
    result = fitcal.run(config)
    assert result.ok
    assert result.draws["f.a"] == pytest.approx(3 * np.exp(-result.draws["g"]), rel=1e-6)


def test_data_without_noise_still_carry_the_inputs_errors():
    config = one_fit(
        {"x": X, "y": 3 * np.exp(-X)},
        {"s": "1 +/- 2 %"},
        formula="a * exp(-k * x)",
        response="s * y",
        parameters={"a": 1, "k": 2},
    )
    result = fitcal.run(config)
    assert result.ok
    assert not result.warnings
    assert result.draws["f.a"] == pytest.approx(3 * result.draws["s"], rel=1e-9)


def test_few_draws_are_still_checked_by_many_walkers():
    result = fitcal.run(line_fit(X, X + 0.1 * NOISE), draws=100)
    assert result.ok
    assert len(np.unique(result.draws["f.a"])) == 100


def cause(result):
    assert not result.ok
    return result.to_dict()["fits"]["f"]["cause"]


def square(**parameter):
    return one_fit(
        {"x": X, "y": 4 * X + 0.1 * NOISE}, formula="a^2 * x", response="y", parameters={"a": parameter}
    )


def test_two_modes_within_the_users_bounds_do_not_converge():
    result = fitcal.run(square(value=1, min=-5, max=5))
    assert cause(result) == "several modes"
    assert "a = -2" in message(result, "not-converged")
    assert result.to_dict()["quantities"]["f.a"]["converged"] is False


def test_a_mirror_image_is_chosen_by_the_start_and_mentioned():
    result = fitcal.run(square(value=1))
    assert result.ok
    assert "a = -2" in message(result, "second-minimum")
    assert not fitcal.run(square(value=1, min=0)).warnings


def test_two_different_curves_that_fit_alike_do_not_converge():
    x = np.linspace(0, 10, 101)
    y = np.exp(-((x - 3) ** 2) * 4) + np.exp(-((x - 7) ** 2) * 4) * 0.99
    parameters = {"m": {"value": 3, "min": 0, "max": 10}}
    config = one_fit(
        {"x": x, "y": y},
        formula="exp(-4 * (x - m)^2)",
        response="y",
        parameters=parameters,
        noise={"sigma": 0.25},
    )
    assert cause(fitcal.run(config)) == "several modes"


def test_a_plateau_is_an_improper_posterior():
    y = 1 - np.exp(-12 * X) + 0.2 * NOISE
    config = one_fit(
        {"x": X, "y": y},
        formula="a * (1 - exp(-b * x))",
        response="y",
        parameters={"a": 1, "b": 5},
        noise={"sigma": 0.2},
    )
    result = fitcal.run(config)
    assert cause(result) == "improper posterior"
    assert "no limit to b" in message(result, "not-converged")


def test_the_step_limit_is_reported_and_taints_what_follows():
    result = fitcal.run(line_fit(X, X + 0.1 * NOISE) | {"max_steps": 1, "derived": {"twice": "2 * f.a"}})
    assert cause(result) == "step limit"
    assert result.to_dict()["quantities"]["twice"]["converged"] is False
    assert "not-converged" in codes(result)
