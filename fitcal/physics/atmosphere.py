"""The clear sky at the zenith, from the weather at the site.

Above the site the temperature falls by 6.5 K/km to 216.65 K, the pressure is hydrostatic, and the vapour
density falls with a scale height (2 km unless given) to a mixing ratio of 2e-6. There is no cloud or ozone.
"""

import numpy as np

from fitcal.arrays import Array, Real, blocks
from fitcal.physics.absorption import oxygen_attenuation, water_attenuation
from fitcal.physics.constants import DB_PER_NEPER, T_CMB
from fitcal.physics.radiation import physical_temperature, planck

LAPSE_RATE = 6.5
T_TROPOPAUSE = 216.65
HYDROSTATIC = 34.1632  # g M / R for dry air, K/km
TOP_KM = 60.0
VAPOUR_HEIGHT_KM = 2.0

# Absorption is costly and smooth, so it is computed at a few levels and interpolated to thin layers.
_LEVELS = np.linspace(0, 1, 41)
_EDGES = np.linspace(0, 1, 161)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_INTERPOLATE = np.array([np.interp(_MIDDLES**3, _LEVELS**3, row) for row in np.eye(len(_LEVELS))])


def standard_pressure(altitude: Real) -> Real:
    """Pressure of the standard atmosphere in hPa at `altitude` in km."""
    return 1013.25 * (1 - LAPSE_RATE * altitude / 288.15) ** (HYDROSTATIC / LAPSE_RATE)


def vapour_pressure(t_air: Real, humidity: Real, pressure: Real) -> Real:
    """Partial pressure of water vapour, from the relative humidity over liquid water."""
    t = t_air - 273.15
    enhancement = 1 + 1e-4 * (7.2 + pressure * (0.0320 + 5.9e-6 * t**2))
    return humidity * enhancement * 6.1121 * np.exp((18.678 - t / 234.5) * t / (t + 257.14))


def zenith_opacity(
    frequency: Real,
    t_air: Real,
    humidity: Real,
    pressure: Real,
    altitude: Real,
    vapour_height: Real = VAPOUR_HEIGHT_KM,
    model_error: Real = 1.0,
) -> Real:
    """Zenith opacity in nepers, by ITU-R P.676. `model_error` multiplies the absorption."""
    return _zenith(frequency, t_air, humidity, pressure, altitude, vapour_height, model_error)[0]


def zenith_brightness(
    frequency: Real,
    t_air: Real,
    humidity: Real,
    pressure: Real,
    altitude: Real,
    vapour_height: Real = VAPOUR_HEIGHT_KM,
    model_error: Real = 1.0,
) -> Real:
    """The noise that the atmosphere adds at the zenith: its emission less the background it hides (eq. 8)."""
    tau, emission = _zenith(frequency, t_air, humidity, pressure, altitude, vapour_height, model_error)
    return emission + planck(T_CMB, frequency) * np.expm1(-tau)


def mean_radiating_temperature(
    frequency: Real,
    t_air: Real,
    humidity: Real,
    pressure: Real,
    altitude: Real,
    vapour_height: Real = VAPOUR_HEIGHT_KM,
    model_error: Real = 1.0,
    profile_error: Real = 0.0,
) -> Real:
    """Tm of eq. 8: the physical temperature of a uniform slab with the zenith's opacity and emission."""
    tau, emission = _zenith(frequency, t_air, humidity, pressure, altitude, vapour_height, model_error)
    return physical_temperature(-emission / np.expm1(-tau), frequency) + profile_error


def _zenith(*weather: Real) -> tuple[Array, Array]:
    shape = np.broadcast(*weather).shape
    columns = [np.broadcast_to(np.asarray(w, float), shape).reshape(-1, 1) for w in weather]
    result = np.empty((2, len(columns[0])))
    for part in blocks(len(columns[0]), 3 * len(_LEVELS)):
        result[:, part] = _integrate(*(column[part] for column in columns))
    return result[0].reshape(shape), result[1].reshape(shape)


def _integrate(
    frequency: Array,
    t_air: Array,
    humidity: Array,
    pressure: Array,
    altitude: Array,
    vapour_height: Array,
    model_error: Array,
) -> tuple[Array, Array]:
    depth = TOP_KM - altitude
    height = depth * _LEVELS**3
    temperature = _temperature(t_air, height)
    isothermal = height - (t_air - temperature) / LAPSE_RATE
    total = pressure * (temperature / t_air) ** (HYDROSTATIC / LAPSE_RATE)
    total = total * np.exp(-HYDROSTATIC * isothermal / temperature)
    vapour = (
        vapour_pressure(t_air, humidity, pressure) * temperature / t_air * np.exp(-height / vapour_height)
    )
    vapour = np.maximum(vapour, 2e-6 * total)
    attenuation = sum(
        np.exp(np.log(gas(frequency, total - vapour, vapour, temperature)) @ _INTERPOLATE)
        for gas in (oxygen_attenuation, water_attenuation)
    )
    layers = attenuation * (model_error * depth / DB_PER_NEPER) * np.diff(_EDGES**3)
    below = np.cumsum(layers, axis=1) - layers
    source = planck(_temperature(t_air, depth * _MIDDLES**3), frequency)
    return layers.sum(axis=1), (source * -np.expm1(-layers) * np.exp(-below)).sum(axis=1)


def _temperature(t_air: Array, height: Array) -> Array:
    return np.maximum(t_air - LAPSE_RATE * height, np.minimum(T_TROPOPAUSE, t_air))
