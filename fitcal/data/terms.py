"""Columns as formulas see them."""

from dataclasses import replace

import numpy as np

from fitcal import units
from fitcal.arrays import median
from fitcal.data.lookup import Series
from fitcal.errors import error
from fitcal.formulas import maths
from fitcal.formulas.compiler import Term, warmth_of
from fitcal.formulas.expression import Apply, Expression
from fitcal.units import ONE

COLUMN = ":"  # before a column's name in an expression, to keep it apart from outer names


def column_term(tree: Expression, series: Series) -> Term:
    """A column as formulas see it."""
    term = Term(
        tree,
        ONE if series.unit is None else series.unit,
        series.is_text,
        series.offset,
        by_name=series.by_name,
    )
    if units.same(term.unit, units.KELVIN) and (finite := series.values[np.isfinite(series.values)]).size:
        return replace(term, warmth=warmth_of(median(finite), term.unit))
    return term


def require_condition(term: Term) -> None:
    is_arithmetic = isinstance(term.tree, Apply) and term.tree.operation.name not in maths.CONDITIONS
    if term.is_text or not units.same(term.unit, ONE) or is_arithmetic:
        raise error("this is not a condition", "Make a comparison, such as elevation > 12 deg.")
