"""A tipping curve, or skydip: system temperature against elevation (eqs 7 to 10).

The atmosphere is an isothermal slab, so that, with the airmass A,

    t_sys = t_rx + t_cmb + t_antenna + spillover + (t_atm - t_cmb) (1 - exp(-tau A)).

The rise toward the horizon gives the zenith opacity `tau`, and the level gives `t_rx`. The option `form` varies this
equation, and `spillover` chooses that term.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fitcal import units
from fitcal.arrays import Array, Real
from fitcal.errors import error
from fitcal.models import blind_spots
from fitcal.models.base import (
    Argument,
    BlindSpot,
    Column,
    Data,
    Extra,
    Findings,
    Model,
    Option,
    OtherShape,
    Output,
    Recipe,
    Setup,
    grid,
)
from fitcal.models.common import ELEVATION, POWER, SINCLAIR_GOUGH, ZERO
from fitcal.models.sense import ABOVE_ZERO, AIR, GROUND, NOT_NEGATIVE, SHARE
from fitcal.physics import constants, sky

# The least rise that a live channel shows, in kelvin for each airmass. The driest sites give 0.6 at 1.5 GHz.
_LEAST_RISE = 0.25
# In standard errors of the slope. A response in kelvin must rise by the first. Raw power may have either sign and has
# no least rise to be held to, so it must change by the second. Both are our choice.
_RISE_ERRORS, _CHANGE_ERRORS = 2, 3
# Spillover and opacity are called inseparable if two things hold: the relative uncertainty of tau, or of a parameter
# of the spillover, is above its limit; and fitting the spillover at least doubles that of tau. All our choice.
_VAGUE_TAU, _VAGUE_SPILLOVER, _INFLATION = 0.1, 0.5, 2
_LEAST_AIRMASS_RANGE = 0.5  # as from the zenith down to 42 deg; our choice
# From the clearest centimetre sky to an opaque one, a quarter apart so that no minimum falls between two.
_TRIAL_OPACITIES = np.geomspace(0.002, 8, 37)


def _read_table(value: Any) -> tuple[Array, Array]:
    """A spillover table's elevations in degrees, rising, and its temperatures in kelvin; each is (entries,)."""
    pairs = list(value.items()) if isinstance(value, dict) else value
    mend = "Write it as [[10 deg, 6 K], [20 deg, 2 K], [40 deg, 0 K]]."
    if len(pairs) < 2 or not all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs):
        raise error("a spillover table needs two or more pairs of elevation and temperature", mend)
    rows = []
    for pair in pairs:
        measures = [units.parse_measure(str(cell)) for cell in pair]
        wanted = zip(measures, (units.DEGREE, units.KELVIN), strict=True)
        rows.append(
            [units.convert(n, to if own is None else own, to, difference=True) for (n, own), to in wanted]
        )
    elevations, temperatures = np.array(sorted(rows)).T
    return elevations, temperatures


def _elevation(data: Data) -> Array:
    """(rows,): degrees above the nearer horizon, from whichever column says where the antenna pointed."""
    if "elevation" in data:
        return np.asarray(sky.fold_elevation(data["elevation"]))
    if "zenith_angle" in data:
        return 90 - np.abs(data["zenith_angle"])
    return np.degrees(np.arcsin(np.minimum(1 / data["airmass"], 1)))


def _geometry(setup: Setup) -> tuple[str, dict[str, str], bool]:
    """The column that says where the antenna pointed, what follows from it, and whether the Earth is round."""
    column = next((c for c in ("elevation", "zenith_angle", "airmass") if c in setup.columns), "elevation")
    if column == "airmass":
        return column, {"elevation": "arcsin(min(1 / airmass, 1))"}, False
    shape = setup.options["airmass"]
    curved = shape == "curved" or (shape == "default" and setup.options["form"] != "thin")
    definitions = {"elevation": "90 deg - zenith_angle"} if column == "zenith_angle" else {}
    definitions["airmass"] = "curved_airmass(elevation, height)" if curved else "plane_airmass(elevation)"
    return column, definitions, curved


def _recipe(setup: Setup) -> Recipe:
    form, spillover = setup.options["form"], setup.options["spillover"]
    abscissa, definitions, curved = _geometry(setup)
    atm, cmb, ground, load = (
        f"planck({name}, frequency)" if "frequency" in setup.named else name
        for name in ("t_atm", "t_cmb", "t_ground", "t_load")
    )
    zenith = f"atmosphere_temperature(tau, {atm}, {cmb})"
    background, antenna, atmosphere = cmb, "t_antenna", f"atmosphere_temperature(tau * airmass, {atm}, {cmb})"
    if form == "thin":
        atmosphere = f"thin_atmosphere({zenith}, elevation{', height' * curved})"
    if coupled := form == "coupling" or "eta" in setup.named:
        # The fraction eta of the beam is on the sky, and the rest on the ground.
        background, antenna, atmosphere = (
            f"eta * {cmb}",
            f"t_antenna + (1 - eta) * {ground}",
            f"eta * {atmosphere}",
        )
    spill, extras = "0", []
    if spillover == "exponential":
        spill = "spillover_rise(elevation, t_spill, spill_scale)"
    elif isinstance(spillover, tuple):
        spill = "spill_factor * spill_table"
        extras.append(Extra("spill_table", "K", lambda data: np.interp(_elevation(data), *spillover)))
    total = f"t_rx + cold_load({background}, {antenna}, {spill}, {atmosphere})"
    formula = total
    if form == "corrected":
        formula = f"({total}) * exp(tau * airmass)" + " / eta" * coupled
    elif form == "load":
        formula = f"zero + (p_load - zero) * ({total}) / (t_rx + {load})"
    if spillover == "remainder" and form in ("corrected", "load"):
        raise error(
            f"spillover: remainder needs system temperatures, not form: {form}", "Use spillover: exponential."
        )
    # The paper knows every term of eq. 10 beforehand. The high rows then give only their own mean, and their scatter.
    needed = {"t_rx", "tau", "t_atm", *["eta"] * coupled}
    all_given = spillover == "remainder" and needed <= setup.named and not setup.fitted
    formula += " + t_spill_high" * all_given
    remainder = None
    if spillover == "remainder":
        remainder = Output(
            "spillover",
            "eq. 10",
            f"spillover_remainder(response, t_rx, {background}, {antenna}, {atmosphere})",
        )
    other_shapes = []
    if spillover == "exponential" and "spill_scale" not in setup.named:
        knee = "t_spill * gaussian(fold_elevation(elevation) / (3 * spill_scale))"
        meaning = "a spillover that levels off toward the horizon"
        other_shapes.append(OtherShape(meaning, formula.replace(spill, knee), ("t_spill", "spill_scale")))
    parts = {
        "receiver": "t_rx",
        "background and antenna": f"{background} + {antenna}",
        "atmosphere": atmosphere,
    }
    parts |= {"spillover": spill} if spill != "0" else {}
    return Recipe(
        formula,
        "power" if form == "load" else "t_sys",
        abscissa,
        definitions,
        extras,
        [Output("t_zenith", "atmosphere's noise at the zenith (eq. 8)", zenith, "K", at_mean=True)],
        lambda data: _starts(data, form, spillover == "exponential"),
        lambda findings: _checks(findings, in_kelvin=form != "load"),
        fitted_rows="fold_elevation(elevation) >= clear_above" if remainder else None,
        remainder=remainder,
        notes=[f"No t_cmb is given, so it is {constants.T_CMB} K."] * ("t_cmb" not in setup.named),
        blind_spots=_blind_spots(formula, abscissa, fits_spillover=spillover == "exponential" or all_given),
        other_shapes=other_shapes,
        parts={} if form in ("corrected", "load") else parts,
    )


def _blind_spots(formula: str, column: str, *, fits_spillover: bool) -> list[BlindSpot]:
    """Each of them rises or falls toward the horizon, as the sky does. `column` says where the antenna pointed."""
    higher = "Stop the tip at a higher elevation"
    calibrated = "our choice, for readings that a noise diode or a load keeps calibrated"
    offset = "elevation + elevation_offset"
    spillover = BlindSpot(
        "spillover",
        "ground noise at the horizon, which falls by e in 15 deg",
        ("t_antenna", "{} + spillover_rise(elevation, spillover, 15 deg)"),
        "K",
        "6 K",
        "our choice: 2 % of the beam on the ground",
        f"{higher}, or give a measured table as the option spillover.",
    )
    return [
        blind_spots.gain_drift(formula, blind_spots.RETURN_SWEEP, "0.5 %", calibrated),
        BlindSpot(
            "opacity_drift",
            "the change of the opacity from the start of the scan to its end",
            ("tau", f"{{}} * (1 + opacity_drift * {blind_spots.PHASE})"),
            "",
            "2 %",
            blind_spots.HOURLY,
            blind_spots.RETURN_SWEEP,
            "drift",
        ),
        BlindSpot(
            "turbulence",
            "the rms of the opacity's slow, random changes during the scan",
            ("tau", "{} * (1 + turbulence)"),
            "",
            "1 %",
            "our choice: 0.5 K on a sky of 50 K",
            "Sweep faster, and several times.",
            "wander",
        ),
        *[spillover] * (not fits_spillover),
        BlindSpot(
            "elevation_offset",
            "the true elevation less the logged one",
            ("airmass", f"plane_airmass({offset})") if column == "airmass" else ("elevation", offset),
            "deg",
            "0.2 deg",
            "our choice, for a mount that was set with a level; a large telescope does ten times better",
            f"{higher}, or measure the pointing on a source.",
        ),
        *blind_spots.lags(column),
    ]


def _starts(data: Data, form: str, spillover: bool) -> dict[str, Real]:
    axes = {"spill_scale": np.array([6.0, 12.0, 24.0])} if spillover else {}
    if form == "load":
        axes["t_rx"] = np.geomspace(10, 3000, 6)
    guesses = {
        "t_atm": 270.0,
        "t_ground": 285.0,
        "t_load": 290.0,
        "eta": 0.95,
        "spill_factor": 1.0,
        "height": 5.0,
    }
    return {
        **guesses,
        "p_load": float(data["response"].max()),
        **grid(**axes, tau=_TRIAL_OPACITIES),
    }


def _checks(findings: Findings, *, in_kelvin: bool) -> Iterable[tuple[str, str]]:
    if "tau" not in findings.values:
        return
    airmass = np.asarray(sky.curved_airmass(_elevation(findings.data)))
    if airmass.max() - airmass.min() < _LEAST_AIRMASS_RANGE:
        yield (
            "short-airmass-range",
            f"The airmass runs only from {airmass.min():.2f} to {airmass.max():.2f}, so any drift passes for "
            "opacity. Tip to 30 deg or lower, loosen where:, or give t_rx under given:.",
        )
    elif not _rises(airmass, findings.data["response"], in_kelvin=in_kelvin):
        yield (
            "dead-channel",
            "The response does not rise toward the horizon, as it does on any sky that is not opaque. "
            "Check that the channel is live and that columns: names the right one.",
        )
    spill = [name for name in ("t_spill", "spill_scale", "spill_factor") if name in findings.values]
    if not spill:
        return
    tau, u = findings.values["tau"], findings.u("tau")
    vague = not u < _VAGUE_TAU * abs(tau) or any(
        not findings.u(n) < _VAGUE_SPILLOVER * abs(findings.values[n]) for n in spill
    )
    if vague and not u < _INFLATION * findings.u("tau", spill):
        yield (
            "spillover-degenerate",
            "The data cannot tell spillover from opacity: both rise toward the horizon. Under given:, "
            "take tau from the weather with zenith_opacity(), or state spill_scale.",
        )


def _rises(airmass: Array, response: Array, *, in_kelvin: bool) -> bool:
    """Whether a straight line through `response` against `airmass`, both (rows,), has a significant slope.

    The model is not asked, because it can explain a flat response as an opaque sky.
    """
    x, y = airmass - airmass.sum() / len(airmass), response - response.sum() / len(response)
    slope = x @ y / (x @ x)
    left = y - slope * x
    u = np.sqrt(left @ left / max(len(x) - 2, 1) / (x @ x))
    if not in_kelvin:
        return bool(abs(slope) > _CHANGE_ERRORS * u)
    return bool(slope > _RISE_ERRORS * u and slope + _RISE_ERRORS * u > _LEAST_RISE)


TIP = Model(
    "tip",
    "Opacity and receiver temperature from system temperature against elevation.",
    [
        ELEVATION,
        Column(
            "zenith_angle",
            "in place of elevation",
            "deg",
            ("za", "zd", "zenith", "zenith distance"),
            (-90, 90),
        ),
        Column("airmass", "in place of elevation", "", ("am", "secz"), (0.99, 40)),
        Column(
            "t_sys",
            "system temperature, or sky brightness",
            "K",
            (
                *("system temperature", "system temp", "sys temp", "system noise temperature", "t_system"),
                *(
                    "t_sky",
                    "sky temperature",
                    "sky temp",
                    "t_ant",
                    "antenna temperature",
                    "t_b",
                    "brightness",
                ),
                *("brightness temperature", "temperature", "temp"),
            ),
        ),
        POWER,
    ],
    [
        Argument("t_rx", "receiver temperature", "K", sense=NOT_NEGATIVE),
        Argument("tau", "zenith opacity (in nepers)", bounds=(-1, 15), sense=NOT_NEGATIVE),
        Argument("t_atm", "mean radiating temperature of the atmosphere", "K", sense=AIR),
        Argument("t_cmb", "cosmic background", "K", f"{constants.T_CMB} K", sense=NOT_NEGATIVE),
        Argument(
            "t_antenna", "ground noise that does not change with elevation", "K", "0", sense=NOT_NEGATIVE
        ),
        Argument(
            "frequency",
            "observing frequency (asks for Planck's correction)",
            "GHz",
            only_given=True,
            sense=ABOVE_ZERO,
        ),
        Argument(
            "height", "height of the uniform shell that gives the curved airmass", "km", f"{sky.SHELL_KM} km"
        ),
        Argument("eta", "forward efficiency (form: coupling)", sense=SHARE),
        Argument(
            "t_ground", "what the rest of the beam sees (form: coupling)", "K", only_given=True, sense=GROUND
        ),
        Argument("t_load", "temperature of the load (form: load)", "K", only_given=True, sense=ABOVE_ZERO),
        Argument("p_load", "reading on the load (form: load)", "= power", only_given=True),
        ZERO,
        Argument("t_spill", "spillover at the horizon (spillover: exponential)", "K", bounds=(0, 300)),
        Argument("spill_scale", "elevation over which the spillover falls by e", "deg", bounds=(3, 30)),
        Argument(
            "t_spill_high",
            "mean spillover above clear_above (spillover: remainder, with all else given)",
            "K",
        ),
        Argument("spill_factor", "factor on the table of spillover", "", "1", sense=NOT_NEGATIVE),
        Argument(
            "clear_above", "no spillover above this (spillover: remainder)", "deg", "40 deg", only_given=True
        ),
    ],
    _recipe,
    """\
inputs:
  t_atm: 270 +/- 10 K
fits:
  tip:
    model: tip
    data: {file: tip.csv}
    given: {t_atm: t_atm, t_cmb: 2.7255 K}
""",
    [
        Option(
            "airmass",
            "`plane` is 1/sin; the default is `curved`, but `plane` for the thin form",
            ("default", "curved", "plane"),
        ),
        Option(
            "form",
            "`thin` is eq. 9; `coupling` has a forward efficiency; `corrected` is for Tsys* already corrected "
            "for opacity; `load` is for uncalibrated power with a reading on a load",
            ("slab", "thin", "coupling", "corrected", "load"),
        ),
        Option(
            "spillover",
            "`exponential` fits a rise; `remainder` fits the high rows, unless all is given, and gives eq. 10 at every "
            "row; or a table, as [[10 deg, 6 K], [40 deg, 0 K]]",
            ("none", "exponential", "remainder"),
            _read_table,
        ),
    ],
    answers=("tau", "t_zenith", "t_rx"),
    readings="a tipping curve",
    shows="system temperature",
    source=SINCLAIR_GOUGH,
)
