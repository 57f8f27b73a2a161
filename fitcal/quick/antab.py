"""The config of `fitcal antab`: a series of system temperatures for each receiver that a Field System log uses."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import limits, units
from fitcal.arrays import Mask
from fitcal.data.formats import rxg
from fitcal.data.reader import first_lines, read_file
from fitcal.data.table import DataFile
from fitcal.encoding import decode, read_bytes
from fitcal.errors import error, listing, quoted
from fitcal.quantities.quantity import Notice
from fitcal.quick.draft import Draft, at_flag
from fitcal.quick.flags import Flags

# In the order in which they are tried. Each has its condition, and the reason for it.
_LEAVE_OUT = {
    "not recorded": ("not (valid or preob)", "outside data_valid, and no firing of the diode just before it"),
    "slewing": ("slewing", "the antenna is not on source"),
    "overflow": ("overflow", "the log has $$$$$"),
    "dead diode": ("scatter > 30 %", "one reading does not show its step at 3 sigma"),
    "dropout": (
        "dropout > 30 %",
        "a count is zero, or Tsys is further below its usual than the sky can take it",
    ),
    "no diode step": ("p_on <= p_off", ""),
    "interference": ("abs(excursion) > 5 * scatter + 2 %", "in one channel; 2 % spares the quietest"),
    "no Tcal": ("t_cal <= 0 K", "stations write -100 for none"),
}
# Times the median channel's scatter. Bandwidth and Tcal alone seldom make a channel twice as noisy.
_NOISY = 3
_OLD_STEP = 1800  # seconds. Schedules fire the diode for every scan, and few scans are longer

Counts = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class AntabFlags(Flags):
    """`files` has the log alone. The errors are percentages, as the user typed them."""

    rxg: Sequence[Path] = ()
    station: str | None = None
    average: str | None = None
    tcal_error: str | None = None
    dpfu_error: str | None = None
    drift_error: str | None = None
    independent_dpfu: bool = False


@dataclass(frozen=True)
class Plan:
    """The `results` that go into the file of the `station`, and the `warnings` that the `log` itself calls for.

    While the log is held here, the run need not read it again.
    """

    log: DataFile
    station: str | None
    results: list[str]
    warnings: list[Notice]


def sort_files(paths: Sequence[Path]) -> tuple[Path, list[Path]]:
    """The log and the .rxg files, told apart by their content, since a shell's `--rxg *.rxg` mixes them up."""
    receivers = [path for path in dict.fromkeys(paths) if rxg.is_rxg(first_lines(_text(path)))]
    logs = [path for path in dict.fromkeys(paths) if path not in receivers]
    if len(logs) != 1:
        what = f"{listing([str(log) for log in logs])} are not .rxg files" if logs else "there is no log"
        raise error(what, "Give one Field System log, and its receivers' files after --rxg.")
    return logs[0], receivers


def _text(path: Path) -> str:
    return decode(read_bytes(path, limits.DATA_BYTES), str(path))[0]


def fill(draft: Draft, flags: AntabFlags) -> Plan:
    log = flags.paths[0]
    counts, station = _counts_of(file := read_file(log))
    recorded = counts["setup"] > 0
    draft.put("title", f"System temperatures from {log.name}")
    draft.data.setdefault("method", "linear")
    chosen, warnings = _choose_receivers(counts, flags), list(_about_the_log(counts))
    unserved = recorded & ~np.isin(counts["lo"], [lo for own in chosen.values() for lo in own])
    if unserved.any():
        message = f"No Tcal is known for the oscillator at {_megahertz(counts['lo'][unserved])}"
        mend = "Give that receiver's file with --rxg."
        if not chosen:
            raise error(f"{message[0].lower()}{message[1:]}: the log has no caltemp", mend, file=str(log))
        warnings.append(Notice("rows-dropped", f"{message}, so its channels are not in the file. {mend}"))
    _errors(draft, flags, has_dpfu=any(chosen))
    names = _names(list(chosen))
    for name, (path, oscillators) in zip(names, chosen.items(), strict=True):
        rows = recorded & np.isin(counts["lo"], oscillators)
        which = " or ".join(f"abs(lo - {lo:.12g} MHz) < 1 Hz" for lo in oscillators)
        where = "setup > 0" + (f" and ({which})" if (rows != recorded).any() else "")
        _series(draft, flags, name, path, where, {key: values[rows] for key, values in counts.items()})
        if path is None:
            draft.assume(
                f"With the oscillator at {_megahertz(oscillators)}, Tcal is the log's caltemp, and there is no GAIN card"
                " and no amplitude scale. --rxg gives them."
            )
    results = [f"{name}.t_sys" for name in names]
    draft.put("answers", [*results, *draft.data.get("derived", ())])
    if counts["continuous"][recorded].any():
        draft.assume("With a continuous diode, Tsys is the mean of on and off, as in the Field System.")
    if flags.station is None and station:
        draft.assume(f"The station is {station.upper()}, as the log's scan_name says. --station changes it.")
    return Plan(file, flags.station or station, results, warnings)


def _counts_of(file: DataFile) -> tuple[Counts, str | None]:
    """The columns of the table `counts`, and the station's code if the log has it."""
    if not file.format.startswith("Field System"):
        raise error("this is not a Field System log", "Give the log of the experiment.", file=file.label)
    if (table := next((table for table in file.tables if table.name == "counts"), None)) is None:
        mend = "The schedule must run tpicd, or caltsys before each scan."
        raise error("the log has no counts: no tpcont or tpi line", mend, file=file.label)
    counts = {column.name: column.cells for column in table.columns}
    if not (counts["valid"] + counts["preob"]).any():
        mend = "Check that it is the log of the experiment."
        raise error("no count was logged during a scan, or just before one", mend, file=file.label)
    if not counts["setup"].any():
        mend = "It must show the set-up: lo= with a sideband and a polarisation, and bbcNN=, or vcNN= and patch=."
        raise error("the log does not give any detector's frequency and polarisation", mend, file=file.label)
    return counts, next((card.value for card in table.cards), None)


def _megahertz(values: Any) -> str:
    return f"{listing([f'{value:.12g}' for value in np.unique(values).tolist()])} MHz"


def _choose_receivers(counts: Counts, flags: AntabFlags) -> dict[Path | None, list[float]]:
    """The oscillators that each .rxg file serves; and under None, those that have only the log's Tcal."""
    receivers = {path: rxg.parse_rxg(_text(path), str(path))[0] for path in flags.rxg}
    chosen: dict[Path | None, list[float]] = {}
    oscillators = np.unique(counts["lo"][counts["setup"] > 0]).tolist()
    for lo in oscillators:
        serving = [path for path, own in receivers.items() if own.serves(lo)]
        serving = [path for path in serving if receivers[path].lo[0] == "fixed"] or serving
        if len({repr(receivers[path]) for path in serving}) > 1:
            raise error(
                f"{listing(list(map(str, serving)))} each cover the oscillator at {lo:.12g} MHz", "Give one."
            )
        if serving or (counts["fs_t_cal"][counts["lo"] == lo] > 0).any():
            chosen.setdefault(serving[0] if serving else None, []).append(lo)
    if receivers and not any(chosen):
        has = [f"{path.name} has {own.lo[0]} {_megahertz(own.lo[1])}" for path, own in receivers.items()]
        mend = f"{'; '.join(has)}. Give the file of the receiver that was used."
        raise error(f"no .rxg file covers the log's oscillator, at {_megahertz(oscillators)}", mend)
    return chosen


def _names(paths: list[Path | None]) -> list[str]:
    names = [f"tsys_{re.sub(r'[^A-Za-z0-9]', '_', path.stem) if path else 'log'}" for path in paths]
    if len(set(names)) < len(names):
        return [f"tsys_{place}" for place in range(1, len(names) + 1)]
    return names if len(names) > 1 else ["tsys"]


def _errors(draft: Draft, flags: AntabFlags, *, has_dpfu: bool) -> None:
    """A station measures its DPFU in the diode's kelvins, so an error of Tcal is in both Tsys and DPFU, and cancels."""

    def factor(name: str, flag: str, given: str | None, default: str, meaning: str, why: str) -> None:
        with at_flag(flag):
            number, unit = units.parse_measure(text := given or default)
            if unit != units.PERCENT or not 0 <= number < 100:
                raise error(f"{quoted(text)} is not a percentage under 100", f"Write it like '{default}'.")
        stated = f"1 +/- {number:g} %" if number else 1
        draft.put(f"inputs.{name}", stated, meaning + "; assumed" * (given is None), flag=flag)
        if given is None:
            draft.assume(f"{name}, {meaning}, is assumed to be known to {default}, {why}. {flag} states it.")

    why = "as a noise diode's calibration usually is"
    factor("diode_scale", "--tcal-error", flags.tcal_error, "5 %", "true Tcal over stated", why)
    if not has_dpfu:
        return
    why = "as the calibrators' flux scale is (Perley & Butler 2017)"
    factor("dpfu_scale", "--dpfu-error", flags.dpfu_error, "5 %", "true DPFU over stated", why)
    # The EVN's report on its session 3 of 2010 has median absolute errors of 0.03 to 0.04 in the gain amplitudes of its
    # best stations. That is a standard deviation of 9 to 12 % in the SEFD.
    why = "as self-calibration finds at the EVN's best stations"
    factor(
        "drift",
        "--drift-error",
        flags.drift_error,
        "10 %",
        "the change in diode and dish since the .rxg",
        why,
    )
    if flags.independent_dpfu:
        draft.derive("derived.sefd_scale", "drift * diode_scale / dpfu_scale")
    else:
        draft.derive("derived.sefd_scale", "drift / dpfu_scale")
        draft.assume(
            "The DPFU is assumed to have been measured with this diode, so Tcal's error cancels in the SEFD. "
            "If it was not, add --independent-dpfu."
        )
    draft.derive("derived.amplitude_scale", "sqrt(sefd_scale)")


def _series(
    draft: Draft, flags: AntabFlags, name: str, path: Path | None, where: str, counts: Counts
) -> None:
    data = f"series.{name}.data"
    draft.put(f"{data}.file", str(flags.paths[0]))
    draft.put(f"{data}.table", "counts")
    draft.put(f"{data}.missing", [], "a count of 9999 is a count")
    if path is None:
        draft.put(f"{data}.columns.t_cal", "fs_t_cal")
    else:
        join = {
            "file": str(path),
            "table": "t_cal_held",
            "on": ["polarisation", "frequency"],
            "how": "linear",
        }
        draft.put(f"{data}.join", [join])
    draft.put(f"{data}.where", where, "the recorded channels, and no IF's detector")
    for reason, (condition, why) in _LEAVE_OUT.items():
        draft.put(f"{data}.leave_out.{reason}", condition, why)
    own = "(p_on - p_off) * scatter"
    if flags.average is not None:
        with at_flag("--average"):
            number, unit = units.parse_measure(flags.average)
            seconds = units.convert(number, unit or units.parse_unit("s"), units.parse_unit("s"))
            if not seconds > 0:
                raise error(f"{quoted(flags.average)} is no length of time", "Write it like 30s.")
        is_recorded = (counts["valid"] + counts["preob"]) > 0
        keys = [key for key in ("scan", "source") if (counts[key][is_recorded] != "").all()]
        bins = {"column": "time", "width": f"{seconds:g} s"}
        draft.put(f"{data}.average", ["setup", "index", *keys, bins], flag="--average")
        own += " / sqrt(n)" * bool(counts["continuous"].all())  # readings that share a step share its error
    draft.put(f"series.{name}.noise.p_on", own, "each channel's own scatter")
    t_sys = "diode_t_sys(t_cal, (p_on - p_off) / (p_off - zero)) + continuous * t_cal / 2"
    draft.derive(f"series.{name}.derived.t_sys", f"diode_scale * ({t_sys})")


def _about_the_log(counts: Counts) -> Iterator[Notice]:
    """What no condition on a single reading can mend."""
    is_recorded, has_label = (counts["valid"] + counts["preob"]) > 0, counts["setup"] > 0

    def detectors(rows: Mask) -> list[str]:
        return list(dict.fromkeys(counts["detector"][rows].tolist()))

    if untuned := [d for d in detectors(is_recorded & ~has_label) if not d.startswith("i")]:
        message = (
            f"The log gives no frequency or polarisation for some readings of {listing(untuned)}, which are not in the "
            "file. INDEX numbers the others, so check it against the correlator's sub-bands."
        )
        yield Notice("rows-dropped", message)
    if any(re.fullmatch(r"\d\d[a-d][01]", detector) for detector in detectors(has_label)):
        message = (
            "An RDBE logs every channel, recorded or not. Check INDEX against the correlator's sub-bands."
        )
        yield Notice("doubtful-value", message)
    rows = is_recorded & has_label
    usual = float(np.median(counts["scatter"][rows]))
    # Below 2 %, a channel's scatter is small beside the error of the scale.
    if (noisy := rows & (counts["scatter"] > max(_NOISY * usual, 0.02))).any():
        named = zip(*(counts[key][noisy].tolist() for key in ("index", "scatter")), strict=True)
        each = [f"{label} ({100 * scatter:.1f} %)" for label, scatter in dict.fromkeys(named)]
        message = (
            f"From reading to reading, Tsys scatters far more in {listing(each)} than the usual {100 * usual:.1f} %. "
            "That is lasting interference or a weak diode, and only its worst readings are left out. Look at the plot."
        )
        yield Notice("doubtful-value", message)
    if (old := rows & (counts["step_age"] > _OLD_STEP)).any():
        message = (
            f"{old.sum():,} readings rest on a diode step that is up to {counts['step_age'][old].max() / 60:.0f} minutes "
            "old, and are wrong if the gain has changed since. To leave them out, add a condition on step_age."
        )
        yield Notice("doubtful-value", message)
