"""Everything that a run produces, as it is stored: the rest of the package reads only this."""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fitcal.analysis.entries import as_shown, quantity_record, sensitivity_record, strict
from fitcal.analysis.evaluation import Evaluation
from fitcal.analysis.plan import Plan
from fitcal.arrays import Array
from fitcal.inference.linear import Linear, Source
from fitcal.version import __version__

FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "astropy", "lmfit", "emcee")


@dataclass(frozen=True, eq=False)
class Record:
    """`summary` is result.json. `config` is the resolved config, whose paths start from `folder`."""

    summary: dict[str, Any]
    draws: Mapping[str, Array]
    views: Mapping[str, Array]
    sensitivities: dict[str, Any]
    config: dict[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path)

    @property
    def quantities(self) -> dict[str, dict[str, Any]]:
        return dict(self.summary["quantities"])

    @property
    def complete(self) -> bool:
        """Whether every fit has converged and every quantity has a value."""
        fits, quantities = self.summary["fits"].values(), self.summary["quantities"].values()
        return all(fit["converged"] for fit in fits) and all(q["value"] is not None for q in quantities)

    def linear(self, name: str) -> Linear:
        """A quantity with its sensitivities, as the run had it."""
        terms = {}
        for key, term in self.sensitivities["terms"][name].items():
            described = self.sensitivities["sources"][key]
            terms[Source(key, **described | {"dof": described["dof"] or np.inf})] = np.array(term, float)
        value = self.summary["quantities"][name]["value"]
        return Linear(np.nan if value is None else value, terms)


@cache
def versions() -> dict[str, str]:
    return {"fitcal": __version__, "python": platform.python_version()} | {
        n: metadata.version(n) for n in _LIBRARIES
    }


def make_record(plan: Plan, found: Evaluation) -> Record:
    settings, document = plan.config.settings, plan.config.document
    shown = {name: as_shown(estimate) for name, estimate in found.estimates.items()}
    config = resolved_config(plan)
    summary = {
        "format": FORMAT,
        "title": settings.title,
        "simulated": settings.simulated,
        "coverage": settings.coverage,
        "quantities": {
            name: quantity_record(estimate, found.kinds[name], settings.coverage, found.sources)
            for name, estimate in shown.items()
        },
        "fits": strict(found.fits),
        "warnings": [asdict(notice) for notice in dict.fromkeys(found.remarks.warnings)],
        "notes": list(dict.fromkeys(found.remarks.notes)),
        "provenance": {
            "versions": dict(versions()),
            "method": settings.method,
            "seed": settings.seed,
            "draws": settings.draws if settings.method == "mcmc" else None,
            "config": {
                "file": Path(document.file).name if document.content else None,
                "sha256": hashlib.sha256(document.content or repr(config).encode()).hexdigest(),
                "overrides": strict(_storable(document.overrides)),
            },
            "data": [{"file": name, "sha256": digest} for name, digest in plan.files.hashes.items()],
        },
    }
    draws = {name: estimate.draws for name, estimate in shown.items() if estimate.draws is not None}
    return Record(summary, draws, found.views, sensitivity_record(shown), config, document.folder.resolve())


def resolved_config(plan: Plan) -> dict[str, Any]:
    """The config with its overrides applied and every setting spelled out."""
    data = _storable(plan.config.document.data)
    settings = plan.config.settings.model_dump()
    return settings | {key: value for key, value in data.items() if key not in settings}


def _storable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    return value if value is None or type(value) in (str, int, float, bool) else "(a table in memory)"
