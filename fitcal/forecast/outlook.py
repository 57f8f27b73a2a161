"""A config run as its measurements are planned: on data without noise, with everything random stated at its size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluation, Evaluator
from fitcal.analysis.graph import Graph
from fitcal.config.document import Document
from fitcal.config.loader import Problems
from fitcal.config.schema import SimulationSpec
from fitcal.errors import error
from fitcal.fit.blind_spots import Sized, typical_size
from fitcal.forecast.design import Design
from fitcal.forecast.simulation import parsed_fits, simulate, size_blind_spots, with_tables
from fitcal.forecast.truth import OF_NOISE
from fitcal.progress import Progress
from fitcal.quantities.names import fit_of, split_name
from fitcal.quantities.quantity import Estimate


@dataclass(frozen=True)
class Outlook:
    """What is `found` if the measurements of `document` are made as in `designs`."""

    document: Document
    designs: Mapping[str, Design]
    graph: Graph
    found: Evaluation

    def estimate(self, name: str) -> Estimate:
        fit, key, result = split_name(name)
        return self.found.estimates[name] if key is None else self.found.campaigns[fit].estimate(key, result)

    def upstream(self, name: str) -> set[str]:
        """`name` and all the names that it rests on. A fit to items rests on their fit's bare name."""
        found, waiting = set[str](), [name]
        while waiting:
            if (used := waiting.pop()) not in found:
                found.add(used)
                waiting += self.graph.uses.get(fit_of(used), ())
                spec = self.graph.config.fits.get(fit_of(used))
                waiting += [spec.data.items] if spec and spec.data.items else []
        return found

    @property
    def blind_spots(self) -> dict[str, Sized]:
        """Those that are in the budget, by their rows."""
        return {
            f"{name}.{sized.name}": sized
            for name, parsed in parsed_fits(self.graph).items()
            if parsed.spec.blind_spots is not None
            for sized in parsed.blind_spots.sized
        }


def foresee(document: Document, designs: Mapping[str, Design], progress: Progress) -> Outlook:
    """A fit that has no design is run on the data that it has."""
    simulation = simulate(document, noisy=False, disturbed=False, designs=designs)
    planned, problems = with_tables(document, simulation.designs), Problems(document)
    for name, scans in simulation.truths.items():
        # The first item stands for all.
        first, truths = next(iter(scans.items()))
        own = {split_name(full)[2]: e for full, e in truths.items() if full.startswith(f"{first}.")}
        fit = planned.data["fits"][name]
        _start_from_truth(fit, own)
        if fit["noise"].get("correlated"):
            with problems.at("fits", name, "simulate", "truth"):
                _state_drift(fit, own)
        if fit.get("blind_spots") is not None:
            # These residuals would show that nothing wanders.
            measured = (sized.spot for sized in simulation.blind_spots[name] if sized.measured)
            size_blind_spots(planned, name, {spot.name: typical_size(spot) for spot in measured})
    problems.check()
    graph = build_graph(planned)
    return Outlook(document, designs, graph, Evaluator(graph, progress).run())


def _start_from_truth(fit: dict[str, Any], truth: Mapping[str, Estimate]) -> None:
    """So that a formula's poor start cannot lead to another minimum. Built-in models find their own."""
    for name, entry in (fit["parameters"] if "formula" in fit else {}).items():
        if not isinstance(entry, dict):
            fit["parameters"][name] = f"{truth[name].value!r} {truth[name].unit}"


def _state_drift(fit: dict[str, Any], truth: Mapping[str, Estimate]) -> None:
    spec = SimulationSpec.model_validate(fit["simulate"])
    for name in (name for name in OF_NOISE if isinstance(spec.truth[name], list)):
        raise error(f"a plan takes one {name} for all items", "Give one value.")
    fit["simulate"] = spec.with_known_drift(*(truth[name].value for name in OF_NOISE))
