"""What the tests share."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import fitcal
from fitcal.cli import main

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
SHARED = ROOT.parent / "shared"


def shared(name):
    """A file of outside measurements or reference values. They are not ours to ship, so they may be absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"the outside data are not at {SHARED}")
    return SHARED / name


def reference_cases(suite):
    path = SHARED / "reference" / suite / "cases.json"
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=f"the outside data are not at {SHARED}"))]
    return [pytest.param(case, id=case["name"]) for case in json.loads(path.read_text())["cases"]]


def reference_rows(name):
    lines = shared(f"reference/{name}").read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def quantities(config, **options):
    return fitcal.run(config, **options).to_dict()["quantities"]


def linear(config, **options):
    return quantities(config, method="linear", **options)


def one_fit(values, inputs=None, derived=None, **fit):
    """A config with the single fit `f` on columns in memory."""
    data = {"values": values} | fit.pop("data", {})
    return {"inputs": inputs or {}, "fits": {"f": {"data": data, **fit}}, "derived": derived or {}}


def line_fit(x, y, **fit):
    return one_fit(
        {"x": x, "y": y}, **{"formula": "a + b * x", "response": "y", "parameters": {"a": 0, "b": 1}} | fit
    )


def codes(result):
    return {warning["code"] for warning in result.warnings}


def message(result, code):
    return next(warning["message"] for warning in result.warnings if warning["code"] == code)


def row(entry, source, budget="budget"):
    return next(row for row in entry[budget] if row["source"] == source)


def refusal(config, **options):
    with pytest.raises(fitcal.FitcalError) as caught:
        fitcal.run(config, **{"method": "linear"} | options)
    return str(caught.value)


def slab(elevation, t_rx, tau, t_atm=270.0, t_cmb=2.7):
    through = np.exp(-tau / np.sin(np.radians(elevation)))
    return t_rx + t_cmb * through + t_atm * (1 - through)


def tip_fit(elevation, t_sys, inputs=None, **fit):
    given = {"t_atm": "270 K", "t_cmb": "2.7 K"} | fit.pop("given", {})
    options = {"airmass": "plane"} | fit.pop("options", {})
    values = {"elevation [deg]": elevation, "t_sys [K]": t_sys}
    return one_fit(
        values, inputs, model="tip", options=options, given={k: v for k, v in given.items() if v}, **fit
    )


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    """The `fitcal` command, run in this process."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as exited:
        main([str(argument) for argument in arguments])
    return Ran(exited.value.code, out.getvalue(), err.getvalue())
