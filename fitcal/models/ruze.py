"""Efficiency against frequency: Ruze's law (Ruze 1966)."""

import numpy as np

from fitcal.arrays import Array
from fitcal.models.base import POSITIVE, Argument, Column, Data, Model, Recipe
from fitcal.models.sense import SHARE
from fitcal.physics.radiation import wavelength

# Trial values of the rms phase error at the highest frequency, in radians: from a loss of 0.25 % to nearly all.
_TRIAL_PHASE_ERRORS = np.geomspace(0.05, 3, 12)


def _starts(data: Data) -> dict[str, Array]:
    shortest_mm = 1e3 * wavelength(data["frequency"].max())
    return {"surface": shortest_mm / (4 * np.pi) * _TRIAL_PHASE_ERRORS}


RUZE = Model(
    "ruze",
    "The rms error of the surface from efficiency against frequency.",
    [
        Column("frequency", "of the measurement", "GHz", ("freq", "nu", "f"), POSITIVE, assume=False),
        Column("efficiency", "aperture efficiency", "", ("eta", "eff", "aperture efficiency")),
    ],
    [
        Argument("eta0", "the efficiency at long wavelengths", sense=SHARE),
        Argument("surface", "rms error of the surface", "mm", bounds=POSITIVE),
    ],
    lambda setup: Recipe("eta0 * ruze(surface, frequency)", "efficiency", "frequency", starts=_starts),
    """\
fits:
  surface:
    model: ruze
    data: {file: efficiency.csv}
""",
    answers=("surface", "eta0"),
    readings="efficiencies against frequency",
    shows="aperture efficiency",
    source="Ruze 1966",
)
