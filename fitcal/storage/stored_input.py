"""An input that is a quantity of a stored result.

Its sources of error are renamed after that run, and its draws are shuffled, all alike. Last month's
`t_absorber` and today's are different readings, though they have one name and, with one seed, the same draws.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fitcal.arrays import Array
from fitcal.config.paths import path_of, shown_path
from fitcal.config.schema import Settings, StoredSpec
from fitcal.errors import did_you_mean, error, quoted
from fitcal.fit.files import Files
from fitcal.quantities.quantity import Estimate, Notice, Remarks
from fitcal.quantities.record import estimate_of
from fitcal.storage.record import Record
from fitcal.storage.store import read_record
from fitcal.uncertainty.draws import generator
from fitcal.uncertainty.linear import Linear, Source


@dataclass(frozen=True, eq=False)
class _Run:
    record: Record
    identity: str
    title: str


class StoredInputs:
    def __init__(self, files: Files, settings: Settings, remarks: Remarks) -> None:
        self.files, self.settings, self.remarks = files, settings, remarks
        self.sources: dict[str, Array] = {}  # the draws of the budget rows that were inputs there
        self._runs: dict[Path, _Run] = {}
        self._origins: dict[str, str] = {}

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
                self.sources[new.label] = self._shuffled(run, old.key)[:, None]
            if self._origins.setdefault(new.key, run.identity) != run.identity:
                message = (
                    f"{name} shares errors with a quantity from another stored result. The linear method keeps that "
                    "correlation, but the draws cannot. Take both from the later result."
                )
                self.remarks.warnings.append(Notice("shared-history", message, quantity=name))
        draws = self._shuffled(run, spec.name) if self.settings.method == "mcmc" else None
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
            self._runs[path], self.files.hashes[written] = _Run(record, identity, title), identity
            if (stored := record.summary.provenance.draws or 0) < self.settings.draws and stored:
                self.remarks.notes.append(
                    f"{shown_path(written)} has only {stored} draws, so each is used more than once."
                )
        return self._runs[path]

    def _shuffled(self, run: _Run, name: str) -> Array:
        draws = run.record.draws[name]
        return draws[
            np.resize(
                generator(self.settings.seed, "stored", run.identity).permutation(len(draws)),
                self.settings.draws,
            )
        ]

    @staticmethod
    def _renamed(source: Source, run: _Run) -> Source:
        if source.key.startswith("@"):  # it came from a still earlier run, and keeps that name
            return source
        prefix = f"@{run.identity[:16]}:"
        return replace(
            source,
            key=prefix + source.key,
            label=f"{run.title}:{source.label}",
            correlations={prefix + key: r for key, r in source.correlations.items()},
            group=source.group and prefix + source.group,
        )
