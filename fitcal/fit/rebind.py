"""A bound fit on another table, without parsing or compiling it again.

A fit's formulas depend on its table only through the headings and the `likeness` of its columns. So one fit, the
pattern, can be bound for all tables that agree in those. The rows of each are read and chosen as they always are.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from fitcal import units
from fitcal.arrays import median
from fitcal.data.lookup import Series
from fitcal.data.table import DataFile
from fitcal.fit.bandpass import pair_channels
from fitcal.fit.bind import BoundFit, close_output, extra_columns, fitted_rows, rows_where
from fitcal.fit.caveats import doubtful_readings, doubtful_values
from fitcal.fit.parsed import Meaning, ParsedFit
from fitcal.fit.rows import dropped_notice
from fitcal.formulas.compiler import Term
from fitcal.formulas.expression import Constant, Expression, Symbol, substitute
from fitcal.formulas.temperatures import Warmth
from fitcal.quantities.quantity import Remarks


def layout(file: DataFile) -> Hashable:
    """All of a file that parsing a fit looks at, unless the fit has blind spots or a diode that may be idle."""
    return file.row_word, *((table.name, table.on_request, table.headings) for table in file.tables)


def likeness(series: Series) -> Hashable:
    """All of a column that compiling looks at."""
    warmth = Warmth()
    if units.same(series.unit, units.KELVIN) and (finite := series.values[np.isfinite(series.values)]).size:
        warmth = Warmth(median(finite))
    return series.unit, series.is_text, series.offset, series.by_name, warmth.is_ambient, warmth.is_small


def term_likeness(term: Term) -> Hashable:
    """The same of an input. An exact one is compiled into the formulas."""
    exact = term.tree.value if isinstance(term.tree, Constant) else None
    return term.unit, term.offset, exact, term.warmth.is_ambient, term.warmth.is_small, term.warmth.is_slope


def is_pattern(fit: BoundFit) -> bool:
    """Whether nothing of its own table has gone into its formulas."""
    exact = {name for name, output in fit.outputs.items() if isinstance(output.term.tree, Constant)}
    used = {
        n
        for f in fit.parsed.formulas.values()
        for n, meaning in f.meanings.items()
        if meaning is Meaning.RESULT
    }
    return not (exact & used or fit.noise.spent or fit.noise.along is not None or fit.parsed.uncertain)


def rebind(
    pattern: BoundFit, parsed: ParsedFit, columns: Mapping[str, Series], remarks: Remarks
) -> BoundFit | None:
    """The `pattern` on the `columns` of `parsed`. None if those are spectra, which change the formulas.

    It has the pattern's name and outputs until it is `named`. Its warnings are added to `remarks`, but not the notes.
    """
    all_rows = rows_where(parsed, columns, pattern.conditions.get("where"))
    remarks.warnings += doubtful_readings(parsed, columns, all_rows.positions)
    if pair_channels(parsed, columns, all_rows, []) is not None:
        return None
    if extras := extra_columns(parsed, all_rows):
        all_rows = replace(all_rows, values=all_rows.values | extras)
    rows = fitted_rows(all_rows, pattern.conditions.get("fitted rows"))
    remarks.warnings += [dropped_notice(parsed.name, parsed.file, rows.dropped)] if rows.dropped else []
    remarks.warnings += doubtful_values(parsed.name, parsed.file, columns, rows.positions)
    return replace(pattern, parsed=parsed, rows=rows, all_rows=all_rows, remarks=remarks)


def named(fit: BoundFit, name: str) -> BoundFit:
    """A fit from `rebind`, as it would be if it had been bound by itself under this `name`."""
    symbols: dict[str, Expression] = {}

    def tree(of: Expression) -> Expression:
        own = (symbol for symbol in of.symbols if symbol.startswith(f"{fit.name}."))
        symbols.update(
            (symbol, Symbol(name + symbol.removeprefix(fit.name))) for symbol in own if symbol not in symbols
        )
        return substitute(of, symbols)

    def terms(of: Mapping[str, Term]) -> dict[str, Term]:
        return {key: replace(term, tree=tree(term.tree)) for key, term in of.items()}

    parsed = replace(fit.parsed, name=name)
    outputs = {
        key: close_output(parsed, key, term, fit.rows) for key, term in terms(fit.open_outputs).items()
    }
    return replace(
        fit,
        parsed=parsed,
        model=tree(fit.model),
        response=replace(fit.response, tree=tree(fit.response.tree)),
        noise=replace(fit.noise, sigma=tree(fit.noise.sigma)),
        remainder=fit.remainder and tree(fit.remainder),
        other_shapes=list(map(tree, fit.other_shapes)),
        given=terms(fit.given),
        outputs=outputs,
        results=terms(fit.results)
        | {key: output.reference(f"{name}.{key}") for key, output in outputs.items()},
    )
