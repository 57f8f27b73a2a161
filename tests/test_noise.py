"""Noise as real data have it, against dense matrices and other slow twins."""

import numpy as np
import pytest
from scipy import optimize, signal, stats
from support import codes, line_fit, linear, message, one_fit, refusal

import fitcal
from fitcal.inference.noise import Noise

RNG = np.random.default_rng(2)
X = np.linspace(0, 10, 40)
DESIGN = np.column_stack([np.ones(40), X])
Y = 1 + 2 * X + RNG.normal(0, 0.3, 40)


def dense(times, length, white, scale):
    return scale**2 * (
        white * np.eye(len(times)) + (1 - white) * np.exp(-np.abs(times - times[:, None]) / length)
    )


def weighted(y, covariance, design=DESIGN):
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    return spread @ design.T @ inverse @ y, np.sqrt(np.diag(spread))


def assert_line(found, values, errors, rel=1e-7):
    assert [found[f"f.{n}"]["value"] for n in "ab"] == pytest.approx(values, rel=rel)
    assert [found[f"f.{n}"]["u"] for n in "ab"] == pytest.approx(errors, rel=rel)


def test_a_stated_noise_is_absolute():
    found = linear(line_fit(X, Y, noise={"sigma": "3 * (1 + x)"}))
    assert_line(found, *weighted(Y, np.diag(9 * (1 + X) ** 2)))
    assert found["f.a"]["dof"] is None
    assert "f.sigma" not in found


def test_an_estimated_noise_has_its_degrees_of_freedom():
    found, exact = linear(line_fit(X, Y)), stats.linregress(X, Y)
    assert_line(found, [exact.intercept, exact.slope], [exact.intercept_stderr, exact.stderr])
    assert found["f.b"]["dof"] == pytest.approx(38)


def test_the_radiometer_equation():
    noise = {"radiometer": {"bandwidth": "2 MHz", "time": "500 ms"}}
    assert_line(linear(line_fit(X, Y, noise=noise)), *weighted(Y, np.diag((Y / 1000) ** 2)))


def test_a_noise_in_celsius_is_a_difference():
    values, fit = {"t [deg_C]": [20.0, 21, 22, 21]}, {"model": "constant", "response": "t"}
    entry = linear(one_fit(values, noise={"sigma": "0.5 deg_C"}, **fit))["f.value"]
    assert (entry["value"], entry["u"]) == pytest.approx((294.15, 0.25))


def test_the_correlated_likelihood_is_the_dense_one():
    rng = np.random.default_rng(1)
    times = np.sort(np.r_[rng.exponential(1, 48).cumsum(), 7.0, 7.0])
    hyper = np.array([[0.5, -1, 0.2], [3, -9, -2], [-1, 6, 1]])
    residuals = rng.normal(size=(3, 50))
    expected = [
        stats.multivariate_normal(
            cov=dense(times, np.exp(h[0]), 1 / (1 + np.exp(-h[1])), np.exp(h[2]))
        ).logpdf(r)
        for h, r in zip(hyper, residuals, strict=True)
    ]
    assert Noise(times=times).log_likelihood(residuals, hyper) == pytest.approx(expected, rel=1e-9)
    residuals[1, 7] = np.nan
    spoiled = Noise(times=times).log_likelihood(residuals, hyper)
    assert np.isnan(spoiled[1])
    assert spoiled[::2] == pytest.approx(expected[::2], rel=1e-9)


@pytest.fixture(scope="module")
def drifting():
    rng = np.random.default_rng(8)
    x = np.sort(rng.uniform(0, 10, 40))
    y = 1 + 2 * x + rng.multivariate_normal(np.zeros(40), dense(x, 1.5, 0.2, 0.5))
    shuffled = rng.permutation(40)
    return (
        x,
        y,
        fitcal.run(
            line_fit(x[shuffled], y[shuffled], noise={"correlated": True, "along": "x"}), draws=20_000
        ),
    )


def test_the_correlated_fit_is_generalised_least_squares(drifting):
    x, y, result = drifting
    found = result.to_dict()["quantities"]
    covariance = dense(x, *(found[f"f.{name}"]["value"] for name in ("drift_length", "white_share", "sigma")))
    assert_line(found, *weighted(y, covariance, np.column_stack([np.ones(40), x])), rel=1e-3)


def test_the_correlated_posterior_against_a_grid(drifting):
    x, y, result = drifting
    design, parts = np.column_stack([np.ones(40), x]), []
    middles = (np.arange(40) + 0.5) / 40
    for length in np.exp(
        np.log(np.median(np.diff(x)) / 3) + middles * np.log(3 * np.ptp(x) / np.median(np.diff(x)))
    ):
        for root in middles:
            covariance = dense(x, length, root**2, 1)
            (_, slope), (_, error) = fitted = weighted(y, covariance, design)
            misfit = y - design @ fitted[0]
            squares = misfit @ np.linalg.solve(covariance, misfit)
            volume = (
                np.linalg.slogdet(covariance)[1]
                + np.linalg.slogdet(design.T @ np.linalg.solve(covariance, design))[1]
            )
            parts.append(
                (np.log(root) - volume / 2 - 19 * np.log(squares), slope, error * np.sqrt(squares / 38))
            )
    log_weight, slope, error = np.array(parts).T
    assert result.ok
    for p in (0.025, 0.5, 0.975):
        below = stats.t.cdf(np.quantile(result.draws["f.b"], p), 38, slope, error)
        assert np.average(below, weights=np.exp(log_weight - log_weight.max())) == pytest.approx(
            p, abs=3.5 * np.sqrt(p * (1 - p) / 20_000)
        )


def test_a_stated_noise_is_the_least_that_a_drift_allows():
    white, drift = (
        linear(line_fit(X, Y, noise={"sigma": 1, "correlated": option}))["f.b"]["u"]
        for option in (False, True)
    )
    assert drift >= white


@pytest.mark.parametrize("size", [1, 2])
def test_spikes_on_a_drift_are_left_out_and_do_not_hide_it(size):
    x = np.arange(120.0)
    y = x + signal.lfilter([1], [1, -0.85], np.random.default_rng(8).normal(0, 0.3, 120))
    y[[20, 71]] += 9, -12
    config = line_fit(x, y, noise={"robust": True, "correlated": True, "bin": size})
    result = fitcal.run(config, method="linear")
    gone = [20, 71] if size == 1 else [20, 21, 70, 71]
    where = " and ".join(f"x != {row}" for row in gone)
    by_hand = linear(config, overrides={"fits.f.data.where": where})["f.b"]
    about = result.to_dict()
    assert (about["quantities"]["f.b"]["value"], about["quantities"]["f.b"]["u"]) == (
        by_hand["value"],
        by_hand["u"],
    )
    assert about["fits"]["f"]["rows_used"] == 120 - len(gone)
    assert f"leaves out rows {', '.join(str(row + 1) for row in gone)}." in message(result, "outliers")
    assert by_hand["u"] > 2 * linear(config, overrides={"f.noise.correlated": False})["f.b"]["u"]


def test_a_robust_fit_is_students_t_and_lists_its_outliers():
    y = Y.copy()
    y[[4, 30]] += [9, 14]
    result = fitcal.run(line_fit(X, y, noise={"robust": True, "sigma": 0.3}))
    about = result.to_dict()
    twin = optimize.minimize(
        lambda p: -stats.t.logpdf(y - DESIGN @ p, 4, scale=0.3).sum(), [1, 2], tol=1e-10, method="Nelder-Mead"
    )
    assert [about["quantities"][f"f.{n}"]["value"] for n in "ab"] == pytest.approx(twin.x, rel=1e-6)
    assert about["fits"]["f"]["outliers"] == [5, 31]
    assert codes(result) == {"outliers"}
    assert result.draws["f.b"].std() == pytest.approx(about["quantities"]["f.b"]["u"], rel=0.15)


def test_errors_in_the_abscissa_give_yorks_line():
    # Pearson's data with York's weights, whose solution is 5.4799 - 0.48053 x.
    values = {
        "x": [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
        "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
        "wx": [1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1],
        "wy": [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500],
    }
    noise = {"sigma": "wy^-0.5", "abscissa": {"x": "wx^-0.5"}}
    found = quantities_of(
        one_fit(values, formula="a + b * x", response="y", parameters={"a": 5, "b": 0}, noise=noise)
    )
    assert [found[f"f.{n}"]["value"] for n in "ab"] == pytest.approx([5.4799, -0.48053], abs=5e-5)
    assert [found[f"f.{n}"]["u"] for n in "ab"] == pytest.approx([0.2950, 0.0580], abs=1e-4)


def quantities_of(config):
    result = fitcal.run(config)
    assert result.ok
    return result.to_dict()["quantities"]


def test_binning_averages_the_model_as_well_as_the_data():
    binned = stats.linregress(X.reshape(-1, 4).mean(axis=1), Y.reshape(-1, 4).mean(axis=1))
    assert_line(
        linear(line_fit(X, Y, noise={"bin": 4})),
        [binned.intercept, binned.slope],
        [binned.intercept_stderr, binned.stderr],
    )
    curved = line_fit(X, 1 + 2 * X**3, formula="a + b * x^3", noise={"bin": 7, "sigma": 1})
    assert [linear(curved)[f"f.{n}"]["value"] for n in "ab"] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ({"sigma": "x"}, "the noise is not positive"),
        ({"sigma": "0.1 * a"}, "may not depend on the fitted"),
        ({"sigma": 1, "prior": "1 +/- 1"}, "has no prior"),
        ({"abscissa": {"x": 0.1}}, "needs a stated noise"),
        ({"along": "x"}, "Add correlated: true"),
        ({"bin": 20}, "2 bins are too few"),
    ],
)
def test_noise_that_makes_no_sense(noise, expected):
    assert expected in refusal(line_fit(X, Y, noise=noise))
