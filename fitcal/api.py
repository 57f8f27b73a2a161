"""The functions of the package's top level."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fitcal.analysis.evaluation import evaluate_plan, one_thread
from fitcal.analysis.folder import check_writable
from fitcal.analysis.plan import make_plan
from fitcal.analysis.record import make_record
from fitcal.analysis.store import read_record
from fitcal.config.document import Document, from_mapping, read_document
from fitcal.report.writer import write_results
from fitcal.result import Result

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


def run(
    config: ConfigSource,
    *,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    coverage: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    plots: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Evaluate a config, given as the path of a YAML file or as a mapping.

    `method` ("mcmc" or "linear"), `draws`, `seed` and `coverage` replace the config's keys of those names,
    whose defaults are "mcmc", 4000, 1 and 0.95. `overrides` sets any keys, as in {"inputs.t_cold": "11 K"}.
    Nothing is written unless `out` names a folder. `progress` is told in words what is being done.

    Raises `FitcalError` for a bad config or bad data. A fit that fails does not raise: see `Result.ok`.
    """
    report = progress or (lambda _: None)
    document = open_config(config, overrides, method=method, draws=draws, seed=seed, coverage=coverage)
    with one_thread():
        report("reading the config and the data")
        plan = make_plan(document)
        if out is not None:
            check_writable(Path(out))
        record = make_record(plan, evaluate_plan(plan, report))
    if out is not None:
        record = write_results(record, Path(out), plots=plots, progress=report)
    return Result(record)


def load(path: str | os.PathLike[str]) -> Result:
    """The result stored in a folder by this or any earlier version."""
    return Result(read_record(Path(path)))


def open_config(
    config: ConfigSource, overrides: Mapping[str, Any] | None = None, **settings: Any
) -> Document:
    document = from_mapping(config) if isinstance(config, Mapping) else read_document(Path(config))
    for key, value in {**(overrides or {}), **{k: v for k, v in settings.items() if v is not None}}.items():
        document.override(key, value, is_setting=key in settings)
    return document
