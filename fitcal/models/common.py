"""Columns, arguments and outputs that several models share."""

import numpy as np

from fitcal.arrays import Array
from fitcal.models.base import Argument, Column, Data, Output, Setup, grid
from fitcal.models.sense import ABOVE_ZERO, FLUX, NOT_NEGATIVE, SHARE, Sense

# The search for a peak tries this many centres across the scan, at each of these widths as a share of its length.
# They are our choice: more would find a narrow, weak peak more surely, and take longer.
_TRIAL_CENTRES = 9
_TRIAL_WIDTHS = [0.03, 0.08, 0.2, 0.5, 1.2, 3.0]
# Extremes are sought after smoothing over a fiftieth of the scan, which is less than the narrowest trial width.
_SMOOTHING_PARTS = 50
# The widest peak, in lengths of the scan. On a fitted baseline, a wider one is a parabola of any height. With none, the
# height is known, and a scan over the top 1 % of the peak still gives its width. Both are our choice.
_WIDEST_ON_A_BASELINE, _WIDEST = 2, 10
# The highest peak, over what the scan shows of it. The widest on a baseline shows a sixth of its height.
_HIGHEST = 20
# So few positions cannot by themselves rule out that a peak which they show is a dip beside it, or only noise.
_FEW_POSITIONS = 9

SINCLAIR_GOUGH = "Sinclair & Gough 1991"
ELEVATION = Column(
    "elevation",
    "elevation; above 90 is past the zenith",
    "deg",
    ("el", "elev", "alt", "ele", "elevation angle", "elev angle", "el angle"),
    (0, 180),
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
# Where a reading lies in a spectrum.
CHANNEL = Column("channel", "of a spectrum", aliases=("chan",))
FREQUENCY = Column("frequency", "of a channel", aliases=("freq", "sky frequency"))
ZERO = Argument("zero", "the detector's reading with no signal", "= power", "0")

CALIBRATOR = (
    Argument("flux", "the calibrator's total flux density", "Jy", only_given=True, sense=FLUX),
    Argument("diameter", "diameter of the dish", "m", only_given=True, sense=ABOVE_ZERO),
    Argument(
        "size",
        "the calibrator's total over its peak flux (from size_gaussian() and its kin)",
        "",
        "1",
        only_given=True,
        sense=Sense(1, below="It is the total flux over the peak's: give the inverse."),
    ),
    Argument(
        "tau", "zenith opacity (to correct for the atmosphere)", "", only_given=True, sense=NOT_NEGATIVE
    ),
    Argument(
        "elevation",
        "elevation of the calibrator (needed with tau)",
        "deg",
        only_given=True,
        sense=Sense(0, 180, ABOVE_ZERO.below, ABOVE_ZERO.below, strict=True),
    ),
)


def calibrator(setup: Setup) -> tuple[dict[str, str], list[Output], list[str]]:
    """The definitions, outputs and notes that take `t_source` to an efficiency.

    `flux_seen` is the part of the calibrator's flux that reaches the beam: less for its size and, if `tau` is given,
    for the atmosphere's loss.
    """
    corrected = "tau" in setup.named
    seen = "flux / size" + " * exp(-tau * curved_airmass(elevation))" * corrected
    outputs = [
        Output("gain", "antenna temperature for each jansky", "t_source / flux_seen", "K/Jy", NOT_NEGATIVE),
        Output(
            "efficiency",
            "aperture efficiency",
            "aperture_efficiency(t_source, flux_seen, diameter)",
            sense=SHARE,
        ),
    ]
    notes = ["No tau is given, so the gain includes the atmosphere's loss."] * (
        "flux" in setup.named and not corrected
    )
    return {"flux_seen": seen}, outputs, notes


def extremes(data: Data) -> tuple[float, float]:
    """The positions at which the smoothed response is furthest above and below a straight line."""
    x, y = data["position"], data["response"]
    order = np.argsort(x)
    line = np.column_stack([np.ones(len(x)), x - x.mean()])
    detrended = (y - line @ np.linalg.lstsq(line, y)[0])[order]
    smooth = np.convolve(detrended, np.ones(max(1, len(x) // _SMOOTHING_PARTS)), "same")
    return x[order][smooth.argmax()], x[order][smooth.argmin()]


def peak_starts(data: Data, centre: str) -> dict[str, Array]:
    """Trial values, each (trials,), of `width` and of the parameter that `centre` names.

    The centres lie across the scan and at the response's extremes. The widths run from narrow to wider than the scan.
    """
    x, y = data["position"], data["response"]
    centres = np.unique([*np.linspace(x.min(), x.max(), _TRIAL_CENTRES), *extremes(data), x[y.argmax()]])
    return grid(width=(np.ptp(x) or 1.0) * np.array(_TRIAL_WIDTHS), **{centre: centres})


def peak_limits(data: Data, centre: str, *, baseline: bool) -> dict[str, tuple[float, float]]:
    """Default bounds of `peak`, `width` and the parameter that `centre` names.

    Without them the posterior is improper: a peak may be endlessly wide, far away, or hidden between two rows, and in
    each case endlessly high. A scan of few rows does not exclude that firmly enough to hide it. If its extreme lies
    well inside, and the opposite one near an end, the peak is taken to be that extreme.
    """
    x, y = np.unique(data["position"]), data["response"]
    span, height = float(np.ptp(x)), _HIGHEST * float(np.ptp(y) if baseline else np.abs(y).max())
    if not (span > 0 and height > 0):
        return {}
    widest, step = span * (_WIDEST_ON_A_BASELINE if baseline else _WIDEST), float(np.diff(x).min())
    # How far in from the nearer end the highest and the lowest readings lie, in positions.
    places = np.searchsorted(x, data["position"][[y.argmax(), y.argmin()]])
    top, bottom = np.minimum(places, len(x) - 1 - places)
    if (
        len(x) <= _FEW_POSITIONS
        and min(top, bottom) <= 1 < max(top, bottom)
        and (baseline or (y.max() > -y.min()) == (top > bottom))
    ):
        return {
            centre: (x[0], x[-1]),
            "width": (step, widest),
            "peak": (0, height) if top > bottom else (-height, 0),
        }
    return {centre: (x[0] - span, x[-1] + span), "width": (step / 2, widest), "peak": (-height, height)}


def peak_priors_note(*, baseline: bool) -> str:
    """`peak_limits` in words."""
    return (
        "Unless parameters: bounds them, the priors are flat: the peak lies within one scan's length of the scan, is "
        f"from half a step to {_WIDEST_ON_A_BASELINE if baseline else _WIDEST} such lengths wide, and is at most "
        f"{_HIGHEST} times as high as the scan shows. A peak inside a scan of up to {_FEW_POSITIONS} positions is kept "
        "inside it."
    )
