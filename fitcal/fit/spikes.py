"""Lone outliers on a drift, which are left out before the drift is fitted.

Heavy tails alone would not do. A spike makes two large steps, which a fit can only take for white noise; that hides
the drift, and the intervals come out far too narrow.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitcal.fit.bind import BoundFit
from fitcal.fit.diagnose.residuals import resolution
from fitcal.fit.problem import prepare
from fitcal.fit.starts import find_starts
from fitcal.inference import residual_tests
from fitcal.inference.optimum import find_optimum
from fitcal.quantities.quantity import Estimate

_FEWEST_ROWS = 12  # beyond the parameters; each row is judged by six neighbours, and the scatter by the rest
_MOST_SHARE = 0.25  # more spikes than this are the noise itself, and none is left out


def without_spikes(fit: BoundFit, known: Mapping[str, Estimate]) -> tuple[BoundFit, list[int]]:
    """The fit to the other rows, and the lines of those left out. With bins, a whole bin goes."""
    prepared = prepare(fit, known, None)
    problem, selection = prepared.problem, prepared.selection
    if problem.rows < _FEWEST_ROWS + problem.size:
        return fit, []
    white = replace(problem, noise=replace(problem.noise, times=None))
    optimum = find_optimum(white, find_starts(prepared)[0], by_lmfit=False)
    least = max(resolution(prepared, optimum), problem.noise.rounding, float(problem.noise.stated))
    far = residual_tests.spikes(optimum.stacked[-1], least)
    if not 0 < len(far) < _MOST_SHARE * problem.rows:
        return fit, []
    order = np.arange(problem.rows) if selection is None else selection.picked
    kept = np.empty(len(order), bool)
    kept[order] = ~np.isin(np.arange(len(order)) // fit.spec.noise.bin, far)
    assert fit.noise.along is not None
    fewer = replace(fit, rows=fit.rows.keep(kept), noise=replace(fit.noise, along=fit.noise.along[kept]))
    return fewer, fit.rows.lines[~kept].tolist()
