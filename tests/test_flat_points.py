"""The linear method says so where a formula is flat, and gives the size that the Gaussian integrals do."""

import re

import numpy as np
import pytest
from support import codes, line_fit, message, one_fit

import fitcal


def run(inputs, method="linear", **derived):
    return fitcal.run({"inputs": inputs, "derived": derived}, method=method)


def told(result):
    return float(re.search(r"about ([\d.e-]+\d)", message(result, "flat-point"))[1])


@pytest.mark.parametrize(
    ("formula", "x", "sd"),
    [
        ("cos(x)", "0 +/- 0.1", (1 - np.exp(-0.01)) / np.sqrt(2)),
        ("x^2", "0.03 +/- 0.1", np.sqrt(4 * 0.003**2 + 2 * 0.1**4)),
        ("x * z", "0 +/- 0.1", 0.1 * 0.3),
        ("(x - z)^2", "0 +/- 0.4", np.sqrt(2) * 0.25),
        ("x - x^2 / 2", "1 +/- 0.1", 0.01 / np.sqrt(2)),
        ("1e-30 * x^2", "0 +/- 0.1", 1e-32 * np.sqrt(2)),
    ],
)
def test_the_size_is_that_of_the_second_order(formula, x, sd):
    assert told(run({"x": x, "z": "0 +/- 0.3"}, y=formula)) == pytest.approx(sd, rel=0.03, abs=0)


def test_a_shared_error_counts_once():
    inputs = {"common": "5 +/- 1", "own": "0 +/- 0.1"}
    result = run(inputs, a="common + own", y="cos(a - common)")
    assert told(result) == pytest.approx((1 - np.exp(-0.01)) / np.sqrt(2), rel=0.03)


def test_a_flat_point_of_higher_order_is_seen_and_draws_need_no_warning():
    assert codes(run({"x": "0 +/- 0.1"}, y="x^3")) == {"flat-point"}
    assert not run({"x": "0 +/- 0.1"}, "mcmc", y="cos(x)").warnings


def test_the_loss_at_the_peak_of_a_focus_scan():
    position = np.linspace(-9, 9, 11)
    gain = np.exp(-4 * np.log(2) * (position / 10) ** 2) + 0.01 * np.cos(position)
    for in_use, expected in ((0, {"flat-point"}), (2, set())):
        config = one_fit({"position": position, "gain": gain}, model="focus", given={"in_use": in_use})
        assert codes(fitcal.run(config, method="linear")) == expected


def test_slopes_and_true_cancellations_are_quiet():
    derived = {"slope": "cos(x)", "inverse": "1 / x", "square": "x^2", "one": "square * inverse / x"}
    rounding = {
        "zero": "sin(x)^2 + cos(x)^2 - 1",
        "nothing": "(x + big) - big - x",
        "cube": "square * x / x^3",
    }
    assert not run({"x": "1.1 +/- 0.2", "big": "1e6 +/- 3"}, **derived, **rounding).warnings


def test_a_scale_that_cancels_through_a_fit_is_quiet():
    x = np.linspace(1, 2, 20)
    y = 3 * x + np.random.default_rng(0).normal(0, 1e-4, 20)
    fit = {"formula": "b * scale * x", "parameters": {"b": 1}}
    config = line_fit(x, y, inputs={"scale": "1 +/- 0.1"}, derived={"product": "f.b * scale"}, **fit)
    assert not fitcal.run(config, method="linear").warnings
