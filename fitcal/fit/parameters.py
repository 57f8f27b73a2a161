"""A fit's parameters: their starts, bounds and priors, in their own units."""

import math
from dataclasses import dataclass

from fitcal import units
from fitcal.config.schema import DistributionSpec, ParameterSpec
from fitcal.config.stated import parse_stated
from fitcal.errors import error
from fitcal.models.base import ANYTHING, Argument
from fitcal.quantities.inputs import build_distribution
from fitcal.uncertainty.distributions import Distribution
from fitcal.units import Unit


@dataclass(frozen=True)
class Parameter:
    """`low` and `high` bound the fit. A value outside `physical` is only warned of. A model finds a `start` of None."""

    name: str
    unit: Unit
    start: float | None
    low: float
    high: float
    prior: Distribution | None
    physical: tuple[float, float]
    is_limited: bool  # whether the config gives it a bound or a prior

    def within(self, default: tuple[float, float] | None) -> tuple[float, float]:
        """Its bounds. The model's `default` ones give way to the config's own, and to a start beyond them."""
        if (
            default is None
            or self.is_limited
            or not (self.start is None or default[0] <= self.start <= default[1])
        ):
            return self.low, self.high
        return default


def build_parameter(name: str, spec: ParameterSpec, unit: Unit, argument: Argument | None) -> Parameter:
    """A bare number is in whatever unit the entry spells elsewhere, or else in the parameter's."""
    written = written_unit(spec)
    stated = parse_stated(0.0 if spec.value is None else spec.value, unit if written is None else written)
    if stated.u is not None:
        raise error(
            "a starting value has no uncertainty", "For a prior write {value: START, prior: VALUE +/- U}."
        )
    ratio = units.convert(1.0, stated.unit, unit)
    low, high = argument.bounds if argument else ANYTHING
    low = low if spec.min is None else stated.level(spec.min) * ratio
    high = high if spec.max is None else stated.level(spec.max) * ratio
    prior = None
    if spec.prior is not None:
        inherits = written is not None and written_unit(ParameterSpec(prior=spec.prior)) is None
        update = {"unit": units.unit_name(written)} if inherits else {}
        prior = build_prior(spec.prior.model_copy(update=update), unit)
        low, high = max(low, prior.support[0]), min(high, prior.support[1])
    if not low < high:
        raise error("its bounds leave no room", "Put min below max; to fix a value, move it under given.")
    start = None if spec.value is None else stated.value * ratio
    if start is not None and not low <= start <= high:
        raise error(f"the start, {start:g}, is outside the bounds {low:g} to {high:g}", "Move it inside.")
    if start is None and argument is None:
        middle = (low + high) / 2 if prior is None or prior.kind == "flat" else prior.moments[0]
        if not math.isfinite(middle):
            raise error("has no starting value", "Add value:.")
        start = min(max(middle, low), high)
    is_limited = (spec.min, spec.max, spec.prior) != (None, None, None)
    return Parameter(
        name, unit, start, low, high, prior, argument.sense.physical if argument else ANYTHING, is_limited
    )


def build_prior(spec: DistributionSpec, unit: Unit) -> Distribution:
    prior = build_distribution(spec, unit)[0]
    if not prior.width:
        raise error(
            "a prior needs an uncertainty", "Write prior: VALUE +/- U; to fix a value, put it under given."
        )
    return prior


def written_unit(spec: ParameterSpec) -> Unit | None:
    """The first unit that a parameter's entry spells, anywhere."""
    prior = spec.prior or DistributionSpec()
    if spec.unit is not None:
        return units.parse_unit(spec.unit)
    texts = (spec.value, spec.min, spec.max, prior.value, prior.min, prior.max)
    spelled = (parse_stated(text).written for text in texts if isinstance(text, str))
    return next(
        (unit for unit in spelled if unit is not None), units.parse_unit(prior.unit) if prior.unit else None
    )
