"""The config of `fitcal yfactor`."""

from dataclasses import replace

from fitcal import units
from fitcal.config.stated import parse_stated
from fitcal.errors import error, listing, quoted
from fitcal.models import enr
from fitcal.models.sense import AIR
from fitcal.models.yfactor import YFACTOR
from fitcal.quantities.quantity import with_unit
from fitcal.quick import blind_spots
from fitcal.quick.draft import Draft, at_flag, both_or_neither, one_of
from fitcal.quick.flags import Flag, YFactorFlags
from fitcal.quick.source import Source
from fitcal.quick.spectra import put_readings, put_scalar
from fitcal.quick.trial import choose_noise, try_out

# The uncertainty assumed for a single reading: in dB for a level, or else relative. Both are about 0.5 %; our choice.
_READING_DB, _READING_RELATIVE = 0.02, 0.005
# A noise source that is off is at the room's temperature, which this holds within two standard deviations to 31 deg_C.
_SOURCE_OFF = "290 +/- 7 K"
_IMPOSSIBLE = 3  # standard deviations below 0 K, at which a single reading is refused


def fill(draft: Draft, flags: YFactorFlags) -> None:
    draft.put("title", "Y-factor" + (f" from {flags.subject}" if flags.file else ""))
    if flags.by_state:
        both_or_neither(hot=flags.hot, cold=flags.cold)
        one_of(hot=flags.hot, FILE=flags.files or None, y=flags.y, p_hot=flags.p_hot, p_cold=flags.p_cold)
    elif flags.file is None:
        one_of(FILE=None, y=flags.y, p_hot=flags.p_hot)
        if (flags.p_hot is None) != (flags.p_cold is None):
            raise error("--p-hot and --p-cold go together", "Give both, or --y in their place.")
    else:
        one_of(FILE=flags.file, y=flags.y)
    one_of(t_hot=flags.t_hot, enr=flags.enr)
    given = _loads(draft, flags) if flags.enr is None else _noise_source(draft, flags)
    given += _detector(draft, flags)
    if flags.file is None:
        _from_readings(draft, flags, given)
        return
    source = Source(draft, "loads", YFACTOR if flags.enr is None else enr.ENR)
    _columns(source, flags)
    draft.put("fits.loads.options.cold", "sky" if flags.cold_sky else None)
    draft.put("fits.loads.given", {name: name for name in given})
    if flags.frequency and source.has_frequencies:
        del draft.data["inputs"]["frequency"], draft.origins["inputs", "frequency"]
        draft.put("fits.loads.given.frequency", "mean(frequency)", "asks for Planck's correction")
        draft.assume("Planck's correction is for the spectra's own frequencies.")
    draft.assume("The detector reads zero with no signal. If it does not, give zero: in the config.")
    source.finish()
    with blind_spots.budgeted(draft, "loads"):
        t_rx = None if flags.enr or source.each else try_out(draft).estimates.get("loads.t_rx")
        blind_spots.fit_drift(draft, "loads", "gain_drift", blind_spots.STEPS)
        choose_noise(draft, "loads", plain=flags.white)
    if t_rx is not None and t_rx.value > 0:  # swapped loads have no noise figure, and are warned of
        draft.derive("fits.loads.derived.noise_figure", "noise_figure(t_rx)")


def _columns(source: Source, flags: YFactorFlags) -> None:
    """A reading and its load in each row; or else a pair of readings."""
    in_pairs = source.find("p_hot") and source.find("p_cold") and not (source.find("power") or flags.by_state)
    if flags.p_hot or flags.p_cold or in_pairs or not source.put_state("load", flags.state):
        source.column("p_hot", flags.p_hot, "--p-hot")
        source.column("p_cold", flags.p_cold, "--p-cold")
        put_readings(source, None)
    elif not put_readings(source, "power", in_bins=True):
        put_scalar(source, "power")
    elif flags.enr is None and source.varies("CAL"):
        # That is the noise diode of SDFITS, which adds to Trx while it is on.
        source.each.insert(0, "CAL")


def _loads(draft: Draft, flags: YFactorFlags) -> list[str]:
    """Add the inputs that describe the loads, and return their names."""
    if flags.t_cold is None:
        raise error("--t-cold is needed with --t-hot", "Add it, as in --t-cold '77 +/- 1 K'.")
    if flags.loss is not None:
        raise error("--loss is about a noise source", "Give --enr in place of --t-hot, or remove it.")
    given = [
        draft.measured("t_hot", "the temperature of the absorber"),
        draft.measured("t_cold", "the temperature of the cold load or the sky"),
    ]
    if parse_stated(str(flags.t_hot)).value <= parse_stated(flags.t_cold).value:
        raise error("the hot load is not the hotter", "Check --t-hot and --t-cold, and their units.")
    if flags.alpha is None:
        draft.assume("The absorber fills the horn. --alpha gives the fraction if it does not.")
    else:
        given.append(draft.measured("alpha", "the fraction of the horn that the absorber fills"))
    return given


def _noise_source(draft: Draft, flags: YFactorFlags) -> list[str]:
    """As `_loads`, for --enr."""
    if flags.alpha is not None or flags.cold_sky:
        raise error("--alpha and --cold-sky are about an absorber and the sky", "Remove them, or --enr.")
    given, meaning = (
        [draft.measured("enr", "the source's excess noise ratio")],
        "the source's temperature when off",
    )
    own = replace(flags.about("t_cold"), example="23 +/- 1 deg_C", why="as a thermometer on its case is")
    if flags.t_cold is None:
        draft.put("inputs.t_cold", _SOURCE_OFF, f"{meaning}; assumed")
        draft.assume(
            f"t_cold, {meaning}, is {_SOURCE_OFF}: the standard T0 of Friis 1944, though a room is warmer, and each "
            f"kelvin more takes at least one off t_rx. State your own as in {own.name} '{own.example}'."
        )
    else:
        draft.measured("t_cold", meaning, flag=own)
        if not AIR.low <= (kelvins := parse_stated(flags.t_cold).value) <= AIR.high:
            draft.assume(
                f"The noise source is at {kelvins:g} K. If that is a room's deg_C, correct --t-cold."
            )
    if flags.loss is None:
        draft.assume(
            "The source is connected directly to the receiver. --loss gives a pad or a cable between."
        )
    else:
        given.append(draft.measured("loss", "the loss after the source; at its temperature"))
        if parse_stated(flags.loss).value < 0:
            raise error(
                f"{quoted(flags.loss)} is a gain", "A loss is a positive number of dB.", file="--loss"
            )
    draft.assume("The results are for all that follows, with the noise of any later stage or analyser.")
    return [*given, "t_cold"]


def _detector(draft: Draft, flags: YFactorFlags) -> list[str]:
    """Add the inputs for the detector's linearity and for Planck's correction, and return their names."""
    given = []
    meaning = "the detector's error in the ratio"
    if flags.linearity is None:
        why = "the figure of Sinclair & Gough 1991"
        given.append(draft.guessed("linearity", "0 +/- 0.1 dB", meaning, why))
    else:
        given.append(draft.measured("linearity", meaning, _as_error(draft, flags.linearity)))
    if frequency := draft.planck_frequency(flags.frequency):
        given.append(frequency)
    return given


def _as_error(draft: Draft, text: str) -> str:
    """The text of --linearity as an input. A bare 0.1 dB means good to 0.1 dB, and so becomes 0 +/- 0.1 dB."""
    with at_flag("--linearity"):
        stated = parse_stated(text)
    if stated.u is not None or stated.written is None:
        return text
    draft.assume(
        f"--linearity {quoted(text)} is the standard uncertainty of the ratio, and no correction to it."
    )
    return f"0 +/- {text}"


def _reading(draft: Draft, name: str, flag: str, text: str) -> str:
    """Adds a power or a ratio, and returns its formula on a linear scale."""
    with at_flag(flag):
        stated = parse_stated(text)
    to_linear = "from_dbm" if stated.unit == units.DBM else "from_db" * units.is_decibel(stated.unit)
    u = f"{_READING_DB if to_linear else _READING_RELATIVE * abs(stated.value):.2g} {units.unit_name(stated.unit)}".strip()
    example = text if stated.u is not None else f"{text} +/- {u}"
    draft.measured(
        name, "the reading", text, Flag("", example, u, "since one reading shows no scatter", name=flag)
    )
    return f"{to_linear}({name})" if to_linear else name


def _from_readings(draft: Draft, flags: YFactorFlags, given: list[str]) -> None:
    """With no file there is no fit, and the results are derived quantities."""
    if flags.y is not None:
        ratio = _reading(draft, "y_read", "--y", flags.y)
    else:
        hot, cold = (
            _reading(draft, "p_hot", "--p-hot", str(flags.p_hot)),
            _reading(draft, "p_cold", "--p-cold", str(flags.p_cold)),
        )
        ratio = f"{hot} / {cold}"
        draft.assume("The readings have had the detector's zero taken off.")
    flag = "--p-hot" if flags.y is None else "--y"
    draft.derive("derived.y", f"{ratio} * from_db(linearity)", flag=flag)
    y = try_out(draft).estimates["y"]
    if y.value <= 1 or y.unit:
        message = f"the Y-factor is {with_unit(y.value, y.unit)}, not a plain number above 1"
        raise error(message, "It is the hot reading over the cold one.", file=flag)
    if flags.enr is None:
        hot = "planck(t_hot, frequency)" if flags.frequency else "t_hot"
        cold = "planck(t_cold, frequency)" if flags.frequency and not flags.cold_sky else "t_cold"
        hot = hot if flags.alpha is None else f"hot_load({hot}, {cold}, alpha)"
        draft.derive("derived.t_sys", f"system_temperature(y, {hot}, {cold})")
    else:
        hot, cold = enr.temperatures(given)
        if not flags.no_blind_spots:
            _put_blind_spots(draft)
            draft.derive("derived.y", f"{ratio} * from_db(linearity - match_change)", flag=flag)
            hot = f"hot_load({hot}, {cold}, from_db(mismatch - stray_loss))"
    draft.derive("derived.t_rx", f"receiver_temperature(y, {hot}, {cold})")
    draft.derive("derived.noise_figure", "noise_figure(t_rx)")
    draft.lead_with(*(("noise_figure", "t_rx") if flags.enr else ("t_sys", "t_rx", "noise_figure")))
    if (
        flags.enr is not None
        and (t_rx := try_out(draft).estimates["t_rx"]).value < -_IMPOSSIBLE * t_rx.linear.u
    ):
        raise error(f"t_rx would be {with_unit(t_rx.value, t_rx.unit)}", enr.TOO_COLD, file=flag)


def _put_blind_spots(draft: Draft) -> None:
    """With no fit to declare them, those of a noise source are inputs."""
    for spot in enr.SPOTS:
        draft.put(f"inputs.{spot.name}", f"0 +/- {spot.typical}", f"{spot.meaning}; assumed")
    sizes = listing([f"{spot.name} {spot.typical}" for spot in enr.SPOTS])
    draft.assume(
        f"Errors that no reading would show are in the budget at typical sizes: {sizes}. "
        "State your own under inputs: in the config, or leave them out with --no-blind-spots."
    )
