"""Gain against the axial position of the subreflector, and the lag of a swept scan.

Gains are relative to that at the best focus. Positions and widths are in any one unit of length, unless a function
says otherwise. `taper` is how far the illumination has fallen at the rim of the dish, in dB; the field across the
aperture is taken as Gaussian.
"""

import math

import numpy as np

from fitcal.arrays import Array, Real, blocks
from fitcal.physics.constants import DB_PER_NEPER
from fitcal.physics.radiation import wavelength

_FOUR_LN2 = 4 * math.log(2)
# Gauss-Legendre quadrature. For f/D = 0.32, 32 nodes give the gain to 1e-9 as far as 15 wavelengths from focus.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_AREA = (_NODES + 1) / 2  # (r / R)^2 across the aperture
# The closed form is 0 / 0 for uniform illumination. So slight a taper, 0.001 dB, is the same in effect.
_LEAST_EDGE = 1e-4
# Five steps reach rounding for any taper up to 100 dB. The count is fixed, so that the gain is smooth in the taper.
_NEWTON_STEPS = 8
# Beyond its ends a column is continued with the slope over this many steps, which is less noisy than that over one.
_SLOPE_ROWS = 3
_STEPS_BEYOND = 2.0 ** np.arange(20)  # where a smooth continuation has its nodes


def gaussian(x: Real) -> Real:
    """A Gaussian of unit height; `x` is the offset over the full width at half maximum."""
    return np.exp(-_FOUR_LN2 * x * x)


def parabola(x: Real) -> Real:
    """A parabola of unit height; `x` is the offset over the full width at half maximum."""
    return 1 - 2 * x * x


def defocus(x: Real, taper: Real = 12.0) -> Real:
    """Gain of a tapered aperture with a quadratic phase error; `x` is the offset over the FWHM."""
    edge = np.maximum(taper / (2 * DB_PER_NEPER), _LEAST_EDGE)
    # The phase error at the rim that halves the gain, by Newton's method from a rough fit to it.
    half_power = 2.8 + 0.25 * edge**2 / (1 + 0.13 * edge)
    for _ in range(_NEWTON_STEPS):
        gain = _quadratic_phase_gain(half_power, edge)
        slope = (_quadratic_phase_gain(half_power + 1e-6, edge) - gain) / 1e-6
        half_power = half_power - (gain - 0.5) / slope
    return _quadratic_phase_gain(2 * half_power * x, edge)


def _quadratic_phase_gain(phase: Real, edge: Real) -> Real:
    """The aperture integral in closed form, for a Gaussian field and a phase error that grows as the radius squared.

    At the rim the phase error is `phase` radians, and the field has fallen by exp(-edge).
    """
    ripple = 4 * np.exp(-edge) / np.expm1(-edge) ** 2 * np.sin(phase / 2) ** 2
    return (1 + ripple) / (1 + (phase / edge) ** 2)


def cassegrain_defocus(
    offset: Real, frequency: Real, f_over_d: Real, magnification: Real, taper: Real = 12.0
) -> Real:
    """Gain of a classical Cassegrain whose subreflector is `offset` from focus, by the aperture integral.

    `offset` is in metres along the axis, and `f_over_d` is the primary's focal ratio. A ray's path changes by offset
    ((1 - cos p) + (1 - cos s)), where p and s are its angles from the axis at the prime and the secondary focus. The
    gain is the squared modulus of the mean of exp(i phase) over the aperture, weighted by the field. For shaped
    reflectors this is only approximate.
    """
    shape = np.broadcast(offset, frequency, f_over_d, magnification, taper).shape
    wavelengths, focal_ratio, magnify, edge = (
        np.broadcast_to(a, shape).reshape(-1, 1)
        for a in (offset / wavelength(frequency), f_over_d, magnification, taper / (2 * DB_PER_NEPER))
    )
    gain = np.empty(len(wavelengths))
    for part in blocks(len(wavelengths), len(_AREA)):
        primary = _AREA / (4 * focal_ratio[part]) ** 2  # tan^2 of half the angle seen from the prime focus
        secondary = primary / magnify[part] ** 2
        phase = 4 * np.pi * wavelengths[part] * (primary / (1 + primary) + secondary / (1 + secondary))
        field = _WEIGHTS * np.exp(-edge[part] * _AREA)
        gain[part] = np.abs((field * np.exp(1j * phase)).sum(axis=1) / field.sum(axis=1)) ** 2
    return gain.reshape(shape)


def delayed(values: Array, time: Array, lag: Real) -> Real:
    """The column `values` as it was `lag` earlier, continued straight beyond its ends.

    `values` and `time` are (rows,), in any order, with times in seconds. `lag` broadcasts against them: one of
    (points, 1) gives (points, rows). Between rows the column is interpolated linearly.
    """
    order = np.argsort(time, kind="stable")
    t, v = time[order], values[order]
    when = time - lag
    first, last = _end_slopes(v, t)
    return np.interp(when, t, v) + np.minimum(when - t[0], 0) * first + np.maximum(when - t[-1], 0) * last


def _end_slopes(v: Array, t: Array) -> tuple[float, float]:
    reach = min(_SLOPE_ROWS, len(t) - 1)
    return (v[reach] - v[0]) / (t[reach] - t[0]), (v[-1] - v[-1 - reach]) / (t[-1] - t[-1 - reach])


def lagged(values: Array, time: Array, lag: Real) -> Real:
    """As `delayed`, but smooth in the lag, and never outside the column's own range.

    A drive often waits at the end of its range for the scan to start. The interpolation is a monotone cubic (Fritsch &
    Butland 1984), since a fit cannot settle in the corners that straight lines leave where the drive turns round.
    """
    from scipy.interpolate import PchipInterpolator

    t, rows = np.unique(time, return_inverse=True)
    v = np.bincount(rows, values) / np.bincount(rows)
    if len(t) < 2:
        return values + 0 * lag
    beyond, (first, last) = np.ptp(t) / (len(t) - 1) * _STEPS_BEYOND, _end_slopes(v, t)
    nodes = np.concatenate([t[0] - beyond[::-1], t, t[-1] + beyond])
    heights = np.concatenate([v[0] - first * beyond[::-1], v, v[-1] + last * beyond]).clip(v.min(), v.max())
    return np.asarray(PchipInterpolator(nodes, heights)(np.clip(time - lag, nodes[0], nodes[-1])))


def focus_loss(position: Real, best: Real, width: Real) -> Real:
    """The fraction of the peak gain that is lost at `position`, for a Gaussian focus curve."""
    return 1 - gaussian((position - best) / width)


def focus_compromise(best_a: Real, width_a: Real, best_b: Real, width_b: Real) -> Real:
    """The position between two bands' foci at which both lose the same fraction of their gain."""
    return (best_a * width_b + best_b * width_a) / (width_a + width_b)
