"""What should be said about a fit. Every finding is a code, and a message that names the mend."""

from typing import Any

from fitcal.fit.diagnose import parameters, residuals
from fitcal.fit.diagnose.convergence import verdict
from fitcal.fit.problem import PreparedFit
from fitcal.inference.end_cuts import EndCut
from fitcal.inference.modes import Mode
from fitcal.inference.optimum import Optimum

__all__ = ["examine", "verdict"]


def examine(
    prepared: PreparedFit, optimum: Optimum, rivals: list[Mode], cuts: list[EndCut]
) -> tuple[list[tuple[str, str]], dict[str, Any]]:
    """The findings, and the facts behind them for the fit's record."""
    findings, facts = residuals.examine(prepared, optimum)
    own = list(parameters.examine(prepared, optimum, rivals, cuts))
    if any(code == "dead-channel" for code, _ in own):
        findings = [finding for finding in findings if finding[0] != "dead-channel"]
    names = [parameter.name for parameter in prepared.fit.parameters]
    facts["range_shifts"] = [
        {
            "end": cut.end,
            "column": prepared.fit.abscissa,
            "limit": cut.limit,
            "shift": dict(zip(names, cut.shift.tolist(), strict=True)),
        }
        for cut in cuts
    ]
    return [*own, *findings], facts
