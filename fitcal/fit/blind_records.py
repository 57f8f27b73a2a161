"""What a fit's record says of its blind spots: the shift that each would cause in each result, budgeted or not."""

from collections.abc import Mapping

import numpy as np

from fitcal.arrays import Array, lengths
from fitcal.fit.bind import BoundFit
from fitcal.fit.record import BlindSpotRecord
from fitcal.fit.solution import Solution
from fitcal.formulas.program import Program
from fitcal.quantities.quantity import Estimate


def blind_spot_records(solution: Solution, known: Mapping[str, Estimate]) -> dict[str, BlindSpotRecord]:
    """`known` has the fit's results as well as what it is given."""
    fit = solution.prepared.fit
    slopes, records = _slopes(fit, known), {}
    for blind in solution.blind:
        spot, moves = blind.sized.spot, np.array(list(slopes.values())) @ blind.terms
        records[spot.name] = BlindSpotRecord(
            meaning=spot.meaning,
            size=blind.size,
            unit=spot.unit,
            measured=blind.sized.measured,
            budgeted=fit.spec.blind_spots is not None,
            hidden=blind.hidden,
            shift=dict(
                zip(slopes, (lengths(moves) if spot.kind == "wander" else moves[:, 0]).tolist(), strict=True)
            ),
            remedy=spot.remedy,
        )
    return records


def _slopes(fit: BoundFit, known: Mapping[str, Estimate]) -> dict[str, Array]:
    """The derivatives, (parameters,), of each parameter and of each further result that has a value."""
    slopes = dict(zip(fit.symbols, np.eye(len(fit.symbols)), strict=True))
    for result, formula in fit.outputs.items():
        name, tree = f"{fit.name}.{result}", formula.term.tree
        if not known[name].failed:
            values = {symbol: np.float64(known[symbol].value) for symbol in tree.symbols}
            moving = sorted(tree.symbols & slopes.keys())
            partial = Program(tree).derivatives(values, moving)[1]
            slopes[name] = sum((partial[s] * slopes[s] for s in moving), np.zeros(len(fit.symbols)))
    return {name.removeprefix(f"{fit.name}."): slope for name, slope in slopes.items()}
