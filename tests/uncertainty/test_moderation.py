"""Moderated variances, by simulation and against closed forms."""

import numpy as np
import pytest
from scipy import stats

from fitcal.uncertainty.moderation import Student, moderate


@pytest.mark.parametrize("dof", [1, 2, 4])
@pytest.mark.parametrize("kind", ["equal", "tenfold", "lognormal"])
def test_a_weighted_mean_has_the_variance_that_it_claims(dof, kind):
    rng, ratios = np.random.default_rng(1), []
    for _ in range(20):
        sd = {
            "equal": np.ones(100),
            "tenfold": np.tile([1, 10], 50),
            "lognormal": rng.lognormal(0, 0.7, 100),
        }[kind]
        weights = 1 / moderate(sd**2 * rng.chisquare(dof, 100) / dof, np.full(100, float(dof))).variance
        ratios.append(np.sqrt(weights**2 @ sd**2 / weights.sum()))
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


def test_equal_estimates_are_pooled_by_their_degrees_of_freedom():
    variances, dofs = np.tile([0.8, 1.1], 200), np.tile([1.0, 4.0], 200)
    assert moderate(variances, dofs).variance == pytest.approx(np.average(variances, weights=dofs), rel=0.02)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_well_known_variances_are_kept_in_any_unit(unit):
    """But for the 4 / dof by which estimated weights understate a mean's variance (Meier 1953)."""
    variances = np.array([1.0, 100.0, 9.0])
    assert moderate(unit * variances, np.full(3, 99.0)).variance / unit == pytest.approx(
        variances * (1 + 4 / 99), rel=0.05
    )


def test_readings_that_were_rounded_to_one_value_take_no_more_weight():
    found = moderate(np.array([1e-26] * 10 + [1.0] * 6), np.ones(16)).variance
    assert found == pytest.approx(1, rel=0.2)


def test_normal_scores():
    t, dof = np.array([-30.0, 0.5, 2.0]), np.array([1, 4, np.inf])
    assert Student(np.full(3, 2.0), dof).scores(2 * t) == pytest.approx(stats.norm.ppf(stats.t.cdf(t, dof)))
