"""What blind spots do to a target, and what a change of observing would gain. Each change is forecast anew."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fitcal.config.document import Document
from fitcal.errors import FitcalError
from fitcal.fit.bind import BoundFit
from fitcal.fit.blind_spots import Sized
from fitcal.forecast.design import Design
from fitcal.forecast.outlook import Outlook, foresee
from fitcal.forecast.patterns import Scan
from fitcal.forecast.readings import NEGLIGIBLE, Readings
from fitcal.forecast.simulation import parsed_fits, size_blind_spots
from fitcal.models.blind_spots import RETURN_SWEEP
from fitcal.progress import Progress
from fitcal.quantities.names import fit_of

# These are our choice. A blind spot is named if it is this share of the largest, and so 4 % of its variance.
_WORTH_NAMING = 0.2
# The lowest elevations that are tried, in degrees. Above the last, a tip's airmass changes by under a sixth.
_LIMITS = np.arange(5.0, 61.0, 5.0)
_LEAST_SPAN = 10.0  # degrees that must be left of a tip


@dataclass(frozen=True)
class Change:
    """Another way to observe `fit`, with which the target's whole uncertainty is `u`.

    It is swept there and back if any blind spots are `fitted`, and stops at the elevation `limit` if there is one.
    With neither, it says that no higher limit does better than the plan.
    """

    fit: str
    fitted: tuple[str, ...]
    limit: float | None
    u: float


@dataclass(frozen=True)
class BlindAdvice:
    """`u` is the target's uncertainty with every blind spot counted.

    rows
        The contribution of each blind spot that matters, largest first. There is none if together they do not.
    unbudgeted
        The fits whose blind spots matter, and are not in the budget.
    crowded
        By fit: what `u` becomes if the rows are moved to the places that are best for the noise.
    """

    u: float
    rows: dict[str, tuple[Sized, float]]
    unbudgeted: list[str]
    changes: list[Change]
    crowded: dict[str, float]


def with_blind_spots(outlook: Outlook, progress: Progress) -> Outlook:
    """The same if every fit budgeted its blind spots."""
    fits = parsed_fits(outlook.graph).items()
    blind = [name for name, fit in fits if fit.blind_spots.declared and fit.spec.blind_spots is None]
    if not blind:
        return outlook
    document = _copy(outlook.document)
    for name in blind:
        size_blind_spots(document, name, {})
    return foresee(document, outlook.designs, progress)


def _copy(document: Document) -> Document:
    """One in which a fit's entry may be replaced."""
    return replace(document, data=document.data | {"fits": dict(document.data["fits"])})


def weigh_blind_spots(
    name: str, goal: float, readings: list[Readings], stated: Outlook, whole: Outlook, progress: Progress
) -> BlindAdvice:
    """For the target `name`. `stated` is the config as it stands, and `whole` the same `with_blind_spots`."""
    linear, spots = whole.estimate(name).linear, whole.blind_spots
    budget = {row.label: math.sqrt(row.variance) for row in linear.budget() if row.variance > 0}
    sizes = {label: size for label, size in budget.items() if label in spots}
    reaching = set(map(fit_of, sizes))
    if not _matters(math.hypot(*sizes.values()), linear.scaled(dict.fromkeys(sizes, 0.0)).u, goal):
        sizes = {}
    least = _WORTH_NAMING * max(sizes.values(), default=0.0)
    rows = {label: (spots[label], size) for label, size in sizes.items() if size >= least}
    # A fit to items takes their own blind spots as part of its noise, where they have no row.
    specs, u = stated.graph.config.fits, stated.estimate(name).linear.u
    within = [
        over
        for fit, spec in specs.items()
        if (over := spec.data.items or "") in map(fit_of, spots) and f"{fit}.noise" in budget
        if specs[over].blind_spots is not None or _matters(math.sqrt(max(linear.u**2 - u**2, 0)), u, goal)
    ]
    fits, changes, crowded = list(dict.fromkeys([*map(fit_of, rows), *within])), [], {}
    for fit in (fit for fit in fits if fit in whole.designs):
        changes += _Trials(name, fit, whole, progress).changes()
    for of_fit in readings:
        step = whole.graph.steps[of_fit.fit]
        if of_fit.places and of_fit.fit in reaching & whole.designs.keys() and isinstance(step, BoundFit):
            trials = _Trials(name, of_fit.fit, whole, progress)
            crowded[of_fit.fit] = trials.u(whole.document, trials.scan.crowded(step, of_fit.places))
    unbudgeted = [fit for fit in fits if specs[fit].blind_spots is None]
    return BlindAdvice(linear.u, rows, unbudgeted, changes, crowded)


def _matters(size: float, others: float, goal: float) -> bool:
    """Whether an error of this `size` adds more than `NEGLIGIBLE` to the `others`, or to the goal if that is less."""
    return math.hypot(least := min(others, goal), size) > (1 + NEGLIGIBLE) * least


class _Trials:
    """Forecasts of the target `name`, with the scan of one `fit` changed."""

    def __init__(self, name: str, fit: str, whole: Outlook, progress: Progress) -> None:
        self.name, self.fit, self.whole, self.progress = name, fit, whole, progress
        self.scan = Scan(parsed_fits(whole.graph)[fit], whole.designs[fit])

    def u(self, document: Document, design: Design) -> float:
        """Infinite if the target cannot be had that way."""
        try:
            outlook = foresee(document, {**self.whole.designs, self.fit: design}, self.progress)
        except FitcalError:  # such as too few rows for the further parameters
            return math.inf
        estimate = outlook.estimate(self.name)
        return estimate.linear.u if estimate.converged and math.isfinite(estimate.linear.u) else math.inf

    def changes(self) -> list[Change]:
        """The best limit, a return sweep if that would measure anything, and both."""
        now = Change(self.fit, (), None, self.whole.estimate(self.name).linear.u)
        found = [self._best_limit(now, self.whole.document, self.scan)]
        spots = [s for s in self.scan.parsed.blind_spots.sized if s.spot.remedy == RETURN_SWEEP and s.u]
        if spots and (design := self.scan.there_and_back()) is not None:
            document = self._fitting(spots)
            back = Change(self.fit, tuple(s.name for s in spots), None, self.u(document, design))
            both = self._best_limit(back, document, replace(self.scan, design=design))
            found += [back, None if both is back else both]
        return [change for change in found if change is not None and math.isfinite(change.u)]

    def _fitting(self, spots: list[Sized]) -> Document:
        document, names = _copy(self.whole.document), {sized.name for sized in spots}
        size_blind_spots(document, self.fit, {})
        fit = document.data["fits"][self.fit]
        starts = {sized.name: f"{sized.value!r} {sized.spot.unit}" for sized in spots}
        fit["parameters"] = (fit.get("parameters") or {}) | starts
        fit["blind_spots"] = {name: size for name, size in fit["blind_spots"].items() if name not in names}
        truth = {name: x for name, x in (fit["simulate"].get("truth") or {}).items() if name not in names}
        fit["simulate"] = fit["simulate"] | {"truth": truth}
        return document

    def _best_limit(self, start: Change, document: Document, scan: Scan) -> Change | None:
        """`start` itself if no higher limit does better, and None if the scan is no tip.

        Every limit is tried, since the uncertainty may rise before it falls.
        """
        if (elevations := scan.elevations) is None:
            return None
        higher = np.ceil(elevations.min().round(1)) < _LIMITS
        limits = _LIMITS[higher & (elevations.max() >= _LIMITS + _LEAST_SPAN)].tolist()
        tried = (replace(start, limit=limit, u=self.u(document, scan.down_to(limit))) for limit in limits)
        return min([start, *tried], key=lambda change: change.u)
