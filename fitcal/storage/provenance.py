"""What a result was made from, and with what."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fitcal.config.loader import Config
from fitcal.config.paths import shown_path
from fitcal.models.registered import named_in, origins
from fitcal.stored import Stored
from fitcal.version import versions


class ConfigOrigin(Stored):
    file: str | None  # None for a config from Python
    sha256: str
    overrides: dict[str, Any]


class DataOrigin(Stored):
    file: str
    sha256: str


class Provenance(Stored):
    versions: dict[str, str]
    method: str
    seed: int
    draws: int | None
    config: ConfigOrigin
    data: list[DataOrigin]
    python_models: dict[str, str]


def provenance(config: Config, hashes: Mapping[str, str]) -> Provenance:
    settings, document = config.settings, config.document
    return Provenance(
        versions=versions(),
        method=settings.method,
        seed=settings.seed,
        draws=settings.draws if settings.method == "mcmc" else None,
        config=ConfigOrigin(
            file=Path(document.file).name if document.content else None,
            sha256=hashlib.sha256(document.content or repr(resolved(config)).encode()).hexdigest(),
            # An infinite bound becomes null, as everywhere in strict JSON.
            overrides=json.loads(json.dumps(_storable(document.overrides)), parse_constant=lambda _: None),
        ),
        data=[DataOrigin(file=shown_path(name), sha256=digest) for name, digest in hashes.items()],
        python_models=origins(named_in(resolved(config))),
    )


def resolved(config: Config) -> dict[str, Any]:
    """The config with its overrides applied and every setting spelled out."""
    data = _storable(config.document.data)
    settings = config.settings.model_dump()
    return settings | {key: value for key, value in data.items() if key not in settings}


def _storable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    return value if value is None or type(value) in (str, int, float, bool) else "(a table in memory)"
