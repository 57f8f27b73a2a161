"""Pooled results against dense covariance matrices and closed forms."""

import math
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from fitcal.uncertainty.linear import Linear, Source
from fitcal.uncertainty.pooling import Pool, excess_scatter, own_part, shared_sources, term_matrix, widths_of

FIT, LOAD = Source("fit", "noise"), Source("load", "load")
P = Source("p", "p", correlations={"q": -0.6, "unused": 0.1}, group="p")
Q = Source("q", "q", correlations={"p": -0.6}, group="p")

# Five items. Each has an error of its own, and depends on a fit of two parameters, on a load and on P and Q.
VALUES = np.array([10.2, 9.1, 11.7, 10.9, 8.4])
OWN = np.array([0.3, 0.5, 0.2, 0.9, 0.4])
SLOPES = np.random.default_rng(1).normal(0, 0.5, (5, 5))
CORRELATION = np.eye(5)
CORRELATION[3, 4] = CORRELATION[4, 3] = -0.6
COVARIANCE = np.diag(OWN**2) + SLOPES @ CORRELATION @ SLOPES.T


def item(value, name, u, dof=math.inf, shared=None):
    return Linear(value, {Source(name, "own", dof): np.array([u])} | (shared or {}))


def items(values=VALUES):
    return [
        item(value, f"item {n}", u, shared={Q: row[4:], FIT: row[:2], P: row[3:4], LOAD: row[2:3]})
        for n, (value, u, row) in enumerate(zip(values, OWN, SLOPES, strict=True))
    ]


def covariance(pool):
    return np.diag(pool.variance) + pool.common @ pool.common.T


def dense_chi_square(values, matrix):
    """About the generalised least-squares mean."""
    weights = np.linalg.inv(matrix)
    residuals = values - weights.sum(axis=0) @ values / weights.sum()
    return residuals @ weights @ residuals


def test_a_source_is_shared_if_two_items_have_it_or_it_is_correlated():
    once, twice_in_one_item = Source("once", ""), Source("twice", "")
    assert shared_sources([[Q, LOAD, once], [LOAD, twice_in_one_item, twice_in_one_item]]) == [LOAD, Q]


def test_the_own_part_keeps_the_value_and_the_errors_that_are_not_shared():
    own = own_part(items()[1], {FIT, LOAD, P, Q})
    assert (own.value, own.u) == (9.1, 0.5)


def test_the_term_matrix_has_a_column_for_each_component_and_zeros_for_absent_sources():
    linears = [item(0, "a", 9, shared={FIT: np.array([1, 2])}), item(0, "b", 9, shared={LOAD: np.array([3])})]
    assert widths_of([FIT, LOAD], linears) == [2, 1]
    assert term_matrix(linears, [FIT, LOAD], [2, 1]).tolist() == [[1, 2, 0], [0, 0, 3]]


def test_a_pool_has_the_covariance_of_its_items():
    pool = Pool.of(items())
    assert pool.values == pytest.approx(VALUES)
    assert pool.variance == pytest.approx(OWN**2)
    assert covariance(pool) == pytest.approx(COVARIANCE)


def test_fully_correlated_inputs_act_as_one():
    sources = [Source(n, n, correlations={m: 1.0 for m in "abc" if m != n}, group="a") for n in "abc"]
    pool = Pool.of(
        [Linear(0.0, {source: np.array([u])}) for source, u in zip(sources, (1, 2, 3), strict=True)]
    )
    assert covariance(pool) == pytest.approx(np.outer([1, 2, 3], [1, 2, 3]))


def test_a_pool_cannot_be_changed_and_is_equal_only_to_itself():
    pool = Pool.of(items())
    assert pool != Pool.of(items())
    with pytest.raises(FrozenInstanceError):
        pool.values = VALUES


@pytest.mark.parametrize("extra", [0, 0.7])
def test_chi_square_against_the_inverse_of_the_covariance_matrix(extra):
    expected = dense_chi_square(VALUES, COVARIANCE + extra**2 * np.eye(5))
    assert Pool.of(items()).chi_square(extra) == pytest.approx(expected)


def test_an_error_that_moves_all_items_alike_does_not_excuse_their_scatter():
    pool = Pool.of([item(v, str(v), 0.5, shared={LOAD: np.array([40.0])}) for v in VALUES])
    assert pool.chi_square(0) == pytest.approx(np.sum((VALUES - VALUES.mean()) ** 2) / 0.5**2)


def test_chi_square_keeps_its_digits_when_the_values_are_far_larger_than_their_errors():
    steps = np.array([0.0, 1, -2, 3, -2])
    assert Pool.of(items(1e14 + steps)).chi_square(0) == pytest.approx(dense_chi_square(steps, COVARIANCE))


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_chi_square_and_the_excess_do_not_depend_on_the_unit(unit):
    pool = Pool.of(items())
    pool = Pool(unit * pool.values, unit**2 * pool.variance, unit * pool.common)
    assert pool.chi_square(0) == pytest.approx(dense_chi_square(VALUES, COVARIANCE))
    extra = excess_scatter(pool.chi_square, 4, np.ptp(pool.values)) / unit
    assert dense_chi_square(VALUES, COVARIANCE + extra**2 * np.eye(5)) == pytest.approx(4, rel=1e-8)


@pytest.mark.parametrize("first_guess", [1e-3, 3.3, 1e6])
@pytest.mark.parametrize("count", [2, 5])
def test_with_equal_errors_the_excess_is_what_the_sample_variance_has_beyond_them(count, first_guess):
    pool = Pool.of([item(value, str(value), 0.5) for value in VALUES[:count]])
    expected = math.sqrt(VALUES[:count].var(ddof=1) - 0.5**2)
    assert excess_scatter(pool.chi_square, count - 1, first_guess) == pytest.approx(expected, rel=1e-8)


def test_values_that_agree_within_their_errors_have_no_excess():
    pool = Pool.of([item(value, str(value), 2.0) for value in VALUES])
    assert excess_scatter(pool.chi_square, 4, 3.3) == 0


@pytest.mark.parametrize(("dof", "largest"), [(0, 1), (0.49, 1), (4, 0), (4, math.nan)])
def test_there_is_no_excess_without_degrees_of_freedom_or_without_a_spread(dof, largest):
    assert excess_scatter(lambda extra: 50 / (1 + extra**2), dof, largest) == 0


def test_a_chi_square_that_just_equals_its_degrees_of_freedom_leaves_no_excess():
    assert excess_scatter(lambda extra: 4 / (1 + extra**2), 4, 1) == 0


def test_half_a_degree_of_freedom_is_enough():
    assert excess_scatter(lambda extra: 50 / (1 + extra**2), 0.5, 1) == pytest.approx(math.sqrt(99))
