"""Efficiency against the paper's figures, and the size and surface corrections against integrals."""

import numpy as np
import pytest
from scipy import integrate, stats

from fitcal.physics import efficiency


def test_virgo_a_on_a_22_m_dish_as_the_paper_works_it():
    # The paper has 9.37 K for 68 Jy with k rounded to 1.38e-23, and an efficiency of 0.646 from 6.04 K.
    assert 68 * efficiency.ideal_gain(22) * 1.380649 / 1.38 == pytest.approx(9.37, abs=0.005)
    assert efficiency.aperture_efficiency(6.04, 68, 22) == pytest.approx(0.646, abs=0.001)


def test_a_source_as_strong_as_the_sefd_doubles_the_system_temperature():
    t_sys, kelvin_per_jansky = 50, 0.09
    assert t_sys + kelvin_per_jansky * efficiency.sefd(t_sys, kelvin_per_jansky) == pytest.approx(100)


def test_ruze_is_the_squared_mean_field_of_a_rough_mirror():
    rms, wavelength = 0.4e-3, 299_792_458 / 43e9
    bump = np.linspace(-8 * rms, 8 * rms, 201)
    phase = 2 * np.pi * (2 * bump) / wavelength  # the ray crosses a bump twice
    field = np.trapezoid(stats.norm.pdf(bump, scale=rms) * np.cos(phase), bump)
    assert efficiency.ruze(rms, 43) == pytest.approx(field**2)


def test_a_gaussian_source_against_the_beam_integral():
    x = np.linspace(-60, 60, 601)

    def seen(width):
        source, beam = 0.5 ** ((2 * x / width) ** 2), 0.5 ** ((2 * x / 10) ** 2)
        return np.average(beam, weights=source)

    assert 1 / efficiency.size_gaussian(10, 14, 3) == pytest.approx(seen(14) * seen(3))


def test_source_size_against_the_beam_integral():
    def beam(r):
        return np.exp(-4 * np.log(2) * (r / 10) ** 2)

    assert 1 / efficiency.size_disk(10, 14) == pytest.approx(
        integrate.quad(lambda r: 2 * r * beam(r) / 49, 0, 7)[0]
    )
    assert 1 / efficiency.size_double(10, 6) == pytest.approx(beam(3))
    core, halo = (
        efficiency.size_gaussian(10.0625, 40 / 60, 20 / 60),
        efficiency.size_gaussian(10.0625, 10, 10),
    )
    assert efficiency.size_core_halo(core, halo, 0.027) == pytest.approx(1.01634, abs=1e-5)


def test_a_disk_of_no_size_needs_no_correction():
    assert efficiency.size_disk(10, np.array([0, 1e-6])) == pytest.approx([1, 1], rel=1e-12)


def test_the_responses_of_a_core_and_a_halo_add():
    # Of 100 Jy, the beam sees 70 / 1.25 = 56 Jy of the core and 30 / 5 = 6 Jy of the halo.
    assert efficiency.size_core_halo(1.25, 5, 0.3) == pytest.approx(100 / 62)


@pytest.mark.parametrize("separation", [0, 8.4, 8.5, 8.6, 10, 13, 20, 500])
def test_a_double_is_measured_at_its_highest_response(separation):
    x = np.linspace(0, min(separation, 10), 100_001)
    response = (2 ** (-4 * (x / 10) ** 2) + 2 ** (-4 * ((x - separation) / 10) ** 2)) / 2
    assert efficiency.size_double(10, separation) == pytest.approx(1 / response.max(), rel=1e-8)
