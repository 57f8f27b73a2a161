"""Physical constants, in SI units unless named otherwise."""

import math

BOLTZMANN = 1.380649e-23
PLANCK = 6.62607015e-34
LIGHT_SPEED = 299_792_458.0
JANSKY = 1e-26
T_CMB = 2.7255
EARTH_RADIUS_KM = 6371.0
DB_PER_NEPER = 10 / math.log(10)
