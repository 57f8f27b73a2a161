"""The config of `fitcal efficiency`."""

from dataclasses import dataclass

from fitcal import units
from fitcal.config.stated import parse_stated
from fitcal.errors import error
from fitcal.models.onoff import ONOFF
from fitcal.physics import flux
from fitcal.quick.draft import Draft, Flag, at_flag, one_of
from fitcal.quick.source import Selection, Source
from fitcal.quick.trial import choose_noise

_CALIBRATED = "as a noise diode's calibration usually is"
_DIAMETER = Flag("--diameter", "22 m")
_FLUX = Flag("--flux", "68 +/- 2 Jy", "5 %", "as the flux scales are")
_T_SOURCE = Flag("--t-source", "6.04 +/- 0.2 K", "5 %", _CALIBRATED)
_T_SYS = Flag("--t-sys", "50 +/- 1.4 K", "5 %", _CALIBRATED)
_T_CAL = Flag("--t-cal", "2.5 +/- 0.07 K", "5 %", _CALIBRATED)
_RISE = Flag("--rise", "0.12 +/- 0.002", "2 %", "since one reading shows no scatter")
_TAU = Flag("--tau", "0.05 +/- 0.003", "10 %", "as an opacity from the weather is")
_ELEVATION = Flag("--elevation", "47 deg")
_SIZE = Flag("--size", "1.016 +/- 0.01", "0.01", "since it rests on a model of the source")
_FREQUENCY = Flag("--frequency", "4.8 GHz")


@dataclass(frozen=True)
class EfficiencyFlags:
    diameter: str
    source: str | None
    frequency: str | None
    scale: str | None
    date: str | None
    flux: str | None
    t_source: str | None
    rise: str | None
    t_sys: str | None
    t_cal: str | None
    tau: str | None
    elevation: str | None
    size: str | None
    white: bool


def draft_efficiency(draft: Draft, selection: Selection | None, flags: EfficiencyFlags) -> None:
    one_of(FILE=selection, t_source=flags.t_source, rise=flags.rise)
    draft.put("title", "Aperture efficiency" + (f" on {flags.source}" if flags.source else ""))
    given = [draft.measured("diameter", _DIAMETER, flags.diameter, "of the dish"), _flux(draft, flags)]
    given += _corrections(draft, flags)
    if flags.t_sys is not None:
        given.append(draft.measured("t_sys", _T_SYS, flags.t_sys, "off source, at the source's elevation"))
    if selection is None:
        _from_numbers(draft, flags)
        return
    one_of(t_sys=flags.t_sys, t_cal=flags.t_cal)
    if flags.t_cal is not None:
        given.append(draft.measured("t_cal", _T_CAL, flags.t_cal, "the noise diode"))
    if (source := Source(draft, "onoff", ONOFF, selection)).file.format.startswith("Field System"):
        mend = "Start from 'fitcal example onoff DIR', which picks one and takes off its zero."
        raise error("a Field System log holds many runs and detectors", mend, file=str(selection.file))
    draft.put("fits.onoff.given", {name: name for name in given})
    draft.assume(
        "The detector is linear and reads zero with no signal. If not, give bend: or zero: in the config."
    )
    source.refuse_mixture()
    choose_noise(draft, "onoff", plain=flags.white)


def _flux(draft: Draft, flags: EfficiencyFlags) -> str:
    one_of(source=flags.source, flux=flags.flux)
    if flags.flux is not None:
        return draft.measured("flux", _FLUX, flags.flux, "the calibrator's total flux density")
    if flags.frequency is None:
        raise error("--source needs the frequency", f"Add --frequency '{_FREQUENCY.example}'.")
    draft.measured("frequency", _FREQUENCY, flags.frequency, "of the observation")
    entry = {
        "source": flags.source,
        "scale": flags.scale or _newest_scale(draft, flags),
        "frequency": "frequency",
    }
    draft.put("inputs.flux", entry | ({"date": flags.date} if flags.date else {}), flag="--source")
    return "flux"


def _newest_scale(draft: Draft, flags: EfficiencyFlags) -> str:
    with at_flag(_FREQUENCY.name):
        stated = parse_stated(str(flags.frequency))
        frequency = units.convert(stated.value, stated.unit, units.parse_unit("GHz"))
    source = flux.find_source(str(flags.source))
    newest_first = sorted(flux.SCALES, key=lambda key: key[-4:], reverse=True)
    spectra = {
        key: s for key in newest_first if source and (s := flux.SCALES[key].spectrum(source, frequency))
    }
    covering = [key for key, spectrum in spectra.items() if spectrum.low <= frequency <= spectrum.high]
    key = next(iter([*covering, *spectra, *newest_first]))
    draft.assume(
        f"The flux scale is {key}, the newest that has the source{' at this frequency' * bool(covering)}. --scale sets it."
    )
    return key


def _corrections(draft: Draft, flags: EfficiencyFlags) -> list[str]:
    given = []
    if (flags.tau is None) != (flags.elevation is None):
        raise error("--tau and --elevation go together", "Give both, or neither.")
    if flags.tau is None:
        draft.assume(
            "The atmosphere absorbs nothing, so the efficiency is a little low. --tau and --elevation correct it."
        )
    else:
        given.append(draft.measured("tau", _TAU, flags.tau, "zenith opacity"))
        given.append(draft.measured("elevation", _ELEVATION, str(flags.elevation), "of the calibrator"))
    if flags.size is None:
        draft.assume(
            "The source is a point. If the beam resolves it the efficiency is low, and --size corrects it."
        )
    else:
        given.append(draft.measured("size", _SIZE, flags.size, "total over peak flux"))
    return given


def _from_numbers(draft: Draft, flags: EfficiencyFlags) -> None:
    if flags.t_cal is not None:
        raise error("--t-cal needs a FILE with the diode on and off", "Give --t-sys in its place.")
    if flags.t_source is not None:
        draft.measured("t_source", _T_SOURCE, flags.t_source, "the source's antenna temperature")
    elif flags.t_sys is None:
        raise error("--rise needs the system temperature", f"Add --t-sys '{_T_SYS.example}'.")
    else:
        draft.measured("rise", _RISE, str(flags.rise), "the fractional rise in power on the source")
        draft.put("derived.t_source", {"formula": "rise * t_sys", "unit": "K"})
    seen = (
        "flux" + " / size" * bool(flags.size) + " * exp(-tau * curved_airmass(elevation))" * bool(flags.tau)
    )
    draft.put("derived.flux_seen", None if seen == "flux" else seen)
    seen = seen if seen == "flux" else "flux_seen"
    draft.put("derived.gain", {"formula": f"t_source / {seen}", "unit": "K/Jy"})
    draft.put("derived.efficiency", f"aperture_efficiency(t_source, {seen}, diameter)")
    if flags.t_sys is not None:
        draft.put("derived.sefd", {"formula": "t_sys / gain", "unit": "Jy"})
        if flags.t_source is not None:
            draft.assume(
                "The errors of t_sys and t_source are independent. If one diode gave both, use --rise."
            )
