"""An item's outcome in the form in which it travels between processes and is kept in the cache."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign.record import ItemReport
from fitcal.campaign.shared_rows import Footprint
from fitcal.config.schema import Settings
from fitcal.data import lookup
from fitcal.errors import FitcalError, error
from fitcal.fit.bind import BoundFit
from fitcal.fit.diagnose.calibrators import calibrators_of
from fitcal.fit.estimates import own_source
from fitcal.fit.parsed import request_for
from fitcal.fit.solve import FitOutcome
from fitcal.models.common import ELEVATION
from fitcal.quantities.names import fit_of
from fitcal.quantities.quantity import Estimate
from fitcal.quantities.record import as_shown, quantity_record
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.uncertainty.draws import generator
from fitcal.uncertainty.linear import Source, combine

# An error with this many degrees of freedom is taken as known. As a weight it makes a mean's u too small by 2 / dof.
WELL_KNOWN_DOF = 100
# The columns that a gain is fitted against, with their aliases. An item carries them even if it does not use them.
PLACING = {ELEVATION.name: ELEVATION.aliases, "frequency": ()}


@dataclass(frozen=True)
class Packed:
    """`text` is that of an `ItemReport`, and `numbers` its arrays laid end to end, as little-endian doubles."""

    text: str
    numbers: bytes = b""
    is_failure: bool = False

    @classmethod
    def failure(cls, cause: FitcalError | str) -> "Packed":
        return cls(ItemReport.failure(cause).text, is_failure=True)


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
    # In a joint fit, one budget row has draws both from the shared parameters and from the item itself.
    both = {
        label: np.hstack([sources[label], own])
        for label, own in outcome.sources.items()
        if fit.held and label in sources
    }
    sources = {**sources, **outcome.sources, **both}
    arrays = {f"draws/{name}": e.draws for name, e in estimates.items() if e.draws is not None}
    arrays |= {f"view/{name}": array for name, array in outcome.view.items()}
    footprint, sizes = outcome.solution and Footprint.of(outcome.solution), {}
    if footprint:
        arrays["footprint"] = footprint.rows.ravel()
    for source, size, draws in _estimated(fit, outcome, estimates, settings.seed):
        sizes[source.key] = size
        arrays |= {} if draws is None else {f"source/{source.key}": draws.ravel()}
    report = ItemReport(
        fit=outcome.record.model_copy(update={"item_of": fit_of(fit.name)}),
        quantities={
            name: quantity_record(e, "item", settings.coverage, sources) for name, e in estimates.items()
        },
        sensitivities=Sensitivities.of(estimates),
        means=dict(column_means(fit)),
        warnings=[replace(notice, fit=fit.name) for notice in outcome.remarks.warnings],
        notes=[note.replace(fit.name, fit_of(fit.name)) for note in outcome.remarks.notes],
        arrays={name: len(array) for name, array in arrays.items()},
        sizes=sizes,
        noisy_columns=footprint.columns if footprint else [],
        footprint_width=footprint.rows.shape[1] if footprint else 0,
        calibrator=calibrator_of(fit),
    )
    numbers = b"".join(np.asarray(array, "<f8").tobytes() for array in arrays.values())
    return Packed(report.text, numbers)


def _estimated(
    fit: BoundFit, outcome: FitOutcome, results: Mapping[str, Estimate], seed: int
) -> Iterator[tuple[Source, float | None, Array | None]]:
    """Each of an item's own sources that has few degrees of freedom, its size, and its draws, (draws, components).

    The size of a noise is that of one reading. A drift has none, since its length matters as much.
    """
    for name in fit.spec.inputs:
        made = outcome.estimates[f"{fit.name}.{name}"]
        for source in (source for source in made.linear.terms if source.dof < WELL_KNOWN_DOF):
            yield (
                source,
                results[name].linear.u,
                None if made.draws is None else (made.draws - made.value) / made.linear.u,
            )
    of_first = outcome.estimates[fit.symbols[0]].linear.terms
    noise = next((source for source in of_first if source == own_source(fit.name, "noise")), None)
    if outcome.solution is None or noise is None or noise.dof >= WELL_KNOWN_DOF:
        return
    optimum = outcome.solution.optimum
    errors, theta = optimum.errors, optimum.theta
    draws = outcome.sources.get(noise.label)
    if draws is not None:
        sd = np.maximum(errors.sd, 1e-300)
        inverse = np.linalg.pinv(errors.factor / sd[:, None])[: errors.noise.shape[1]]
        draws = (draws[:, : len(theta)] - theta) / sd @ inverse.T
        if np.abs(optimum.stacked[-1]).max() < outcome.solution.prepared.problem.noise.rounding:
            # Readings that were rounded to one value leave draws of mere rounding, which cannot be scaled up.
            draws = generator(seed, noise.key).standard_t(noise.dof, draws.shape)
    has_size = fit.parsed.estimates_noise and not fit.spec.noise.correlated
    yield noise, results[fit.parsed.noise_size].value if has_size else None, draws


def calibrator_of(fit: BoundFit) -> str:
    """If its table names one for all its rows."""
    seen = set(calibrators_of(fit))
    return seen.pop() if len(seen) == 1 else ""


def column_means(fit: BoundFit) -> dict[str, tuple[float, str]]:
    """The mean and the unit of each numeric column. They place the item, in elevation or time, for a fit to items."""
    numeric = {
        name: values for name in fit.column_units if (values := fit.rows.values[name]).dtype.kind == "f"
    }
    return dict(_place(fit)) | {
        name: (float(values.sum()) / len(values), units.unit_name(fit.column_units[name]))
        for name, values in numeric.items()
    }


def _place(fit: BoundFit) -> Iterator[tuple[str, tuple[float, str]]]:
    """The same for the columns of `PLACING` that the item's table has, though its own fit does not use them."""
    for name, aliases in PLACING.items():
        request = request_for(name, fit.spec, aliases)
        if name in fit.column_units or len(lookup.find(fit.parsed.file, request)) != 1:
            continue
        with suppress(FitcalError):  # a column that nothing has asked for must not fail the item
            series = lookup.read(fit.parsed.file, request, angle=name == ELEVATION.name)
            at = fit.rows.positions
            same_rows = (
                0 <= at.max(initial=-1) < len(series.values)
                and (series.table.lines[at] == fit.rows.lines).all()
            )
            if same_rows and not series.is_text and np.isfinite(mean := series.values[at].mean()):
                yield name, (float(mean), units.unit_name(units.ONE if series.unit is None else series.unit))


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
