"""The uncertainty that a measurement will have, and what it takes to meet a target.

A fit with a `simulate` entry is run on noise-free data with its noise stated, and any other on the data that it has.
The linear budget of that run is the one to expect of the real measurement.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from fitcal import units
from fitcal.campaign.reductions import Reduction
from fitcal.config.document import Document
from fitcal.config.stated import Stated
from fitcal.errors import FitcalError, Problem, did_you_mean, error, listing, quoted
from fitcal.fit.blind_spots import Sized
from fitcal.fit.diagnose.residuals import UNVARYING
from fitcal.forecast.blind_advice import BlindAdvice, weigh_blind_spots, with_blind_spots
from fitcal.forecast.outlook import Outlook, foresee
from fitcal.forecast.readings import Readings, weigh_readings
from fitcal.forecast.repeats import Repeats, weigh_repeats
from fitcal.forecast.simulation import make_designs, parsed_fits
from fitcal.forecast.target import Needs, find_needs
from fitcal.forecast.truth import OF_NOISE
from fitcal.formulas.library import MODEL_ERRORS
from fitcal.progress import Progress, silent
from fitcal.quantities.names import fit_of, split_name
from fitcal.quantities.quantity import Estimate, Notice
from fitcal.runtime import tuned

# Warnings about the residuals, which mean nothing for data without noise.
_OF_RESIDUALS = (
    "poor-chi-square",
    "correlated-residuals",
    "outliers",
    "level-jump",
    "range-dependent",
    "input-misfit",
)


@dataclass(frozen=True)
class Advice:
    """On one target: the quantity `name`, its expected `estimate`, and the standard uncertainty wanted, `goal`.

    `needs` is None if the measurement does not determine the quantity. `readings` has an entry for each fit whose
    noise reaches it. `units` has those of the inputs, and `blind_spots` are the budget's, by their rows. `blind` is None
    if those could not be forecast.
    """

    name: str
    estimate: Estimate
    goal: float
    needs: Needs | None
    readings: list[Readings]
    units: dict[str, str]
    repeats: list[Repeats] = field(default_factory=list)
    blind_spots: dict[str, Sized] = field(default_factory=dict)
    blind: BlindAdvice | None = None

    @property
    def reachable(self) -> bool:
        by_items = any(repeats.items_for(self.goal) for repeats in self.repeats)
        return self.needs is not None and (self.needs.reachable or by_items)


@dataclass(frozen=True)
class Forecast:
    title: str
    simulated: bool
    advice: list[Advice]
    warnings: list[Notice]
    notes: list[str]


def forecast(
    document: Document, targets: list[str], fixed: list[str], progress: Progress = silent
) -> Forecast:
    """Each target is NAME=UNCERTAINTY. `fixed` names the budget rows that cannot be improved."""
    wanted = [_split(target) for target in targets]
    with tuned():
        stated = foresee(document, make_designs(document), progress)
        notes, held, whole = list(_assumptions(stated)), _held(stated, fixed), None
        named = [(_resolve(name, stated, notes), size) for name, size in wanted]
        try:
            whole = with_blind_spots(stated, progress)
        except FitcalError as failure:
            notes.append(f"Blind spots are left out: {failure.problems[0].sentence}")
        advice = [_advise(stated, whole, name, size, held, progress) for name, size in named]
    graph, remarks, noiseless = stated.graph, stated.found.remarks, _noiseless(stated)
    warnings = [
        warning
        for warning in dict.fromkeys(remarks.warnings)
        if fit_of(warning.fit or "") not in noiseless
        or not (warning.code in _OF_RESIDUALS or warning.message == UNVARYING)
    ]
    settings = graph.config.settings
    simulated = settings.simulated or graph.files.simulated or bool(stated.designs)
    return Forecast(settings.title, simulated, advice, warnings, notes + remarks.notes)


def _noiseless(outlook: Outlook) -> set[str]:
    """The planned fits, and the fits to their items."""
    fits, found = outlook.graph.config.fits, set(outlook.designs)
    for name in outlook.graph.steps:
        if name in fits and fits[name].data.items in found:
            found.add(name)
    return found


def _assumptions(outlook: Outlook) -> Iterator[str]:
    """Where the real measurement may do worse than the forecast."""
    fits, noiseless = outlook.graph.config.fits, _noiseless(outlook)
    if white := [name for name in outlook.designs if not fits[name].noise.correlated]:
        yield f"The planned noise of {listing(white)} is independent; a drift would add to it."
    if drifting := [name for name in outlook.designs if name not in white]:
        yield f"The drift of {listing(drifting)} is taken as known; a real fit must estimate it, and does worse."
    for name, parsed in parsed_fits(outlook.graph).items():
        truth = parsed.spec.simulate.truth if parsed.spec.simulate else {}
        spots = parsed.blind_spots
        if set_ := [spot.name for spot in spots.declared if spot.name in truth.keys() - spots.named]:
            yield f"{name}: the truth of {listing(set_)} is for simulate. A plan takes sizes from blind_spots."
    steps = outlook.graph.steps.values()
    measuring = [s.owner for s in steps if isinstance(s, Reduction) and s.scatter and s.fit in noiseless]
    of_items = sorted(noiseless - outlook.designs.keys())
    measuring += [name for name in of_items if fits[name].noise.scatter or fits[name].noise.correlated]
    if measuring:
        yield (
            f"The scatter of the items in {listing(measuring)} is measured from data, so this forecast understates "
            "it. State what you expect of it as an input of each item."
        )


def _split(target: str) -> tuple[str, str]:
    name, equals, size = target.rpartition("=")
    if not (equals and name.strip() and size.strip()):
        raise error(
            f"{quoted(target)} is not NAME=UNCERTAINTY", "Write 't_sys=1%' or 't_sys=0.5 K'.", file="--target"
        )
    return name.strip(), size.strip()


def _resolve(name: str, outlook: Outlook, notes: list[str]) -> str:
    """The full name of a target: `tau` may stand for `tip.tau`."""
    found = outlook.found
    of_items = {f"{fit}.{r}": c for fit, c in found.campaigns.items() for r in c.repeated.job.results}
    fit, key, result = split_name(name)
    if key is not None and f"{fit}.{result}" in of_items and key in found.campaigns[fit].done:
        names = [name]
    else:
        known = [*found.estimates, *of_items]
        names = [name] if name in known else [full for full in known if full.endswith(f".{name}")]
        if not names:
            raise error(f"unknown name {quoted(name)}", did_you_mean(name, known), file="--target")
    full = names[0]
    fit, _, result = split_name(full)
    if full in of_items:
        mend = f"Name one, as in {fit}[{next(iter(of_items[full].done))}].{result}, or put mean({full}) under derived."
        raise error(f"{full} has a value for each item", mend, file="--target")
    if result in OF_NOISE and fit in outlook.designs and outlook.graph.config.fits[fit].noise.correlated:
        raise error(f"a plan takes {full} as known", "Name another result.", file="--target")
    if names[1:]:
        notes.append(f"{name} is taken to be {full}; there is also {', '.join(names[1:])}.")
    return full


def _held(outlook: Outlook, fixed: list[str]) -> set[str]:
    """The budget rows that cannot be improved: flux scales, errors of models, and those that the user has `fixed`."""
    found = outlook.found
    labels = {source.label for estimate in found.estimates.values() for source in estimate.linear.terms}
    labels = labels.union(*(campaign.labels for campaign in found.campaigns.values()))
    for name in set(fixed) - labels:
        raise error(f"{quoted(name)} is in no budget", did_you_mean(name, labels), file="--fixed")
    scales = (name for name, made in outlook.graph.inputs.items() if made.shares.of)
    return {*fixed, *scales, *MODEL_ERRORS, *(label for label in labels if label.endswith(".model_error"))}


def _advise(
    stated: Outlook, whole: Outlook | None, name: str, size: str, held: set[str], progress: Progress
) -> Advice:
    """`stated` is the config as it stands, and `whole` the same with all blind spots in the budget."""
    estimate, found = stated.estimate(name), stated.found
    if estimate.failed:
        return Advice(name, estimate, math.nan, None, [], {})
    try:
        written = units.parse_unit(estimate.unit)
        number, unit = units.parse_measure(size)
        relative = units.same(unit, units.PERCENT) and not units.same(written, units.PERCENT)
        goal = Stated(estimate.value, None, written).width(size)
        if not 0 < goal < math.inf:
            raise error("an uncertainty must be above zero", "Write 't_sys=1%' or 't_sys=0.5 K'.")
        if relative and estimate.value and abs(estimate.value) < estimate.linear.u:
            raise error(
                f"{number:g} % of a value so near zero means little", "Give the target in its own unit."
            )
    except FitcalError as failure:
        raise FitcalError(
            Problem(f"{name}: {p.message}", p.mend, "--target") for p in failure.problems
        ) from None
    if not (math.isfinite(estimate.linear.u) and estimate.converged):
        return Advice(name, estimate, goal, None, [], {})
    readings = [r for fit in parsed_fits(stated.graph) if (r := weigh_readings(fit, estimate.linear, stated))]
    return Advice(
        name,
        estimate,
        goal,
        find_needs(estimate.linear, goal, held),
        readings,
        {n: e.unit for n, e in found.estimates.items() if found.kinds[n] == "input"},
        weigh_repeats(name, stated),
        stated.blind_spots,
        None if whole is None else weigh_blind_spots(name, goal, readings, stated, whole, progress),
    )
