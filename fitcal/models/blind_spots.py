"""The blind spots that several models share, and how any blind spot is written into a model's formula.

Residuals show only the errors that a model cannot imitate. A gain that drifts during a focus scan looks like a shift of
the focus, and leaves next to no trace. Such errors are therefore part of the model's description.

Typical sizes are standard deviations, for a scan of about ten minutes on a clear day.
"""

import re
from collections.abc import Mapping, Sequence

from fitcal.models.base import BlindSpot

# What a blind spot's formula may use besides the model's own names. `fit.timing` supplies them.
PHASE = "scan_phase"  # the time from the middle of the scan, over its length
SECONDS = "scan_time"
ROW = "scan_row"
STEP = "scan_step"  # the share of the scan that one row takes

HOURLY = "our choice, for a change of some 10 % in an hour"
RETURN_SWEEP = "Sweep there and back."


def gain_drift(part: str, remedy: str, typical: str = "2 %", source: str = HOURLY) -> BlindSpot:
    return BlindSpot(
        "gain_drift",
        "the change of the gain from the start of the scan to its end",
        (part, f"{{}} * (1 + gain_drift * {PHASE})"),
        "",
        typical,
        source,
        remedy,
        "drift",
    )


def gain_wander(part: str, remedy: str) -> BlindSpot:
    return BlindSpot(
        "gain_wander",
        "the rms of the gain's slow, random changes during the scan",
        (part, "{} * (1 + gain_wander)"),
        "",
        "1 %",
        "our choice",
        remedy,
        "wander",
    )


def lags(column: str) -> list[BlindSpot]:
    """In seconds, and in rows."""
    return [
        BlindSpot(
            "lag",
            f"how far the signal lags behind the logged {column}",
            (column, f"lagged({{}}, {SECONDS}, lag)"),
            "s",
            "0.1 s",
            "as measured on a focus sweep of the ASTE telescope",
            RETURN_SWEEP,
        ),
        BlindSpot(
            "row_lag",
            f"how many rows the signal lags behind the logged {column}, in a table without times",
            (column, f"lagged({{}}, {ROW}, row_lag * 1 s)"),
            "",
            None,
            "none is assumed, since each row may have waited for the drive",
            RETURN_SWEEP,
        ),
    ]


def mispointing(part: str) -> BlindSpot:
    return BlindSpot(
        "mispointing",
        "the share of the source's signal that is lost because the beam is not centred on it",
        (part, "{} * (1 - mispointing)"),
        "",
        "2 %",
        "our choice: the rms loss of a Gaussian beam that points to a twentieth of its width on each axis",
        "Centre the source with a cross scan first.",
        "scan",
    )


def nonlinearity(part: str, enters: str = "{}^(1 + nonlinearity)") -> BlindSpot:
    return BlindSpot(
        "nonlinearity",
        "the detector's relative error in a small step of power",
        (part, enters),
        "",
        "1.2 %",
        "the 0.1 dB of Sinclair & Gough 1991, spread over their Y-factor of 8.3 dB",
        "Measure the detector with a step attenuator, and give its bend.",
    )


def written_in(formula: str, definitions: Mapping[str, str], sizes: Sequence[tuple[BlindSpot, str]]) -> str:
    """`formula` with each blind spot in it, in turn, at the size that goes with it: a name or a formula."""
    for spot, size in sizes:
        part, enters = spot.enters
        changed = _replace(enters, spot.name, size).format(part if part.isidentifier() else f"({part})")
        formula = _replace(_exposing(formula, definitions, part), part, f"({changed})")
    return formula


def _pattern(part: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\w){re.escape(part)}(?!\w)")


def _replace(text: str, part: str, new: str) -> str:
    return _pattern(part).sub(lambda _: new, text)


def _exposing(text: str, definitions: Mapping[str, str], part: str) -> str:
    """`text` with those of the `definitions` written out that hide `part`."""
    for name, definition in definitions.items():
        if name != part and _pattern(name).search(text):
            others = {other: meaning for other, meaning in definitions.items() if other != name}
            if _pattern(part).search(exposed := _exposing(definition, others, part)):
                text = _replace(text, name, f"({exposed})")
    return text
