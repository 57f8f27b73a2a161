"""A drift scan through a calibrator: a Gaussian beam on a sloping baseline, or the difference of two such beams."""

from dataclasses import replace

from fitcal.models import blind_spots, scans, two_beams
from fitcal.models.base import POSITIVE, Argument, Model, Option, Output, Recipe, Setup, no_signal
from fitcal.models.common import POWER, calibrator, peak_limits, peak_priors_note, peak_starts

_BASELINE = "offset + slope * (position - centre)"


def _recipe(setup: Setup) -> Recipe:
    definitions, outputs, notes = calibrator(setup)
    total = setup.options["baseline"] == "total"
    formula = f"peak * gaussian((position - centre) / width) + {_BASELINE}"
    spots = [
        blind_spots.gain_drift(formula, scans.BOTH_WAYS),
        blind_spots.gain_wander(formula, "Scan faster and several times, or switch between two beams."),
        blind_spots.mispointing("peak"),
    ]
    # Otherwise a step of the same detector gave the kelvins, and has the same error.
    if scans.is_by_baseline(setup, total=total):
        spots.append(blind_spots.nonlinearity("peak", "{} * (1 + nonlinearity)"))
    recipe = Recipe(
        formula,
        "power",
        "position",
        definitions,
        outputs=[*scans.from_peak(setup, total=total), *outputs],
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
            Output("separation", "separation of the two beams", "abs(throw)"),
            Output("balance", "ratio of the two lobes", "peak_b / peak_a", sense=two_beams.BALANCE),
            *scans.from_peak(setup, total=False),
            *of_calibrator,
        ],
        starts=two_beams.starts,
        checks=two_beams.checks,
        limits=two_beams.limits,
        blind_spots=[
            blind_spots.gain_drift(formula, scans.BOTH_WAYS),
            blind_spots.gain_wander(formula, "Scan faster and several times."),
            blind_spots.mispointing(two_beams.LOBES),
        ],
    )


DRIFT = Model(
    "drift",
    "Antenna temperature, efficiency, K/Jy and SEFD from a scan through a flux calibrator.",
    [scans.POSITION, POWER],
    [
        Argument("peak", "height above the baseline", "= response"),
        Argument("centre", "position of the peak", "= position"),
        Argument("width", "full width at half maximum", "= position", bounds=POSITIVE),
        Argument("offset", "the baseline at the peak", "= response"),
        Argument("slope", "slope of the baseline", "= response / position"),
        Argument("peak_a", "height of the positive lobe, which is at centre (beams: 2)", "= response"),
        Argument("peak_b", "depth of the negative lobe (beams: 2)", "= response"),
        Argument("throw", "position of the negative lobe, from centre (beams: 2)", "= position"),
        *scans.SCALES,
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
    [
        Option("beams", "2 is a beam-switched scan, whose response is in K or comes with per_kelvin", (1, 2)),
        scans.BASELINE,
    ],
    answers=("efficiency", "sefd", "t_source"),
    readings="a scan through a calibrator",
    shows="power",
)
