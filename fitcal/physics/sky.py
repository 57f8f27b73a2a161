"""The sky against elevation: airmass, emission and spillover (eqs 8 to 10)."""

import numpy as np

from fitcal.arrays import Real
from fitcal.physics.constants import EARTH_RADIUS_KM

# The thickness of the uniform shell whose path lengths follow rays traced through a real atmosphere. At 8.6 GHz on a
# humid day near sea level, the two agree to 0.5 % down to an elevation of 3 deg.
SHELL_KM = 5.3


def fold_elevation(elevation: Real) -> Real:
    """Height above the nearer horizon, for a mount that tips past the zenith."""
    return 90.0 - np.abs(90.0 - elevation)


def plane_airmass(elevation: Real) -> Real:
    """Path through a flat atmosphere relative to the zenith, 1 / sin(elevation)."""
    return 1 / np.sin(np.radians(elevation))


def curved_airmass(elevation: Real, height: Real = SHELL_KM) -> Real:
    """Path through a uniform shell of thickness `height` on a round Earth, relative to the zenith.

    `height` is in km. The chord is written so that nothing cancels, and a height of zero gives 1 / sin(elevation).
    """
    sine, ratio = np.sin(np.radians(elevation)), height / EARTH_RADIUS_KM
    return (2 + ratio) / (np.sqrt(sine**2 + ratio * (2 + ratio)) + sine)


def atmosphere_temperature(tau: Real, t_atm: Real, t_cmb: Real) -> Real:
    """Eq. 8: the noise that an absorbing path adds, (1 - 1/L)(Tm - Tbackground), with L = exp(tau).

    `tau` is the opacity along the path, `t_atm` the mean radiating temperature Tm, and `t_cmb` the background.
    """
    return np.expm1(-tau) * (t_cmb - t_atm)


def thin_atmosphere(t_zenith: Real, elevation: Real, height: Real = 0.0) -> Real:
    """Eq. 9: the atmosphere's noise at an elevation, while it is thin enough not to absorb itself.

    With no `height`, in km, the airmass is the paper's 1 / sin(elevation), and otherwise that of `curved_airmass`.
    """
    return t_zenith * curved_airmass(elevation, height)


def spillover_remainder(
    t_sys: Real, t_rx: Real, t_background: Real, t_antenna: Real, t_atmosphere: Real
) -> Real:
    """Eq. 10: spillover as the part of the system temperature that nothing else explains."""
    return t_sys - t_rx - t_background - t_antenna - t_atmosphere


def spillover_rise(elevation: Real, t_spill: Real, spill_scale: Real) -> Real:
    """Spillover that is `t_spill` at the horizon and falls by e every `spill_scale` of elevation.

    The form is empirical, and our choice. The paper says only that spillover rises quickly below 40 deg.
    """
    return t_spill * np.exp(fold_elevation(elevation) * (-1 / spill_scale))
