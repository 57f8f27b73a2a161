"""Data from stated truths.

The graph is evaluated in its usual order. But a fit with a `simulate` entry takes its parameters from the truth, and
makes the rows that would give them.
"""

import copy
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluator
from fitcal.analysis.graph import Graph, Step
from fitcal.arrays import Array
from fitcal.campaign.items import Item
from fitcal.campaign.reductions import Reduction
from fitcal.campaign.repeated import Repeated
from fitcal.config.document import Document
from fitcal.config.loader import Problems, load_config
from fitcal.errors import FitcalError, error
from fitcal.fit.bind import BoundFit
from fitcal.fit.blind_spots import Sized
from fitcal.fit.parsed import ParsedFit
from fitcal.forecast import items, scan
from fitcal.forecast.design import Design, make_design
from fitcal.forecast.truth import OF_NOISE, exact, read_truth
from fitcal.quantities.inputs import Input
from fitcal.quantities.names import fit_of, split_name
from fitcal.quantities.quantity import Estimate
from fitcal.series.binding import BoundSeries
from fitcal.series.reductions import RowReduction
from fitcal.uncertainty.draws import draw_group
from fitcal.uncertainty.linear import Linear

# With `vary_inputs`, the truth is the first of this many draws. Any number would do, but another would change the
# data that a seed gives.
_POOL = 1000


@dataclass
class Simulation:
    """The filled tables by fit, and what they were made from.

    truths
        For each fit, and in it for each scan (the fit itself, or each `FIT[KEY]`): the quantities that went into the
        rows, by their full names.
    values
        The true value, in its working unit, of everything that has one: inputs, parameters, further results, derived
        quantities, blind spots that were set or drawn, and the like for each item. A fit to simulated items has none,
        nor has a mean that weights or selects items which differ.
    blind_spots
        By fit, those that have a size.
    """

    designs: dict[str, Design] = field(default_factory=dict)
    truths: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    blind_spots: dict[str, Sequence[Sized]] = field(default_factory=dict)


def make_designs(document: Document) -> dict[str, Design]:
    """The table of each fit that has a `simulate` entry, with its measured column yet to be filled."""
    problems = Problems(document)
    config = load_config(document, problems)
    outer, designs = {*config.inputs, *config.fits, *config.derived}, {}
    for name, fit in config.fits.items():
        if fit.simulate is not None:
            with problems.at("fits", name, "simulate"):
                design = make_design(fit, fit.simulate, {*outer, *fit.inputs})
                if not (fit.simulate.noise or fit.noise.sigma or fit.noise.radiometer):
                    raise error(
                        "the noise is not known", "Add noise: with the scatter of one row, such as 0.1 K."
                    )
                designs[name] = design
    problems.check()
    return designs


def simulate(
    document: Document,
    *,
    noisy: bool = True,
    vary_inputs: bool = False,
    disturbed: bool = True,
    designs: Mapping[str, Design] | None = None,
) -> Simulation:
    """The tables of all fits that have a `simulate` entry. Any other fit is fitted, and its results taken as true.

    Blind spots are left out unless it is `disturbed`. `designs` replace those that the config describes.
    """
    designs = make_designs(document) if designs is None else designs
    if not designs:
        return Simulation()
    planned = with_tables(document, designs, every_row=True)
    graph = build_graph(planned)
    budgeted = {name for name in designs if graph.config.fits[name].blind_spots is not None}
    # A blind spot is in a fit's formula only if it has a size, so any other that the truth names is given one.
    if unsized := {name: spots for name in designs if (spots := _unsized(graph, name))}:
        for name, spots in unsized.items():
            size_blind_spots(planned, name, dict.fromkeys(spots, "0"))
        graph = build_graph(planned)
    simulator = _Simulator(graph, designs, noisy, vary_inputs, disturbed, budgeted)
    found = simulator.run()
    simulator.made.values |= {name: e.value for name, e in found.estimates.items() if not e.failed}
    return simulator.made


def parsed_fits(graph: Graph) -> dict[str, ParsedFit]:
    """The fits to tables. One item stands for a repeated fit."""
    steps = graph.steps.items()
    return {n: s.parsed for n, s in steps if isinstance(s, BoundFit | Repeated) and s.parsed is not None}


def _unsized(graph: Graph, name: str) -> set[str]:
    parsed = parsed_fits(graph)[name]
    assert parsed.spec.simulate is not None
    spots = parsed.blind_spots
    unsized = {spot.name for spot in spots.declared} - spots.named - {sized.name for sized in spots.sized}
    return unsized & parsed.spec.simulate.truth.keys()


def size_blind_spots(document: Document, name: str, sizes: Mapping[str, str]) -> None:
    """Make the fit `name` budget its blind spots, with these `sizes` in place of any that it states."""
    fit = document.data["fits"][name] = dict(document.data["fits"][name])
    stated = fit.get("blind_spots")
    fit["blind_spots"] = {**(stated if isinstance(stated, dict) else {}), **sizes}


def with_tables(document: Document, designs: Mapping[str, Design], *, every_row: bool = False) -> Document:
    """The config by the linear method, with tables in place of files and their noise stated.

    The noise is white, unless the truth says how it is correlated. With `every_row`, those fits lose their `where` too.
    """
    data, lines = copy.deepcopy(document.data), dict(document.lines)
    for name, design in designs.items():
        fit = data["fits"][name] = dict(data["fits"][name])
        where = None if every_row or not isinstance(fit["data"], dict) else fit["data"].get("where")
        fit["data"] = {"values": design.table(), "where": where}
        noise = fit.get("noise") or {}
        noise = noise if isinstance(noise, dict) else {"sigma": noise}
        drifts = any(key in (fit["simulate"].get("truth") or {}) for key in OF_NOISE)
        kept = ("sigma", "radiometer", "abscissa", *("correlated", "along") * drifts)
        fit["noise"] = {key: value for key, value in noise.items() if key in kept}
        if (stated := fit["simulate"].get("noise")) is not None:
            fit["noise"] |= {"sigma": stated, "radiometer": None}
            if line := lines.get(("fits", name, "simulate", "noise")):
                lines["fits", name, "noise", "sigma"] = line
        fit["model_error"] = False
    return replace(document, data=data | {"method": "linear"}, lines=lines)


class _Simulator(Evaluator):
    """The results of simulated items stand among the other quantities, as `FIT[KEY].NAME`.

    `budgeted` names the fits whose blind spots vary with the inputs. `untrue` collects the entries that have no true
    value.
    """

    def __init__(
        self,
        graph: Graph,
        designs: Mapping[str, Design],
        noisy: bool,
        vary_inputs: bool,
        disturbed: bool,
        budgeted: Collection[str],
    ) -> None:
        super().__init__(graph)
        self.designs, self.noisy, self.vary_inputs = designs, noisy, vary_inputs
        self.disturbed, self.budgeted = disturbed, budgeted
        self.made, self.untrue = Simulation(), set[str]()
        self.repeated = graph.repeated

    def _inputs(self) -> None:
        super()._inputs()
        for names, correlation in self.graph.groups if self.vary_inputs else ():
            distributions = [
                made.drawn_as or made.distribution for made in map(self.graph.inputs.__getitem__, names)
            ]
            drawn = draw_group(names, distributions, correlation, self.settings.seed, _POOL)
            for name, draws in zip(names, drawn, strict=True):
                self.found.estimates[name] = replace(
                    self.found.estimates[name], linear=Linear(float(draws[0]))
                )

    def _known(self, name: str) -> Mapping[str, Estimate]:
        of_items = {used: self._true(used) for used in self.graph.uses[name] if split_name(used)[1]}
        return ChainMap(self.found.estimates, self.reduced, of_items)

    def _true(self, name: str, item: Item | None = None) -> Estimate:
        """A quantity as an `item` sees it."""
        if item is not None:
            measured = {fit: campaign.repeated for fit, campaign in self.found.campaigns.items()}
            name = items.partner(name, item, self.repeated | measured)
        fit, key, result = split_name(name)
        if key is not None and fit in self.found.campaigns:
            return self.found.campaigns[fit].estimate(key, result)
        return self.reduced[name] if name in self.reduced else self.found.estimates[name]

    def _step(self, name: str, step: Step) -> None:
        owner = step.owner if isinstance(step, Reduction | RowReduction) else name
        spec = self.graph.config.fits.get(name)
        over = None if spec is None else spec.data.items or spec.data.series
        uses = {*self.graph.uses[name], *([over] if over else [])}
        lacking = sorted({owner, *map(fit_of, uses)} & self.untrue)
        # The simulated repeated fits of which it takes every item.
        each = (used for used in uses if not split_name(used)[1] and used not in self.found.estimates)
        of_items = set(map(fit_of, each)) & self.repeated.keys()
        of_items &= self.designs.keys()
        if name in self.designs:
            if lacking:
                mend = "Use a plain mean of the items, or an input, in its place."
                raise error(f"it uses {lacking[0]}, whose true value does not follow from the items'", mend)
            self._simulate(name, step)
        elif lacking or (of_items and (spec is not None or isinstance(step, BoundSeries | RowReduction))):
            self.untrue.add(owner)
        elif isinstance(step, Reduction) and of_items & set(map(fit_of, step.term.tree.symbols)):
            self._mean(name, step)
        else:
            super()._step(name, step)

    def _mean(self, name: str, step: Reduction) -> None:
        value = None
        if step.fit in self.designs:
            of_item = [
                {symbol: self._true(symbol, item).value for symbol in step.term.tree.symbols}
                for item in self.repeated[step.fit].items.found
            ]
            value = items.true_mean(step, of_item, selected=self.designs[step.fit].selects_items)
        if value is None:
            self.untrue.add(step.owner)
        else:
            self.reduced[name] = exact(value, units.unit_name(step.term.unit))

    def _simulate(self, name: str, step: Step) -> None:
        design, uses, readings = self.designs[name], sorted(self.graph.uses[name]), []
        self.made.truths[name] = {}
        with self.problems.at("fits", name, "simulate"):
            if isinstance(step, Repeated):
                for place, (item, fit, inputs) in enumerate(items.bound_items(step, design, self.problems)):
                    own = {f"{fit.name}.{n}": self._own(f"{fit.name}.{n}", i) for n, i in inputs.items()}
                    self.found.add(own, "fit")
                    readings.append(self._scan(fit, place, own | {n: self._true(n, item) for n in uses}))
            else:
                assert isinstance(step, BoundFit)
                readings.append(self._scan(step, 0, {n: self._true(n) for n in uses}))
            if not self.problems.found:
                filled = design.values | {design.reading: np.concatenate(readings)}
                self.made.designs[name] = replace(design, values=filled)

    def _own(self, name: str, own: Input) -> Estimate:
        """The true value of an input that one item has for itself."""
        value = own.distribution.moments[0]
        if self.vary_inputs:
            distribution = own.drawn_as or own.distribution
            value = draw_group([name], [distribution], np.eye(1), self.settings.seed, 1)[0][0]
        return exact(float(value), units.unit_name(own.unit))

    def _scan(self, fit: BoundFit, place: int, given: dict[str, Estimate]) -> Array:
        """(rows,): the readings of a fit, or of its item at `place` in the table. Its true results are kept."""
        owner, seed, spec = fit_of(fit.name), self.settings.seed, fit.spec.simulate
        design = self.designs[owner]
        assert spec is not None
        try:
            truth = read_truth(fit, spec, place, design.items)
        except FitcalError as failure:
            key = (*fit.parsed.key, "simulate", "truth")
            raise FitcalError(self.problems.document.locate(p, key) for p in failure.problems) from None
        spots = scan.draw_blind_spots(fit, seed) if self.vary_inputs and owner in self.budgeted else {}
        spots = spots | truth.blind_spots if self.disturbed else {}
        if (spots or owner in self.budgeted) and design.restarts(fit.parsed.clock):
            raise _time_restarts()
        in_time = units.factor(fit.noise.along_unit, units.parse_unit("s"))
        if in_time and design.restarts(fit.noise.along):
            raise _time_restarts()
        parameters, besides = (
            {f"{fit.name}.{n}": e for n, e in part.items()}
            for part in (truth.parameters, spots | truth.noise)
        )
        for name in fit.spec.shared:
            if (
                self.found.estimates.get(f"{owner}.{name}", truth.parameters[name]).value
                != truth.parameters[name].value
            ):
                raise error(
                    f"the items share {name}, so it has one true value", "Give one, or remove it from shared."
                )
            self.found.add({f"{owner}.{name}": truth.parameters[name]}, "fit")
        self.made.truths[owner][fit.name] = parameters | besides | given
        self.made.blind_spots[owner] = fit.parsed.blind_spots.sized
        self.made.values |= {n: e.value for n, e in besides.items()}
        known = given | parameters | {n: e for n, e in besides.items() if split_name(n)[2] in truth.noise}
        values = {n: e.value for n, e in known.items()} | scan.disturbances(fit, spots, seed)
        noise = scan.draw_noise(fit, truth.noise, seed) if self.noisy else None
        model = fit.disturbed if spots and fit.disturbed is not None else fit.model
        readings = scan.solve_readings(fit, design, model, values, noise)
        for result, formula in fit.outputs.items():
            full = f"{fit.name}.{result}"
            known[full] = formula.outcome(full, known, None, after_fit=True)[0]
        self.found.add({n: e for n, e in known.items() if n not in given}, "fit")
        return readings


def _time_restarts() -> FitcalError:
    return error(
        "the time starts again at each repeat, so nothing could change between them",
        "Write it without points, as in time: {from: 0 s, to: 600 s}, which runs through all the rows.",
    )
