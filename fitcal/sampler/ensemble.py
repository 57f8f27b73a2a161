"""emcee with one walker for each draw, moving in the coordinates where the posterior looks normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitcal.arrays import Array, Indices
from fitcal.sampler.frame import Frame
from fitcal.sampler.interpolation import Interpolation
from fitcal.sampler.transport import Transport

# A local step keeps this much of the walker's position (a Crank-Nicolson step); an independent one none.
_LOCAL_MEMORY = np.array([0.7, 0.9, 0.98, 0.998])
_NONE = -1e300  # a log weight below all others


@dataclass(frozen=True, eq=False)
class Target:
    """The walkers' posteriors. `context` is (variables, walkers): their upstream draws, standardised."""

    frame: Frame
    context: Array
    interpolation: Interpolation | None = None

    def take(self, walkers: Indices) -> "Target":
        return Target(self.frame.take(walkers), self.context[:, walkers], self.interpolation)

    def log_density(self, g: Array, transport: Transport) -> Array:
        with np.errstate(all="ignore"):
            z, of_map = transport.forward(g, self.context)
            theta, hyper, of_frame = self.frame.place(z)
            squares = None if self.interpolation is None else self.interpolation.misfit
            total = (
                self.frame.problem.log_posterior(theta, self.frame.upstream, hyper, squares)
                + of_map
                + of_frame
            )
        return np.where(np.isfinite(total), total, -np.inf)


def log_weight(log_density: Array, g: Array) -> Array:
    """The posterior over the proposal, up to a constant for each walker."""
    return log_density + 0.5 * np.einsum("ij,ij->j", g, g)


@dataclass(eq=False)
class Ensemble:
    """Walkers under one fixed proposal. `retained` is how much of a doubtful start each walker still holds.

    A start drawn by rejection is exact where the log weight is below `ceiling`, and too rare above it.
    """

    target: Target
    transport: Transport
    g: Array
    rng: np.random.Generator
    local_share: float
    log_density: Array
    retained: Array
    ceiling: Array | float = -np.inf
    offered: int = 0
    accepted: int = 0

    def __post_init__(self) -> None:
        self._memory = np.zeros(self.g.shape[1])
        # Of each walker's independent proposals: their number, their largest log weight, and the others' sum over it.
        self._tries, self._others = np.zeros((2, self.g.shape[1]))
        self._largest = np.full(self.g.shape[1], _NONE)

    @property
    def acceptance(self) -> float:
        """Of the independent proposals."""
        return self.accepted / max(self.offered, 1)

    @property
    def z(self) -> Array:
        return self.transport.forward(self.g, self.target.context)[0]

    def advance(self, steps: int) -> None:
        import emcee

        size, walkers = self.g.shape
        sampler = emcee.EnsembleSampler(
            walkers,
            size,
            self._weigh,
            moves=emcee.moves.MHMove(self._propose),
            vectorize=True,
        )
        # emcee's own method loops over the walkers in Python, which would take longer than the model.
        sampler.compute_log_prob = lambda coords: (self._weigh(coords), None)
        # emcee ignores a seed or a generator; it takes only the state of a legacy RandomState.
        random_state = np.random.RandomState(self.rng.integers(2**32)).get_state()
        start = emcee.State(self.g.T, log_prob=self.log_density, random_state=random_state)
        before = self.g[0].copy()
        with np.errstate(invalid="ignore"):  # minus infinity, twice
            for state in sampler.sample(start, iterations=steps, store=False, skip_initial_state_check=True):
                moved, independent = state.coords[:, 0] != before, self._memory == 0
                before = state.coords[:, 0].copy()
                self.retained *= np.where(moved, self._memory, 1.0)
                self.offered += int(independent.sum())
                self.accepted += int((moved & independent).sum())
        self.g, self.log_density = np.ascontiguousarray(state.coords.T), state.log_prob

    @property
    def shortfall(self) -> Array:
        """For each walker, how many more belong where it is than have had the time to get there.

        Where the posterior is W times the proposal, walkers arrive and leave once in W steps. A region that
        the proposal hardly reaches therefore fills slowly, and its few walkers stand for many missing ones.
        """
        with np.errstate(all="ignore"):
            own = log_weight(self.log_density, self.g)
            turnover = (
                self._others * np.exp(self._largest - own) * self._tries / np.maximum(self._tries - 1, 1)
            )
            empty = np.maximum(-np.expm1(self.ceiling - own), 0) * np.exp(-np.maximum(turnover, 1e-6))
            return np.where(np.isfinite(own), empty / (1 - empty), 0.0)

    def _weigh(self, coords: Array) -> Array:
        log_density = self.target.log_density(coords.T, self.transport)
        independent = self._memory == 0
        weight = np.where(independent, log_weight(log_density, coords.T), -np.inf)
        largest = np.maximum(self._largest, weight)
        lesser = np.exp(np.minimum(self._largest, weight) - largest) * (self._largest > _NONE)
        self._others = self._others * np.exp(self._largest - largest) + lesser
        self._largest, self._tries = largest, self._tries + independent
        return log_density

    def _propose(self, coords: Array, _: Any) -> tuple[Array, Array]:
        old = coords.T
        choice = self.rng.random(old.shape[1]) * (len(_LOCAL_MEMORY) / self.local_share)
        self._memory = np.append(_LOCAL_MEMORY, 0.0).take(
            np.minimum(choice, len(_LOCAL_MEMORY)).astype(np.intp)
        )
        new = self._memory * old + np.sqrt(1 - self._memory**2) * self.rng.standard_normal(old.shape)
        return new.T, 0.5 * (np.einsum("ij,ij->j", new, new) - np.einsum("ij,ij->j", old, old))
