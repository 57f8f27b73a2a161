"""Published spectra of flux calibrators: log10 S[Jy] as a polynomial in the logarithm of the frequency.

The coefficients were taken from public copies of the papers' tables (CASA, Obit, the VLBI Field System
and katpoint among them), not from the papers. `caveat` marks an entry that no second copy confirms.
"""

from typing import NamedTuple


class Spectrum(NamedTuple):
    """One calibrator's polynomial, with its `coefficients` in rising powers. It holds from `low` to `high`, in GHz."""

    source: str
    low: float
    high: float
    coefficients: tuple[float, ...]
    caveat: str = ""


_ONE_COPY = "its coefficients come from a single copy of the published table"

# Baars et al. 1977; the frequency is in MHz.
BAARS_1977 = (
    Spectrum("Virgo A", 0.4, 25.0, (5.023, -0.856), "its frequency range is unconfirmed"),
    Spectrum("Taurus A", 1.0, 35.0, (3.915, -0.299)),
    Spectrum("Cygnus A", 0.02, 2.0, (4.695, 0.085, -0.178)),
    Spectrum("Cygnus A", 2.0, 31.0, (7.161, -1.244), _ONE_COPY),
    Spectrum("Cassiopeia A", 0.3, 31.0, (5.745, -0.77)),
    Spectrum("3C48", 0.405, 15.0, (2.345, 0.071, -0.138)),
    Spectrum("3C147", 0.405, 15.0, (1.766, 0.447, -0.184)),
    Spectrum("3C286", 0.405, 15.0, (1.48, 0.292, -0.124)),
    Spectrum("3C295", 0.405, 15.0, (1.485, 0.759, -0.255)),
    Spectrum("3C123", 0.405, 15.0, (2.921, -0.002, -0.124), _ONE_COPY),
    Spectrum("3C161", 0.405, 10.7, (1.633, 0.498, -0.194), _ONE_COPY),
    Spectrum("Hydra A", 0.405, 10.7, (4.497, -0.91)),
    Spectrum("3C227", 0.405, 15.0, (3.46, -0.827), _ONE_COPY),
    Spectrum("3C249.1", 0.405, 15.0, (1.23, 0.288, -0.176), _ONE_COPY),
    Spectrum("Hercules A", 0.405, 10.7, (4.963, -1.052)),
    Spectrum("3C353", 0.405, 10.7, (2.944, -0.034, -0.109), _ONE_COPY),
    Spectrum("DR21", 7.0, 31.0, (1.81, -0.122), _ONE_COPY),
    Spectrum("NGC7027", 10.0, 31.0, (1.32, -0.127), _ONE_COPY),
)

# Ott et al. 1994; the frequency is in MHz.
OTT_1994 = (
    Spectrum("3C48", 1.408, 23.78, (2.465, -0.004, -0.1251)),
    Spectrum("3C123", 1.408, 23.78, (2.525, 0.246, -0.1638)),
    Spectrum("3C147", 1.408, 23.78, (2.806, -0.14, -0.1031)),
    Spectrum("3C161", 1.408, 10.55, (1.25, 0.726, -0.2286)),
    Spectrum("Hydra A", 1.408, 10.55, (4.729, -1.025, 0.013)),
    Spectrum("3C227", 1.408, 4.75, (6.757, -2.801, 0.2969)),
    Spectrum("3C249.1", 1.408, 4.75, (2.537, -0.565, -0.0404)),
    Spectrum("Virgo A", 1.408, 10.55, (4.484, -0.603, -0.028)),
    Spectrum("3C286", 1.408, 43.2, (0.956, 0.584, -0.1644)),
    Spectrum("3C295", 1.408, 32.0, (1.49, 0.756, -0.2545)),
    Spectrum("3C309.1", 1.408, 32.0, (2.617, -0.437, -0.0373)),
    Spectrum("Hercules A", 1.408, 10.55, (3.852, -0.361, -0.1053)),
    Spectrum("3C353", 1.408, 10.55, (3.148, -0.157, -0.0911)),
    Spectrum("Cygnus A", 4.75, 10.55, (8.36, -1.565)),
    Spectrum("NGC7027", 10.55, 43.2, (1.322, -0.134)),
)

# Perley & Butler 2017; the frequency is in GHz.
PERLEY_BUTLER_2017 = (
    Spectrum("J0133-3629", 0.2, 4.0, (1.044, -0.6619, -0.2252)),
    Spectrum("3C48", 0.05, 50.0, (1.3253, -0.7553, -0.1914, 0.0498)),
    Spectrum("Fornax A", 0.2, 0.5, (2.2175, -0.6606)),
    Spectrum("3C123", 0.05, 50.0, (1.8017, -0.7884, -0.1035, -0.0248, 0.009)),
    Spectrum("J0444-2809", 0.2, 2.0, (0.971, -0.8938, -0.1176)),
    Spectrum("3C138", 0.2, 50.0, (1.0088, -0.4981, -0.1552, -0.0102, 0.0223)),
    Spectrum("Pictor A", 0.2, 4.0, (1.938, -0.747, -0.0739)),
    Spectrum("Taurus A", 0.05, 4.0, (2.9516, -0.2173, -0.0473, -0.0674)),
    Spectrum("3C147", 0.05, 50.0, (1.4516, -0.6961, -0.2007, 0.064, -0.0464, 0.0289)),
    Spectrum("3C196", 0.05, 50.0, (1.2872, -0.853, -0.1534, -0.02, 0.0201)),
    Spectrum("Hydra A", 0.05, 12.0, (1.7795, -0.9176, -0.0843, -0.0139, 0.0295)),
    Spectrum("Virgo A", 0.05, 3.0, (2.4466, -0.8116, -0.0483)),
    Spectrum("3C286", 0.05, 50.0, (1.2481, -0.4507, -0.1798, 0.0357)),
    Spectrum("3C295", 0.05, 50.0, (1.4701, -0.7658, -0.278, -0.0347, 0.0399)),
    Spectrum("Hercules A", 0.2, 12.0, (1.8298, -1.0247, -0.0951)),
    Spectrum("3C353", 0.2, 4.0, (1.8627, -0.6938, -0.0998, -0.0732), "copies differ by 2 % at 4 GHz"),
    Spectrum("3C380", 0.05, 4.0, (1.232, -0.7909, 0.0947, 0.0976, -0.1794, -0.1566)),
    Spectrum("Cygnus A", 0.05, 12.0, (3.3498, -1.0022, -0.2246, 0.0227, 0.0425)),
    Spectrum("3C444", 0.2, 12.0, (1.1064, -1.0052, -0.075, -0.0767)),
    Spectrum("Cassiopeia A", 0.2, 4.0, (3.3584, -0.7518, -0.0347, -0.0705)),
)

ALIASES = {
    "3C48": "J0137+3309, 0134+329, 0137+331",
    "Fornax A": "J0322-3712, For A, NGC 1316, PKS 0320-37",
    "3C123": "J0437+2940, 0433+295, 0437+296",
    "3C138": "J0521+1638, 0518+165, 0521+166",
    "Pictor A": "J0519-4546, PKS 0518-45, Pic A",
    "Taurus A": "J0534+2200, 3C144, Tau A, Crab, M1, Crab Nebula",
    "3C147": "J0542+4951, 0538+498, 0542+498",
    "3C196": "J0813+4813, 0809+483, 0813+482",
    "Hydra A": "J0918-1205, 3C218, PKS 0915-11, Hya A",
    "Virgo A": "J1230+1223, 3C274, M87, Vir A, PKS 1228+12, NGC 4486, 1228+126",
    "3C286": "J1331+3030, 1328+307, 1331+305",
    "3C295": "J1411+5212, 1409+524, 1411+522",
    "Hercules A": "J1651+0459, 3C348, PKS 1648+05, Her A",
    "3C353": "J1720-0058, J1720-0059, PKS 1717-00",
    "3C380": "J1829+4845, 1828+487, 1829+487",
    "Cygnus A": "J1959+4044, 3C405, Cyg A",
    "3C444": "J2214-1701",
    "Cassiopeia A": "J2323+5848, 3C461, Cas A",
}
