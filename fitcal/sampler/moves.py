"""Our two moves for emcee. Importing this imports emcee, so do that only where it is used."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fitcal.arrays import Array, Mask
from fitcal.imports import library
from fitcal.sampler.target import log_weight

if TYPE_CHECKING:
    import emcee
else:
    emcee = library("emcee")

# How much of its position a local step keeps. They span step sizes from 0.7 to 0.06 of the proposal's width.
_LOCAL_MEMORIES = np.array([0.7, 0.9, 0.98, 0.998])


class ProposalMove(emcee.moves.Move):
    """A Metropolis-Hastings step under the learned proposal, which is a standard normal in reference coordinates.

    Most steps are independence steps (Tierney 1994): a fresh draw from the proposal. The rest, a `local_share`,
    are preconditioned Crank-Nicolson steps (Cotter, Roberts, Stuart & White 2013), which keep a part of the old
    position, its `memory`, and so still move where the proposal fits badly. An independence step is one of memory 0.

    `observe(memory, log_weight, accepted)` hears of each step; all three are (walkers,).
    """

    def __init__(
        self, local_share: float, rng: np.random.Generator, observe: Callable[[Array, Array, Mask], None]
    ) -> None:
        self.local_share, self.rng, self.observe = local_share, rng, observe

    def propose(self, model: Any, state: Any) -> tuple[Any, Mask]:
        old = state.coords.T
        choice = self.rng.random(old.shape[1]) * (len(_LOCAL_MEMORIES) / self.local_share)
        memory = np.append(_LOCAL_MEMORIES, 0.0).take(
            np.minimum(choice, len(_LOCAL_MEMORIES)).astype(np.intp)
        )
        new, local = self.rng.standard_normal(old.shape), np.flatnonzero(memory)
        new[:, local] = memory[local] * old[:, local] + np.sqrt(1 - memory[local] ** 2) * new[:, local]
        # Not `model.compute_log_prob_fn`, whose loop over the walkers would take longer than the model does.
        log_density = model.log_prob_fn(new.T)
        # Both kinds of step leave the standard normal as it is, so the ratio of importance weights decides.
        weight = log_weight(log_density, new)
        with np.errstate(invalid="ignore"):  # minus infinity, twice
            accepted = weight - log_weight(state.log_prob, old) > -self.rng.standard_exponential(len(weight))
        self.observe(memory, weight, accepted)
        return emcee.State(
            np.where(accepted, new, old).T, np.where(accepted, log_density, state.log_prob)
        ), accepted


class ConditionalDEMove(emcee.moves.DEMove):
    """emcee's differential evolution (ter Braak 2006; Nelson, Ford & Payne 2014), where walkers differ in posterior.

    emcee does not tell the density which walker it is asked about. So the last coordinate is the walker's number,
    and this move leaves it alone. Each step is symmetric given the other walkers, whatever their own posteriors are.
    With `jump`, it is the whole difference between two of them, which carries a walker from one mode to another.
    """

    def __init__(self, coordinates: int, *, jump: bool = False) -> None:
        super().__init__(gamma0=1.0 if jump else 2.38 / math.sqrt(2 * coordinates))

    def get_proposal(self, sample: Array, complement: list[Array], random: Any) -> tuple[Array, Array]:
        proposed, factors = super().get_proposal(sample, complement, random)
        proposed[:, -1] = sample[:, -1]
        return proposed, factors


def run_chain(
    log_density: Callable[[Array], Array],
    moves: Any,
    start: Array,
    log_start: Array,
    steps: int | None,
    rng: np.random.Generator | None,
) -> Iterator[Any]:
    """emcee's state after each step from `start`, (walkers, coordinates), which `log_density` takes too.

    With no number of `steps` it never ends. A single move that has a generator of its own needs no `rng`.
    """
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    # emcee ignores a seed or a generator; it takes only the state of a legacy RandomState.
    random_state = None if rng is None else np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(start, log_prob=log_start, random_state=random_state)
    yield from sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True)
