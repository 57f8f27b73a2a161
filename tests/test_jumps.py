"""A smooth misfit is no jump, whatever the order of the rows; a step that was put in is found where it was put."""

import re

import numpy as np
import pytest
from scipy import signal
from support import codes, line_fit, message, one_fit, slab, tip_fit

import fitcal

ROWS = np.arange(120)
EVEN = np.linspace(88, 12, 120)
SWEEPS = {
    "even": EVEN,
    "sparse where steep": 10 + 78 * np.linspace(1, 0, 120) ** 0.4,
    "with a gap": np.concatenate([np.linspace(88, 45, 100), np.linspace(20, 12, 20)]),
    "in steps": np.repeat(EVEN[::12], 12),
    "interleaved": np.concatenate([EVEN[0::3], EVEN[1::3], EVEN[2::3]]),
}


def run(config):
    return fitcal.run(config, method="linear")


def misfit_tip(elevation, rng, step=0.0):
    """The atmosphere is not at the stated temperature, and the model knows nothing of the spillover."""
    t_sys = slab(elevation, 50, 0.3, rng.normal(270, 10)) + 6 * np.exp(-elevation / 15)
    return run(tip_fit(elevation, t_sys + rng.normal(0, 0.05, 120) + step * (ROWS >= 53)))


@pytest.mark.parametrize("sweep", SWEEPS)
def test_a_tip_that_misfits_has_a_jump_only_if_one_was_put_in(sweep):
    rng = np.random.default_rng(0)
    assert not any("level-jump" in codes(misfit_tip(SWEEPS[sweep], rng)) for _ in range(8))
    told = message(misfit_tip(SWEEPS[sweep], rng, step=8.0), "level-jump")
    assert "at row 54" in told
    assert float(re.search(r"about (\S+) K", told)[1]) == pytest.approx(8, rel=0.15)


@pytest.mark.parametrize("lag", [0.3, 1, 2, 3, 6])
def test_the_turn_of_a_lagging_sweep_is_no_jump(lag):
    def path(row):
        return 15 + 73 * np.abs(1 - row / 60)

    t_sys = slab(path(ROWS - lag), 50, 0.1) + np.random.default_rng(1).normal(0, 0.03, 120)
    assert "level-jump" not in codes(run(tip_fit(path(ROWS), t_sys)))


@pytest.mark.parametrize("block", [1, 15, 40, 60])
def test_a_change_of_state_is_no_jump(block):
    """The model lacks the diode's true step, and the diode adds noise."""
    on = ROWS // block % 2
    y = 30 * on + np.random.default_rng(2).normal(size=120) * (1 + on)
    fit = {"formula": "a + 10 * x", "parameters": {"a": 0}}
    assert "level-jump" not in codes(run(line_fit(1.0 * on, y, **fit)))
    assert "at row 71" in message(run(line_fit(1.0 * on, y + 40 * (ROWS >= 70))), "level-jump")


def test_a_state_may_be_text():
    state = np.where(ROWS < 60, "on", "off")
    y = 30.0 * (ROWS < 60) + np.random.default_rng(2).normal(size=120)
    fit = {"formula": 'a + 10 * (state == "on")', "response": "y", "parameters": {"a": 0}}
    assert "level-jump" not in codes(run(one_fit({"state": state, "y": y}, **fit)))


def test_red_noise_is_no_jump_and_hides_none():
    rng = np.random.default_rng(3)
    for memory in (0.7, 0.95, 1.0) * 5:
        drift = signal.lfilter([1], [1, -memory], rng.normal(size=120))
        assert "level-jump" not in codes(run(line_fit(1.0 * ROWS, drift)))
        assert "level-jump" in codes(run(line_fit(1.0 * ROWS, drift + 30 * (ROWS >= 40))))


def test_a_jump_may_take_three_rows_and_have_a_spike_beside_it():
    y = np.random.default_rng(4).normal(size=120) + 60 * ((ROWS - 49) / 3).clip(0, 1) + 300 * (ROWS == 70)
    assert "at row 52" in message(run(line_fit(1.0 * ROWS, y)), "level-jump")


def test_a_flicker_of_the_last_digit_is_no_jump():
    assert "level-jump" not in codes(run(line_fit(1.0 * ROWS, np.round(0.04 * ROWS))))
