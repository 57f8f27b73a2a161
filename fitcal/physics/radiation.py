"""Decibels, wavelengths and Planck's correction."""

import numpy as np

from fitcal.arrays import Real
from fitcal.physics.constants import BOLTZMANN, DB_PER_NEPER, LIGHT_SPEED, PLANCK


def from_db(level: Real) -> Real:
    """The power ratio of a level in dB."""
    return np.exp(level / DB_PER_NEPER)


def to_db(ratio: Real) -> Real:
    """A power ratio in dB."""
    return DB_PER_NEPER * np.log(ratio)


def wavelength(frequency: Real) -> Real:
    """The wavelength of a frequency.

    It is in metres, in a vacuum.
    """
    return LIGHT_SPEED / (frequency * 1e9)


def planck(temperature: Real, frequency: Real) -> Real:
    """Noise power of a black body in kelvin, J(T) = (hf/k) / (exp(hf/kT) - 1), with no zero-point term.

    This is the Rayleigh-Jeans equivalent temperature of Planck's law. Where hf is much less than kT, it is T - hf/2k.
    It is zero for a temperature of zero or less.
    """
    quantum = PLANCK * frequency * 1e9 / BOLTZMANN
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(
            temperature > 0, quantum / np.expm1(np.divide(quantum, temperature)), 0.0 * temperature
        )


def physical_temperature(brightness: Real, frequency: Real) -> Real:
    """The temperature of the black body whose noise power is `brightness`: the inverse of `planck`."""
    quantum = PLANCK * frequency * 1e9 / BOLTZMANN
    return quantum / np.log1p(quantum / brightness)
