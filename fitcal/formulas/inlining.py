"""A physics function of plain arithmetic, written out in the expression that calls it.

This is tracing: the function is called on stand-ins that record each operation. Its equation then stands only in
`physics`, and yet has exact derivatives, and parts that a fit can work out once for each draw.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fitcal.formulas import maths
from fitcal.formulas.expression import Expression, apply, number
from fitcal.formulas.signature import Function

_OPERATIONS = {
    np.add: maths.ADD,
    np.subtract: maths.SUBTRACT,
    np.multiply: maths.MULTIPLY,
    np.divide: maths.DIVIDE,
    np.power: maths.POWER,
}


class _Recorder(NDArrayOperatorsMixin):
    def __init__(self, tree: Expression) -> None:
        self.tree = tree

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any) -> "_Recorder":
        trees = (x.tree if isinstance(x, _Recorder) else number(x) for x in operands)
        return _Recorder(apply(_OPERATIONS[ufunc], *trees))


def inlined(function: Function) -> Function:
    """`function`, traced wherever it is called. It may use only + - * / and powers."""
    equation: Callable[..., _Recorder] = function.operation.function
    return replace(function, inline=lambda *trees: equation(*map(_Recorder, trees)).tree)
