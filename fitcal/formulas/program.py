"""An expression flattened into a list of array operations, for values and for derivatives.

Every constant, symbol and intermediate result has a numbered slot. A step reads some slots and fills one. The
derivatives are by reverse-mode automatic differentiation (Griewank & Walther 2008), for which the steps are the tape:
one pass back through them gives the derivatives by all the symbols.
"""

import operator
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np

from fitcal.arrays import Real
from fitcal.formulas.expression import Apply, Constant, Expression, Operation, Symbol


class Program:
    """Evaluates one expression many times. Repeated parts are computed once; bad values become NaN."""

    def __init__(self, tree: Expression) -> None:
        self._slots: list[Any] = []
        self._symbols: dict[str, int] = {}
        self._steps: list[tuple[Operation, tuple[int, ...], int]] = []
        self._result = self._place(tree, {})
        # For each step, the slots that no later step reads, and whose memory can be let go.
        last_use = {slot: step for step, (_, inputs, _) in enumerate(self._steps) for slot in inputs}
        self._spent: list[list[int]] = [[] for _ in self._steps]
        for slot, step in last_use.items():
            self._spent[step].append(slot)
        made = {output for operation, _, output in self._steps if isinstance(operation.function, np.ufunc)}
        # An array that an earlier step made, and that nothing will read again, can take this step's result.
        self._reusable = [
            [slot for slot in spent if slot in made] if isinstance(operation.function, np.ufunc) else []
            for (operation, _, _), spent in zip(self._steps, self._spent, strict=True)
        ]

    @property
    def exact(self) -> bool:
        """Whether the derivatives are exact to rounding."""
        return all(operation.exact for operation, _, _ in self._steps)

    def _place(self, node: Expression, known: dict[Hashable, int]) -> int:
        """The slot of `node`, with steps added to fill it. The same operation on the same slots is placed only once."""
        if node in known:
            return known[node]
        key: Hashable = node
        if isinstance(node, Apply):
            inputs = tuple(self._place(child, known) for child in node.arguments)
            key = (node.operation, inputs)
        elif isinstance(node, Symbol):
            key = node.name
        elif isinstance(node.value, float):
            key = node.value
        if key not in known:
            known[key] = slot = len(self._slots)
            self._slots.append(node.value if isinstance(node, Constant) else None)
            if isinstance(node, Symbol):
                self._symbols[node.name] = slot
            elif isinstance(node, Apply):
                self._steps.append((node.operation, inputs, slot))
        known[node] = known[key]
        return known[key]

    def _load(self, values: Mapping[str, Any]) -> list[Any]:
        slots = self._slots.copy()
        for name, slot in self._symbols.items():
            slots[slot] = values[name]
        return slots

    def __call__(self, values: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> Any:
        """The expression's value, with `values` for its symbols. They broadcast against each other and its columns.

        `shape` is that of the result, if it is known; temporaries of that shape are then used again.
        """
        slots = self._load(values)
        with np.errstate(all="ignore"):
            for (operation, inputs, output), spent, reusable in zip(
                self._steps, self._spent, self._reusable, strict=True
            ):
                arguments = [slots[i] for i in inputs]
                for slot in reusable:
                    if slots[slot].shape == shape:
                        arguments.append(slots[slot])  # a ufunc's `out`
                        break
                slots[output] = operation.function(*arguments)
                for slot in spent:
                    slots[slot] = None
        return slots[self._result]

    def derivatives(self, values: Mapping[str, Any], by: Collection[str]) -> tuple[Any, dict[str, Real]]:
        """The value, and its derivative by each symbol of `by` that it depends on.

        Derivatives are element by element, and are never summed over rows. Each broadcasts to the shape of the value,
        but may be smaller: that of `a + x` by `a` is just 1.0.
        """
        slots = self._load(values)
        varying = {slot for name, slot in self._symbols.items() if name in by}
        with np.errstate(all="ignore"):
            for operation, inputs, output in self._steps:
                slots[output] = operation.function(*[slots[i] for i in inputs])
                if not varying.isdisjoint(inputs):
                    varying.add(output)
            found = self._backward(slots, varying, operator.mul)
            if any(np.isnan(slope).any() for slope in found.values()):
                found = self._backward(slots, varying, _product)
        return slots[self._result], found

    def _backward(
        self, slots: list[Any], varying: set[int], times: Callable[[Real, Real], Real]
    ) -> dict[str, Real]:
        """The reverse pass. A slot's adjoint is the derivative of the result by that slot.

        `varying` has the slots that depend on a wanted symbol, and `times` multiplies an adjoint by a partial
        derivative.
        """
        adjoints: dict[int, Real] = {self._result: 1.0}
        for operation, inputs, output in reversed(self._steps):
            if output in varying:
                adjoint, arguments = adjoints.pop(output), [slots[i] for i in inputs]
                for index, slot in enumerate(inputs):
                    if slot in varying:
                        partial = operation.partial(index, arguments, slots[output])
                        term = adjoint if type(partial) is float and partial == 1 else times(adjoint, partial)
                        adjoints[slot] = adjoints[slot] + term if slot in adjoints else term
        return {name: adjoints[slot] for name, slot in self._symbols.items() if slot in varying}


def _product(adjoint: Real, partial: Real) -> Real:
    """The chain rule's product, with zero times NaN or infinity as zero.

    So a branch that `where` does not take cannot spoil the derivative. It is slower, and used only after a NaN.
    """
    return np.where((adjoint == 0) | (partial == 0), 0.0, adjoint * partial)
