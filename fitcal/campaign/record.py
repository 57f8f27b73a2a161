"""A repeated fit as result.json holds it, and an item as a worker reports it."""

from typing import Self

from pydantic import Field

from fitcal.errors import FitcalError
from fitcal.fit.record import FitRecord
from fitcal.fit.rows import NOTHING_LEFT
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import QuantityRecord
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.stored import Number, Stored

_MOST_CAUSES = 3  # quoted for one failed item, to keep its message short


class ItemRecord(Stored):
    """One item. `keys` are its fields, `flags` the codes of its warnings, and `error` is why it failed.

    `means` has the mean and the unit of each column that it used.
    """

    key: str
    keys: dict[str, str]
    flags: list[str]
    error: str | None
    means: dict[str, tuple[Number, str]]


class CampaignRecord(Stored):
    """`results` and `key_units` give units by name. The items' numbers stand among the other quantities."""

    results: dict[str, str]
    key_units: dict[str, str]
    items: list[ItemRecord]


class NoisyColumn(Stored):
    """A column of a fit's response, by its `place` in its `table`, and the first and last of the `elements` used.

    `sign` is 1 if the response rises with it, and otherwise -1.
    """

    table: str
    place: int
    elements: tuple[int, int]
    sign: int


class ItemReport(Stored):
    """All that fitting one item gives, but for its arrays. Results go by their own names, without the fit's.

    `arrays` has the length of each array that goes with it, in the order in which they are packed. `sizes` has,
    by the key of a source that is estimated, the number to compare it with other items' by. `noisy_columns` and
    `footprint_width` are the columns of its `Footprint`, and how many numbers that has for each row.
    """

    error: str | None = None
    empty: bool = False  # whether the error is only that `where` has left it no row
    fit: FitRecord
    quantities: dict[str, QuantityRecord] = Field(default_factory=dict)
    sensitivities: Sensitivities
    means: dict[str, tuple[Number, str]] = Field(default_factory=dict)
    warnings: list[Notice] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    arrays: dict[str, int] = Field(default_factory=dict)
    sizes: dict[str, Number] = Field(default_factory=dict)
    noisy_columns: list[NoisyColumn] = Field(default_factory=list)
    footprint_width: int = 0
    calibrator: str = ""  # if its table names one for all its rows

    @classmethod
    def failure(cls, cause: FitcalError | str) -> Self:
        if not isinstance(cause, str):
            cause = " ".join(problem.sentence for problem in cause.problems[:_MOST_CAUSES])
        return cls(
            error=cause,
            empty=NOTHING_LEFT in cause,
            fit=FitRecord.failed(),
            sensitivities=Sensitivities.of({}),
        )
