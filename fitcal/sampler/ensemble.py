"""The walkers under one fixed proposal, and the tallies from which their convergence is judged."""

import itertools
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitcal.arrays import Array, Mask
from fitcal.sampler.target import Target, log_weight
from fitcal.sampler.transport import Transport

_NONE = -1e300  # a log weight below all others


@dataclass(eq=False)
class Ensemble:
    target: Target
    transport: Transport
    reference: Array  # (coordinates, walkers)
    log_density: Array  # (walkers,)
    retained: Array  # (walkers,): how much of a doubtful start each still holds, from 1 to 0
    rng: np.random.Generator
    expected_acceptance: float
    ceiling: (
        Array | float
    ) = -np.inf  # a start drawn by rejection is exact below this log weight, and too rare above
    offered: int = 0
    accepted: int = 0

    def __post_init__(self) -> None:
        # Of each walker's independent proposals: their number, their largest log weight, and the others' sum over it.
        self._tries, self._others = np.zeros((2, self.target.walkers))
        self._largest = np.full(self.target.walkers, _NONE)

    @property
    def acceptance(self) -> float:
        """Of the independent proposals."""
        return self.accepted / max(self.offered, 1)

    @property
    def standardised(self) -> Array:
        return self.transport.forward(self.reference, self.target.context)[0]

    def advance(self, steps: int) -> None:
        *_, state = itertools.islice(self._chain, steps)
        self.reference, self.log_density = np.ascontiguousarray(state.coords.T), state.log_prob

    @cached_property
    def _chain(self) -> Iterator[Any]:
        """emcee takes as long to set up as to step, so one run serves for as long as the proposal does."""
        from fitcal.sampler.moves import ProposalMove, run_chain

        # Local steps matter only where the proposal fits badly.
        local_share = float(np.clip(0.7 - self.expected_acceptance, 0.02, 0.6))
        # Held weakly, or a campaign's finished walkers would wait for the garbage collector.
        this, target, transport = weakref.proxy(self), self.target, self.transport
        return run_chain(
            lambda coords: target.log_density(coords.T, transport),
            ProposalMove(local_share, self.rng, lambda *step: this._tally(*step)),
            self.reference.T,
            self.log_density,
            None,
            None,
        )

    @property
    def shortfall(self) -> Array:
        """(walkers,): for each walker, how many others ought to be where it is, but have not yet arrived.

        Take a region where the posterior is W times the proposal. An independence sampler enters and leaves it once
        in W steps (Liu 1996; Mengersen & Tweedie 1996), so after n steps it holds only 1 - exp(-n / W) of its share
        of the walkers. One walker found there therefore stands for exp(-n / W) / (1 - exp(-n / W)) missing ones.
        n / W is estimated as the sum of the importance weights that the walker was offered, over its own. The
        largest of them, which may be the one that brought it here, is replaced by the mean of the rest.
        """
        with np.errstate(all="ignore"):
            own = log_weight(self.log_density, self.reference)
            turnover = (
                self._others * np.exp(self._largest - own) * self._tries / np.maximum(self._tries - 1, 1)
            )
            # Rejection sampling has filled the region up to its ceiling already.
            empty = np.maximum(-np.expm1(self.ceiling - own), 0) * np.exp(-np.maximum(turnover, 1e-6))
            return np.where(np.isfinite(own), empty / (1 - empty), 0.0)

    def _tally(self, memory: Array, log_weight: Array, accepted: Mask) -> None:
        independent = memory == 0
        self.retained *= np.where(accepted, memory, 1.0)
        self.offered += int(independent.sum())
        self.accepted += int((accepted & independent).sum())
        offer = np.where(independent, log_weight, -np.inf)
        largest = np.maximum(self._largest, offer)
        lesser = np.exp(np.minimum(self._largest, offer) - largest) * (self._largest > _NONE)
        self._others = self._others * np.exp(self._largest - largest) + lesser
        self._largest, self._tries = largest, self._tries + independent
