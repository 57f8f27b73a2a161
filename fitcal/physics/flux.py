"""Flux density scales: finding a calibrator, its flux at a frequency, and its fading."""

import math
import re
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Real
from fitcal.physics import flux_tables
from fitcal.physics.flux_tables import Spectrum

# The overall error that fitcal states for every scale: the upper end of Perley & Butler's 3 to 5 %.
# The papers' errors on single coefficients are correlated, and say nothing of the absolute scale.
SCALE_ERROR = 0.05


@dataclass(frozen=True)
class Fading:
    """How a supernova remnant fades: by the fraction `rate + slope log10(f / GHz)` each year.

    `epoch` is the decimal year at which the scale's spectrum holds, and `u` the standard uncertainty of the rate.
    """

    epoch: float
    rate: float
    u: float
    slope: float = 0.0

    def factor(self, frequency: Real, year: Real) -> Real:
        """The flux in the decimal `year` over that at the epoch."""
        return (1 - self.rate - self.slope * np.log10(frequency)) ** (year - self.epoch)


@dataclass(frozen=True)
class Scale:
    """A published flux density scale: its calibrators' spectra and, by source, the `fading` of those that fade."""

    title: str
    spectra: tuple[Spectrum, ...]
    pivot: float  # in GHz: the spectra are polynomials in log10(frequency / pivot)
    fading: dict[str, Fading]

    def spectrum(self, source: str, frequency: float) -> Spectrum | None:
        """The source's spectrum whose range holds `frequency`, or comes nearest to it."""
        own = [s for s in self.spectra if s.source == source]
        return min(own, key=lambda s: max(s.low / frequency, frequency / s.high), default=None)

    def flux(self, spectrum: Spectrum, frequency: Real) -> Real:
        """Flux density at the scale's own epoch."""
        x = np.log10(frequency / self.pivot)
        return 10.0 ** sum(c * x**n for n, c in enumerate(spectrum.coefficients))


# Cas A: the rate of Baars et al. on their scale, that of Trotter et al. 2017 (L band) on the later one.
# Tau A: Aller & Reynolds 1985. The uncertainties are fitcal's own and span the published rates. So are
# two epochs: the year of publication for Baars's Tau A, and 2016.5 where copies say 2016 or 2017.
SCALES = {
    "baars1977": Scale(
        "Baars et al. 1977",
        flux_tables.BAARS_1977,
        0.001,
        {"Cassiopeia A": Fading(1980.0, 0.0097, 0.002, -0.0030), "Taurus A": Fading(1977.0, 0.00167, 0.0006)},
    ),
    "ott1994": Scale("Ott et al. 1994", flux_tables.OTT_1994, 0.001, {}),
    "perleybutler2017": Scale(
        "Perley & Butler 2017",
        flux_tables.PERLEY_BUTLER_2017,
        1.0,
        {"Cassiopeia A": Fading(2016.5, 0.0067, 0.002), "Taurus A": Fading(2016.5, 0.00167, 0.0006)},
    ),
}
_SCALE_NAMES = {
    "baars1977": r"baars(etal)?((19)?77)?",
    "ott1994": r"ott(etal)?((19)?94)?",
    "perleybutler2017": r"(perley(and)?butler|pb)((20)?17)?",
}


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


SOURCES = sorted({s.source for scale in SCALES.values() for s in scale.spectra})
_SOURCE_NAMES = {_key(source): source for source in SOURCES} | {
    _key(alias): source for source, aliases in flux_tables.ALIASES.items() for alias in aliases.split(",")
}


def find_source(name: str) -> str | None:
    """The calibrator that `name` spells, whatever its case, spacing or catalogue."""
    return _SOURCE_NAMES.get(_key(name))


def find_scale(name: str) -> str | None:
    """The key in `SCALES` that `name` spells."""
    return next((key for key, pattern in _SCALE_NAMES.items() if re.fullmatch(pattern, _key(name))), None)


def relative_error(fading: Fading | None, year: float | None, scale_error: float = SCALE_ERROR) -> float:
    """The relative standard uncertainty of a flux: the scale's error and, in quadrature, that of the fading."""
    if fading is None or year is None:
        return scale_error
    return math.hypot(scale_error, fading.u * (year - fading.epoch))
