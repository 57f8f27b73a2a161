"""What the scans through a calibrator share: the way from the height of a peak to kelvins and to an SEFD."""

from fitcal.models.base import Argument, Column, Option, Output, Setup
from fitcal.models.common import CALIBRATOR, ZERO
from fitcal.models.sense import ABOVE_ZERO, NOT_NEGATIVE, Sense

POSITION = Column("position", "along the scan: an angle or a time", aliases=("offset", "ra", "x", "time"))
BASELINE = Option(
    "baseline",
    "removed: the baseline is not the system's power, so the response is in K or comes with per_kelvin",
    ("total", "removed"),
)
SCALES = (
    Argument(
        "t_sys",
        "system temperature (scales a response that is not in K, by its baseline)",
        "K",
        only_given=True,
        sense=ABOVE_ZERO,
    ),
    Argument(
        "per_kelvin", "the reading for each kelvin (in place of t_sys)", "= response / 1 K", only_given=True
    ),
    Argument(ZERO.name, ZERO.meaning, "= response", "0", only_given=True),
    *CALIBRATOR,
)
BOTH_WAYS = "Scan through the source both ways."


def alike(cause: str) -> Sense:
    """Of the ratio of two measurements of one height. `cause` says why they might differ.

    The limits are our choice: at either, the mean is 5 % from each height, which is the error of a flux scale.
    """
    message = f"The two heights differ, so their mean may not be the source's. {cause}"
    return Sense(1 / 1.1, 1.1, message, message, code="unequal-peaks")


def is_by_baseline(setup: Setup, *, total: bool) -> bool:
    """Whether the kelvins come from the baseline, which only a `total` power can give."""
    return total and "t_sys" in setup.named


def from_peak(setup: Setup, *, total: bool) -> list[Output]:
    """`t_source` and `sefd` from `peak` and, if the response is the `total` power, from `offset`."""
    kelvin = " / per_kelvin" * ("per_kelvin" in setup.named)
    kelvin = " * t_sys / (offset - zero)" if is_by_baseline(setup, total=total) else kelvin
    sefd = "flux_seen * (offset - zero) / peak" if total else "flux_seen * t_sys / t_source"
    t_source = Output("t_source", "the source's antenna temperature", f"peak{kelvin}", "K", NOT_NEGATIVE)
    return [
        *[t_source] * bool(setup.named & {"t_sys", "per_kelvin", "flux"}),
        Output("sefd", "system equivalent flux density", sefd, "Jy"),
    ]
