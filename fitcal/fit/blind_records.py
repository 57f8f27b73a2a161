"""What a fit's record says of its blind spots: the shift that each would cause in each result, budgeted or not."""

from collections.abc import Mapping

import numpy as np

from fitcal.arrays import lengths
from fitcal.fit.estimates import result_slopes
from fitcal.fit.record import BlindSpotRecord
from fitcal.fit.solution import Solution
from fitcal.quantities.quantity import Estimate


def blind_spot_records(solution: Solution, known: Mapping[str, Estimate]) -> dict[str, BlindSpotRecord]:
    """`known` has the fit's results as well as what it is given."""
    fit = solution.prepared.fit
    slopes, records = result_slopes(fit, known), {}
    for blind in solution.blind:
        spot, moves = blind.sized.spot, np.array(list(slopes.values())) @ blind.terms
        records[spot.name] = BlindSpotRecord(
            meaning=spot.meaning,
            size=blind.size,
            unit=spot.unit,
            measured=blind.sized.measured,
            budgeted=fit.spec.blind_spots is not None,
            of_instrument=spot.kind == "instrument",
            hidden=blind.hidden,
            shift=dict(
                zip(slopes, (lengths(moves) if spot.kind == "wander" else moves[:, 0]).tolist(), strict=True)
            ),
            remedy=spot.remedy,
        )
    return records
