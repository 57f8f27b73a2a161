"""The files of a results folder that hold numbers: writing them, and reading them back."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fitcal.arrays import Array, arrays_from
from fitcal.config.document import parse_stored, to_yaml
from fitcal.config.paths import path_of, rewrite_paths
from fitcal.errors import FitcalError, error
from fitcal.filenames import path_from
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.saving import WINDOWS, encoded
from fitcal.storage.folder import RESULT, readable
from fitcal.storage.record import FORMAT, Record, Summary

DRAWS, VIEWS, SENSITIVITIES, CONFIG = "draws.npz", "fits.npz", "sensitivities.json", "config.resolved.yaml"
_MOST_INDENTED = 1000  # quantities; nobody reads a longer result.json by eye
_SMALL_BYTES = 50_000_000  # arrays up to this are read at once, so that no file stays open
# What damage raises. zipfile takes some for a compression that it lacks, or for a password, and raises RuntimeError.
_UNREADABLE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile)


def write_record(record: Record, stage: Path, final: Path) -> None:
    """Write into `stage` what will be moved to `final`."""
    if len(record.quantities) < _MOST_INDENTED:
        _write_text(stage / RESULT, [json.dumps(record.summary.to_json(), indent=1, allow_nan=False)])
    else:
        _write_text(stage / RESULT, record.summary.json_parts())
    _write_text(stage / SENSITIVITIES, record.sensitivities.json_parts())
    write_arrays(stage / DRAWS, record.draws)
    write_arrays(stage / VIEWS, record.views)
    # A link keeps its own name, which may be the key of an item.
    config = rewrite_paths(
        record.config, lambda file: path_from(final, path_of(file, record.folder), follow_links=False)
    )
    (stage / CONFIG).write_bytes(encoded(to_yaml(config)))


def _write_text(path: Path, parts: Iterable[str]) -> None:
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.writelines(parts)
        stream.write("\n")


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """As `numpy.savez`, but one array at a time, for any names, and with no timestamps."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def read_record(path: Path) -> Record:
    """`path` is a results folder, or the result.json in one."""
    folder = path.parent if path.name == RESULT else path
    with readable(folder) as source:
        file = source / RESULT
        try:
            _check_format(written := Summary.parse(file.read_text(encoding="utf-8")), file)
            summary = Summary.model_validate(written)
            written = Sensitivities.parse((file := source / SENSITIVITIES).read_text(encoding="utf-8"))
            sensitivities = Sensitivities.model_validate(written)
            draws = _read_arrays(file := source / DRAWS)
            views = _read_arrays(file := source / VIEWS)
            config = parse_stored((file := source / CONFIG).read_text(encoding="utf-8"))
        except _UNREADABLE as cause:
            raise _unreadable(file, cause) from None
    return Record(summary, draws, views, sensitivities, config, folder.resolve())


def with_stored_arrays(record: Record, folder: Path) -> Record:
    """A record that has just been written to `folder`, no longer resting on a campaign's cache."""
    return replace(record, draws=_read_arrays(folder / DRAWS), views=_read_arrays(folder / VIEWS))


def _read_arrays(path: Path) -> Mapping[str, Array]:
    """The arrays of an .npz file. Those of a large one are read when they are asked for, where it may stay open."""
    archive = zipfile.ZipFile(path)

    def read(name: str) -> Array:
        try:
            # Read to the end first, since only there is the checksum compared.
            return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
        except _UNREADABLE as cause:
            raise _unreadable(path, cause) from None

    arrays = arrays_from({name.removesuffix(".npy"): partial(read, name) for name in archive.namelist()})
    if path.stat().st_size >= _SMALL_BYTES and not WINDOWS:
        return arrays
    with archive:
        return dict(arrays)


def _unreadable(file: Path, cause: Exception) -> FitcalError:
    reason = "it is missing" if isinstance(cause, FileNotFoundError) else "it is damaged"
    mend = "Copy the whole results folder again, or rerun the config."
    return error(f"cannot read this result: {reason}", mend, file=str(file))


def _check_format(summary: Any, file: Path) -> None:
    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise error(
            f"this result has format {version}, newer than {FORMAT}", "Upgrade fitcal.", file=str(file)
        )
    if version != FORMAT or not {"quantities", "fits", "warnings", "provenance"} <= summary.keys():
        raise error("this is not a fitcal result", "Give the folder that 'fitcal run' wrote.", file=str(file))
