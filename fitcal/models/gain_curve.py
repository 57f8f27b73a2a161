"""Gain against elevation, as the polynomial that VLBI calibration files hold."""

from collections.abc import Iterable

from fitcal.models.base import Argument, Column, Findings, Model, Option, Output, Recipe, Setup
from fitcal.models.common import ELEVATION

_HIGHEST_DEGREE = 5  # our choice: ANTAB and .rxg files take up to 9, but high degrees follow the noise
# A parabola has a maximum only if c2 is below zero. It must be so by this many standard deviations, which noise on a
# straight line reaches in one fit of 44.
_CURVATURE_LIMIT = 2


def _recipe(setup: Setup) -> Recipe:
    degree = setup.options["degree"]
    outputs = [
        Output("best", "the elevation of the highest gain", "-c1 / (2 * c2)", "deg"),
        Output("peak", "the highest gain (in K/Jy it is the DPFU)", "c0 - c1^2 / (4 * c2)"),
    ]
    terms = ["c0", "c1 * elevation", *(f"c{n} * elevation^{n}" for n in range(2, degree + 1))]
    return Recipe(
        " + ".join(terms[: degree + 1]),
        "gain",
        "elevation",
        outputs=outputs * (degree == 2),
        checks=_checks,
        rests_on_fluxes=True,
    )


def _checks(findings: Findings) -> Iterable[tuple[str, str]]:
    if (
        "c2" in findings.values
        and "c3" not in findings.values
        and findings.values["c2"] > -_CURVATURE_LIMIT * findings.u("c2")
    ):
        yield (
            "peak-outside-scan",
            "The data show no maximum, so best and peak mean little. Use options: {degree: 1} or {degree: 0}.",
        )


GAIN_CURVE = Model(
    "gain_curve",
    "A polynomial of gain against elevation, with the elevation and height of its peak.",
    [
        ELEVATION,
        Column("gain", "in K/Jy, as an efficiency, or relative", aliases=("efficiency", "dpfu", "eta")),
    ],
    [
        Argument(f"c{n}", f"coefficient of elevation^{n}", f"= response / elevation^{n}")
        for n in range(_HIGHEST_DEGREE + 1)
    ],
    _recipe,
    """\
fits:
  curve:
    model: gain_curve
    data: {file: gain.csv}
""",
    [Option("degree", "of the polynomial", (2, 0, 1, *range(3, _HIGHEST_DEGREE + 1)))],
    answers=("peak", "best"),
    readings="gains against elevation",
    shows="gain",
)
