"""A drift scan through a calibrator: a Gaussian beam on a sloping baseline, or the difference of two such beams."""

from dataclasses import replace

from fitcal.models import blind_spots, two_beams
from fitcal.models.base import POSITIVE, Argument, Column, Model, Option, Output, Recipe, Setup, no_signal
from fitcal.models.common import (
    CALIBRATOR,
    POWER,
    ZERO,
    calibrator,
    peak_limits,
    peak_priors_note,
    peak_starts,
)
from fitcal.models.sense import ABOVE_ZERO, NOT_NEGATIVE

_BASELINE = "offset + slope * (position - centre)"
_SEFD = "system equivalent flux density"
_BOTH_WAYS = "Scan through the source both ways."


def _t_source(setup: Setup, *, by_baseline: bool) -> list[Output]:
    if not setup.named & {"t_sys", "per_kelvin", "flux"}:
        return []
    kelvin = " * t_sys / (offset - zero)" if by_baseline else " / per_kelvin" * ("per_kelvin" in setup.named)
    return [Output("t_source", "the source's antenna temperature", f"peak{kelvin}", "K", NOT_NEGATIVE)]


def _recipe(setup: Setup) -> Recipe:
    definitions, outputs, notes = calibrator(setup)
    by_baseline = "t_sys" in setup.named
    formula = f"peak * gaussian((position - centre) / width) + {_BASELINE}"
    spots = [
        blind_spots.gain_drift(formula, _BOTH_WAYS),
        blind_spots.gain_wander(formula, "Scan faster and several times, or switch between two beams."),
        blind_spots.mispointing("peak"),
    ]
    if by_baseline:  # otherwise a step of the same detector gave the kelvins, and has the same error
        spots.append(blind_spots.nonlinearity("peak", "{} * (1 + nonlinearity)"))
    sefd = Output("sefd", _SEFD, "flux_seen * (offset - zero) / peak", "Jy")
    recipe = Recipe(
        formula,
        "power",
        "position",
        definitions,
        outputs=[*_t_source(setup, by_baseline=by_baseline), sefd, *outputs],
        starts=lambda data: peak_starts(data, "centre"),
        checks=lambda findings: [*no_signal("peak")(findings), *two_beams.recognise(findings)],
        notes=[*notes, peak_priors_note(baseline=True)],
        limits=lambda data: peak_limits(data, "centre", baseline=True),
        blind_spots=spots,
    )
    return recipe if setup.options["beams"] == 1 else _switched(setup, recipe, outputs)


def _switched(setup: Setup, single: Recipe, of_calibrator: list[Output]) -> Recipe:
    """The baseline is the difference of two beams, so it says nothing of Tsys."""
    formula = f"({two_beams.LOBES}) + {_BASELINE}"
    return replace(
        single,
        formula=formula,
        outputs=[
            Output("peak", "the mean height of the two lobes", "(peak_a + peak_b) / 2"),
            Output("separation", "between the two beams", "abs(throw)"),
            *_t_source(setup, by_baseline=False),
            Output("sefd", _SEFD, "flux_seen * t_sys / t_source", "Jy"),
            *of_calibrator,
        ],
        starts=two_beams.starts,
        checks=no_signal("peak_a"),
        limits=two_beams.limits,
        blind_spots=[
            blind_spots.gain_drift(formula, _BOTH_WAYS),
            blind_spots.gain_wander(formula, "Scan faster and several times."),
            blind_spots.mispointing(two_beams.LOBES),
        ],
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
        Argument("peak_a", "height of the positive lobe, which is at centre (beams: 2)", "= response"),
        Argument("peak_b", "depth of the negative lobe (beams: 2)", "= response"),
        Argument("throw", "position of the negative lobe, from centre (beams: 2)", "= position"),
        Argument(
            "t_sys",
            "scales a response that is not in K, by its baseline",
            "K",
            only_given=True,
            sense=ABOVE_ZERO,
        ),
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
    [Option("beams", "2 is a beam-switched scan, whose response is in K or comes with per_kelvin", (1, 2))],
    answers=("t_source", "sefd", "efficiency"),
)
