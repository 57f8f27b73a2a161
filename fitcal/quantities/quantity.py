"""A named quantity as the analysis carries it, and the formulas that make new ones from it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.errors import FitcalError, error
from fitcal.formulas.compiler import Term, tidy
from fitcal.formulas.expression import Constant, Expression, Symbol, evaluate
from fitcal.formulas.program import Program
from fitcal.models.base import ANYTHING, FRACTION, POSITIVE
from fitcal.quantities.flat_points import hidden_uncertainty
from fitcal.uncertainty.linear import Linear, combine
from fitcal.uncertainty.source_basis import SourceBasis, compress

# What a formula's outermost function says about the values that make sense.
PHYSICAL = {
    "aperture_efficiency": FRACTION,
    "system_temperature": POSITIVE,
    "receiver_temperature": POSITIVE,
}


@dataclass(frozen=True)
class Notice:
    """A warning: `code` is stable, and `message` names the mend. It is about a fit or a quantity."""

    code: str
    message: str
    fit: str | None = None
    quantity: str | None = None


@dataclass
class Remarks:
    """Warnings, and notes on the assumptions that were made."""

    warnings: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def extend(self, other: "Remarks") -> None:
        self.warnings += other.warnings
        self.notes += other.notes


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity evaluated both ways: to first order as `linear`, and by `draws`, (draws,).

    Both are in the working `unit`; `shown` is another to report in, such as deg_C. The linear method alone makes no
    draws, and a draw that has no value is NaN. `converged` is false if it rests on a fit that failed or did not
    converge.
    """

    unit: str
    linear: Linear
    draws: Array | None = None
    converged: bool = True
    shown: str | None = None

    @property
    def value(self) -> float:
        return self.linear.value

    def compressed(self, bases: Sequence[SourceBasis]) -> "Estimate":
        return replace(self, linear=compress(self.linear, bases)) if bases else self

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)


def failed(unit: str, draws: int | None) -> Estimate:
    """The estimate of a quantity that has no value. It is NaN throughout, as is whatever is derived from it."""
    return Estimate(
        unit, Linear(math.nan), None if draws is None else np.full(draws, np.nan), converged=False
    )


@dataclass(frozen=True, eq=False)
class Formula:
    """A compiled derived quantity.

    `shown` is the unit to report it in, if that is not the term's. A value outside the `physical` limits is warned
    of.
    """

    term: Term
    shown: str | None = None
    physical: tuple[float, float] = ANYTHING

    @classmethod
    def of(cls, term: Term, unit: str | None, physical: tuple[float, float] = ANYTHING) -> "Formula":
        """The formula `term`, to be given in `unit` if one is asked for."""
        term.require_number("the result")
        term.require_one_temperature()
        if unit is None:
            return cls(tidy(term), None, physical)
        wanted = units.parse_unit(unit)
        working = units.to_working(wanted)[0]
        ratio = units.factor(term.unit, working) or 1.0
        if term.warmth.is_step and wanted != working:
            if wanted != units.CELSIUS:
                raise error(f"a difference of temperatures cannot be shown in {unit}", "Ask for K.")
            wanted = working  # a step is the same number in both
        return cls(
            term.converted(working, "the formula"),
            None if wanted == working else units.unit_name(wanted),
            (physical[0] * ratio, physical[1] * ratio),
        )

    def reference(self, name: str) -> Term:
        """How later formulas see this one: by name, or as a constant if it has no uncertainty."""
        return self.term if isinstance(self.term.tree, Constant) else replace(self.term, tree=Symbol(name))

    def outcome(
        self, name: str, known: Mapping[str, Estimate], draws: int | None, *, after_fit: bool
    ) -> tuple[Estimate, list[Notice]]:
        """The estimate and its warnings.

        A formula that has no value is an error. But `after_fit` it is only a warning, so that the fit's results are
        not lost.
        """
        unit, fit = units.unit_name(self.term.unit), name.rpartition(".")[0] or None
        try:
            estimate = replace(derive(self.term.tree, unit, known, draws), shown=self.shown)
        except FitcalError as failure:
            if not after_fit:
                raise
            problem = failure.problems[0]
            return failed(unit, draws), [
                Notice("no-value", f"{name}: {problem.message}. {problem.mend}", fit, name)
            ]
        notices = list(unphysical(name, estimate, self.physical))
        parts = {symbol: known[symbol] for symbol in sorted(self.term.tree.symbols)}
        if estimate.failed:
            return estimate, notices
        if estimate.draws is None:
            linear = {symbol: part.linear for symbol, part in parts.items()}
            if hidden := hidden_uncertainty(self.term.tree, linear, estimate.linear.u):
                notices.append(Notice("flat-point", _flat_point(name, estimate, hidden), fit, name))
        elif lost := newly_lost(estimate.draws, parts.values()):
            notices.append(non_finite(name, lost, len(estimate.draws), fit=fit, quantity=name))
        return estimate, notices


def _flat_point(name: str, estimate: Estimate, hidden: float) -> str:
    return (
        f"{name} is near a flat point of its formula, or a sharp bend, so the linear method's u of "
        f"{with_unit(estimate.linear.u, estimate.unit, 2)} is too small: to second order it is about "
        f"{with_unit(hidden, estimate.unit, 2)}. Use --method mcmc, and quote the interval from the draws."
    )


def newly_lost(draws: Array, parts: Iterable[Estimate]) -> int:
    """How many of `draws`, (draws,), are NaN although the same draw of each of the `parts` is not."""
    lost = np.isnan(draws)
    for part in parts:
        if part.draws is not None:
            lost &= ~np.isnan(part.draws)
    return int(lost.sum())


def derive(tree: Expression, unit: str, known: Mapping[str, Estimate], draws: int | None) -> Estimate:
    """A formula evaluated both ways: by its derivatives at the `known` values, and on each of their draws.

    `draws` is their number, or None for the linear method alone. If the formula has no finite value at the known
    values, that is an error in the config.
    """
    parts = {name: known[name] for name in sorted(tree.symbols)}
    if any(part.failed for part in parts.values()):
        return failed(unit, draws)
    values = {name: np.float64(part.value) for name, part in parts.items()}
    if not math.isfinite(value := float(evaluate(tree, values))):
        at = ", ".join(f"{name} = {number:.6g}" for name, number in values.items())
        raise error(
            "the formula has no finite value" + f" at {at}" * bool(at),
            "Look for a division by zero, or the root or logarithm of a negative number.",
        )
    program = Program(tree)
    slopes = program.derivatives(values, parts)[1]
    linear = combine(value, ((float(slopes[name]), part.linear) for name, part in parts.items()))
    drawn = None
    if draws is not None:
        drawn = np.broadcast_to(program({name: part.draws for name, part in parts.items()}), draws)
        drawn = np.where(np.isfinite(drawn), drawn, np.nan)
    return Estimate(unit, linear, drawn, all(part.converged for part in parts.values()))


def unphysical(name: str, estimate: Estimate, limits: tuple[float, float]) -> Iterator[Notice]:
    if estimate.value < limits[0] or estimate.value > limits[1]:
        side, limit = ("below", limits[0]) if estimate.value < limits[0] else ("above", limits[1])
        message = (
            f"{name} is {with_unit(estimate.value, estimate.unit)}, {side} its physical limit of {limit:g}. "
            "Check the units, the inputs and what is under given:; a bound belongs under parameters:."
        )
        yield Notice("unphysical-value", message, name.rpartition(".")[0] or None, name)


def non_finite(
    name: str, lost: int, count: int, *, fit: str | None = None, quantity: str | None = None
) -> Notice:
    message = (
        f"{name} is not finite for {lost} of {count} draws ({100 * lost / count:.2g} %), which are left out, so its "
        "interval is cut short. Keep the inputs within the formula's domain with min: and max:, or dist: lognormal."
    )
    return Notice("non-finite-draws", message, fit, quantity)


def with_unit(value: float, unit: str, digits: int = 4) -> str:
    """A value for a message, to `digits` significant digits: with two, 12345 is written 12000 and not 1.2e+04."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 5)}g} {unit}".rstrip()
