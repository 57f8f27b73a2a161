"""emcee's ensemble, exploring a posterior that the proposal does not fit.

An independence sampler goes only where its proposal sends it, so it cannot learn of much else. Differential
evolution needs no proposal: each walker steps by a difference between two others, so the steps take on the
posterior's own shape and size. It is too slow to make the draws, but its chain shows what the proposal must cover.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices
from fitcal.sampler.ensemble import Ensemble

# emcee keeps a list of all pairs of walkers, which grows as their square, and loops over the walkers in Python.
_MOST_WALKERS = 500
# Differential evolution forgets a position in about three steps for each coordinate (ter Braak 2006), so this is
# five such times. The first half is left out of the chain.
_STEPS_PER_COORDINATE, _MOST_STEPS = 16, 192
# Of the ensemble, in the second half. That makes about as many samples as the pilot has walkers.
_SNAPSHOTS = 8
# emcee may go wherever the data are fitted as well as by all but this share of the walkers, or of a Gaussian's draws.
# Nearly every model has a plateau that the data exclude, but that a flat prior makes endless, and emcee would find it.
_WORST_SHARE = 1e-3
_JUMP_SHARE = 0.1  # of the steps, as ter Braak advises


@dataclass(frozen=True, eq=False)
class Exploration:
    chain: Array  # (coordinates, samples), standardised
    walkers: Indices  # (samples,): whose each sample is
    positions: Array  # (coordinates, walkers), standardised: where the whole ensemble now stands
    steps: int


def explore(ensemble: Ensemble, progress: Callable[[int], None]) -> Exploration:
    """From where the walkers stand. `progress` hears the number of steps taken."""
    from fitcal.sampler.moves import ConditionalDEMove, run_chain

    target, transport = ensemble.target, ensemble.transport
    positions = ensemble.standardised
    with np.errstate(all="ignore"):
        here, peak = (target.log_posterior(at)[0] for at in (positions, np.zeros_like(positions)))
        peak = np.maximum(peak, here)
        of_walkers = np.quantile((peak - here)[np.isfinite(ensemble.log_density)], 1 - _WORST_SHARE)
        floor = peak - max(of_walkers, special.chdtri(target.size, _WORST_SHARE) / 2)
    chosen = np.flatnonzero(np.isfinite(ensemble.log_density) & (here >= floor))[:_MOST_WALKERS]
    steps = min(_STEPS_PER_COORDINATE * target.size, _MOST_STEPS)
    moves = [
        (ConditionalDEMove(target.size), 1 - _JUMP_SHARE),
        (ConditionalDEMove(target.size, jump=True), _JUMP_SHARE),
    ]

    def log_density(coords: Array) -> Array:
        walkers = coords[:, -1].astype(np.intp)
        return target.take(walkers).log_density(coords[:, :-1].T, transport, floor[walkers])

    start = np.column_stack([ensemble.reference[:, chosen].T, chosen])
    snapshots = []
    states = run_chain(log_density, moves, start, ensemble.log_density[chosen], steps, ensemble.rng)
    for step, state in enumerate(states, 1):
        progress(step)
        if 2 * step > steps and step % (steps // (2 * _SNAPSHOTS)) == 0:
            snapshots.append(transport.forward(state.coords[:, :-1].T, target.context[:, chosen])[0])
    positions[:, chosen] = snapshots[-1]
    return Exploration(np.hstack(snapshots), np.tile(chosen, len(snapshots)), positions, steps)
