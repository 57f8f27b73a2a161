"""The columns of another table, added to the rows that they go with."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import dates, units
from fitcal.config.data_schema import JoinSpec
from fitcal.data import lookup
from fitcal.data.lookup import Request, Series
from fitcal.data.shaping import groups
from fitcal.data.shaping.context import Context
from fitcal.data.shaping.matching import Index, Matches
from fitcal.data.shaping.sheet import (
    column_of,
    inherited_doubts,
    labels_of,
    numbers_of,
    table_of,
    with_columns,
    with_table,
)
from fitcal.data.table import Column, DataFile, Origin, describe_dropped, match_key
from fitcal.errors import FitcalError, listing

_HOW = {"linear": "on both sides of", "previous": "at or before", "nearest": "near", "exact": "with"}


@dataclass(frozen=True, eq=False)
class _Entries:
    """A column of the joined table, with one value for each entry of its index, and the caveats of those."""

    series: Series
    values: NDArray[Any]
    caveats: dict[int, str]


class Join:
    """A table that is ready to be joined to any number of others.

    `context` is that of its own entry. `on` are the keys, and `private` the columns that it gives only if it names them.
    """

    def __init__(
        self, file: DataFile, spec: JoinSpec, on: list[str], private: Collection[str], context: Context
    ) -> None:
        self.file, self.spec, self.on, self.context = file, spec, on, context
        table, self.name = table_of(file), PurePath(file.label).name
        with context.at("on"):
            self.keys = [context.read(file, name) for name in on]
        self.index = Index(self.keys, table.sound)
        with context.at("within"):
            self.within = (
                None if spec.within is None else groups.step_in(self.keys[-1], spec.within, "distance")
            )
        titles = {series.title for series in self.keys}
        self.named = [c for c in table.columns if c.name in spec.columns.keys() - titles]
        self.offered = self.named or [
            c for c in table.columns if c.name not in {*titles, *private} and not c.is_identity
        ]
        self._entries: dict[Column, _Entries] = {}
        unusable = [
            *table.skipped,
            *((int(n), why) for why, rows in table.faults.items() for n in table.lines[rows]),
        ]
        if unusable:
            message = f"The join leaves out of {self.name}: {describe_dropped(file, sorted(unusable))}."
            context.warnings.append(("rows-dropped", message))

    def onto(self, file: DataFile, context: Context) -> DataFile:
        """`file` with the joined columns, and with a fault for each row that has no match."""
        table = table_of(file)
        with self.context.at("on"):
            keys = [context.read(file, name) for name in self.on]
            matches = self.index.match(keys, self.spec.how, self.within)
        if table.sound.any() and not matches.found.any():
            raise self._no_match(file, keys)
        self._warn_if_far(keys[-1], matches)
        taken = {match_key(name) for name in table.names}
        wanted = [column for column in self.offered if self.named or match_key(column.name) not in taken]
        used = np.concatenate(
            [matches.before[matches.found], matches.after[matches.found & (matches.weight > 0)]]
        )
        shared = bool(used.size) and np.bincount(used).max() > 1
        columns = [self._column(column, matches, is_shared=shared) for column in wanted]
        doubts = [
            d for c in wanted if c in self._entries for d in inherited_doubts(c.name, self._entries[c].series)
        ]
        general = [
            doubt for doubt in table_of(self.file).doubts if doubt.column is None and doubt.groups is None
        ]
        doubts += [
            replace(d, message=f"in {self.name}, {d.message}", column=c.name) for d in general for c in wanted
        ]
        file = with_table(file, table.with_fault(f"no match in {self.name}", ~matches.found))
        return with_columns(file, columns, doubts)

    def _column(self, column: Column, matches: Matches, *, is_shared: bool) -> Column:
        found = matches.found
        if column.problem is not None:
            return column.spoiled(column.problem, len(found))
        if column not in self._entries:
            self._entries[column] = self._by_entry(column)
        entries = self._entries[column]
        # The last entry is a blank one, for the rows that have no match.
        before, after = (np.where(found, places, -1) for places in (matches.before, matches.after))
        if entries.series.is_text:
            cells = entries.values[np.where(matches.weight > 0.5, after, before)]
        else:
            weight = matches.weight.reshape(-1, *[1] * (entries.values.ndim - 1))
            low, high = entries.values[before], entries.values[after]
            cells = np.where(weight > 0, low + weight * (high - low), low)
        caveats = dict[int, str]()
        for places in (after, before) if entries.caveats else ():
            rows = np.flatnonzero(np.isin(places, list(entries.caveats)))
            caveats |= {
                row: entries.caveats[place]
                for row, place in zip(rows.tolist(), places[rows].tolist(), strict=True)
            }
        origins = tuple(
            Origin(f"{self.file.sha256} {o.table}", *o[1:]) for o in entries.series.lineage.origins
        )
        return column_of(
            column.title,
            entries.series,
            cells,
            caveats,
            origins=origins,
            is_screened=True,
            is_shared=is_shared,
        )

    def _by_entry(self, column: Column) -> _Entries:
        """Rows with equal keys are averaged. If their labels differ, the entry has none."""
        series = lookup.read_column(self.file, table_of(self.file), column, Request(column.name, whole=True))
        series, caveats = self.context.screened(series)
        rows = np.flatnonzero(self.index.entries >= 0)
        entries, values = self.index.entries[rows], numbers_of(series)[rows]
        if series.is_text:
            labels = np.zeros(self.index.size + 1, values.dtype)
            labels[entries] = values
            labels[entries[labels[entries] != values]] = ""
            return _Entries(series, labels, {})
        known = np.isfinite(values)
        sums, counts = np.zeros((2, self.index.size + 1, *values.shape[1:]))
        np.add.at(sums, entries, np.where(known, values, 0.0))
        np.add.at(counts, entries, known * 1.0)
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        # A blank row's caveat goes once another row of its entry has a value.
        return _Entries(series, means, dict(self._caveats(series, caveats, means)))

    def _caveats(
        self, series: Series, caveats: dict[int, str], means: NDArray[Any]
    ) -> Iterator[tuple[int, str]]:
        for row, caveat in caveats.items():
            entry = int(self.index.entries[row])
            if entry >= 0 and np.isnan(series.values[row]).all() == np.isnan(means[entry]).all():
                label, line = self.file.place(series.table.lines[row])
                yield entry, f"in {self.file.row_word} {line} of {PurePath(label).name}, {caveat}"

    def _warn_if_far(self, key: Series, matches: Matches) -> None:
        """With no `within`, the nearest row may be last year's. It is far if the joined table is not as long as that."""
        if self.within is None and self.spec.how in ("nearest", "previous") and matches.found.any():
            span = float(np.nanmax(self.keys[-1].values) - np.nanmin(self.keys[-1].values))
            furthest = matches.distance[matches.found].max()
            if 0 < span < furthest:
                far = f"{furthest:.3g} {units.unit_name(self.keys[-1].unit or units.ONE)}".rstrip()
                message = (
                    f"Rows are joined to {self.name} though their {key.title} is up to {far} from any of its own. "
                    "Say how far is near enough with within:."
                )
                self.context.warnings.append(("doubtful-value", message))

    def _no_match(self, file: DataFile, keys: list[Series]) -> FitcalError:
        row = int(np.argmax(table_of(file).sound))
        own = listing([f"{name} {_shown(series, [row])}" for name, series in zip(self.on, keys, strict=True)])
        rows = np.flatnonzero(self.index.entries >= 0)
        theirs = "; ".join(
            f"{name} {_shown(series, rows)}" for name, series in zip(self.on, self.keys, strict=True)
        )
        near = f", within {self.spec.within}" * (self.within is not None)
        mend = f"It has {theirs}. " if rows.size else "It has no row. "
        mend += "Check the keys' units" + (
            ", or add how: nearest." if self.spec.how == "exact" else ", how: and within:."
        )
        message = f"no row has a match in {self.name}; this one needs a row {_HOW[self.spec.how]} {own}{near}"
        return file.error_at(table_of(file).lines[row], message, mend)


def _shown(series: Series, rows: Any) -> str:
    """The labels, or the range of the values, in some rows."""
    if series.is_text:
        return listing(list(dict.fromkeys(np.array(labels_of(series))[rows].tolist())), 6)
    values = series.values[rows]
    if not (values := values[np.isfinite(values)]).size:
        return "none"
    ends = dict.fromkeys([float(values.min()), float(values.max())])
    if groups.are_dates(values, series.unit):
        return " to ".join(dates.to_datetime(end).isoformat(" ", "seconds") for end in ends)
    return (
        f"{' to '.join(f'{end:.12g}' for end in ends)} {units.unit_name(series.unit or units.ONE)}".rstrip()
    )
