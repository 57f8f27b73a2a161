"""Rows of one file that two fits have both used, and which are therefore one noise.

A fit's noise is taken to lie in the columns of its response. Files are the same if their content is.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices
from fitcal.campaign.influence import by_innovations, column_slopes
from fitcal.campaign.record import NoisyColumn
from fitcal.data import lookup
from fitcal.data.shaping.averaging import AVERAGED
from fitcal.data.terms import COLUMN
from fitcal.fit.bind import BoundFit
from fitcal.fit.solution import Solution
from fitcal.inference.residual_tests import FALSE_ALARM

_MOST_CHANNELS = 2**26  # above the limit on a file's shaped rows, so that line and channel make one number


@dataclass(frozen=True, eq=False)
class Footprint:
    """What one fit has taken from its file.

    `rows` is (rows, 2 + components), in the order of the file: each row's line (and channel), its residual, and its
    weights in the components of the fit's noise.
    """

    columns: list[NoisyColumn]
    rows: Array

    @classmethod
    def of(cls, solution: Solution) -> "Footprint | None":
        """None for a fit whose rows are items, or are planned and have no noise."""
        prepared, theta = solution.prepared, solution.optimum.theta
        fit = prepared.fit
        if fit.spec.data.items is not None or fit.spec.simulate is not None:
            return None
        slopes = column_slopes(solution, noisy_names(fit))
        columns, readings = noisy_columns(
            fit, {name: int(np.sign(slope.sum())) for name, slope in slopes.items()}
        )
        residuals = (prepared.response - prepared.at(fit.model, theta)) / prepared.at(fit.noise.sigma, theta)
        return cls(columns, each_once(np.column_stack([readings, residuals, by_innovations(solution)])))


def noisy_names(fit: BoundFit) -> list[str]:
    """The columns in which a fit's noise is taken to lie."""
    names = [name for name in fit.parsed.columns if COLUMN + name in fit.response.tree.symbols]
    names = [name for name in names if COLUMN + name not in fit.model.symbols] or names
    return [name for name in names if fit.rows.values[name].dtype.kind == "f"]


def noisy_columns(fit: BoundFit, signs: Mapping[str, int]) -> tuple[list[NoisyColumn], Indices]:
    """The file's columns behind those, and a number for each row's reading. `signs` is how each moves the response."""
    columns, readings = [], fit.rows.lines
    for name, sign in signs.items():
        request = fit.parsed.columns[name]
        table, column = lookup.find(fit.parsed.file, request)[0]
        if table.channels is not None:
            readings = fit.rows.lines * _MOST_CHANNELS + table.channels[fit.rows.positions]
        if sign:
            columns += [NoisyColumn(**o._asdict(), sign=sign) for o in lookup.origins(table, column, request)]
    return columns, readings


def each_once(rows: Array) -> Array:
    """The `rows` of a footprint in the order of their readings, and with no reading twice."""
    if (rows[1:, 0] > rows[:-1, 0]).all():
        return rows
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def shared_noise(fits: Mapping[str, Mapping[str, Footprint]]) -> Iterator[tuple[str, str, Array | None]]:
    """The keys of each two noises that have rows in common, and the covariance of their components.

    That is None if the rows were not averaged alike, since a mean does not say which rows are in it.
    `fits` are those to one file, by their entry in the config and then by the key of their noise. The items of one
    entry are apart by construction. The work grows with the rows and with the pairs that are found.
    """
    for first, second in itertools.combinations(fits.values(), 2):
        pairs = set()
        by_column = [_by_column(first), _by_column(second)]
        for column in by_column[0].keys() & by_column[1].keys():
            these, those = by_column[0][column], by_column[1][column]
            lines = [[first[key].rows[:, 0] for key in these], [second[key].rows[:, 0] for key in those]]
            pairs |= {(these[i], those[j]) for i, j in _meeting(*lines)}
        for a, b in sorted(pairs):
            if (
                len(
                    {
                        frozenset(c.table for c in f.columns if c.table.startswith(AVERAGED))
                        for f in (first[a], second[b])
                    }
                )
                > 1
            ):
                yield a, b, None
                continue
            rows_a, rows_b = _common(first[a].rows, second[b].rows)
            if r := _correlation(first[a].columns, second[b].columns, rows_a[:, 1], rows_b[:, 1]):
                yield a, b, r * rows_a[:, 2:].T @ rows_b[:, 2:]


def _by_column(footprints: Mapping[str, Footprint]) -> dict[tuple[str, int], list[str]]:
    found: dict[tuple[str, int], list[str]] = {}
    for key, footprint in footprints.items():
        for column in footprint.columns:
            found.setdefault((column.table, column.place), []).append(key)
    return found


def _meeting(first: list[Array], second: list[Array]) -> Iterator[tuple[int, int]]:
    """The indices of each two lists of lines, one from either side, that have a line in common."""
    from scipy import sparse

    used = np.unique(np.concatenate(first + second))
    a, b = (
        sparse.csr_array(
            (
                np.ones(sum(map(len, side))),
                np.searchsorted(used, np.concatenate(side)),
                np.cumsum([0, *map(len, side)]),
            ),
            shape=(len(side), len(used)),
        )
        for side in (first, second)
    )
    return zip(*(a @ b.T).nonzero(), strict=True)


def _common(a: Array, b: Array) -> tuple[Array, Array]:
    """The rows of two footprints that have the same lines. The shorter is looked up in the longer."""
    if len(a) > len(b):
        return _common(b, a)[::-1]
    places: Indices = np.minimum(np.searchsorted(b[:, 0], a[:, 0]), len(b) - 1)
    same = b[places, 0] == a[:, 0]
    return a[same], b[places[same]]


def _correlation(first: list[NoisyColumn], second: list[NoisyColumn], a: Array, b: Array) -> float:
    """Of two responses' errors in one row. `a` and `b` are their residuals in the common rows.

    It is full if they are made of the same columns in the same way. If they have only some in common, such as a
    reference, nothing says how much of the noise those bring. It is then measured, by the residuals' correlation,
    provided that Student's test finds one.
    """
    signs = [{(c.table, c.place, c.elements): c.sign for c in columns} for columns in (first, second)]
    if signs[0].keys() == signs[1].keys():
        products = {sign * signs[1][column] for column, sign in signs[0].items()}
        if len(products) == 1:
            return float(products.pop())
    overlapping = any(
        one[:2] == other[:2] and one[2][0] <= other[2][1] and other[2][0] <= one[2][1]
        for one, other in itertools.product(*signs)
    )
    a, b, dof = a - a.mean(), b - b.mean(), len(a) - 2
    if not (overlapping and dof > 0 and (size := math.sqrt((a @ a) * (b @ b))) > 0):
        return 0.0
    r = float(a @ b) / size
    return r if special.betainc(dof / 2, 0.5, max(1 - r * r, 0.0)) < FALSE_ALARM else 0.0
