"""Absorption by oxygen and water vapour, and with it the table of spectral lines, against the ITU's figures."""

import numpy as np
import pytest

from fitcal.physics import absorption

# Eight of the ITU's validation examples for Recommendation P.676-13, as the itur package distributes them:
# GHz, then dB/km for oxygen and for water vapour, at 1013.25 hPa of dry air, 288.15 K and 7.5 g/m3 of vapour.
VALIDATION = [
    (1, 0.00538865816790655, 5.09046173249644e-05),
    (22, 0.0131302229653917, 0.17420703333692),
    (53, 1.12661231498544, 0.123152947598009),
    (60, 14.6234747964861, 0.154841840636247),
    (68, 0.605466425574476, 0.1995545802424),
    (119, 1.30637904078462, 0.617993479946656),
    (183, 0.0127339088358709, 27.6650083141665),
    (350, 0.0368056270504571, 10.1226731395126),
]
FREQUENCY, OXYGEN, WATER = np.array(VALIDATION).T
AIR = (1013.25, 7.5 * 288.15 / 216.7, 288.15)

# Every line's wings reach every frequency, so twelve digits pin even the weak lines far above 350 GHz.
DIGITS = {"rel": 1e-12, "abs": 0}


def test_oxygen_has_the_itu_validation_figures():
    assert absorption.oxygen_attenuation(FREQUENCY, *AIR) == pytest.approx(OXYGEN, **DIGITS)


def test_water_vapour_has_the_itu_validation_figures():
    assert absorption.water_attenuation(FREQUENCY, *AIR) == pytest.approx(WATER, **DIGITS)
