"""The items of a simulated repeated fit, and the true value of a mean over them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fitcal.campaign.items import Item
from fitcal.campaign.reductions import MEDIAN, Reduction
from fitcal.campaign.repeated import Repeated
from fitcal.campaign.worker import bind_item, parse_item
from fitcal.config.loader import Problems
from fitcal.errors import error
from fitcal.fit.bind import BoundFit
from fitcal.forecast.design import Design
from fitcal.formulas.expression import evaluate
from fitcal.quantities.inputs import Input
from fitcal.quantities.names import split_name

_ROUNDING = 1e-12  # true values that differ by less than this share of themselves are one value


def bound_items(
    repeated: Repeated, design: Design, problems: Problems
) -> Iterator[tuple[Item, BoundFit, dict[str, Input]]]:
    """Each item in the order of the design's table, with its fit and its own inputs."""
    if len(repeated.items.found) != design.items:
        raise error(
            f"the {design.items} planned items make {len(repeated.items.found)}",
            "Give the column under each values that differ, and by more than any tolerance.",
        )
    for item in sorted(repeated.items.found, key=_first_line):
        task = repeated.task(item, {})
        parsed = parse_item(repeated.job, task, problems)
        fit, inputs = (None, {}) if parsed is None else bind_item(repeated.job, task, parsed, problems)
        if fit is None:
            return
        yield item, fit, inputs


def _first_line(item: Item) -> int:
    assert item.data is not None
    return int(item.data.tables[0].lines[0])


def partner(name: str, item: Item, repeated: Mapping[str, Repeated]) -> str:
    """What `name` means to an item: `FIT.NAME` of a repeated fit is `FIT[KEY].NAME`, of the item that matches."""
    fit, key, result = split_name(name)
    if fit not in repeated or key is not None or result in repeated[fit].job.spec.shared:
        return name
    return f"{fit}[{repeated[fit].matcher.key_for(item)}].{result}"


def true_mean(
    reduction: Reduction, of_item: Sequence[Mapping[str, float]], *, selected: bool
) -> float | None:
    """`of_item` has the true values that each item gives the formula. They are `selected` if the fit's `where` may
    leave some out.

    None if the items differ and the mean weights or selects them, since it then depends on the data.
    """
    values = np.array([float(evaluate(reduction.term.tree, symbols)) for symbols in of_item])
    plain = not reduction.weighted and reduction.where is None and not selected
    middle = np.median(values) if reduction.kind == MEDIAN else values.mean()
    return float(middle) if plain or np.ptp(values) <= _ROUNDING * np.abs(values).max() else None
