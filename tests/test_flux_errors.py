"""The errors that fluxes share: a scale's, and a rate of fading. They are one error in inputs, items and stored runs."""

import numpy as np
import pytest
from support import codes, linear, quantities, refusal

import fitcal


def baars(source, frequency="4.8 GHz", **more):
    return {"source": source, "scale": "baars1977", "frequency": frequency, **more}


def relative(entry):
    return entry["u"] / entry["value"]


# The rates are good to 0.2 % a year for Cas A from 1980, and 0.06 % for Tau A from 1977.
PAIRS = [
    (baars("Cyg A"), 0.002 * 40),
    (baars("Tau A", date=2027), np.hypot(0.002 * 40, 0.0006 * 50)),
    (baars("Cas A", date=1995), 0.002 * 25),
    (baars("Cas A", date=1970), 0.002 * 50),
    (baars("Cas A", "8 GHz", date=2020), 0),
]


@pytest.mark.parametrize(("other", "expected"), PAIRS)
def test_a_ratio_keeps_the_error_of_the_fading_alone(other, expected, tmp_path):
    inputs, derived = {"a": baars("Cas A", date=2020), "b": other}, {"r": "a / b"}
    assert relative(linear({"inputs": inputs, "derived": derived})["r"]) == pytest.approx(expected, abs=1e-6)
    fitcal.run({"inputs": {"a": inputs["a"]}}, method="linear", out=tmp_path / "old", plots=False)
    inputs["a"] = {"result": str(tmp_path / "old"), "name": "a"}
    assert relative(linear({"inputs": inputs, "derived": derived})["r"]) == pytest.approx(expected, abs=1e-6)


def test_the_draws_of_a_fading_flux_keep_in_step_with_a_stored_one(tmp_path):
    fitcal.run({"inputs": {"a": baars("Cas A", date=2020)}}, out=tmp_path / "old", plots=False, draws=500)
    inputs = {"a": {"result": str(tmp_path / "old"), "name": "a"}, "b": baars("Cas A", date=2020.1)}
    ratio = quantities({"inputs": inputs, "derived": {"r": "a / b"}}, draws=500, seed=2)["r"]
    assert ratio["posterior"]["high"] - ratio["posterior"]["low"] < 0.005


def virgo(ghz):
    return 10 ** (5.023 - 0.856 * np.log10(1000 * ghz))  # Baars et al. 1977


def campaign(sources, mhz, flux, derived=None, inputs=None, **fit):
    """An item for each source, on which the power rises by a tenth."""
    values = {"scan": np.repeat(list("abcd"[: len(sources)]), 3), "name": np.repeat(sources, 3)}
    values |= {"freq [MHz]": np.repeat(mhz, 3), "day": ["2020-01-01"] * 3 * len(sources)}
    values |= {"p_on": np.tile([1099.99, 1100, 1100.01], len(sources)), "p_off": [1000] * 3 * len(sources)}
    fit = {"model": "onoff", "each": "scan", "inputs": {"s": flux}, "given": {"flux": "s"}} | fit
    return {
        "inputs": inputs or {},
        "fits": {"f": {"data": {"values": values}, **fit}},
        "derived": derived or {},
    }


def test_each_item_has_its_own_flux_and_all_share_the_scale():
    derived = {"m": "mean(f.sefd)", "r": "f[a].sefd / f[b].sefd", "outer": "f[a].s / top"}
    config = campaign(
        ["virgoa", "M87"], [2300, 8400], baars("name", "freq"), derived, {"top": baars("Cyg A")}
    )
    found = quantities(config, draws=500, jobs=1)
    assert [found[f"f[{key}].sefd"]["value"] for key in "ab"] == pytest.approx(
        10 * virgo(np.array([2.3, 8.4]))
    )
    assert relative(found["m"]) == pytest.approx(0.05, rel=1e-3)
    assert found["m"]["posterior"]["high"] / found["m"]["value"] == pytest.approx(1.098, abs=0.005)
    for name in ("r", "outer"):
        drawn = found[name]["posterior"]
        assert relative(found[name]) < 1e-3 and drawn["high"] / drawn["low"] < 1.002


def test_items_fade_by_their_own_dates_and_a_stored_item_keeps_its_scale(tmp_path):
    flux = baars("name", "nu", date="day", u="3 %")
    config = campaign(
        ["Cas A", "Virgo A"], [1, 1], flux, {"r": "f[a].s / f[b].s", "v": "f[b].s"}, {"nu": "4.8 GHz"}
    )
    found = linear(config, jobs=1, out=tmp_path / "old", plots=False)
    assert relative(found["r"]) == pytest.approx(0.002 * 40, rel=1e-3) and relative(
        found["v"]
    ) == pytest.approx(0.03)
    inputs = {"v": {"result": str(tmp_path / "old"), "name": "v"}, "s": baars("Virgo A")}
    ratio = linear({"inputs": inputs, "derived": {"r": "v / s"}})["r"]
    assert (ratio["value"], ratio["u"]) == pytest.approx((1, 0.02))


def test_a_flux_goes_by_the_rows_that_are_fitted():
    config = campaign(["Virgo A"] * 2, [2300, 8400], baars("name", "freq"), each="name")
    assert "Add freq to each" in refusal(config)
    config["fits"]["f"]["data"]["where"] = "freq > 5 GHz"
    assert linear(config, jobs=1)["f[Virgo A].s"]["value"] == pytest.approx(virgo(8.4))


def test_an_items_flux_is_checked_as_any_other():
    result = fitcal.run(
        campaign(["Cas A", "Moon"], [4800, 4800], baars("name", "freq")), method="linear", jobs=1
    )
    assert codes(result) == {"flux-undated", "item-failed"}
    assert "needs scale" in refusal(campaign(["M87"], [4800], {"source": "name", "frequency": "freq"}))
    assert "no column 'frq'" in refusal(campaign(["M87"], [4800], baars("name", "frq")))
