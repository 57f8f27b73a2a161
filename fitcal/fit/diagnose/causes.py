"""One fault sets off several tests. Where a warning names the fault, the others would only advise the wrong mend."""

from fitcal.quantities.quantity import Notice

# A fit with one of these warnings is no measurement at all, whatever its error bars say.
UNFIT = ("dead-channel", "level-jump", "unphysical-given", "two-beams", "far-off-source")
MISFIT = frozenset(
    [
        "outliers",
        "correlated-residuals",
        "poor-chi-square",
        "level-jump",
        "range-dependent",
        "noise-models-disagree",
    ]
)
_BAD_RESULTS = frozenset(["unphysical-value", "no-value", "non-finite-draws", "flat-point"])
# The symptoms of each cause, by the warnings' codes.
_SYMPTOMS = {
    "unphysical-given": _BAD_RESULTS | MISFIT | {"at-bound", "second-minimum"},
    "missing-state": _BAD_RESULTS | {"degenerate-parameters", "dead-channel", "compression"},
    "dead-channel": {"unphysical-value", "unequal-peaks", "far-off-source"},
    "two-beams": MISFIT | {"unphysical-value", "second-minimum", "two-clusters", "dead-channel", "at-bound"},
    "far-off-source": _BAD_RESULTS | {"unequal-peaks"},
    "mixed-rows": MISFIT | {"two-clusters"},
    "input-misfit": MISFIT,
    "calibrators-disagree": MISFIT,
}


def without_symptoms(warnings: list[Notice]) -> list[Notice]:
    symptoms = {code for warning in warnings for code in _SYMPTOMS.get(warning.code, ())}
    return [warning for warning in warnings if warning.code not in symptoms]
