"""Items whose errors are estimated from a few rows, made fit to be taken together.

Their sizes are moderated by one another, for each row of the budget. It is the noise of one reading that is compared,
so an item with more rows still counts for more. Each item's own results stay as they are.

The draws need a mend too. Each item's follow Student's t, and a sum of those keeps their tails however many there are:
the mean of a thousand two-row items would be drawn as wide as one. So they are made normal, and then share one draw of
their size, which has the degrees of freedom of the sum.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from fitcal.arrays import Array, Real, lengths
from fitcal.campaign.packing import WELL_KNOWN_DOF
from fitcal.campaign.running import Campaign
from fitcal.config.schema import Settings
from fitcal.quantities.names import split_name
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Linear, Source, whole_dof
from fitcal.uncertainty.moderation import Student, moderate

# With this many degrees of freedom, t's standard deviation is within 5 % of its scale, and its draws may stay.
_HEAVY_TAILED_DOF = 22
# Where the lengths of draws are tabulated, in units of their scale. Beyond these ends lies one draw in a million.
_LOG_RADII = np.linspace(-14, 14, 561)


@dataclass(frozen=True, eq=False)
class Studentised:
    """How to judge the items' residuals, as `Moderated` has it. `joint_dof` is for what their scales have in common."""

    usual: Student
    cautious: Student
    joint_dof: float

    def scores(self, residuals: Array) -> Array:
        """Standard normal values, from `residuals`, (items,). The furthest gets the benefit of the doubt."""
        scores, cautious = self.usual.scores(residuals), self.cautious.scores(residuals)
        furthest = np.abs(scores).argmax()
        scores[furthest] = min(scores[furthest], cautious[furthest], key=abs)
        return scores

    def chance(self, chi_square: float, dof: float) -> float:
        """The probability of a larger sum of squared scores, by Fisher's F."""
        if math.isinf(self.joint_dof):
            return float(special.chdtrc(dof, chi_square))
        return float(special.fdtrc(dof, self.joint_dof, chi_square / dof))


class PooledNoise:
    """The estimated errors among `own`, the items' own errors, which may come from any of the `campaigns`."""

    def __init__(self, own: Iterable[Linear], campaigns: Mapping[str, Campaign]) -> None:
        self.campaigns = campaigns
        self.factors: dict[Source, float] = {}
        # For the usual test and the cautious one: each source with its new dof, and the factor on its terms.
        self._for_tests: list[dict[Source, tuple[Source, float]]] = [{}, {}]
        rows: dict[str, dict[Source, float]] = {}
        for linear in own:
            for source, term in linear.terms.items():
                if source.dof < WELL_KNOWN_DOF and 0 < lengths(term) < math.inf:
                    size = self._recorded_size(source) or float(lengths(term))
                    rows.setdefault(source.label, {}).setdefault(source, size)
        for row in (row for row in rows.values() if len(row) > 1):
            variances = np.array(list(row.values())) ** 2
            found = moderate(variances, np.array([source.dof for source in row]))
            self.factors |= zip(row, np.sqrt(found.variance / variances).tolist(), strict=True)
            for kept, (scale, dof) in zip(self._for_tests, (found.usual, found.cautious), strict=True):
                for source, own_dof, factor in zip(row, dof, scale / np.sqrt(variances), strict=True):
                    kept[source] = replace(source, dof=own_dof), factor

    def _recorded_size(self, source: Source) -> float | None:
        owner = _owner(source, self.campaigns)
        return owner[0].reports.lines(owner[1])[0].sizes.get(source.key) if owner else None

    def moderated(self, linear: Linear) -> Linear:
        if not self.factors:
            return linear
        return Linear(linear.value, {s: term * self.factors.get(s, 1.0) for s, term in linear.terms.items()})

    def studentised(self, own: Sequence[Linear], least: Real = 0.0) -> Studentised:
        """For items with these errors of their `own`, before any moderation. One that has none gets the `least`."""

        def student(kept: Mapping[Source, tuple[Source, float]]) -> Student:
            judged = []
            for linear in own:
                changed = ((*kept.get(s, (s, 1.0)), term) for s, term in linear.terms.items())
                judged.append(Linear(0.0, {source: factor * term for source, factor, term in changed}))
            scale = np.array([x.u for x in judged])
            return Student(np.where(scale > 0, scale, least), np.array([x.dof for x in judged]))

        reciprocal = sum(1 / linear.dof for linear in own)
        usual, cautious = map(student, self._for_tests)
        return Studentised(usual, cautious, len(own) ** 2 / reciprocal if reciprocal else math.inf)

    def redrawing(
        self, sums: Sequence[Linear], fit: str, settings: Settings, *, moderated: bool
    ) -> "Redrawing":
        """For the items of `fit`, whose own errors are to be added up as in each of the `sums`.

        The size has the degrees of freedom of the sum that has fewest.
        """
        # An input keeps the distribution that is stated for it.
        heavy = {s for x in sums for s in x.terms if s.dof < _HEAVY_TAILED_DOF and s.u is None}
        dof = min(Linear(0.0, {s: term for s, term in x.terms.items() if s in heavy}).dof for x in sums)
        factors = self.factors if moderated else {}
        if len(heavy) < 2 or math.isinf(dof):
            return Redrawing(self.campaigns, factors, set(), np.ones(settings.draws))
        dof, p = whole_dof(dof), stratified(generator(settings.seed, "pooled noise", fit), settings.draws)
        return Redrawing(self.campaigns, factors, heavy, np.sqrt(dof / special.chdtri(dof, p)))


@dataclass(frozen=True, eq=False)
class Redrawing:
    """Mends the draws of an item's result, to first order, when it is called with that.

    Sources are multiplied by their `factors`. The `heavy` ones are made normal, and multiplied by `size`, (draws,).
    """

    campaigns: Mapping[str, Campaign]
    factors: Mapping[Source, float]
    heavy: set[Source]
    size: Array

    def __call__(self, estimate: Estimate) -> Estimate:
        draws = np.asarray(estimate.draws)
        for source, term in estimate.linear.terms.items():
            owner = _owner(source, self.campaigns) if source in self.heavy or source in self.factors else None
            if owner and (read := owner[0].arrays(owner[1]).get(f"source/{source.key}")):
                old = read().reshape(len(draws), -1)
                new = _made_normal(old, source.dof) * self.size[:, None] if source in self.heavy else old
                draws = draws + (self.factors.get(source, 1.0) * new - old) @ term
        return replace(estimate, draws=draws)


def _owner(source: Source, campaigns: Mapping[str, Campaign]) -> tuple[Campaign, str] | None:
    """The campaign and the key of the item that has made this source."""
    fit, key, _ = split_name(source.key)
    campaign = campaigns.get(fit)
    return (campaign, key) if campaign and key is not None and key in campaign.done else None


def _made_normal(draws: Array, dof: float) -> Array:
    """Draws of a multivariate t, (draws, components), each moved along its radius to where a normal one is as rare."""
    radius = np.log(np.maximum(lengths(draws), 1e-300))
    wanted = np.interp(radius, _LOG_RADII, _normal_radii(draws.shape[1], round(dof, 2) or dof))
    return np.asarray(draws * np.exp(wanted - radius)[:, None])


@cache
def _normal_radii(components: int, dof: float) -> Array:
    """The logarithms of the radii that answer to `_LOG_RADII`. A t's squared radius follows F, a normal's chi-square."""
    beyond = np.maximum(special.fdtrc(components, dof, np.exp(2 * _LOG_RADII) / components), 1e-300)
    return np.asarray(0.5 * np.log(np.maximum(special.chdtri(components, beyond), 1e-300)))
