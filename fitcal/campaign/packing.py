"""An item's outcome in the form in which it travels between processes and is kept in the cache."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign.record import ItemReport
from fitcal.config.schema import Settings
from fitcal.errors import FitcalError, error
from fitcal.fit.bind import BoundFit
from fitcal.fit.solve import FitOutcome
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate
from fitcal.quantities.record import as_shown, quantity_record
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.uncertainty.linear import combine


@dataclass(frozen=True)
class Packed:
    """`text` is an `ItemReport` as JSON, and `numbers` its arrays laid end to end, as little-endian doubles."""

    text: str
    numbers: bytes = b""
    is_failure: bool = False

    @property
    def report(self) -> ItemReport:
        return ItemReport.model_validate(json.loads(self.text))

    @classmethod
    def failure(cls, cause: FitcalError | str) -> "Packed":
        return cls(json.dumps(ItemReport.failure(cause).to_json()), is_failure=True)


def pack_outcome(
    results: Mapping[str, str],
    fit: BoundFit,
    outcome: FitOutcome,
    settings: Settings,
    sources: Mapping[str, Array],
) -> Packed:
    """Summarise an item where it was fitted, so that the work is spread over the workers.

    `results` has the unit that each is to be given in, and `sources` the draws of upstream budget rows, (draws,
    components).
    """
    estimates = {
        name: as_shown(_in_unit(name, outcome.estimates.get(f"{fit.name}.{name}"), unit))
        for name, unit in results.items()
    }
    sources = {**sources, **outcome.sources}
    arrays = {f"draws/{name}": e.draws for name, e in estimates.items() if e.draws is not None}
    arrays |= {f"view/{name}": array for name, array in outcome.view.items()}
    report = ItemReport(
        fit=outcome.record,
        quantities={
            name: quantity_record(e, "item", settings.coverage, sources) for name, e in estimates.items()
        },
        sensitivities=Sensitivities.of(estimates),
        means=dict(column_means(fit)),
        warnings=[replace(notice, fit=fit.name) for notice in outcome.remarks.warnings],
        notes=[note.replace(fit.name, fit_of(fit.name)) for note in outcome.remarks.notes],
        arrays={name: len(array) for name, array in arrays.items()},
    )
    numbers = b"".join(np.asarray(array, "<f8").tobytes() for array in arrays.values())
    return Packed(json.dumps(report.to_json()), numbers)


def column_means(fit: BoundFit) -> dict[str, tuple[float, str]]:
    """The mean and the unit of each numeric column. They place the item, in elevation or time, for a fit to items."""
    numeric = {
        name: values for name in fit.column_units if (values := fit.rows.values[name]).dtype.kind == "f"
    }
    return {
        name: (float(values.mean()), units.unit_name(fit.column_units[name]))
        for name, values in numeric.items()
    }


def _in_unit(name: str, estimate: Estimate | None, unit: str) -> Estimate:
    """The estimate in the `unit` that all items share, since one file may be in mm and the next in m."""
    ratio = (
        None if estimate is None else units.factor(units.parse_unit(estimate.unit), units.parse_unit(unit))
    )
    if estimate is None or ratio is None:
        how = f"no {name}" if estimate is None else f"{name} in {estimate.unit or 'no unit'}"
        raise error(
            f"it gives {how}, but other items give it in {unit or 'no unit'}",
            "Give all files the same columns and units.",
        )
    if estimate.unit == unit:
        return estimate
    linear = combine(ratio * estimate.value, [(ratio, estimate.linear)])
    return replace(
        estimate, unit=unit, linear=linear, draws=None if estimate.draws is None else ratio * estimate.draws
    )
