"""The other periods of a sine, cosine or tangent in a formula, which scattered starts would find only by luck.

A descent finds the period only from very near it, so the strongest wave left in the residuals is tried too. And on
evenly spaced rows, endlessly many periods fit exactly alike. Of those aliases the fit takes the one nearest to the
user's start, and the others are its rivals. They are not if the rows resolve the period taken and no bound asks about
shorter ones: whoever samples a wave assumes as much, so that is only noted.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fitcal.arrays import Array
from fitcal.fit.bind import BoundFit, at_columns
from fitcal.fit.problem import PreparedFit
from fitcal.formulas.expression import Apply, Expression, applications, has_rows
from fitcal.formulas.program import Program
from fitcal.inference.descent import descend
from fitcal.inference.modes import WORTH_MENTION_IF_SOUGHT, Mode, find_rivals
from fitcal.inference.optimum import Optimum, find_optimum
from fitcal.inference.problem import Problem
from fitcal.inference.waves import Grid, find_grids, strongest_wave
from fitcal.quantities.quantity import with_unit
from fitcal.units import unit_name

_REPEATS = {"sin": 1, "cos": 1, "tan": 2}  # in a turn
_LEAST_CHANGE = 1e-9  # of a frequency, relative; less is rounding
_TUNING_STEPS = 4  # one is exact for a period or a frequency, and the rest are for such as 1 + x


@dataclass(frozen=True, eq=False)
class _Wave:
    """A periodic function whose frequency the parameter `j` sets."""

    prepared: PreparedFit
    angle: Program
    repeats: int
    j: int

    def phases(self, theta: Array) -> tuple[Array, Array]:
        """At `theta`, (parameters,): the phases, (rows,), and their derivatives, (parameters, rows)."""
        symbols = self.prepared.fit.symbols
        value, slopes = self.angle.derivatives(
            self.prepared.outer | dict(zip(symbols, theta, strict=True)), symbols
        )
        found = np.array(np.broadcast_arrays(value, *(slopes.get(name, 0.0) for name in symbols)))
        return self.repeats * found[0], self.repeats * found[1:]

    def frequency(self, theta: Array) -> float:
        """In a unit of its own: the spread of the phases."""
        return float(self.phases(theta)[0].std())

    def power(self, theta: Array) -> float:
        """Of the parameter, that the frequency goes as: 1 for a frequency or a delay, and -1 for a period."""
        phases, slopes = self.phases(theta)
        centred = phases - phases.mean()
        return float(theta[self.j] * (slopes[self.j] @ centred) / (centred @ centred))

    def tuned(self, theta: Array, frequency: float) -> Array | None:
        """`theta` with another frequency, of the sign that it was started with; None if the bounds rule that out."""
        theta, problem = self.as_started(theta), self.prepared.problem
        for _ in range(_TUNING_STEPS):
            if abs((ratio := np.divide(frequency, self.frequency(theta))) - 1) < _LEAST_CHANGE:
                break
            theta[self.j] *= ratio ** np.divide(1, self.power(theta))
        return theta if problem.low[self.j] < theta[self.j] < problem.high[self.j] else None

    def limits(self, theta: Array) -> Array:
        """(2,): the lowest and the highest frequency that the bounds allow."""
        theta, problem = self.as_started(theta), self.prepared.problem
        bounds = np.array([problem.low[self.j], problem.high[self.j]])
        return np.sort(self.frequency(theta) * (bounds / theta[self.j]).clip(0) ** self.power(theta))

    def grids(self, theta: Array) -> list[Grid]:
        """Those on which the rows sample the wave, the finest first."""
        phases = self.phases(theta)[0]
        return [Grid(grid.rate * float(phases.std()), grid.exact) for grid in find_grids(phases)]

    def aliases(self, theta: Array, rate: float, own: float, near: float) -> list[float]:
        """`own` and its aliases at this `rate`, as far as the bounds allow, by their distance from `near`."""
        low, high = self.limits(theta)
        folded, zone = abs(own - rate * round(own / rate)), round(min(max(near, low), high) / rate)
        found = (k * rate + sign * folded for k in range(zone - 1, zone + 2) for sign in (-1, 1))
        return sorted((f for f in found if low < f < high), key=lambda f: abs(f - near))

    def has_changed_sign(self, theta: Array) -> bool:
        return bool(theta[self.j] * self.as_started(theta)[self.j] < 0)

    def as_started(self, theta: Array) -> Array:
        """`theta` with the frequency that the user started at, unless that was zero."""
        theta = theta.copy()
        theta[self.j] = self.prepared.fit.parameters[self.j].start or theta[self.j]
        return theta

    def fitted_at(self, optimum: Optimum, frequency: float) -> Array | None:
        """The best parameters at another frequency. Any phase is started at each quarter of a turn, up and down."""
        problem = self.prepared.problem
        if (theta := self.tuned(optimum.theta, frequency)) is None:
            return None
        pinned, shifts = np.arange(problem.size) == self.j, self.phases(theta)[1].mean(axis=1)
        turns = [
            theta + quarters * math.pi / 2 / shifts[k] * np.eye(problem.size)[k]
            for k in np.flatnonzero((shifts != 0) & ~pinned)
            for quarters in (-1, 1, -2, 2)
        ]
        starts = np.array([theta, *turns])
        upstream, hyper = (np.tile(x, (len(starts), 1)) for x in (problem.nominal, optimum.hyper))
        found = descend(
            problem,
            starts,
            upstream,
            hyper,
            tolerance=0.03,
            iterations=12,
            pinned=np.tile(pinned, (len(starts), 1)),
        )
        # Of those that fit alike, the first, so that a phase stays near its start.
        return np.asarray(found.theta[np.argmax(found.cost <= found.cost.min() * 1.01)])


def settle_periods(
    prepared: PreparedFit,
    optimum: Optimum,
    rivals: list[Mode],
    is_physical: Callable[[Array], bool],
    *,
    by_lmfit: bool,
) -> tuple[Optimum, list[Mode], list[str]]:
    """The optimum and its rivals once the periods have been looked at, and notes."""
    problem, others, first = prepared.problem, [mode.theta for mode in rivals], optimum
    if not (waves := _waves(prepared, optimum.theta)):
        return optimum, rivals, []
    # An alias must fit clearly better to overrule the start. One that fits a little better remains as a rival.
    clearly = WORTH_MENTION_IF_SOUGHT
    for propose, allowed in ((_strongest, 0.0), (_nearest_to_start, clearly), (_inexact_aliases, -clearly)):
        for wave in waves:
            for frequency in list(propose(wave, optimum)):
                theta = wave.fitted_at(optimum, frequency)
                if theta is not None and _excess(problem, theta, optimum) < allowed:
                    others.append(optimum.theta)
                    optimum = find_optimum(problem, theta, by_lmfit=by_lmfit)
    notes, fastest = [], dict.fromkeys(waves, math.inf)
    for wave in waves:
        own, rates = wave.frequency(optimum.theta), [grid.rate for grid in wave.grids(optimum.theta)]
        if rates and own < rates[-1] / 2 and math.isinf(wave.limits(optimum.theta)[1]):
            fastest[wave] = rates[-1] / 2
            notes += _note(wave, optimum.theta, rates[-1] - own)
        # The neighbours, and the slowest, which is the one that the rows resolve.
        aliases = {
            f for r in rates for near in (0, own) for f in wave.aliases(optimum.theta, r, own, near)[:3]
        }
        fitted = (
            wave.fitted_at(optimum, f) for f in sorted(aliases) if f < fastest[wave] and not _same(f, own)
        )
        others += [theta for theta in fitted if theta is not None]
    if optimum is not first or len(others) > len(rivals):
        rivals = find_rivals(problem, optimum, np.array(others), is_physical)
    rivals = [
        mode
        for mode in rivals
        if mode.excess < clearly
        and mode.weight > 0
        and all(wave.frequency(mode.theta) < fastest[wave] for wave in waves)
        and not _is_same_wave(mode, optimum, waves)
    ]
    # A warning names the first, so of those that fit alike the slowest leads, with the sign that it was started with.
    rivals.sort(
        key=lambda mode: (
            round(mode.excess),
            [(w.has_changed_sign(mode.theta), w.frequency(mode.theta)) for w in waves],
        )
    )
    return optimum, rivals, notes


def _is_same_wave(mode: Mode, optimum: Optimum, waves: list[_Wave]) -> bool:
    """Whether it differs only by whole turns of a phase or by signs, between which no bounds ask for a choice."""
    problem, sd = waves[0].prepared.problem, optimum.errors.sd
    differing = np.abs(mode.theta - optimum.theta) > sd
    alike = np.abs(np.abs(mode.theta) - np.abs(optimum.theta)) <= sd
    boxed = np.isfinite(problem.high - problem.low)
    return mode.mirror and all(alike[wave.j] for wave in waves) and not boxed[differing].all()


def _angles(tree: Expression) -> Iterator[Apply]:
    return (node for node in applications(tree) if node.operation.name in _REPEATS)


def may_repeat(fit: BoundFit) -> bool:
    """Whether a parameter stands in a periodic function."""
    return any(not node.symbols.isdisjoint(fit.symbols) for node in _angles(fit.model))


def _waves(prepared: PreparedFit, theta: Array) -> list[_Wave]:
    """For each parameter that sets a frequency, its slowest wave. An alias of that is one of its harmonics too."""
    fit, slowest = prepared.fit, dict[int, _Wave]()
    for node in dict.fromkeys(_angles(fit.model)):
        inside = [j for j, name in enumerate(fit.symbols) if name in node.symbols]
        if not (inside and has_rows(angle := at_columns(node.arguments[0], fit.rows.values))):
            continue
        waves = [_Wave(prepared, Program(angle), _REPEATS[node.operation.name], j) for j in inside]
        wave = max(waves, key=lambda wave: np.nan_to_num(abs(wave.power(theta))))
        if abs(wave.power(theta)) > _LEAST_CHANGE:
            slowest[wave.j] = min(slowest.get(wave.j, wave), wave, key=lambda wave: wave.frequency(theta))
    return list(slowest.values())


def _same(frequency: float, other: float) -> bool:
    return math.isclose(frequency, other, rel_tol=_LEAST_CHANGE)


def _strongest(wave: _Wave, optimum: Optimum) -> Iterator[float]:
    """The frequency of any wave that is left in the residuals, or of the nearest alias that the bounds allow."""
    theta = optimum.theta
    if multiple := strongest_wave(wave.prepared.like_residuals(wave.phases(theta)[0]), optimum.stacked[-1]):
        found, grids = multiple * wave.frequency(theta), wave.grids(theta)
        yield from wave.aliases(theta, grids[0].rate, found, found)[:1] if grids else [found]


def _nearest_to_start(wave: _Wave, optimum: Optimum) -> Iterator[float]:
    """The wave's own frequency if it has changed sign, and then the alias that is nearest to the start."""
    theta = optimum.theta
    own, wanted = wave.frequency(theta), wave.frequency(wave.as_started(theta))
    if wave.has_changed_sign(theta):
        yield own
    for grid in wave.grids(theta):
        yield from (f for f in wave.aliases(theta, grid.rate, own, wanted)[:1] if not _same(f, own))


def _inexact_aliases(wave: _Wave, optimum: Optimum) -> Iterator[float]:
    """The neighbouring ones, which rows that lie a little off their grid may tell apart."""
    own = wave.frequency(optimum.theta)
    for grid in wave.grids(optimum.theta):
        yield from () if grid.exact else wave.aliases(optimum.theta, grid.rate, own, own)[1:3]


def _excess(problem: Problem, theta: Array, optimum: Optimum) -> float:
    """How much worse `theta` fits, in -2 log likelihood at the optimum's noise."""
    residuals = problem.system(theta[None], problem.nominal[None], optimum.hyper[None], derivatives=False)
    return float((residuals**2).sum()) - optimum.cost


def _note(wave: _Wave, theta: Array, alias: float) -> list[str]:
    fit = wave.prepared.fit
    if (other := wave.tuned(theta, alias)) is None:
        return []
    parameter = fit.parameters[wave.j]
    shown = with_unit(other[wave.j], unit_name(parameter.unit), 3)
    return [
        f"{fit.name}: the rows are taken to resolve the wave. They are evenly spaced, so faster aliases such as "
        f"{parameter.name} = {shown} would fit as well."
    ]
