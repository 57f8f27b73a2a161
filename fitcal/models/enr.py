"""The Y-factor method with a calibrated noise source: receiver temperature and noise figure.

When on, the source is at T0 (1 + ENR), whatever its own temperature; when off, it is at that temperature, `t_cold`.
This is the convention of noise figure meters (Keysight application note 57-1). The results are for all that follows the
source and its `loss`, later stages included.
"""

from collections.abc import Collection

from fitcal.models.base import Argument, BlindSpot, Column, Model, Output, Recipe, Setup
from fitcal.models.common import POWER, TIME
from fitcal.models.sense import ABOVE_ZERO, Sense, step_up
from fitcal.models.steps import (
    DETECTOR_ARGUMENTS,
    GAIN_DRIFT,
    OFF_ON,
    PLANCK,
    RATIO_ARGUMENTS,
    SPECTRA,
    in_the_step,
    y_output,
    y_recipe,
)

# Reflections r1 and r2 of unknown phase change a power by 8.7 dB * r1 * r2 / sqrt(2), rms.
_MATCH_CHANGE = BlindSpot(
    "match_change",
    "the change of the gain because the source's reflection differs between on and off",
    ("y_read", "{} * from_db(match_change)"),
    "dB",
    "0.04 dB",
    "our choice, for a reflection that changes by 0.03 and a receiver's of 0.2",
    "Put a measured pad or an isolator after the source, or use one of low ENR.",
)
_MISMATCH = in_the_step(
    "mismatch",
    "the error in the excess noise from reflections between the source and the receiver",
    "from_db(mismatch)",
    ("0.1 dB", "our choice, for VSWRs of 1.15 and 1.5"),
    _MATCH_CHANGE.remedy,
    "dB",
)
_STRAY_LOSS = in_the_step(
    "stray_loss",
    "the loss of connectors and adapters after the source, beyond any loss that is given",
    "from_db(-stray_loss)",
    ("0.05 dB", "our choice, for one adapter"),
    "Connect the source directly, or measure what lies between and give its loss.",
    "dB",
)
SPOTS = [_MATCH_CHANGE, _MISMATCH, _STRAY_LOSS]
TOO_COLD = (
    "The step is too large for this ENR. Check the ENR at this frequency, the loss, t_cold and the zero."
)


def temperatures(named: Collection[str]) -> tuple[str, str]:
    """The formulas for what the receiver sees with the source on and off. A loss is at the source's temperature."""
    on, off = "enr_temperature(enr)", "planck(t_cold, frequency)" if "frequency" in named else "t_cold"
    return f"hot_load({on}, {off}, from_db(-loss))" if "loss" in named else on, off


def _recipe(setup: Setup) -> Recipe:
    loads = ", ".join(temperatures(setup.named))
    outputs = [
        y_output(step_up("the noise source", "with the source on", "off", none=1)),
        Output(
            "t_rx",
            "receiver temperature (eq. 3)",
            f"receiver_temperature(y, {loads})",
            sense=Sense(0, below=TOO_COLD),
        ),
        Output("noise_figure", "the receiver's noise figure", "noise_figure(t_rx)"),
    ]
    return y_recipe(setup, outputs, SPOTS)


ENR = Model(
    "enr",
    "Receiver temperature and noise figure from a noise source of known excess noise ratio.",
    [
        POWER,
        Column(
            "load",
            "the source, on or off",
            "",
            ("state", "noise source", "diode", "cal"),
            states=(f"{OFF_ON[0]} cold", f"{OFF_ON[1]} hot"),
        ),
        Column("p_hot", "with p_cold, in place of power and load", aliases=("hot", "on", "p_on"), power=True),
        Column("p_cold", "with p_hot", aliases=("cold", "off", "p_off"), power=True),
        TIME,
    ],
    [
        *RATIO_ARGUMENTS,
        Argument("enr", "the source's excess noise ratio", "dB", only_given=True),
        Argument("t_cold", "the source's physical temperature", "K", only_given=True, sense=ABOVE_ZERO),
        Argument(
            "loss",
            "loss of a pad or a cable after the source (at t_cold)",
            "dB",
            only_given=True,
            sense=Sense(0, below="A loss is a positive number of dB."),
        ),
        PLANCK,
        *DETECTOR_ARGUMENTS,
    ],
    _recipe,
    """\
inputs:
  enr: 15.2 +/- 0.1 dB
  t_room: 23 +/- 1 deg_C
  pad: 10.03 +/- 0.03 dB
fits:
  amplifier:
    model: enr
    data: {file: noise_source.csv}
    given: {enr: enr, t_cold: t_room, loss: pad}
""",
    [GAIN_DRIFT, SPECTRA],
    answers=("noise_figure", "t_rx"),
    readings="readings of a calibrated noise source",
    shows="power",
)
