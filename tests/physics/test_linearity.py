"""Linearity corrections against detectors whose curve is known."""

import numpy as np
import pytest

from fitcal.physics import linearity


def test_linearity_corrections_undo_a_known_curve():
    true = np.array([45.0, 57, 325, 337])
    assert linearity.linearise(true - 1e-4 * true**2, -1e-4) == pytest.approx(true)
    # The minical is exact for a receiver whose inverse is a quadratic.
    readings = 7 + 3 * linearity.linearise(true, 2e-4)
    assert linearity.minical_t_diode(*readings, 325, zero=7) == pytest.approx(12)
    assert linearity.minical_t_sys(*readings, 325, zero=7) == pytest.approx(45)


@pytest.mark.parametrize("zero", [{}, {"zero": 7}], ids=["no zero", "zero"])
def test_a_minical_recovers_the_temperatures_behind_its_readings(zero):
    # A reading r above the zero stands for r + r^2 / 1000 kelvin: the diode adds 23.1 K on sky and on load.
    load_diode = (np.sqrt(1 + 4 * (390 + 23.1) / 1000) - 1) * 500
    sky, sky_diode, other = 40, (np.sqrt(1 + 4 * (41.6 + 23.1) / 1000) - 1) * 500, 100
    *readings, other = np.array([sky, sky_diode, 300, load_diode, other]) + zero.get("zero", 0)
    assert linearity.minical_t_sys(*readings, 390, **zero) == pytest.approx(41.6)
    assert linearity.minical_t_diode(*readings, 390, **zero) == pytest.approx(23.1)
    assert linearity.minical_correct(other, *readings, **zero) == pytest.approx(110 * 300 / 390)
    uncorrected = 390 * 40 / 300
    assert linearity.minical_nonlinearity(*readings, **zero) == pytest.approx(41.6 / uncorrected - 1)
