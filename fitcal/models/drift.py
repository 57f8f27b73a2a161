"""A drift scan through a calibrator: a Gaussian beam on a sloping baseline."""

from fitcal.models import blind_spots
from fitcal.models.base import POSITIVE, Argument, Column, Model, Output, Recipe, Setup, no_signal
from fitcal.models.common import (
    CALIBRATOR,
    POWER,
    ZERO,
    calibrator,
    peak_limits,
    peak_priors_note,
    peak_starts,
)


def _recipe(setup: Setup) -> Recipe:
    definitions, outputs, notes = calibrator(setup)
    own = [Output("sefd", "system equivalent flux density", "flux_seen * (offset - zero) / peak", "Jy")]
    if setup.named & {"t_sys", "per_kelvin", "flux"}:
        kelvin = (
            " * t_sys / (offset - zero)"
            if "t_sys" in setup.named
            else " / per_kelvin" * ("per_kelvin" in setup.named)
        )
        own.insert(0, Output("t_source", "the source's antenna temperature", f"peak{kelvin}", "K", POSITIVE))
    formula = "peak * gaussian((position - centre) / width) + offset + slope * (position - centre)"
    spots = [
        blind_spots.gain_drift(formula, "Scan through the source both ways."),
        blind_spots.gain_wander(formula, "Scan faster and several times, or switch between two beams."),
        blind_spots.mispointing("peak"),
    ]
    if (
        "t_sys" in setup.named
    ):  # otherwise a step of the same detector gave the kelvins, and has the same error
        spots.append(blind_spots.nonlinearity("peak", "{} * (1 + nonlinearity)"))
    return Recipe(
        formula,
        "power",
        "position",
        definitions,
        outputs=own + outputs,
        starts=lambda data: peak_starts(data, "centre"),
        checks=no_signal("peak"),
        notes=[*notes, peak_priors_note(baseline=True)],
        limits=lambda data: peak_limits(data, "centre", baseline=True),
        blind_spots=spots,
    )


DRIFT = Model(
    "drift",
    "Antenna temperature, efficiency, K/Jy and SEFD from a scan through a flux calibrator.",
    [Column("position", "along the scan: an angle or a time", aliases=("offset", "ra", "x", "time")), POWER],
    [
        Argument("peak", "height above the baseline", "= response"),
        Argument("centre", "position of the peak", "= position"),
        Argument("width", "full width at half maximum", "= position", bounds=POSITIVE),
        Argument("offset", "the baseline at the peak", "= response"),
        Argument("slope", "of the baseline", "= response / position"),
        Argument("t_sys", "scales a response that is not in K, by its baseline", "K", only_given=True),
        Argument(
            "per_kelvin",
            "in place of t_sys: the reading for each kelvin",
            "= response / 1 K",
            only_given=True,
        ),
        Argument(ZERO.name, ZERO.meaning, "= response", "0", only_given=True),
        *CALIBRATOR,
    ],
    _recipe,
    """\
inputs:
  t_sys: 50 +/- 1.4 K
  flux: {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
fits:
  scan:
    model: drift
    data: {file: drift.csv}
    given: {t_sys: t_sys, flux: flux, diameter: 22 m}
""",
    answers=("t_source", "sefd", "efficiency"),
)
