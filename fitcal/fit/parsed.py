"""A fit whose formulas are parsed and whose names are resolved, but whose units are not yet known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from fitcal.arrays import Array
from fitcal.config.data_schema import ColumnSpec
from fitcal.config.document import Key
from fitcal.config.schema import FitSpec
from fitcal.data.lookup import Request
from fitcal.data.table import DataFile
from fitcal.fit.blind_spots import BlindSpots
from fitcal.formulas.compiler import names_in
from fitcal.formulas.parser import Syntax, parse_own
from fitcal.models.base import Argument, Column, Model, Output, Recipe

_UNDECLARED = ColumnSpec.model_validate({})


class Meaning(Enum):
    """What a name in one of a fit's formulas stands for."""

    COLUMN = auto()
    ARGUMENT = auto()  # a fitted parameter, or else the formula that gives it
    DEFINITION = auto()  # a named part of the model's formula, such as a tip's `airmass`
    EXTRA = auto()  # a column or number that the model computes in Python
    TIMING = auto()  # a column that says when the row was taken
    BLIND_SPOT = auto()  # one that is neither fitted nor given
    RESPONSE = auto()
    RESULT = auto()  # an earlier output of this fit, or its estimated noise
    OUTER = auto()  # an input, a derived quantity, or another fit's result


@dataclass(frozen=True)
class ParsedFormula:
    """`key` is its place in the config. A name that is not in `meanings` is a constant, such as pi."""

    syntax: Syntax
    key: Key
    meanings: Mapping[str, Meaning]


@dataclass
class ParsedFit:
    """`formulas` go by their roles: "formula", "response", "where", "sigma", "given tau", "output gain" and so on."""

    name: str
    key: Key
    spec: FitSpec
    file: DataFile
    model: Model | None  # None for a fit of the user's own formula
    recipe: Recipe
    blind_spots: BlindSpots = field(default_factory=BlindSpots)
    clock: Array | None = (
        None  # (rows of the table,): seconds, if the blind spots need them and the table has them
    )
    columns: dict[str, Request] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    formulas: dict[str, ParsedFormula] = field(default_factory=dict)
    outputs: dict[str, Output | None] = field(default_factory=dict)  # None for the user's own
    uncertain: dict[str, str] = field(default_factory=dict)  # the columns that hold another fit's results
    outer: set[str] = field(default_factory=set)  # the names from outside that it uses
    calibrators: list[str] = field(default_factory=list)  # of each row of a table of items

    @property
    def arguments(self) -> dict[str, Argument]:
        own = {argument.name: argument for argument in self.model.arguments} if self.model else {}
        return own | self.blind_spots.arguments

    @property
    def estimates_noise(self) -> bool:
        return self.spec.noise.sigma is None and self.spec.noise.radiometer is None

    @property
    def noise_size(self) -> str:
        """The name of the estimated noise. It gives way to a model's own `sigma`, as lmfit's line shapes have."""
        return "noise_sigma" if "sigma" in self.arguments else "sigma"

    @property
    def noise_results(self) -> list[str]:
        return [self.noise_size] * self.estimates_noise + [
            "drift_length",
            "white_share",
        ] * self.spec.noise.correlated

    @property
    def results(self) -> list[str]:
        return [*self.parameters, *self.outputs, *self.noise_results]


def request_for(name: str, spec: FitSpec, aliases: tuple[str, ...] = ()) -> Request:
    """What to look for in the file, for the fit's column `name`."""
    column = spec.data.columns.get(name) or _UNDECLARED
    table = spec.data.one_table if column.table is None else column.table
    assert not isinstance(column.source, tuple)
    return Request(
        name,
        column.source,
        table,
        column.unit,
        column.override_unit,
        column.element,
        column.channels,
        aliases,
    )


def measured_column(model: Model, recipe: Recipe) -> Column | None:
    """The first of a model's columns in its own response."""
    columns = {column.name: column for column in model.columns}
    return next((columns[name] for name in names_in(parse_own(recipe.response)) if name in columns), None)
