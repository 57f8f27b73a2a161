"""The calibrator of `fitcal efficiency`: its flux, and what its size and the atmosphere take from that."""

import re
from collections.abc import Sequence
from dataclasses import replace

from fitcal import units
from fitcal.config.stated import parse_stated
from fitcal.errors import error
from fitcal.physics import flux
from fitcal.physics.efficiency import BEAM_FACTOR
from fitcal.physics.planets import find_body
from fitcal.quick.draft import Draft, at_flag, one_of
from fitcal.quick.flags import EfficiencyFlags

Given = dict[str, str]  # a model's arguments, as formulas

# In Jy. Above 100 MHz only the Sun and the Moon are so bright.
_BRIGHTEST_POINT = 2e4
_BEAM_FACTOR = f"{BEAM_FACTOR} +/- 0.07"  # for an edge taper of 11 +/- 5 dB
# The optical discs are 0.49 to 0.56 deg wide. The corona widens the Sun's at long wavelengths. The errors are our choice.
_DISC, _CORONA, _CORONA_BELOW_GHZ = "0.54 +/- 0.025 deg", "0.62 +/- 0.06 deg", 3
# Temperate air at sea level. Its error is our choice, for other sites and seasons.
_CLEAR_SKY, _CLEAR_SKY_ERROR = "288 K, 60 %, 1013 hPa, 0 m", "1 +/- 30 %"
# One calibrator's flux against another's on the same scale. Our choice: sizes and variability do as much.
_OWN_ERROR = "2 %"
_DISK_CORRECTED = "The size of the disk in a Gaussian beam is corrected for. --size states your own."


def value_of(flags: EfficiencyFlags, name: str, unit: str) -> float:
    with at_flag(flags.about(name).name):
        stated = parse_stated(str(getattr(flags, name)))
        return float(units.convert(stated.value, stated.unit, units.parse_unit(unit)))


def is_disc(flags: EfficiencyFlags) -> bool:
    """Whether the user gives the flux of the Sun or the Moon."""
    return flags.flux is not None and (
        str(flags.source).lower() in ("sun", "moon")
        or "sfu" in flags.flux.lower()
        or value_of(flags, "flux", "Jy") > _BRIGHTEST_POINT
    )


def body_of(flags: EfficiencyFlags) -> str | None:
    """The planet or Moon whose flux and size are to come from the ephemeris."""
    return find_body(flags.source) if flags.source and flags.flux is None else None


def dish(draft: Draft, flags: EfficiencyFlags) -> Given:
    if flags.frequency is not None:
        draft.measured("frequency", "the frequency of the observation")
    if flags.diameter is None:
        draft.assume("There is no efficiency without the dish's --diameter.")
        return {}
    return {"diameter": draft.measured("diameter", "the diameter of the dish")}


def put_flux(draft: Draft, flags: EfficiencyFlags) -> Given:
    """Add the input `flux`, of the one calibrator that the flags name."""
    if str(flags.source).lower() == "sun" and flags.flux is None:
        raise error("the Sun's flux changes from day to day", "Give the day's, as in --flux '297 sfu'.")
    if not (flags.flux and str(flags.source).lower() in ("sun", "moon")):
        one_of(source=flags.source, flux=flags.flux)
    if flags.flux is not None:
        return {"flux": draft.measured("flux", "the calibrator's total flux density")}
    if (body := body_of(flags)) and not (flags.date and flags.frequency):
        mend = "Give both, as in --frequency '33 GHz' --date 2024-03-01T21:30, in UT."
        raise error(f"the flux of {body} needs the frequency and the date", mend)
    scale = flags.scale if body else scale_for(draft, flags, [str(flags.source)])
    entry = {"source": flags.source, "scale": scale, "frequency": "frequency", "date": flags.date}
    if body == "Moon" and flags.elevation:
        entry["elevation"] = f"{value_of(flags, 'elevation', 'deg'):g} deg"
    draft.put("inputs.flux", {key: text for key, text in entry.items() if text}, flag="--source")
    return {"flux": "flux"}


def scale_for(draft: Draft, flags: EfficiencyFlags, names: Sequence[str]) -> str:
    """That of --scale; or the newest that covers the sources at this frequency or, failing that, that has them at all."""
    if flags.frequency is None:
        mend = f"Add --frequency '{flags.about('frequency').example}'."
        raise error("--source needs the frequency" if flags.source else "the fluxes need the frequency", mend)
    if flags.scale:
        return flags.scale
    frequency, sources = value_of(flags, "frequency", "GHz"), [flux.find_source(name) or "" for name in names]

    def merit(key: str) -> tuple[int, int, str]:
        spectra = [s for source in sources if (s := flux.SCALES[key].spectrum(source, frequency))]
        return sum(s.low <= frequency <= s.high for s in spectra), len(spectra), key[-4:]

    key = max(flux.SCALES, key=merit)
    what = "the source" + "s" * (len(names) > 1) + " at this frequency" * bool(merit(key)[0])
    draft.assume(f"The flux scale is {key}, the newest that has {what}. --scale sets it.")
    return key


def own_errors(draft: Draft, names: Sequence[str]) -> str:
    """Add an error for each of several calibrators in the column `source`, and return the factor on a row's flux."""
    if len(names) < 2:
        return ""
    inputs = {name: "flux_" + re.sub(r"\W", "_", flux.find_source(name) or name).lower() for name in names}
    for own in inputs.values():
        draft.put(f"inputs.{own}", f"1 +/- {_OWN_ERROR}", "one calibrator against the others; assumed")
    draft.assume(
        f"Besides the scale's error, each calibrator's flux has {_OWN_ERROR} of its own, in all its runs alike."
    )
    return "".join(f' * where(source == "{name}", {own}, 1)' for name, own in inputs.items())


def atmosphere(draft: Draft, flags: EfficiencyFlags, *, in_table: bool = False) -> Given:
    """`tau` and `elevation`, if there is a correction. The elevation may be a column `in_table`."""
    if flags.tau is None and flags.elevation is None and not (is_disc(flags) and flags.frequency):
        mend = "--tau corrects it." if in_table else "--tau and --elevation correct it."
        draft.caution(f"The atmosphere absorbs nothing, so the efficiency and G/T are a little low. {mend}")
        return {}
    if flags.tau is not None:
        tau = draft.measured("tau", "zenith opacity")
    elif flags.frequency is None:
        raise error("--elevation needs --tau, or --frequency for a clear sky's opacity", "Add one.")
    else:
        # ITU-R P.676 starts at 1 GHz. Below that the air takes less still, under 1 % at the zenith.
        draft.put("inputs.weather", _CLEAR_SKY_ERROR, "the opacity over that of a typical clear sky; assumed")
        draft.put("derived.tau", f"weather * zenith_opacity(max(frequency, 1 GHz), {_CLEAR_SKY})")
        draft.assume("The opacity, tau, is that of a clear sky at sea level, to 30 %. --tau states your own.")
        tau = "tau"
    if flags.elevation is not None:
        draft.measured("elevation", "the elevation of the calibrator")
    elif in_table:
        return {"tau": tau, "elevation": "mean(elevation)"}
    elif flags.tau is not None:
        raise error("--tau and --elevation go together", "Give both, or neither.")
    else:
        draft.put(
            "inputs.elevation", {"value": "45 deg", "dist": "uniform", "half_width": "25 deg"}, "assumed"
        )
        draft.assume("The source is anywhere from 20 to 70 deg high. --elevation states where.")
    return {"tau": tau, "elevation": "elevation"}


def size(draft: Draft, flags: EfficiencyFlags) -> Given:
    """`size`, if there is a correction. The Sun, the Moon and the planets always get one."""
    if flags.size is not None:
        one_of(size=flags.size, beam=flags.beam)
        return {"size": draft.measured("size", "total over peak flux")}
    if body_of(flags):
        draft.put("derived.size", f"size_disk({_beam(draft, flags)}, flux.diameter)", "total over peak flux")
        draft.assume(_DISK_CORRECTED)
        return {"size": "size"}
    if not is_disc(flags):
        if flags.beam is not None:
            raise error("--beam is for the Sun, the Moon and the planets", "For another source, give --size.")
        draft.caution(
            "The source is a point. If the beam resolves it the efficiency is low, and --size corrects it."
        )
        return {}
    is_named = flags.source is not None or "sfu" in str(flags.flux).lower()
    if not (is_named or flags.beam or (flags.diameter and flags.frequency)):
        draft.caution(
            "So bright a source is the Sun or the Moon, but it is taken as a point. --beam corrects that."
        )
        return {}
    is_wide = str(flags.source).lower() != "moon" and (
        flags.frequency is None or value_of(flags, "frequency", "GHz") < _CORONA_BELOW_GHZ
    )
    draft.put("inputs.disc", disc := _CORONA if is_wide else _DISC, "the source's radio diameter; assumed")
    draft.put("derived.size", f"size_disk({_beam(draft, flags)}, disc)", "total over peak flux")
    draft.assume(
        f"The source is the Sun or the Moon, a uniform disc of {disc}, whose size in the beam is corrected for. "
        "--size states the correction yourself."
    )
    return {"size": "size"}


def size_by_item(draft: Draft, flags: EfficiencyFlags, frequency: str) -> Given:
    """`size` where each item has a planet's `flux` of its own, at the formula `frequency`."""
    if flags.size is not None:
        return {"size": "size"} if "size" in draft.data["inputs"] else size(draft, flags)
    if "size" not in draft.data.get("derived", {}):
        size(draft, replace(flags, frequency=frequency))
    derived = draft.data["derived"]
    beam = derived.pop("beam", {"formula": "beam"})["formula"].replace("frequency", frequency)
    formula = derived.pop("size").replace("beam", beam)
    if not derived:
        del draft.data["derived"]
    return {"size": formula}


def _beam(draft: Draft, flags: EfficiencyFlags) -> str:
    if flags.beam is not None:
        return draft.measured("beam", "the full width of the beam at half maximum")
    if flags.diameter is None or flags.frequency is None:
        mend = "Add --beam, or --diameter and --frequency; or --size '1 +/- 0' if the flux allows for it."
        raise error("the size of the source's disk in the beam must be corrected for", mend)
    draft.put("inputs.beam_factor", _BEAM_FACTOR, "the beam's width in wavelength / diameter; assumed")
    draft.put(
        "derived.beam", {"formula": "beam_factor * wavelength(frequency) / diameter * 1 rad", "unit": "deg"}
    )
    draft.assume(f"The beam is {_BEAM_FACTOR} times wavelength / diameter wide. --beam states your own.")
    return "beam"


def flux_seen(given: Given) -> str:
    """The formula of the flux that reaches the beam."""
    air = f" * exp(-tau * curved_airmass({given['elevation']}))" if "tau" in given else ""
    return given["flux"] + " / size" * ("size" in given) + air


def g_over_t(frequency: str) -> str:
    """A source of one SEFD doubles the power."""
    return f"g_over_t(1, sefd, {frequency})"
