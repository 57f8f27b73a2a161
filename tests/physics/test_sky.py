"""Airmass, emission and spillover against geometry, traced rays and the paper's figures."""

import numpy as np
import pytest

from fitcal.physics import sky


def test_an_elevation_past_the_zenith_is_measured_from_the_other_horizon():
    assert sky.fold_elevation(np.array([0, 30, 90, 100, 175])) == pytest.approx([0, 30, 90, 80, 5])


def test_the_plane_airmass_is_the_secant_of_the_zenith_angle():
    assert sky.plane_airmass(np.array([30, 45, 90, 150])) == pytest.approx([2, 2**0.5, 1, 2])


def test_airmass_is_the_chord_through_a_shell():
    elevation = np.radians([1, 10, 45, 90, 135])
    path = 8 * sky.curved_airmass(np.degrees(elevation), 8.0)
    assert np.hypot(path * np.cos(elevation), 6371 + path * np.sin(elevation)) == pytest.approx(
        6379, rel=1e-12
    )


def test_the_default_shell_follows_rays_traced_by_another_program():
    # Opacity over that at the zenith, from pyrtlib 1.2.1 at 8.6 GHz on a humid day near sea level.
    assert sky.curved_airmass(np.array([30, 20, 10])) == pytest.approx([1.9968, 2.91278, 5.67325], rel=0.002)
    assert sky.curved_airmass(np.array([5, 3])) == pytest.approx([10.86904, 16.84566], rel=0.005)


def test_eq_8_as_the_paper_works_it():
    assert sky.atmosphere_temperature(0.06 / 4.342945, 284, 2.7) == pytest.approx(3.85958, rel=1e-5)
    assert sky.thin_atmosphere(4.0, 30.0) == pytest.approx(8.0)
    assert sky.spillover_remainder(60.0, 39, 2.7, 5.5, 8) == pytest.approx(4.8)


def test_eq_9_on_a_round_earth_grows_with_the_chord_through_the_shell():
    assert sky.thin_atmosphere(4.0, 0.0, 8.0) == pytest.approx(4 * np.sqrt(6379**2 - 6371**2) / 8)


def test_spillover_falls_by_e_for_each_scale_above_either_horizon():
    found = sky.spillover_rise(np.array([0, 15, 30, 165]), 8, 15)
    assert found == pytest.approx([8, 8 / np.e, 8 / np.e**2, 8 / np.e])
