"""Focus curves against the aperture integral, and the lag of a swept scan."""

import numpy as np
import pytest
from scipy import integrate

from fitcal.physics import focus


def test_the_simple_curves_have_unit_height_and_unit_width():
    x = np.array([-0.5, 0, 0.5, 1])
    assert focus.gaussian(x) == pytest.approx([0.5, 1, 0.5, 1 / 16])
    assert focus.parabola(x) == pytest.approx([0.5, 1, 0.5, -1])


@pytest.mark.parametrize("taper", [0, 6, 12, 25])
def test_the_defocus_curve_is_a_quadratic_phase_of_unit_width(taper):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    area = (nodes + 1) / 2
    field, phases = weights * 10 ** (-taper / 20 * area), np.linspace(0, 9, 901)
    gains = np.abs(np.exp(1j * phases[:, None] * area) @ field / field.sum()) ** 2
    half = np.interp(0.5, gains[:500][::-1], phases[:500][::-1])
    assert focus.defocus(phases / (2 * half), taper) == pytest.approx(gains, abs=2e-5)


def test_the_defocus_curve_is_at_half_power_half_a_width_out_whatever_the_taper():
    assert focus.defocus(0.5, np.linspace(0, 100, 101)) == pytest.approx(0.5, abs=1e-12)


def test_the_defocus_curve_of_an_evenly_lit_dish_is_a_squared_sinc():
    x, half_power = np.linspace(0, 3, 13), 1.3915573782515  # sin(h) / h = 1 / sqrt(2)
    assert focus.defocus(x, 0) == pytest.approx(np.sinc(2 * half_power * x / np.pi) ** 2, abs=1e-8)


def cassegrain_gain(waves, f_over_d, magnification, taper):
    """The aperture integral over the radius, for a dish of unit diameter."""

    def field(r):
        return r * 10 ** (-taper / 20 * (2 * r) ** 2)

    def shifted(r):
        angles = 2 * np.arctan(r / (2 * f_over_d * np.array([1, magnification])))
        return field(r) * np.exp(2j * np.pi * waves * np.sum(1 - np.cos(angles)))

    return abs(integrate.quad(shifted, 0, 0.5, complex_func=True)[0] / integrate.quad(field, 0, 0.5)[0]) ** 2


@pytest.mark.parametrize("optics", [(0.32, 6.4, 12), (0.4, 20, 0), (0.35, 2, 20)])
def test_a_cassegrain_against_the_aperture_integral(optics):
    waves = np.array([-0.5, 0, 0.2, 1, 5])
    expected = [cassegrain_gain(w, *optics) for w in waves]
    assert focus.cassegrain_defocus(waves * 0.299792458 / 4.8, 4.8, *optics) == pytest.approx(expected)


def test_a_grid_of_offsets_too_large_for_one_block_keeps_its_shape():
    offset, frequency = np.linspace(0, 0.03, 300), np.array([[4.8], [8.6]])
    grid = focus.cassegrain_defocus(offset, frequency, 0.32, 6.4, 12)
    assert grid.shape == (2, 300)
    assert grid[:, -1] == pytest.approx(
        [cassegrain_gain(0.03 * f / 0.299792458, 0.32, 6.4, 12) for f in (4.8, 8.6)]
    )


def test_the_taper_is_12_db_unless_given():
    assert focus.defocus(0.9) == focus.defocus(0.9, 12)
    assert focus.cassegrain_defocus(0.03, 4.8, 0.32, 6.4) == focus.cassegrain_defocus(
        0.03, 4.8, 0.32, 6.4, 12
    )


@pytest.mark.parametrize("time", [[3, 5], [4, 1, 2.5], [9, 2, 3, 7.5, 4, 12, 6]])
@pytest.mark.parametrize("lag", [-2.5, 0, 0.4])
def test_a_steady_sweep_is_delayed_exactly_in_any_order_of_rows(time, lag):
    time = np.array(time, float)
    assert focus.delayed(7 - 3 * time, time, lag) == pytest.approx(7 - 3 * (time - lag))


def test_a_curved_sweep_is_interpolated_and_goes_on_at_the_mean_speed_of_three_steps():
    # The chord of t^2 from a to b has the slope a + b: 1 + 4 at the start, and 4 + 7 at the end.
    time = np.arange(1.0, 8)
    assert focus.delayed(time**2, time, 0.5)[:3] == pytest.approx([1 - 0.5 * 5, 2.5, 6.5])
    assert focus.delayed(time**2, time, -0.5)[-2:] == pytest.approx([42.5, 49 + 0.5 * 11])


def test_nothing_is_lost_at_the_focus_and_half_at_half_a_width_from_it():
    assert focus.focus_loss(np.array([4, 40, -32, 76]), 4, 72) == pytest.approx([0, 0.5, 0.5, 15 / 16])


def test_the_compromise_costs_both_bands_the_same():
    position = focus.focus_compromise(4, 72, -2, 40)
    assert -2 < position < 4
    assert focus.focus_loss(position, 4, 72) == pytest.approx(focus.focus_loss(position, -2, 40))
