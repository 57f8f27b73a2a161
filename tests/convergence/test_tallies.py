"""What an ensemble counts as it steps, on posteriors for which the counts have closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

from fitcal.sampler import convergence
from fitcal.sampler.ensemble import Ensemble

WALKERS = 20_000


def ensemble(log_ratio, start, expected_acceptance=1.0, **options):
    """Walkers in one coordinate, whose posterior is the standard normal times exp(log_ratio)."""

    def log_density(reference, _=None):
        return log_ratio(reference[0]) - 0.5 * reference[0] ** 2

    target = SimpleNamespace(walkers=len(start), log_density=log_density, context="context")
    transport = SimpleNamespace(forward=lambda reference, context: (2 * reference, context))
    rng, start = np.random.default_rng(1), np.array(start, float)[None]
    return Ensemble(
        target, transport, start, log_density(start), np.ones(start.size), rng, expected_acceptance, **options
    )


@pytest.mark.parametrize(("expected", "local"), [(1.0, 0.02), (0.5, 0.2), (0.0, 0.6)])
def test_under_a_perfect_proposal_only_local_steps_keep_any_of_the_start(expected, local):
    walkers = ensemble(np.zeros_like, np.zeros(10 * WALKERS), expected)
    assert walkers.acceptance == 0
    walkers.advance(1)
    assert walkers.acceptance == 1
    assert 1 - walkers.offered / (10 * WALKERS) == pytest.approx(
        local, abs=3 * np.sqrt(local * (1 - local) / (10 * WALKERS))
    )
    assert walkers.retained.mean() == pytest.approx(np.mean([0.7, 0.9, 0.98, 0.998]) * local, rel=0.05)
    assert np.array_equal(walkers.standardised, 2 * walkers.reference)


def test_walkers_reach_a_posterior_that_the_proposal_misses_by_half():
    walkers = ensemble(lambda x: np.where(x > 0, 0.0, -np.inf), np.full(WALKERS, 0.1))
    walkers.advance(3)
    assert walkers.acceptance == pytest.approx(0.5, abs=0.01)
    assert walkers.retained.mean() == pytest.approx(0.51**3, abs=0.01)
    walkers.advance(12)
    assert (walkers.reference.mean(), (walkers.reference**2).mean()) == pytest.approx(
        (np.sqrt(2 / np.pi), 1), abs=0.03
    )


@pytest.mark.parametrize("level", [-700, 0, 700])
def test_the_shortfall_is_the_probability_that_a_neglected_region_still_lacks(level):
    # Beyond 3.09 the proposal has 0.1 % of its draws, and the posterior 30 times that.
    walkers = ensemble(
        lambda x: level + np.log(30) * (x > 3.09),
        np.random.default_rng(3).normal(size=10 * WALKERS).clip(max=3),
    )
    walkers.advance(10)
    inside = walkers.reference[0] > 3.09
    lacking = 0.03 / 1.029 - inside.mean()
    assert lacking > 0.015
    assert (walkers.shortfall * inside).mean() == pytest.approx(lacking, rel=0.15)
    assert convergence.missing(walkers.shortfall * ~inside) < 1e-3


def after_offers(weights, own, memories=None, **options):
    walkers = ensemble(lambda x: np.log(own) + 0 * x, [0.0], **options)
    for weight, memory in zip(weights, memories or [0.0] * len(weights), strict=True):
        walkers._tally(np.array([memory]), np.log([weight]), np.array([False]))
    return walkers.shortfall[0]


def test_the_shortfall_of_one_walker_from_the_weights_that_it_was_offered():
    # The largest, 9, gives way to the mean of the rest, and the local step does not count: 4 times 2, over its own 10.
    expected = 1 / np.expm1(0.8)
    assert after_offers([1, 9, 2, 50, 3], 10, [0, 0, 0, 0.9, 0]) == pytest.approx(expected)
    assert after_offers([9, 4], 10) == pytest.approx(expected)
    # Rejection sampling up to a weight of 4 has brought four tenths of the walkers already.
    empty = 0.6 * np.exp(-0.8)
    assert after_offers([9, 4], 10, ceiling=np.log(4)) == pytest.approx(empty / (1 - empty))
    assert after_offers([9, 4], 10, ceiling=np.log(11)) == 0
    assert after_offers([9], 10) == after_offers([], 10) == pytest.approx(1e6, rel=1e-4)


def test_a_walker_with_no_posterior_is_not_counted_as_missing():
    walkers = ensemble(lambda x: np.full(len(x), -np.inf), [0.0, 1.0])
    walkers.advance(2)
    assert (walkers.acceptance, walkers.shortfall.tolist(), walkers.retained.tolist()) == (0, [0, 0], [1, 1])
