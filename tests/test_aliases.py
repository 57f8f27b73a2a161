"""A wave of period 17 in rows 4 apart, whose aliases are at 1 / (k / 4 +- 1 / 17)."""

import numpy as np
import pytest
from support import codes, line_fit, message

import fitcal

EVEN = 4.0 * np.arange(32)
ALIAS = 1 / (1 / 4 - 1 / 17)
PLACES = {
    "even": EVEN,
    "with holes": 4.0 * np.sort(np.random.default_rng(0).choice(80, 40, replace=False)),
    "in bursts": (EVEN[:20, None] + [0, 0.02, 0.04]).ravel(),
}
# The formula, its other parameters, and p for a period.
FORMS = {
    "period": ("c + a * sin(2 * pi * x / p) + b * cos(2 * pi * x / p)", {"a": 0.5, "b": 0.1}, 1),
    "frequency": ("c + a * cos(2 * pi * p * x + h)", {"a": {"value": 0.4, "min": 0}, "h": 0}, -1),
}


def ripple(start, x=EVEN, form="period", period=17, **bounds):
    formula, others, power = FORMS[form]
    y = 50 + 0.5 * np.sin(2 * np.pi * x / period + 0.7) + np.random.default_rng(1).normal(0, 0.05, len(x))
    parameters = {"c": 50, **others, "p": {"value": start**power, **bounds}}
    result = fitcal.run(line_fit(x, y, formula=formula, parameters=parameters), method="linear")
    return result.to_dict()["quantities"]["f.p"]["value"] ** power, result


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("places", PLACES)
def test_any_start_that_the_rows_resolve_finds_the_period_quietly(places, form):
    for start in (9, 24, 60):
        period, result = ripple(start, PLACES[places], form)
        assert (period, codes(result)) == (pytest.approx(17, abs=0.2), set())


def test_the_aliases_of_a_resolved_period_are_noted():
    assert f"p = {ALIAS:.2f} would fit as well" in ripple(17)[1].to_dict()["notes"][0]


@pytest.mark.parametrize(
    ("start", "found"), [(6, ALIAS), (3.1, 1 / (1 / 4 + 1 / 17)), (1.3, 1 / (3 / 4 + 1 / 17))]
)
def test_a_start_that_the_rows_do_not_resolve_is_followed_and_warned_of(start, found):
    period, result = ripple(start)
    assert period == pytest.approx(found, rel=0.005)
    assert "p = 17, which gives the very same curve" in message(result, "second-minimum")


def test_bounds_choose_an_alias_or_ask_about_several():
    period, result = ripple(7, min=4.1, max=7.9)
    assert (period, codes(result)) == (pytest.approx(ALIAS, rel=0.005), set())
    assert f"p = {ALIAS:.2f}," in message(ripple(17, min=4.1, max=40)[1], "second-minimum")


def test_uneven_rows_tell_an_alias_from_the_truth():
    x = EVEN + np.random.default_rng(2).normal(0, 0.15, 32)
    for period in (ALIAS, 1 / (1 / 4 + 1 / 17), 1 / (1 / 4 + 1 / 60)):
        start = 1 / abs(1 / 4 - 1 / period)
        assert ripple(start, x, period=period)[0] == pytest.approx(period, rel=0.005)
    assert ripple(5, x)[0] == pytest.approx(17, abs=0.2)
