"""Running a plan: every quantity in turn, by the linear method and by draws."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fitcal.analysis.fit_binding import BoundFit
from fitcal.analysis.fit_problem import find_starts, pose, require_rows
from fitcal.analysis.fitting import Progress, draw_count, run_fit
from fitcal.analysis.inputs import evaluate_group
from fitcal.analysis.plan import Plan
from fitcal.analysis.quantity import Estimate, Formula, Remarks
from fitcal.arrays import Array
from fitcal.config.loader import Problems


@dataclass
class Evaluation:
    estimates: dict[str, Estimate] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)  # "input", "fit" or "derived"
    sources: dict[str, Array] = field(
        default_factory=dict
    )  # the draws of each budget row, (draws, components)
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)
    views: dict[str, Array] = field(default_factory=dict)  # by "FIT/name"
    remarks: Remarks = field(default_factory=Remarks)

    def add(self, estimates: dict[str, Estimate], kind: str) -> None:
        self.estimates |= estimates
        self.kinds |= dict.fromkeys(estimates, kind)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, so threads only waste time; and sums must not depend on how many there are."""
    with _thread_pools().limit(limits=1):
        yield


def evaluate_plan(plan: Plan, progress: Progress) -> Evaluation:
    settings, problems = plan.config.settings, Problems(plan.config.document)
    found = _evaluate_inputs(plan, draw_count(settings))
    for name, step in plan.steps.items():
        if isinstance(step, BoundFit):
            with problems.at("fits", name):
                outcome = run_fit(step, found.estimates, settings, progress)
                found.add(outcome.estimates, "fit")
                found.fits[name] = outcome.record
                found.sources |= outcome.sources
                found.views |= {f"{name}/{key}": array for key, array in outcome.view.items()}
                found.remarks.extend(outcome.remarks)
        else:
            with problems.at("derived", name):
                _evaluate_formula(name, step, found, draw_count(settings))
        problems.check()
    return found


def check_plan(plan: Plan) -> Remarks:
    """Everything that can be checked without fitting: whatever rests on the inputs and the data alone."""
    found, problems = _evaluate_inputs(plan, None), Problems(plan.config.document)
    for name, step in plan.steps.items():
        ready = all(used in found.estimates for used in plan.uses[name])
        with (
            problems.at("fits" if isinstance(step, BoundFit) else "derived", name),
            np.errstate(all="ignore"),
        ):
            if isinstance(step, BoundFit):
                found.remarks.extend(step.remarks)
                require_rows(step)
                if ready:
                    find_starts(pose(step, found.estimates, None))
            elif ready:
                _evaluate_formula(name, step, found, None)
    problems.check()
    return found.remarks


def _evaluate_inputs(plan: Plan, draws: int | None) -> Evaluation:
    found, inputs = Evaluation(), dict[str, Estimate]()
    found.remarks.extend(plan.remarks)
    for names, correlation in plan.groups:
        inputs |= evaluate_group(
            {name: plan.inputs[name] for name in names}, correlation, plan.config.settings.seed, draws
        )
    found.add({name: inputs[name] for name in plan.inputs}, "input")
    found.sources |= {
        name: e.draws[:, None] for name, e in inputs.items() if e.draws is not None and e.linear.terms
    }
    return found


def _evaluate_formula(name: str, formula: Formula, found: Evaluation, draws: int | None) -> None:
    sources = (
        source for symbol in formula.term.tree.symbols for source in found.estimates[symbol].linear.terms
    )
    after_fit = any(found.kinds.get(source.key) != "input" for source in sources)
    estimate, notices = formula.outcome(name, found.estimates, draws, after_fit=after_fit)
    found.add({name: estimate}, "derived")
    found.remarks.warnings += notices
