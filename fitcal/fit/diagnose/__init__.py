"""The last stage of a fit: what should be said about it. A finding is a code, and a message that names the mend."""

from fitcal.fit.diagnose import parameters, residuals
from fitcal.fit.diagnose.convergence import verdict
from fitcal.fit.diagnose.parameters import Finding
from fitcal.fit.record import FitRecord, RangeShift
from fitcal.fit.solution import Solution

__all__ = ["examine", "verdict"]


def examine(solution: Solution, record: FitRecord) -> list[Finding]:
    """The findings. The facts behind them go into `record`."""
    prepared, optimum = solution.prepared, solution.optimum
    findings = residuals.examine(prepared, optimum, record)
    own = list(parameters.examine(prepared, optimum, solution.rivals, solution.cuts))
    if any(code == "dead-channel" for code, _ in own):
        findings = [finding for finding in findings if finding[0] != "dead-channel"]
    record.range_shifts = tuple(
        RangeShift(
            end=cut.end,
            column=prepared.fit.abscissa,
            limit=cut.limit,
            shift=dict(zip(record.parameters, cut.shift.tolist(), strict=True)),
        )
        for cut in solution.cuts
    )
    return [*own, *findings]
