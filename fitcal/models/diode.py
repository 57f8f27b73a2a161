"""The noise diode against the system temperature: eq. 2.

The fit finds the diode's fractional step in power, `step`. With `t_sys` given, that calibrates the diode; with
`t_cal` given, it measures the system temperature.
"""

from dataclasses import replace
from functools import partial

from fitcal.models.base import (
    Argument,
    Model,
    Output,
    Recipe,
    Setup,
    no_signal,
)
from fitcal.models.common import POWER, SINCLAIR_GOUGH, TIME
from fitcal.models.sense import ABOVE_ZERO, NOT_NEGATIVE, T_CAL
from fitcal.models.steps import (
    DETECTOR_ARGUMENTS,
    DIODE_STATE,
    DIODE_STEP,
    GAIN_DRIFT,
    ON_OFF_PAIR,
    SPECTRA,
    T_SYS_STATE,
    detector_spots,
    over_off,
    step_recipe,
)


def _recipe(setup: Setup) -> Recipe:
    measures_diode = "t_sys" in setup.named
    raised = over_off(setup)
    first = (
        Output("t_cal", "the diode's temperature", f"diode_t_cal(t_sys / {raised}, step)", sense=NOT_NEGATIVE)
        if measures_diode
        else Output(
            "t_sys", "system temperature (eq. 2)", f"diode_t_sys(t_cal, step) * {raised}", sense=NOT_NEGATIVE
        )
    )
    return replace(
        step_recipe(setup, ("p_on", "p_off"), "1 + step", "1 + diode * step", partial(detector_spots, setup)),
        outputs=[first, Output("per_kelvin", "the reading for each kelvin", f"level * {raised} / t_sys")],
        checks=no_signal("step"),
    )


DIODE = Model(
    "diode",
    "The noise diode's temperature from a known Tsys, or Tsys from a known diode.",
    [POWER, replace(DIODE_STATE, aliases=(*DIODE_STATE.aliases, "state")), *ON_OFF_PAIR, TIME],
    [
        Argument("step", "the diode's fractional step, dP/P", sense=DIODE_STEP),
        Argument("t_sys", "system temperature, to find t_cal", "K", only_given=True, sense=ABOVE_ZERO),
        Argument("t_cal", "the diode's temperature, to find t_sys", "K", only_given=True, sense=T_CAL),
        *DETECTOR_ARGUMENTS,
    ],
    _recipe,
    """\
inputs:
  t_sys: 50 +/- 1.4 K
fits:
  diode:
    model: diode
    data: {file: diode.csv}
    given: {t_sys: t_sys}
""",
    [GAIN_DRIFT, T_SYS_STATE, SPECTRA],
    answers=("t_cal", "t_sys"),
    readings="readings of a noise diode",
    shows="power",
    source=SINCLAIR_GOUGH,
)
