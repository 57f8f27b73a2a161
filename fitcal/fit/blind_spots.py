"""What a fit's entry makes of each of its model's blind spots: its size, or that it is fitted or given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from fitcal import units
from fitcal.config.document import Key
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec
from fitcal.config.stated import parse_stated
from fitcal.errors import FitcalError, did_you_mean, error, quoted
from fitcal.models.base import Argument, BlindSpot, Recipe
from fitcal.models.blind_spots import ROW, SECONDS, written_in

MEASURED = "measured"
DISTURBED = "disturbed"  # the role of the formula that has every blind spot in it
# Typical sizes are for a scan of up to ten minutes. A drift grows in proportion for an hour, and no further: by then
# the weather has turned. Both are in seconds, and our choice.
_TYPICAL_SCAN, _LONGEST_DRIFT = 600, 3600


@dataclass(frozen=True)
class Sized:
    """A blind spot that is `value` ± `u`, in its own unit. If it is `measured`, `u` is only what to expect."""

    spot: BlindSpot
    value: float
    u: float
    measured: bool
    is_typical: bool  # and not stated
    shared: bool = False  # by the items of a repeated fit

    @property
    def name(self) -> str:
        return self.spot.name


@dataclass(frozen=True)
class BlindSpots:
    """Those that are `named` under given or parameters are arguments like any other, and blind no longer.

    The rest are `sized`. `declared` has both, in the model's order.
    """

    declared: Sequence[BlindSpot] = ()
    named: frozenset[str] = frozenset()
    sized: Sequence[Sized] = ()

    @property
    def arguments(self) -> dict[str, Argument]:
        return {s.name: Argument(s.name, s.meaning, s.unit) for s in self.declared if s.name in self.named}

    def formula(self, text: str, recipe: Recipe, *, disturbed: bool = False) -> str:
        """One of the recipe's formulas with the blind spots that have a value, or if `disturbed` with them all."""
        sizes = {name: name for name in self.named}
        for sized in self.sized:
            terms = [f"{sized.value!r} {sized.spot.unit}".strip()] * bool(sized.value) + [
                sized.name
            ] * disturbed
            sizes |= {sized.name: f"({' + '.join(terms)})"} if terms else {}
        return written_in(
            text, recipe.definitions, [(s, sizes[s.name]) for s in self.declared if s.name in sizes]
        )

    def entered(self, recipe: Recipe) -> Recipe:
        remainder = recipe.remainder and replace(
            recipe.remainder, formula=self.formula(recipe.remainder.formula, recipe)
        )
        shapes = [
            replace(shape, formula=self.formula(shape.formula, recipe)) for shape in recipe.other_shapes
        ]
        return replace(
            recipe, formula=self.formula(recipe.formula, recipe), remainder=remainder, other_shapes=shapes
        )

    def lasting(self, seconds: float) -> "BlindSpots":
        """With each drift of typical size made to suit a scan that takes so long."""
        growth = min(max(seconds, _TYPICAL_SCAN), _LONGEST_DRIFT) / _TYPICAL_SCAN
        grown = [
            replace(s, u=s.u * growth) if s.is_typical and s.spot.kind == "drift" else s for s in self.sized
        ]
        return replace(self, sized=grown)


def settle(
    spots: Sequence[BlindSpot], named: set[str], spec: FitSpec, key: Key, problems: Problems, *, timed: bool
) -> BlindSpots:
    """`timed` says whether the table has times. The items of a repeated fit are sized only if they are budgeted."""
    stated = spec.blind_spots if isinstance(spec.blind_spots, dict) else {}
    declared, sized = {spot.name: spot for spot in spots}, []
    one_scan = bool(spec.each) and all(each.response for each in spec.each)  # several channels, read at once
    wanted = spec.blind_spots is not None or not spec.each
    if spec.blind_spots is not None and not spots:
        problems.add((*key, "blind_spots"), "this fit's model declares no blind spots", "Remove the key.")
    for name in stated.keys() - declared.keys() if spots else ():
        mend = did_you_mean(name, declared, "blind spots")
        problems.add((*key, "blind_spots", name), f"this fit has no blind spot {quoted(name)}", mend)
    for name, spot in declared.items():
        section = "given" if name in spec.given else "parameters" if name in named else "blind_spots"
        with problems.at(*key, section, name):
            found = None if name in named else _sized(spot, stated.get(name))
            if name in named and name in stated:
                raise error("is under blind_spots too", "Remove it from one of the two.")
            if name in named and spot.kind == "wander":
                raise error("changes at random, so it has no one value", "Give its size under blind_spots.")
            if (ROW if timed else SECONDS) in spot.enters[1]:
                if found is None or (name in stated and (found.u or found.value)):
                    raise _wrong_lag(timed=timed)
            elif found is not None and wanted and (spot.typical or name in stated):
                sized.append(
                    replace(found, shared=spot.kind == "instrument" or (one_scan and spot.kind != "wander"))
                )
    return BlindSpots(spots, frozenset(named), sized)


def _wrong_lag(*, timed: bool) -> FitcalError:
    if timed:
        return error("is for a table without times", "Use lag, in seconds.")
    mend = "Name it under data, as in columns: {time: {from: NAME, unit: s}}; or use row_lag."
    return error("needs a column of times, with a unit and with no blank", mend)


def typical_size(spot: BlindSpot) -> str:
    """As a config would write it."""
    return f"0 +/- {spot.typical}" if spot.typical else "0"


@lru_cache(maxsize=256)  # a campaign would read the same sizes again for every item
def _sized(spot: BlindSpot, text: str | None) -> Sized:
    measured = spot.kind == "wander" and text in (None, MEASURED)
    if text == MEASURED and not measured:
        mend = f"Give its size or, to fit it, add {spot.name}: 0 under parameters."
        raise error("only a blind spot that wanders can be measured from the residuals", mend)
    is_typical = text is None or measured
    text = typical_size(spot) if is_typical else str(text)
    # A blind spot is itself a small fraction, so 0 +/- 2 % is no relative uncertainty.
    unit = units.parse_unit(spot.unit)
    stated = parse_stated(text, units.PERCENT if "%" in text and not spot.unit else None)
    if stated.value and (stated.u is None or spot.kind == "wander"):
        mend = f"Write 0 +/- {spot.typical or '1'}, with your own standard deviation; or 0 to rule it out."
        raise error(f"{quoted(text)} does not say how uncertain {spot.name} is", mend)
    if stated.written is None and spot.unit and stated.u:
        raise error(f"{quoted(text)} has no unit", f"Write it like {typical_size(spot)}.")
    ratio = units.convert(1.0, stated.unit, unit) if stated.value or stated.u else 0.0
    return Sized(spot, stated.value * ratio, (stated.u or 0.0) * ratio, measured, is_typical)
