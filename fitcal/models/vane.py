"""The chopper-wheel method: Tsys* from an ambient absorber and the sky (Ulich & Haas 1976, Kutner & Ulich 1981).

Tsys* is the system temperature referred to above the atmosphere, which puts a spectrum on the scale of Ta*. As in
`yfactor`, only the ratio of the readings and their level are fitted.
"""

from dataclasses import replace

from fitcal.models.base import Argument, Column, Model, Output, Recipe, Setup
from fitcal.models.common import CALIBRATOR, POWER, TIME
from fitcal.models.sense import AIR, NOT_NEGATIVE, Sense, step_up
from fitcal.models.steps import (
    COLD_HOT,
    DETECTOR_ARGUMENTS,
    GAIN_DRIFT,
    PLANCK,
    RATIO_ARGUMENTS,
    SPECTRA,
    in_the_step,
    y_output,
    y_recipe,
)
from fitcal.physics.constants import T_CMB

_NOT_AMBIENT = "Unless the vane is heated or cooled, look for a failed thermometer, or deg_C and K mixed up."
_AMBIENT = Sense(AIR.low, AIR.high, _NOT_AMBIENT, _NOT_AMBIENT, code="vane-temperature")
# Tcal is near the vane's temperature, or above it. The limit is the coldest air.
_T_CAL = Sense(
    AIR.low,
    below="Tcal is near the vane's temperature: check the units, tau and t_atm.",
    code="vane-temperature",
)

_SPOTS = [
    in_the_step(
        "vane_leak",
        "the share of the beam that misses the vane or is reflected by it",
        "(1 - vane_leak)",
        ("1 %", "our choice, for an absorber that is good to 20 dB"),
        "Compare the vane with a large absorber over the horn.",
    ),
    in_the_step(
        "spillover",
        "the change of Tcal because what spills past the dish is not at the vane's temperature",
        "(1 + spillover)",
        ("0.5 %", "our choice: a tenth of the beam, on ground that is 15 K from the vane"),
        "Measure the forward efficiency with a tip, and give t_cal with that term.",
    ),
    in_the_step(
        "image_gain",
        "the gain in the image sideband, over that in the signal's",
        "(1 + image_gain)",
        (None, "none is assumed, since the receiver may have one sideband"),
        "Measure the sideband ratio, and state it under blind_spots.",
    ),
]


def _recipe(setup: Setup) -> Recipe:
    hot, air, background = (
        f"planck({name}, frequency)" if "frequency" in setup.named else name
        for name in ("t_hot", "t_atm", "t_cmb")
    )
    t_cal = f"vane_t_cal({hot}, {air}, tau * curved_airmass(elevation), {background})"
    found = [Output("t_cal", "the step from sky to vane, above the atmosphere", t_cal, sense=_T_CAL)]
    outputs = [
        y_output(step_up("the loads", "on the vane", "on the sky", none=1)),
        *found * ("t_cal" not in setup.named),
        Output(
            "t_sys",
            "Tsys*, the system temperature above the atmosphere",
            "t_cal / (y - 1)",
            sense=NOT_NEGATIVE,
        ),
    ]
    return y_recipe(setup, outputs, _SPOTS)


VANE = Model(
    "vane",
    "Tsys* from readings on an ambient vane, or chopper wheel, and on the sky.",
    [
        POWER,
        Column(
            "load",
            "vane or sky",
            "",
            ("state", "target"),
            states=(f"sky {COLD_HOT[0]}", f"vane {COLD_HOT[1]}"),
        ),
        Column(
            "p_hot", "with p_cold, in place of power and load", aliases=("hot", "vane", "p_vane"), power=True
        ),
        Column("p_cold", "with p_hot", aliases=("cold", "sky", "p_sky"), power=True),
        TIME,
    ],
    [
        *RATIO_ARGUMENTS,
        Argument(
            "t_cal",
            "the step from sky to vane (in place of t_hot, t_atm, tau and elevation)",
            "K",
            only_given=True,
            sense=_T_CAL,
        ),
        Argument(
            "t_hot", "temperature of the vane (if t_cal is not given)", "K", only_given=True, sense=_AMBIENT
        ),
        Argument(
            "t_atm",
            "the atmosphere's mean temperature (if t_cal is not given)",
            "K",
            only_given=True,
            sense=AIR,
        ),
        Argument("tau", "zenith opacity (if t_cal is not given)", only_given=True, sense=NOT_NEGATIVE),
        replace(
            next(a for a in CALIBRATOR if a.name == "elevation"),
            meaning="elevation of the sky (if t_cal is not given)",
        ),
        Argument("t_cmb", "the cosmic background", "K", f"{T_CMB} K", only_given=True, sense=NOT_NEGATIVE),
        replace(
            PLANCK, meaning="observing frequency (asks for Planck's correction of t_hot, t_atm and t_cmb)"
        ),
        *DETECTOR_ARGUMENTS,
    ],
    _recipe,
    """\
inputs:
  t_vane: 12 +/- 1 deg_C
  t_atm: 265 +/- 5 K
  tau: 0.2 +/- 0.02
fits:
  chopper:
    model: vane
    data: {file: vane.csv}
    given: {t_hot: t_vane, t_atm: t_atm, tau: tau, elevation: 45 deg, frequency: 110 GHz}
""",
    [GAIN_DRIFT, SPECTRA],
    answers=("t_sys",),
    readings="readings on a vane and on the sky",
    shows="power",
    source="Ulich & Haas 1976",
)
