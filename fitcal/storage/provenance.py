"""What a result was made from, and with what."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fitcal.config.loader import Config
from fitcal.config.paths import shown_path
from fitcal.models.registered import named_in, origins
from fitcal.quantities.record import strict
from fitcal.version import versions


def provenance(config: Config, hashes: Mapping[str, str]) -> dict[str, Any]:
    settings, document = config.settings, config.document
    return {
        "versions": dict(versions()),
        "method": settings.method,
        "seed": settings.seed,
        "draws": settings.draws if settings.method == "mcmc" else None,
        "config": {
            "file": Path(document.file).name if document.content else None,
            "sha256": hashlib.sha256(document.content or repr(resolved(config)).encode()).hexdigest(),
            "overrides": strict(_storable(document.overrides)),
        },
        "data": [{"file": shown_path(name), "sha256": digest} for name, digest in hashes.items()],
        "python_models": origins(named_in(resolved(config))),
    }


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
