"""Findings about the other reasonable fits of the same rows."""

from collections.abc import Iterator, Mapping

from fitcal.fit.diagnose.parameters import Finding
from fitcal.fit.estimates import own_source, result_slopes
from fitcal.fit.solution import Solution
from fitcal.quantities.quantity import Estimate, with_unit

# Of a result's whole standard uncertainty. A bias of this size takes a 95 % interval's coverage to 92 %.
_MATTERS = 0.5
_CAUSES = {
    "correlated": "A fitted drift can swallow the signal where the model misses something, such as a lag or a time "
    "constant, so neither can be trusted. Look at the residuals, and mend the model",
    "robust": "The rows do not scatter evenly about the model, so neither can be trusted. Look at the residuals, and "
    "leave out the disturbed rows with where:",
    "shape": "The data cannot choose between the two, so the result rests on the shape. Measure that, or narrow where:",
}


def examine(solution: Solution, known: Mapping[str, Estimate]) -> Iterator[Finding]:
    """`known` has the fit's results. Each finding quotes the one that moves most, beside its uncertainty."""
    fit = solution.prepared.fit
    for other in solution.alternatives:
        if other.kind == "shape" and fit.spec.model_error:
            continue  # no fit is wrong, and the doubt is in the budget
        moves = {}
        for result, slope in result_slopes(fit, known).items():
            u = (
                known[f"{fit.name}.{result}"]
                .linear.scaled({own_source(fit.name, "model_error").label: 0.0})
                .u
            )
            if abs(shift := float(slope @ other.shift)) > _MATTERS * u > 0:
                moves[result] = (abs(shift) / u, shift)
        if moves:
            result = max(moves, key=moves.__getitem__)
            own = known[f"{fit.name}.{result}"]
            budget = (
                ""
                if fit.spec.model_error
                else "; or add model_error: true to put the difference into the budget"
            )
            message = (
                f"{result} is {with_unit(own.value, own.unit)}, but {other.how} it is "
                f"{with_unit(own.value + moves[result][1], own.unit)}. {_CAUSES[other.kind]}{budget}."
            )
            if other.kind == "shape":
                yield "shape-dependent", message
            else:
                yield "noise-models-disagree", message
