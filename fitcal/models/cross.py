"""A cross scan: one scan along each of two axes, each of which measures how far the other passed from the source.

A scan that misses the source keeps its shape and loses height, by `pointing_loss` for a Gaussian beam. The loss depends
only on the miss over the width, so an axis need not be in angles on the sky.
"""

from collections.abc import Iterator

import numpy as np

from fitcal.errors import error
from fitcal.models import blind_spots, scans
from fitcal.models.base import (
    POSITIVE,
    Argument,
    Column,
    Data,
    Findings,
    Model,
    Output,
    Recipe,
    Setup,
    no_signal,
)
from fitcal.models.common import POWER, calibrator, peak_limits, peak_priors_note, peak_starts
from fitcal.models.sense import Sense
from fitcal.physics.focus import gaussian

AXIS = Column(
    "axis",
    "the direction of the scan: x is azimuth or its like, and y elevation",
    "",
    ("scan axis",),
    states=(
        "x az azimuth xel lon longitude ra ha horizontal 0",
        "y el elev elevation alt lat latitude dec vertical 1",
    ),
)
_PAIRS = (("x", "y"), ("y", "x"))
_TOO_FAR = (
    "A scan passed too far from the source to be corrected. If the positions are not offsets from where the scans "
    "cross, give cross_x and cross_y. Otherwise point again."
)
# In widths. Our choice: beyond this a scan has lost half the peak, and a real beam is Gaussian only roughly.
_NEAR = Sense(-0.5, 0.5, _TOO_FAR, _TOO_FAR, code="far-off-source")
_BALANCE = scans.alike(
    "The gain or the sky changed. If the second scan was recentred, give cross_x or cross_y."
)


def _scan(data: Data, axis: str) -> Data:
    rows = data["axis"] == "xy".index(axis)
    if not rows.any():
        raise error(
            f"there is no scan along {axis}", "A cross scan needs both axes. Fit one alone with drift."
        )
    return {name: data[name][rows] for name in ("position", "response")}


def _starts(data: Data) -> dict[str, float]:
    """The best of each scan's trials, since the two have no parameter in common."""
    found: dict[str, float] = {}
    for axis in "xy":
        scan = _scan(data, axis)
        x, trials = scan["position"], peak_starts(scan, "centre")
        shapes = gaussian((x - trials["centre"][:, None]) / trials["width"][:, None])
        designs = np.stack(np.broadcast_arrays(shapes, 1.0, x - x.mean()), axis=-1)  # (trials, rows, 3)
        solved = np.linalg.pinv(designs) @ scan["response"]
        misfit = ((np.einsum("trp,tp->tr", designs, solved) - scan["response"]) ** 2).sum(axis=1)
        best = np.lexsort([misfit, solved[:, 0] <= 0])[0]
        found |= {f"{name}_{axis}": float(values[best]) for name, values in trials.items()}
    return found


def _limits(data: Data) -> dict[str, tuple[float, float]]:
    return {
        f"{name.replace('peak', 'height')}_{axis}": limit
        for axis in "xy"
        for name, limit in peak_limits(_scan(data, axis), "centre", baseline=True).items()
    }


def _checks(findings: Findings) -> Iterator[tuple[str, str]]:
    yield from [warning for axis in "xy" for warning in no_signal(f"height_{axis}")(findings)][:1]


def _on_both(formula: str) -> str:
    """`formula` for each row's own axis, whose letter stands in place of @."""
    return f"(1 - axis) * ({formula.replace('@', 'x')}) + axis * ({formula.replace('@', 'y')})"


def _recipe(setup: Setup) -> Recipe:
    definitions, outputs, notes = calibrator(setup)
    total = setup.options["baseline"] == "total"
    source = _on_both("height_@ * gaussian((position - centre_@) / width_@)")
    formula = f"({source}) + {_on_both('offset_@ + slope_@ * (position - centre_@)')}"
    misses = [
        Output(
            f"miss_{a}",
            f"how far the scan along {b} passed from the source, in beam widths",
            f"(centre_{a} - cross_{a}) / width_{a}",
            sense=_NEAR,
        )
        for a, b in _PAIRS
    ]
    peaks = [
        Output(f"peak_{a}", f"height_{a}, corrected for miss_{b}", f"height_{a} / pointing_loss(miss_{b}, 1)")
        for a, b in _PAIRS
    ]
    spots = [
        blind_spots.gain_drift(formula, scans.BOTH_WAYS),
        blind_spots.gain_wander(formula, "Scan faster and several times."),
    ]
    if scans.is_by_baseline(setup, total=total):
        spots.append(blind_spots.nonlinearity(source, "{} * (1 + nonlinearity)"))
    return Recipe(
        formula,
        "power",
        "position",
        definitions,
        outputs=[
            *misses,
            *peaks,
            Output("peak", "the mean corrected height of the two scans", "(peak_x + peak_y) / 2"),
            Output("balance", "the ratio of the two corrected heights", "peak_y / peak_x", sense=_BALANCE),
            Output("offset", "the mean baseline", "(offset_x + offset_y) / 2"),
            *scans.from_peak(setup, total=total),
            *outputs,
        ],
        starts=_starts,
        checks=_checks,
        notes=[*notes, peak_priors_note(baseline=True)],
        limits=_limits,
        blind_spots=spots,
    )


def _arguments(a: str) -> list[Argument]:
    return [
        Argument(f"height_{a}", f"height of the scan along {a}, above its baseline", "= response"),
        Argument(f"centre_{a}", f"the source's position in {a}", "= position"),
        Argument(f"width_{a}", f"full width at half maximum along {a}", "= position", bounds=POSITIVE),
        Argument(f"offset_{a}", f"the baseline at the peak along {a}", "= response"),
        Argument(f"slope_{a}", f"slope of the baseline along {a}", "= response / position"),
        Argument(
            f"cross_{a}",
            f"the {a} at which the other scan crosses this one",
            "= position",
            "0",
            only_given=True,
        ),
    ]


CROSS = Model(
    "cross",
    "Pointing offsets, and the efficiency, K/Jy and SEFD corrected for them, from a cross scan of a flux calibrator.",
    [Column("position", "the offset along the scan", aliases=("offset", "x")), AXIS, POWER],
    [*_arguments("x"), *_arguments("y"), *scans.SCALES],
    _recipe,
    """\
inputs:
  t_sys: 50 +/- 1.4 K
  flux: {source: Virgo A, scale: baars1977, frequency: 4.8 GHz}
fits:
  scan:
    model: cross
    data: {file: cross.csv}
    given: {t_sys: t_sys, flux: flux, diameter: 22 m}
""",
    [scans.BASELINE],
    answers=("efficiency", "sefd", "t_source", "centre_x", "centre_y"),
    readings="a cross scan of a calibrator",
    shows="power",
)
