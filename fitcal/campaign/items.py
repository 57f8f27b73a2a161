"""The items of a repeated fit: one for each file, value of some columns, and response column."""

import fnmatch
import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fitcal import dates, limits, units
from fitcal.arrays import Indices
from fitcal.campaign.patterns import find_files, natural, patterns_in
from fitcal.config.schema import EachSpec, FitSpec
from fitcal.data import lookup
from fitcal.data.reader import read_content, says_simulated
from fitcal.data.table import DataFile, digest_of
from fitcal.encoding import read_bytes
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.fit.files import Files, read_options
from fitcal.fit.names import request_for
from fitcal.fit.rows import dropped_notice
from fitcal.quantities.quantity import Remarks

FILE, RESPONSE = "file", "response"


@dataclass(frozen=True, eq=False)
class Item:
    """One repetition of a fit. `fields` say which it is, and `key` is its name in results.

    Its table is `data` or, if that has not been read yet, the file `label`. `digest` is a hash of that content, for
    the cache. If that is some rows of a file, `origin` is the hash of the whole. `failure` is why it cannot be fitted,
    if that is known already.
    """

    key: str
    fields: Mapping[str, str]
    label: str
    digest: str = ""
    data: DataFile | None = None
    failure: FitcalError | None = None
    origin: str = ""


@dataclass
class Items:
    found: list[Item] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # of the fields that are columns
    by_rows: bool = False  # whether `where` may leave an item out altogether


def find_items(name: str, spec: FitSpec, files: Files, remarks: Remarks) -> Items:
    """The items of the fit `name`, in the natural order of their keys.

    Among several files, one that cannot be read becomes a failed item and stops nothing.
    """
    for each in spec.each:
        if (each.column is None) == (not each.response):
            raise error(
                "each needs either a column or response",
                "Write each: file, each: COLUMN or each: {response: Ch*}.",
            )
    if patterns := patterns_in(spec.data.file):
        sources = list(_files(patterns, files))
    else:
        data = files.open(spec.data, name)
        sources = [Item("", {}, data.label, data.sha256, data=data)]
    in_names = {FILE, *sources[0].fields}
    columns = [each for each in spec.each if each.column is not None and each.column not in in_names]
    responses = [pattern for each in spec.each for pattern in each.response]
    parts = [each.column or RESPONSE for each in spec.each]
    items = Items(by_rows=bool(columns) or len(in_names) > 1)
    if len({tuple(source.fields.get(part) for part in parts) for source in sources}) < len(sources):
        parts.insert(0, FILE)
    for source in sources:
        try:
            items.found += (
                _split(source, spec, columns, responses, items, name, remarks)
                if columns or responses
                else [source]
            )
        except FitcalError as failure:
            if len(sources) == 1:
                raise
            items.found.append(replace(source, failure=failure))
    if not items.found:
        raise error("there are no items to fit", "Check each: against the file's columns.")
    items.found = [
        replace(item, key=key_of(item.fields[part] for part in parts if part in item.fields))
        for item in items.found
    ]
    if repeated := [key for key, count in Counter(item.key for item in items.found).items() if count > 1]:
        raise error(f"several items have the key {listing(repeated)}", "Add file or another column to each:.")
    items.found.sort(key=lambda item: natural(item.key))
    return items


def key_of(labels: Iterable[str]) -> str:
    """An item's fields joined by commas, with no bracket that would end `FIT[KEY]` early."""
    return re.sub(r"[\[\]\x00-\x1f]", "_", ",".join(labels)) or "all"


def _files(patterns: list[str], files: Files) -> Iterator[Item]:
    for name, (stem, fields) in find_files(patterns, files.folder, files.own_results).items():
        item = Item("", {FILE: stem, **fields}, str(path := files.folder / name))
        try:
            content = read_bytes(path, limits.DATA_BYTES)
        except FitcalError as failure:
            yield replace(item, failure=failure)
            continue
        files.hashes[name] = digest = hashlib.sha256(content).hexdigest()
        files.simulated |= says_simulated(content)
        yield replace(item, digest=digest)


def _split(
    source: Item,
    spec: FitSpec,
    columns: Sequence[EachSpec],
    responses: Sequence[str],
    items: Items,
    name: str,
    remarks: Remarks,
) -> list[Item]:
    """The items within one file: one for each combination of the values in `columns`, times each response column."""
    if source.failure is not None:
        raise source.failure
    file = source.data or read_content(
        read_bytes(Path(source.label), limits.DATA_BYTES), source.label, read_options(spec.data)
    )
    groups = [replace(source, data=file)]
    if columns:
        series = [lookup.read(file, request_for(str(each.column), spec)) for each in columns]
        table = series[0].table
        if any(len(other.table.lines) != len(table.lines) for other in series):
            raise error(
                "the columns under each come from tables of different lengths", "Add table: under data."
            )
        items.units |= {
            str(e.column): units.unit_name(s.unit)
            for e, s in zip(columns, series, strict=True)
            if s.unit is not None
        }
        rows = rows_by_labels(series, columns)
        keyless = [
            (int(table.lines[r]), "no key")
            for labels, found in rows.items()
            if not all(labels)
            for r in found
        ]
        if dropped := sorted(table.skipped + keyless):
            remarks.warnings.append(dropped_notice(name, file, dropped))
        groups, names = [], [str(each.column) for each in columns]
        for labels, found in rows.items():
            if all(labels):
                part = _subset(file, len(table.lines), np.array(found))
                fields = {**source.fields, **dict(zip(names, labels, strict=True))}
                groups.append(Item("", fields, source.label, part.sha256, data=part, origin=source.digest))
    if not responses:
        return groups
    offered = lookup.column_names(file, request_for(response_column(spec), spec).table)
    chosen = [n for p in responses for n in (fnmatch.filter(offered, p) if re.search(r"[*?]", p) else [p])]
    return [
        replace(group, fields={**group.fields, RESPONSE: column})
        for group in groups
        for column in dict.fromkeys(chosen)
    ]


def response_column(spec: FitSpec) -> str:
    """The column of the fit that each response column stands in for."""
    from_model = {
        "tip": "power" if spec.options.get("form") == "load" else "t_sys",
        "focus": "gain",
        "gain_curve": "gain",
    }
    from_model |= {"ruze": "efficiency", "detector": "reading", "constant": "reading"}
    stated = next((each.name for each in spec.each if each.name), None)
    name = stated or (spec.response if spec.response and spec.response.isidentifier() else None)
    if name is None and spec.model is None:
        raise error(
            "it is not plain which column each response stands in for",
            "Add as: NAME beside response: under each.",
        )
    return name or from_model.get(str(spec.model), "power")


def rows_by_labels(
    series: Sequence[lookup.Series], each: Sequence[EachSpec]
) -> dict[tuple[str, ...], list[int]]:
    """The indices of the rows that have each combination of labels in these columns."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(zip(*map(_labels, series, each), strict=True)):
        rows.setdefault(labels, []).append(row)
    return rows


def _labels(series: lookup.Series, each: EachSpec) -> list[str]:
    """Each row's label in one column, or "" where it has no value.

    With a tolerance, values are grouped by single linkage: in sorted order, a gap wider than the tolerance starts a
    new group. A group's label is its median, rounded to the tolerance's first digit, or its first date.
    """
    if series.is_text:
        if each.tolerance is not None:
            raise error(
                f"column {quoted(series.title)} holds text, so a tolerance means nothing", "Remove it."
            )
        return list(series.values.tolist())
    values = series.values
    if each.tolerance is None:
        if series.written is not None:
            return [
                text if math.isfinite(value) else ""
                for text, value in zip(series.written.tolist(), values, strict=True)
            ]
        return [f"{value:.12g}" if math.isfinite(value) else "" for value in values.tolist()]
    number, unit = units.parse_measure(each.tolerance)
    own = units.ONE if series.unit is None else series.unit
    tolerance = number if unit is None else units.convert(number, unit, own, difference=True)
    if not tolerance > 0:
        raise error("the tolerance is not positive", "Remove it, or make it larger than the drift.")
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    labels, places = [""] * len(values), -math.floor(math.log10(tolerance))
    for cluster in (
        np.split(order, np.flatnonzero(np.diff(values[order]) > tolerance) + 1) if order.size else ()
    ):
        label = f"{round(float(np.median(values[cluster])), places):.12g}"
        if series.written is not None and dates.looks_like_date(first := series.written[cluster[0]]):
            label = first
        for row in cluster:
            labels[row] = label
    return labels


def _subset(file: DataFile, length: int, rows: Indices) -> DataFile:
    """The `rows`, (kept,), of each table that has `length` rows.

    The digest is of these rows alone, so that a table can grow and its earlier items stay in the cache.
    """
    tables = [replace(t.take(rows), skipped=[], unused=[]) for t in file.tables if len(t.lines) == length]
    return replace(file, tables=tables, sha256=digest_of(tables))
