"""The last stage of a fit: what should be said about it. A finding is a code, and a message that names the mend.

The items of a stack come here only if `plain` cannot rule out every finding. A new finding needs its test there too.
"""

from collections.abc import Mapping

from fitcal.fit.diagnose import alternatives, calibrators, inputs, parameters, residuals
from fitcal.fit.diagnose.causes import MISFIT, without_symptoms
from fitcal.fit.diagnose.convergence import verdict
from fitcal.fit.diagnose.parameters import Finding
from fitcal.fit.diagnose.sense import missing_states, of_given, of_results
from fitcal.fit.record import FitRecord, RangeShift
from fitcal.fit.solution import Solution
from fitcal.quantities.quantity import Estimate

__all__ = ["examine", "missing_states", "of_given", "of_results", "verdict", "without_symptoms"]


def examine(solution: Solution, known: Mapping[str, Estimate], record: FitRecord) -> list[Finding]:
    """The findings. `known` has the fit's results. The facts behind them go into `record`."""
    prepared, optimum = solution.prepared, solution.optimum
    findings = residuals.examine(prepared, optimum, record)
    if any(code in MISFIT for code, _ in findings) and (
        cause := inputs.explain_misfit(prepared, optimum, record)
    ):
        findings.append(cause)
    own = list(parameters.examine(prepared, optimum, solution.rivals, solution.cuts))
    if any(code == "dead-channel" for code, _ in own):
        findings = [finding for finding in findings if finding[0] != "dead-channel"]
    record.range_shifts = tuple(
        RangeShift(
            end=cut.end,
            column=prepared.fit.abscissa,
            limit=cut.limit,
            shift=dict(zip(record.parameters, cut.shift.tolist(), strict=False)),
        )
        for cut in solution.cuts
    )
    return [*own, *calibrators.examine(prepared, optimum), *alternatives.examine(solution, known), *findings]
