"""Each cause of a fit's not converging, on a fit that has that fault and no other."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from fitcal.fit.diagnose.convergence import verdict
from fitcal.fit.parameters import Parameter
from fitcal.inference.modes import Mode
from fitcal.sampler.convergence import Checks
from fitcal.sampler.sampling import Samples
from fitcal.units import ONE

ANY = (-math.inf, math.inf)
A, B = (Parameter(name, ONE, 1.0, *ANY, None, ANY, is_limited=False) for name in "ab")
BEST, ELSEWHERE, SD = np.array([2.0, 5.0]), np.array([-2.0, 5.05]), 0.1
RIVAL = Mode(ELSEWHERE, 0.0, 1.0, 1.0, np.eye(2) / SD, physical=True, mirror=False)
PASSED = Checks(1.0, 0.0, 0.0, 0.0, 1000)


def samples(elsewhere=0, at=ELSEWHERE, checks=PASSED, **fields):
    theta = np.array([at] * elsewhere + [BEST] * (1000 - elsewhere))
    return Samples(theta, theta[:, :0], theta, checks=checks, **fields)


def judge(drawn, rivals=(), parameters=(A, B), settled=True, undetermined=(False, False)):
    errors = SimpleNamespace(undetermined=np.array(undetermined), sd=np.full(2, SD))
    optimum = SimpleNamespace(theta=BEST, errors=errors, settled=settled)
    prepared = SimpleNamespace(fit=SimpleNamespace(parameters=parameters))
    return verdict(SimpleNamespace(prepared=prepared, optimum=optimum, rivals=rivals), drawn, 77)


def cause(*arguments, **options):
    return judge(*arguments, **options)[0]


def test_a_sound_fit_has_converged_by_either_method():
    assert judge(None) == judge(samples()) == (None, "")


def test_a_parameter_without_a_limit():
    for found, message in (judge(None, undetermined=(False, True)), judge(samples(checks=None, runaway=[1]))):
        assert (found, "no limit to b." in message) == ("improper posterior", True)
    # Bounds can hold what the data leave free, and then the sampler has an answer.
    assert cause(samples(), undetermined=(False, True)) is None


def test_an_optimiser_that_stopped_short_matters_only_without_draws():
    assert cause(None, settled=False) == "optimiser"
    assert cause(samples(), settled=False) is None


@pytest.mark.parametrize(
    ("failed", "told"),
    [
        ({"drift": 9.26}, "the walkers still drifting by 9.3 standard errors."),
        ({"memory": 0.5}, "a correlation of 0.50 left with the start."),
        ({"unmoved": 0.2549}, "25.49 % of the walkers stuck."),
        ({"missing": 3.0}, "about 100.00 % of the probability not yet reached."),
        ({"unmoved": 0.01, "missing": 0.02}, "1.00 % of the walkers stuck, about 2.00 %"),
    ],
)
def test_each_of_the_samplers_criteria_is_enough_to_fail(failed, told):
    found, message = judge(samples(checks=replace(PASSED, **failed)))
    assert found == "step limit"
    assert f"limit of 77 with {told}" in message


def test_another_mode_counts_if_it_is_probable_and_physical():
    found, message = judge(None, [replace(RIVAL, weight=0.001), RIVAL])
    assert (found, "a = -2 is about as probable" in message) == ("several modes", True)
    assert cause(None, [replace(RIVAL, weight=0.02)]) == "several modes"
    assert cause(None, [replace(RIVAL, weight=0.0199)]) is None
    assert cause(None, [replace(RIVAL, physical=False)]) is None


@pytest.mark.parametrize(
    "change", [{"prior": "any"}, {"low": -5.0, "high": 5.0}, {"start": 0.0}, {"start": None}]
)
def test_a_mirror_image_counts_only_if_the_start_did_not_choose(change):
    mirror = [replace(RIVAL, mirror=True)]
    assert cause(None, mirror, (A, replace(B, **change))) is None  # b is the same in both
    assert cause(None, mirror, (replace(A, **change), B)) == "several modes"
    assert cause(None, mirror, (replace(A, low=-5.0), B)) is None


def test_a_mode_is_no_fault_if_the_walkers_visit_it():
    # With a third of the probability it calls for 333 walkers, of which four tenths will do.
    third = [replace(RIVAL, weight=0.5)]
    assert cause(samples(134), third) is None
    assert cause(samples(133), third) == "several modes"
    edge = SD * (2 + np.sqrt(2))
    assert cause(samples(300, ELSEWHERE + np.array([0, 0.999 * edge])), third) is None
    assert cause(samples(300, ELSEWHERE + np.array([0, 1.001 * edge])), third) == "several modes"
    assert cause(samples(300, np.full(2, np.nan)), third) == "several modes"
    assert cause(samples(300, checks=replace(PASSED, drift=9.0)), third) == "several modes"
