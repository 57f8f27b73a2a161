"""A repeated fit as result.json holds it, and an item as a worker reports it."""

import json
from collections.abc import Sequence
from typing import NamedTuple, Self

from pydantic import Field

from fitcal import shelf
from fitcal.errors import FitcalError
from fitcal.fit.record import FitRecord
from fitcal.fit.rows import NOTHING_LEFT
from fitcal.quantities.quantity import Notice
from fitcal.quantities.record import QuantityRecord
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.shelf import Shelf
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


class ItemHead(Stored):
    """What a run needs to know of every item. `results` are their names, and `sources` the keys of their errors.

    `arrays` has the length of each array that goes with it, in the order in which they are packed. `sizes` has,
    by the key of a source that is estimated, the number to compare it with other items' by. `noisy_columns` and
    `footprint_width` are the columns of its `Footprint`, and how many numbers that has for each row.
    """

    error: str | None = None
    empty: bool = False  # whether the error is only that `where` has left it no row
    converged: bool = False
    results: list[str] = Field(default_factory=list)
    sources: list[str] = Field(default_factory=list)
    means: dict[str, tuple[Number, str]] = Field(default_factory=dict)
    warnings: list[Notice] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    arrays: dict[str, int] = Field(default_factory=dict)
    sizes: dict[str, Number] = Field(default_factory=dict)
    noisy_columns: list[NoisyColumn] = Field(default_factory=list)
    footprint_width: int = 0
    calibrator: str = ""  # if its table names one for all its rows


class ItemLines(NamedTuple):
    """A report as it is sent and cached: a line of JSON for each of its records, so that none need be parsed to be filed.

    `quantities` and their `terms` are in the order of the head's results, and `sources` in that of its sources.
    """

    head: str
    fit: str
    quantities: Sequence[str]
    terms: Sequence[str]
    sources: Sequence[str]

    @property
    def text(self) -> str:
        return "\n".join([self.head, self.fit, *self.quantities, *self.terms, *self.sources])

    @classmethod
    def of(cls, text: str) -> tuple[ItemHead, Self]:
        first, fit, *rest = text.split("\n")
        head = ItemHead.model_validate(json.loads(first))
        count = len(head.results)
        return head, cls(first, fit, rest[:count], rest[count : 2 * count], rest[2 * count :])


class ItemReport(ItemHead):
    """All that fitting one item gives, but for its arrays. Results go by their own names, without the fit's."""

    fit: FitRecord
    quantities: dict[str, QuantityRecord] = Field(default_factory=dict)
    sensitivities: Sensitivities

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

    @property
    def text(self) -> str:
        head = self.to_json()
        fit, quantities, errors = head.pop("fit"), head.pop("quantities", {}), head.pop("sensitivities")
        head |= {
            "converged": fit["converged"],
            "results": list(quantities),
            "sources": list(errors["sources"]),
        }
        parts = (
            list(map(json.dumps, part.values())) for part in (quantities, errors["terms"], errors["sources"])
        )
        return ItemLines(json.dumps(head), json.dumps(fit), *parts).text

    @classmethod
    def from_text(cls, text: str) -> Self:
        head, fit, *rest = json.loads(f"[{text.replace(chr(10), ',')}]")
        records = iter(rest)
        quantities, terms, sources = (
            dict(zip(head[names], records, strict=False)) for names in ("results", "results", "sources")
        )
        errors = {"sources": sources, "terms": terms}
        return cls.model_validate(head | {"fit": fit, "quantities": quantities, "sensitivities": errors})


class Reports(Shelf[ItemReport]):
    """Those of a campaign's items, by key."""

    def __init__(self) -> None:
        super().__init__(ItemReport)

    def lines(self, key: str) -> tuple[ItemHead, ItemLines]:
        return ItemLines.of(self.text(key))

    @property
    def _has_room(self) -> bool:
        return len(self._objects) < shelf.UNPACKED // 4  # one holds several records

    def _read(self, text: str) -> ItemReport:
        return ItemReport.from_text(text)

    def _write(self, record: ItemReport) -> str:
        return record.text
