"""Gain against the axial position of the subreflector, and the lag of a swept scan."""

import math

import numpy as np

from fitcal.arrays import Array, Real, blocks
from fitcal.physics.constants import DB_PER_NEPER
from fitcal.physics.radiation import wavelength

_FOUR_LN2 = 4 * math.log(2)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_AREA = (_NODES + 1) / 2  # (r / R)^2 across the aperture


def gaussian(x: Real) -> Real:
    """A Gaussian of unit height; `x` is the offset over the full width at half maximum."""
    return np.exp(-_FOUR_LN2 * x * x)


def parabola(x: Real) -> Real:
    """A parabola of unit height; `x` is the offset over the full width at half maximum."""
    return 1 - 2 * x * x


def defocus(x: Real, taper: Real = 12.0) -> Real:
    """Gain of a tapered aperture with a quadratic phase error; `x` is the offset over the FWHM."""
    edge = np.maximum(taper / (2 * DB_PER_NEPER), 1e-4)
    half_power = 2.8 + 0.25 * edge**2 / (1 + 0.13 * edge)
    for _ in range(8):
        gain = _quadratic_phase_gain(half_power, edge)
        slope = (_quadratic_phase_gain(half_power + 1e-6, edge) - gain) / 1e-6
        half_power = half_power - (gain - 0.5) / slope
    return _quadratic_phase_gain(2 * half_power * x, edge)


def _quadratic_phase_gain(phase: Real, edge: Real) -> Real:
    """`phase` is the phase error at the rim, where the field has fallen by exp(-edge)."""
    ripple = 4 * np.exp(-edge) / np.expm1(-edge) ** 2 * np.sin(phase / 2) ** 2
    return (1 + ripple) / (1 + (phase / edge) ** 2)


def cassegrain_defocus(
    offset: Real, frequency: Real, f_over_d: Real, magnification: Real, taper: Real = 12.0
) -> Real:
    """Gain of a classical Cassegrain whose subreflector is `offset` from focus, by the aperture integral."""
    shape = np.broadcast(offset, frequency, f_over_d, magnification, taper).shape
    waves, ratio, magnify, edge = (
        np.broadcast_to(a, shape).reshape(-1, 1)
        for a in (offset / wavelength(frequency), f_over_d, magnification, taper / (2 * DB_PER_NEPER))
    )
    gain = np.empty(len(waves))
    for part in blocks(len(waves), len(_AREA)):
        primary = _AREA / (4 * ratio[part]) ** 2  # tan^2 of half the angle seen from the prime focus
        secondary = primary / magnify[part] ** 2
        phase = 4 * np.pi * waves[part] * (primary / (1 + primary) + secondary / (1 + secondary))
        field = _WEIGHTS * np.exp(-edge[part] * _AREA)
        gain[part] = np.abs((field * np.exp(1j * phase)).sum(axis=1) / field.sum(axis=1)) ** 2
    return gain.reshape(shape)


def delayed(values: Array, time: Array, lag: Real) -> Real:
    """The column `values` as it was `lag` earlier, continued straight beyond its ends."""
    order = np.argsort(time, kind="stable")
    t, v = time[order], values[order]
    when = time - lag
    reach = min(3, len(t) - 1)
    before = np.minimum(when - t[0], 0) * ((v[reach] - v[0]) / (t[reach] - t[0]))
    after = np.maximum(when - t[-1], 0) * ((v[-1] - v[-1 - reach]) / (t[-1] - t[-1 - reach]))
    return np.interp(when, t, v) + before + after


def focus_loss(position: Real, best: Real, width: Real) -> Real:
    """The fraction of the peak gain that is lost at `position`, for a Gaussian focus curve."""
    return 1 - gaussian((position - best) / width)


def focus_compromise(best_a: Real, width_a: Real, best_b: Real, width_b: Real) -> Real:
    """The position between two bands' foci at which both lose the same fraction of their gain."""
    return (best_a * width_b + best_b * width_a) / (width_a + width_b)
