"""A result as the Field System and AIPS want it: an .rxg file, or the GAIN card of an ANTAB file."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitcal import units
from fitcal.data.formats.antab import Group, Value
from fitcal.data.formats.rxg import MOST_T_CAL_ROWS, GainCurve, Receiver
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.physics.sky import fold_elevation, spillover_rise
from fitcal.report import reading
from fitcal.storage.record import Record

HANDS = ("rcp", "lcp")
# In degrees: closer together low down, where spillover changes fastest, and within the 20 rows that .rxg allows.
_SPILLOVER_ELEVATIONS = np.array([5.0, 8, 10, 12, 15, 20, 25, 30, 35, 40, 50, 60, 75, 90])
# What a receiver starts from where there is no template.
BLANK = Receiver(
    ("range", ()), (0, 0, 0), ("frequency", 1.0), {}, GainCurve("ELEV", (1.0,)), False, (), {}, ()
)


@dataclass(frozen=True)
class Choices:
    """What the user says on the command line. A value is a quantity's name, or a number with its unit.

    `gain` names a gain_curve fit and `spillover` a tip. `altaz` asks for the curve in zenith angle.
    """

    gain: str | None = None
    dpfu: Sequence[str] = ()  # VALUE or POL=VALUE
    t_cal: Sequence[str] = ()  # MHZ=VALUE or POL:MHZ=VALUE
    t_rx: Sequence[str] = ()
    spillover: str | None = None
    lo: str | None = None
    altaz: bool = False
    opacity_corrected: bool = False


def build_receiver(record: Record | None, base: Receiver, choices: Choices) -> tuple[Receiver, list[str]]:
    """`base` with whatever the result and the choices replace, and a line on where each part came from."""
    values = _Values(record)
    curve, dpfu = base.curve, dict(base.dpfu)
    if (fit := values.gain_fit(choices.gain)) is not None:
        curve, peak = values.gain_curve(fit)
        dpfu = dpfu if peak is None else dict.fromkeys(dpfu or (() if choices.dpfu else HANDS), peak)
    dpfu |= values.by_hand(choices.dpfu, "K/Jy", "DPFU", list(dpfu))
    if not dpfu:
        raise error(
            "there is no DPFU to write", "Add --dpfu NAME, naming a result in K/Jy, or --dpfu rcp=NAME."
        )
    t_rx = dict.fromkeys(dpfu, 0.0) | base.t_rx | values.by_hand(choices.t_rx, "K", "Trec", list(dpfu))
    t_cal = values.t_cal_table(choices.t_cal, list(dpfu))
    t_cal += [row for row in base.t_cal if row[0] not in {hand for hand, _, _ in t_cal}]
    if stray := ({*t_rx, *(hand for hand, _, _ in t_cal)} - dpfu.keys()):
        raise error(f"{min(stray)} has no DPFU", f"Add --dpfu {min(stray)}=NAME.")
    if len(t_cal) > MOST_T_CAL_ROWS:
        raise error(f"the Field System takes at most {MOST_T_CAL_ROWS} rows of Tcal", "Give fewer.")
    today = datetime.date.today()
    receiver = replace(
        base,
        lo=base.lo if choices.lo is None else _oscillator(choices.lo),
        date=base.date if record is None else (today.year, today.month, today.day),
        dpfu=dpfu,
        curve=curve.as_kind("ALTAZ") if choices.altaz else curve,
        opacity_corrected=choices.opacity_corrected or (base.opacity_corrected and fit is None),
        t_cal=tuple(
            sorted(t_cal, key=lambda row: (list(dpfu).index(row[0]), row[1])) if choices.t_cal else t_cal
        ),
        t_rx=t_rx,
        spillover=base.spillover if choices.spillover is None else values.spillover(choices.spillover),
    )
    flat = ["The gain curve is flat: the result has no gain_curve fit."] * (curve is BLANK.curve)
    simulated = ["Made from simulated data."] * bool(record and record.summary.simulated)
    return receiver, [*simulated, *values.origins, *flat]


def check_complete(receiver: Receiver) -> None:
    """Refuse a receiver that lacks what an .rxg file needs, and a GAIN card does not: the oscillator and Tcal."""
    if not receiver.lo[1]:
        raise error(
            "an .rxg file needs its local oscillator",
            "Add --lo 7600:8100 (a range in MHz), or --template OLD.rxg.",
        )
    if lacking := receiver.dpfu.keys() - {hand for hand, _, _ in receiver.t_cal}:
        raise error(
            f"an .rxg file needs Tcal for {listing(sorted(lacking))}",
            "Add --tcal MHZ=NAME, or --template OLD.rxg.",
        )


def gain_card(receiver: Receiver, station: str | None, band: str | None, comments: Sequence[str]) -> Group:
    """The GAIN group of an ANTAB file. It has the right-hand DPFU first, whatever the order in an .rxg file."""
    if station is None or not re.fullmatch(r"[A-Za-z]\w{0,7}", station):
        raise error("a GAIN card needs the station's code", "Add --station XX.")
    hands = [hand for hand in HANDS if hand in receiver.dpfu]
    keys: dict[str, list[Value]] = {"GAIN": [], station.upper(): [], receiver.curve.kind: []}
    keys |= {hands[0].upper(): []} if len(hands) == 1 else {}
    keys["DPFU"] = [receiver.dpfu[hand] for hand in hands]
    if band is not None:
        keys["FREQ"] = list(_megahertz(band.split(":"), "--band 8000:9000", 2))
    keys["POLY"] = list(receiver.curve.coefficients)
    corrected = ["The gain is corrected for opacity."] * receiver.opacity_corrected
    return Group(keys, comments=[f" {comment}" for comment in (*comments, *corrected)])


def _megahertz(texts: Sequence[str], usage: str, count: int) -> tuple[float, ...]:
    if len(texts) != count:
        raise error(f"{quoted(':'.join(texts))} is not as expected", f"Write {usage}.")
    megahertz = units.parse_unit("MHz")
    return tuple(
        sorted(
            units.convert(n, megahertz if u is None else u, megahertz)
            for n, u in map(units.parse_measure, texts)
        )
    )


def _oscillator(text: str) -> tuple[str, tuple[float, ...]]:
    usage = "--lo 7600:8100 for a range, or --lo 7600 or --lo 7600,8100 for fixed ones"
    if ":" in text:
        return "range", _megahertz(text.split(":"), usage, 2)
    return "fixed", _megahertz(text.split(","), usage, 1 + ("," in text))


class _Values:
    """Takes values from a result or from the user's text, and notes in `origins` which quantity each came from."""

    def __init__(self, record: Record | None) -> None:
        self.record = record
        self.quantities = record.quantities if record else {}
        self.fits = record.fits if record else {}
        self.origins: list[str] = []

    def number(self, text: str, unit: str, what: str | None = None) -> float:
        wanted = units.parse_unit(unit)
        if text not in self.quantities:
            if text[:1].isalpha():
                raise error(f"the result has no quantity {quoted(text)}", did_you_mean(text, self.quantities))
            number, own = units.parse_measure(text)
            return units.convert(number, wanted if own is None else own, wanted)
        entry = self.quantities[text]
        if entry.value is None or not entry.converged:
            raise error(f"{text} rests on a fit that did not converge", "Mend that before exporting it.")
        self.origins += [f"{what}: {text} = {reading.value_of(entry)}".replace("±", "+/-")] if what else []
        return float(f"{units.convert(entry.value, units.parse_unit(entry.unit), wanted):.8g}")

    def hands(self, label: str, usual: list[str]) -> list[str]:
        """The polarisation that `label` names; with no label the `usual` ones, or else both."""
        if label and label.lower() not in HANDS:
            raise error(f"{quoted(label)} is not a polarisation", "Write rcp or lcp.")
        return [label.lower()] if label else usual or list(HANDS)

    def by_hand(self, texts: Sequence[str], unit: str, what: str, usual: list[str]) -> dict[str, float]:
        found: dict[str, float] = {}
        for label, _, text in (text.rpartition("=") for text in texts):
            found |= dict.fromkeys(
                self.hands(label, usual), self.number(text, unit, f"{what} {label}".strip())
            )
        return found

    def t_cal_table(self, texts: Sequence[str], usual: list[str]) -> list[tuple[str, float, float]]:
        rows = []
        for where, equals, text in (text.partition("=") for text in texts):
            label, _, frequency = where.rpartition(":")
            (megahertz,) = _megahertz(
                [frequency] if equals else [], "--tcal 8400=NAME or --tcal rcp:8400=NAME", 1
            )
            kelvin = self.number(text, "K", f"Tcal {where}")
            rows += [(hand, megahertz, kelvin) for hand in self.hands(label, usual)]
        return rows

    def fit(self, name: str, model: str) -> str:
        suitable = [each for each, fit in self.fits.items() if fit.model == model]
        if name not in suitable:
            raise error(
                f"{quoted(name)} is not a {model} fit of this result", did_you_mean(name, suitable, "ones")
            )
        return name

    def gain_fit(self, chosen: str | None) -> str | None:
        fits = [name for name, fit in self.fits.items() if fit.model == "gain_curve"]
        if chosen is None and len(fits) > 1:
            raise error(f"the result has several gain curves: {listing(fits)}", "Choose one with --gain.")
        return next(iter(fits), None) if chosen is None else self.fit(chosen, "gain_curve")

    def gain_curve(self, fit: str) -> tuple[GainCurve, float | None]:
        """The curve scaled to peak at one within the elevations measured, and that peak if it is in K/Jy."""
        assert self.record is not None
        names = [f"{fit}.{name}" for name in self.fits[fit].parameters]
        if names != [f"{fit}.c{n}" for n in range(len(names))] or self.fits[fit].formula.count(
            "+"
        ) + 1 != len(names):
            raise error(
                f"{fit} has coefficients that were given, not fitted", "Export a fit that fits them all."
            )
        coefficients = np.array([self.number(name, self.quantities[name].unit) for name in names])
        peak = float(self.record.views[f"{fit}/curve"].max())
        ratio = units.factor(units.parse_unit(self.quantities[names[0]].unit), units.parse_unit("K/Jy"))
        self.origins.append(f"Gain curve{' and its peak, the DPFU' if ratio else ''}: the fit {fit}")
        curve = GainCurve("ELEV", tuple(float(f"{c:.8g}") for c in coefficients / peak))
        return curve, None if ratio is None else float(f"{peak * ratio:.6g}")

    def spillover(self, name: str) -> tuple[tuple[float, float], ...]:
        """(elevation, kelvins) from a tip: its fitted exponential, or its remainder averaged around each elevation."""
        fit, elevations = self.fit(name, "tip"), _SPILLOVER_ELEVATIONS
        views = self.record.views if self.record else {}
        if {f"{fit}.t_spill", f"{fit}.spill_scale"} <= self.quantities.keys():
            kelvins = spillover_rise(
                elevations, self.number(f"{fit}.t_spill", "K"), self.number(f"{fit}.spill_scale", "deg")
            )
        elif f"{fit}/remainder" in views and self.record and self.record.labels(fit).x == "elevation":
            measured = np.asarray(fold_elevation(views[f"{fit}/remainder_x"]))
            nearest = np.abs(measured[:, None] - elevations).argmin(axis=1)
            groups = [nearest == index for index in np.unique(nearest)]
            elevations = np.array([measured[group].mean() for group in groups])
            kelvins = np.array([views[f"{fit}/remainder"][group].mean() for group in groups])
        else:
            raise error(
                f"{fit} has no spillover of its own",
                "Fit it with options: {spillover: exponential} or remainder.",
            )
        self.origins.append(f"Spillover: the fit {fit}")
        return tuple(
            zip(np.round(elevations, 1).tolist(), np.round(np.maximum(kelvins, 0), 3).tolist(), strict=True)
        )
