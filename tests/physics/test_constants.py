"""The physical constants against scipy's and against their definitions."""

import math

import pytest
from scipy import constants as codata

from fitcal.physics import constants


def test_the_constants_that_define_the_si():
    assert (codata.k, codata.h, codata.c) == (constants.BOLTZMANN, constants.PLANCK, constants.LIGHT_SPEED)


def test_a_jansky_is_1e_minus_23_in_cgs_units():
    assert constants.JANSKY / (codata.erg / codata.centi**2) == pytest.approx(1e-23, abs=0, rel=1e-12)


def test_an_opacity_of_one_neper_in_decibels():
    assert pytest.approx(math.exp(-1)) == 10 ** (-constants.DB_PER_NEPER / 10)


def test_the_background_has_its_measured_temperature():
    # Fixsen 2009: 2.72548 +/- 0.00057 K.
    assert abs(constants.T_CMB - 2.72548) < 0.00057


def test_the_earth_has_the_mean_radius_of_the_wgs_84_ellipsoid():
    equatorial, polar = 6378.137, 6356.752
    assert abs(constants.EARTH_RADIUS_KM - (2 * equatorial + polar) / 3) < 0.05
