"""Draws of inputs. They depend only on the seed and the inputs' names, so separate processes agree."""

import hashlib
from collections.abc import Sequence

import numpy as np
from scipy import special

from fitcal.arrays import Array
from fitcal.uncertainty.distributions import Distribution

_EDGE = 1e-15


def generator(seed: int, *names: str) -> np.random.Generator:
    """The stream of random numbers that belongs to `names`."""
    digest = hashlib.sha256("\0".join(names).encode(errors="replace")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])


def stratified(rng: np.random.Generator, count: int) -> Array:
    """One uniform draw from each of `count` equal intervals, shuffled: unbiased, and quieter than plain ones."""
    return np.clip((rng.permutation(count) + rng.random(count)) / count, _EDGE, 1 - _EDGE)


def draw_group(
    names: Sequence[str], distributions: Sequence[Distribution], correlation: Array, seed: int, count: int
) -> list[Array]:
    """Draws of inputs with the given distributions and correlation matrix."""
    uniform = np.array([stratified(generator(seed, "input", name), count) for name in names])
    if len(names) > 1:
        first = distributions[0]
        if all(d.kind == "t" and d.shape == first.shape for d in distributions):
            # Means of simultaneous readings share one estimate of the scatter (JCGM 102, 5.3.2).
            chi_square = generator(seed, "group", *names).chisquare(first.shape, count)
            normal = _root(correlation) @ special.ndtri(uniform)
            uniform = special.stdtr(first.shape, normal / np.sqrt(chi_square / first.shape))
        else:
            uniform = special.ndtr(_root(_copula(distributions, correlation)) @ special.ndtri(uniform))
    return [d.quantile(np.clip(p, _EDGE, 1 - _EDGE)) for d, p in zip(distributions, uniform, strict=True)]


def _root(matrix: Array) -> Array:
    """The symmetric square root, which a singular matrix has too, with rows of unit length."""
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _copula(distributions: Sequence[Distribution], correlation: Array) -> Array:
    """The correlation of normal variables that becomes `correlation` once they take these distributions."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    weights = weights / weights.sum()

    def standard(distribution: Distribution, normal: Array) -> Array:
        if distribution.kind == "t":  # its variance may not exist
            return normal
        own, wanted = (
            distribution.quantile(np.clip(special.ndtr(x), _EDGE, 1 - _EDGE)) for x in (nodes, normal)
        )
        mean = own @ weights
        return (wanted - mean) / np.sqrt((own - mean) ** 2 @ weights)

    adjusted = correlation.copy()
    grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 61))
    for i, j in zip(*np.nonzero(np.triu(correlation, 1)), strict=True):
        a, b = distributions[i], distributions[j]
        if any(d.kind != "normal" or d.kept_probability < 1 for d in (a, b)):
            mixed = grid[:, None, None] * nodes[:, None] + np.sqrt(1 - grid**2)[:, None, None] * nodes
            reached = standard(b, mixed) @ weights @ (weights * standard(a, nodes))
            adjusted[i, j] = adjusted[j, i] = np.interp(correlation[i, j], reached, grid)
    return adjusted
