"""An input that is a quantity of a stored result.

Its sources of error are renamed after that run, and its draws are shuffled, all alike. Last month's
`t_absorber` and today's are different readings, though they have one name and, with one seed, the same draws. Only
the error of a flux scale is the same in every run, as `flux_scales` describes.
"""

import hashlib
import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fitcal.arrays import Array, Indices
from fitcal.config.paths import path_of, shown_path
from fitcal.config.schema import Settings, StoredSpec
from fitcal.errors import did_you_mean, error, quoted
from fitcal.fit.files import Files
from fitcal.fit.record import FitRecord
from fitcal.quantities.quantity import Estimate, Notice, Remarks
from fitcal.quantities.record import estimate_of
from fitcal.storage.flux_scales import drawn_with, in_line, scale_draws, scales_of, stored_scales
from fitcal.storage.record import Record
from fitcal.storage.store import read_record
from fitcal.uncertainty.draws import generator
from fitcal.uncertainty.linear import Linear, Shares, Source
from fitcal.uncertainty.links import Links


def run_of(key: str) -> str:
    """What marks the stored run that a source is from, or "" for the present one."""
    return key.partition(":")[0] if key.startswith("@") else ""


@dataclass(frozen=True, eq=False)
class _Run:
    record: Record
    identity: str
    title: str
    scales: dict[str, Shares]  # of its fluxes, by their keys there

    def key(self, key: str) -> str:
        """The key that one of its sources has here. One that came from a still earlier run keeps its own."""
        return key if key.startswith("@") else f"@{self.identity[:16]}:{key}"


@dataclass(frozen=True, eq=False)
class _Shuffle:
    """Which stored draw stands for each of this run's, and how far each flux must still move, in its u, by its key."""

    order: Indices
    shifts: dict[str, Array]


class StoredInputs:
    """`fluxes` are the present config's. The stored runs' links go into `links`."""

    def __init__(
        self, files: Files, settings: Settings, remarks: Remarks, links: Links, fluxes: Sequence[Estimate]
    ) -> None:
        self.files, self.settings, self.remarks, self.links = files, settings, remarks, links
        self.sources: dict[str, Array] = {}  # the draws of the budget rows that were inputs there
        self.fits: dict[str, FitRecord] = {}  # the stored fits, by the keys of their noises here
        self._runs: dict[Path, _Run] = {}
        self._origins: dict[str, str] = {}
        self._shuffles: dict[str, _Shuffle] = {}
        self._scales = scales_of(source for flux in fluxes for source in flux.linear.terms)
        self._flux_draws = {
            source.key: (flux.draws - flux.value) / flux.linear.u
            for flux in fluxes
            for source in flux.linear.terms
            if flux.draws is not None
        }

    def link_scales(self) -> None:
        """Link the fluxes on one scale that come from different runs. Those of one run have their correlations."""
        scales = self._scales | {
            run.key(key): scale for run in self._runs.values() for key, scale in run.scales.items()
        }
        for (a, first), (b, second) in itertools.combinations(scales.items(), 2):
            if run_of(a) != run_of(b) and (r := first.correlation(second)):
                in_step = drawn_with(first) is not None and drawn_with(first) == drawn_with(second)
                self.links.add(a, b, np.array([[r]]), drawn=in_step)

    def estimate(self, name: str, spec: StoredSpec) -> Estimate:
        run = self._open(spec.result)
        quantities = run.record.quantities
        if spec.name not in quantities:
            raise error(
                f"{spec.result} has no quantity {quoted(spec.name)}", did_you_mean(spec.name, quantities)
            )
        if self.settings.method == "mcmc" and spec.name not in run.record.draws:
            raise error(
                f"{spec.result} has no draws", "Rerun it without --method linear, or run this config with it."
            )
        linear = run.record.linear(spec.name)
        terms = {self._renamed(source, run): term for source, term in linear.terms.items()}
        for old, new in zip(linear.terms, terms, strict=True):
            if self.settings.method == "mcmc" and old.key in run.record.draws:
                of_input = Linear(0.0, {old: np.array([old.u or 0.0])})
                self.sources[new.label] = self._shuffled(run, old.key, of_input, linear)[:, None]
            if self._origins.setdefault(new.key, run.identity) != run.identity:
                message = (
                    f"{name} shares errors with a quantity from another stored result. The linear method keeps that "
                    "correlation, but the draws cannot. Take both from the later result."
                )
                self.remarks.warnings.append(Notice("shared-history", message, quantity=name))
        draws = self._shuffled(run, spec.name, linear, linear) if self.settings.method == "mcmc" else None
        return estimate_of(quantities[spec.name], Linear(linear.value, terms), draws)

    def _open(self, written: str) -> _Run:
        path = path_of(written, self.files.folder).resolve()
        if path not in self._runs:
            record = read_record(path)
            self.files.simulated |= record.summary.simulated
            # Later results name their sources by this, so every release must work it out alike.
            identity = hashlib.sha256(
                json.dumps([record.summary.provenance.to_json(), record.sensitivities.to_json()]).encode()
            ).hexdigest()
            names = [
                part for part in Path(written).parts if part not in ("results", "result.json", "..", "/")
            ]
            title = names[-1] if names else "stored"
            while title in {run.title for run in self._runs.values() if run.identity != identity}:
                title += "'"
            self._runs[path] = run = _Run(record, identity, title, stored_scales(record))
            self.files.hashes[written] = identity
            record.sensitivities.read_links(self.links, run.key)
            self.fits |= {run.key(f"{name}.noise"): fit for name, fit in record.fits.items()}
            if (stored := record.summary.provenance.draws or 0) < self.settings.draws and stored:
                self.remarks.notes.append(
                    f"{shown_path(written)} has only {stored} draws, so each is used more than once."
                )
        return self._runs[path]

    def _shuffled(self, run: _Run, name: str, linear: Linear, wanted: Linear) -> Array:
        """The draws of the quantity `name`, whose terms `linear` has, on the way to those of the one that is `wanted`."""
        if run.identity not in self._shuffles:
            self._shuffles[run.identity] = self._shuffle(run, len(run.record.draws[name]), wanted)
        shuffle = self._shuffles[run.identity]
        moves = (
            term[0] * shuffle.shifts[s.key] for s, term in linear.terms.items() if s.key in shuffle.shifts
        )
        return sum(moves, run.record.draws[name][shuffle.order])

    def _shuffle(self, run: _Run, count: int, wanted: Linear) -> _Shuffle:
        """The order can follow only one scale, the one that matters most to `wanted`. The shifts do the rest."""
        record, settings = run.record, self.settings
        order = np.resize(generator(settings.seed, "stored", run.identity).permutation(count), settings.draws)
        sizes = {source.key: float(term @ term) for source, term in wanted.terms.items()}
        named = {key: name for key, shares in run.scales.items() if (name := drawn_with(shares))}
        fluxes = sorted(named, key=lambda k: (-sizes.get(k, 0), k))
        draws = {}
        for scale in dict.fromkeys(named[key] for key in fluxes):
            own = (record.linear(key) for key in fluxes if named[key] == scale and key in record.draws)
            then = [(record.draws[s.key] - flux.value) / flux.u for flux in own for s in flux.terms]
            now = [self._flux_draws[key] for key, entry in self._scales.items() if drawn_with(entry) == scale]
            draws[scale] = (
                scale_draws(scale, then, record.summary.provenance.seed, count),
                scale_draws(scale, now, settings.seed, settings.draws),
            )
        if draws:
            order = in_line(order, *next(iter(draws.values())))
        shifts = {scale: new - old[order] for scale, (old, new) in draws.items()}
        return _Shuffle(order, {key: shifts[named[key]] for key in fluxes})

    @staticmethod
    def _renamed(source: Source, run: _Run) -> Source:
        """Its links are left behind: they are among the run's, which are attached when all has been evaluated."""
        if source.key.startswith("@"):
            return replace(source, links={})
        return replace(
            source,
            key=run.key(source.key),
            label=f"{run.title}:{source.label}",
            correlations={run.key(key): r for key, r in source.correlations.items()},
            group=source.group and run.key(source.group),
            links={},
            shares=run.scales.get(source.key, Shares()),
        )
