"""The table `counts` of a Field System log: each detector's power with the noise diode on and off.

A continuous diode is logged as pairs, `tpcont`. A switched one is fired before each scan: `tpi` is the power without
it, `tpzero` that with no signal, `tpical` that with it, and `tpdiff` their difference. That step then serves every
`tpi` until the next. A VLBA rack's converters level their power, so `tpgain` and `tpdiffgain` give the voltage gains
at which the two were read. See `help/tsys.___` and `help/tpicd.___` in the Field System's source.
"""

import bisect
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array, Indices, Mask
from fitcal.data.formats.field_system_screening import Readings, screen
from fitcal.data.formats.field_system_station import Channel, Doing, Station
from fitcal.data.formats.field_system_words import OVERFLOW, number, positive
from fitcal.data.formats.records import labels, missing, numbers
from fitcal.data.table import Card, Table

SWITCHED = ("tpi", "tpical", "tpzero", "tpdiff", "caltemp", "tpgain", "tpdiffgain")
_POWERS = {"p_on": "on", "p_off": "off", "zero": "zero"}  # the columns, and their fields in a reading
_SECOND = 1 / 86400
_ONE_SAMPLE = 0.5 * _SECOND  # a sample's lines are stamped as they are written, and the quickest cycle is 1 s
_ONE_FIRING = 60 * _SECOND  # the usual procedure caltsys takes 3 to 10 s
_PREOB = 120 * _SECOND  # schedules fire the diode 10 s or so before a scan, and a late one leaves some slack
_NO_STEP = missing("the diode has not been fired at this tuning")
_NO_T_CAL = missing("the log has no caltemp for this detector")
_WHOLE_IF = missing("this detector is not of one converter's sideband")
_UNTUNED = missing("the log has not set this detector's converter, or its oscillator and sideband")


@dataclass(slots=True)
class _Reading:
    """A row. `program` is that of a continuous diode. A switched one's `step` was measured in the row `firing`."""

    line: int
    sample: int
    channel: int
    program: str
    off: float
    on: float = _NO_STEP
    zero: float = 0.0
    t_cal: float = _NO_T_CAL
    step: float = _NO_STEP
    firing: int = -1
    gain: float = math.nan
    step_gain: float = math.nan


@dataclass
class _Sample:
    """The readings of all detectors at one moment. `tuning` numbers the states of the rack."""

    time: float
    doing: Doing
    tuning: int


class Counts:
    """Takes a log's readings in turn, with the `station` as it then is, and then gives their `table`."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.rows: list[_Reading] = []
        self.samples: list[_Sample] = []
        self.channels: dict[Channel, int] = {}
        self.tunings: dict[frozenset[object], int] = {}
        self.last: dict[int, int] = {}  # by channel, its last row
        self.asked: dict[int, int] = {}  # and its last that the schedule asked for, not a daemon
        self.held: dict[int, _Reading] = {}  # and what the Field System holds of its last firing
        # By channel, the time and value of a tpical that awaits its tpi.
        self.unpaired: dict[int, tuple[float, float]] = {}

    def read(self, line: int, time: float, program: str, name: str, found: dict[str, list[str]]) -> None:
        """`found` has the words after each detector. A damaged line raises ValueError, and adds nothing."""
        parse = number if name in ("tpzero", "tpdiff") else positive
        for detector, values in [(d, [*map(parse, words[:2])]) for d, words in found.items()]:
            tuned = self.station.tuning.channel(detector)
            channel = self.channels.setdefault(tuned, len(self.channels))
            if name == "tpcont":
                if len(values) > 1:  # a DBBC's IF detectors have one value, and so no step
                    self._add(time, _Reading(line, 0, channel, program, values[1], values[0]))
            elif name == "tpi":
                self._read_power(line, time, channel, values[0], is_asked=not program)
            elif name == "caltemp" or not (program or (name.endswith("gain") and not tuned.sidebands)):
                self._read_firing(time, channel, name, values[0])  # an IF's tpgain is a power, and no gain

    def _held(self, channel: int) -> _Reading:
        if channel not in self.held:
            self.held[channel] = _Reading(0, 0, channel, "", math.nan)
        return self.held[channel]

    def _time(self, row: int) -> float:
        return self.samples[self.rows[row].sample].time

    def _add(self, time: float, row: _Reading, *, is_asked: bool = False) -> None:
        """A reading joins the last sample, unless that is over or has its detector. One logged twice counts once."""
        before = self.rows[self.last[row.channel]] if row.channel in self.last else None
        is_now = bool(self.samples) and abs(time - self.samples[-1].time) < _ONE_SAMPLE
        is_same = not is_asked and before and (before.on, before.off) == (row.on, row.off)
        if is_same and abs(time - self._time(self.last[row.channel])) < _ONE_SAMPLE:
            return
        if not is_now or (before and before.sample == len(self.samples) - 1):
            tuning = self.tunings.setdefault(self.station.tuning.state(), len(self.tunings))
            self.samples.append(_Sample(time, self.station.doing, tuning))
        row.sample, row.t_cal = len(self.samples) - 1, self._held(row.channel).t_cal
        self.last[row.channel] = len(self.rows)
        self.rows.append(row)

    def _read_power(self, line: int, time: float, channel: int, power: float, *, is_asked: bool) -> None:
        last = self.last.get(channel)
        if last is not None and self.rows[last].program and time - self._time(last) < _ONE_FIRING:
            return  # the mean of a continuous diode's readings, which are rows already
        self._add(time, replace(self._held(channel), line=line, off=power), is_asked=is_asked)
        if is_asked:
            self.asked[channel] = self.last[channel]
            when, with_diode = self.unpaired.pop(channel, (-math.inf, math.nan))
            if time - when < _ONE_FIRING:
                self._read_firing(time, channel, "tpical", with_diode)

    def _read_firing(self, time: float, channel: int, name: str, value: float) -> None:
        """The value belongs to the `tpi` just before it, if there is one, and is held for later ones."""
        place = self.asked.get(channel, -1)
        row = self.rows[place] if place >= 0 and time - self._time(place) < _ONE_FIRING else None
        if name == "tpgain":
            if row:
                row.gain = value
            return
        if name == "tpical":
            if not row or row.firing == place:
                self.unpaired[channel] = time, value
                return
            value = _unless_missing(value - row.off, value, row.off)
        for target in filter(None, (self._held(channel), row)):
            if name in ("tpical", "tpdiff"):
                target.step, target.firing = value, place if row else -1
                target.step_gain = row.gain if row else math.nan
            else:
                setattr(
                    target, {"tpzero": "zero", "caltemp": "t_cal", "tpdiffgain": "step_gain"}[name], value
                )

    def table(self, skipped: list[tuple[int, str]]) -> Table | None:
        rows, channels = self.rows, list(self.channels)
        if not rows:
            return None
        self._complete()
        sample, channel = np.array([r.sample for r in rows]), np.array([r.channel for r in rows])
        continuous = np.array([bool(r.program) for r in rows])
        firing = np.where(continuous, np.arange(len(rows)), [r.firing for r in rows])
        doing = [s.doing for s in self.samples]
        time = np.array([s.time for s in self.samples])[sample]
        valid, slewing = (
            np.array([getattr(d, name) for d in doing])[sample] for name in ("valid", "slewing")
        )
        preob = np.array([self._is_preob(s) for s in self.samples])[sample] & (firing == np.arange(len(rows)))
        preob &= ~continuous
        on, off, zero = (
            numbers(name, [getattr(r, own) for r in rows], "ct") for name, own in _POWERS.items()
        )
        overflow = np.array([OVERFLOW in (r.on, r.off, r.zero) for r in rows])
        source = labels("source", [d.source for d in doing]).take(sample)
        target = 2 * np.unique([d.source for d in doing], return_inverse=True)[1][sample] + slewing
        band = np.unique([c.lo or -1.0 if c.sidebands else -2.0 for c in channels], return_inverse=True)[1]
        readings = Readings(on.cells, off.cells, zero.cells, firing, channel, target, sample, band[channel])
        found = screen(readings)
        setup, index = _setups(
            channels, channel, np.array([s.tuning for s in self.samples])[sample], valid | preob
        )

        def of_channels(name: str) -> list[float]:
            absent = [_UNTUNED if c.sidebands else _WHOLE_IF for c in channels]
            return [
                why if getattr(c, name) is None else getattr(c, name)
                for c, why in zip(channels, absent, strict=True)
            ]

        cards = [Card("station", self.station.code)] if self.station.code else []
        columns = [
            numbers("time", time, "MJD"),
            labels("detector", [c.detector for c in channels]).take(channel),
            numbers("frequency", of_channels("frequency"), "MHz").take(channel),
            labels("polarisation", [c.polarisation for c in channels]).take(channel),
            source,
            labels("scan", [d.scan for d in doing]).take(sample),
            numbers("valid", valid),
            *(on, off, zero),
            numbers("fs_t_cal", [r.t_cal for r in rows], "K"),
            numbers("bandwidth", of_channels("bandwidth"), "MHz").take(channel),
            numbers("lo", of_channels("lo"), "MHz").take(channel),
            numbers("setup", setup),
            labels("index", index),
            numbers("continuous", continuous),
            numbers("step_age", np.where(firing < 0, np.nan, (time - time[firing]) / _SECOND), "s"),
            numbers("preob", preob),
            numbers("slewing", slewing),
            numbers("overflow", overflow),
            numbers("dropout", np.where(overflow, 0.0, found.dropout)),
            numbers("excursion", found.excursion),
            numbers("scatter", found.scatter),
        ]
        return Table(
            "counts",
            columns,
            np.array([r.line for r in rows], np.intp),
            skipped,
            cards=cards,
            on_request=True,
        )

    def _is_preob(self, sample: _Sample) -> bool:
        starts = self.station.starts.get(sample.doing.turn, [])
        following = starts[bisect.bisect_left(starts, sample.time) :][:1]
        return not sample.doing.valid and any(start - sample.time < _PREOB for start in following)

    def _complete(self) -> None:
        """Give each row what only the whole log can tell.

        The order of on and off has changed over the years, and a receiver's diode may be wired either way. So it is
        settled for each oscillator by which is mostly the larger. Sorting each pair would turn noise into a step.
        """
        oscillators = [channel.lo for channel in self.channels]
        votes: dict[tuple[str, float | None], int] = {}
        first_t_cal: dict[int, float] = {}
        for row in self.rows:
            key = row.program, oscillators[row.channel]
            votes[key] = votes.get(key, 0) + (row.on > row.off) - (row.on < row.off)
            if row.t_cal is not _NO_T_CAL:
                first_t_cal.setdefault(row.channel, row.t_cal)
        for row in self.rows:
            if row.t_cal is _NO_T_CAL:
                row.t_cal = first_t_cal.get(row.channel, self._held(row.channel).t_cal)
            if not row.program:
                if row.gain > 0 and row.step_gain > 0 and row.off > 0:
                    row.off *= (row.step_gain / row.gain) ** 2
                row.on = _unless_missing(row.off + row.step, row.step, row.off)
            elif votes[row.program, oscillators[row.channel]] < 0:
                row.on, row.off = row.off, row.on


def _unless_missing(result: float, *operands: float) -> float:
    """`result`, or the first of its `operands` that is missing. Arithmetic would lose the reason that it carries."""
    return next((operand for operand in operands if math.isnan(operand)), result)


def _setups(
    channels: list[Channel], channel: Indices, tuning: Indices, recorded: Mask
) -> tuple[Array, list[str]]:
    """For each row, (rows,): the number of its set-up, from 1, and its label in ANTAB's INDEX.

    A set-up is the channels that were recorded together. A reading of any other channel has set-up 0 and no label.
    """
    setup, index = np.zeros(len(channel)), np.full(len(channel), "", object)
    known: dict[frozenset[int], int] = {}
    order = np.argsort(tuning, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(tuning[order])) + 1):
        members = [
            n
            for n in np.unique(channel[rows[recorded[rows]]]).tolist()
            if channels[n].frequency is not None and channels[n].polarisation
        ]
        if members:
            names = np.full(len(channels), "", object)
            names[members] = index_labels([channels[n] for n in members])
            index[rows] = names[channel[rows]]
            setup[rows[index[rows] != ""]] = known.setdefault(frozenset(members), len(known) + 1)
    return setup, index.tolist()


def index_labels(channels: list[Channel]) -> list[str]:
    """A correlator numbers the sub-bands by rising frequency, for both hands at once.

    A detector of both sidebands has a span. Two converters of one hand that are tuned alike are two sub-bands.
    """
    seen: Counter[tuple[str, float]] = Counter()
    bands: list[list[tuple[float, int]]] = []
    for channel in channels:
        bands.append([])
        for side in (0,) if channel.sidebands == 1 else (-1, 1):
            centre = round((channel.frequency or 0) + side * (channel.bandwidth or 0) / 4, 3)
            seen[channel.polarisation, centre] += 1
            bands[-1].append((centre, seen[channel.polarisation, centre]))
    number = {band: str(n) for n, band in enumerate(sorted({band for own in bands for band in own}), 1)}
    return [c.polarisation + ":".join(number[b] for b in own) for c, own in zip(channels, bands, strict=True)]
