"""Each criterion of convergence, on an ensemble whose fault it alone can see."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fitcal.sampler import convergence
from fitcal.sampler.convergence import Checks

WALKERS = 10_000
TAIL_ERROR = stats.binom(WALKERS, 0.025).std() / WALKERS


def normal(seed, coordinates=3):
    return np.random.default_rng(seed).normal(size=(coordinates, WALKERS))


def failures(**changes):
    """Of an ensemble that is perfect but for the changes."""
    perfect = {"start": normal(1), "middle": normal(2), "end": normal(3)}
    perfect |= {"retained": np.zeros(WALKERS), "shortfall": np.zeros(WALKERS)}
    checks = convergence.check(**perfect | changes)
    assert checks.passed == (not checks.failures)
    return checks.failures


def test_independent_draws_pass():
    assert failures() == []
    assert convergence.is_steady(normal(1), normal(2))


def test_walkers_that_are_still_travelling_fail_on_drift_alone():
    assert failures(middle=normal(2) + np.array([[0], [0.1], [0]])) == ["drift"]
    assert not convergence.is_steady(normal(1), normal(2) + 0.1)


def test_walkers_that_move_by_tiny_steps_fail_on_memory_alone():
    assert failures(end=0.1 * normal(1) + np.sqrt(0.99) * normal(3)) == ["memory"]


def test_walkers_that_only_change_sides_fail_on_memory_alone():
    assert failures(end=np.abs(normal(1)) * np.sign(normal(3))) == ["memory"]


def test_a_few_frozen_walkers_fail_on_unmoved_alone():
    frozen = np.arange(WALKERS) < 30
    middle, end = (np.where(frozen, normal(1), normal(seed)) for seed in (2, 3))
    assert failures(middle=middle, end=end, retained=1.0 * frozen) == ["unmoved"]


def test_a_region_that_is_still_filling_fails_on_missing_alone_and_two_odd_walkers_do_not():
    assert failures(shortfall=1e9 * (np.arange(WALKERS) < 3)) == ["missing"]
    assert failures(shortfall=1e9 * (np.arange(WALKERS) < 2)) == []
    assert convergence.missing(np.linspace(0, 2, WALKERS)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("criterion", "limit"),
    [
        ("drift", stats.norm.isf(1 / 7000 / 2)),
        ("memory", 0.055),
        ("unmoved", TAIL_ERROR),
        ("missing", TAIL_ERROR),
    ],
)
def test_each_limit_is_where_it_is_said_to_be(criterion, limit):
    perfect = Checks(0.0, 0.0, 0.0, 0.0, WALKERS)
    assert replace(perfect, **{criterion: 0.998 * limit}).failures == []
    assert replace(perfect, **{criterion: 1.002 * limit}).failures == [criterion]
    assert replace(perfect, **{criterion: np.nan}).failures == [criterion]


def test_a_walker_stands_for_no_more_than_its_cap():
    assert convergence.missing(1e9 * (np.arange(WALKERS) < 1)) == pytest.approx(
        0.06 / np.sqrt(WALKERS), rel=2e-3
    )


def test_a_share_that_equals_the_negligible_one_is_too_much():
    share = convergence.negligible_share(WALKERS)
    assert Checks(3.8, 0.0, share, share, WALKERS).failures == ["drift", "unmoved", "missing"]


def moved(pairs):
    """One coordinate, of which each walker goes from the first number of its pair to the second."""
    before, after = np.array(pairs, float).T
    return convergence.drift(before[None], after[None])


@pytest.mark.parametrize("side", [1, -1])
def test_drift_sees_a_tail_fill_while_the_mean_and_the_width_stand_still(side):
    # If n walkers change a statistic alike and no others do, that is the root of n standard errors.
    assert moved([(side * 1.99, side * 2.01), (side * 1.01, side * 0.99)] * 25) == pytest.approx(5)
    assert moved([(side * 1.90, side * 2.00), (side * 1.00, side * 0.90)] * 25) < 2.5


def test_drift_sees_a_mean_a_width_and_a_distance_each_by_itself():
    assert moved([(-1, 1)] * 16) == pytest.approx(4)
    assert moved([(1, -1)] * 16) == pytest.approx(4)
    assert moved([(0, 0.5), (0, -0.5), (0, 0.5), (0, -0.5), (1.9, 1.6), (-1.9, -1.6)]) == pytest.approx(
        1.4 / np.sqrt(1.18)
    )
    # Two coordinates that come to be large together, though neither changes its own distribution or the mean square.
    apart, together = np.tile([[0, 4], [4, 0]], 50), np.tile([[0, 4], [0, 4]], 50)
    # The squared distance, cut off at 18, goes from 16 to 0 or to 18.
    assert convergence.drift(1.0 * apart, 1.0 * together) == pytest.approx(
        50 * 14 / np.sqrt(50 * (16**2 + 2**2))
    )


@pytest.mark.parametrize("far", [1e9, -1e9])
def test_one_walker_far_out_hides_neither_drift_nor_memory(far):
    start, end = normal(1, 1), normal(1, 1) + 0.01
    end[0, 0] = far
    assert convergence.drift(start, end) > 10
    assert convergence.memory(start, end) > 0.99


def test_memory_is_the_largest_correlation_of_either_sign():
    start = np.random.default_rng(1).uniform(1, 3, (2, 500))
    end = np.random.default_rng(2).uniform(1, 2, (2, 500)) + np.array([[0.1], [-0.3]]) * start
    assert convergence.memory(start, end) == pytest.approx(-stats.pearsonr(start[1], end[1]).statistic)
    assert convergence.memory(np.ones((1, 9)), np.ones((1, 9))) == 0
