"""The graph of quantities: every entry of a config bound and unit-checked, in an order that can be run."""

from dataclasses import dataclass, field
from typing import TypeAlias

from fitcal.arrays import Array
from fitcal.campaign.fit_to_items import FitToItems
from fitcal.campaign.reductions import Reduction
from fitcal.campaign.repeated import Repeated
from fitcal.config.loader import Config
from fitcal.fit.bind import BoundFit
from fitcal.fit.files import Files
from fitcal.quantities.inputs import Input
from fitcal.quantities.quantity import Estimate, Formula, Remarks

Step: TypeAlias = Formula | BoundFit | Repeated | Reduction | FitToItems


@dataclass
class Graph:
    """`groups` are the sets of correlated inputs, with their matrices. `uses` has the names in each entry."""

    config: Config
    files: Files
    inputs: dict[str, Input] = field(default_factory=dict)
    groups: list[tuple[list[str], Array]] = field(default_factory=list)
    stored: dict[str, Estimate] = field(default_factory=dict)
    stored_sources: dict[str, Array] = field(default_factory=dict)
    steps: dict[str, Step] = field(default_factory=dict)
    uses: dict[str, set[str]] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def repeated(self) -> dict[str, Repeated]:
        return {name: step for name, step in self.steps.items() if isinstance(step, Repeated)}
