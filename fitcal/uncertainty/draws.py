"""Draws of inputs, for the Monte Carlo method of JCGM 101.

They are a Latin hypercube sample (McKay, Beckman & Conover 1979): each input's probabilities are stratified, shuffled
independently of the others', and passed through its quantile function. They depend only on the seed and the inputs'
names, so separate processes agree.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
from scipy import special

from fitcal.arrays import Array
from fitcal.uncertainty.distributions import Distribution

_EDGE = 1e-15  # probabilities stay this far from 0 and 1, whose quantiles may be infinite
# For matching a correlation: the Gauss-Hermite nodes on each axis, and the trial correlations to interpolate between.
# Both are our choice, and trade accuracy against a cost of trials x nodes^2 for each pair of inputs.
_HERMITE_NODES, _TRIAL_CORRELATIONS = 40, 61


def generator(seed: int, *names: str) -> np.random.Generator:
    """The stream of random numbers that belongs to `names`."""
    digest = hashlib.sha256("\0".join(names).encode(errors="replace")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])


def stratified(rng: np.random.Generator, count: int) -> Array:
    """(count,): one uniform draw from each of `count` equal parts of 0 to 1, shuffled.

    Means over them are unbiased, and have less Monte Carlo noise than those over independent draws.
    """
    return np.clip((rng.permutation(count) + rng.random(count)) / count, _EDGE, 1 - _EDGE)


def draw_group(
    names: Sequence[str], distributions: Sequence[Distribution], correlation: Array, seed: int, count: int
) -> list[Array]:
    """The draws, (count,), of each input of a group whose `correlation` is (inputs, inputs).

    Inputs that are all Student's t with the same degrees of freedom are drawn from a multivariate t. Any others are
    joined by a Gaussian copula, which keeps the distribution of each.
    """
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
    """The symmetric square root of a correlation matrix, (inputs, inputs), with rows scaled to unit length.

    Unlike a Cholesky factor, it exists for a singular matrix too, as that of fully correlated inputs is.
    """
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _copula(distributions: Sequence[Distribution], correlation: Array) -> Array:
    """The correlation, (inputs, inputs), that normal variables need to have `correlation` in these distributions.

    This is the correlation matching of NORTA, "normal to anything" (Cario & Nelson 1997). For each pair, quadrature
    gives the correlation that each trial value leads to, and that relation is inverted by interpolation. A
    correlation that the two distributions cannot have becomes the nearest that they can.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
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
    trials = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _TRIAL_CORRELATIONS))
    for i, j in zip(*np.nonzero(np.triu(correlation, 1)), strict=True):
        a, b = distributions[i], distributions[j]
        if any(d.kind != "normal" or d.kept_probability < 1 for d in (a, b)):
            mixed = trials[:, None, None] * nodes[:, None] + np.sqrt(1 - trials**2)[:, None, None] * nodes
            reached = standard(b, mixed) @ weights @ (weights * standard(a, nodes))
            adjusted[i, j] = adjusted[j, i] = np.interp(correlation[i, j], reached, trials)
    return adjusted
