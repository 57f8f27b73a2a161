"""What `fitcal.run` and `fitcal.load` return."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fitcal.analysis.record import Record
from fitcal.arrays import Array
from fitcal.errors import did_you_mean
from fitcal.inference.linear import correlation
from fitcal.report import terminal
from fitcal.report.writer import write_results


class Result:
    """The quantities of one analysis, with their budgets and draws."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        return copy.deepcopy(self._record.summary)

    @property
    def draws(self) -> Mapping[str, Array]:
        """Each quantity's draws, in its unit. Draw i of all of them belongs to the same possible world."""
        return self._record.draws

    @property
    def ok(self) -> bool:
        """Whether every fit has converged and every quantity has a value. There may still be warnings."""
        return self._record.complete

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Each has a `code`, a `message`, and the `fit` or `quantity` that it is about."""
        return copy.deepcopy(self._record.summary["warnings"])

    def correlation(self, first: str, second: str) -> float:
        """The correlation coefficient of two quantities, by the linear method."""
        return correlation(self._record.linear(self._known(first)), self._record.linear(self._known(second)))

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write the results folder, as `fitcal run` does."""
        write_results(self._record, Path(folder), plots=plots)

    def _known(self, name: str) -> str:
        if name not in self._record.summary["quantities"]:
            raise KeyError(f"no quantity '{name}'. {did_you_mean(name, self._record.summary['quantities'])}")
        return name

    def __repr__(self) -> str:
        return terminal.summary(self._record).plain
