"""The error of a flux scale, which is one error in every run that has a flux on that scale.

The linear method links those fluxes. For the draws, every run has one standard normal draw of each scale for each of
its worlds, and a stored run's draws are brought into line with them.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from fitcal.arrays import Array, Indices
from fitcal.physics.flux import find_scale
from fitcal.storage.record import Record
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Source

# Draws are matched only as far as their stratum of the scale's error. Matched exactly, two runs with one seed would
# be back in step, and all their inputs of one name correlated. This many leave under 1 % of that at 4,000 draws.
_STRATA = 32


def scales_of(fluxes: Mapping[Source, str]) -> dict[str, tuple[str, float]]:
    """By key, `Source.scale` for the `fluxes` of one run, each with the name of its scale.

    They are all the scale's error, unless the config has lessened their correlation. What they have in common then
    is the least of those correlations.
    """
    found: dict[str, tuple[str, float]] = {}
    for scale in set(fluxes.values()):
        same = [source for source, name in fluxes.items() if name == scale]
        least = min((a.correlations.get(b.key, 0.0) for a in same for b in same if a != b), default=1.0)
        found |= {source.key: (scale, math.sqrt(max(least, 0.0))) for source in same}
    return found


def stored_scales(record: Record) -> dict[str, tuple[str, float]]:
    """The same for a stored run. Its config tells of its own fluxes, and their records of any from earlier runs."""
    sources, fluxes = record.sensitivities.sources, {}
    for name, entry in (record.config.get("inputs") or {}).items():
        is_flux = name in sources and isinstance(entry, dict) and "source" in entry
        if is_flux and (scale := find_scale(str(entry.get("scale")))):
            fluxes[record.sensitivities.source(name)] = scale
    return scales_of(fluxes) | {key: s.scale for key, s in sources.items() if s.scale}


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
