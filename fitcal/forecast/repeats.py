"""How many items a repeated fit is worth.

The errors that each item has for itself fall as one over the root of their number. Those that the items share do not.
"""

import math
from dataclasses import dataclass

from fitcal.forecast.outlook import Outlook
from fitcal.forecast.readings import NEGLIGIBLE, count_for
from fitcal.quantities.names import fit_of, split_name
from fitcal.uncertainty.linear import Linear, Source

_ROUNDING = 1e-6  # a smaller share of an uncertainty may be only the error of numerical derivatives


@dataclass(frozen=True)
class Repeats:
    """The `own` errors of so many `items` contribute this much to a target, and all others the `rest`.

    `fits` are those that have these items.
    """

    fits: list[str]
    items: int
    own: float
    rest: float

    def items_for(self, u: float) -> int | None:
        """The number of items at which the target's uncertainty is `u`; None if no number is enough."""
        return count_for(self.items, self.own, math.sqrt(u**2 - self.rest**2)) if u > self.rest else None

    @property
    def enough(self) -> int | None:
        """The number at which their own errors add only `NEGLIGIBLE` to the total."""
        return self.items_for(self.rest * (1 + NEGLIGIBLE))


def weigh_repeats(name: str, outlook: Outlook) -> list[Repeats]:
    """For the target `name`. Repeated fits with the same keys, such as a diode and a tip each night, grow together.

    More items do nothing for a target that names single ones, so such fits are left out.
    """
    upstream, linear = outlook.upstream(name), outlook.estimate(name).linear
    fits, groups = outlook.graph.config.fits, dict[frozenset[str], list[str]]()
    for fit, repeated in outlook.graph.repeated.items():
        if fit in map(fit_of, upstream):
            groups.setdefault(frozenset(repeated.keys), []).append(fit)
    found = []
    for group in groups.values():
        if any(fit_of(used) in group and split_name(used)[1] for used in upstream):
            continue
        # A fit to the items has their own errors as its noise.
        labels = {f"{fit}.noise" for fit, spec in fits.items() if spec.data.items in group}
        labels |= {f"{fit}.scatter" for fit in group}
        own = {s: term for s, term in linear.terms.items() if s.label in labels or _of_one_item(s, group)}
        rest = {s: term for s, term in linear.terms.items() if s not in own}
        size, others = Linear(0.0, own).u, Linear(0.0, rest).u
        if size > _ROUNDING * linear.u:
            items = len(outlook.found.campaigns[group[0]].done)
            found.append(Repeats(group, items, size, others if others > _ROUNDING * size else 0.0))
    return found


def _of_one_item(source: Source, fits: list[str]) -> bool:
    return source.key.startswith(tuple(f"{fit}[" for fit in fits))
