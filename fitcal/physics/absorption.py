"""Absorption by oxygen and water vapour: the line-by-line method of Recommendation ITU-R P.676-13, Annex 1.

The specific attenuation is 0.1820 f N'', where N'' is the imaginary part of the refractivity: a sum over the lines of
strength times shape, plus a continuum. The coefficients a1 to a6 and b1 to b6, and theta = 300 K / T, are named as in
the Recommendation. Factors that all lines share are taken out of the sum.
"""

import numpy as np

from fitcal.arrays import Real
from fitcal.physics.spectral_lines import OXYGEN, WATER


def oxygen_attenuation(frequency: Real, dry: Real, vapour: Real, temperature: Real) -> Real:
    """Specific attenuation of dry air in dB/km, from the dry and the vapour pressure in hPa."""
    theta = 300 / temperature
    broadening = (dry + vapour) * theta**0.8
    # The width's temperature exponent is 0.8 for every line: the Recommendation's a4 is zero throughout.
    collisions = 1e-4 * (dry * theta**0.8 + 1.1 * vapour * theta)
    lines: Real = 0.0
    for centre, a1, a2, a3, a5, a6 in OXYGEN:
        width = np.sqrt((a3 * collisions) ** 2 + 2.25e-6)  # the second term is Zeeman splitting
        mixing = (1e-4 * a5 + 1e-4 * a6 * theta) * broadening
        lines = lines + a1 * np.exp(a2 * (1 - theta)) * _line_shape(frequency, centre, width, mixing)
    # The dry continuum: oxygen's non-resonant Debye spectrum, and absorption induced by pressure in nitrogen.
    debye = 5.6e-4 * broadening
    continuum = 6.14e-5 * debye / (debye**2 + frequency**2)
    continuum = continuum + 1.4e-12 * dry * theta**1.5 / (1 + 1.9e-5 * frequency**1.5)
    return 0.1820 * frequency * dry * theta**2 * (1e-7 * theta * lines + frequency * continuum)


def water_attenuation(frequency: Real, dry: Real, vapour: Real, temperature: Real) -> Real:
    """Specific attenuation of water vapour in dB/km, from the dry and the vapour pressure in hPa."""
    theta = 300 / temperature
    log_theta = np.log(theta)
    lines: Real = 0.0
    for centre, b1, b2, b3, b4, b5, b6 in WATER:
        width = 1e-4 * b3 * (dry * np.exp(b4 * log_theta) + b5 * vapour * np.exp(b6 * log_theta))
        # The width from collisions, combined with Doppler broadening.
        width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)
        lines = lines + b1 * np.exp(b2 * (1 - theta)) * _line_shape(frequency, centre, width, 0.0)
    return 0.1820 * frequency * 0.1 * vapour * theta**3.5 * lines


def _line_shape(frequency: Real, centre: float, width: Real, mixing: Real) -> Real:
    """The line-shape factor F in 1/GHz. `width` is in GHz, and `mixing` is the correction for interference, delta."""
    below, above, square = centre - frequency, centre + frequency, width * width
    wings = (width - mixing * below) / (below**2 + square) + (width - mixing * above) / (above**2 + square)
    return frequency / centre * wings
