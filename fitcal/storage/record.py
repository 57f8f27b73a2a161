"""Everything that a run produces, as it is stored: whatever shows a result reads only this."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fitcal.arrays import Array
from fitcal.quantities.record import linear_of
from fitcal.uncertainty.linear import Linear

FORMAT = 1


class LazyArrays(Mapping[str, Array]):
    """Arrays in memory, and others that are fetched each time they are asked for."""

    def __init__(self, sources: Mapping[str, Array | Callable[[], Array]]) -> None:
        self.sources = dict(sources)

    def __getitem__(self, name: str) -> Array:
        source = self.sources[name]
        return source() if callable(source) else source

    def __contains__(self, name: object) -> bool:
        return name in self.sources

    def __iter__(self) -> Iterator[str]:
        return iter(self.sources)

    def __len__(self) -> int:
        return len(self.sources)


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
        return self.summary["quantities"]

    @property
    def campaigns(self) -> dict[str, dict[str, Any]]:
        return self.summary["campaigns"]

    @property
    def complete(self) -> bool:
        """Whether every fit has converged and every quantity has a value."""
        fits, quantities = self.summary["fits"].values(), self.summary["quantities"].values()
        return all(fit["converged"] for fit in fits) and all(q["value"] is not None for q in quantities)

    def linear(self, name: str) -> Linear:
        """A quantity with its sensitivities, as the run had it."""
        return linear_of(self.quantities[name]["value"], name, self.sensitivities)
