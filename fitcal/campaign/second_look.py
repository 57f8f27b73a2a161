"""The warnings of a fit to items, judged again where its rows' errors are only estimates.

A fit tests its residuals as if their sizes were known. Those of few-row items follow Student's t, whose tails would
pass for outliers and a poor fit. So a warning stands only if the residuals' normal scores call for it too.
"""

from functools import partial

import numpy as np
from scipy import special

from fitcal.arrays import Array
from fitcal.campaign.pooled_noise import Studentised
from fitcal.fit.diagnose.residuals import jump_design
from fitcal.fit.solution import Solution
from fitcal.inference import residual_tests
from fitcal.inference.jumps import level_jump
from fitcal.inference.residual_tests import FALSE_ALARM


def unfounded(solution: Solution, judged: Studentised, own_u: Array) -> set[str]:
    """The codes of the warnings that the residuals do not bear out. `own_u`, (rows,), is the error that each row had."""
    problem, optimum = solution.prepared.problem, solution.optimum
    if problem.noise.scaled or solution.prepared.selection is not None or not own_u.all():
        return set()
    scores, free = judged.scores(optimum.stacked[-1] * own_u), problem.rows - optimum.errors.fitted
    # With the variance of Student's t allowed for, residuals that are all small are no surprise.
    misfits = free > 0 and judged.chance(float(scores @ scores), free) < FALSE_ALARM
    # A cut rests on the few rows at one end, and is no surer than their errors are.
    limit = -special.stdtrit(
        min(judged.cautious.dof.min(), judged.joint_dof), FALSE_ALARM / (4 * problem.size)
    )
    founded = {
        "poor-chi-square": misfits,
        "outliers": residual_tests.outliers(scores, free, 1.0).any(),
        "level-jump": level_jump(scores, partial(jump_design, solution.prepared, optimum), 0.0) is not None,
        "range-dependent": misfits
        or any(np.any(np.abs(cut.shift) > limit * cut.expected) for cut in solution.cuts),
    }
    return {code for code, stands in founded.items() if not stands}
