"""Estimates as the plain data of result.json."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fitcal import units
from fitcal.arrays import Array
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty import summary
from fitcal.uncertainty.linear import CORRELATIONS, Linear, Source, combine, coverage_factor
from fitcal.uncertainty.source_basis import SourceBasis, expand

_PLAIN = frozenset([str, bool, int, type(None)])


def strict(value: Any) -> Any:
    """Plain JSON types, with null for whatever is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: item if type(item) in _PLAIN else strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return strict(value.tolist()) if isinstance(value, (np.generic, np.ndarray)) else value


def as_shown(estimate: Estimate) -> Estimate:
    """The estimate in the unit that it is reported in."""
    if estimate.shown is None:
        return estimate
    _, scale, offset = units.to_working(units.parse_unit(estimate.shown))
    linear = combine((estimate.value - offset) / scale, [(1 / scale, estimate.linear)])
    draws = None if estimate.draws is None else (estimate.draws - offset) / scale
    return Estimate(estimate.shown, linear, draws, estimate.converged)


def quantity_record(
    estimate: Estimate, kind: str, coverage: float, sources: Mapping[str, Array]
) -> dict[str, Any]:
    linear = estimate.linear
    k = coverage_factor(linear.dof, coverage)
    posterior = None if estimate.draws is None else summary.summarise(estimate.draws, coverage)
    valid = posterior.confirms(linear.value, linear.u, k) if posterior and estimate.converged else None
    record = {
        "kind": kind,
        "unit": estimate.unit,
        "value": linear.value,
        "u": linear.u,
        "dof": linear.dof,
        "k": k,
        "interval": [linear.value - k * linear.u, linear.value + k * linear.u],
        "posterior": posterior and _posterior(posterior),
        "linear_valid": valid,
        "converged": estimate.converged,
        "budget": _budget(linear),
    }
    labels = dict.fromkeys(source.label for source in linear.terms)
    # Without the draws of every source, those that lack them would pass for non-linearity.
    traceable = labels.keys() <= sources.keys()
    if valid is False and kind != "input" and posterior and estimate.draws is not None and traceable:
        drawn = {label: sources[label] for label in labels if sources[label].size}
        correlated = any(row.label == CORRELATIONS for row in linear.budget())
        shares = summary.variance_shares(estimate.draws, drawn, correlated=correlated)
        record["budget_mcmc"] = [
            {"source": label, "contribution": posterior.sd * math.sqrt(abs(share)), "share": share}
            for label, share in shares.items()
        ]
    return dict(strict(record))


def _posterior(posterior: summary.Posterior) -> dict[str, Any]:
    return {
        "mean": posterior.mean,
        "sd": posterior.sd,
        "median": posterior.median,
        "low": posterior.interval[0],
        "high": posterior.interval[1],
        "shortest": posterior.shortest,
    }


def _budget(linear: Linear) -> list[dict[str, Any]]:
    if math.isnan(linear.u):
        return []
    rows = []
    for row in linear.budget():
        of_input = {} if row.sensitivity is None else {"u": row.source_u, "sensitivity": row.sensitivity}
        share = row.variance / linear.u**2 if linear.u**2 > 0 else None
        rows.append(
            {
                "source": row.label,
                **of_input,
                "contribution": math.sqrt(abs(row.variance)),
                "share": share,
                "dof": row.dof,
            }
        )
    return rows


def sensitivity_record(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Every quantity's response to every source of error, from which any covariance follows."""
    sources = {source.key: source for estimate in estimates.values() for source in estimate.linear.terms}
    described = {
        key: {
            "label": s.label,
            "dof": s.dof,
            "u": s.u,
            "correlations": s.correlations,
            "group": s.group,
            "unbounded": s.unbounded,
        }
        for key, s in sources.items()
    }
    terms = {name: {s.key: term for s, term in e.linear.terms.items()} for name, e in estimates.items()}
    return dict(strict({"sources": described, "terms": terms}))


def basis_record(bases: Iterable[SourceBasis]) -> dict[str, Any]:
    return {b.source.key: {s.key: basis.tolist() for s, basis in b.members.items()} for b in bases}


def linear_of(value: float | None, name: str, stored: Mapping[str, Any]) -> Linear:
    """The inverse of `sensitivity_record` and `basis_record`, for one quantity."""

    def source(key: str) -> Source:
        described = stored["sources"][key]
        return Source(key, **described | {"dof": described["dof"] or math.inf})

    def arrays(lists: Mapping[str, Any]) -> dict[Source, Array]:
        return {source(key): np.array(numbers, float) for key, numbers in lists.items()}

    terms = stored["terms"][name]
    bases = [
        SourceBasis(source(key), arrays(members))
        for key, members in stored.get("bundles", {}).items()
        if key in terms
    ]
    return expand(Linear(math.nan if value is None else value, arrays(terms)), bases)


def estimate_of(entry: Mapping[str, Any], linear: Linear, draws: Array | None) -> Estimate:
    """The inverse of `as_shown`: a stored quantity in its working unit."""
    unit, scale, offset = units.to_working(units.parse_unit(entry["unit"]))
    if offset:
        linear, draws = (
            combine(linear.value * scale + offset, [(scale, linear)]),
            None if draws is None else draws * scale + offset,
        )
    return Estimate(units.unit_name(unit), linear, draws, entry["converged"])
