"""An item's outcome in the form in which it travels and is kept."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.config.schema import Settings
from fitcal.errors import FitcalError, error
from fitcal.fit.bind import BoundFit
from fitcal.fit.rows import NOTHING_LEFT
from fitcal.fit.solve import FitOutcome
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate
from fitcal.quantities.record import as_shown, quantity_record, sensitivity_record, strict
from fitcal.uncertainty.linear import combine


@dataclass(frozen=True)
class Packed:
    """JSON, and arrays laid end to end as `arrays` lists them."""

    text: str
    numbers: bytes = b""

    @property
    def about(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    @property
    def is_failure(self) -> bool:
        return self.text.startswith('{"error"')

    @classmethod
    def failure(cls, cause: FitcalError | str) -> "Packed":
        cause = (
            cause if isinstance(cause, str) else " ".join(problem.sentence for problem in cause.problems[:3])
        )
        return cls(json.dumps({"error": cause, "empty": NOTHING_LEFT in cause}))


def pack_outcome(
    results: Mapping[str, str],
    fit: BoundFit,
    outcome: FitOutcome,
    settings: Settings,
    sources: Mapping[str, Array],
) -> Packed:
    """`results` has the unit that each is to be given in, and `sources` the draws of upstream budget rows."""
    estimates = {
        name: as_shown(_in_unit(name, outcome.estimates.get(f"{fit.name}.{name}"), unit))
        for name, unit in results.items()
    }
    sources = {**sources, **outcome.sources}
    arrays = {f"draws/{name}": e.draws for name, e in estimates.items() if e.draws is not None}
    arrays |= {f"view/{name}": array for name, array in outcome.view.items()}
    about: dict[str, Any] = {
        "fit": strict(outcome.record),
        "quantities": {
            name: quantity_record(e, "item", settings.coverage, sources) for name, e in estimates.items()
        },
        "sensitivities": sensitivity_record(estimates),
        "means": strict(column_means(fit)),
        "warnings": [asdict(replace(notice, fit=fit.name)) for notice in outcome.remarks.warnings],
        "notes": [note.replace(fit.name, fit_of(fit.name)) for note in outcome.remarks.notes],
        "arrays": {name: len(array) for name, array in arrays.items()},
    }
    return Packed(
        json.dumps(about), b"".join(np.asarray(array, "<f8").tobytes() for array in arrays.values())
    )


def column_means(fit: BoundFit) -> dict[str, tuple[float, str]]:
    """Where in elevation or time an item lies, for a later fit to the items."""
    numeric = {
        name: values for name in fit.column_units if (values := fit.rows.values[name]).dtype.kind == "f"
    }
    return {
        name: (float(values.mean()), units.unit_name(fit.column_units[name]))
        for name, values in numeric.items()
    }


def _in_unit(name: str, estimate: Estimate | None, unit: str) -> Estimate:
    """One file may be in mm and the next in m."""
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
