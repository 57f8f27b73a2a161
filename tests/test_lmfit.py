"""lmfit's part: the optimum of each fit, `Result.to_lmfit`, and its models as ours."""

import lmfit
import numpy as np
import pytest
from support import CONFIGS, ROOT, linear, one_fit, refusal

import fitcal

pytestmark = pytest.mark.usefixtures("forget_registered_models")

X = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(1).normal(0, 0.05, 60)
DECAY = 3 * np.exp(-0.4 * X) + NOISE
PEAK = 2 * np.exp(-0.5 * ((X - 6.2) / 0.7) ** 2) + 0.3 + 0.02 * X + NOISE


def decay_fit(parameters=None, formula="a * exp(-k * x)", **fit):
    return one_fit(
        {"x": X, "y": DECAY}, formula=formula, response="y", parameters=parameters or {"a": 1, "k": 1}, **fit
    )


@pytest.fixture
def found_by_lmfit(monkeypatch):
    """The sum of squares at the end of each of lmfit's runs."""
    sums, run = [], lmfit.Minimizer.least_squares
    monkeypatch.setattr(
        lmfit.Minimizer, "least_squares", lambda *a, **k: sums.append((r := run(*a, **k)).chisqr) or r
    )
    return sums


@pytest.mark.parametrize("example", ["atca", "focus", "gain", "minical"])
def test_lmfit_runs_in_every_single_fit(example, found_by_lmfit):
    fits = fitcal.run(CONFIGS / example / "analysis.yaml", method="linear").to_dict()["fits"]
    assert len(found_by_lmfit) >= len(fits)
    assert all(fit["optimiser"]["evaluations"] > 0 for fit in fits.values())


def test_the_answer_is_lmfits_and_nothing_polishes_it_afterwards(monkeypatch):
    right, run = linear(decay_fit())["f.a"]["value"], lmfit.Minimizer.least_squares

    def off_by_a_little(*arguments, **options):
        result = run(*arguments, **options)
        result.params["p0"].value *= 1.01
        return result

    monkeypatch.setattr(lmfit.Minimizer, "least_squares", off_by_a_little)
    found = fitcal.run(decay_fit(), method="linear").to_dict()
    assert found["quantities"]["f.a"]["value"] == pytest.approx(1.01 * right)
    assert found["fits"]["f"]["cause"] == "optimiser"


def test_an_item_goes_to_lmfit_only_if_the_descent_leaves_it_unsettled(found_by_lmfit, monkeypatch):
    config = one_fit(
        {"run": np.repeat([1, 2], 60), "x": np.tile(X, 2), "y": np.tile(DECAY, 2)},
        formula="a * exp(-k * x)",
        response="y",
        parameters={"a": 1, "k": 1},
        each="run",
    )
    settled = fitcal.run(config, method="linear")
    assert (found_by_lmfit, settled.to_lmfit("f[1]").method) == ([], "fitcal's batched descent")
    monkeypatch.setattr("fitcal.inference.descent._MOST_DAMPING", 0.0)  # it gives up after one step
    rescued = fitcal.run(config, method="linear")
    assert (len(found_by_lmfit), rescued.to_lmfit("f[1]").method) == (2, "least_squares")
    assert rescued.value("f[1].k").value == pytest.approx(settled.value("f[1].k").value, rel=1e-7)


def assert_same(ours, theirs):
    for name in theirs.var_names:
        mine, other = ours.params[name], theirs.params[name]
        assert (mine.value, mine.stderr) == pytest.approx(
            (other.value, other.stderr), rel=2e-4, abs=1e-3 * other.stderr
        )
        assert mine.correl == pytest.approx(other.correl, abs=1e-3)
    for key in ("chisqr", "redchi", "aic", "bic", "ndata", "nfree", "nvarys", "success", "errorbars"):
        assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=1e-6)
    assert np.abs(ours.residual) == pytest.approx(np.abs(theirs.residual), abs=1e-3)


@pytest.mark.parametrize("sigma", [None, 0.04])
def test_to_lmfit_is_what_a_plain_script_gives_and_outlasts_saving(sigma, tmp_path):
    model = lmfit.Model(lambda x, a, k: a * np.exp(-k * x))
    theirs = model.fit(DECAY, x=X, a=1, k=1, weights=sigma and 1 / sigma, scale_covar=sigma is None)
    config = decay_fit(
        {"a": 1, "k": {"value": 1, "min": 0}},
        "a * exp(-k * x * s)",
        inputs={"s": "1 +/- 0.2"},
        noise={"sigma": sigma},
    )
    fitcal.run(config, method="linear").save(tmp_path, plots=False)
    ours = fitcal.load(tmp_path).to_lmfit("f")
    assert isinstance(ours, lmfit.minimizer.MinimizerResult)
    assert_same(ours, theirs)
    assert ours.covar == pytest.approx(theirs.covar, rel=1e-3)
    assert (ours.params["k"].min, ours.params["k"].max, ours.init_values) == (0, np.inf, {"a": 1, "k": 1})
    assert "C(a, k) = +0.6" in lmfit.fit_report(ours)


def test_to_lmfit_with_names_and_bounds_that_lmfit_refuses_and_with_no_errors_to_give():
    parameters = {"a": 1, "lambda": {"value": 1e-15, "min": 0, "max": 5e-15}}
    found = fitcal.run(decay_fit(parameters, "a * exp(-lambda * 1e15 * x)"), method="linear").to_lmfit("f")
    assert (found.params["lambda_"].value, found.params["lambda_"].max) == (
        pytest.approx(4e-16, rel=0.03, abs=0),
        5e-15,
    )
    result = fitcal.run(decay_fit({"a": 1, "b": 1}, "a * b * exp(-0.4 * x)"), method="linear")
    assert (result.to_lmfit("f").errorbars, result.to_lmfit("f").params["a"].stderr) == (False, None)
    assert "could not be estimated" in lmfit.fit_report(result.to_lmfit("f"))
    with pytest.raises(KeyError, match="no fit 'g'"):
        result.to_lmfit("g")


def test_to_lmfit_of_a_result_from_the_first_release():
    result = fitcal.load(ROOT / "tests/formats/format-1")
    tau = result.to_lmfit("tip").params["tau"]
    budget = {row["source"]: row["contribution"] for row in result.budget("tip.tau")[::-1]}
    assert (tau.value, tau.stderr) == pytest.approx((result.value("tip.tau").value, budget["tip.noise"]))
    assert "tau:" in lmfit.fit_report(result.to_lmfit("tip"))


def register(model, **parameters):
    fitcal.register_model("line", model, columns={"x": "", "y": ""}, parameters=parameters, response="y")
    return one_fit({"x": X, "y": PEAK}, model="line")


@pytest.mark.parametrize(
    ("make", "starts"),
    [
        (lambda m: m.GaussianModel() + m.LinearModel(), {"center": 6}),
        (
            lambda m: m.VoigtModel() + m.ConstantModel(prefix="base_"),
            {"center": 6},
        ),  # its gamma is tied to its sigma
        (
            lambda m: m.GaussianModel(prefix="a_") + m.ExponentialModel(),
            {"a_center": 6, "decay": -20, "amplitude": 0.3},
        ),
        (lambda m: m.ExpressionModel("h * exp(-((x - m) / w)**2) + c"), {"h": 2, "m": 6, "w": 1, "c": 0}),
        (lambda m: m.StepModel(form="erf") + m.ConstantModel(), {"center": 4.5, "sigma": 0.5}),
    ],
)
def test_an_lmfit_model_gives_what_lmfit_does(make, starts):
    model = make(lmfit.models)
    theirs = model.fit(
        PEAK, model.make_params(**starts), x=X, method="least_squares", fit_kws={"ftol": 1e-14, "xtol": 1e-14}
    )
    ours = fitcal.run(register(model, **starts), method="linear").to_lmfit("f")
    assert sorted(ours.var_names) == sorted(theirs.var_names)
    assert_same(ours, theirs)


def test_a_line_shape_of_lmfits_is_guessed_sampled_and_keeps_its_sigma():
    fitcal.register_model("line", lmfit.models.GaussianModel(), columns={"x": "", "y": ""}, response="y")
    config = one_fit(
        {"x": X + 500, "y": PEAK - 0.3 - 0.02 * X}, {"c": "1 +/- 1 %"}, model="line", response="y * c"
    )
    result = fitcal.run(config, draws=500)
    found = result.to_dict()["quantities"]
    assert result.ok
    for name, truth in (("center", 506.2), ("sigma", 0.7), ("noise_sigma", 0.05)):
        assert found[f"f.{name}"]["value"] == pytest.approx(truth, abs=3 * found[f"f.{name}"]["u"])
        assert found[f"f.{name}"]["posterior"]["sd"] == pytest.approx(found[f"f.{name}"]["u"], rel=0.15)
    assert found["f.amplitude"]["budget"][0]["source"] == "c"
    headlines = fitcal.report.reading.headlines(result._record)
    assert ("f.sigma" in headlines, "f.noise_sigma" in headlines) == (True, False)


def test_hints_fix_and_bound_parameters_in_their_units_and_reach_workers():
    model = lmfit.Model(lambda time, start, rate, floor=0.0: start * np.exp(-rate * time) + floor)
    model.set_param_hint("rate", max=0.3)
    model.set_param_hint("floor", vary=False)
    starts = {"start": "1 K", "rate": "0.1 1/s", "floor": "-0.1 K"}
    fitcal.register_model(
        "decay", model, columns={"time": "s", "level": "K"}, parameters=starts, response="level"
    )
    values = {"run": np.ones(60), "time [ms]": 1e3 * X, "level [K]": DECAY}
    found = fitcal.run(one_fit(values, model="decay", each="run"), method="linear", jobs=2).item_table()
    shape = np.exp(-0.3 * X)
    assert (found["rate"][0], found["start"][0]) == pytest.approx(
        (0.3, shape @ (DECAY + 0.1) / (shape @ shape))
    )
    assert "floor" not in found.colnames
    assert linear(one_fit(values, model="decay", parameters={"floor": "0 K"}))["f.floor"]["unit"] == "K"


def test_a_model_that_mixes_walkers_is_called_for_one_at_a_time():
    config = register(lmfit.Model(lambda x, a=1.0, b=1.0: np.mean(a) + b * x))
    result = fitcal.run(config, draws=1000)
    assert result.draws["f.a"].std() == pytest.approx(result.uncertainty("f.a").value, rel=0.1)


def test_mistakes_with_an_lmfit_model_are_named():
    with pytest.raises(
        fitcal.FitcalError, match="the function takes x, a, but the columns and parameters are x\n"
    ):
        register(lmfit.Model(lambda x, a: a * x))
    with pytest.raises(fitcal.FitcalError, match="takes t, a, but"):
        register(lmfit.Model(lambda t, a=1.0: a * t))
    assert "raised" in refusal(register(lmfit.Model(lambda x, a=1.0: a * x[1000])))
