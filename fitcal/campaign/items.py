"""The items of a repeated fit: one for each file, value of some columns, and response column."""

import fnmatch
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fitcal import limits, units
from fitcal.arrays import Indices
from fitcal.config.data_schema import ColumnSpec, EachSpec
from fitcal.config.paths import path_of
from fitcal.config.schema import FitSpec
from fitcal.data import lookup
from fitcal.data.patterns import is_labelled, natural, patterns_in
from fitcal.data.reader import read_content, says_simulated
from fitcal.data.shaping import groups
from fitcal.data.shaping.pipeline import FILE, Pipeline, Source, has_steps
from fitcal.data.table import DataFile, digest_of, match_key
from fitcal.encoding import read_bytes
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.fit.files import Files, read_options
from fitcal.fit.names import find_model
from fitcal.fit.parsed import ParsedFit, measured_column, request_for
from fitcal.fit.rows import dropped_notice
from fitcal.fit.shaper import Shaper
from fitcal.models.base import Setup
from fitcal.models.common import TIME
from fitcal.quantities.quantity import Notice, Remarks

RESPONSE = "response"
# In tolerances. Values that all lie within one of some middle value span at most two.
_WIDEST_ITEM = 2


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


def find_items(name: str, spec: FitSpec, shaper: Shaper) -> tuple[Items, FitSpec]:
    """The items of the fit `name`, in the natural order of their keys; and the fit as it is to be made on each.

    Among several files that are fitted apart, one that cannot be read becomes a failed item and stops nothing.
    """
    for each in spec.each:
        if (each.column is None) == (not each.response):
            raise error(
                "each needs either a column or response",
                "Write each: file, each: COLUMN or each: {response: Ch*}.",
            )
    spared = [response_column(spec)] if any(each.response for each in spec.each) else []
    paths = shaper.files.named(spec.data.file) if patterns_in(spec.data.file) else {}
    if not _are_fitted_apart(spec, list(paths.values())):
        data, spec = shaper.open(name, spec, spared)
        sources = [Item("", {}, data.label, data.sha256, data=data)]
    elif has_steps(spec.data):
        pipeline = shaper.pipeline(name, spec, spared)
        sources = [_shaped(name, path, keys, pipeline, shaper) for path, keys in paths.items()]
        spec = spec.model_copy(update={"data": pipeline.rest})
    else:
        sources = [_unread(path, keys, shaper.files) for path, keys in paths.items()]
    return split_items(name, spec, sources, shaper), spec


def split_items(name: str, spec: FitSpec, sources: list[Item], shaper: Shaper) -> Items:
    """The items within some files or tables."""
    first = sources[0]
    is_column = not first.fields and first.data is not None and lookup.find(first.data, lookup.Request(FILE))
    in_names = set() if is_column else {FILE, *first.fields}
    columns = [each for each in spec.each if each.column is not None and each.column not in in_names]
    responses = [pattern for each in spec.each for pattern in each.response]
    items = Items(by_rows=bool(columns) or len(in_names) > 1)
    for source in sources:
        try:
            items.found += (
                _split(source, spec, columns, responses, items, name, shaper.remarks)
                if columns or responses
                else [source]
            )
        except FitcalError as failure:
            if len(sources) == 1:
                raise
            items.found.append(replace(source, failure=failure))
    if not items.found:
        raise error("there are no items to fit", "Check each: against the file's columns.")
    parts = [each.column or RESPONSE for each in spec.each]
    keyed = _with_keys(items.found, parts)
    if len({tuple(source.fields.get(part) for part in parts) for source in sources}) < len(sources):
        by_file = _with_keys(items.found, [FILE, *parts])
        if len({item.key for item in keyed}) < len(keyed):
            keyed, note = (
                by_file,
                "each file is fitted by itself. To make one table of them, add stack: true under data",
            )
            shaper.remarks.notes.append(f"{name}: {note}.")
        elif any(item.failure or f"{name}[{item.key}]" in shaper.text for item in by_file):
            keyed = by_file
    if repeated := [key for key, count in Counter(item.key for item in keyed).items() if count > 1]:
        raise error(f"several items have the key {listing(repeated)}", "Add file or another column to each:.")
    items.found = sorted(keyed, key=lambda item: natural(item.key))
    return items


def _with_keys(items: list[Item], parts: list[str]) -> list[Item]:
    return [replace(item, key=key_of(item.fields[p] for p in parts if p in item.fields)) for item in items]


def _are_fitted_apart(spec: FitSpec, keys: list[dict[str, str]]) -> bool:
    """Whether files with these `keys` are fitted each by itself, and not stacked.

    They are if `each` tells them apart. They are too under a plain list or pattern, as they have always been, unless
    their names hold a column of the model's, as `{load}` does: one file then has too little to fit.
    """
    named = [each.column for each in spec.each]
    if not keys or FILE in named:
        return bool(keys)
    if len({tuple(map(fields.get, named)) for fields in keys}) == len(keys):  # type: ignore[arg-type]
        return True
    model = find_model(spec)
    varied = {
        name for c in (model.columns if model else ()) if c.name != TIME.name for name in (c.name, *c.aliases)
    }
    return not (has_steps(spec.data) or is_labelled(spec.data.file) or varied & keys[0].keys() - set(named))


def key_of(labels: Iterable[str]) -> str:
    """An item's fields joined by commas, with no bracket that would end `FIT[KEY]` early."""
    return re.sub(r"[\[\]\x00-\x1f]", "_", ",".join(labels)) or "all"


def _unread(path: str, keys: Mapping[str, str], files: Files) -> Item:
    """A file that its worker is to read, so that reading too is spread over them."""
    item = Item("", keys, str(path_of(path, files.folder)))
    try:
        content = read_bytes(Path(item.label), limits.DATA_BYTES)
    except FitcalError as failure:
        return replace(item, failure=failure)
    files.hashes[path] = digest = hashlib.sha256(content).hexdigest()
    files.simulated |= says_simulated(content)
    return replace(item, digest=digest)


def _shaped(name: str, path: str, keys: Mapping[str, str], pipeline: Pipeline, shaper: Shaper) -> Item:
    """Its digest is of the shaped table, so the cache notices a change in whatever was joined to it."""
    item = Item("", keys, str(path_of(path, shaper.files.folder)))
    try:
        data = shaper.run(
            name, pipeline, [Source(shaper.files.read(path, pipeline.spec), keys, path)], item.label
        )
    except FitcalError as failure:
        return replace(item, failure=failure)
    finally:
        shaper.files.forget(path)
    return replace(item, data=data, digest=digest_of(data.tables), origin=data.sha256)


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
    parts = [replace(source, data=file)]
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
            if s.unit is not None and not s.by_name
        }
        rows = rows_by_labels(series, columns)
        for each, column in zip(columns, series, strict=True):
            remarks.warnings += _chained(name, column, each)
        keyless = [
            (int(table.lines[r]), next((why for why, rows in table.faults.items() if rows[r]), "no key"))
            for labels, found in rows.items()
            if not all(labels)
            for r in found
        ]
        if dropped := sorted(table.skipped + keyless):
            remarks.warnings.append(dropped_notice(name, file, dropped))
        parts, names = [], [str(each.column) for each in columns]
        alike = (t for t in file.tables if len(t.lines) == len(table.lines))
        whole = replace(file, tables=[replace(t, skipped=[], unused=[]) for t in alike])
        for labels, found in rows.items():
            if all(labels):
                subset = _subset(whole, found)
                fields = {**source.fields, **dict(zip(names, labels, strict=True))}
                parts.append(Item("", fields, source.label, subset.sha256, data=subset, origin=file.sha256))
    if not responses:
        return parts
    offered = lookup.column_names(file, request_for(response_column(spec), spec).table)
    chosen = [
        column
        for p in responses
        for column in (
            _matching(offered, p) or _matching(spec.data.columns, p) if re.search(r"[*?]", p) else [p]
        )
    ]
    return [
        replace(group, fields={**group.fields, RESPONSE: column})
        for group in parts
        for column in dict.fromkeys(chosen)
    ]


def response_column(spec: FitSpec) -> str:
    """The column of the fit that each response column stands in for."""
    stated = next((each.name for each in spec.each if each.name), None)
    name = stated or (spec.response if spec.response and spec.response.isidentifier() else None)
    if name is None and spec.model is None:
        raise error(
            "it is not plain which column each response stands in for",
            "Add as: NAME beside response: under each.",
        )
    if name is None and (model := find_model(spec)) is not None:
        # A wrong option is reported when the fit is parsed.
        options = {
            o.name: spec.options[o.name] if spec.options.get(o.name) in o.choices else o.choices[0]
            for o in model.options
        }
        name = getattr(measured_column(model, model.recipe(Setup(options))), "name", None)
    return name or RESPONSE


def with_response(spec: FitSpec, column: str) -> FitSpec:
    """The fit with `column`, which is the file's or is named under `columns`, in place of its response column."""
    name, columns = response_column(spec), spec.data.columns
    entry = columns.get(name, ColumnSpec.model_validate({})).model_copy(update={"source": column})
    if column in columns:
        entry = entry.model_copy(update=columns[column].model_dump(exclude_defaults=True))
    return spec.model_copy(update={"data": spec.data.model_copy(update={"columns": columns | {name: entry}})})


def require_response(parsed: ParsedFit) -> None:
    """Refuse a fit that never reads the item's own column, since all its items would be the same."""
    name = response_column(parsed.spec)
    beside = () if any(each.name for each in parsed.spec.each) else ("where", "sigma")
    if not any(name in f.meanings for role, f in parsed.formulas.items() if role not in beside):
        raise error(
            f"each column under each: stands in for {name}, but the response does not use {name}",
            f"Write the response with {name}, or name the column that it does use with as: NAME beside response: under each.",
        )


def rows_by_labels(
    series: Sequence[lookup.Series], each: Sequence[EachSpec]
) -> dict[tuple[str, ...], Indices]:
    """The indices of the rows that have each combination of labels in these columns. A blank has the label ""."""
    found = list(map(groups.group, series, each))
    codes, firsts = groups.combined([column.codes for column in found])
    rows: dict[tuple[str, ...], Indices] = {}
    for first, members in zip(firsts.tolist(), groups.members(codes), strict=True):
        labels = tuple(
            "" if (code := int(c.codes[first])) == groups.NO_GROUP else c.label(code) for c in found
        )
        rows[labels] = np.union1d(rows[labels], members) if labels in rows else members
    return rows


def _chained(fit: str, series: lookup.Series, each: EachSpec) -> Iterator[Notice]:
    """A warning if small steps link far values into one item. In time that is the aim: an item is a run with no pause."""
    is_time = match_key(series.title) in (TIME.name, *TIME.aliases) or (
        series.unit is not None and units.equivalent(series.unit, units.DAY)
    )
    if each.tolerance is None or is_time:
        return
    tolerance, values = groups.step_in(series, each.tolerance, "tolerance"), series.keys
    clusters = groups.members(groups.group(series, each).codes + 1)[1:]
    wide = [values[c] for c in clusters if np.ptp(values[c]) > _WIDEST_ITEM * tolerance]
    if wide:
        message = (
            f"The tolerance of {each.tolerance} joins all of {quoted(series.title)} from {wide[0].min():g} to "
            f"{wide[0].max():g} into one item, since no gap there is wider. Make it smaller than the gap between items."
        )
        yield Notice("tolerance-chained", message, fit)


def _subset(file: DataFile, rows: Indices) -> DataFile:
    """The `rows`, (kept,), of each table.

    The digest is of these rows alone, so that a table can grow and its earlier items stay in the cache.
    """
    tables = [t.take(rows) for t in file.tables]
    return replace(file, tables=tables, sha256=digest_of(tables))


def _matching(names: Iterable[str], pattern: str) -> list[str]:
    """Case counts, on Windows too."""
    return [name for name in names if fnmatch.fnmatchcase(name, pattern)]
