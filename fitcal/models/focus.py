"""Gain against the position of the subreflector (Fig. 5 of Sinclair & Gough 1991).

The model is a peak on a baseline. Sweeps up and down may peak at different positions, because the signal lags behind
the drive or because the drive has backlash; the option `sweep` fits either.
"""

from collections.abc import Iterable

import numpy as np

from fitcal.arrays import Array, Real
from fitcal.models import blind_spots
from fitcal.models.base import (
    POSITIVE,
    Argument,
    Column,
    Data,
    Extra,
    Findings,
    Model,
    Option,
    Output,
    Recipe,
    Setup,
    no_signal,
)
from fitcal.models.common import TIME, peak_limits, peak_priors_note, peak_starts

_SHAPES = {"gaussian": "gaussian({})", "parabola": "parabola({})", "defocus": "defocus({}, taper)"}
_BASELINES = {"none": "", "constant": " + offset", "linear": " + offset + slope * (position - best)"}
_SWEEPS = {
    "none": "position",
    "lag": "delayed(position, time, lag)",
    "backlash": "position - backlash * direction / 2",
}


def _direction(data: Data) -> Array:
    """(rows,): +1 or -1 for the way that the drive last moved. The first rows take the way that it moves first."""
    signs = np.sign(np.diff(data["position"], prepend=data["position"][:1]))
    moving = np.flatnonzero(signs)
    if not moving.size:
        return signs
    return signs[np.maximum.accumulate(np.where(signs != 0, np.arange(len(signs)), moving[0]))]


def _recipe(setup: Setup) -> Recipe:
    shape, sweep = _SHAPES[setup.options["shape"]], setup.options["sweep"]
    baseline = setup.options["baseline"] != "none"

    def starts(data: Data) -> dict[str, Real]:
        return {
            "peak": float(np.ptp(data["response"])),
            "taper": np.array([12.0]),
            **peak_starts(data, "best"),
        }

    formula = (
        f"peak * {shape.format(f'({_SWEEPS[sweep]} - best) / width')}{_BASELINES[setup.options['baseline']]}"
    )
    return Recipe(
        formula,
        "gain",
        "time" if sweep == "lag" else "position",
        extras=[Extra("direction", "", _direction)] * (sweep == "backlash"),
        outputs=[
            Output(
                "loss",
                "the fraction of the peak lost at in_use",
                f"1 - {shape.format('(in_use - best) / width')}",
            )
        ],
        starts=starts,
        checks=_checks,
        notes=[peak_priors_note(baseline=baseline)],
        limits=lambda data: peak_limits(data, "best", baseline=baseline),
        blind_spots=[
            blind_spots.gain_wander(formula, "Sweep faster, and several times."),
            # A drift of the baseline is no blind spot: the residuals show it, and a linear baseline fits it.
            blind_spots.gain_drift("peak", blind_spots.RETURN_SWEEP),
            *blind_spots.lags("position") * (sweep == "none"),
        ],
    )


def _checks(findings: Findings) -> Iterable[tuple[str, str]]:
    yield from no_signal("peak")(findings)
    position, best = findings.data["position"], findings.values.get("best")
    if best is not None and not position.min() <= best <= position.max():
        yield (
            "peak-outside-scan",
            f"The best position, {best:.4g}, lies outside the scan ({position.min():.4g} to {position.max():.4g}), "
            "so it rests on the assumed shape. Scan through the peak, or loosen where:.",
        )


FOCUS = Model(
    "focus",
    "The best subreflector position from gain against position.",
    [
        Column("position", "of the subreflector, in any unit", aliases=("z", "focus", "pos", "offset", "dz")),
        Column(
            "gain",
            "any measure of the source's strength",
            aliases=("amplitude", "signal", "power", "relative gain", "t_a", "flux", "counts"),
            power=True,
        ),
        TIME,
    ],
    [
        Argument("peak", "height above the baseline", "= response"),
        Argument("best", "best position", "= position"),
        Argument("width", "full width at half maximum", "= position", bounds=POSITIVE),
        Argument("offset", "the baseline at the peak", "= response"),
        Argument("slope", "slope of a linear baseline", "= response / position"),
        Argument("lag", "lag of the signal behind the position (negative if ahead; sweep: lag)", "s"),
        Argument("backlash", "apparent peak going up less that going down (sweep: backlash)", "= position"),
        Argument(
            "taper", "taper of the illumination at the rim (shape: defocus)", "dB", "12 dB", only_given=True
        ),
        Argument("in_use", "a position at which to give the loss", "= position", only_given=True),
    ],
    _recipe,
    """\
fits:
  focus:
    model: focus
    options: {shape: gaussian, baseline: none}
    data: {file: focus.csv}
    given: {in_use: 0 mm}
""",
    [
        Option("shape", "`defocus` is the diffraction curve of a tapered aperture", tuple(_SHAPES)),
        Option("baseline", "what lies under the peak", tuple(_BASELINES)),
        Option("sweep", "why sweeps up and down peak at different positions", tuple(_SWEEPS)),
    ],
    answers=("best", "width", "loss"),
    readings="a focus scan",
    shows="gain",
)
