"""Two levels under a robust fit are named, and one level with outliers is not."""

import re

import numpy as np
import pytest
from support import codes, line_fit, message, one_fit

import fitcal

ROBUST = {"robust": True}


def robust_mean(readings):
    return fitcal.run(one_fit({"reading [K]": readings}, model="constant", noise=ROBUST), method="linear")


def levels(result):
    return [
        float(x)
        for x in re.search(r"levels, ([\d.]+)\D+([\d.]+)\D+(\d+) %", message(result, "two-clusters")).groups()
    ]


@pytest.mark.parametrize("high", [8, 20, 28])
@pytest.mark.parametrize("shuffled", [False, True])
def test_both_levels_are_given_for_any_split_and_order(high, shuffled):
    rng = np.random.default_rng(high)
    upper = rng.permutation(40) < high if shuffled else np.arange(40) < high
    noise = rng.normal(0, 0.1, 40)
    assert levels(robust_mean(50 + 3 * upper + noise)) == pytest.approx([50, 53, 2.5 * high], abs=0.11)
    # A line tilts to meet levels that come in turn. About x = 0, its mean is the level.
    x = np.linspace(-1, 1, 40)
    line = fitcal.run(line_fit(x, 50 + 7 * x + 3 * upper + noise, noise=ROBUST), method="linear")
    low, gap, _ = np.linalg.lstsq(np.c_[np.ones(40), upper, x], 50 + 3 * upper + noise)[0]
    assert levels(line)[:2] == pytest.approx([low, low + gap], abs=0.01)


def test_an_outlier_does_not_hide_them_nor_does_the_length():
    rng = np.random.default_rng(0)
    readings = 50 + 3 * (np.arange(10_000) % 2) + rng.normal(0, 0.1, 10_000)
    readings[7] = 5000
    for rows in (40, 10_000):
        assert levels(robust_mean(readings[:rows]))[:2] == pytest.approx([50, 53], abs=0.11)


def test_one_cluster_is_not_cut_in_two():
    rng = np.random.default_rng(1)
    for rows in (8, 12, 40, 300) * 2:
        normal = rng.normal(50, 0.1, rows)
        outliers = normal + 3 * (np.arange(rows) < rows // 10)
        for readings in (normal, outliers, rng.uniform(49, 51, rows), rng.standard_t(2, rows)):
            assert "two-clusters" not in codes(robust_mean(readings))
    assert "two-clusters" not in codes(robust_mean(np.round(rng.normal(50.5, 0.2, 40))))  # coarse readings
