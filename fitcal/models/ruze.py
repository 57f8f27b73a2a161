"""Efficiency against frequency: Ruze's law."""

import numpy as np

from fitcal.arrays import Array
from fitcal.models.base import FRACTION, POSITIVE, Argument, Column, Data, Model, Recipe
from fitcal.physics.radiation import wavelength


def _starts(data: Data) -> dict[str, Array]:
    shortest_mm = 1e3 * wavelength(data["frequency"].max())
    return {"surface": shortest_mm / (4 * np.pi) * np.geomspace(0.05, 3, 12)}


RUZE = Model(
    "ruze",
    "The rms error of the surface from efficiency against frequency.",
    [
        Column("frequency", "of the measurement", "GHz", ("freq", "nu", "f"), POSITIVE, assume=False),
        Column("efficiency", "aperture efficiency", "", ("eta", "eff", "aperture efficiency")),
    ],
    [
        Argument("eta0", "the efficiency at long wavelengths", physical=FRACTION),
        Argument("surface", "rms error of the surface", "mm", bounds=POSITIVE),
    ],
    lambda setup: Recipe("eta0 * ruze(surface, frequency)", "efficiency", "frequency", starts=_starts),
    """\
fits:
  surface:
    model: ruze
    data: {file: efficiency.csv}
""",
)
