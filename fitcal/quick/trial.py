"""Linear runs of a draft, from which a quick command chooses its noise and its model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, TypeVar

from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluation, Evaluator
from fitcal.campaign.running import Campaign
from fitcal.errors import FitcalError
from fitcal.fit.record import FitRecord
from fitcal.quantities.names import fit_of
from fitcal.quick.draft import Draft
from fitcal.runtime import tuned
from fitcal.uncertainty.linear import Linear, coverage_factor

Choice = TypeVar("Choice")

# Of a campaign. Fewer are only flagged, so that the rest keep their simpler noise; our choice.
_MANY_ITEMS = 0.25
_SURE = 0.99  # that a further parameter is not zero; our choice

# The warnings that call for `model_error`, and what each says of the result.
_DOUBTS = {
    "range-dependent": "when an end of the range is left out",
    "noise-models-disagree": "with the noise model",
    "shape-dependent": "with the shape of the spillover",
}


def try_out(draft: Draft, changes: dict[str, Any] | None = None, *, blame: bool = True) -> Evaluation:
    """Run the draft by the linear method, with `changes` set by their dotted keys.

    An error is placed at its flag, as by `Draft.blaming_flags`. Without `blame`, for a choice that may well fail, it
    is left as it is and nothing is saved.
    """
    if (state := repr(sorted((_by_dotted_keys(draft.data) | (changes or {})).items()))) not in draft.trials:
        with draft.blaming_flags() if blame else nullcontext(), tuned():
            document = draft.document()
            for key, value in {"method": "linear", **(changes or {})}.items():
                document.override(key, value)
            draft.trials[state] = Evaluator(build_graph(document)).run()
    return draft.trials[state]


def _by_dotted_keys(node: Any, above: str = "") -> dict[str, Any]:
    if not (isinstance(node, dict) and node):
        return {above.rstrip("."): node}
    return {
        key: value
        for name, part in node.items()
        for key, value in _by_dotted_keys(part, f"{above}{name}.").items()
    }


def warned(found: Evaluation, code: str) -> bool:
    return any(warning.code == code for warning in found.remarks.warnings)


class Candidate(NamedTuple):
    """Some `changes` to a fit, by their dotted keys, and the `parameters` that they are made for."""

    changes: dict[str, Any]
    parameters: Sequence[str] = ()


def preferred(draft: Draft, fit: str, candidates: Mapping[Choice, Candidate]) -> Choice:
    """Which of some `candidates` the data prefer. The first, if none of them can be fitted.

    That is the one with the least Bayesian information criterion (Schwarz 1978). Correlated rows count for less, or
    every bend of a drift would earn a parameter: the likelihood is divided by the variance inflation of the best fit
    (Burnham & Anderson 2002, 2.5).

    A candidate is passed over unless its parameters stand out from the fit's own errors, its blind spots among them.
    They would otherwise take from the residuals the very part that shows a wander, or nearly all of a few rows.
    """
    scores = {}
    for choice, candidate in candidates.items() if len(candidates) > 1 else ():
        with suppress(FitcalError):
            trial = try_out(draft, candidate.changes, blame=False)
            about = trial.fits.get(fit)
            found = about.likelihood if about and about.converged else None
            if about is None or found is None or found.bic is None or found.log_likelihood is None:
                continue
            if all(
                _stands_out(trial.estimates[f"{fit}.{name}"].linear, fit) for name in candidate.parameters
            ):
                misfit = -2 * found.log_likelihood
                scores[choice] = (misfit, found.bic - misfit, about.noise_understated_by or 1.0)
    if not scores:
        return next(iter(candidates))
    inflation = min(scores.values())[2] ** 2
    return min(scores, key=lambda choice: scores[choice][0] / inflation + scores[choice][1])


def _stands_out(linear: Linear, fit: str) -> bool:
    own = Linear(0.0, {source: term for source, term in linear.terms.items() if fit_of(source.key) == fit})
    return abs(linear.value) > coverage_factor(own.dof, _SURE) * own.u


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
    range that is fitted, or on which of two reasonable fits is made. The structure in a spectrum is mostly real,
    so it is no reason for another noise.
    """
    if draft.has_paired_spectra:
        draft.assume(
            "The noise is white and is estimated from the channels. Flags tell of lines and ripples."
        )
        return
    found, key = try_out(draft), f"fits.{fit}"
    if not plain and fit in found.campaigns and _choose_for_items(draft, key, found.campaigns[fit]):
        return
    if plain or fit not in found.fits:
        draft.assume(f"The noise is white and is estimated from the scatter{', as --white asks' * plain}.")
        return
    before = len(draft.assumptions)
    if _has_spikes(found, fit):
        draft.put(f"{key}.noise.robust", True, "there are outliers")
        draft.assume(
            "There are outliers, so the noise is taken as heavy-tailed, which gives them little weight."
        )
        found = try_out(draft)
    # Judged with white noise: a fitted drift can pass off the model's own misfit as chance.
    doubts = [doubt for code, doubt in _DOUBTS.items() if warned(found, code)]
    if warned(found, "correlated-residuals"):
        _try_drift(draft, key, found.fits[fit])
    if len(draft.assumptions) == before:
        draft.assume(
            "The noise is white and is estimated from the scatter, since the residuals show nothing else."
        )
    if doubts:
        draft.put(f"{key}.model_error", True, f"the result moves {doubts[0]}")
        draft.assume(
            f"The result moves {', and '.join(doubts)}. That movement is in the budget as {fit}.model_error."
        )


def _choose_for_items(draft: Draft, key: str, campaign: Campaign) -> bool:
    """Give all items the noise that many of them call for, and say whether that is other than white."""
    flagged = Counter(flag for done in campaign.done.values() for flag in set(done.flags))
    common = {flag for flag, count in flagged.items() if count >= _MANY_ITEMS * len(campaign.done)}
    common |= (
        {"noise-models-disagree"} if "correlated-residuals" in common else set()
    )  # items are not asked that
    chosen = [
        (setting, sentence)
        for codes, setting, sentence in (
            ({"outliers"}, "noise.robust", "have outliers, so the noise of all is taken as heavy-tailed"),
            (
                {"correlated-residuals"},
                "noise.correlated",
                "have correlated residuals, so a drift is fitted in all",
            ),
            (
                _DOUBTS.keys(),
                "model_error",
                "may move with the range or the noise model, so any such movement is in the budgets",
            ),
        )
        if common & codes
    ]
    for setting, sentence in chosen:
        draft.put(f"{key}.{setting}", True, "many items call for it")
        draft.assume(f"Many items {sentence}.")
    return bool(chosen)


def _try_drift(draft: Draft, key: str, white: FitRecord) -> None:
    """Make the noise correlated, unless that moves the answer by more than it can explain."""
    changes = {f"{key}.noise.correlated": True} | (
        {f"{key}.noise.along": white.noise_along} if white.noise_along else {}
    )
    if warned(try_out(draft, changes), "noise-models-disagree"):
        draft.assume(
            "The residuals are correlated, but a fitted drift would swallow the signal, so none is fitted."
        )
        return
    draft.put(f"{key}.noise.correlated", True, "neighbouring residuals are alike")
    draft.put(f"{key}.noise.along", white.noise_along)
    draft.assume(
        "The residuals are correlated, so a drift is fitted as well as white noise. Without it the noise term "
        f"would be roughly {float(f'{white.noise_understated_by:.2g}'):g} times too small."
    )
