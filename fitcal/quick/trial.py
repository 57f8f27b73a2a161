"""Linear runs of a draft, from which a quick command chooses its noise and its model."""

from contextlib import nullcontext
from typing import Any

from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluation, Evaluator
from fitcal.quick.draft import Draft
from fitcal.runtime import tuned


def try_out(draft: Draft, changes: dict[str, Any] | None = None, *, blame: bool = True) -> Evaluation:
    """Run the draft by the linear method, with `changes` set by their dotted keys.

    An error is placed at its flag, as by `Draft.blaming_flags`. Without `blame`, for a choice that may well fail, it
    is left as it is and nothing is saved.
    """
    with draft.blaming_flags() if blame else nullcontext(), tuned():
        document = draft.document()
        for key, value in {"method": "linear", **(changes or {})}.items():
            document.override(key, value)
        return Evaluator(build_graph(document)).run()


def warned(found: Evaluation, code: str) -> bool:
    return any(warning.code == code for warning in found.remarks.warnings)


def _has_spikes(found: Evaluation, fit: str) -> bool:
    """Whether the fit has outliers that call for robust noise: most stand alone, or the residuals are uncorrelated.

    Outliers in runs of three or more are a drift or a misfit, and giving them little weight would hide it.
    """
    lines = set(found.fits[fit].outliers)
    middles = {line for line in lines if {line - 1, line + 1} <= lines}
    lone = [line for line in lines if not {line - 1, line, line + 1} & middles]
    return 2 * len(lone) > len(lines) or (bool(lines) and not warned(found, "correlated-residuals"))


def choose_noise(draft: Draft, fit: str, *, plain: bool) -> None:
    """Give a fit the noise that its residuals call for or, if `plain`, leave it white whatever they show.

    Outliers are dealt with first, since they would hide a drift. `model_error` is added if the result depends on the
    range that is fitted.
    """
    found, key = try_out(draft), f"fits.{fit}"
    before, moves = len(draft.assumptions), warned(found, "range-dependent")
    if not plain and _has_spikes(found, fit):
        draft.put(f"{key}.noise.robust", True, "there are outliers")
        draft.assume(
            "There are outliers, so the noise is taken as heavy-tailed, which gives them little weight."
        )
        found = try_out(draft)
        moves = warned(found, "range-dependent")
    if not plain and warned(found, "correlated-residuals"):
        about = found.fits[fit]
        times = float(f"{about.noise_understated_by:.2g}")
        draft.put(f"{key}.noise.correlated", True, "neighbouring residuals are alike")
        draft.put(f"{key}.noise.along", about.noise_along)
        draft.assume(
            "The residuals are correlated, so a drift is fitted as well as white noise. Without it the noise term "
            f"would be roughly {times:g} times too small."
        )
    if len(draft.assumptions) == before:
        reason = "as --white asks" if plain else "since the residuals show nothing else"
        draft.assume(f"The noise is white and is estimated from the scatter, {reason}.")
    # Judged with white noise: a fitted drift can pass off the model's own misfit as chance.
    if not plain and moves:
        draft.put(f"{key}.model_error", True, "the result moves when an end of the range is left out")
        draft.assume(
            f"The result moves when an end of the range is left out. That movement is in the budget as {fit}.model_error."
        )
