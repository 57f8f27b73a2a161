"""A power detector's curve, from a run with a step attenuator.

The reading is a quadratic in the power applied; a perfect square-law detector has no quadratic term. Its `bend` can
be given to the models in `steps`, which then correct their readings for it.
"""

from fitcal.models.base import Argument, Column, Extra, Model, Output, Recipe, Setup, no_signal


def _recipe(setup: Setup) -> Recipe:
    attenuated = "power" not in setup.columns and "attenuation" in setup.columns
    if attenuated:
        top = Extra("full_scale", "", lambda data: 10 ** (-data["attenuation"].min() / 10))
    else:
        top = Extra("full_scale", "= power", lambda data: data["power"].max())
    return Recipe(
        "zero + gain * power + quadratic * power^2",
        "reading",
        "attenuation" if attenuated else "power",
        {"power": "from_db(-attenuation)"} if attenuated else {},
        [top],
        [
            Output(
                "bend",
                "the detector's curve (for linearise(), and the argument of the same name)",
                "quadratic / gain^2",
            ),
            Output(
                "nonlinearity",
                "non-linearity at the highest power",
                "to_db(1 + quadratic * full_scale / gain)",
            ),
        ],
        checks=no_signal("gain"),
    )


DETECTOR = Model(
    "detector",
    "A detector's zero, gain and non-linearity from readings at known powers.",
    [
        Column("power", "the power applied", aliases=("p", "input", "p_in"), power=True),
        Column("attenuation", "in place of power", "dB", ("atten", "att", "attenuator", "db")),
        Column("reading", "the detector's output", aliases=("output", "voltage", "counts", "v"), power=True),
    ],
    [
        Argument("zero", "the reading with no signal", "= response"),
        Argument("gain", "the slope at low power", "= response / power"),
        Argument("quadratic", "the coefficient of the power squared", "= response / power^2"),
    ],
    _recipe,
    """\
fits:
  detector:
    model: detector
    data: {file: attenuator.csv}
""",
    answers=("nonlinearity", "zero"),
    readings="a detector's response",
    shows="reading",
)
