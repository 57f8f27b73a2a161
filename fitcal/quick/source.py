"""The data file of a quick command, and the columns that its flags name."""

import re

import numpy as np

from fitcal import units
from fitcal.analysis.building import build_graph
from fitcal.data import lookup
from fitcal.data.reader import read_file
from fitcal.data.table import Column as FileColumn
from fitcal.data.table import ReadOptions, Table
from fitcal.errors import did_you_mean, error, listing, quoted
from fitcal.fit.bind import BoundFit
from fitcal.fit.mixtures import FREQUENCIES, RECEIVERS, labelling
from fitcal.models.base import Column, Model
from fitcal.quick.draft import Draft, at_flag

# NAME or a position, either of which may have a unit in brackets after it.
_WITH_UNIT = re.compile(r"(.+?)\s*\[([^\[\]]+)\]")
_SAME_BAND = 0.02  # frequencies within this fraction of each other are channels of one band; our choice


class Source:
    """A quick command's data file. Making one reads the file, and puts the fit's model and `data` into the draft."""

    def __init__(self, draft: Draft, fit: str, model: Model) -> None:
        self.draft, self.fit, self.key, flags = draft, fit, f"fits.{fit}.data", draft.flags
        assert flags.file is not None
        self.expected = {column.name: column for column in model.columns}
        self.file = read_file(flags.file, ReadOptions(missing=tuple(flags.missing or ())))
        self.table = _name_or_position(flags.table)
        with at_flag("--table"):
            self.tables = lookup.tables_of(self.file, self.table)
        draft.put(f"fits.{fit}.model", model.name, f"'fitcal models {model.name}' shows its options")
        draft.put(f"{self.key}.file", str(flags.file))
        draft.put(f"{self.key}.table", self.table, flag="--table")
        draft.put(f"{self.key}.where", flags.where, flag="--where")
        draft.put(f"{self.key}.missing", flags.missing or None, flag="--missing")

    def find(self, name: str, source: str | int | None = None) -> list[tuple[Table, FileColumn]]:
        return lookup.find(
            self.file, lookup.Request(name, source, self.table, aliases=self.expected[name].aliases)
        )

    def in_unit_of(self, name: str) -> list[str]:
        """The columns of the longest tables whose stated unit is of the right kind for `name`."""
        tables = [t for t in self.tables if len(t.lines) == max(len(other.lines) for other in self.tables)]
        return [c.name for table in tables for c in table.columns if _suits(table, c, self.expected[name])]

    def column(self, name: str, text: str | None, flag: str) -> None:
        """Settle the column `name` from its flag, or else by the names that the model knows."""
        source, unit = _name_or_position(text), None
        if text is not None and not self.find(name, source) and (match := _WITH_UNIT.fullmatch(text)):
            source, unit = _name_or_position(match[1]), match[2]
        found = self.find(name, source)
        if not found:
            names = lookup.column_names(self.file, self.table)
            message = (
                f"has no column {quoted(source)}" if text else f"has no column that is plainly the {name}"
            )
            hint = (
                did_you_mean(str(source), names, "columns")
                if text
                else f"It has {listing(names, 20)}." * bool(names)
            )
            mend = f"Give its name or its position with {flag}, as in {flag} 2. {hint}"
            raise error(message, mend.strip(), file=self.file.label)
        suited = [pair for pair in found if _suits(*pair, self.expected[name])] or found
        if len(suited) > 1:
            places = listing(
                [f"{quoted(c.title)}" + f" in {quoted(t.name)}" * bool(t.name) for t, c in suited]
            )
            how = "--table" if len({table for table, _ in suited}) > 1 else f"{flag} and its position"
            raise error(f"the {name} may be any of {places}", f"Choose with {how}.", file=self.file.label)
        (table, column), spec = suited[0], {"from": source, "unit": unit}
        if len(found) > 1:
            spec |= {"from": source or column.name, "table": table.name or None}
            self.draft.assume(
                f"{name} is the {quoted(column.name)} of {quoted(table.name)}, which is in {column.unit_text}."
            )
        for key, value in spec.items():
            self.draft.put(f"{self.key}.columns.{name}.{key}", value)

    def bound(self) -> BoundFit | None:
        """The fit as it stands; None if --set has made it a repeated one."""
        with self.draft.blaming_flags():
            step = build_graph(self.draft.document()).steps[self.fit]
        return step if isinstance(step, BoundFit) else None

    def refuse_mixture(self) -> None:
        """Refuse rows of several antennas or bands: one fit to them would give a number that is true of none."""
        if (fit := self.bound()) is None:
            return
        mixed, kept = {}, fit.all_rows.positions
        for kind, series in labelling(fit, kept, RECEIVERS):
            name, values = series.title, series.values[kept]
            word = name if name.isidentifier() else f"`{name}`"
            if series.is_text and len(set(values.tolist())) > 1:
                mixed[name] = f'{word} == "{values[0]}"'
            elif not series.is_text and np.ptp(values) > _SAME_BAND * abs(values[0]) * (kind in FREQUENCIES):
                unit = "" if series.unit is None else units.unit_name(series.unit)
                mixed[name] = f"{word} == {values[0]:.12g} {unit}".rstrip()
        if mixed:
            where = " and ".join([*filter(None, [self.draft.flags.where]), *mixed.values()])
            message = f"the rows differ in {listing(list(mixed))}, so one fit would mix them"
            raise error(message, f"Choose some, as in --where '{where}'.", file=self.file.label)


def _name_or_position(text: str | None) -> str | int | None:
    return int(text) if text is not None and re.fullmatch(r"[0-9]{1,6}", text) else text


def _suits(table: Table, column: FileColumn, wanted: Column) -> bool:
    """Whether a file's column states a unit of the kind that the model wants."""
    unit = lookup.own_unit(table, column)[0]
    # A column in Celsius is a thermometer's, and no model fits one.
    return (
        unit is not None and bool(wanted.unit) and units.equivalent(unit, units.parse_unit(wanted.unit or ""))
    )
