"""What a model is made of.

A unit here is either spelled out ("K"), or borrowed after an equals sign from a formula of the columns and
the response ("= response / position"), so that a focus scan works in mm or m and in any gain scale.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from fitcal.arrays import Array, Real
from fitcal.errors import did_you_mean, error, quoted
from fitcal.models.sense import ANY_VALUE, Sense

# The model's columns and, under "response", the response; each is (rows,).
Data: TypeAlias = Mapping[str, Array]

ANYTHING = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)

# In standard deviations. Gaussian noise alone goes beyond this in one fit of 370. The warning spells the number out.
_SIGNAL_LIMIT = 3


@dataclass(frozen=True)
class Column:
    """A column that a model reads. The file may call it by its `name` or by one of its `aliases`.

    `unit` is what values are converted to; with None they keep the file's unit. `assume` allows a column without a
    unit to be taken as in `unit`. A value that is not strictly inside `valid` is an error. A `power` in decibels is
    made linear. A column with `states` holds one of two states: they are the words that stand for 0, and those that
    stand for 1.
    """

    name: str
    meaning: str
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    valid: tuple[float, float] = ANYTHING
    assume: bool = True
    power: bool = False
    states: tuple[str, str] | None = None


@dataclass(frozen=True)
class Argument:
    """A quantity in a model's formulas. It is fitted, unless it is given or has a `default`, which is a formula.

    One that is `only_given` can never be fitted. A fit keeps within the `bounds`. A value that makes no `sense`, given
    or fitted, is only warned of: a bound there would hide a wrong unit or a wrong model.

    The `meaning`, less any remark in brackets at its end, describes the result in reports. So does an `Output`'s.
    """

    name: str
    meaning: str
    unit: str = ""
    default: str | None = None
    only_given: bool = False
    bounds: tuple[float, float] = ANYTHING
    sense: Sense = ANY_VALUE


@dataclass(frozen=True)
class Option:
    """A key under a fit's `options`. The first of the `choices` is the default.

    If there is a `read`, the value may also be a list or a mapping, which that function checks and converts.
    """

    name: str
    meaning: str
    choices: tuple[str | int, ...]
    read: Callable[[Any], Any] | None = None

    def parse(self, value: Any) -> Any:
        if value is None or value is False:  # which is what YAML 1.1 makes of off
            value = "off" if "off" in self.choices else "none"
        if value in self.choices:
            return self.choices[self.choices.index(value)]
        if self.read is not None and isinstance(value, list | dict):
            return self.read(value)
        hint = did_you_mean(str(value), map(str, self.choices), "choices")
        raise error(f"{quoted(value)} is not one of the choices", hint)


@dataclass(frozen=True)
class Output:
    """A further result, as a formula of the arguments and of earlier outputs.

    It is left out, with no error, if it needs an argument that is not fitted, given or supplied by a default.
    If it rests on a column that varies, that is an error, unless it is to be taken `at_mean` of that column.
    """

    name: str
    meaning: str
    formula: str
    unit: str | None = None
    sense: Sense = ANY_VALUE
    at_mean: bool = False


@dataclass(frozen=True)
class Extra:
    """A column, (rows,), or a single number, that the model computes from the data and names in its formula."""

    name: str
    unit: str
    compute: Callable[[Data], Real]
    needs: tuple[str, ...] = ()  # columns that the formula does not name itself


@dataclass(frozen=True)
class BlindSpot:
    """An error that the model can imitate, so that the residuals do not show it.

    enters
        A part of the recipe's formula, and what that part becomes, with {} in its own place. A recipe lists its blind
        spots so that one which changes a large part comes before those which change something within that.
    typical, source
        Its usual standard deviation, and where that figure is from. With None it counts only if a config sizes it.
    remedy
        The change of observing that would measure it or avoid it.
    kind
        An error of the "instrument" is the same in every scan; the others are each scan's own. One of the "scan" is
        constant within it, a "drift" grows steadily through it, and a "wander" changes slowly and at random.
    """

    name: str
    meaning: str
    enters: tuple[str, str]
    unit: str
    typical: str | None
    source: str
    remedy: str
    kind: Literal["instrument", "scan", "drift", "wander"] = "instrument"


@dataclass(frozen=True)
class OtherShape:
    """The recipe's `formula` with another, equally plausible shape for a part of it that only `parameters` describe."""

    meaning: str
    formula: str
    parameters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Findings:
    """What a model's own checks see.

    `values` are the fitted parameters. `covariance`, (parameters, parameters), is in their order, and is from the
    noise alone. `misfit`, (rows,), is the response less the model.
    """

    data: Data
    values: Mapping[str, float]
    covariance: Array
    misfit: Array

    def u(self, name: str, holding: Iterable[str] = ()) -> float:
        """The standard uncertainty of a parameter; infinite if the data do not determine it.

        With `holding`, it is the conditional one: what would be left if those other parameters were known.
        """
        names = list(self.values)
        rows = [names.index(n) for n in (name, *holding) if n in names]
        block = self.covariance[np.ix_(rows, rows)]
        sd = np.sqrt(np.diag(block))
        if not (np.isfinite(block).all() and sd.all()):
            return math.inf
        r = block / np.outer(sd, sd)  # the correlation matrix
        return float(sd[0] * math.sqrt(max(1 - r[0, 1:] @ np.linalg.pinv(r[1:, 1:]) @ r[1:, 0], 0)))


@dataclass(frozen=True)
class Recipe:
    """A model with its options settled. All text is in the formula language.

    formula, response
        The model, and what it is compared with unless the config says otherwise.
    abscissa
        The column that the fit is plotted against.
    definitions
        Names for parts of the formula, in order.
    starts
        Starting values by parameter. An array, (trials,), holds values to try, and all arrays are gone through in
        step, as `grid` makes them. A number is a first guess. A parameter that is left out is solved for from zero.
    checks
        The code and the message of each warning that the fitted values deserve.
    limits
        Default priors: bounds on the scale of the data, for parameters that the config does not bound itself.
    """

    formula: str
    response: str
    abscissa: str | None = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    extras: Sequence[Extra] = ()
    outputs: Sequence[Output] = ()
    starts: Callable[[Data], Mapping[str, Real]] = lambda data: {}
    checks: Callable[[Findings], Iterable[tuple[str, str]]] = lambda findings: ()
    noise_shape: str | None = None  # an estimated noise is proportional to this
    fitted_rows: str | None = None  # a condition on the rows that are fitted
    remainder: Output | None = None  # a result at every row, fitted or not, whose formula may use `response`
    response_name: str | None = None  # for plots, where the response's formula is too long
    notes: Sequence[str] = ()
    limits: Callable[[Data], Mapping[str, tuple[float, float]]] = lambda data: {}
    blind_spots: Sequence[BlindSpot] = ()
    other_shapes: Sequence[OtherShape] = ()
    spectra: str = (
        "unpaired"  # or "paired" or "auto": whether `fit.bandpass` takes the bandpass out of the power
    )
    parts: Mapping[str, str] = field(
        default_factory=dict
    )  # terms that add up to the formula, by their words for a plot
    rests_on_fluxes: bool = False  # whether each row is in inverse proportion to its calibrator's flux


@dataclass(frozen=True)
class Setup:
    """What a recipe may depend on: the options, the columns found, and the arguments that the user named.

    `fitted` are the names under `parameters`.
    """

    options: Mapping[str, Any]
    columns: frozenset[str] = frozenset()
    named: frozenset[str] = frozenset()
    fitted: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Model:
    """A model as a config names it. `summary` and `example`, a config to start from, appear in the manual.

    `answers` are the results that it is mostly run for, the chief one first. For a report, `readings` says what it is
    fitted to, `shows` what its response is, and `source` which paper its equations are from.
    """

    name: str
    summary: str
    columns: Sequence[Column]
    arguments: Sequence[Argument]
    recipe: Callable[[Setup], Recipe]
    example: str
    options: Sequence[Option] = ()
    answers: tuple[str, ...] = ()
    readings: str = ""
    shows: str = ""
    source: str = ""


def grid(**axes: Array) -> dict[str, Array]:
    """Every combination of the values to try, as one array, (combinations,), for each parameter.

    The last of the `axes` changes fastest. Starts are taken where the cost dips along this list, so that should be
    the parameter in which the model may have several minima.
    """
    if len(axes) == 1:
        return axes
    return {
        name: mesh.ravel()
        for name, mesh in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }


def no_signal(name: str, offset: float = 0.0) -> Callable[[Findings], Iterable[tuple[str, str]]]:
    """A check that warns of a dead channel unless the parameter `name` differs significantly from `offset`.

    `offset` is the parameter's value with no signal: 0 for a peak's height, 1 for a ratio.
    """

    def check(findings: Findings) -> Iterable[tuple[str, str]]:
        if name in findings.values and not abs(findings.values[name] - offset) > _SIGNAL_LIMIT * findings.u(
            name
        ):
            message = f"There is no signal: {name} is within three standard deviations of {offset:g}."
            yield (
                "dead-channel",
                f"{message} Check that the channel is live and that columns: names the right one.",
            )

    return check
