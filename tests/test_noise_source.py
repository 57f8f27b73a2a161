"""`fitcal yfactor --enr`, and the noise figure."""

import math
from pathlib import Path

import pytest
from pytest import approx
from support import CONFIGS, command, row

import fitcal

ROOM = ("--t-cold", "300 K")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def yfactor(*flags):
    ran = command("yfactor", *flags, "--method", "linear", "--no-plots", "--out", "out", "--all")
    assert ran.status == 0, ran.err
    found = fitcal.load("out").to_dict()["quantities"]
    return {name.removeprefix("loads."): entry for name, entry in found.items()}, " ".join(ran.out.split())


def sources(entry):
    return {part["source"].removeprefix("loads."): abs(part["contribution"]) for part in entry["budget"]}


def test_at_290_k_the_noise_factor_is_enr_over_y_less_one():
    found, said = yfactor("--enr", "15 +/- 0.12 dB", "--y", "11")
    assert (found["noise_figure"]["value"], found["noise_figure"]["unit"]) == (approx(5), "dB")
    assert found["t_rx"]["value"] == approx(290 * (10**0.5 - 1))
    assert row(found["noise_figure"], "enr")["contribution"] == approx(0.12)
    assert "is 290 +/- 7 K: the standard T0" in said


def test_a_source_that_is_warmer_when_off():
    """The meters' correction, F = (ENR - Y (Tc / T0 - 1)) / (Y - 1)."""
    found, _ = yfactor("--enr", "5 dB", "--y", "3", *ROOM, "--no-blind-spots")
    assert found["noise_figure"]["value"] == approx(10 * math.log10((10**0.5 - 3 * 10 / 290) / 2))
    assert set(sources(found["t_rx"])) == {"enr", "t_cold", "linearity", "y_read"}


@pytest.mark.parametrize("layout", ["one reading", "pairs", "states", "two files"])
def test_every_layout_gives_one_answer_and_one_budget(layout):
    on, off = 50 + (290 + 29000) / 10 + 0.9 * 300, 50 + 300  # 20 dB of ENR behind 10 dB, into 50 K
    jitter = [1 + 1e-6, 1 - 1e-6, 1 - 1e-6, 1 + 1e-6]
    Path("pairs.csv").write_text("on,off\n" + "".join(f"{on * j},{off}\n" for j in jitter))
    Path("states.csv").write_text("source,power\n" + "".join(f"ON,{on * j}\nOFF,{off * j}\n" for j in jitter))
    for name, power in ("on", on), ("off", off):
        Path(f"{name}.csv").write_text("power\n" + "".join(f"{power * j}\n" for j in jitter))
    flags = {
        "one reading": ["--p-hot", f"{on} mW", "--p-cold", f"{off} mW"],
        "two files": ["--hot", "on.csv", "--cold", "off.csv"],
    }.get(layout, [f"{layout}.csv"])
    found, _ = yfactor(*flags, "--enr", "20 dB", "--loss", "10 dB", *ROOM)
    assert found["t_rx"]["value"] == approx(50, abs=0.01)
    parts, per_db = sources(found["t_rx"]), off * math.log(10) / 10
    assert [parts[name] for name in ("mismatch", "stray_loss", "loss", "match_change")] == approx(
        [0.1 * per_db, 0.05 * per_db, 0.1 * per_db, 0.04 * per_db * on / (on - off)], rel=1e-3
    )


def test_the_example():
    result = fitcal.run(CONFIGS / "enr/analysis.yaml", method="linear")
    assert result.value("amplifier.t_rx").value == approx(45, abs=1)
    assert not result.warnings


@pytest.mark.parametrize("readings", [["--y", "2"], ["loads.csv"]])
def test_two_loads_give_a_noise_figure_too(readings):
    Path("loads.csv").write_text("hot,cold\n2.001,1\n1.999,1\n2,1\n")
    found, _ = yfactor(*readings, "--t-hot", "450 K", "--t-cold", "80 K")
    assert found["noise_figure"]["value"] == approx(10 * math.log10(2))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--enr", "15"], "has no unit"),
        (["--enr", "15 dBm"], "wrong kind of unit"),
        (["--enr", "15 dB", "--t-hot", "300 K"], "cannot go together"),
        (["--enr", "15 dB", "--alpha", "0.9"], "about an absorber"),
        (["--enr", "15 dB", "--loss", "-3 dB"], "is a gain"),
        (["--enr", "0 dB"], "too large for this ENR"),
        (["--t-hot", "300 K"], "--t-cold is needed"),
        (["--t-hot", "300 K", "--t-cold", "77 K", "--loss", "1 dB"], "about a noise source"),
        ([], "--t-hot or --enr is needed"),
    ],
)
def test_flags_that_are_refused(flags, said):
    ran = command("yfactor", "--y", "3", *flags)
    assert ran.status == 2 and said in " ".join(ran.err.split())
