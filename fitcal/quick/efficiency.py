"""The config of `fitcal efficiency`: from numbers, on-off readings, `scans` or a `station_log`."""

from fitcal import units
from fitcal.config.stated import parse_stated
from fitcal.errors import error, listing
from fitcal.models.base import Model
from fitcal.models.onoff import ONOFF
from fitcal.physics.flux import find_source
from fitcal.physics.planets import find_body
from fitcal.quick import blind_spots, calibrator, runs, scans, station_log
from fitcal.quick.calibrator import Given
from fitcal.quick.draft import Draft, at_flag, both_or_neither, one_of
from fitcal.quick.flags import EfficiencyFlags, Flag
from fitcal.quick.source import Source, first_file
from fitcal.quick.spectra import WHOLE_BAND, put_readings, put_scalar
from fitcal.quick.trial import choose_noise

_NO_KELVINS = "Without --t-sys there is an SEFD and a G/T, but no gain or efficiency."


def fill(draft: Draft, flags: EfficiencyFlags) -> None:
    both_or_neither(on=flags.on, off=flags.off)
    both_or_neither(scan_x=flags.scan_x, scan_y=flags.scan_y)
    files = {name: path for name in ("on", "scan_x") if (path := getattr(flags, name))}
    one_of(FILE=flags.files or None, **files, t_source=flags.t_source, rise=flags.rise, y=flags.y)
    subject = (
        "Aperture efficiency"
        if flags.diameter and (flags.file or flags.t_sys or flags.t_source)
        else "Sensitivity"
    )
    draft.put("title", subject + (f" on {flags.source}" if flags.source else ""))
    if flags.file is None:
        _from_numbers(draft, flags)
        return
    file, keys = first_file(flags)
    if file.format.startswith("Field System"):
        station_log.fill(draft, flags, file)
        return
    with at_flag("--table"):
        model = scans.model_for(flags, file, keys)
    _from_table(draft, flags, model)


def _from_table(draft: Draft, flags: EfficiencyFlags, model: Model) -> None:
    given = calibrator.dish(draft, flags)
    source = Source(draft, fit := "onoff" if model is ONOFF else "scan", model)
    if model is ONOFF:
        _columns(source, flags)
    else:
        scans.put_columns(source, flags, model)
    elevations = runs.put_elevation(source) if flags.elevation is None and not _has_spectra(source) else None
    given |= _flux(source, flags)
    given |= calibrator.atmosphere(draft, flags, in_table=elevations is not None) | calibrator.size(
        draft, flags
    )
    if elevations is not None:
        runs.divide(source, elevations, only_if_asked=model is ONOFF and _is_one_measurement(flags))
    if "total_flux" in given["flux"]:
        source.each.append("source")
    frequency = "frequency" if flags.frequency else None
    if source.has_frequencies and flags.bin not in (None, WHOLE_BAND) and flags.flux is None:
        frequency = _flux_by_bin(draft)
        given |= calibrator.size_by_item(draft, flags, frequency) if calibrator.body_of(flags) else {}
    source.finish()
    total = model is ONOFF or scans.choose_shape(source, model, has_zero=flags.zero is not None)
    kelvins = _kelvins(source, flags, model, total=total)
    if kelvins or model is ONOFF:
        draft.put(f"fits.{fit}.given", given | kelvins)
        draft.put(f"fits.{fit}.given.zero", flags.zero, "the reading with no signal", flag="--zero")
    else:  # given a flux, a scan's model would look for kelvins
        level = "offset" if flags.zero is None else f"(offset - {flags.zero})"
        draft.derive(f"fits.{fit}.derived.sefd", f"{calibrator.flux_seen(given)} * {level} / peak", "Jy")
    if total and flags.zero is None:
        draft.assume("The detector is linear and reads zero with no signal. --zero states another reading.")
    if frequency and (total or flags.t_sys):
        draft.derive(f"fits.{fit}.derived.g_over_t", calibrator.g_over_t(frequency))
    with blind_spots.budgeted(draft, fit):
        if model is ONOFF:
            blind_spots.fit_drift(draft, fit, "gain_drift", blind_spots.STEPS)
        choose_noise(draft, fit, plain=flags.white)
    if elevations is not None:
        runs.put_curve(draft, fit)


def _is_one_measurement(flags: EfficiencyFlags) -> bool:
    """Whether the flags state one flux, one scale of kelvins and no sky, as for a single efficiency."""
    stated = flags.diameter and (flags.source or flags.flux) and (flags.t_sys or flags.t_cal)
    return bool(stated and flags.tau is None and not flags.curve)


def _has_spectra(source: Source) -> bool:
    return source.has_frequencies or source.draft.has_paired_spectra


def _columns(source: Source, flags: EfficiencyFlags) -> None:
    """A reading and its state in each row; or else a pair of readings."""
    if source.find("p_on") and source.find("p_off") and not flags.by_state:
        put_readings(source, None)
    elif not source.put_state("on_source", flags.state):
        mend = (
            "Name it with --state, or give a condition as in --state 'SCAN == 7'; or use --on FILE --off FILE. "
            "For a scan through the source, name its --position."
        )
        raise error("has no column that plainly says on or off the source", mend, file=source.file.label)
    elif not put_readings(source, "power"):
        put_scalar(source, "power")


def _flux(source: Source, flags: EfficiencyFlags) -> Given:
    """Of the calibrator that the flags name, or else of each that the column `source` does."""
    draft = source.draft
    if not source.varies("source") and (flags.source or flags.flux or not source.has("source")):
        return calibrator.put_flux(draft, flags)
    names = runs.Rows(source).distinct("source")
    known = [name for name in names if find_source(name)]
    if flags.source or flags.flux or not known:
        known = [name for name in names if _identity(name)]
        if len(set(map(_identity, known))) > 1:
            own = [name for name in known if _identity(name) == _identity(flags.source or "")]
            if not own:
                mend = "Choose one with --source or --where; or give neither --source nor --flux, to use them all."
                raise error(f"has runs on {listing(known)}", mend, file=source.file.label)
            source.keep_rows(" or ".join(f'source == "{name}"' for name in own))
            draft.assume(
                f"Only the rows of {flags.source} are used. Without --source, each has its own flux."
            )
        return calibrator.put_flux(draft, flags)
    if flags.size is not None and len(known) > 1:
        raise error(f"one size cannot serve {listing(known)}", "Choose with --source.", file="--size")
    if known != names:
        source.keep_rows(" or ".join(f'source == "{name}"' for name in known))
        draft.assume(
            f"The rows of {listing(sorted({*names} - {*known}), 8)} are left out: no flux scale has them."
        )
    entry = {"source": "source", "scale": calibrator.scale_for(draft, flags, known), "frequency": "frequency"}
    draft.put(f"fits.{source.fit}.inputs.total_flux", entry | ({"date": flags.date} if flags.date else {}))
    return {"flux": "total_flux" + calibrator.own_errors(draft, known)}


def _identity(name: str) -> str | None:
    return find_source(name) or find_body(name)


def _flux_by_bin(draft: Draft) -> str:
    """Give each bin of a spectrum the flux at its own frequency, and return the formula of that frequency."""
    inputs = draft.data["inputs"]
    if "flux" in inputs:
        draft.put("fits.onoff.inputs.flux", inputs.pop("flux"), "at each bin's own frequency")
        del draft.origins["inputs", "flux"]
    if "weather" in inputs:  # the clear sky's opacity stays that of --frequency
        draft.data["derived"]["tau"] = draft.data["derived"]["tau"].replace("frequency", inputs["frequency"])
    del inputs["frequency"], draft.origins["inputs", "frequency"]
    return "mean(frequency)"


def _kelvins(source: Source, flags: EfficiencyFlags, model: Model, *, total: bool) -> Given:
    """What turns the readings into kelvins. An SEFD and a G/T need nothing of the kind."""
    draft = source.draft
    given = {} if model is ONOFF else scans.kelvins(source, flags, total=total)
    if not (given or flags.t_sys or flags.t_cal or _has_spectra(source)) and source.has("t_sys"):
        draft.put(f"{source.key}.columns.t_sys.unit", "K")
        draft.assume("The column t_sys is the system temperature off the source. --t-sys replaces it.")
        has_states = model is ONOFF and not (source.find("p_on") and source.find("p_off"))
        off = "mean(t_sys * (1 - on_source)) / mean(1 - on_source)" if has_states else "mean(t_sys)"
        return {"t_sys": f"{off} * {scans.diode_scale(draft)}"}
    if flags.t_sys or flags.t_cal or not (given or flags.frequency):
        one_of(t_sys=flags.t_sys, **{"t_cal": flags.t_cal} if model is ONOFF else {})
    if flags.t_sys is not None:
        given["t_sys"] = draft.measured("t_sys", "the system temperature beside the source")
    elif flags.t_cal is not None:
        given["t_cal"] = draft.measured("t_cal", "the noise diode's temperature")
    elif not given:
        draft.assume(_NO_KELVINS)
    return given


def _from_numbers(draft: Draft, flags: EfficiencyFlags) -> None:
    """With no file there is no fit, and the results are derived quantities."""
    for name in (name for name in ("t_cal", "zero", "position", "state") if getattr(flags, name) is not None):
        mend = "Give --t-sys in its place." if name == "t_cal" else "Name one, or remove it."
        raise error(
            f"{flags.about(name).name} needs a FILE" + " with the diode on and off" * (name == "t_cal"), mend
        )
    given = calibrator.dish(draft, flags) | calibrator.put_flux(draft, flags)
    given |= calibrator.atmosphere(draft, flags) | calibrator.size(draft, flags)
    seen = calibrator.flux_seen(given)
    draft.derive("derived.flux_seen", None if seen == "flux" else seen, "Jy")
    seen = seen if seen == "flux" else "flux_seen"
    if flags.t_sys is not None:
        draft.measured("t_sys", "the system temperature beside the source")
    if flags.t_source is not None:
        draft.measured("t_source", "the source's antenna temperature")
    elif flags.t_sys is None and flags.frequency is None:
        mend = f"Add --t-sys '{flags.about('t_sys').example}', or --frequency for G/T alone."
        raise error(f"--{'y' if flags.y else 'rise'} needs the system temperature", mend)
    else:
        _rise(draft, flags)
        draft.derive("derived.t_source", flags.t_sys and "rise * t_sys", "K")
    if flags.t_source or flags.t_sys:
        draft.derive("derived.gain", f"t_source / {seen}", "K/Jy")
        draft.derive(
            "derived.efficiency", flags.diameter and f"aperture_efficiency(t_source, {seen}, diameter)"
        )
    else:
        draft.assume(_NO_KELVINS)
    if flags.t_source is None or flags.t_sys is not None:
        draft.derive("derived.sefd", "t_sys / gain" if flags.t_sys else f"{seen} / rise", "Jy")
        draft.derive("derived.g_over_t", flags.frequency and calibrator.g_over_t("frequency"))
    draft.lead_with("efficiency", "gain", "sefd", "g_over_t")
    if flags.t_source is not None and flags.t_sys is not None:
        draft.assume("The errors of t_sys and t_source are independent. If one diode gave both, use --rise.")


def _rise(draft: Draft, flags: EfficiencyFlags) -> None:
    if flags.y is None:
        draft.measured("rise", "the fractional rise in power on the source")
        return
    with at_flag("--y"):
        stated = parse_stated(flags.y)
    in_db = units.is_decibel(stated.unit)
    if stated.value <= (0 if in_db else 1):
        raise error(
            "the power must be higher on the source", "Give on over off, as in '4.6 dB' or '2.9'.", file="--y"
        )
    plain = Flag("", "2.9 +/- 0.07", "2.3 %", flags.about("y").why, name="--y")
    draft.measured("y", "the power on the source over that off it", flag=None if in_db else plain)
    draft.derive("derived.rise", "from_db(y) - 1" if in_db else "y - 1")
