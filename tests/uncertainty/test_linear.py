"""The law of propagation against dense covariance matrices, closed forms and scipy's distributions."""

import math
from dataclasses import FrozenInstanceError, astuple

import numpy as np
import pytest
from scipy import stats

from fitcal.uncertainty.linear import BudgetRow, Linear, Source, combine, correlation, coverage_factor

U = np.array([0.3, 2.0, 0.7, 1.5])
CORRELATION = np.array([[1, 0.5, -0.3, 0], [0.5, 1, 0.2, 0], [-0.3, 0.2, 1, 0], [0, 0, 0, 1]])
COVARIANCE = CORRELATION * np.outer(U, U)
FREE = Source("free", "free", unbounded=True)


def quantity(name, u, dof=math.inf, label=None, **more):
    """An input with a source of its own."""
    return Linear(1.0, {Source(name, label or name, dof, u, **more): np.array([u])})


def total(*parts):
    return combine(1.0, [(1.0, part) for part in parts])


def weighted_sum(slopes, dofs=(math.inf,) * 4):
    """Of the inputs a, b and c, which are correlated, and d, which is not."""
    inputs = []
    for name, u, dof, row in zip("abcd", U, dofs, CORRELATION, strict=True):
        others = {other: r for other, r in zip("abcd", row, strict=True) if r and other != name}
        inputs.append(quantity(name, u, dof, correlations=others, group="a" if others else ""))
    return combine(7.0, [(slope, x) for slope, x in zip(slopes, inputs, strict=True) if slope])


@pytest.mark.parametrize("slopes", [(2, -3, 0.5, 4), (2, 0, -5, 0), (0, 3, 0, 1), (0.01, 0, 0, 0.02)])
def test_the_uncertainty_is_that_of_the_covariance_matrix(slopes):
    y = weighted_sum(slopes)
    assert (y.value, y.u**2) == pytest.approx((7, slopes @ COVARIANCE @ slopes))


def test_the_correlation_of_two_results_is_that_of_the_covariance_matrix():
    slopes = np.array([[2, -3, 0.5, 4], [1, 1, -6, -0.2]]) / 100
    (aa, ab), (_, bb) = slopes @ COVARIANCE @ slopes.T
    assert correlation(*map(weighted_sum, slopes)) == pytest.approx(ab / np.sqrt(aa * bb))


def test_rounding_never_takes_a_correlation_beyond_one():
    for slopes in np.random.default_rng(1).normal(size=(30, 4)):
        y = weighted_sum(slopes)
        assert 1 - 1e-12 < correlation(y, weighted_sum(3 * slopes)) <= 1
        assert -1 <= correlation(y, weighted_sum(-3 * slopes)) < -1 + 1e-12


def test_an_exact_or_an_undetermined_value_has_no_correlation():
    x = quantity("x", 2.0)
    for other in (Linear(3.0), Linear(3.0, {FREE: np.ones(1)})):
        assert math.isnan(correlation(x, other))
        assert math.isnan(correlation(other, x))


def test_a_source_met_twice_adds_before_it_is_squared():
    fit = Source("fit", "noise")
    a, b = Linear(1.0, {fit: np.array([3.0, 0.0])}), Linear(2.0, {fit: np.array([1.0, 2.0])})
    assert combine(0.0, [(2, a), (-3, b)]).u == pytest.approx(math.hypot(6 - 3, -6))
    assert combine(0.0, [(1, a), (-1, a)]).u == 0


def test_a_source_is_known_by_its_key_alone():
    plain, described = Source("x", "x"), Source("x", "other", 4, 0.1, {"y": 0.5}, "x", unbounded=True)
    assert len({plain, described}) == 1
    assert plain != Source("y", "x")


def test_quantities_of_equal_value_are_not_the_same_quantity():
    assert Linear(1.0) != Linear(1.0)


@pytest.mark.parametrize(
    ("record", "field"), [(FREE, "key"), (BudgetRow("x", 1), "dof"), (Linear(1), "terms")]
)
def test_what_results_share_cannot_be_changed(record, field):
    with pytest.raises(FrozenInstanceError):
        setattr(record, field, None)


def test_errors_that_cancel_leave_an_exact_value_even_if_rounding_overshoots():
    a = quantity("a", 1.0, 4, correlations={"b": -1 - 1e-15}, group="a")
    b = quantity("b", 1.0, 4, correlations={"a": -1 - 1e-15}, group="a")
    assert (total(a, b).u, total(a, b).dof) == (0, math.inf)


@pytest.mark.parametrize(("value", "term"), [(math.nan, 1), (math.inf, 1), (1, math.inf), (1, 1e200)])
def test_what_is_not_finite_has_no_uncertainty(value, term):
    y = Linear(value, {Source("x", "x", 4): np.array([term], float)})
    assert math.isnan(y.u)
    assert y.dof == math.inf


def test_an_infinite_slope_does_not_spoil_a_component_that_is_zero():
    fit = Source("fit", "noise")
    y = combine(0.0, [(math.inf, Linear(0.0, {fit: np.array([0.0, 1.0])}))])
    assert y.terms[fit].tolist() == [0, math.inf]


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_sum_is_determined_where_the_free_direction_cancels_to_a_millionth(size):
    def plus(slope):
        a = total(quantity("x", 0.5), Linear(0.0, {FREE: np.array([size])}))
        return combine(0.0, [(1, a), (slope, Linear(0.0, {FREE: np.array([-size])}))])

    assert plus(1).u == plus(1 + 1.99e-6).u == 0.5
    assert math.isnan(plus(1 + 2.01e-6).u)
    assert math.isnan(plus(0).u)
    assert [row.label for row in plus(1).budget()] == ["x"]


def test_an_infinite_slope_along_a_free_direction_is_not_taken_for_a_cancellation():
    assert math.isnan(combine(0.0, [(math.inf, Linear(0.0, {FREE: np.ones(1)}))]).u)


def test_a_near_cancellation_of_an_ordinary_source_is_kept():
    x = quantity("x", 1.0)
    assert combine(0.0, [(1 + 1e-8, x), (-1, x)]).u == pytest.approx(1e-8)


def test_welch_satterthwaite():
    y = total(quantity("a", 0.3, 4), quantity("b", 0.5, 9), quantity("c", 0.2), quantity("d", 0.0, 2))
    assert y.dof == pytest.approx((0.3**2 + 0.5**2 + 0.2**2) ** 2 / (0.3**4 / 4 + 0.5**4 / 9))


def test_the_difference_of_two_means_has_the_degrees_of_freedom_of_welchs_test():
    a, b = [6.74, 6.76, 6.75, 6.73, 6.77], [6.9, 6.5, 6.8]
    y = combine(0.0, [(1, quantity("a", stats.sem(a), 4)), (-1, quantity("b", stats.sem(b), 2))])
    assert y.dof == pytest.approx(stats.ttest_ind(a, b, equal_var=False).df)


def test_correlated_inputs_count_as_one_term_of_welch_satterthwaite():
    slopes = np.array([2, -3, 0.5, 4])
    group, alone = slopes[:3] @ COVARIANCE[:3, :3] @ slopes[:3], (4 * U[3]) ** 2
    assert weighted_sum((2, -3, 0.5, 0), (4, 4, 4, 9)).dof == pytest.approx(4)
    assert weighted_sum(slopes, (4, 4, 4, 9)).dof == pytest.approx(
        (group + alone) ** 2 / (group**2 / 4 + alone**2 / 9)
    )


@pytest.mark.parametrize(
    ("dof", "expected"), [(0.5, 0.5), (1e11, 1e11), (1e13, math.inf), (math.inf, math.inf)]
)
def test_one_source_keeps_its_degrees_of_freedom_until_they_are_as_good_as_infinite(dof, expected):
    assert quantity("x", 2.0, dof).dof == pytest.approx(expected)


def test_an_exact_value_has_no_uncertainty_and_no_budget():
    exact = Linear(3.0)
    assert (exact.u, exact.dof, exact.budget()) == (0, math.inf, [])


def test_scaling_a_budget_row_scales_every_source_in_it_and_no_other():
    y = total(quantity("a", 1.0, label="noise"), quantity("b", 2.0, label="noise"), quantity("c", 2.0))
    scaled = y.scaled({"noise": 3})
    assert (scaled.value, scaled.u, y.u) == pytest.approx((1, math.hypot(3, 6, 2), 3))


def test_the_budget_lists_the_largest_first_and_the_correlations_last():
    slopes = np.array([2, -3, 0.5, 5])
    own = (slopes * U) ** 2
    expected = [
        ("d", own[3], 5, 1.5, 9),
        ("b", own[1], -3, 2.0, 4),
        ("a", own[0], 2, 0.3, 4),
        ("c", own[2], 0.5, 0.7, 4),
        ("correlations", slopes @ COVARIANCE @ slopes - own.sum(), None, None, math.inf),
    ]
    rows = weighted_sum(slopes, (4, 4, 4, 9)).budget()
    assert [astuple(row) for row in rows] == [pytest.approx(row) for row in expected]


def test_sources_with_one_label_share_a_row_that_has_no_sensitivity():
    y = total(quantity("a", 3.0, 4, "noise"), quantity("b", 4.0, 9, "noise"), quantity("c", 1.0, 2))
    shared, _ = y.budget()
    assert astuple(shared) == pytest.approx(("noise", 25, None, None, 25**2 / (3**4 / 4 + 4**4 / 9)))


def test_the_noise_of_a_fit_is_one_row_that_has_no_sensitivity():
    y = Linear(1.0, {Source("fit", "noise", 12): np.array([3.0, -4.0])})
    assert y.budget() == [BudgetRow("noise", 25, dof=12)]


@pytest.mark.parametrize(
    ("dof", "coverage", "k"),
    [(1, 0.95, 12.71), (4, 0.6827, 1.14), (16, 0.99, 2.92), (math.inf, 0.9973, 3.00)],
)
def test_coverage_factors_as_tables_of_students_t_print_them(dof, coverage, k):
    assert coverage_factor(dof, coverage) == pytest.approx(k, abs=0.005)


@pytest.mark.parametrize(
    ("dof", "used"),
    [(16.75, 16), (8.999, 8), (9 - 1e-12, 9), (1.005, 1), (0.6, 0.6), (1e6, 1e6), (1e13, math.inf)],
)
def test_degrees_of_freedom_are_rounded_down_but_not_to_zero_nor_for_a_rounding_error(dof, used):
    assert coverage_factor(dof, 0.9) == pytest.approx(stats.t(used).interval(0.9)[1], rel=1e-9)
