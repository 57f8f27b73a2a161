"""Opening the table that a fit's `data` entry names."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fitcal.config.schema import DataSpec
from fitcal.data.reader import read_file, read_object
from fitcal.data.table import DataFile, ReadOptions
from fitcal.errors import error


def read_options(spec: DataSpec) -> ReadOptions:
    delimiter = {"tab": "\t", "blanks": " "}.get(str(spec.delimiter), spec.delimiter)
    return ReadOptions(
        delimiter, spec.decimal, spec.header, spec.encoding, spec.dates, tuple(spec.missing), spec.year
    )


def path_of(file: str, folder: Path) -> Path:
    """A path as a config writes it. Backslashes separate folders too, so configs travel between systems."""
    file = os.path.expanduser(file)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    return folder / (file if os.path.exists(folder / file) else file.replace("\\", "/"))  # noqa: PTH110


class Files:
    """The files of one run, each read once. `out` is the folder for its results."""

    def __init__(self, folder: Path, out: Path | None = None) -> None:
        self.folder, self.out = folder, out
        self.hashes: dict[str, str] = {}  # by the path as the config writes it
        self.simulated = False
        self._opened: dict[tuple[str, ReadOptions], DataFile] = {}

    def open(self, spec: DataSpec, fit: str) -> DataFile:
        if (spec.file is None) == (spec.values is None):
            raise error("needs either file or values", "Write data: {file: NAME}.")
        if isinstance(spec.file, list) and all(isinstance(entry, str) for entry in spec.file):
            raise error("this is a list of files, but the fit is not repeated", "Add each: file to the fit.")
        options = read_options(spec)
        if not isinstance(spec.file, str):
            file = read_object(
                spec.values if spec.file is None else spec.file, f"the table of {fit}", options
            )
            self.hashes[f"({fit})"] = file.sha256
            return file
        if re.search(r"[*{]", spec.file) and not path_of(spec.file, self.folder).exists():
            raise error(
                f"{spec.file} is a pattern, but the fit is not repeated", "Add each: file to the fit."
            )
        if (spec.file, options) not in self._opened:
            self._opened[spec.file, options] = read_file(path_of(spec.file, self.folder), options)
        file = self._opened[spec.file, options]
        self.hashes[spec.file] = file.sha256
        self.simulated |= file.simulated
        return file


def shown_path(file: str) -> str:
    """A path for provenance, which must not give away the folders of the machine that it ran on."""
    path = Path(file)
    return path.name if path.is_absolute() or path.parts[:2] == ("..", "..") else file


def rewrite_paths(config: Any, change: Callable[[str], str], key: str = "") -> Any:
    """A config's data with `change` applied to every path in it."""
    if isinstance(config, str):
        return change(config) if key in ("data", "file", "result") else config
    if isinstance(config, list):
        return [rewrite_paths(item, change, key) for item in config]
    if not isinstance(config, dict):
        return config
    # Under these keys stand the user's own names, one of which may well be "data".
    named = key in ("inputs", "derived", "given", "columns", "parameters", "values", "options", "abscissa")
    return {name: rewrite_paths(value, change, "" if named else name) for name, value in config.items()}
