"""Many runs on calibrators in `fitcal efficiency`: how a table divides into them, and the gain curve through them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitcal import units
from fitcal.campaign.table import usable
from fitcal.data import lookup
from fitcal.models.common import ELEVATION
from fitcal.quick.draft import Draft
from fitcal.quick.source import Source
from fitcal.quick.trial import try_out

# All our choice. Over fewer degrees the gain changes by less than a run's error, so there is no curve to fit.
_LEAST_SPAN = 20
# Rows whose elevations lie within so many degrees of one another are one run, in a table that does not name its runs.
_SAME_RUN = 2
_FEWEST_RUNS = 3  # a line, and one more to judge it by
_SHAPES = ("level, since the runs show no slope", "a line, since the runs show no maximum", "a parabola")
_SIGNIFICANT = 2  # standard deviations, as gain_curve asks of a maximum


class Rows:
    """The rows that a source's fit would take if it were not repeated, from all its files."""

    def __init__(self, source: Source) -> None:
        data = source.draft.data["fits"][source.fit]["data"]
        before = data.copy()
        data |= {"stack": True} if source.each else {}
        fit = source.bound()
        assert fit is not None
        source.draft.data["fits"][source.fit]["data"] = before
        self.file, self.positions, self.table = fit.parsed.file, fit.all_rows.positions, data.get("table")

    def has(self, name: str) -> bool:
        return bool(lookup.find(self.file, lookup.Request(name, table=self.table)))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(
            lookup.read(self.file, lookup.Request(name, table=self.table)).values[self.positions]
        )

    def distinct(self, name: str) -> list[str]:
        return sorted(set(map(str, self[name].tolist()))) if self.has(name) else []


def put_elevation(source: Source) -> NDArray[Any] | None:
    """Name the table's column of elevations, and return them in degrees; None if it has no such column."""
    request = lookup.Request(ELEVATION.name, table=source.table, aliases=ELEVATION.aliases)
    found = lookup.find(source.file, request)
    if len(found) != 1 or found[0][1].cells.ndim > 1:
        return None
    series = lookup.read(source.file, request, angle=True)
    if series.is_text or not (
        factor := 1.0 if series.unit is None else units.factor(series.unit, units.DEGREE)
    ):
        return None
    if series.title != ELEVATION.name or series.unit is None:
        spec = {"from": found[0][1].name} | ({"unit": "deg"} if series.unit is None else {})
        source.draft.put(f"{source.key}.columns.elevation", spec)
    return np.asarray(series.values[np.isfinite(series.values)] * factor)


def divide(source: Source, elevations: NDArray[Any], *, only_if_asked: bool) -> None:
    """Repeat the fit over the runs of a table that spans many elevations."""
    if source.each or not elevations.size or np.ptp(elevations) < _LEAST_SPAN:
        return
    if only_if_asked:
        span = f"{elevations.min():.0f} to {elevations.max():.0f} deg"
        source.draft.caution(
            f"One efficiency serves all rows, from {span}. --curve fits each run, and a gain curve."
        )
    elif source.varies("run"):
        source.each.append("run")
    elif np.count_nonzero(np.diff(np.sort(elevations)) > _SAME_RUN) >= _FEWEST_RUNS - 1:
        source.each.append({"column": "elevation", "tolerance": f"{_SAME_RUN} deg"})
        source.draft.assume("The rows at each elevation are one run. A column 'run' would say otherwise.")


def put_curve(draft: Draft, fit: str, each: Sequence[Any] = ()) -> None:
    """Fit a gain curve to the items of `fit`, and repeat it over the keys in `each`, if their elevations allow."""
    campaign = try_out(draft).campaigns.get(fit)
    if campaign is None or "gain" not in campaign.repeated.job.results:
        return
    means = [campaign.done[key].report.means.get("elevation") for key in usable(campaign)[0]]
    elevations = np.array(
        [units.convert(m[0] or 0.0, units.parse_unit(m[1]), units.DEGREE) for m in means if m]
    )
    runs = len(np.unique(elevations.round()))
    if runs < _FEWEST_RUNS or np.ptp(elevations) < _LEAST_SPAN:
        draft.assume(
            f"There is no gain curve, which takes {_FEWEST_RUNS} runs over {_LEAST_SPAN} deg of elevation."
        )
        return
    draft.put("fits.curve.model", "gain_curve", "K/Jy against elevation")
    draft.put("fits.curve.options.degree", 0)
    draft.put("fits.curve.each", list(each) if len(each) > 1 else next(iter(each), None))
    draft.put("fits.curve.data.items", fit)
    draft.put("fits.curve.response", "gain")
    draft.put("fits.curve.noise.scatter", True, "the runs may differ by more than their own errors")
    given = draft.data["fits"][fit]["given"]
    if given.get("t_sys") == "t_sys" and "per_kelvin" not in given:
        draft.caution(
            "One Tsys serves all runs. The true one rises toward the horizon, so the curve is too low there by as much. "
            "In place of --t-sys, use a column t_sys, a diode, or readings in K."
        )
    degree = _degree(draft, fit, runs)
    draft.put("fits.curve.options.degree", degree, "what the runs support")
    key = "'curve[KEY]'" if each else "curve"
    is_corrected = "tau" in given
    draft.assume(
        f"The gain curve is {_SHAPES[degree]}. It holds from {elevations.min():.0f} "
        f"to {elevations.max():.0f} deg. For an ANTAB or .rxg file: fitcal export {draft.folder} xx.antab --station XX "
        f"--gain {key}{' --opacity-corrected' * is_corrected}"
    )


def _degree(draft: Draft, fit: str, runs: int) -> int:
    """The highest that half the curves call for. A higher one would follow the noise, and stray beyond the runs.

    The runs are judged by their noise and their scatter. Blind spots at typical sizes would hide a curve that they show.
    """

    def is_called_for(degree: int) -> bool:
        changes = {"fits.curve.options.degree": degree, f"fits.{fit}.blind_spots": None}
        found, name = try_out(draft, changes), f"c{degree}"
        if "curve" in found.campaigns:
            entries = (done.report.quantities.get(name) for done in found.campaigns["curve"].done.values())
            last = [(entry.value or 0.0, entry.u or np.inf) for entry in entries if entry]
        else:
            linear = found.estimates[f"curve.{name}"].linear
            last = [(linear.value, linear.u)]
        shown = [(-value if degree == 2 else abs(value)) > _SIGNIFICANT * u for value, u in last]
        return 2 * sum(shown) >= len(shown) > 0

    return next((degree for degree in (2, 1) if runs > degree + 1 and is_called_for(degree)), 0)
