"""The equations, as functions of plain arrays.

Temperatures are in kelvin, angles in degrees, frequencies in GHz and flux densities in Jy. "Eq. N" is
equation N of Sinclair & Gough 1991, System Temperature Calibration of the Australia Telescope Receiver
Systems (AT technical memo 39.3/010).
"""
