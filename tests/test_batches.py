"""Items that are fitted together get what each would get by itself, whoever their neighbours are. All data are simulated."""

import json
from collections import Counter

import numpy as np
import pytest
from support import row

import fitcal
from fitcal.campaign import running as campaigns
from fitcal.campaign.batch import grouping, running
from fitcal.campaign.record import ItemReport
from fitcal.formulas.library import FUNCTIONS


def sky(elevation, tau, t_rx=40.0):
    return t_rx + 270 - 267.3 * np.exp(-tau / np.sin(np.radians(elevation)))


def spoil(rng, kind, x, y, noise):
    """Each fault in sizes from harmless to glaring, so that some items fall on either side of every threshold."""
    size, y = noise * rng.uniform(0, 8), y.copy()
    match kind:
        case 1:
            y[rng.integers(len(y))] += size
        case 2:
            y[len(y) // 3 :] += size
        case 3:
            y += 0.3 * size * np.sin(np.arange(len(y)) / 3)
        case 4:
            y += size * np.exp(-(x - x.min()) / np.ptp(x) * 12)
        case 5:
            y = np.round(y / (size + noise)) * (size + noise)
        case 6:
            y[rng.integers(len(y))] = rng.choice([np.nan, -999.0])
        case 7:
            y = y.mean() + rng.normal(0, noise, len(y)) * rng.integers(2)
        case 8:
            y = y - y.min() - size
        case 9:
            y += rng.normal(0, 0.2 * size, len(y))
    return y


def table(curve, x, noise, count, names=("elevation [deg]", "t_sys [K]"), faults=10, **more):
    rng, columns = np.random.default_rng(1), {name: [] for name in ("scan", *names, *more)}
    for item in range(count):
        own = x[: len(x) - item % 3 // 2]
        y = spoil(rng, item % (2 * faults) * (item % (2 * faults) < faults), own, curve(own, rng), noise)
        found = [item, own, y + rng.normal(0, noise, len(y)) * (len(set(y)) > len(y) / 2)]
        found += [make(own, rng) for make in more.values()]
        for name, values in zip(columns, found, strict=True):
            columns[name] += np.broadcast_to(values, len(own)).tolist()
    return {"values": columns}


def tips(count=60, rows=41, taus=(0.03, 0.1), **more):
    return table(lambda x, rng: sky(x, rng.uniform(*taus)), np.linspace(88, 15, rows), 0.2, count, **more)


def config(fit, **more):
    inputs = {
        "t_atm": "270 +/- 5 K",
        "scale": "1 +/- 2.5 %",
        "t_ground": {"value": "285 K", "u": "3 K", "dof": 6},
    }
    return {"simulated": True, "inputs": inputs, "fits": {"f": {"each": "scan"} | fit}} | more


def tip(data=None, **more):
    return {
        "model": "tip",
        "data": data or tips(),
        "response": "t_sys * scale",
        "given": {"t_atm": "t_atm"},
    } | more


def formula(text, curve, parameters, **more):
    data = table(curve, np.linspace(-3, 5, 25), 0.05, 60, ("x", "y"))
    return config({"formula": text, "response": "y * scale", "parameters": parameters, "data": data} | more)


def channels():
    elevation, rng = np.linspace(88, 15, 30), np.random.default_rng(1)
    columns = {f"Ch{n} [K]": sky(elevation, 0.02 * n) + rng.normal(0, 0.2, 30) for n in range(1, 9)}
    values = {
        "elevation [deg]": elevation,
        **columns,
        "Ch9": columns["Ch1 [K]"],
        "Ch10 [mK]": 1e3 * columns["Ch2 [K]"],
    }
    return config(tip({"values": values}, each={"response": "Ch*"}))


def loads():
    rng, hot = np.random.default_rng(1), np.tile([True, False], 6)
    values = {
        "scan": np.repeat(np.arange(30), 12),
        "load": np.tile(np.where(hot, "hot", "cold"), 30).tolist(),
        "power [mW]": (np.where(hot, 290, 77) + rng.uniform(20, 60, (30, 1))).ravel()
        * rng.normal(1, 0.003, 360),
    }
    return config(
        {"model": "yfactor", "data": {"values": values}, "given": {"t_hot": "t_ground", "t_cold": "77 K"}}
    )


def focus():
    def beam(x, rng):
        return 10 * np.exp(-0.5 * ((x - rng.uniform(-3, 3)) / 6) ** 2)

    data = table(beam, np.linspace(-20, 20, 31), 0.1, 40, ("position [mm]", "power"))
    return config({"model": "focus", "data": data})


def matched():
    later = {"model": "tip", "each": "scan", "data": tips(20), "given": {"t_atm": "t_atm", "t_rx": "f.t_rx"}}
    both = config(tip(tips(20, 30, faults=1)))
    return both | {"fits": both["fits"] | {"g": later}}


WEATHER = {"t_air [deg_C]": lambda x, rng: rng.uniform(-10, 25) + rng.normal(0, 0.1, len(x))}
# Each has the ways that some of its items must go: written from columns, finished from the stack, or fitted by itself.
CASES = {
    "tips": (config(tip(tips(200))), "columns finished itself"),
    "short tips": (config(tip(tips(rows=7))), "columns finished"),
    "opaque tips, with two minima": (config(tip(tips(taus=(0.2, 2.5)))), "columns itself"),
    "a stated noise": (config(tip(noise={"sigma": "0.2 K"})), "columns finished"),
    "a radiometer's noise": (
        config(tip(noise={"radiometer": {"bandwidth": "0.1 MHz", "time": "1 s"}})),
        "columns",
    ),
    "errors in elevation": (
        config(tip(noise={"sigma": "0.2 K", "abscissa": {"elevation": "0.05 deg"}})),
        "columns",
    ),
    "where": (config(tip(tips() | {"where": "elevation > 25 deg and scan != 3"})), "columns finished itself"),
    "bounds and a start": (config(tip(parameters={"tau": {"value": 0.06, "min": 0.05}})), "columns itself"),
    "correlated inputs with few degrees of freedom": (
        config(
            tip(given={"t_atm": "t_atm", "t_ground": "t_ground", "eta": "0.95"}),
            correlations=[["t_atm", "t_ground", 0.8]],
        ),
        "columns",
    ),
    "a column that is given": (
        config(tip(tips(**WEATHER), given={"t_atm": "t_air * scale - 10 K"})),
        "columns",
    ),
    "a table of spillover": (
        config(tip(options={"spillover": [["10 deg", "1 K"], ["40 deg", "0 K"]]})),
        "columns",
    ),
    "fitted spillover": (config(tip(tips(20), options={"spillover": "exponential"})), "itself"),
    "a remainder": (config(tip(options={"spillover": "remainder"})), "finished"),
    "model error": (config(tip(model_error=True)), "finished"),
    "derived results": (
        config(
            tip(
                derived={
                    "loss": "1 / (t_rx - 10 K)",
                    "flat": "cos(20 * (tau - 0.06))",
                    "number": "scan * tau",
                }
            )
        ),
        "columns finished",
    ),
    "a mean of a column": (
        config(tip(derived={"low": "tau * mean(elevation)", "mid": "mean(elevation)"})),
        "finished",
    ),
    "a result that is a column's mean, used again": (
        config(tip(derived={"mid": "mean(elevation)", "path": "tau / sin(mid)"})),
        "itself",
    ),
    "inputs of its own": (
        config(
            tip(
                tips(**WEATHER),
                inputs={"air": {"column": "t_air", "u": "4 K"}},
                given={"t_atm": "air - 10 K"},
            )
        ),
        "finished",
    ),
    "exact inputs of its own": (
        config(tip(tips(20, **WEATHER), inputs={"air": {"column": "t_air"}}, given={"t_atm": "air - 10 K"})),
        "finished",
    ),
    "two feeds in one fit": (
        config(tip(tips(feed=lambda x, rng: np.arange(len(x)) // 20 * rng.integers(2)))),
        "columns finished",
    ),
    "matched items": (matched(), "finished"),
    "channels": (channels(), "columns"),
    "loads": (loads(), "columns"),
    "focus scans": (focus(), "columns finished"),
    "a line": (
        formula("a + b * x", lambda x, rng: 3 + rng.normal() * x, {"a": 0, "b": 0}),
        "columns finished",
    ),
    "a decay": (
        formula("a * exp(-b * x)", lambda x, rng: 2 * np.exp(-rng.uniform(0.1, 0.5) * x), {"a": 1, "b": 0.3}),
        "columns",
    ),
    "a mirror image": (
        formula("a + b^2 * x", lambda x, rng: 3 + rng.uniform(1, 2) * x, {"a": 0, "b": 1}),
        "itself",
    ),
    "one weather for all": (
        config(
            tip(
                tips(20),
                given={"t_atm": "mean_radiating_temperature(22 GHz, t_ground, 50 %, 1000 hPa, 0 km)"},
            )
        ),
        "finished",
    ),
    "a weather of its own": (
        config(
            tip(
                tips(4, **WEATHER),
                given={"t_atm": "mean_radiating_temperature(22 GHz, t_air, 50 %, 1000 hPa, 0 km)"},
            )
        ),
        "itself",
    ),
}


@pytest.fixture
def ways(monkeypatch):
    """How many items have gone each way."""
    counts = Counter()

    def count(name, way, size):
        function = getattr(running, name)

        def counted(*arguments):
            counts[way] += size(found := function(*arguments))
            return found

        monkeypatch.setattr(running, name, counted)

    count("_by_itself", "itself", lambda _: 1)
    count("_finished", "finished", bool)
    count("results_of", "columns", lambda found: found[1].sum())
    return counts


def leaves(tree, path=()):
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(branch, (*path, key))
    else:
        yield path, tree


def everything(result):
    """Every number and word of a result, by its path. A budget's rows go by name, once they are seen to be in order."""
    record, summary = result._record, result.to_dict()
    for entry in summary["quantities"].values():
        sizes = [row["contribution"] for row in entry["budget"] if row["source"] != "correlations"]
        assert sizes == sorted(sizes, reverse=True)
        entry["budget"] = {row["source"]: row for row in entry["budget"]}
    arrays = {name: np.nan_to_num(np.asarray(array, float)).tolist() for name, array in record.views.items()}
    return dict(leaves(summary | record.sensitivities.to_json() | {"views": arrays}))


def assert_alike(ours, theirs):
    """Sensitivities are differences of differences, and are good to 1e-4 of an uncertainty.

    Their rounding grows with the misfit, so an item with a warning is held to 1e-2. So are the shifts at the ends of a
    range, whose descent stops at that part of a standard deviation.
    """
    assert ours.keys() == theirs.keys()
    warned = {fit for path, fit in theirs.items() if path[0] == "warnings" and path[-1] == "fit"}
    warned |= {path[1].rpartition(".")[0] for path in theirs if "f.model_error" in path}
    for path, expected in theirs.items():
        found = ours[path]
        if not (isinstance(expected, float) and isinstance(found, float)):
            assert (path, found, type(found)) == (path, expected, type(expected))
            continue
        slack = 1e-6 * abs(expected) + 1e-8
        if path[0] in ("quantities", "terms") and path[-1] != "value":
            slack = 1e-2 if path[1].rpartition(".")[0] in warned else 1e-4
            if path[-1] == "sensitivity":
                found, expected = (number * theirs[*path[:-1], "u"] for number in (found, expected))
            if path[-2:] == (
                "correlations",
                "contribution",
            ):  # the root of a product, which its share is held to
                continue
            if path[-1] in ("dof", "k"):
                found, expected = 1 / found, 1 / expected
            elif path[-1] != "share":
                slack *= theirs["quantities", path[1], "u"] or 1.0
        elif "shift" in path:
            slack = 1e-2 * (theirs["quantities", f"{path[1]}.{path[-1]}", "u"] + abs(expected))
        elif path[0] == "views":
            slack += 1e-4
        assert abs(found - expected) <= slack, path


@pytest.mark.parametrize("case", CASES)
def test_items_get_together_what_each_gets_by_itself(case, ways, monkeypatch):
    entry, expected = CASES[case]
    ours = everything(fitcal.run(entry, method="linear", jobs=1, item_plots=True))
    assert {way for way, count in ways.items() if count} >= set(expected.split())
    monkeypatch.setattr(running, "has_groups", lambda _: False)
    theirs = everything(fitcal.run(entry, method="linear", jobs=1, item_plots=True))
    assert_alike(ours, theirs)


@pytest.mark.parametrize("together", [True, False])
def test_sensitivities_hold_where_the_model_misses_by_a_hundred_times_the_noise(together, monkeypatch):
    monkeypatch.setattr(running, "has_groups", running.has_groups if together else lambda _: False)

    def item(t_atm):
        changes = {"inputs.t_atm": f"{t_atm} +/- 5 K"}
        return fitcal.run(
            CASES["a radiometer's noise"][0], method="linear", jobs=1, overrides=changes
        ).to_dict()

    found, up, down = (item(t_atm)["quantities"]["f[28].t_rx"] for t_atm in (270, 270.5, 269.5))
    assert row(found, "t_atm")["sensitivity"] == pytest.approx(up["value"] - down["value"], rel=0.1)


def test_the_faults_set_off_every_test_of_the_residuals():
    seen = {
        w["code"]
        for case in ("tips", "a stated noise")
        for w in fitcal.run(CASES[case][0], method="linear").warnings
    }
    assert seen >= {
        *("outliers", "level-jump", "correlated-residuals", "range-dependent", "poor-chi-square"),
        *("rows-dropped", "dead-channel", "unphysical-value"),
    }


def test_the_draws_of_items_in_a_group_are_those_of_each_by_itself(ways, monkeypatch):
    entry = config(
        tip(
            tips(6, faults=1, **WEATHER),
            inputs={"air": {"column": "t_air", "u": "4 K"}},
            given={"t_atm": "air"},
        )
    )
    ours = fitcal.run(entry, draws=1000, jobs=1)
    assert +ways == {"finished": 6}
    monkeypatch.setattr(running, "has_groups", lambda _: False)
    theirs = fitcal.run(entry, draws=1000, jobs=1)
    assert list(ours.draws) == list(theirs.draws)
    for name, draws in theirs.draws.items():
        assert np.abs(ours.draws[name] - draws).max() < 1e-3 * draws.std()


def test_linked_rows_are_found_from_a_group_s_footprints(monkeypatch):
    data = tips(4, faults=1)
    entry = config(tip(data), derived={"change": "f[2].tau - g[2].tau"})
    entry["fits"]["g"] = entry["fits"]["f"] | {"data": data | {"where": "elevation > 20 deg"}}
    ours = fitcal.run(entry, method="linear", jobs=1)
    monkeypatch.setattr(running, "has_groups", lambda _: False)
    theirs = fitcal.run(entry, method="linear", jobs=1)
    assert "correlations" in theirs.budget("change")["source"]
    assert_alike(everything(ours), everything(theirs))


@pytest.mark.parametrize(
    "case", ["tips", "loads", "focus scans", "a decay", "one weather for all", "channels"]
)
def test_no_digit_depends_on_an_item_s_neighbours(case, monkeypatch):
    together = everything(fitcal.run(CASES[case][0], method="linear", jobs=1, item_plots=True))
    for rows, seconds in ((1, 0.8), (50_000, 0.015)):
        monkeypatch.setattr(grouping, "_MOST_ROWS", rows)
        monkeypatch.setattr(campaigns, "_BATCH_SECONDS", seconds)
        assert everything(fitcal.run(CASES[case][0], method="linear", jobs=1, item_plots=True)) == together


def test_an_item_that_breaks_its_group_is_fitted_by_itself_and_spoils_no_other(ways, monkeypatch):
    entry, solve = config(tip(tips(20, faults=1))), running.solve_stack
    expected = everything(fitcal.run(entry, method="linear", jobs=1))

    def breaking(fits, *given):
        if any(fit.rows.lines[0] == 1 for fit in fits):
            raise np.linalg.LinAlgError("SVD did not converge")
        return solve(fits, *given)

    ways.clear()
    monkeypatch.setattr(running, "solve_stack", breaking)
    found = everything(fitcal.run(entry, method="linear", jobs=1))
    assert +ways == {"columns": 19, "itself": 1}
    assert {path[1].partition(".")[0] for path in expected if found[path] != expected[path]} == {"f[0]"}
    assert_alike(found, expected)


def test_lines_from_columns_are_those_that_the_records_would_write(monkeypatch):
    texts, pack = [], running.pack_stack
    monkeypatch.setattr(running, "pack_stack", lambda *a: (texts.append(p.text) or p for p in pack(*a)))
    data = tips(3, faults=1)
    data["values"]["scan"] = [f'5 % "né" {scan}' for scan in data["values"]["scan"]]
    assert fitcal.run(config(tip(data)), method="linear", jobs=1).ok
    assert len(texts) == 3
    for text in texts:
        (head, *lines), (again, *expected) = text.split("\n"), ItemReport.from_text(text).text.split("\n")
        assert (json.loads(head), lines) == (json.loads(again), expected)


@pytest.mark.parametrize("name", [name for name, f in FUNCTIONS.items() if f.operation.is_elementwise])
def test_a_function_that_a_group_may_use_treats_each_item_alone(name):
    operation, count = FUNCTIONS[name].operation, len(FUNCTIONS[name].units)
    arguments = list(
        np.random.default_rng(1).uniform(0.2, 0.9, (count, 50, 7)) * np.geomspace(1, 1e-6, 50)[:, None]
    )

    def with_slope(arguments):
        with np.errstate(all="ignore"):
            value = operation.function(*arguments)
            return np.array(np.broadcast_arrays(value, operation.partial(0, arguments, value)))

    together = with_slope(arguments)
    assert np.isfinite(together).any()
    for item in (0, 13, 49):
        alone = with_slope([argument[item : item + 1] for argument in arguments])
        assert np.array_equal(alone[:, 0], together[:, item], equal_nan=True)
