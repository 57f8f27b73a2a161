"""Finding each walker's centre and spread: its own optimum, and the Cholesky factor of the covariance there.

The batched descent finds them for some walkers, and a polynomial in the upstream draws (a response surface) gives the
rest. If that misses, the descent finds them all. They only shape the proposal, so a poor one costs steps, not accuracy.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fitcal.arrays import Array, Indices, median, standard_scores, upper_root
from fitcal.inference.descent import Descent, descend
from fitcal.inference.optimum import Optimum
from fitcal.inference.problem import Problem
from fitcal.sampler.geometry import Geometry
from fitcal.sampler.standardisation import BoundedAffine, Standardisation

_NEAR = 6.0  # standard deviations within which a bound shapes the coordinates; no draw goes further
_TRIAL_WALKERS = 64  # at the least, and three for each term of the polynomial
_SEARCHED = 1000  # walkers among which those are sought: as many as there are at the least
# How far the polynomial may miss, typically and at worst, before the rate of acceptance suffers: in standard
# deviations for a centre, and as a fraction for a spread.
_CENTRE_MISS, _WORST_CENTRE_MISS = 0.25, 1.5
_SPREAD_MISS, _WORST_SPREAD_MISS = 0.1, 0.5


def standardise(
    problem: Problem, optimum: Optimum, slopes: Array, geometry: Geometry, upstream: Array
) -> tuple[Standardisation, Standardisation]:
    """For the walkers of `upstream`, (walkers, quantities given), and for one at those quantities' estimates.

    `slopes`, (parameters, quantities given), are the optimum's sensitivities.
    """
    sd = optimum.errors.sd
    room = np.minimum(optimum.theta - problem.low, problem.high - optimum.theta)
    pressed = (room < 2 * sd) | optimum.errors.undetermined
    # A bound is simple for a coordinate that comes early. So is a bend, given which the others are Gaussian.
    order = np.lexsort((-np.round(geometry.bending, 6), ~pressed, geometry.linear & geometry.hard))
    solver = _Solver(problem, optimum, np.nan_to_num(slopes), order)
    if upstream.shape[1]:
        nominal, predicted = _predict(solver, upstream)
        centre, factor = predicted or solver.solve(upstream)
    else:
        nominal = centre, factor = solver.solve(problem.nominal[None])
    centre = np.broadcast_to(centre, (len(upstream), centre.shape[1]))
    hypers = problem.noise.size
    low, high = (
        np.concatenate([own, of[order]])
        for own, of in zip(problem.noise.bounds, (problem.low, problem.high), strict=True)
    )
    reach = _NEAR * np.sqrt(np.einsum("wij,wij->wi", factor, factor))
    near = np.asarray(((centre - reach < low) | (centre + reach > high)).any(axis=0))

    def assembled(given: Array, centre: Array, factor: Array) -> Standardisation:
        hyper, theta = (
            BoundedAffine(
                centre[:, part].T.copy(),
                factor[:, part, part].transpose(1, 2, 0).copy(),
                low[part],
                high[part],
                near[part],
            )
            for part in (slice(hypers), slice(hypers, None))
        )
        return Standardisation(
            problem, given, order, hyper, theta, int(geometry.linear.sum()) * geometry.hard
        )

    return assembled(upstream, centre, factor), assembled(problem.nominal[None], *nominal)


@dataclass(frozen=True, eq=False)
class _Solver:
    problem: Problem
    optimum: Optimum
    slopes: Array
    order: Indices

    def solve(self, upstream: Array) -> tuple[Array, Array]:
        """The centres, (walkers, coordinates), and the factors, (walkers, coordinates, coordinates).

        `upstream` is (walkers, quantities given). A centre is NaN where the model is not finite.
        """
        problem, optimum, count = self.problem, self.optimum, len(upstream)
        hyper = np.tile(optimum.hyper, (count, 1))

        def downhill(start: Array, iterations: int) -> Descent:
            return descend(problem, start, upstream, hyper, tolerance=0.05, iterations=iterations)

        found = downhill(optimum.theta + (upstream - problem.nominal) @ self.slopes.T, 25)
        if not found.settled.all():
            # The straight-line guess may have left the model's domain, or its valley.
            again = downhill(np.tile(optimum.theta, (count, 1)), 25)
            found = downhill(np.where((again.cost < found.cost)[:, None], again.theta, found.theta), 5)
        # Where a draw of the inputs fits the data worse, an estimated noise is larger.
        for _ in range(3 * problem.noise.scaled):
            rounding = (problem.noise.floor * np.exp(-hyper[:, -1])) ** 2 * problem.rows
            change = 0.5 * np.log(
                (found.cost + rounding + 1e-300)
                / max(optimum.cost, problem.independent_rows - problem.size, 1)
            )
            before = hyper[:, -1].copy()
            hyper[:, -1] = np.clip(
                before + np.where(np.isfinite(change), change, 0.0), *(b[-1] for b in problem.noise.bounds)
            )
            if np.abs(hyper[:, -1] - before).max() < 0.05:
                break
            if problem.noise.robust or problem.informative_priors:
                found = downhill(found.theta, 10)
            else:  # the size of a Gaussian noise moves no minimum
                shrink = np.exp(before - hyper[:, -1])
                found = replace(
                    found, cost=found.cost * shrink**2, r_factor=found.r_factor * shrink[:, None, None]
                )
        return self.assemble(found.theta, found.r_factor, hyper)

    def assemble(self, theta: Array, r_factor: Array, hyper: Array) -> tuple[Array, Array]:
        """What `solve` returns, from the end of a descent. A centre may lie beyond a bound, as a Gaussian's would."""
        size, hypers, backward = self.problem.size, hyper.shape[1], self.order[::-1]
        broken = np.asarray(~np.isfinite(r_factor).all(axis=(1, 2)))
        r_factor = np.where(broken[:, None, None], np.eye(size + 1), r_factor)[:, :, [*backward, size]]
        # No parameter is wider than its bounds allow, whatever the data say.
        of_bounds = 2 / (self.problem.high - self.problem.low)[backward]
        of_bounds = np.maximum(of_bounds, 1e-13 * np.linalg.norm(r_factor[:, :, :size], axis=1) + 1e-150)
        root = upper_root(np.concatenate([r_factor, of_bounds[:, :, None] * np.eye(size, size + 1)], axis=1))
        inverse = np.linalg.inv(root[:, :size, :size])
        centre = theta[:, backward] - np.einsum("wij,wj->wi", inverse, root[:, :size, size])
        inverse *= np.sign(np.einsum("wii->wi", inverse))[:, None, :]
        factor = np.zeros((len(theta), hypers + size, hypers + size))
        factor[:, :hypers, :hypers] = np.linalg.cholesky(self.optimum.noise.covariance)
        factor[:, hypers:, hypers:] = inverse[:, ::-1, ::-1]
        return np.where(broken[:, None], np.nan, np.hstack([hyper, centre[:, ::-1]])), factor


def _predict(solver: _Solver, upstream: Array) -> tuple[tuple[Array, Array], tuple[Array, Array] | None]:
    """`_Solver.solve` at the estimates; and for all walkers from a polynomial through some, or None if it misses them."""
    count, given = upstream.shape
    x = standard_scores(upstream)
    degree = 3 if given <= 3 else 2 if given <= 10 else 1
    powers = [c for n in range(degree + 1) for c in itertools.combinations_with_replacement(range(given), n)]
    powers += [(i,) * n for i in range(given) for n in range(degree + 1, 4)]
    distance = (x * x).sum(axis=0)
    extremes = [*x.argmin(axis=1), *x.argmax(axis=1), int(distance.argmax())]
    # Walkers may share a draw. A polynomial through too few distinct ones would fit them, and miss the rest.
    distinct = np.sort(np.unique(distance[:_SEARCHED], return_index=True)[1])
    trial = np.unique([*distinct[: max(_TRIAL_WALKERS, 3 * len(powers))], *extremes])
    centres, factors = solver.solve(np.vstack([solver.problem.nominal, upstream[trial]]))
    at_estimates, centres, factors = (centres[:1], factors[:1]), centres[1:], factors[1:]
    if not np.isfinite(centres).all():
        return at_estimates, None
    terms: dict[tuple[int, ...], Array] = {(): np.ones(count)}
    for power in powers[1:]:
        terms[power] = terms[power[:-1]] * x[power[-1]]
    design = np.array(list(terms.values()))

    def polynomial(values: Array) -> Array:
        """Through values at the trial walkers; the result has the walkers first, but last in memory."""
        flat = values.reshape(len(trial), -1)
        coefficients = np.linalg.lstsq(design[:, trial].T, flat - flat[0], rcond=1e-10)[0]
        coefficients[0] += flat[0]
        return np.moveaxis((coefficients.T @ design).reshape(*values.shape[1:], count), -1, 0)

    def distortion(guess: Array) -> Array:
        return np.abs(np.linalg.solve(factors, guess) - np.eye(factors.shape[1])).max(axis=(1, 2))

    centre, factor = polynomial(centres), at_estimates[1]
    if median(distorted := distortion(factor)) > _SPREAD_MISS or distorted.max() > _WORST_SPREAD_MISS:
        factor = polynomial(factors)
        if (
            distortion(factor[trial]).max() > _WORST_SPREAD_MISS
            or not (np.einsum("wii->wi", factor) > 0).all()
        ):
            return at_estimates, None
    miss = np.linalg.norm(np.linalg.solve(factors, (centre[trial] - centres)[:, :, None]), axis=(1, 2))
    misses = np.sqrt(np.mean(miss**2)) > _CENTRE_MISS or miss.max() > _WORST_CENTRE_MISS
    return at_estimates, None if misses else (centre, factor)
