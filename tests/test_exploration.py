"""emcee's part in sampling: where its ensemble explores, and what that finds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import emcee
import nist
import numpy as np
import pytest
from scipy import stats
from support import line_fit, message, one_fit

import fitcal
from fitcal.sampler import chains
from fitcal.sampler.exploration import explore
from fitcal.sampler.starts import start_at
from fitcal.sampler.target import Target
from fitcal.sampler.transport import Transport

X = np.linspace(0.1, 2, 12)
NOISE = np.random.default_rng(5).normal(size=12)


def box(value, low, high):
    return {"value": value, "min": low, "max": high}


def banana():
    parameters = {"a": box(1, -16, 3), "b": box(1, -3, 3)}
    values = {"x": X, "y": 1 + 0.05 * X + 0.2 * NOISE}
    formula = "a + s * b^2 + 0.15 * b * x"
    return one_fit(
        values, {"s": "1 +/- 0.1"}, formula=formula, response="y", parameters=parameters, noise={"sigma": 0.2}
    )


def exploring_steps(result):
    assert result.ok
    return result.to_dict()["fits"]["f"]["sampler"]["exploring_steps"]


def test_emcee_explores_a_hard_posterior_and_not_an_ordinary_one(monkeypatch):
    halves, propose = [], emcee.moves.DEMove.get_proposal
    monkeypatch.setattr(emcee.moves.DEMove, "get_proposal", lambda *a: halves.append(1) or propose(*a))
    assert exploring_steps(fitcal.run(line_fit(X, X + 0.1 * NOISE))) == len(halves) == 0
    assert exploring_steps(fitcal.run(banana())) == len(halves) / 2 > 0


@dataclass
class Unchanged:
    """A standardisation that does nothing, so that the posterior is just as `log_posterior` gives it."""

    log_posterior: Callable
    upstream: np.ndarray
    size = 2

    @property
    def problem(self):
        return self

    def take(self, walkers):
        return replace(self, upstream=self.upstream[walkers])

    def forward(self, standardised):
        return standardised.T, None, 0.0


def explored(log_posterior, upstream, spread):
    """emcee's chain from walkers that lie within `spread` of zero, and each sample's upstream value."""
    target = Target(
        Unchanged(lambda theta, given, *_: log_posterior(*theta.T, given), upstream), np.empty((0, 500))
    )
    rng = np.random.default_rng(1)
    found = explore(
        start_at(target, Transport.plain(2), spread * rng.normal(size=(2, 500)), 0.5, rng), lambda _: None
    )
    return found.chain, upstream[found.walkers]


def test_emcee_spreads_walkers_from_a_point_over_each_ones_own_posterior():
    def log_posterior(a, b, width):
        return -0.5 * ((a / width) ** 2 + ((b - a) / 0.3) ** 2)

    (a, b), width = explored(log_posterior, np.tile([0.5, 1.0], 250), 0.1)
    assert [a[width == w].std() for w in (0.5, 1.0)] == pytest.approx([0.5, 1.0], rel=0.1)
    assert (b - a).std() == pytest.approx(0.3, rel=0.1)


def test_emcee_follows_a_ridge_but_keeps_off_a_plateau_that_the_data_exclude():
    def log_posterior(a, b, level):
        """Beyond a = 1 it does not fall below the level, however far one goes."""
        return np.maximum(-0.5 * (a**2 + b**2), np.where(a > 1, level, -np.inf))

    assert explored(log_posterior, np.full(500, -4.0), 0.5)[0][0].max() > 100
    assert explored(log_posterior, np.full(500, -9.0), 0.5)[0][0].max() < 4


def test_emcee_explores_where_the_proposal_fails_and_the_next_is_learned_from_its_chain(monkeypatch):
    """Every proposal is made thirty times too narrow, until emcee has run."""
    found, taught, learn = [], [], chains.learn

    def spoiled(samples, context):
        taught.append(samples)
        return learn(samples if found else samples / 30, context)

    monkeypatch.setattr(
        chains, "explore", lambda *a: found.append((len(taught), explore(*a))) or found[-1][1]
    )
    monkeypatch.setattr(chains, "learn", spoiled)
    monkeypatch.setattr(chains, "_GOOD", 1.0)
    monkeypatch.setattr("fitcal.sampler.starts._NEEDS_NO_PILOT", 1.0)
    result = fitcal.run(one_fit({"y": NOISE[:4]}, formula="b", response="y", parameters={"b": 0}, noise=0.2))
    assert exploring_steps(result) > 0
    before, exploration = found[0]
    assert np.isin(exploration.chain, taught[before]).all()
    assert stats.kstest(result.draws["f.b"], stats.norm(NOISE[:4].mean(), 0.1).cdf).pvalue > 1e-3


def test_a_parameter_with_two_bounds_is_never_called_unlimited():
    parameters = {"a": box(1, -2, 2), "b": box(0.2, 0, 2)}
    ring = one_fit(
        {"x": X, "y": X + 0.1 * NOISE},
        formula="(a^2 + b^2) * x",
        response="y",
        parameters=parameters,
        noise=0.1,
    )
    assert fitcal.run(ring | {"max_steps": 150}).to_dict()["fits"]["f"]["cause"] == "step limit"


def rat43(x, b1, b2, b3, b4):
    return b1 * np.exp(-np.logaddexp(0, b2 - b3 * x) / b4)


# For each problem: its model, the parameters that fitcal must name, and a tube about a path to infinity. The tube
# takes t and a point of the unit cube, one short of the parameters in number, to the parameters.
ESCAPES = {
    # A step before the first row.
    "BoxBOD": (lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)), "b2", lambda t, c: (172 + c[0], t)),
    # The x^2 of the numerator and the denominator fade away.
    "MGH09": (
        lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
        "b2, b3, b4",
        lambda t, c: (0.21 + 1e-3 * c[0], t, (0.95 + 1e-3 * c[1]) * t, (0.41 + 1e-3 * c[2]) * t),
    ),
    # An exponential rise that stops dead.
    "Rat43": (
        rat43,
        "b2, b3, b4",
        lambda t, c: (680 + c[0], (8.4 + 0.01 * c[1]) * t, t, (2.8 + 0.01 * c[2]) * t),
    ),
    # Two exponentials of nearly one rate and opposite amplitudes are (a + b x) exp(-k x).
    "MGH17": (
        lambda x, b1, b2, b3, b4, b5: b1 + b2 * np.exp(-x * b4) + b3 * np.exp(-x * b5),
        "b2, b3",
        lambda t, c: (
            0.38224 + 1e-5 * c[0],
            t,
            0.46610 + 1e-5 * c[1] - t,
            (k := 0.016698 + 1e-7 * c[2]),
            k + (0.014912 + 1e-7 * c[3]) / t,
        ),
    ),
}


@pytest.mark.parametrize("name", ESCAPES)
def test_nists_problems_with_flat_priors_are_improper_and_are_reported_so(name):
    """With the noise integrated out, the posterior is rss^(-n/2). Along the tube the rss stays within a fixed multiple
    of the least, and each tenfold stretch of the tube has no less volume than the last, so the integral diverges."""
    problem, (model, named, tube) = nist.PROBLEMS[name], ESCAPES[name]
    size, least = len(problem.certified), ((problem.y - model(problem.x, *problem.certified)) ** 2).sum()
    corners, volumes = np.random.default_rng(1).random((20, size - 1)), []
    for t in (1e2, 1e3, 1e4, 1e5):
        worst = max(((problem.y - model(problem.x, *tube(t, c))) ** 2).sum() for c in corners)
        assert worst < 9 * least
        here = np.array(tube(t, np.zeros(size - 1)))
        edges = [np.array(tube(t, c)) - here for c in np.eye(size - 1)] + [
            np.array(tube(1.001 * t, np.zeros(size - 1))) - here
        ]
        volumes.append(abs(np.linalg.det(edges)))
    assert (np.diff(np.log(volumes)) > -1e-3).all()
    result = fitcal.run(nist.config(problem, 1))
    assert result.to_dict()["fits"]["f"]["cause"] == "improper posterior"
    assert f"no limit to {named}." in message(result, "not-converged")
    assert result.to_dict()["quantities"]["f.b1"]["posterior"] is None


@pytest.mark.parametrize("seed", [4, 6, 7])
def test_a_fence_that_leaves_no_walker_standing_does_not_pass_for_convergence(seed):
    result = fitcal.run(nist.config(nist.PROBLEMS["Rat43"], 1), seed=seed)
    assert result.to_dict()["fits"]["f"]["cause"] == "improper posterior"
