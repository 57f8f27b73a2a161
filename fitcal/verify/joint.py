"""The shared parameters of a joint fit, beside lmfit and emcee on all the items' parameters and noises at once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitcal.arrays import Array, lengths
from fitcal.campaign.joint.fitting import JointFit
from fitcal.campaign.running import Campaign
from fitcal.inference.joint import Block, Joint, solve_joint
from fitcal.inference.problem import Problem
from fitcal.progress import Progress
from fitcal.uncertainty.draws import generator
from fitcal.verify.opinions import (
    BLOCK,
    Opinion,
    Point,
    Row,
    agree,
    fits_agree,
    plain_posterior,
    unusual_draws,
)
from fitcal.verify.plain_posterior import PlainJoint
from fitcal.verify.plain_runs import run_emcee, run_lmfit

# A plain emcee run takes time as the square of its coordinates. Beyond so many, some items stand for the rest.
_MOST_COORDINATES = 14


def compare_joint(name: str, campaign: Campaign, most_steps: int, progress: Progress) -> Opinion:
    """With the inputs held at their estimates, and at a far draw of them."""
    assert campaign.shared is not None
    if (fit := campaign.joint) is None or not campaign.shared.record.converged:
        return Opinion(
            name,
            obstacle=f"fitcal itself has no answer ({campaign.shared.record.cause}); 'fitcal run' says why",
        )
    size, block = len(fit.names), fit.joint.blocks[0]
    count = max(2, (_MOST_COORDINATES - size) // max(len(block.own) + block.problem.noise.size, 1))
    try:
        with np.errstate(all="ignore"):
            if (total := len(fit.members)) > count:
                chosen = np.linspace(0, total - 1, count).round().astype(int)
                fit = JointFit(fit.job, [fit.members[i] for i in chosen], progress)
                name = f"{name} on {count} of its {total} items"
                fit.solve()
            if fit.joint.errors.free.size:
                return Opinion(name, obstacle="so few items leave a shared parameter free")
            return _compare(name, fit, most_steps, progress)
    except (ArithmeticError, np.linalg.LinAlgError) as failure:
        return Opinion(name, obstacle=f"the comparison failed: {failure}")


def _compare(name: str, fit: JointFit, most_steps: int, progress: Progress) -> Opinion:
    usual, nominal = fit.upstream_draws(), [block.problem.nominal for block in fit.joint.blocks]
    far = unusual_draws(np.hstack(usual), np.concatenate(nominal))[1:2]
    held = {"the inputs' estimates": nominal} | {
        f"draw {draw}": [given[draw] for given in usual] for draw in far
    }
    rng, settings, points = generator(fit.job.settings.seed, "verify", name), fit.job.settings, list[Point]()
    tails = (1 + settings.coverage * np.array([-1, 1])) / 2
    for inputs, values in held.items():
        drawn = fit.sample([np.tile(given, (BLOCK, 1)) for given in values])
        if not drawn.converged or not (ours := drawn.theta[np.isfinite(drawn.theta).all(axis=1)]).size:
            return Opinion(name, points, f"at {inputs}, fitcal's sampler did not converge")
        joint = fit.joint if values is nominal else _moved(fit, values, np.median(ours, axis=0))
        # The posterior is that which was sampled, whose noises have their priors from the inputs' estimates.
        blocks = [
            replace(b.problem, nominal=given) for b, given in zip(fit.joint.blocks, values, strict=True)
        ]
        posterior, theta, hyper, sd = _plain(joint, blocks)
        best = run_lmfit(posterior, theta, sd, theta - 2 * sd, hyper)
        chain = run_emcee(
            posterior,
            np.concatenate([best.theta, hyper]),
            np.concatenate([sd, np.ones(len(hyper))]),
            most_steps,
            rng,
            lambda steps: progress(f"{name}: emcee, step {steps}", 0, 0),
        )
        if chain is None or not chain.long_enough:
            return Opinion(
                name, points, f"at {inputs}, emcee's chain is still too short to judge by; raise --steps"
            )
        rows = []
        for j, parameter in enumerate(fit.names):
            theirs = chain.samples[:, :, j]
            known = best.covariance is not None and not blocks[0].noise.robust
            errors = joint.errors.sd[j], math.sqrt(best.covariance[j, j]) if known else math.nan  # type: ignore[index]
            pair = float(joint.theta[j]), float(best.theta[j])
            faults = ["best fit"] * (not fits_agree(pair, errors))
            faults += ["draws"] * (not agree(ours[:, j], theirs, len(held) * len(fit.names), BLOCK))
            (low, high), (their_low, their_high) = np.quantile(ours[:, j], tails), np.quantile(theirs, tails)
            rows.append(
                Row(
                    parameter,
                    fit.job.shared_units[parameter],
                    pair,
                    errors,
                    ((low, high), (their_low, their_high)),
                    faults,
                )
            )
        points.append(Point(inputs, rows, jointly=True, steps=chain.steps))
    return Opinion(name, points)


def _moved(fit: JointFit, values: Sequence[Array], start: Array) -> Joint:
    """The optimum with the members' inputs at these `values`."""
    blocks = []
    for member, given in zip(fit.members, values, strict=True):
        near = member.block_at(start)
        blocks.append(block := Block(replace(near.problem, nominal=given), near.shared, near.theta))
        block.move_to(start)
    return solve_joint(blocks, fit.joint.problem.priors, start)


def _plain(joint: Joint, problems: Sequence[Problem]) -> tuple[PlainJoint, Array, Array, Array]:
    """The posterior of all; its parameters and hyperparameters at the optimum; and the parameters' rough spread."""
    size = len(joint.theta)
    theta, sd, priors = [joint.theta], [joint.errors.sd], list(joint.problem.priors)
    parameters, hypers = size, size + sum(len(block.own) for block in joint.blocks)
    low, high = np.empty((2, hypers + sum(problem.noise.size for problem in problems)))
    parts, places = [], []
    for block, problem in zip(joint.blocks, problems, strict=True):
        place = np.empty(problem.size + problem.noise.size, np.intp)
        place[block.shared], place[block.own] = np.arange(size), parameters + np.arange(len(block.own))
        place[problem.size :] = hypers + np.arange(problem.noise.size)
        parameters, hypers = parameters + len(block.own), hypers + problem.noise.size
        parts.append(part := replace(plain_posterior(problem), priors=[None] * problem.size))
        places.append(place)
        low[place], high[place] = part.low, part.high
        theta, priors = [*theta, block.theta[block.own]], priors + [problem.priors[j] for j in block.own]
        sd.append(1 / lengths(block.system[block.own]))
    low[:size], high[:size] = joint.problem.low, joint.problem.high
    whole = PlainJoint(
        parts[0].residuals, priors, low, high, student_dof=parts[0].student_dof, parts=parts, places=places
    )
    return (
        whole,
        np.concatenate(theta),
        np.concatenate([block.noise.hyper for block in joint.blocks]),
        np.concatenate(sd),
    )
