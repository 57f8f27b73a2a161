"""A quick command's blind spots: fitted where the scan can measure them, and otherwise budgeted."""

from collections.abc import Iterator
from contextlib import contextmanager

from fitcal.errors import listing
from fitcal.fit.blind_spots import MEASURED
from fitcal.fit.record import BlindSpotRecord
from fitcal.quick.draft import Draft
from fitcal.quick.trial import Candidate, preferred, try_out

# A drift is fitted if the model would imitate less than this share of it. A curve's one sweep hides over 0.8, and a
# return sweep next to none. Two blocks of readings hide 0.75, but their flat levels leave no doubt what the rest is.
CURVE, STEPS = 0.5, 0.85
# Rows beyond the parameters, or one more would leave too few to judge the noise by; our choice.
_FEWEST_SPARE = 4


def fit_drift(draft: Draft, fit: str, name: str, most_hidden: float) -> bool:
    """Fit the blind spot `name` if the order of the readings lets the data measure it, and say whether it does."""
    if (
        draft.flags.no_blind_spots
        or _is_repeated(draft, fit)
        or (about := try_out(draft).fits.get(fit)) is None
    ):
        return False
    spot = about.blind_spots.get(name)
    if spot is None or spot.hidden is None or spot.hidden > most_hidden or (about.dof or 0) < _FEWEST_SPARE:
        return False
    draft.put(f"fits.{fit}.parameters.{name}", 0, f"fitted: {spot.meaning}")
    draft.assume(
        f"The readings can measure {name}, so it is fitted. The results are for the middle of the scan."
    )
    return True


def fit_lag(draft: Draft, fit: str) -> None:
    """Fit a lag, in seconds or else in rows, if the data prefer it. For a scan that goes both ways."""
    name = "lag" if "lag" in try_out(draft).fits[fit].blind_spots else "row_lag"
    key = f"fits.{fit}.parameters.{name}"
    if preferred(draft, fit, {False: Candidate({}), True: Candidate({key: 0}, [name])}):
        draft.put(key, 0, "fitted: the sweeps up and down differ")
        draft.assume(f"The sweeps up and down differ as if the signal lagged, so {name} is fitted.")


@contextmanager
def budgeted(draft: Draft, fit: str) -> Iterator[None]:
    """The choices in the block are made with the blind spots in the budget. Then the size of each is written down."""
    key = f"fits.{fit}.blind_spots"
    if draft.flags.no_blind_spots:
        yield
        draft.caution(
            "No blind spot is in the budget, as --no-blind-spots asks. The report says what each would do."
        )
        return
    draft.put(key, {}, "errors that the residuals do not show")
    yield
    if _is_repeated(draft, fit):
        draft.assume(
            "Errors that no residual would show are in each item's budget at typical sizes. "
            "State your own under blind_spots: in the config, or 0 to rule one out."
        )
        return
    if (about := try_out(draft).fits.get(fit)) is None:
        return
    for name, spot in about.blind_spots.items():
        draft.put(f"{key}.{name}", _as_written(spot), spot.meaning)
    assumed = [
        f"{name} {spot.size_text}"
        for name, spot in about.blind_spots.items()
        if spot.size and not spot.measured
    ]
    if assumed:
        draft.assume(
            f"Errors that no residual would show are in the budget at typical sizes: {listing(assumed, 8)}. "
            "State your own under blind_spots: in the config, or 0 to rule one out."
        )


def _is_repeated(draft: Draft, fit: str) -> bool:
    return "each" in draft.data["fits"][fit]


def _as_written(spot: BlindSpotRecord) -> str | int:
    return MEASURED if spot.measured else f"0 +/- {spot.size_text}" if spot.size else 0
