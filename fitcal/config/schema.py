"""The keys of a config. Each description is also a line of the reference and of the JSON Schema."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr

from fitcal import limits
from fitcal.config.data_schema import DataSpec, EachSpec
from fitcal.config.fields import LISTED, Bound, Loosened, Measure, Spec, Text, as_text, finite, shorthand

_MOST_IN_CORNER = 12  # that makes 78 panels; our choice, as the most that can still be read
_LEAST_COVERAGE = 0.5  # less is likelier to be a mistake, such as 0.05 for 0.95

DistributionName: TypeAlias = Literal[
    "normal", "uniform", "triangular", "arcsine", "curvilinear_trapezoid", "t", "lognormal", "cauchy", "flat"
]


def _fraction(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1]) / 100
    return value


class Described(Spec):
    description: Text | None = None
    """What it is, in a few words, for the report."""


class DistributionSpec(Described):
    """An input or a prior. Text such as `25 +/- 1 deg_C` stands for `value`."""

    value: Measure | None = None
    """The estimate. It may carry a unit and an uncertainty."""
    u: Measure | None = None
    """The standard uncertainty. A percentage is relative to the value."""
    unit: Text | None = None
    """The unit of every bare number here."""
    dist: DistributionName = "normal"
    """The distribution. `cauchy` and `flat` are for priors only."""
    half_width: Measure | None = None
    """For `uniform`, `triangular`, `arcsine` and `curvilinear_trapezoid`."""
    d: Measure | None = None
    """For `curvilinear_trapezoid`: how far the half width itself may be off."""
    scale: Measure | None = None
    """For `t` and `cauchy`."""
    dof: float | None = Field(default=None, gt=0)
    """Degrees of freedom. They shape `t`, from which an input with no `dist` is then drawn. With any other `dist` they
    serve the linear method only."""
    min: Bound | None = None
    """Truncates the distribution from below."""
    max: Bound | None = None
    """Truncates the distribution from above."""


class ReadingsSpec(Described):
    """An input that is the mean of repeated readings, with n - 1 degrees of freedom."""

    readings: list[Measure] = Field(min_length=2)
    """Two or more values."""
    unit: Text | None = None
    """The unit of bare readings."""


class FluxSpec(Described):
    """An input that is a calibrator's flux density: on a published scale, or of a planet or the Moon."""

    source: Text
    """The calibrator, in any spelling: Virgo A, virgoa, M87, 3C 274. Or a planet from Venus to Neptune, or Moon."""
    scale: Text | None = None
    """`baars1977`, `ott1994` or `perleybutler2017`. A planet or the Moon has none."""
    frequency: Text
    """A frequency with its unit, or the name of an input that is one."""
    date: Text | None = None
    """Of the observation, in UT: for a planet, the Moon, and Cas A and Tau A, which fade and also take a decimal year."""
    elevation: Text | None = None
    """The Moon's, for its parallax: an angle, or the name of an input that is one. It is otherwise 30 deg."""
    u: Measure | None = None
    """Replaces the scale's overall error of 5 %, or the planet's."""


class StoredSpec(Described):
    """An input that is a quantity of an earlier run, with its draws and its budget."""

    result: Text
    """The results folder, relative to the config."""
    name: Text
    """The quantity's name there."""


class ItemInputSpec(DistributionSpec):
    """An input that each item of a repeated fit has for itself, independent of the other items'.

    With `source` it is a calibrator's flux, whose `scale` is a flux scale. That scale's error is shared by all items.
    """

    column: Text | None = None
    """In place of `value`: the mean of this column over the item's rows, or its row of `file`."""
    u_column: Text | None = None
    """In place of `u`: likewise."""
    file: Text | None = None
    """A side table that has a column for one or more of the items' keys."""
    source: Text | None = None
    """For a flux: the column that names each item's calibrator, or one calibrator."""
    frequency: Text | None = None
    """For a flux: a column, a frequency with its unit, or an exact input."""
    date: Text | None = None
    """For the flux of a planet, the Moon, Cas A or Tau A: a column or a date."""
    elevation: Text | None = None
    """For the flux of the Moon: a column, an angle, or an exact input."""


Prior: TypeAlias = Annotated[DistributionSpec, shorthand("value")]


class ParameterSpec(Spec):
    """A fitted parameter. A bare value stands for `value`."""

    value: Measure | None = None
    """The starting value. Built-in models find their own."""
    unit: Text | None = None
    """Its unit. Without one, the unit follows from the formula."""
    min: Bound | None = None
    """A lower bound."""
    max: Bound | None = None
    """An upper bound."""
    prior: Prior | None = None
    """What is known of it beforehand. Unlike an input, it is updated by the data."""
    description: Text | None = None
    """What it is, in words, for the report. Built-in models describe their own."""


class RadiometerSpec(Spec):
    """Noise from the radiometer equation: the response over sqrt(bandwidth x time)."""

    bandwidth: Text
    """A quantity, column or formula."""
    time: Text
    """The integration time of one row: a quantity, column or formula."""


class NoiseSpec(Spec):
    """The noise on the response. With neither `sigma` nor `radiometer` it is estimated, as `FIT.sigma`."""

    sigma: Text | None = None
    """The standard deviation of one row, taken as absolute: a quantity, column or formula."""
    radiometer: RadiometerSpec | None = None
    """In place of `sigma`: the bandwidth and the integration time."""
    prior: Prior | None = None
    """The prior of an estimated `FIT.sigma`, in place of 1/sigma."""
    correlated: bool = False
    """Fit a drift as well as white noise. A stated `sigma` is then the least that the two add up to."""
    along: Text | None = None
    """The column, usually time, along which the noise is correlated. The default is the order of rows."""
    robust: bool = False
    """Use Student's t with 4 degrees of freedom, so that outliers lose their pull."""
    abscissa: dict[str, Text] = {}
    """Standard deviations of other columns, such as `{elevation: 0.1 deg}`. Needs a stated noise."""
    scatter: bool = False
    """Add to a stated noise, in quadrature, whatever scatter the residuals show beyond it."""
    bin: int = Field(default=1, ge=1)
    """Average the residuals of this many consecutive rows."""


class DerivedSpec(Described):
    """A formula of other quantities. A bare formula stands for `formula`."""

    formula: Text
    """The formula."""
    unit: Text | None = None
    """The unit to give the result in."""


Derived: TypeAlias = Annotated[DerivedSpec, shorthand("formula")]


class RangeSpec(Spec):
    """Evenly spaced values of a simulated column."""

    start: Measure = Field(alias="from")
    """The first, with its unit."""
    to: Measure
    """The last."""
    points: int | None = Field(default=None, ge=2, le=limits.SIMULATED_ROWS)
    """How many. The default is one for each row of the scan, through all its repeats, as suits a time."""


def _range_or_values(value: Any) -> Any:
    if isinstance(value, dict | RangeSpec):
        return RangeSpec.model_validate(value)
    if value == []:
        raise ValueError("needs at least one value")
    return [finite(item) for item in (value if isinstance(value, list) else [value])]


Planned: TypeAlias = Annotated[
    RangeSpec | list[float | str],
    PlainValidator(_range_or_values, json_schema_input_type=RangeSpec | list[float | str] | float | str),
    PlainSerializer(lambda value: value),  # pydantic's own would take a range through twice, and warn
]


TrueValue: TypeAlias = Annotated[
    float | str | list[float | str],
    PlainValidator(
        lambda value: list(map(finite, value)) if isinstance(value, list) else finite(value),
        json_schema_input_type=float | str | list[float | str],
    ),
]


class SimulationSpec(Spec):
    """A measurement that is yet to be made, for `fitcal simulate` and `fitcal plan`. `fitcal run` ignores it."""

    columns: dict[str, Planned] = Field(min_length=1)
    """The columns that the observer sets: each a value, a list, or `{from, to, points}`. A column that `each`
    names lists the items, and every item has the scan that the other columns describe."""
    truth: dict[str, TrueValue] = {}
    """The true value of each parameter; the default is its starting value. Also of any blind spot, and of the
    `drift_length` and `white_share` of correlated noise. With `each`, a list has a value for each item."""
    noise: Text | None = None
    """The standard deviation of the response in one row. The default is the fit's stated noise."""
    repeat: int = Field(default=1, ge=1, le=limits.SIMULATED_ROWS)
    """How many times the rows are gone through."""
    reading: Text | None = None
    """The column that is measured, as in `power [uW]`. The default is the one that the response lacks."""
    _drift: tuple[float, float] | None = PrivateAttr(None)

    @property
    def known_drift(self) -> tuple[float, float] | None:
        """The length and the white share of correlated noise, for a plan: its data have no noise to show them."""
        return self._drift

    def with_known_drift(self, length: float, white_share: float) -> Self:
        copy = self.model_copy()
        copy._drift = (length, white_share)
        return copy


def _blind_spots(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): as_text(size) for name, size in value.items()}
    if value != "budget":
        raise ValueError("needs the word budget, or a mapping of blind spots to their sizes")
    return value


BlindSpotSizes: TypeAlias = Annotated[
    Literal["budget"] | dict[str, str],
    PlainValidator(_blind_spots, json_schema_input_type=Literal["budget"] | dict[str, float | str]),
]


class FitSpec(Spec):
    """Parameters estimated from a table."""

    model: Text | None = None
    """A built-in model; `fitcal models` lists them."""
    options: dict[str, Any] = {}
    """The model's options."""
    formula: Text | None = None
    """In place of a model: any formula of columns, parameters, inputs and earlier results."""
    data: Annotated[DataSpec, shorthand("file")]
    """The table."""
    response: Text | None = None
    """What the model is compared with: a formula of columns, inputs and earlier results."""
    given: dict[str, Text] = {}
    """Arguments of the model, each a quantity or a formula. They are propagated, never refitted."""
    parameters: dict[str, Annotated[ParameterSpec, shorthand("value")]] = {}
    """The parameters of a formula; for a model, starts, bounds, priors, or further arguments to fit."""
    noise: Annotated[NoiseSpec, shorthand("sigma")] = NoiseSpec()
    """The noise on the response."""
    each: Annotated[list[Annotated[EachSpec, shorthand("column")]], LISTED] = []
    """Repeats the fit for each file, value of a column, or response column. Results are `FIT[KEY].NAME`."""
    shared: Annotated[list[Text], LISTED] = []
    """With `each`: parameters that have one value for all the items, `FIT.NAME`. That makes one joint fit of them."""
    inputs: dict[str, Annotated[ItemInputSpec, shorthand("value")]] = {}
    """With `each`: inputs that are independent from item to item."""
    model_error: bool = False
    """Add to the budget how far the result moves when either end of the range is left out."""
    blind_spots: BlindSpotSizes | None = None
    """`budget` puts the model's blind spots into the budget at their typical sizes. A mapping does so too, and changes
    some: to `0 +/- SIZE`, to `0` to rule one out, or to `measured` for one that wanders."""
    derived: dict[str, Derived] = {}
    """Further results `FIT.NAME`, as formulas of this fit's results and arguments and of outer quantities."""
    simulate: SimulationSpec | None = None
    """The truth and the design of a measurement that is yet to be made."""


class SeriesSpec(Spec):
    """A result for every row of a table. Nothing is fitted."""

    data: Annotated[DataSpec, shorthand("file")]
    """The table."""
    noise: dict[str, Text] = {}
    """By column, the standard deviation of each row's own error: a quantity, a percentage, a column or a formula."""
    derived: dict[str, Derived] = Field(min_length=1)
    """The results `SERIES.NAME`, as formulas of columns, inputs, fits' results and the results above them."""


class Settings(Spec):
    """The keys of a config that are not sections. Flags and Python arguments override them."""

    title: Text = ""
    """Heads the report."""
    simulated: bool = False
    """Labels every page and plot as made from simulated data."""
    answers: list[str] = []
    """What the terminal and the report lead with. By default, each model's main results and what nothing else uses."""
    corner: list[str] = Field(default=[], max_length=_MOST_IN_CORNER)
    """The quantities of the main corner plot, in place of the automatic choice."""
    method: Literal["mcmc", "linear"] = "mcmc"
    """`mcmc` evaluates every quantity both ways; `linear` skips the draws."""
    draws: int = Field(default=4000, ge=limits.FEWEST_DRAWS, le=limits.MOST_DRAWS)
    """The number of draws."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    """The seed of all random numbers."""
    coverage: Annotated[float, Field(ge=_LEAST_COVERAGE, lt=1), Loosened(_fraction)] = 0.95
    """The coverage probability of every interval."""
    max_steps: int = Field(default=1000, ge=1)
    """The most steps that the sampler takes for one fit before it reports that it has not converged."""
