"""Columns, arguments and outputs that several models share."""

import numpy as np

from fitcal.arrays import Array
from fitcal.models.base import FRACTION, POSITIVE, Argument, Column, Data, Output, Setup, grid

ELEVATION = Column(
    "elevation", "elevation; above 90 is past the zenith", "deg", ("el", "elev", "alt", "ele"), (0, 180)
)
TIME = Column(
    "time", "time of the reading", "s", ("t", "mjd", "utc", "ut", "timestamp", "datetime", "seconds")
)
POWER = Column(
    "power",
    "detector reading, in watts, counts, volts or dBm",
    aliases=("p", "reading", "counts", "count", "signal", "level", "total power"),
    power=True,
)
ZERO = Argument("zero", "the detector's reading with no signal", "= power", "0")

CALIBRATOR = (
    Argument("flux", "the calibrator's total flux density", "Jy", only_given=True),
    Argument("diameter", "of the dish", "m", only_given=True),
    Argument("size", "total over peak flux, from size_gaussian() and its kin", "", "1", only_given=True),
    Argument("tau", "zenith opacity, to correct for the atmosphere", "", only_given=True),
    Argument("elevation", "of the calibrator; needed with tau", "deg", only_given=True),
)


def calibrator(setup: Setup) -> tuple[dict[str, str], list[Output], list[str]]:
    """The definitions, outputs and notes that take `t_source` to an efficiency."""
    corrected = "tau" in setup.named
    seen = "flux / size" + " * exp(-tau * curved_airmass(elevation))" * corrected
    outputs = [
        Output("gain", "antenna temperature for each jansky", "t_source / flux_seen", "K/Jy", POSITIVE),
        Output(
            "efficiency",
            "aperture efficiency",
            "aperture_efficiency(t_source, flux_seen, diameter)",
            physical=FRACTION,
        ),
    ]
    notes = ["No tau is given, so the gain includes the atmosphere's loss."] * (
        "flux" in setup.named and not corrected
    )
    return {"flux_seen": seen}, outputs, notes


def peak_starts(data: Data, centre: str) -> dict[str, Array]:
    """Centres across the scan and at the response's extremes, with widths from narrow to the whole range."""
    x, y = data["position"], data["response"]
    order = np.argsort(x)
    line = np.column_stack([np.ones(len(x)), x - x.mean()])
    bump = (y - line @ np.linalg.lstsq(line, y)[0])[order]
    smooth = np.convolve(bump, np.ones(max(1, len(x) // 50)), "same")
    extremes = [x[order][smooth.argmax()], x[order][smooth.argmin()], x[y.argmax()]]
    centres = np.unique([*np.linspace(x.min(), x.max(), 9), *extremes])
    return grid(width=(np.ptp(x) or 1.0) * np.array([0.03, 0.08, 0.2, 0.5, 1.2, 3.0]), **{centre: centres})
