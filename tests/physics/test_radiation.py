"""Decibels, wavelengths and Planck's law against known values."""

import numpy as np
import pytest
from scipy import constants

from fitcal.physics import radiation


def test_decibels_are_ratios_of_power():
    levels, ratios = np.array([-30, 0, 3.0103, 20]), np.array([0.001, 1, 2, 100])
    assert radiation.from_db(levels) == pytest.approx(ratios)
    assert radiation.to_db(ratios) == pytest.approx(levels)


def test_the_hydrogen_line_is_at_21_cm():
    assert radiation.wavelength(1.420405752) == pytest.approx(0.21106114)
    assert radiation.wavelength(constants.c / 1e9) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("frequency", "t", "offset"), [(8.6, 2.7255, 0.201), (43, 77, 1.027), (230, 298.15, 5.485)]
)
def test_planck(frequency, t, offset):
    assert t - radiation.planck(t, frequency) == pytest.approx(offset, abs=5e-4)
    assert radiation.physical_temperature(radiation.planck(t, frequency), frequency) == pytest.approx(t)
    assert radiation.planck(0.0, frequency) == 0


def test_a_photon_as_energetic_as_kt_ln_2_has_an_occupation_of_one():
    quantum = constants.h * 10e9 / constants.k
    assert radiation.planck(quantum / np.log(2), 10) == pytest.approx(quantum, rel=1e-12)
    assert radiation.physical_temperature(quantum, 10) == pytest.approx(quantum / np.log(2), rel=1e-12)


def test_a_body_at_or_below_absolute_zero_is_dark_and_an_unknown_one_stays_unknown():
    found = radiation.planck(np.array([-0.5, 0, 1e-9, np.nan]), 10)
    assert found == pytest.approx([0, 0, 0, np.nan], nan_ok=True)
