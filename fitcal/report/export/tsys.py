"""Series of system temperatures as an ANTAB file: a GAIN card for each receiver, and a TSYS block for each set-up."""

import hashlib
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import dates, limits, units
from fitcal.arrays import Indices
from fitcal.config.paths import path_of
from fitcal.data.formats import antab, rxg
from fitcal.data.formats.field_system_counts import index_labels
from fitcal.data.formats.field_system_station import Channel
from fitcal.data.patterns import natural
from fitcal.data.shaping import groups
from fitcal.encoding import decode, read_bytes
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.quantities.quantity import Notice
from fitcal.report import reading, rounding, series_table
from fitcal.report.export import receiver
from fitcal.report.export.flags import warnings_behind
from fitcal.saving import SEAL
from fitcal.storage.record import Record
from fitcal.version import __version__

# The columns of a series that the file is made from, with their units; and those that hold labels.
_NUMBERS = {"time": "d", "mean_time": "d", "frequency": "MHz", "bandwidth": "MHz", "t_cal": "K", "setup": ""}
_LABELS = ("index", "polarisation", "detector", "source", "scan")
_SCALES = {
    "sefd_scale": "The true SEFD over that from this file",
    "amplitude_scale": "The factor that this leaves on the amplitude of each baseline",
}
_COMMENT_WIDTH = 110

Readings = dict[str, NDArray[Any]]  # each (rows,): the columns above, and `t_sys` in kelvins


def antab_text(
    record: Record,
    names: Sequence[str],
    station: str | None,
    gain: antab.Group | None = None,
    *,
    sealed: bool = False,
) -> tuple[str, list[Notice]]:
    """The file for the results `names`, each SERIES.RESULT, and what its user must be warned of.

    Without a `gain` card, each series has that of the .rxg file which it took its Tcal from.
    """
    code, parts = receiver.station_code(station), {name: _readings(record, name) for name in names}
    cards, warnings = [gain] if gain else [], list[Notice]()
    for name, readings in parts.items():
        series = name.partition(".")[0]
        warnings += _lost_channels(record, series, readings)
        for file, own in _receivers(record, series, is_needed=gain is None):
            warnings += _outside_the_table(readings, own, file, series)
            if gain is None and len(readings["time"]):
                cards.append(receiver.gain_card(own, code, _band(readings), [f"From {file}."]))
    readings = {
        key: np.concatenate([part[key] for part in parts.values()]) for key in next(iter(parts.values()))
    }
    if not len(readings["time"]):
        left_out = "; ".join(series_table.tally(record, name.partition(".")[0]) for name in names)
        raise error(
            f"there is no system temperature to write: {left_out}", "Check the log, and the conditions."
        )
    if (readings["index"] == "").all():
        readings["index"] = _numbered(readings)
    first, last = (dates.to_datetime(float(end(readings["time"]))) for end in (np.min, np.max))
    if first.year != last.year:
        message = f"ANTAB has no year, so the days start again at 001 in {last.year}. Check that your software follows."
        warnings.append(Notice("doubtful-value", message))
    heading = [
        f"Start (MJD): {int(readings['time'].min())}, which is {first:%Y-%m-%d}.",
        *["Made from simulated data."] * record.summary.simulated,
        *_described(record, names),
        *["There is no GAIN card, since no DPFU is known."] * (not cards),
        *(
            f"Warning: {w.message}"
            for w in (*record.summary.warnings, *warnings)
            if w in warnings or not (w.fit or w.quantity)
        ),
        *warnings_behind(record, [name.partition(".")[0] for name in names]),
    ]
    found = [*cards, *_blocks(readings, code)]
    lines = [f"Written by fitcal {__version__}{f' {SEAL}' * sealed}."]
    lines += [
        part for line in heading for part in textwrap.wrap(line, _COMMENT_WIDTH, subsequent_indent="  ")
    ]
    found[0].comments[:0] = [f" {line}" for line in lines]
    return antab.format_antab(found).replace("±", "+/-").encode("ascii", "replace").decode(), warnings


def _readings(record: Record, name: str) -> Readings:
    """The rows of a series that have a temperature. A column that it lacks is blank."""
    series, _, result = name.partition(".")
    if series not in record.series or result not in record.series[series].results:
        known = [f"{each}.{own}" for each, about in record.series.items() for own in about.results]
        mend = (
            did_you_mean(name, known, "results of series") or "It has no series: 'fitcal antab' writes one."
        )
        raise error(f"the result has no series with {quoted(name)}", mend)
    if record.series[series].rows and not record.series[series].converged:
        raise error(f"{name} rests on a fit that did not converge", "Mend that before exporting it.")
    columns, rows = series_table.series_columns(record, series), record.series[series].rows
    if rows and not ("time" in columns and columns["time"][1].is_date):
        raise error(
            f"the series {series} has no dates", "Give it a column time, with the date and the time of day."
        )

    def in_unit(column: str, unit: str) -> NDArray[Any]:
        values, about = columns[column]
        working, scale, offset = units.to_working(units.parse_unit(about.unit))
        if about.labels is not None or (factor := units.factor(working, units.parse_unit(unit))) is None:
            raise error(f"{series}.{column} is not in {unit or 'numbers'}", "State its unit in the config.")
        return np.asarray((values * scale + offset) * factor)

    found = {
        key: in_unit(key, unit) if key in columns else np.full(rows, np.nan) for key, unit in _NUMBERS.items()
    }
    for key in _LABELS:
        labels = columns[key][1].labels if key in columns else None
        found[key] = (
            np.array(labels, object)[columns[key][0].astype(int)] if labels else np.full(rows, "", object)
        )
    found["t_sys"] = in_unit(result, "K")
    # A log gives no label to a detector that was not recorded, or that is of a whole IF.
    kept = (
        (found["t_sys"] > 0)
        & np.isfinite(found["time"])
        & ((found["index"] != "") | ("index" not in columns))
    )
    return {key: values[kept] for key, values in found.items()}


def _numbered(readings: Readings) -> NDArray[Any]:
    """The labels for INDEX, for a table that has none: by hand and frequency."""
    hands = [
        {"R": "R", "RCP": "R", "L": "L", "LCP": "L"}.get(hand.upper()) for hand in readings["polarisation"]
    ]
    if None in hands:
        raise error(
            "INDEX needs each row's polarisation", "Give the series a column polarisation, of R and L."
        )
    codes, distinct = groups.numbered(zip(hands, np.nan_to_num(readings["frequency"]).tolist(), strict=True))
    channels = [Channel("", hand, frequency=frequency, sidebands=1) for hand, frequency in distinct]  # type: ignore
    return np.array(index_labels(channels), object)[codes]


def _receivers(record: Record, series: str, *, is_needed: bool) -> Iterator[tuple[str, rxg.Receiver]]:
    """The name and content of each .rxg file whose Tcal a series has joined, provided that it is as it was then."""
    data = record.config["series"][series]["data"]
    joins = data.get("join", []) if isinstance(data, dict) else []
    for join in joins if isinstance(joins, list) else [joins]:
        file = join.get("file")
        if not (
            isinstance(file, str) and (join.get("table") in rxg.T_CAL_TABLES or file.lower().endswith(".rxg"))
        ):
            continue
        path = path_of(file, record.folder)
        content = read_bytes(path, limits.DATA_BYTES) if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() not in {
            origin.sha256 for origin in record.summary.provenance.data
        }:
            if is_needed:
                mend = "Run the config again, or name the file for the GAIN card with --template."
                raise error(f"{path}, whose Tcal {series} rests on, has gone or changed since the run", mend)
        elif rxg.is_rxg(
            [line for line in content.decode("latin-1").splitlines() if line.strip() and line[0] != "*"]
        ):
            yield PurePath(file).name, rxg.parse_rxg(decode(content, file)[0], file)[0]


def _outside_the_table(readings: Readings, own: rxg.Receiver, file: str, series: str) -> Iterator[Notice]:
    """A table of one row is a Tcal for the whole band, and has no outside."""
    channels = dict.fromkeys(zip(readings["polarisation"], readings["frequency"].tolist(), strict=True))
    outside = []
    for hand, frequency in channels:
        listed = [megahertz for each, megahertz, _ in own.t_cal if each[0].upper() == hand]
        if len(listed) > 1 and not min(listed) <= frequency <= max(listed):
            outside.append(f"{frequency:.2f} MHz {hand}")
    if outside:
        message = (
            f"The Tcal table of {file} does not reach {listing(outside)}. Its nearest end is used, as the Field System "
            "does, and the stated errors do not allow for that. Measure Tcal there."
        )
        yield Notice("doubtful-value", message, series)


def _lost_channels(record: Record, series: str, readings: Readings) -> Iterator[Notice]:
    columns = record.series[series].left_out_columns
    labels = columns["index"].labels if "index" in columns else None
    if lost := sorted({*(labels or ())} - {"", *readings["index"]}, key=natural):
        message = f"Every reading of {listing(lost)} was left out, so the file has no such column. The report says why."
        yield Notice("rows-dropped", message, series)


def _band(readings: Readings) -> str:
    half = np.nan_to_num(readings["bandwidth"]) / 2
    return f"{(readings['frequency'] - half).min():.2f}:{(readings['frequency'] + half).max():.2f}"


def _described(record: Record, names: Sequence[str]) -> Iterator[str]:
    for series, _, result in (name.partition(".") for name in names):
        about, data = record.series[series].results[result], record.config["series"][series]["data"]
        error_bar = (
            f" A value is uncertain by {rounding.percent(about.u / about.median)}."
            if about.u and about.median
            else ""
        )
        averaged = " Each is from the mean counts of several readings." * (
            isinstance(data, dict) and "average" in data
        )
        yield f"{series}.{result}: {series_table.tally(record, series)}.{averaged}{error_bar}"
    yield f"Tsys is not corrected for opacity. {antab.MISSING} marks a value that was left out."
    for name, meaning in _SCALES.items():
        if name in record.quantities:
            yield f"{meaning}: {reading.value_of(record.quantities[name])}."


def _blocks(readings: Readings, station: str) -> Iterator[antab.Group]:
    setups = np.unique(np.nan_to_num(readings["setup"]), return_inverse=True)[1]
    for rows in groups.members(setups):
        yield _block({key: values[rows] for key, values in readings.items()}, station)


def _block(readings: Readings, station: str) -> antab.Group:
    """A row for each time and scan. A detector of both sidebands, R7:8, fills a column for each."""
    scans = groups.numbered(zip(readings["scan"], readings["source"], strict=True))[0]
    moments = np.unique(readings["time"], return_inverse=True)[1]
    channel, labels = groups.numbered(readings["index"])
    repeats = _repeats(groups.combined([moments, scans, channel])[0])
    row, firsts = groups.combined([moments, scans, repeats])
    # A log may stamp two readings of a detector alike, and each gets a row. In another table they may be two stations'.
    if repeats.any() and np.isnan(readings["setup"]).all():
        mend = "Keep one station or receiver with where:, or take their mean with average:."
        raise error("several rows have the same time, polarisation and frequency", mend)
    grid = np.full((len(firsts), len(labels)), np.nan)
    grid[row, channel] = readings["t_sys"]
    # The time of an average is that of its readings, not the centre of its bin, which may lie outside the scan.
    when = np.where(np.isnan(readings["mean_time"]), readings["time"], readings["mean_time"])
    times = when[firsts] + np.bincount(row, when - when[firsts][row]) / np.bincount(row)
    examples = np.unique(channel, return_index=True)[1]
    columns = sorted(
        (
            column
            for place, label in enumerate(labels)
            for column in _columns(str(label), place, readings, examples[place])
        ),
        key=lambda column: (column[0][0] != "R", natural(column[0])),
    )
    lines, scan = [], -1
    for place in np.argsort(times, kind="stable").tolist():
        lines.append(antab.tsys_row(times[place], grid[place, [own for _, own, _ in columns]].tolist()))
        if scans[firsts[place]] != scan:
            scan = scans[firsts[place]]
            words = [f" {key}={text}" for key in ("scan", "source") if (text := readings[key][firsts[place]])]
            lines[-1].comments += ["".join(words)] * bool(words)
    lines[0].comments[:0] = [
        f" Column {n} = {label}: {about}" for n, (label, _, about) in enumerate(columns, 1)
    ]
    return antab.tsys_group(station, [label for label, _, _ in columns], lines)


def _repeats(codes: Indices) -> Indices:
    """For each row, how many before it have its code."""
    order, found = np.argsort(codes, kind="stable"), np.empty_like(codes)
    found[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return found


def _columns(label: str, place: int, readings: Readings, row: int) -> Iterator[tuple[str, int, str]]:
    """The label, the `place` among the channels and the description of each column that a channel fills."""
    numbers = label[1:].split(":")
    width = readings["bandwidth"][row] / len(numbers)
    for side, number in zip((0,) if len(numbers) == 1 else (-1, 1), numbers, strict=False):
        centre, t_cal = readings["frequency"][row] + (side and side * width / 2), readings["t_cal"][row]
        words = [f"detector {readings['detector'][row] or 'unnamed'}" + " (both sidebands)" * bool(side)]
        words += [f"{centre:.2f} MHz", f"BW={width:g} MHz", f"Tcal={t_cal:.3f} K"]
        yield label[0] + number, place, ", ".join(word for word in words if "nan " not in word)
