"""The verdict on a short scan is the data's, and not the seed's."""

import numpy as np
import pytest
from support import line_fit, one_fit

import fitcal


def scan(rows, seed, noise, baseline=0.2):
    x = np.linspace(-12, 12, rows)
    return x, baseline + np.exp(-2.7726 * ((x - 0.7) / 10) ** 2) + np.random.default_rng(seed).normal(
        0, noise, rows
    )


def test_walkers_that_chance_upon_an_excluded_plateau_start_again():
    """Without bounds the posterior has an endless plateau, which these data exclude by just over five deviations."""
    parameters = {"c": 0.2, "a": 1, "m": 1, "w": {"value": 10, "min": 0}}
    config = line_fit(*scan(7, 0, 0.012), formula="c + a * gaussian((x - m) / w)", parameters=parameters)
    for seed in (0, 2):
        found = fitcal.run(config, draws=1000, seed=seed).to_dict()
        assert found["fits"]["f"]["converged"]
        # The signal is so strong that the model is linear, and Student's t gives the interval.
        entry = found["quantities"]["f.m"]
        assert entry["posterior"]["high"] - entry["posterior"]["low"] == pytest.approx(
            2 * 3.182 * entry["u"], rel=0.15
        )


@pytest.mark.parametrize(("rows", "baseline"), [(5, "none"), (7, "constant"), (9, "constant")])
def test_a_short_focus_scan_converges_with_any_seed(rows, baseline):
    x, gain = scan(rows, 1, 0.01, 0.2 * (baseline == "constant"))
    config = one_fit({"position": x, "gain": gain}, model="focus", options={"baseline": baseline})
    assert all(fitcal.run(config, draws=1000, seed=seed).ok for seed in range(2))
