"""Readings on and off a flux calibrator: its antenna temperature, and from that the efficiency.

The fit finds the fractional `rise` in power on the source. The system temperature that turns it into kelvins is
either given or, as in the Field System's onoff, measured by switching the noise diode in the same run.
"""

from dataclasses import replace

from fitcal.errors import error
from fitcal.models.base import (
    Argument,
    Column,
    Model,
    Output,
    Recipe,
    Setup,
    no_signal,
)
from fitcal.models.blind_spots import mispointing
from fitcal.models.common import CALIBRATOR, POWER, SINCLAIR_GOUGH, TIME, calibrator
from fitcal.models.sense import ABOVE_ZERO, NOT_NEGATIVE, T_CAL, Sense, step_up
from fitcal.models.steps import (
    DETECTOR_ARGUMENTS,
    DIODE_STATE,
    DIODE_STEP,
    GAIN_DRIFT,
    OFF_ON,
    ON_OFF_PAIR,
    SPECTRA,
    T_SYS_STATE,
    detector_spots,
    over_off,
    step_recipe,
)

_COMPRESSION = "the diode's step on source over that off source"
_NOT_LINEAR = (
    "The diode's step changes on the source, so the detector is not linear, and Tsys, the gain and the SEFD are "
    "biased. Add attenuation, or measure the detector and give its bend."
)
# Our choice: a change of 2 % in the step biases the gain by about 1 %, a fifth of a flux scale's error.
_LINEAR = Sense(0.98, 1.02, _NOT_LINEAR, _NOT_LINEAR, code="compression")


def _recipe(setup: Setup) -> Recipe:
    with_diode = "diode" in setup.columns and not setup.columns.intersection(("p_on", "p_off"))
    # Fitted as a ratio, compression could be anything where the step is zero, and the posterior would pile up there.
    step_on = "step * compression" if "compression" in setup.named else "step_on"
    steps = (
        "1 + on_source * rise" + f" + diode * ((1 - on_source) * step + on_source * {step_on})" * with_diode
    )
    recipe = step_recipe(
        setup,
        ("p_on", "p_off"),
        "1 + rise",
        steps,
        lambda used: [*detector_spots(setup, used), mispointing("rise")],
    )
    definitions, outputs, notes = calibrator(setup)
    raised = over_off(setup)
    if "step" in raised and not with_diode and "step" not in setup.named:
        if not {"t_sys", "t_cal"} <= setup.named:
            raise error(
                "t_sys: mean needs the diode's step, and the table has no diode column",
                "Give step, or both t_sys and t_cal; or remove the option.",
            )
        raised = "(t_sys / (t_sys - t_cal / 2))"
    own = [
        Output("t_source", "the source's antenna temperature", f"rise * t_sys / {raised}", "K", NOT_NEGATIVE),
        Output("sefd", "system equivalent flux density", f"flux_seen * {raised} / rise", "Jy"),
    ]
    if with_diode and "compression" not in setup.named:
        own.insert(0, Output("compression", _COMPRESSION, "step_on / step", sense=_LINEAR))
    if "t_sys" not in setup.named:
        own.insert(
            0,
            Output("t_sys", "system temperature off source (eq. 2)", f"diode_t_sys(t_cal, step) * {raised}"),
        )
    return replace(
        recipe,
        definitions={**recipe.definitions, **definitions},
        outputs=own + outputs,
        starts=lambda data: {**recipe.starts(data), "step": 0.1, "step_on": 0.1, "compression": 1.0},
        checks=no_signal("rise"),
        notes=notes,
    )


ONOFF = Model(
    "onoff",
    "Efficiency, K/Jy and SEFD from readings on and off a flux calibrator.",
    [
        POWER,
        Column(
            "on_source",
            "on or off",
            "",
            ("state", "pointing"),
            states=(f"{OFF_ON[0]} ref reference sky blank", f"{OFF_ON[1]} sig signal source src target"),
        ),
        DIODE_STATE,
        *ON_OFF_PAIR,
        TIME,
    ],
    [
        Argument(
            "rise",
            "the fractional rise in power on the source",
            sense=step_up("on and off", "on the source", "off it"),
        ),
        Argument("step", "the diode's fractional step (if there is a diode column)", sense=DIODE_STEP),
        Argument("step_on", "the diode's step on the source (as a fraction of the power off it)"),
        Argument("compression", f"{_COMPRESSION} (in place of step_on)", sense=_LINEAR),
        Argument("t_sys", "system temperature off source", "K", only_given=True, sense=ABOVE_ZERO),
        Argument(
            "t_cal",
            "the diode's temperature (in place of t_sys, if there is a diode column)",
            "K",
            only_given=True,
            sense=T_CAL,
        ),
        *CALIBRATOR,
        *DETECTOR_ARGUMENTS,
    ],
    _recipe,
    """\
inputs:
  t_sys: 50 +/- 1.4 K
  flux: {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
  tau: 0.0097 +/- 0.001
fits:
  virgo:
    model: onoff
    data: {file: onoff.csv}
    given: {t_sys: t_sys, flux: flux, diameter: 22 m, tau: tau, elevation: 47.3 deg}
""",
    [GAIN_DRIFT, T_SYS_STATE, SPECTRA],
    answers=("efficiency", "sefd", "t_source"),
    readings="readings on and off a calibrator",
    shows="power",
    source=SINCLAIR_GOUGH,
)
