"""Array types, arrays that are read on demand, and the blocks that keep memory from growing as draws x rows."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Real: TypeAlias = float | Array
ArraySource: TypeAlias = Array | Callable[[], Array]

# Temporaries of this many floats stay in the cache, and below the size at which malloc maps fresh pages.
BLOCK_ELEMENTS = 16_000


class _LazyArrays(Mapping[str, Array]):
    def __init__(self, sources: Mapping[str, ArraySource]) -> None:
        self.sources = sources

    def __getitem__(self, name: str) -> Array:
        source = self.sources[name]
        return source() if callable(source) else source

    def __contains__(self, name: object) -> bool:
        return name in self.sources

    def __iter__(self) -> Iterator[str]:
        return iter(self.sources)

    def __len__(self) -> int:
        return len(self.sources)


def arrays_from(sources: Mapping[str, ArraySource]) -> Mapping[str, Array]:
    """Arrays by name. One that is given as a function is fetched each time it is asked for, and never kept."""
    arrays = _LazyArrays(sources)
    return arrays if any(map(callable, sources.values())) else dict(arrays)


def upper_root(matrix: Array) -> Array:
    """The upper triangular R of the QR factors of `matrix`, so that R'R = matrix' matrix.

    `matrix` is (..., rows, columns), and R is (..., the lesser of rows and columns, columns).
    """
    packed = np.linalg.qr(matrix, mode="raw")[0].mT[..., : matrix.shape[-1], :]
    return np.where(_upper(*packed.shape[-2:]), packed, 0.0)


@cache
def _upper(rows: int, columns: int) -> Mask:
    """The upper triangle, (rows, columns). It is cached: on small matrices it costs as much as the factorisation."""
    return np.triu(np.ones((rows, columns), bool))


def lengths(x: Array) -> Array:
    """Euclidean norms along the last axis, (..., n) to (...), without the overhead of `numpy.linalg.norm`."""
    return np.asarray(np.sqrt(np.vecdot(x, x)))


def standard_scores(samples: Array) -> Array:
    """`samples`, (samples, variables), as (variables, samples) of mean 0 and variance 1. A constant becomes 0."""
    x = np.ascontiguousarray(samples.T)
    x = x - x.mean(axis=1, keepdims=True)
    return np.asarray(x / np.maximum(lengths(x)[:, None] / np.sqrt(x.shape[1]), 1e-300))


def median(x: Array) -> float:
    """Of `x`, (n,), which must be finite. On a short series, `numpy.median` takes ten times as long."""
    ordered = np.sort(x)
    return float(ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2


def medians(x: Array) -> Array:
    """`median` along the last axis, (..., n) to (...)."""
    ordered, count = np.sort(x), x.shape[-1]
    return np.asarray(ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def blocks(count: int, width: int) -> Iterator[slice]:
    """Split `count` items of `width` floats each into slices of a cache-friendly size."""
    parts = max(1, round(count * width / BLOCK_ELEMENTS))
    step = max(1, -(-count // parts))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
