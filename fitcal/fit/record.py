"""A fit as result.json holds it. docs/results.md describes each field."""

from typing import Literal, Self, TypeAlias

from pydantic import Field

from fitcal.stored import Number, Stored

Cause: TypeAlias = Literal["failed", "improper posterior", "several modes", "step limit", "optimiser"]


class LikelihoodRecord(Stored):
    """Fits with the same `data`, a digest of the response, can be ranked. `parameters` counts the noise's too."""

    data: str
    log_likelihood: Number
    parameters: int
    aicc: Number
    bic: Number


class OptimiserRecord(Stored):
    """`evaluations` of the model by lmfit, which are 0 for an item that the batched descent settled.

    The `residuals` whose `sum_of_squares` was minimised are those of the rows, and one for each informative prior.
    `start`, `low` and `high` have a number for each parameter, or None for no bound. An item, of which there may be
    thousands, leaves them out.
    """

    evaluations: int
    settled: bool
    residuals: int
    sum_of_squares: Number
    start: tuple[Number, ...] = ()
    low: tuple[Number, ...] = ()
    high: tuple[Number, ...] = ()
    spent: int = 0  # the degrees of freedom that the pairing of spectra used


class SamplerRecord(Stored):
    """The last four are the criteria of `sampler.convergence`. `exploring_steps` are emcee's own, besides `steps`."""

    steps: int
    exploring_steps: int = 0
    acceptance: float
    drift: Number
    memory: Number
    unmoved: Number
    missing: Number


class RangeShift(Stored):
    """How far each parameter moves if the rows beyond `limit`, at the "low" or "high" `end`, are left out."""

    end: str
    column: str | None
    limit: float
    shift: dict[str, Number]


class BlindSpotRecord(Stored):
    """A blind spot of the model, at a standard deviation of `size`, which may have been `measured` from the residuals.

    `shift` is what that does to each result, in the result's unit; for one that wanders it is an rms. `hidden` is the
    share of its effect on the data that the fit takes up, so that the residuals do not show it. One that is
    `of_instrument` is the same in every scan.
    """

    meaning: str
    size: Number
    unit: str
    measured: bool
    budgeted: bool
    of_instrument: bool
    hidden: Number
    shift: dict[str, Number]
    remedy: str

    @property
    def size_text(self) -> str:
        """To two digits, and in per cent if it has no unit."""
        size = self.size or 0.0
        return f"{float(f'{size:.2g}'):g} {self.unit}" if self.unit else f"{float(f'{100 * size:.2g}'):g} %"


class PlotLabels(Stored):
    """`joined` says whether the model is drawn as a line. `remainder` names a result at every row."""

    x: str
    x_unit: str
    y: str
    y_unit: str
    joined: bool
    remainder: str | None
    states: tuple[str, ...] = ()  # by the number that each row has in the array "state"
    parts: tuple[str, ...] = ()  # of the model, in the order of the arrays "part_0", "part_1" and so on


class FitRecord(Stored):
    """A fit that failed has only the fields that were known by then."""

    item_of: str | None = None
    model: str | None = None
    formula: str = ""
    parameters: tuple[str, ...] = ()
    rows_used: int
    rows_dropped: int
    rows_excluded: int = 0
    dropped_lines: tuple[int, ...] = ()
    converged: bool
    cause: Cause | None
    scatter: Number = None
    residual_rms: Number = None
    dof: Number = None
    likelihood: LikelihoodRecord | None = None
    optimiser: OptimiserRecord | None = None
    sampler: SamplerRecord | None = None
    chi_square: Number = None
    outliers: tuple[int, ...] = ()
    noise_understated_by: Number = None
    noise_along: str | None = None
    range_shifts: tuple[RangeShift, ...] = ()
    blind_spots: dict[str, BlindSpotRecord] = Field(default_factory=dict)
    plot: PlotLabels | None = None

    @classmethod
    def failed(cls) -> Self:
        """Of a fit that did not get as far as its rows."""
        return cls(rows_used=0, rows_dropped=0, converged=False, cause="failed")
