"""The look that all plots share. Nothing here touches pyplot or changes matplotlib's settings for good."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fitcal.report.reading import SIMULATED
from fitcal.storage.record import Record

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#555555"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
STATES = (GREY, VERMILION, GREEN, ORANGE)  # of the rows of a fit, whose model is blue
MARKERS = "os^vDPX"
DPI = 110

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's title is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 6),
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "savefig.dpi": DPI,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # corner imports ArviZ if it can.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        yield


class _Shown(Figure):
    """A figure that a notebook can show by itself. Usually pyplot arranges that, and we do not use it."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        with styled():
            self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float, height: float, *, constrained: bool = True) -> Figure:
    figure = _Shown(figsize=(width, height), layout="constrained" if constrained else None)
    FigureCanvasAgg(figure)
    return figure


def heading(record: Record, subject: str) -> str:
    title = record.summary.title[:70].replace("\n", " ")
    return (f"{title}: {subject}" if title else subject) + f" [{SIMULATED}]" * record.summary.simulated
