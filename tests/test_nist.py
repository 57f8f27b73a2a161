"""NIST's certified non-linear regressions, from both of their starting points."""

import nist
import numpy as np
import pytest
from support import SHARED, linear, one_fit, reference_cases


@pytest.mark.parametrize("start", [0, 1], ids=["far", "near"])
@pytest.mark.parametrize("name", nist.PROBLEMS)
def test_certified_digits_of_the_hard_problems(name, start):
    problem = nist.PROBLEMS[name]
    found = linear(nist.config(problem, start))
    parameters = [found[f"f.{b}"] for b in problem.names]
    assert [b["value"] for b in parameters] == pytest.approx(problem.certified, rel=1e-6, abs=0)
    assert [b["u"] for b in parameters] == pytest.approx(problem.certified_sd, rel=1e-4, abs=0)
    assert parameters[0]["dof"] == pytest.approx(len(problem.x) - len(parameters))
    assert found["f.sigma"]["value"] == pytest.approx(problem.residual_sd, rel=1e-8, abs=0)


def nist_config(case, start):
    data = {"file": SHARED / "reference/nist" / case["csv"]}
    return {
        "fits": {
            "f": {
                "formula": case["formula"],
                "response": case["response"],
                "data": data,
                "parameters": case[start],
            }
        }
    }


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("case", [case for case in reference_cases("nist") if case.id not in nist.PROBLEMS])
def test_certified_digits_of_the_other_problems(case, start):
    found = linear(nist_config(case, start))
    # Lanczos1's residuals are the rounding of its data, which double precision holds to about three digits.
    tolerance = 1e-2 if case["name"] == "Lanczos1" else 1e-3
    for name, value in case["certified"].items():
        assert found[f"f.{name}"]["value"] == pytest.approx(value, rel=1e-6, abs=0)
        assert found[f"f.{name}"]["u"] == pytest.approx(case["certified_sd"][name], rel=tolerance, abs=0)
    assert found["f.sigma"]["value"] == pytest.approx(case["residual_sd"], rel=tolerance, abs=0)


@pytest.mark.parametrize(("of_x", "of_y"), [(1e-18, 1), (1e15, 1e-20), (1, 1e25), (1e9, 1e-9)])
def test_the_answer_does_not_depend_on_the_size_of_a_parameter(of_x, of_y):
    x = np.linspace(0, 5, 30)
    y = 3 * np.exp(-0.7 * x) + 0.5 + np.random.default_rng(1).normal(0, 0.02, 30)

    def fit(sx, sy):
        parameters = {"a": sy, "k": {"value": 1 / sx, "min": 0, "max": 5 / sx}, "c": 0}
        found = linear(
            one_fit(
                {"x": x * sx, "y": y * sy}, formula="a * exp(-k * x) + c", response="y", parameters=parameters
            )
        )
        return [
            found[f"f.{n}"][key] * s
            for n, s in (("a", 1 / sy), ("k", sx), ("c", 1 / sy))
            for key in ("value", "u")
        ]

    assert fit(of_x, of_y) == pytest.approx(fit(1, 1), rel=1e-7)
