"""What `simulate.truth` says of one scan: its parameters, its blind spots, and how its noise is correlated."""

from dataclasses import dataclass

from fitcal import units
from fitcal.config.schema import SimulationSpec
from fitcal.config.stated import parse_stated
from fitcal.errors import FitcalError, did_you_mean, error, listing, quoted
from fitcal.fit.bind import BoundFit
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import Linear

OF_NOISE = ("drift_length", "white_share")


@dataclass(frozen=True)
class Truth:
    """Each goes by its name within the fit. `noise` has both of `OF_NOISE`, or is empty if the noise is white."""

    parameters: dict[str, Estimate]
    blind_spots: dict[str, Estimate]
    noise: dict[str, Estimate]


def exact(value: float, unit: str) -> Estimate:
    return Estimate(unit, Linear(value))


def read_truth(fit: BoundFit, spec: SimulationSpec, item: int, items: int) -> Truth:
    """For the `item`, from 0, of so many `items`. A fit that is not repeated is its own only item."""
    known = {p.name: p.unit for p in fit.parameters}
    known |= {sized.name: units.parse_unit(sized.spot.unit) for sized in fit.parsed.blind_spots.sized}
    if fit.spec.noise.correlated:
        known |= dict(zip(OF_NOISE, (fit.noise.along_unit, units.ONE), strict=True))
    stated = {}
    for name, entry in spec.truth.items():
        if name not in known:
            raise _unknown(fit, name, list(known))
        if isinstance(entry, list) and len(entry) != items:
            mend = "Give one value" + f", or one for each of the {items} items" * bool(fit.spec.each)
            raise error(f"the truth of {name} has {len(entry)} values", f"{mend}.")
        try:
            found = parse_stated(entry[item] if isinstance(entry, list) else entry, known[name])
        except FitcalError as failure:
            raise failure.about(name) from None
        if found.u is not None:
            raise error(f"the truth of {name} has no uncertainty", "Remove the +/-.")
        stated[name] = exact(found.value, units.unit_name(known[name]))
    return Truth(_parameters(fit, stated), _blind_spots(fit, stated), _noise(fit, stated))


def _unknown(fit: BoundFit, name: str, known: list[str]) -> FitcalError:
    if name in fit.spec.given:
        return error(f"{quoted(name)} is not fitted", "Its true value is the one under given.")
    if name in OF_NOISE:
        return error(f"white noise has no {name}", "Add noise: {correlated: true} to the fit.")
    spots = [spot.name for spot in fit.parsed.blind_spots.declared]
    if name in spots:
        mend = "Add time: {from: 0 s, to: 600 s} under columns."
        return error(f"{name} needs a column of times, with a unit", mend)
    return error(f"{quoted(name)} is not fitted", did_you_mean(name, {*known, *spots}, "names"))


def _parameters(fit: BoundFit, stated: dict[str, Estimate]) -> dict[str, Estimate]:
    if lacking := [p.name for p in fit.parameters if p.name not in stated and p.start is None]:
        raise error(
            f"{listing(lacking)} must have a true value", f"Add it, as in truth: {{{lacking[0]}: VALUE}}."
        )
    found = {}
    for p in fit.parameters:
        found[p.name] = stated.get(p.name) or exact(p.start or 0.0, units.unit_name(p.unit))
        if not p.low <= found[p.name].value <= p.high:
            message = f"the truth of {p.name} is outside its bounds, {p.low:g} to {p.high:g}"
            raise error(message, "Change it, or the bounds under parameters:.")
    return found


def _blind_spots(fit: BoundFit, stated: dict[str, Estimate]) -> dict[str, Estimate]:
    spots = [sized.spot for sized in fit.parsed.blind_spots.sized if sized.name in stated]
    for spot in spots:
        if spot.kind == "wander" and stated[spot.name].value < 0:
            raise error(f"the truth of {spot.name} is an rms, and cannot be negative", "Remove the sign.")
    return {spot.name: stated[spot.name] for spot in spots}


def _noise(fit: BoundFit, stated: dict[str, Estimate]) -> dict[str, Estimate]:
    found = {name: stated[name] for name in OF_NOISE if name in stated and fit.spec.noise.correlated}
    if len(found) == 1:
        mend = "Give both, as in truth: {drift_length: 5, white_share: 0.3}; or neither, for white noise."
        raise error(f"correlated noise needs {listing(list(OF_NOISE))}", mend)
    if found and not found["drift_length"].value > 0:
        raise error("drift_length must be above zero", "For white noise, write white_share: 1.")
    if found and not 0 <= found["white_share"].value <= 1:
        raise error("white_share must be from 0 to 1", "Give the share of the variance that is white.")
    return found
