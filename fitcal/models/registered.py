"""Python functions and lmfit's models, as models of ours.

They come in through the API or an installed package, never through a config.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from fitcal import units
from fitcal.arrays import Real
from fitcal.config.stated import Stated, parse_stated
from fitcal.errors import FitcalError, error, listing, quoted
from fitcal.formulas.library import FUNCTIONS
from fitcal.formulas.signature import wrap
from fitcal.models import MODELS
from fitcal.models.base import Argument, Column, Data, Model, Recipe
from fitcal.models.from_lmfit import LmfitFunction, is_lmfit_model

if TYPE_CHECKING:
    import lmfit

ENTRY_POINTS = "fitcal.models"
_TAKEN = frozenset({*MODELS, *FUNCTIONS, "sqrt", "weighted_mean", "and", "or", "not"})


@dataclass(frozen=True)
class UserModel:
    """What `register_model` was told, which is all that a worker needs to register it too."""

    name: str
    function: Callable[..., Any]
    columns: Mapping[str, str]
    parameters: Mapping[str, float | str]
    response: str


REGISTERED: dict[str, UserModel] = {}


def register_model(
    name: str,
    function: "Callable[..., Any] | lmfit.Model",
    *,
    columns: Mapping[str, str],
    parameters: Mapping[str, float | str] | None = None,
    response: str,
) -> None:
    """Make `function` the model `name`, and a function that formulas may call.

    `columns` maps names to units ("" for none), and `response` is the one among them that the function
    predicts. `parameters` maps names to starting values with their units, such as "50 K"; a config may give
    any of them instead. The function's arguments are the other columns and the parameters. It receives bare
    arrays in those units, and must work element by element: columns have the shape (rows,), parameters
    (walkers, 1). Registering a name again replaces it.

    `function` may also be an `lmfit.Model`, whose independent variables are the columns. Its hints give bounds,
    constraints and fixed values, and any starting value that `parameters` lacks. Its `guess` is tried too.
    """
    starts: dict[str, float | str] = dict(parameters or {})
    if is_lmfit_model(function):
        function = LmfitFunction(function)
        starts = {n: float(p.value) for n, p in function.free.items() if math.isfinite(p.value)} | starts
    install(UserModel(name, function, dict(columns), starts, response))


def install(user: UserModel) -> None:
    try:
        names, starts = _check(user), {name: parse_stated(text) for name, text in user.parameters.items()}
        spelled = {name: _working(units.parse_unit(unit), name) for name, unit in user.columns.items()}
        spelled |= {name: _working(start.written, name) for name, start in starts.items()}
    except FitcalError as failure:
        raise failure.about(f"the model {quoted(user.name)}") from None
    typical = {name: abs(start.value) for name, start in starts.items() if start.value}
    guarded = _guarded(user, names)
    function = wrap(
        guarded, ", ".join(spelled[name] for name in names), spelled[user.response], typical=typical
    )
    FUNCTIONS[user.name] = replace(function, operation=replace(function.operation, name=user.name))
    MODELS[user.name], REGISTERED[user.name] = _model(user, names, spelled, starts, function.summary), user


def _check(user: UserModel) -> list[str]:
    """Returns the function's arguments."""
    if user.name in _TAKEN or not re.fullmatch(r"[^\W\d]\w*", user.name):
        raise error("this name is taken or is no name", "Choose another, of letters, digits and _.")
    if user.response not in user.columns:
        raise error(
            f"the response {quoted(user.response)} is not among the columns", "Add it there, with its unit."
        )
    names = list(inspect.signature(user.function).parameters)
    declared = [*(name for name in user.columns if name != user.response), *user.parameters]
    if sorted(names) != sorted(declared):
        message = f"the function takes {listing(names, 20)}, but the columns and parameters are {listing(declared, 20)}"
        raise error(message, "Name each argument once, under columns or parameters.")
    return names


def _working(unit: units.Unit | None, name: str) -> str:
    if unit is not None and units.to_working(unit)[0] != unit:
        raise error(f"{name} cannot be passed in {units.describe(unit)}", f"Use {units.to_working(unit)[0]}.")
    return "" if unit is None else units.unit_name(unit)


def _guarded(user: UserModel, names: list[str]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        mend = "It must work element by element on arrays: use numpy, and np.where in place of if."
        try:
            # Copies, since the caller reuses its arrays and the function may change what it is given.
            value = user.function(**{n: np.array(a, float) for n, a in zip(names, arguments, strict=True)})
            value = np.array(value, float)
        except (ArithmeticError, LookupError, TypeError, ValueError) as cause:
            raise error(f"the function of the model {user.name} raised {cause!r}", mend) from cause
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        if value.shape != shape:
            message = f"the function of the model {user.name} returned the shape {value.shape}, not {shape}"
            raise error(message, f"{mend} It must use every argument.")
        return value

    positional = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    call.__signature__, call.__doc__ = inspect.Signature(positional), user.function.__doc__  # type: ignore[attr-defined]
    return call


def _model(
    user: UserModel, names: list[str], spelled: Mapping[str, str], starts: Mapping[str, Stated], summary: str
) -> Model:
    from_lmfit = user.function if isinstance(user.function, LmfitFunction) else None

    def trials(data: Data) -> dict[str, Real]:
        """As values to try, so that the search starts from them and not from a linear solution."""
        guessed = from_lmfit.guess(data) if from_lmfit else {}
        return {n: np.array([start.value, *([guessed[n]] if guessed else [])]) for n, start in starts.items()}

    def argument(name: str) -> Argument:
        made = Argument(name, f"starts from {user.parameters[name]}", spelled[name])
        if from_lmfit is None:
            return made
        hint = from_lmfit.free[name]
        fixed = f"{starts[name].value!r}" + f" [{spelled[name]}]" * bool(spelled[name])
        return replace(made, bounds=(hint.min, hint.max), default=None if hint.vary else fixed)

    abscissa = next((name for name in user.columns if name != user.response), None)
    recipe = Recipe(f"{user.name}({', '.join(names)})", user.response, abscissa, starts=trials)
    return Model(
        user.name,
        summary or "A registered Python function.",
        [Column(name, "", spelled[name]) for name in user.columns],
        [argument(name) for name in user.parameters],
        lambda setup: recipe,
        f"fits:\n  {user.name}:\n    model: {user.name}\n    data: {{file: data.csv}}\n",
    )


def load_installed(name: str | None = None) -> None:
    """Register the model `name`, or every model, that an installed package offers by an entry point."""
    for point in metadata.entry_points(group=ENTRY_POINTS):
        if name in (None, point.name) and point.name not in MODELS:
            try:
                point.load()()
            except Exception as cause:  # another package's code may raise anything
                message = f"the installed model {quoted(point.name)} could not be loaded ({cause!r})"
                raise error(message, f"Mend or uninstall the package that has {point.value}.") from cause


def named_in(config: object) -> list[UserModel]:
    """The registered models that a config, or a part of one, may use."""
    words = set(re.findall(r"\w+", repr(config))) if REGISTERED else set()
    return [model for name, model in REGISTERED.items() if name in words]


def origins(models: Iterable[UserModel]) -> dict[str, str]:
    return {
        model.name: f"{getattr(model.function, '__module__', '')}.{getattr(model.function, '__qualname__', '')}"
        for model in models
    }
