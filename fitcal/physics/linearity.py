"""Detector linearity, from a step-attenuator run or from the diode step on sky and on load.

The second is the "minical" of the Deep Space Network (Stelzried & Klein 1994). Readings are scaled so that the load
reads `t_load_sys`, the system temperature on the load, and then corrected to b T + c T^2 such that the load keeps its
value and the diode adds as much on the sky as on the load.

A minical has five readings, in any one linear unit: `sky` and `load` with the diode off, `sky_diode` and `load_diode`
with it on, and `zero` with no signal.
"""

import numpy as np

from fitcal.arrays import Real


def linearise(reading: Real, bend: Real) -> Real:
    """What a linear detector would read, where the real one reads x + bend x^2 above its zero.

    `bend` is in the reciprocal of the reading's unit. This form of the quadratic's root holds at `bend` = 0 too.
    """
    return 2 * reading / (1 + np.sqrt(1 + 4 * bend * reading))


def minical_correct(
    reading: Real, sky: Real, sky_diode: Real, load: Real, load_diode: Real, zero: Real = 0.0
) -> Real:
    """A reading above the zero, corrected for the non-linearity that a minical shows."""
    # Readings are taken as fractions of the load's, which is then 1, so that b = 1 - c.
    span = load - zero
    sky_off, sky_on, load_on, x = ((r - zero) / span for r in (sky, sky_diode, load_diode, reading))
    excess = (load_on - 1) - (sky_on - sky_off)  # of the diode's step on the load over that on the sky
    c = excess / (excess - ((load_on**2 - 1) - (sky_on**2 - sky_off**2)))
    return span * ((1 - c) * x + c * x**2)


def minical_t_sys(
    sky: Real, sky_diode: Real, load: Real, load_diode: Real, t_load_sys: Real, zero: Real = 0.0
) -> Real:
    """System temperature on the sky from a minical, corrected for non-linearity."""
    return t_load_sys * minical_correct(sky, sky, sky_diode, load, load_diode, zero) / (load - zero)


def minical_t_diode(
    sky: Real, sky_diode: Real, load: Real, load_diode: Real, t_load_sys: Real, zero: Real = 0.0
) -> Real:
    """The diode's temperature from a minical, corrected for non-linearity."""
    on = minical_correct(sky_diode, sky, sky_diode, load, load_diode, zero)
    off = minical_correct(sky, sky, sky_diode, load, load_diode, zero)
    return t_load_sys * (on - off) / (load - zero)


def minical_nonlinearity(sky: Real, sky_diode: Real, load: Real, load_diode: Real, zero: Real = 0.0) -> Real:
    """The corrected over the uncorrected system temperature on the sky, less one."""
    return minical_correct(sky, sky, sky_diode, load, load_diode, zero) / (sky - zero) - 1
