"""The zenith sky against the standard atmosphere, another program and direct integration."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from fitcal.physics import absorption, atmosphere, radiation

# Air temperature in K, relative humidity, pressure in hPa and altitude in km.
HUMID = (298.15, 0.6, 985.1, 0.237)
HIGH = (273.15, 0.1, 540.2, 5.0)
NO_VAPOUR = (260.0, 0.0, 700.0, 3.0)
COLDER_THAN_THE_TROPOPAUSE = (205.0, 0.5, 620.0, 4.0)


def test_the_pressure_of_the_us_standard_atmosphere_of_1976():
    assert atmosphere.standard_pressure(np.array([0, 11])) == pytest.approx([1013.25, 226.3206], rel=1e-6)


@pytest.mark.parametrize(
    ("celsius", "humidity", "pressure", "expected"),
    [(-30, 1, 600, 0.511397089), (0, 1, 1013.25, 6.136318585), (45, 0.3, 1000, 28.92408514)],
)
def test_vapour_pressure_against_another_program(celsius, humidity, pressure, expected):
    # From itur 0.4.0, which follows Recommendation ITU-R P.453.
    found = atmosphere.vapour_pressure(celsius + 273.15, humidity, pressure)
    assert found == pytest.approx(expected, rel=1e-8)


def integrated(frequency, t_air, humidity, pressure, altitude, vapour_height=2.0, model_error=1.0):
    """Opacity and emission by the trapezium rule, with the absorption computed at every one of many heights."""
    height = (60 - altitude) * np.linspace(0, 1, 1500) ** 2
    t = np.clip(t_air - 6.5 * height, min(216.65, t_air), None)
    total = pressure * np.exp(-cumulative_trapezoid(34.1632 / t, height, initial=0))
    density = atmosphere.vapour_pressure(t_air, humidity, pressure) / t_air * np.exp(-height / vapour_height)
    vapour = np.maximum(density * t, 2e-6 * total)
    gases = (absorption.oxygen_attenuation, absorption.water_attenuation)
    per_km = model_error * sum(gas(frequency, total - vapour, vapour, t) for gas in gases) / 4.342945
    tau = cumulative_trapezoid(per_km, height, initial=0)
    return tau[-1], np.trapezoid(radiation.planck(t, frequency) * per_km * np.exp(-tau), height)


@pytest.mark.parametrize(
    ("frequency", "weather"),
    [
        *((frequency, HUMID) for frequency in (1.5, 22.2, 60, 183.3, 345)),
        (86, HIGH),
        (182, NO_VAPOUR),
        (43, COLDER_THAN_THE_TROPOPAUSE),
        (22.2, (*HUMID, 1.2, 1.3)),
    ],
)
def test_layers_against_direct_integration(frequency, weather):
    tau, emission = integrated(frequency, *weather)
    absorbed = 1 - np.exp(-tau)
    assert atmosphere.zenith_opacity(frequency, *weather) == pytest.approx(tau, rel=3e-3)
    hidden = radiation.planck(2.7255, frequency) * absorbed
    assert atmosphere.zenith_brightness(frequency, *weather) == pytest.approx(emission - hidden, rel=3e-3)
    slab = radiation.planck(atmosphere.mean_radiating_temperature(frequency, *weather), frequency)
    assert slab == pytest.approx(emission / absorbed, abs=0.1)


@pytest.mark.parametrize(
    ("frequency", "weather", "tau", "brightness", "t_mean"),
    [
        (8.6, HUMID, 0.0108838, 2.93902, 274.239),
        (22.2, HUMID, 0.212952, 53.5077, 281.729),
        (86, HIGH, 0.0228039, 5.57985, 250.711),
    ],
)
def test_the_zenith_against_an_independent_model(frequency, weather, tau, brightness, t_mean):
    # From pyrtlib 1.2.1 on the same profile. It has spectroscopy (R24) and radiative transfer of its own.
    assert atmosphere.zenith_opacity(frequency, *weather) == pytest.approx(tau, rel=0.02)
    assert atmosphere.zenith_brightness(frequency, *weather) == pytest.approx(brightness, rel=0.02)
    assert atmosphere.mean_radiating_temperature(frequency, *weather) == pytest.approx(t_mean, abs=0.5)


def test_air_of_one_temperature_radiates_at_that_temperature():
    assert atmosphere.mean_radiating_temperature(43, *COLDER_THAN_THE_TROPOPAUSE) == pytest.approx(205)
    assert atmosphere.mean_radiating_temperature(
        43, *COLDER_THAN_THE_TROPOPAUSE, profile_error=3
    ) == pytest.approx(208)


def test_opacity_mean_temperature_and_brightness_obey_eq_8():
    tau = atmosphere.zenith_opacity(22.2, *HUMID)
    t_mean = atmosphere.mean_radiating_temperature(22.2, *HUMID)
    contrast = radiation.planck(t_mean, 22.2) - radiation.planck(2.7255, 22.2)
    assert atmosphere.zenith_brightness(22.2, *HUMID) == pytest.approx((1 - np.exp(-tau)) * contrast)


def test_a_grid_of_weathers_too_large_for_one_block_is_each_of_them_alone():
    frequency, humidity = np.array([[8.6], [22.2]]), np.linspace(0.1, 0.9, 70)
    grid = atmosphere.zenith_brightness(frequency, 290, humidity, 1000, 0)
    assert grid.shape == (2, 70)
    for row, column in [(0, 0), (0, 69), (1, 69)]:
        alone = atmosphere.zenith_brightness(frequency[row, 0], 290, humidity[column], 1000, 0)
        assert grid[row, column] == pytest.approx(alone)
