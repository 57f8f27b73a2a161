"""The errors of a campaign's results, parted into what moves with shared quantities and what is each item's own."""

from collections.abc import Mapping

import numpy as np

from fitcal.arrays import Array, lengths
from fitcal.campaign import table
from fitcal.campaign.running import Campaign
from fitcal.quantities.quantity import Estimate
from fitcal.uncertainty.linear import Linear, Source
from fitcal.uncertainty.pooling import own_part, shared_sources, term_matrix, widths_of
from fitcal.uncertainty.source_basis import compress

# A part of an item's shared error that is smaller than this share of it is rounding, and is dropped.
_ROUNDING = 1e-8
# Relative singular values below this are rounding too: one shared quantity is then a formula of the others.
_RANK_CUT = 1e-10
# Stands for the part of an item's shared errors that no quantity of the basis accounts for.
_REST = Source("the rest", "")


class ItemErrors:
    """Found by least squares: each result's terms in the shared sources, as a sum of the shared quantities' terms.

    `upstream` is all that the items were given.

    basis
        Those upstream quantities whose errors are all shared.
    slopes
        For each result, its derivatives by them, (usable items, quantities of the basis).
    own
        For each result, a `Linear` for each usable item, with the errors that are left.
    row_of, left_out
        By key: each usable item's index in those two, and the reason for each of the other items.
    """

    def __init__(self, campaign: Campaign, upstream: Mapping[str, Estimate]) -> None:
        self.campaign = campaign
        keys, self.left_out = table.usable(campaign)
        self.row_of = {key: row for row, key in enumerate(keys)}
        linears = {
            result: [campaign.compressed_estimate(key, result, drawn=False).linear for key in keys]
            for result in campaign.repeated.job.results
        }
        sources = shared_sources(
            {source for column in linears.values() for source in column[row].terms}
            for row in range(len(keys))
        )
        common = set(sources)
        compressed = {name: compress(estimate.linear, campaign.bases) for name, estimate in upstream.items()}
        self.basis = {
            n: upstream[n]
            for n, linear in compressed.items()
            if linear.terms and linear.terms.keys() <= common
        }
        widths = widths_of(sources, (linear for column in linears.values() for linear in column))
        self._shared, self._widths, self._of_basis = sources, widths, list(self.basis.values())
        directions = term_matrix([compressed[name] for name in self.basis], sources, widths)
        sizes = np.maximum(lengths(directions), 1e-300)
        directions /= sizes[:, None]
        inverse = np.linalg.pinv(directions, rcond=_RANK_CUT)
        self.slopes: dict[str, Array] = {}
        self.own: dict[str, list[Linear]] = {}
        for result, column in linears.items():
            terms = term_matrix(column, sources, widths)
            moves, least = terms @ inverse, _ROUNDING * lengths(terms)
            self.slopes[result] = np.where(np.abs(moves) > least[:, None], moves, 0.0) / sizes
            # An item's own error counts as shared if it is also in a mean that all are given. It is still its own.
            rest = terms - moves @ directions
            self.own[result] = [
                Linear(linear.value, {**own_part(linear, common).terms, _REST: row})
                if size > small
                else own_part(linear, common)
                for linear, row, size, small in zip(column, rest, lengths(rest), least, strict=True)
            ]

    def by_true_sources(self, weights: Mapping[Source, Array]) -> dict[Source, Array]:
        """`weights` of the sources in `own`, each (components, ...), with what stands for shared ones split up."""
        found = dict(weights)
        if _REST in found:
            found |= zip(self._shared, np.split(found.pop(_REST), np.cumsum(self._widths)[:-1]), strict=True)
        return found

    def own_draws(self, key: str, result: str, estimate: Estimate) -> Array:
        """(draws,): how far an item's result is from its value, beyond what moves with the basis. A lost draw is 0."""
        found, slopes = np.asarray(estimate.draws) - estimate.value, self.slopes[result][self.row_of[key]]
        for place in np.flatnonzero(slopes):
            shared = self._of_basis[place]
            found -= slopes[place] * (np.asarray(shared.draws) - shared.value)
        return np.nan_to_num(found)
