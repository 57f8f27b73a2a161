"""The config of `fitcal tip`."""

from fitcal.data.headings import is_thermometer
from fitcal.errors import error, listing
from fitcal.models.tip import TIP
from fitcal.quick import blind_spots
from fitcal.quick.draft import Draft
from fitcal.quick.flags import TipFlags
from fitcal.quick.source import Source
from fitcal.quick.spectra import put_readings
from fitcal.quick.trial import choose_noise

_ATMOSPHERE = "the atmosphere's mean temperature"


def fill(draft: Draft, flags: TipFlags) -> None:
    draft.put("title", f"Opacity from {flags.subject}")
    _columns(source := Source(draft, "tip", TIP), flags)
    draft.put("fits.tip.given.t_atm", _atmosphere(draft, flags), "propagated, never refitted")
    meaning = "the factor on the file's kelvins"
    if flags.scale is None:
        draft.guessed(
            "scale",
            "1 +/- 5 %",
            meaning,
            "they rest on a noise diode or a load, and tau scales with them",
        )
    else:
        draft.measured("scale", meaning)
    draft.put("fits.tip.response", "t_sys * scale")
    if flags.t_cmb is not None:
        draft.put("fits.tip.given.t_cmb", draft.measured("t_cmb", "the cosmic background"))
    draft.put("fits.tip.given.frequency", draft.planck_frequency(flags.frequency))
    draft.put("fits.tip.options.airmass", flags.airmass or "curved")
    if flags.airmass is None:
        draft.assume("The airmass is that of a curved Earth. --airmass plane gives 1/sin(elevation).")
    draft.put("fits.tip.options.spillover", "exponential" if flags.spillover else "none")
    if not flags.spillover:
        draft.assume(
            "Ground noise is part of t_rx, and no rise of it toward the horizon is fitted. --spillover fits one."
        )
    draft.assume("The temperatures are as measured, and not already corrected for opacity.")
    source.finish()
    with blind_spots.budgeted(draft, "tip"):
        if blind_spots.fit_drift(draft, "tip", "opacity_drift", blind_spots.CURVE):
            blind_spots.fit_lag(draft, "tip")
        choose_noise(draft, "tip", plain=flags.white)


def _columns(source: Source, flags: TipFlags) -> None:
    if flags.elevation is not None or not (source.find("zenith_angle") or source.find("airmass")):
        source.column("elevation", flags.elevation, "--elevation")
    angle = next(
        (name for name in ("zenith_angle", "airmass") if source.find(name) and not flags.elevation),
        "elevation",
    )
    if put_readings(source, "t_sys", against=angle):
        return
    column = flags.column
    if (
        column is None
        and not source.find("t_sys")
        and (kelvins := [name for name in source.in_unit_of("t_sys") if not is_thermometer(name)])
    ):
        if len(kelvins) > 1:
            mend = f"Choose one with --column. These are temperatures: {listing(kelvins, 20)}."
            raise error("has no column that is plainly the system temperature", mend, file=source.file.label)
        column = kelvins[0]
        source.draft.assume(f"The system temperature is '{column}', the only column of noise temperatures.")
    source.column("t_sys", column, "--column")


def _atmosphere(draft: Draft, flags: TipFlags) -> str:
    """Add the inputs that give the atmosphere's mean temperature, and return its formula."""
    if flags.t_atm is not None and flags.t_air is not None:
        raise error("--t-atm and --t-air cannot go together", "Keep one.")
    if flags.t_atm is not None:
        return draft.measured("t_atm", _ATMOSPHERE)
    if flags.t_air is None:
        why = "that spans most sites and seasons, and --t-air narrows it"
        return draft.guessed("t_atm", "270 +/- 15 K", _ATMOSPHERE, why)
    draft.measured("t_air", "the air's temperature at the site")
    draft.put("inputs.below_air", "16 +/- 7 K", f"how far {_ATMOSPHERE} lies below the air's; assumed")
    draft.assume(f"{_ATMOSPHERE.capitalize()} lies 16 +/- 7 K below the air's. --t-atm states it outright.")
    return "t_air - below_air"
