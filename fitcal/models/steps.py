"""Steps in power between two states: hot and cold load, diode on and off, on and off a source (eqs 2-6).

Readings come in pairs, two columns to a row, whose ratios are averaged so that slow gain drifts cancel;
or one to a row, with a column that names the state.
"""

from dataclasses import replace

import numpy as np

from fitcal.models.base import (
    POSITIVE,
    Argument,
    Column,
    Data,
    Extra,
    Model,
    Option,
    Output,
    Recipe,
    Setup,
    no_signal,
)
from fitcal.models.common import CALIBRATOR, POWER, TIME, ZERO, calibrator

_OFF_ON = ("off no false 0", "on yes true 1")
_DETECTOR = (
    ZERO,
    Argument("bend", "the detector's curve, from a `detector` fit", "= 1 / power", only_given=True),
    Argument("level", "the lower of the two readings, above the zero", "= power"),
    Argument("drift", "fractional change of gain with time (drift: linear)", "1/s"),
)
_DRIFT = Option(
    "drift", "`linear` fits a drift of the gain; needs one reading to a row, and time", ("none", "linear")
)
_PAIR = (
    Column("p_on", "with p_off, in place of power and the state", aliases=("on",), power=True),
    Column("p_off", "with p_on", aliases=("off",), power=True),
)
_DIODE = Column("diode", "on or off", "", ("cal", "noise diode"), states=_OFF_ON)


def _steps(setup: Setup, pair: tuple[str, str], ratio: str, steps: str) -> Recipe:
    """`ratio` is the model of a pair; `steps` is that of a single reading over the lower level."""

    def above_zero(column: str) -> str:
        return f"linearise({column} - zero, bend)" if "bend" in setup.named else f"({column} - zero)"

    if setup.columns.intersection(pair):
        response = f"{above_zero(pair[0])} / {above_zero(pair[1])}"
        return Recipe(ratio, response, definitions={"power": pair[1]}, response_name=" / ".join(pair))
    drifts = setup.options["drift"] == "linear"
    return Recipe(
        f"level * ({steps})" + " * (1 + drift * elapsed)" * drifts,
        above_zero("power"),
        extras=[Extra("elapsed", "s", lambda data: data["time"] - data["time"].mean(), ("time",))] * drifts,
        starts=lambda data: {"level": float(np.quantile(data["response"], 0.25)), "y_read": 2.0},
        floors=lambda data: {} if setup.named & {"y_read", "rise", "step", "step_on"} else _least_level(data),
        response_name="power above zero",
    )


def _least_level(data: Data) -> dict[str, float]:
    """Steps relative to a level of zero could be anything, which with few readings would draw the posterior there."""
    lowest = float(data["response"].min())
    return {"level": lowest / 10} if lowest > 0 else {}


def _yfactor(setup: Setup) -> Recipe:
    recipe = _steps(setup, ("p_hot", "p_cold"), "y_read", "1 + load * (y_read - 1)")
    planck = "frequency" in setup.named
    hot = "planck(t_hot, frequency)" if planck else "t_hot"
    cold = "planck(t_cold, frequency)" if planck and setup.options["cold"] == "load" else "t_cold"
    loads = f"hot_load({hot}, {cold}, alpha), {cold}"
    return replace(
        recipe,
        outputs=[
            Output("y", "the Y-factor (eq. 4)", "y_read * from_db(linearity)", physical=(1, np.inf)),
            Output("t_sys", "system temperature on the cold load (eq. 5)", f"system_temperature(y, {loads})"),
            Output(
                "t_rx", "receiver temperature (eq. 3)", f"receiver_temperature(y, {loads})", physical=POSITIVE
            ),
        ],
        checks=no_signal("y_read", 1.0),
        noise_shape=None if recipe.definitions else f"abs({recipe.response})",
    )


def _diode(setup: Setup) -> Recipe:
    measures_diode = "t_sys" in setup.named
    first = (
        Output("t_cal", "the diode's temperature", "diode_t_cal(t_sys, step)", physical=POSITIVE)
        if measures_diode
        else Output(
            "t_sys", "system temperature, diode off (eq. 2)", "diode_t_sys(t_cal, step)", physical=POSITIVE
        )
    )
    return replace(
        _steps(setup, ("p_on", "p_off"), "1 + step", "1 + diode * step"),
        outputs=[first, Output("per_kelvin", "the reading for each kelvin", "level / t_sys")],
        checks=no_signal("step"),
    )


_COMPRESSION = "the diode's step on source over that off source"


def _onoff(setup: Setup) -> Recipe:
    with_diode = "diode" in setup.columns and not setup.columns.intersection(("p_on", "p_off"))
    # Fitted as a ratio, compression could be anything where the step is zero, and the posterior would pile up there.
    step_on = "step * compression" if "compression" in setup.named else "step_on"
    steps = (
        "1 + on_source * rise" + f" + diode * ((1 - on_source) * step + on_source * {step_on})" * with_diode
    )
    recipe = _steps(setup, ("p_on", "p_off"), "1 + rise", steps)
    definitions, outputs, notes = calibrator(setup)
    own = [
        Output("t_source", "the source's antenna temperature", "rise * t_sys", "K", POSITIVE),
        Output("sefd", "system equivalent flux density", "flux_seen / rise", "Jy"),
    ]
    if with_diode and "compression" not in setup.named:
        own.insert(0, Output("compression", _COMPRESSION, "step_on / step"))
    if "t_sys" not in setup.named:
        own.insert(0, Output("t_sys", "system temperature off source (eq. 2)", "diode_t_sys(t_cal, step)"))
    return replace(
        recipe,
        definitions={**recipe.definitions, **definitions},
        outputs=own + outputs,
        starts=lambda data: {**recipe.starts(data), "step": 0.1, "step_on": 0.1, "compression": 1.0},
        checks=no_signal("rise"),
        notes=notes,
    )


YFACTOR = Model(
    "yfactor",
    "System and receiver temperature from readings on a hot and a cold load.",
    [
        POWER,
        Column(
            "load",
            "hot or cold",
            "",
            ("state", "target"),
            states=("cold sky ln2 0", "hot absorber ambient warm 1"),
        ),
        Column("p_hot", "with p_cold, in place of power and load", aliases=("hot",), power=True),
        Column("p_cold", "with p_hot", aliases=("cold", "sky", "p_sky"), power=True),
        TIME,
    ],
    [
        Argument("y_read", "the ratio of the readings"),
        Argument("t_hot", "temperature of the absorber", "K", only_given=True),
        Argument("t_cold", "temperature of the cold load or the sky", "K", only_given=True),
        Argument(
            "alpha", "the fraction of the horn that the absorber fills (eq. 6)", "", "1", only_given=True
        ),
        Argument("linearity", "the detector's error in the ratio", "dB", "0", only_given=True),
        Argument("frequency", "asks for Planck's correction", "GHz", only_given=True),
        *_DETECTOR,
    ],
    _yfactor,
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
        _DRIFT,
    ],
)

DIODE = Model(
    "diode",
    "The noise diode's temperature from a known Tsys, or Tsys from a known diode.",
    [POWER, replace(_DIODE, aliases=(*_DIODE.aliases, "state")), *_PAIR, TIME],
    [
        Argument("step", "the diode's fractional step, dP/P", physical=POSITIVE),
        Argument("t_sys", "system temperature with the diode off, to find t_cal", "K", only_given=True),
        Argument("t_cal", "the diode's temperature, to find t_sys", "K", only_given=True),
        *_DETECTOR,
    ],
    _diode,
    """\
inputs:
  t_sys: 50 +/- 1.4 K
fits:
  diode:
    model: diode
    data: {file: diode.csv}
    given: {t_sys: t_sys}
""",
    [_DRIFT],
)

ONOFF = Model(
    "onoff",
    "Efficiency, K/Jy and SEFD from readings on and off a flux calibrator.",
    [
        POWER,
        Column("on_source", "on or off", "", ("state", "pointing"), states=_OFF_ON),
        _DIODE,
        *_PAIR,
        TIME,
    ],
    [
        Argument("rise", "the fractional rise in power on the source", physical=POSITIVE),
        Argument("step", "the diode's fractional step, if there is a diode column", physical=POSITIVE),
        Argument("step_on", "the same on the source, as a fraction of the power off it"),
        Argument("compression", f"in place of step_on, {_COMPRESSION}"),
        Argument("t_sys", "system temperature off source", "K", only_given=True),
        Argument("t_cal", "in place of t_sys, if there is a diode column", "K", only_given=True),
        *CALIBRATOR,
        *_DETECTOR,
    ],
    _onoff,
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
    [_DRIFT],
)
