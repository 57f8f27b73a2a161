"""Running a plan: every quantity in turn, by the linear method and by draws."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from fitcal.analysis.fit_binding import BoundFit
from fitcal.analysis.fitting import Progress, draw_count, run_fit
from fitcal.analysis.inputs import evaluate_group
from fitcal.analysis.plan import Plan
from fitcal.analysis.quantity import Estimate, Remarks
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
    settings, found = plan.config.settings, Evaluation()
    draws, problems = draw_count(settings), Problems(plan.config.document)
    found.remarks.extend(plan.remarks)
    inputs: dict[str, Estimate] = {}
    for names, correlation in plan.groups:
        inputs |= evaluate_group(
            {name: plan.inputs[name] for name in names}, correlation, settings.seed, draws
        )
    found.add({name: inputs[name] for name in plan.inputs}, "input")
    found.sources |= {
        name: e.draws[:, None] for name, e in inputs.items() if e.draws is not None and e.linear.terms
    }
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
                sources = (
                    s for symbol in step.term.tree.symbols for s in found.estimates[symbol].linear.terms
                )
                after_fit = any(source.key not in inputs for source in sources)
                estimate, notices = step.outcome(name, found.estimates, draws, after_fit=after_fit)
                found.add({name: estimate}, "derived")
                found.remarks.warnings += notices
        problems.check()
    return found
