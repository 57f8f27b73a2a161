"""An `lmfit.Model` as a function that fitcal can call for many walkers at once."""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fitcal.arrays import Array


def is_lmfit_model(candidate: object) -> bool:
    """Without importing lmfit, which takes a second."""
    return any(
        (kind.__module__, kind.__name__) == ("lmfit.model", "Model") for kind in type(candidate).__mro__
    )


class LmfitFunction:
    """Called with the model's independent `variables` and its `free` parameters, as arrays that broadcast."""

    def __init__(self, model: Any) -> None:
        self.model, hinted = model, model.make_params()
        self.free = {name: parameter for name, parameter in hinted.items() if not parameter.expr}
        # Of those with a constraint, only the ones that the model takes. A Gaussian's `fwhm` is a result of lmfit's.
        taken = {part.prefix + name for part in model.components for name in part.make_funcargs(hinted)}
        self.tied = [name for name in hinted if name in taken and name not in self.free]
        # An independent variable that has a value already, such as a step's `form`, is an option.
        options = {name for part in model.components for name in part.make_funcargs()}
        self.variables = [name for name in model.independent_vars if name not in options]
        self.__doc__, self.__qualname__ = f"lmfit's {model.name}.", model.name
        self.__signature__ = inspect.Signature(
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
                for name in (*self.variables, *self.free)
            ]
        )

    def guess(self, data: Mapping[str, Array]) -> dict[str, float]:
        """lmfit's own starting values from the fit's columns and its "response", if the model can guess."""
        with suppress(Exception):  # most cannot, and the others may raise anything on odd data
            guessed = self.model.guess(data["response"], **{name: data[name] for name in self.variables})
            return {name: float(guessed[name].value) for name in self.free}
        return {}

    def __call__(self, **arguments: Array) -> Array:
        """Many of lmfit's own line shapes take only one value of each parameter, and those are called in a loop."""
        shape = np.broadcast_shapes(*(array.shape for array in arguments.values()))
        of_parameters = np.broadcast_shapes((1,) * len(shape), *(arguments[name].shape for name in self.free))
        # The loop runs over the leading axes along which parameters vary: the walkers or, in a formula, the draws.
        depth = max((axis + 1 for axis, length in enumerate(of_parameters) if length > 1), default=0)
        arrays = {name: np.broadcast_to(array, shape) for name, array in arguments.items()}
        constraints = self._constraints() if self.tied else None

        def one(index: tuple[int, ...]) -> Array:
            values: dict[str, Any] = {name: float(arrays[name][index].flat[0]) for name in self.free}
            if constraints is not None:
                for name, value in values.items():
                    constraints[name].value = value
                constraints.update_constraints()
                values |= {name: constraints[name].value for name in self.tied}
            variables = {name: arrays[name][index].ravel() for name in self.variables}
            return np.broadcast_to(self._evaluate(values | variables), math.prod(shape[depth:])).reshape(
                shape[depth:]
            )

        if depth and not self.tied:
            # On arrays it may raise anything, or mix the walkers; so the first and the last are checked.
            with suppress(Exception):
                together = np.broadcast_to(self._evaluate(arguments), shape)
                ends = ((0,) * depth, (-1,) * depth)
                if all(
                    np.allclose(together[end], one(end), rtol=1e-12, atol=0, equal_nan=True) for end in ends
                ):
                    return together
        return np.reshape([one(index) for index in np.ndindex(shape[:depth])], shape)

    def _evaluate(self, arguments: Mapping[str, Any]) -> Any:
        # Short names first: a part with a prefix would otherwise take another part's `sigma` for its own.
        return self.model.eval(**{name: arguments[name] for name in sorted(arguments, key=len)})

    def _constraints(self) -> Any:
        """lmfit's `Parameters`, to work out the tied ones with."""
        parameters = self.model.make_params()
        for name in self.free:  # or lmfit would clip them; fitcal keeps the bounds itself
            parameters[name].min, parameters[name].max = -math.inf, math.inf
        return parameters
