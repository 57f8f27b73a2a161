"""A fit's blind spots as the page and the terminal tell them."""

from dataclasses import dataclass

from fitcal.fit.record import BlindSpotRecord
from fitcal.models import MODELS
from fitcal.report import rounding
from fitcal.storage.record import Record


@dataclass(frozen=True)
class BlindSpotTable:
    """`results` head the columns of shifts. Each of the `rows` is a name, its record, its size and those shifts."""

    budgeted: bool
    results: list[str]
    rows: list[tuple[str, BlindSpotRecord, str, list[str]]]


def blind_spot_table(record: Record, fit: str) -> BlindSpotTable | None:
    """None if the fit has none."""
    about = record.fits[fit]
    if not about.blind_spots:
        return None
    first, model = next(iter(about.blind_spots.values())), MODELS.get(about.model or "")
    results = [name for name in model.answers if name in first.shift] if model else []
    results = results or list(about.parameters[:1])
    units = [record.quantities[f"{fit}.{name}"].unit for name in results]
    rows = [
        (
            name,
            spot,
            spot.size_text + ", from the residuals" * spot.measured if spot.size else "ruled out",
            [
                f"{rounding.number(abs(spot.shift[r] or 0), 2)} {unit}".rstrip()
                for r, unit in zip(results, units, strict=True)
            ],
        )
        for name, spot in about.blind_spots.items()
    ]
    return BlindSpotTable(first.budgeted, results, rows)


def behind(record: Record, source: str) -> BlindSpotRecord | None:
    """The blind spot that a budget row stands for, if it is one. A repeated fit's first item speaks for all."""
    fit, _, name = source.rpartition(".")
    if fit in record.campaigns:
        fit = next((f"{fit}[{item.key}]" for item in record.campaigns[fit].items if not item.error), fit)
    return record.fits[fit].blind_spots.get(name) if fit in record.fits else None
