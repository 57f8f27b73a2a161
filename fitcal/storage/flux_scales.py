"""The error of a flux scale, which is one error in every run that has a flux on that scale.

The linear method links those fluxes. For the draws, every run has one standard normal draw of each scale for each of
its worlds, and a stored run's draws are brought into line with them.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices
from fitcal.physics.flux import find_scale
from fitcal.storage.record import Record
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Shares, Source

# Draws are matched only as far as their stratum of the scale's error. Matched exactly, two runs with one seed would
# be back in step, and all their inputs of one name correlated. This many leave under 1 % of that at 4,000 draws.
_STRATA = 32


def scales_of(fluxes: Iterable[Source]) -> dict[str, Shares]:
    """By key, the shares of the `fluxes` of one run.

    They are as the scale has them, unless the config has lessened the correlation of two fluxes. What all on that
    scale have in common is then lessened as much as it is for the least correlated two.
    """
    by_scale: dict[str, list[Source]] = {}
    for source in fluxes:
        by_scale.setdefault(next(iter(source.shares.of)), []).append(source)
    found: dict[str, Shares] = {}
    for same in by_scale.values():
        kept = (
            a.correlations.get(b.key, 0.0) / usual
            for a, b in itertools.combinations(same, 2)
            if (usual := a.shares.correlation(b.shares))
        )
        factor = math.sqrt(min(max(min(kept, default=1.0), 0.0), 1.0))
        found |= {source.key: source.shares.times(factor) for source in same}
    return found


def stored_scales(record: Record) -> dict[str, Shares]:
    """The same for a stored run, and for the fluxes that it took from earlier runs.

    Where a record has no shares for one of its own fluxes, its config names the scale.
    """
    sources = {key: record.sensitivities.source(key) for key in record.sensitivities.sources}
    for name, entry in (record.config.get("inputs") or {}).items():
        is_flux = name in sources and isinstance(entry, dict) and "source" in entry
        if is_flux and not sources[name].shares.of and (scale := find_scale(str(entry.get("scale")))):
            sources[name] = replace(sources[name], shares=Shares((scale, 1.0)))
    fluxes = [source for source in sources.values() if source.shares.of]
    earlier = {source.key: source.shares for source in fluxes if source.key.startswith("@")}
    return scales_of(source for source in fluxes if source.key not in earlier) | earlier


def drawn_with(shares: Shares) -> str | None:
    """The name of the draws that a flux has in common with those of other runs; None if its error is partly its own.

    A fading flux has a blend of two errors, so it keeps in step only with those of much the same blend.
    """
    if not math.isclose(shares.correlation(shares), 1):
        return None
    return " ".join(name if r == 1 else f"{r:.1f} {name}" for name, r in shares.of.items() if r)


def scale_draws(scale: str, of_fluxes: Sequence[Array], seed: int, count: int) -> Array:
    """(count,): a run's draws of a scale. They are those `of_fluxes` on it, in standard uncertainties, if it has any."""
    return (
        of_fluxes[0] if of_fluxes else special.ndtri(stratified(generator(seed, "flux scale", scale), count))
    )


def in_line(order: Indices, stored: Array, wanted: Array) -> Indices:
    """`order`, a random choice of stored draws, rearranged so that their scale's error is close to the `wanted` one."""
    strata = np.empty(len(order), np.intp)
    strata[np.argsort(stored[order], kind="stable")] = np.arange(len(order)) * _STRATA // len(order)
    found = np.empty_like(order)
    found[np.argsort(wanted, kind="stable")] = order[np.argsort(strata, kind="stable")]
    return found
