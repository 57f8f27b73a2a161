"""A calibrator's flux that follows each item's own source, frequency or date.

Its errors are not the item's own. They are those of the inputs in `scale_inputs`, which all items are given.
"""

from collections.abc import Mapping

import numpy as np

from fitcal import dates, units
from fitcal.config.schema import FluxSpec, ItemInputSpec
from fitcal.data import lookup
from fitcal.data.lookup import Series
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.fit.bind import BoundFit
from fitcal.fit.parsed import request_for
from fitcal.formulas.compiler import Term
from fitcal.formulas.expression import Constant
from fitcal.physics import flux
from fitcal.quantities.flux_input import flux_input, scale_inputs
from fitcal.quantities.inputs import Input
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import combine

# Of an item's frequencies, over their mean. Within it, the flux at the mean is the mean flux to 0.3 %.
_WIDEST_BAND = 0.1
_FIRST_MJD, _LAST_MJD = 15_020, 124_593  # the years 1900 to 2200; no decimal year is among them


def flux_spec(entry: ItemInputSpec) -> FluxSpec | None:
    """The entry as a flux, whose words may still be columns; None if it is an ordinary input."""
    stated = entry.model_dump(exclude_defaults=True)
    if not stated.keys() & {"source", "frequency", "date"}:
        return None
    if lacking := [key for key in ("source", "scale", "frequency") if key not in stated]:
        raise error(
            f"a flux needs {listing(lacking)}", "Write {source: COLUMN, scale: NAME, frequency: COLUMN}."
        )
    if others := sorted(stated.keys() - FluxSpec.model_fields.keys()):
        raise error(f"a flux takes no {listing(others)}", "Remove it.")
    return FluxSpec.model_validate(stated)


def shared_inputs(entries: Mapping[str, ItemInputSpec]) -> dict[str, Input]:
    """The inputs that the fluxes among a repeated fit's `entries` share."""
    specs = filter(None, map(flux_spec, entries.values()))
    return {name: made for spec in specs for name, made in scale_inputs(spec).items()}


def item_flux(name: str, spec: FluxSpec, fit: BoundFit, outer: Mapping[str, Term]) -> Input:
    """The flux for the rows that `fit` keeps. `outer` has the input that its frequency may name."""
    stated = {}
    for key, of_column in (("source", _source), ("frequency", _frequency), ("date", _date)):
        text = getattr(spec, key)
        if text is None or (key == "source" and flux.find_source(text)):
            continue
        if lookup.find(fit.parsed.file, request := request_for(text, fit.spec)):
            series = lookup.read(fit.parsed.file, request)
            stated[key] = of_column(series, series.values[fit.rows.positions])
        elif key == "frequency" and text in outer:
            if not isinstance(tree := outer[text].tree, Constant):
                raise error(f"the frequency {quoted(text)} is uncertain", "Write its value here.")
            stated[key] = f"{float(tree.value)!r} {units.unit_name(outer[text].unit)}"
        elif key != "source" and text[:1].isalpha():
            raise lookup.not_found(fit.parsed.file, request)
    return flux_input(name, spec.model_copy(update=stated), {})


def flux_estimate(made: Input, shared: Mapping[str, Input], known: Mapping[str, Estimate]) -> Estimate:
    """An item's flux as a linear function of the `shared` inputs, whose estimates are `known`."""
    value, u = made.distribution.moments
    parts = [
        (u * share / known[name].linear.u, known[name])
        for name, common in shared.items()
        if (share := made.shares.correlation(common.shares))
    ]
    draws = next(known[name].draws for name in shared)
    if draws is not None:
        draws = sum(
            (slope * (np.asarray(e.draws) - e.value) for slope, e in parts), np.full(len(draws), value)
        )
    return Estimate(units.unit_name(made.unit), combine(value, ((s, e.linear) for s, e in parts)), draws)


def _mixed(series: Series, what: str) -> FitcalError:
    return error(f"this item has {what}, so it has no one flux", f"Add {series.title} to each:.")


def _one_word(series: Series, words: list[str]) -> str:
    if len(different := sorted(set(words))) > 1:
        raise _mixed(series, listing([quoted(word) for word in different]))
    return different[0]


def _source(series: Series, values: np.ndarray) -> str:
    return _one_word(series, [flux.find_source(str(cell)) or str(cell) for cell in values.tolist()])


def _numbers(series: Series, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).any():
        raise error(f"column {quoted(series.title)} has no value for this item", "Fill it in.")
    return np.asarray(values[np.isfinite(values)])


def _frequency(series: Series, values: np.ndarray) -> str:
    if series.is_text:
        return _one_word(series, values.tolist())
    if series.unit is None:
        mend = f"State it under data: columns: {{{series.title}: {{unit: GHz}}}}, or whichever it is."
        raise error(f"column {quoted(series.title)} has no unit", mend)
    values, unit = _numbers(series, values), units.unit_name(series.unit)
    if np.ptp(values) > _WIDEST_BAND * abs(values.mean()):
        raise _mixed(series, f"frequencies from {values.min():g} to {values.max():g} {unit}")
    return f"{float(values.mean())!r} {unit}"


def _date(series: Series, values: np.ndarray) -> str:
    """As a decimal year, from a column of dates, MJDs or such years."""
    if series.is_text:
        return _one_word(series, values.tolist())
    mean = float(_numbers(series, values).mean())
    if series.unit is not None and series.unit != units.parse_unit("yr"):
        mean = units.convert(mean, series.unit, units.DAY)
    is_mjd = _FIRST_MJD < mean < _LAST_MJD
    return f"{dates.to_year(mean) if is_mjd else mean:.4f}"
