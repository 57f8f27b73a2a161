"""`fitcal efficiency` on a Field System log: its ONOFF runs, or else its FIVPT cross scans."""

from dataclasses import replace
from typing import Any

import numpy as np

from fitcal.data.table import DataFile
from fitcal.errors import error, listing, quoted
from fitcal.models.cross import CROSS
from fitcal.models.onoff import ONOFF
from fitcal.physics.flux import SCALE_ERROR, find_source
from fitcal.quick import blind_spots, calibrator, runs
from fitcal.quick.calibrator import Given
from fitcal.quick.draft import Draft
from fitcal.quick.flags import EfficiencyFlags
from fitcal.quick.source import SAME_BAND, Source
from fitcal.quick.trial import choose_noise

_FROM_THE_LOG = (
    "on",
    "scan_x",
    "column",
    "position",
    "state",
    "zero",
    "t_sys",
    "elevation",
    "bin",
    "band",
    "axis",
)
# Points in a scan. Five would be fitted exactly, and leave nothing to judge the noise by.
_FEWEST_FOR_A_SLOPE = 6


def fill(draft: Draft, flags: EfficiencyFlags, file: DataFile) -> None:
    for name in (name for name in _FROM_THE_LOG if getattr(flags, name) is not None):
        raise error(f"{flags.about(name).name} does not apply to a Field System log", "Remove it.")
    table = _table(draft, flags, file)
    fit, model = ("onoff", ONOFF) if table == "onoff" else ("scan", CROSS)
    source = Source(draft, fit, model)
    draft.put(f"{source.key}.table", table)
    if table == "onoff" and flags.frequency is not None:
        wanted = calibrator.value_of(flags, "frequency", "MHz")
        source.keep_rows(f"abs(frequency - {wanted:g} MHz) < {SAME_BAND * wanted:.3g} MHz")
        draft.assume(
            f"The detectors within {100 * SAME_BAND:g} % of --frequency are used, each at its own frequency."
        )
        draft.origins["fits", fit, "data", "where"] = "--where" if flags.where else "--frequency"
        flags = replace(flags, frequency=None)
    given = calibrator.dish(draft, flags)
    rows = _choose_runs(source, flags, table)
    given |= _flux(source, flags, rows, table) | calibrator.atmosphere(draft, flags, in_table=True)
    given |= _of_onoff(draft, flags, rows) if table == "onoff" else _of_fivpt(draft, flags, rows)
    draft.put(f"fits.{fit}.given", given)
    if rows.has("frequency") or flags.frequency:
        frequency = "frequency" if flags.frequency else "mean(frequency)"
        draft.derive(f"fits.{fit}.derived.g_over_t", calibrator.g_over_t(frequency))
    receivers = _receivers(rows, "frequency" if table == "onoff" else "beam")
    draft.put(f"{source.key}.stack", True if source.each else None)
    keys = [key for key in ("run", "source", "repeat") if len(rows.distinct(key)) > 1]
    source.each = [*keys, *(key if isinstance(key, str) else key["column"] for key in receivers)]
    source.each = source.each or ["run"] * bool(calibrator.body_of(flags))  # for a flux of its own
    source.finish()
    with blind_spots.budgeted(draft, fit):
        choose_noise(draft, fit, plain=flags.white)
    runs.put_curve(draft, fit, receivers)


def _table(draft: Draft, flags: EfficiencyFlags, file: DataFile) -> str:
    found = [name for name in ("onoff", "fivpt") if any(t.name == name and len(t.lines) for t in file.tables)]
    if not found:
        mend = "'fitcal inspect' shows what it has. For a log of VAL lines alone, fit its table onoff_results in a config."
        raise error("has neither the counts of an ONOFF run nor a FIVPT scan", mend, file=file.label)
    if flags.table is not None and flags.table not in found:
        raise error(f"this log's runs are in {listing(found)}", "Name one, or remove it.", file="--table")
    if flags.table is None and len(found) > 1:
        draft.assume("The log's ONOFF runs are used. --table fivpt takes its cross scans.")
    return flags.table or found[0]


def _choose_runs(source: Source, flags: EfficiencyFlags, table: str) -> runs.Rows:
    """Keep the runs on the source that is named, or on all that have a flux to go by."""
    rows = runs.Rows(source)
    present = names = rows.distinct("source")
    if flags.source is not None:
        wanted = find_source(flags.source) or flags.source.lower()
        if not (names := [name for name in present if (find_source(name) or name.lower()) == wanted]):
            message = f"has no run on {quoted(flags.source)}"
            raise error(message, f"Its sources are {listing(present, 12)}.", file=source.file.label)
    if flags.flux is None and not calibrator.body_of(flags):
        # FIVPT does not log the class. What is on no published scale is most likely there for pointing.
        good = np.array([bool(find_source(name)) for name in rows["source"].tolist()])
        if flags.scale is None:
            kinds = rows["source_class"] if table == "onoff" else np.full(len(good), "")
            good = np.where(kinds == "", good, kinds == "c") & (rows["fs_flux"] > 0)
        useless = [name for name in names if not good[rows["source"] == name].any()]
        mend = "Choose one with --source, and give --flux or, for a calibrator, --scale."
        if useless == names:
            message = (
                f"has no flux to calibrate by: {listing(useless, 8) or 'its source'} may be only for pointing"
            )
            raise error(message, mend, file=source.file.label)
        if useless:
            source.draft.assume(
                f"The runs on {listing(useless, 8)} are left out, as only for pointing. {mend}"
            )
        names = [name for name in names if name not in useless]
        if flags.scale is None and (~good & np.isin(rows["source"], names)).any():
            # A source may be a calibrator in only some bands.
            source.keep_rows('source_class == "c"' if table == "onoff" else "fs_flux > 0 Jy")
    if names != present:
        source.keep_rows(" or ".join(f'source == "{name}"' for name in names))
    return runs.Rows(source)


def _flux(source: Source, flags: EfficiencyFlags, rows: runs.Rows, table: str) -> Given:
    draft, names = source.draft, rows.distinct("source")
    if flags.flux is not None:
        if len(names) > 1:
            raise error(f"one flux cannot serve {listing(names)}", "Choose with --source.", file="--flux")
        _refuse_bands(rows, "--flux")
        return {"flux": draft.measured("flux", "the calibrator's total flux density")} | calibrator.size(
            draft, flags
        )
    if body := calibrator.body_of(flags):
        if not (rows.has("frequency") or flags.frequency):
            raise error(f"the flux of {body} needs the frequency", "Add --frequency.")
        entry = {"source": body, "frequency": "frequency", "date": flags.date or "time"}
        entry |= {"elevation": "elevation"} if body == "Moon" and rows.has("elevation") else {}
        draft.put(f"fits.{source.fit}.inputs.flux", entry, flag="--source")
        frequency = "frequency" if flags.frequency else "mean(frequency)"
        return {"flux": "flux"} | calibrator.size_by_item(draft, flags, frequency)
    if flags.scale is not None:
        if flags.size is not None and len(names) > 1:
            raise error(f"one size cannot serve {listing(names)}", "Choose with --source.", file="--size")
        scale = flags.scale if rows.has("frequency") else calibrator.scale_for(draft, flags, names)
        entry = {"source": "source", "scale": scale, "frequency": "frequency", "date": flags.date or "time"}
        draft.put(f"fits.{source.fit}.inputs.total_flux", entry, flag="--scale")
        return {"flux": "total_flux" + calibrator.own_errors(draft, names)} | calibrator.size(draft, flags)
    if flags.size is not None or flags.beam is not None:
        mend = "Remove --size and --beam, or give the total flux with --flux or --scale."
        raise error("the log's fluxes are corrected for size already", mend)
    draft.put(
        "inputs.flux_scale", f"1 +/- {100 * SCALE_ERROR:g} %", "the error that all calibrators share; assumed"
    )
    draft.assume(
        f"The fluxes are the log's, which allow for the sources' sizes. They share an error of {100 * SCALE_ERROR:g} %. "
        "--scale or --flux replaces them."
    )
    if table == "fivpt" and "Virgo A" in map(find_source, names):
        draft.assume(
            "The Field System's flux of Virgo A is too low: at 8.4 GHz by 3 % for a 20 m dish and 30 % for 64 m. "
            "That is not undone for FIVPT."
        )
    column = "beam_flux" if table == "onoff" else "fs_flux"
    return {"flux": f"{column} * flux_scale" + calibrator.own_errors(draft, names)}


def _refuse_bands(rows: runs.Rows, flag: str) -> None:
    """One value cannot be right for receivers as far apart as S and X band."""
    values = rows["frequency" if rows.has("frequency") else "beam"]
    if np.nanmax(values, initial=0) > (1 + SAME_BAND) * np.nanmin(values, initial=np.inf):
        mend = f"Choose one, as in --where 'detector == \"{rows.distinct('detector')[0]}\"'."
        raise error("one value cannot serve detectors of different frequencies", mend, file=flag)


def _diode(draft: Draft, flags: EfficiencyFlags, rows: runs.Rows) -> str:
    """The true Tcal over the log's."""
    if flags.t_cal is not None:
        _refuse_bands(rows, "--t-cal")
        return draft.measured("t_cal", "the noise diode's temperature") + " / fs_t_cal"
    u = flags.about("t_cal").u
    draft.put("inputs.diode_scale", f"1 +/- {u}", "the true Tcal over the log's; assumed")
    draft.assume(f"Tcal is the log's, with one error of {u} for all runs and detectors. --t-cal replaces it.")
    return "diode_scale"


def _of_onoff(draft: Draft, flags: EfficiencyFlags, rows: runs.Rows) -> Given:
    if flags.t_cal is None and not (rows["fs_t_cal"] > 0).any():
        draft.assume("The log has no Tcal, so there is an SEFD but no gain or efficiency.")
        return {"zero": "zero"}
    factor = _diode(draft, flags, rows)
    return {"zero": "zero", "t_cal": "t_cal" if flags.t_cal else f"fs_t_cal * {factor}"}


def _of_fivpt(draft: Draft, flags: EfficiencyFlags, rows: runs.Rows) -> Given:
    draft.put("fits.scan.response", "power + t_sys", "the log has the kelvins above Tsys")
    draft.assume(
        "FIVPT scans in longitude through the centre that it found in latitude, which the correction allows for."
    )
    given = {"per_kelvin": f"1 / ({_diode(draft, flags, rows)})", "cross_x": "cross_x", "cross_y": "cross_y"}
    scans = set(zip(*(rows[key].tolist() for key in ("run", "repeat", "axis")), strict=True))
    if len(rows.positions) < _FEWEST_FOR_A_SLOPE * len(scans):
        draft.assume("The scans have too few points for a slope, so their baselines are level.")
        given |= {"slope_x": "0", "slope_y": "0"}
    return given


def _receivers(rows: runs.Rows, band: str) -> list[Any]:
    """The keys that tell one gain curve from another. A detector may serve several receivers in one log."""
    own = [rows["detector"] == name for name in rows.distinct("detector")]
    found: list[Any] = ["detector"] * (len(own) > 1)
    if rows.has("polarisation") and any(len(set(rows["polarisation"][of].tolist()) - {""}) > 1 for of in own):
        found.append("polarisation")
    values = rows[band]
    known = [values[of & (values > 0)] for of in own]
    if any(each.size and np.ptp(each) > SAME_BAND * each.min() for each in known):
        unit = "MHz" if band == "frequency" else "deg"
        found.append({"column": band, "tolerance": f"{SAME_BAND * np.nanmin(values):.2g} {unit}"})
    return found
