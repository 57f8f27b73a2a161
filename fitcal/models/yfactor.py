"""The Y-factor method: system and receiver temperature from a hot and a cold load (eqs 3 to 6).

Only the ratio of the readings, `y_read`, and their level are fitted. The temperatures follow from it and from what is
given, so the errors of the loads and of the detector's `linearity` are rows of their budgets.
"""

from fitcal.models.base import Argument, Column, Model, Option, Output, Recipe, Setup
from fitcal.models.common import POWER, SINCLAIR_GOUGH, TIME
from fitcal.models.sense import ABOVE_ZERO, NOT_NEGATIVE, Sense, step_up
from fitcal.models.steps import (
    COLD_HOT,
    DETECTOR_ARGUMENTS,
    GAIN_DRIFT,
    PLANCK,
    RATIO_ARGUMENTS,
    SPECTRA,
    y_output,
    y_recipe,
)


def _recipe(setup: Setup) -> Recipe:
    planck = "frequency" in setup.named
    hot = "planck(t_hot, frequency)" if planck else "t_hot"
    cold = "planck(t_cold, frequency)" if planck and setup.options["cold"] == "load" else "t_cold"
    loads = f"hot_load({hot}, {cold}, alpha), {cold}"
    swapped = Sense(0, below="t_hot is below t_cold: look for deg_C that was written as K, or swap them.")
    outputs = [
        y_output(step_up("the loads", "on the hot load", "on the cold one", none=1)),
        Output(
            "t_sys",
            "system temperature on the cold load (eq. 5)",
            f"system_temperature(y, {loads})",
            sense=swapped,
        ),
        Output(
            "t_rx", "receiver temperature (eq. 3)", f"receiver_temperature(y, {loads})", sense=NOT_NEGATIVE
        ),
    ]
    return y_recipe(setup, outputs)


YFACTOR = Model(
    "yfactor",
    "System and receiver temperature from readings on a hot and a cold load.",
    [
        POWER,
        Column("load", "hot or cold", "", ("state", "target"), states=COLD_HOT),
        Column("p_hot", "with p_cold, in place of power and load", aliases=("hot",), power=True),
        Column("p_cold", "with p_hot", aliases=("cold", "sky", "p_sky"), power=True),
        TIME,
    ],
    [
        *RATIO_ARGUMENTS,
        Argument("t_hot", "temperature of the absorber", "K", only_given=True, sense=ABOVE_ZERO),
        Argument("t_cold", "temperature of the cold load or the sky", "K", only_given=True, sense=ABOVE_ZERO),
        Argument(
            "alpha",
            "the fraction of the horn that the absorber fills (eq. 6)",
            "",
            "1",
            only_given=True,
            sense=Sense(0, 1, above="Write a fraction, or a percentage with its %."),
        ),
        PLANCK,
        *DETECTOR_ARGUMENTS,
    ],
    _recipe,
    """\
inputs:
  t_absorber: 25 +/- 1 deg_C
  t_cold: 10.95 +/- 1 K
  linearity: 0 +/- 0.1 dB
fits:
  loads:
    model: yfactor
    data: {file: loads.csv}
    given: {t_hot: t_absorber, t_cold: t_cold, linearity: linearity}
""",
    [
        Option(
            "cold",
            "with `sky`, t_cold is a noise temperature, exempt from Planck's correction",
            ("load", "sky"),
        ),
        GAIN_DRIFT,
        SPECTRA,
    ],
    answers=("t_sys", "t_rx"),
    readings="readings on a hot and a cold load",
    shows="power",
    source=SINCLAIR_GOUGH,
)
