"""A result as the Field System and AIPS want it: an .rxg file, or the GAIN card of an ANTAB file."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitcal import units
from fitcal.data.formats.antab import Group, Value
from fitcal.data.formats.rxg import MOST_T_CAL_ROWS, GainCurve, Receiver
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.physics.sky import fold_elevation, spillover_rise
from fitcal.report import reading
from fitcal.report.export.flags import warnings_behind
from fitcal.report.export.t_cal_table import from_items
from fitcal.storage.record import Record

TcalRow = tuple[str, float, float]  # polarisation, MHz and kelvins
HANDS = ("rcp", "lcp")
_NO_DIODE = -100  # the Tcal that stations write for a receiver that has none
# In degrees: closer together low down, where spillover changes fastest, and within the 20 rows that .rxg allows.
_SPILLOVER_ELEVATIONS = np.array([5.0, 8, 10, 12, 15, 20, 25, 30, 35, 40, 50, 60, 75, 90])
# In degrees: where a gain curve is looked at. Few dishes observe lower.
_ELEVATIONS = np.arange(5, 90.1, 0.5)
# Stations' curves miss a peak of 1 by a few parts in a thousand. One that is further off is scaled in another way.
_PEAK_WITHIN = 0.01
# What a receiver starts from where there is no template.
BLANK = Receiver(
    ("range", ()), (0, 0, 0), ("frequency", 1.0), {}, GainCurve("ELEV", (1.0,)), False, (), {}, ()
)


@dataclass(frozen=True)
class Choices:
    """What the user says on the command line. A value is a quantity's name, or a number with its unit.

    `gain` names a gain_curve fit and `spillover` a tip. `altaz` asks for the curve in zenith angle. With
    `new_t_cal`, the rows of `t_cal` replace all that a template has for their polarisations.
    """

    gain: str | None = None
    dpfu: Sequence[str] = ()  # VALUE or POL=VALUE
    t_cal: Sequence[str] = ()  # MHZ=VALUE or FIT.RESULT, with or without POL: before it
    t_rx: Sequence[str] = ()
    spillover: str | None = None
    lo: str | None = None
    altaz: bool = False
    opacity_corrected: bool = False
    new_t_cal: bool = False


def build_receiver(record: Record | None, base: Receiver, choices: Choices) -> tuple[Receiver, list[str]]:
    """`base` with whatever the result and the choices replace, and a line on where each part came from."""
    values = _Values(record)
    curve, dpfu, fit = base.curve, dict(base.dpfu), values.gain_fit(choices.gain)
    new_dpfu = values.by_hand(choices.dpfu, "K/Jy", "DPFU", list(dpfu))
    if fit is not None:
        curve, peak = values.gain_curve(fit, as_dpfu=not new_dpfu)
        new_dpfu = new_dpfu if peak is None else dict.fromkeys(dpfu or HANDS, peak)
        values.origins += _on_a_new_curve(curve, base, dpfu.keys() - new_dpfu.keys(), choices)
    dpfu |= new_dpfu
    if not dpfu:
        raise error(
            "there is no DPFU to write", "Add --dpfu NAME, naming a result in K/Jy, or --dpfu rcp=NAME."
        )
    t_rx = dict.fromkeys(dpfu, 0.0) | base.t_rx | values.by_hand(choices.t_rx, "K", "Trec", list(dpfu))
    t_cal = values.t_cal_table(choices.t_cal, list(dpfu))
    # A row gives way to one of its polarisation and frequency; or, for a new table, to any of its polarisation.
    places = {row[: 1 if choices.new_t_cal or row[0] in values.tabulated else 2] for row in t_cal}
    values.origins += _narrower(values.tabulated, base.t_cal, t_cal)
    t_cal += [row for row in base.t_cal if row[:1] not in places and row[:2] not in places]
    if stray := ({*t_rx, *(hand for hand, _, _ in t_cal)} - dpfu.keys()):
        raise error(f"{min(stray)} has no DPFU", f"Add --dpfu {min(stray)}=NAME.")
    if len(t_cal) > MOST_T_CAL_ROWS:
        raise error(
            f"the Field System takes at most {MOST_T_CAL_ROWS} rows of Tcal", "Give fewer, or fit wider bins."
        )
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
    flags = warnings_behind(record, values.used) if record else []
    return receiver, [*simulated, *values.origins, *flat, *_replaced(base, receiver), *flags]


def _on_a_new_curve(curve: GainCurve, base: Receiver, kept: set[str], choices: Choices) -> Iterator[str]:
    """What the user must know of a fitted curve, beside the template's DPFU for the polarisations that are `kept`."""
    if (bad := _ELEVATIONS[curve.at(_ELEVATIONS) <= 0]).size:
        yield (
            f"Warning: the gain curve is negative or zero at elevations such as {bad[0]:g} deg, which is unphysical. "
            "Measure there, or fit a lower degree."
        )
    if kept and abs((peak := base.curve.at(_ELEVATIONS).max()) - 1) > _PEAK_WITHIN:
        yield (
            f"Warning: the DPFU of {listing(sorted(kept))} is the template's, for a curve that peaked at {peak:.3g}. "
            "The new curve peaks at 1, so give that DPFU anew with --dpfu."
        )
    if base.opacity_corrected and not choices.opacity_corrected:
        yield "The template's mark opacity_corrected is dropped. If the new curve is so too, add --opacity-corrected."


def _narrower(hands: set[str], old: Sequence[TcalRow], new: Sequence[TcalRow]) -> Iterator[str]:
    """A warning for each of these polarisations whose new table stops over a step short of the template's."""
    for hand in sorted(hands):
        before, now = (sorted(row[1] for row in rows if row[0] == hand) for rows in (old, new))
        step = max(np.diff(now), default=0)
        if before and (before[0] < now[0] - step or before[-1] > now[-1] + step):
            yield (
                f"Warning: Tcal for {hand} now spans {now[0]:g} to {now[-1]:g} MHz, and the template's spanned "
                f"{before[0]:g} to {before[-1]:g} MHz. Add rows with --tcal {hand}:MHZ=VALUE if you observe there."
            )


def _replaced(base: Receiver, new: Receiver) -> Iterator[str]:
    """A line on each of a template's numbers and tables that has changed."""
    for what, old, now in (("DPFU", base.dpfu, new.dpfu), ("Trec", base.t_rx, new.t_rx)):
        if changes := [
            f"{hand} {old[hand]:.6g} by {now[hand]:.6g}" for hand in old if old[hand] != now[hand]
        ]:
            yield f"Replaced the template's {what}: {', '.join(changes)}."
    for what, before, after in (
        ("Tcal", base.t_cal, new.t_cal),
        ("spillover", base.spillover, new.spillover),
    ):
        if before and set(before) != set(after):
            kept = len(set(before) & set(after))
            yield f"Of the template's {len(before)} rows of {what}, {kept} are kept. The table now has {len(after)}."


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


def station_code(station: str | None) -> str:
    if station is None or not re.fullmatch(r"[A-Za-z]\w{0,7}", station, re.ASCII):
        raise error(
            "an ANTAB file needs the station's code",
            "Add --station XX: a letter, and up to 7 more characters.",
        )
    return station.upper()


def gain_card(receiver: Receiver, station: str | None, band: str | None, comments: Sequence[str]) -> Group:
    """The GAIN group of an ANTAB file. It has the right-hand DPFU first, whatever the order in an .rxg file."""
    hands = [hand for hand in HANDS if hand in receiver.dpfu]
    keys: dict[str, list[Value]] = {"GAIN": [], station_code(station): [], receiver.curve.kind: []}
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
        self.used: set[str] = set()  # the names of quantities and fits
        self.tabulated: set[str] = set()  # the polarisations whose whole table of Tcal is a repeated fit

    def number(self, text: str, unit: str, what: str | None = None) -> float:
        wanted = units.parse_unit(unit)
        if text not in self.quantities:
            if text[:1].isalpha():
                raise error(f"the result has no quantity {quoted(text)}", did_you_mean(text, self.quantities))
            number, own = units.parse_measure(text)
            return units.convert(number, wanted if own is None else own, wanted)
        entry = self.quantities[text]
        self.used.add(text)
        if entry.value is None or not entry.converged:
            raise error(f"{text} rests on a fit that did not converge", "Mend that before exporting it.")
        self.origins += [f"{what}: {text} = {reading.value_of(entry)}".replace("±", "+/-")] if what else []
        return float(f"{units.convert(entry.value, units.parse_unit(entry.unit), wanted):.8g}")

    def physical(self, text: str, unit: str, what: str) -> float:
        """As `number`, for what must be positive. The Field System takes a Trec of 0, and a Tcal of -100, for none."""
        value, is_typed = self.number(text, unit, what), text not in self.quantities
        for_none = (what.startswith("Trec") and value == 0) or (
            what.startswith("Tcal") and value == _NO_DIODE
        )
        if not (value > 0 or (is_typed and for_none)):
            raise error(
                f"{what} would be {value:.4g} {unit}, but a value that is negative or zero is unphysical",
                "Give another." if is_typed else f"Mend what {text} rests on: see the warnings of its run.",
            )
        return value

    def hands(self, label: str, usual: list[str]) -> list[str]:
        """The polarisation that `label` names; with no label the `usual` ones, or else both."""
        if label and label.lower() not in HANDS:
            raise error(f"{quoted(label)} is not a polarisation", "Write rcp or lcp.")
        return [label.lower()] if label else usual or list(HANDS)

    def by_hand(self, texts: Sequence[str], unit: str, what: str, usual: list[str]) -> dict[str, float]:
        found: dict[str, float] = {}
        for label, _, text in (text.rpartition("=") for text in texts):
            found |= dict.fromkeys(
                self.hands(label, usual), self.physical(text, unit, f"{what} {label}".strip())
            )
        return found

    def t_cal_table(self, texts: Sequence[str], usual: list[str]) -> list[TcalRow]:
        rows: dict[tuple[str, float], float] = {}
        for text in (text for text in texts if "=" not in text):
            label, name = text.split(":", 1) if re.match(r"\w+:", text) else ("", text)
            table = from_items(self.record, name, self.hands(label, usual), stated=bool(label))
            rows |= table.rows
            self.tabulated |= {hand for hand, _ in table.rows}
            self.used.update(table.used)
            self.origins += table.origins
        for where, _, text in (text.partition("=") for text in texts if "=" in text):
            label, _, frequency = where.rpartition(":")
            (megahertz,) = _megahertz([frequency], "--tcal 8400=NAME or --tcal rcp:8400=NAME", 1)
            kelvin = self.physical(text, "K", f"Tcal {where}")
            rows |= {(hand, megahertz): kelvin for hand in self.hands(label, usual)}
        return [(*place, kelvin) for place, kelvin in rows.items()]

    def fit(self, name: str, model: str) -> str:
        suitable = [each for each, fit in self.fits.items() if fit.model == model]
        if name not in suitable:
            raise error(
                f"{quoted(name)} is not a {model} fit of this result", did_you_mean(name, suitable, "ones")
            )
        self.used.add(name)
        return name

    def gain_fit(self, chosen: str | None) -> str | None:
        fits = [name for name, fit in self.fits.items() if fit.model == "gain_curve"]
        if chosen is None and len(fits) > 1:
            raise error(f"the result has several gain curves: {listing(fits)}", "Choose one with --gain.")
        return next(iter(fits), None) if chosen is None else self.fit(chosen, "gain_curve")

    def gain_curve(self, fit: str, *, as_dpfu: bool) -> tuple[GainCurve, float | None]:
        """The curve scaled to peak at one within the elevations measured, and that peak if it can serve `as_dpfu`."""
        assert self.record is not None
        names = [f"{fit}.{name}" for name in self.fits[fit].parameters]
        terms = self.fits[fit].formula.count("+") + 1
        if names != [f"{fit}.c{n}" for n in range(terms)]:
            raise error(
                f"{fit} has coefficients that were given, not fitted", "Export a fit that fits them all."
            )
        coefficients = np.array([self.number(name, self.quantities[name].unit) for name in names])
        if f"{fit}/curve" not in self.record.views:
            raise error(f"the result has not kept the curve of {fit}", "Run it again with --item-plots.")
        peak = float(self.record.views[f"{fit}/curve"].max())
        if not peak > 0:
            raise error(
                f"the gain of {fit} is negative or zero, which is unphysical",
                "Check that on and off are not swapped.",
            )
        unit = units.parse_unit(self.quantities[names[0]].unit)
        ratio = units.factor(unit, units.parse_unit("K/Jy")) if as_dpfu else None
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
