"""Rows of several receivers in one fit, which then gives a number that is true of none."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal.arrays import Array, Indices
from fitcal.data import lookup
from fitcal.data.headings import split_suffix
from fitcal.data.lookup import Series
from fitcal.data.table import Headings, match_key
from fitcal.data.terms import COLUMN
from fitcal.errors import FitcalError, listing, quoted
from fitcal.fit.bandpass import FEWEST_IN_A_SPECTRUM
from fitcal.fit.bind import BoundFit
from fitcal.fit.solution import Solution
from fitcal.inference.residual_tests import FALSE_ALARM
from fitcal.quantities.quantity import Notice

# The names of columns that tell one receiver from another, without case or punctuation.
FREQUENCIES = frozenset({"frequency", "freq"})
_RECEIVERS = (
    "station stn telescope antenna ant dish band polarisation polarization pol poln detector det receiver rx"
)
RECEIVERS = FREQUENCIES | frozenset(_RECEIVERS.split())
# These may tell the parts of one receiver apart, or something else, so only the residuals can speak against them.
_PARTS = frozenset({"feed", "beam", "horn", "pixel", "channel", "chan", "ch", "if", "bbc", "spw", "sideband"})
LABELS = RECEIVERS | _PARTS
_OF_A_SPECTRUM = FREQUENCIES | {"channel", "chan"}
_NUMBERED = re.compile(r"(id|no|nr|num|number|name)$")
_ROUNDING = 1e-9  # relative: a misfit below this is that of exact data


@lru_cache(maxsize=64)
def _named(headings: Headings) -> list[tuple[int, str]]:
    """The position and the plain name of each column that may hold labels."""
    found = []
    for place, name in enumerate(headings.names, 1):
        stem = match_key(split[0]) if (split := split_suffix(name)) else ""
        if (key := stem if stem in FREQUENCIES else _NUMBERED.sub("", match_key(name))) in LABELS:
            found.append((place, key))
    return found


def labelling(fit: BoundFit, positions: Indices, names: frozenset[str]) -> Iterator[tuple[str, Series]]:
    """The columns with one of these `names` that label the rows at `positions`, each with the name that it has.

    But for frequencies, labels are text or whole numbers that repeat: `Ant` may also head an antenna temperature.
    """
    found = (
        pair for request in fit.parsed.columns.values() for pair in lookup.find(fit.parsed.file, request)
    )
    for table in dict.fromkeys(table for table, _ in found if positions.max() < len(table.lines)):
        for place, key in _named(table.headings):
            if key not in names or table.columns[place - 1].cells.ndim > 1:
                continue
            with suppress(FitcalError):
                series = lookup.read(replace(fit.parsed.file, tables=[table]), lookup.Request(key, place))
                if series.is_text or key in FREQUENCIES or _are_labels(series.values[positions]):
                    yield key, series


def _are_labels(values: Array) -> bool:
    return not (values % 1 > 0).any() and len(np.unique(values)) <= len(values) / 2


def _candidates(fit: BoundFit) -> Iterator[Series]:
    """The labels that the fit ignores, and its states in the file's own words: "hot" and "ambient" are one to it."""
    parsed, symbols = fit.parsed, fit.model.symbols | fit.response.tree.symbols
    requests = {name: request for name, request in parsed.columns.items() if COLUMN + name in symbols}
    used = {column.name for request in requests.values() for _, column in lookup.find(parsed.file, request)}
    # A few channels may be receivers. Many that have been paired are a spectrum.
    names = LABELS - _OF_A_SPECTRUM if fit.noise.spent >= FEWEST_IN_A_SPECTRUM else LABELS
    yield from (s for _, s in labelling(fit, fit.rows.positions, names) if s.title not in used)
    for column in parsed.model.columns if parsed.model else ():
        if column.states and column.name in requests:
            series = lookup.read(parsed.file, requests[column.name])
            if len(np.unique(series.values[fit.rows.positions])) > len(
                np.unique(fit.rows.values[column.name])
            ):
                yield series


def mixtures(fit: BoundFit) -> Iterator[tuple[Series, NDArray[Any], Indices]]:
    """Each column that divides the fit's rows into groups, with its labels, (groups,), and each row's group."""
    may_have_states = fit.parsed.model is not None and any(
        column.states for column in fit.parsed.model.columns
    )
    if fit.spec.data.items is not None or fit.spec.simulate is not None:
        return
    if may_have_states or any(_named(table.headings) for table in fit.parsed.file.tables):
        for series in _candidates(fit):
            labels, groups = np.unique(series.values[fit.rows.positions], return_inverse=True)
            if 1 < len(labels) <= len(groups) / 2:
                yield series, labels, groups


def mixed_rows(solution: Solution) -> Iterator[Notice]:
    """A warning for each column of labels whose groups of rows the fit takes as one, and fits differently."""
    prepared, theta = solution.prepared, solution.optimum.theta
    fit = prepared.fit
    for series, labels, groups in mixtures(fit):
        model, sigma = (prepared.at(tree, theta) for tree in (fit.model, fit.noise.sigma))
        if _differ(prepared.response - model, model, sigma**-2.0, groups):
            shown = listing([label if series.is_text else f"{label:g}" for label in labels.tolist()], 4)
            message = (
                f"The rows differ in {quoted(series.title)} ({shown}), and so do their residuals, so this one fit is "
                "true of none of them. Fit them apart with each:, or choose some with where:."
            )
            yield Notice("mixed-rows", message, fit.name)


def _differ(residuals: Array, model: Array, weights: Array, groups: Indices) -> bool:
    """Whether a weighted line of `residuals` against `model` for each group beats one for all; each is (rows,).

    This is the F test of Chow 1960. The levels catch another receiver temperature, and the slopes another gain or sky.
    """
    from scipy.special import fdtrc

    def unexplained(members: Indices) -> tuple[float, int]:
        totals = np.bincount(members, weights)
        x, y = (
            (v - (np.bincount(members, weights * v) / totals)[members]) * np.sqrt(weights)
            for v in (model, residuals)
        )
        xx, xy = np.bincount(members, x * x), np.bincount(members, x * y)
        sloped = xx > floor
        return float(y @ y - (xy[sloped] ** 2 / xx[sloped]).sum()), len(y) - len(totals) - int(sloped.sum())

    floor = _ROUNDING**2 * float(weights @ model**2)
    (pooled, pooled_dof), (apart, dof) = unexplained(np.zeros_like(groups)), unexplained(groups)
    if not (0 < dof < pooled_dof and pooled > floor):
        return False
    ratio = (pooled - apart) / (pooled_dof - dof) / (max(apart, floor, np.finfo(float).tiny) / dof)
    return bool(fdtrc(pooled_dof - dof, dof, ratio) < FALSE_ALARM)
