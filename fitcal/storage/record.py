"""Everything that a run produces, as it is stored. Whatever shows a result reads only this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from fitcal.arrays import Array
from fitcal.campaign.record import CampaignRecord
from fitcal.fit.record import FitRecord, PlotLabels
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import QuantityRecord
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.series.record import SeriesRecord
from fitcal.shelf import Shelf
from fitcal.storage.outline import Outline
from fitcal.storage.provenance import Provenance
from fitcal.stored import Stored
from fitcal.uncertainty.linear import Linear

FORMAT = 1


class Summary(Stored):
    """result.json."""

    format: int
    title: str
    simulated: bool
    coverage: float
    quantities: Shelf[QuantityRecord]
    fits: Shelf[FitRecord]
    campaigns: dict[str, CampaignRecord]
    series: dict[str, SeriesRecord] = Field(default_factory=dict)
    warnings: list[Notice]
    notes: list[str]
    provenance: Provenance


@dataclass(frozen=True, eq=False)
class Record:
    summary: Summary
    draws: Mapping[str, Array]  # (draws,) for each quantity
    views: Mapping[str, Array]  # the arrays behind the plots, by "FIT/name", and the columns of each series
    sensitivities: Sensitivities
    config: dict[str, Any] = field(default_factory=dict)  # resolved; its paths start from `folder`
    folder: Path = field(default_factory=Path)

    @property
    def quantities(self) -> Shelf[QuantityRecord]:
        return self.summary.quantities

    @property
    def fits(self) -> Shelf[FitRecord]:
        return self.summary.fits

    @cached_property
    def overall(self) -> dict[str, QuantityRecord]:
        """The quantities that are not an item's."""
        return {name: self.quantities[name] for name in self.quantities if "[" not in name}

    @cached_property
    def of_items(self) -> dict[str, tuple[Array, Array, str]]:
        """By `FIT.RESULT`: each item's value and uncertainty, (items,) with NaN where there is none, and their unit."""
        found: dict[str, tuple[Array, Array, str]] = {}
        for name, campaign in self.campaigns.items():
            numbers = np.full((len(campaign.results), 2, len(campaign.items)), np.nan)
            shown = dict(campaign.results)
            for row, item in enumerate(campaign.items):
                for place, result in enumerate(campaign.results):
                    if (full := f"{name}[{item.key}].{result}") in self.quantities:
                        *pair, shown[result] = self.quantities.fields(full, "value", "u", "unit")
                        numbers[place, :, row] = pair
            for (result, unit), (values, errors) in zip(shown.items(), numbers, strict=True):
                found[f"{name}.{result}"] = values, errors, unit
        return found

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.config)

    def describe(self, name: str) -> str:
        """What a quantity, or a result of a repeated fit or a series, is."""
        entry = self.quantities.get(name)
        return (entry.description if entry else "") or self.outline.describe(name)

    @property
    def campaigns(self) -> dict[str, CampaignRecord]:
        return self.summary.campaigns

    @property
    def series(self) -> dict[str, SeriesRecord]:
        return self.summary.series

    @cached_property
    def complete(self) -> bool:
        """Whether every fit has converged and every quantity has a value."""
        return (
            all(self.fits.fields(name, "converged")[0] for name in self.fits)
            and all(series.converged for series in self.series.values())
            and all(entry.value is not None for entry in self.overall.values())
            and not any(np.isnan(values).any() for values, _, _ in self.of_items.values())
        )

    def linear(self, name: str) -> Linear:
        """A quantity with its sensitivities, as the run had it."""
        return self.sensitivities.linear(name, self.quantities[name].value)

    def labels(self, fit: str) -> PlotLabels:
        """Of a fit whose arrays are among the `views`."""
        labels = self.fits[fit].plot
        assert labels is not None
        return labels

    def with_summary(self, **changes: Any) -> "Record":
        return replace(self, summary=self.summary.model_copy(update=changes))
