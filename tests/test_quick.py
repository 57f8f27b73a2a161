"""The commands that need no YAML."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, command, row, shared, slab

LOADS = ("--t-hot", "25 deg_C", "--t-cold", "10.95 K")
ELEVATION = np.linspace(88, 15, 200)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def quick(*arguments):
    """What was printed, on one line; the stored quantities; and the saved config."""
    ran = command(*arguments, "--method", "linear", "--no-plots", "--out", "out", "--all")
    assert ran.status == 0, ran.err
    stored = json.loads(Path("out/result.json").read_text())
    return " ".join(ran.out.split()), stored["quantities"], Path("out/analysis.yaml").read_text()


def write(header, *columns, name="data.csv"):
    Path(name).write_text(
        f"{header}\n" + "".join(",".join(map(str, cells)) + "\n" for cells in zip(*columns, strict=True))
    )
    return name


def tip_file(noise):
    return write("el (deg),Tsys (K)", ELEVATION, slab(ELEVATION, 40, 0.08, t_cmb=2.7255) + noise)


def white(size=200, seed=1):
    return np.random.default_rng(seed).normal(0, 0.2, size)


def test_a_tip_with_no_flags_states_what_it_assumed():
    out, found, config = quick("tip", tip_file(white()), "--airmass", "plane")
    tau = found["tip.tau"]
    assert tau["value"] == pytest.approx(0.08, abs=4 * row(tau, "tip.noise")["contribution"])
    assert [entry["source"] for entry in tau["budget"][:3]] == ["t_atm", "scale", "tip.spillover"]
    for said in (
        "270 +/- 15 K",
        "1 +/- 5 %",
        "The noise is white",
        "2.7255 K",
    ):
        assert said in out
    assert "correlated" not in config
    assert "270 +/- 15 K" in Path("out/report.html").read_text()


def test_the_saved_config_gives_the_same_numbers_from_anywhere(monkeypatch):
    _, found, _ = quick("tip", tip_file(white()), "--t-air", "12 deg_C", "--set", "below_air=20 +/- 2 K")
    assert (found["t_air"]["u"], found["below_air"]["value"]) == (1, 20)
    monkeypatch.chdir("out")
    assert command("run", "analysis.yaml", "--no-plots").status == 0
    again = json.loads(Path("results/result.json").read_text())["quantities"]
    for name in ("t_air", "scale"):  # the command describes its inputs by their comments
        assert again[name].pop("description") != found[name].pop("description")
    assert again == found


def test_the_noise_follows_the_residuals():
    drift = np.convolve(white(239), np.ones(40), "valid")
    out, drifting, config = quick("tip", tip_file(drift + white(seed=2)))
    assert "correlated: true" in config
    assert "times too small" in out
    out, plain, config = quick("tip", "data.csv", "--white")
    assert "correlated: true" not in config
    assert "warning correlated-residuals" in out
    assert (
        row(drifting["tip.tau"], "tip.noise")["contribution"]
        > 2 * row(plain["tip.tau"], "tip.noise")["contribution"]
    )
    _, found, config = quick(
        "tip", tip_file(white() + 30 * (np.arange(200) % 40 == 39)), "--airmass", "plane"
    )
    assert "robust: true" in config
    assert found["tip.tau"]["value"] == pytest.approx(0.08, abs=3e-4)


def test_spikes_of_two_rows_on_a_drift():
    noise = np.convolve(white(209), np.ones(10), "valid") + 30 * np.isin(np.arange(200), [50, 51, 140])
    out, _, config = quick("tip", tip_file(noise), "--airmass", "plane")
    assert all(f"{option}: true" in config for option in ("robust", "correlated"))
    assert "leaves out lines 52, 53, 142." in out


def test_columns_by_position_with_units():
    name = write("# no names", np.radians(ELEVATION), 1000 * (slab(ELEVATION, 40, 0.08) + white()))
    _, found, _ = quick("tip", name, "--elevation", "1 [rad]", "--column", "2 [mK]", "--airmass", "plane")
    assert found["tip.t_rx"]["value"] == pytest.approx(40, abs=0.2)


def test_an_edited_config_is_never_overwritten():
    _, _, config = quick("tip", tip_file(white()))
    Path("out/analysis.yaml").write_text(edited := config.replace("15 K", "3 K"))
    ran = command("tip", "data.csv", "--out", "out")
    assert (ran.status, Path("out/analysis.yaml").read_text()) == (2, edited)
    assert "fitcal run out/analysis.yaml" in ran.err


@pytest.mark.parametrize(
    ("column", "labels", "choice"), [("Pol", ["R", "L"], 'Pol == "R"'), ("Ant no", [3, 4], "`Ant no` == 3")]
)
def test_short_names_tell_of_a_mixture_too(column, labels, choice):
    name = write(f"{column},el,t_sys", labels * 100, ELEVATION, slab(ELEVATION, 40, 0.1) + white())
    assert f"--where '{choice}'" in " ".join(command("tip", name).err.split())


def test_rows_of_several_bands_are_not_mixed():
    name = write(
        "band,el,t_sys [K]",
        ["K", "Q"] * 100,
        ELEVATION,
        slab(ELEVATION, 40, np.tile([0.05, 0.2], 100)) + white(),
    )
    assert """--where 'band == "K"'""" in command("tip", name).err
    _, found, _ = quick("tip", name, "--where", 'band == "Q"', "--airmass", "plane")
    assert found["tip.tau"]["value"] == pytest.approx(0.2, abs=0.002)


def test_the_srt_skydip_with_flags_only():
    file = shared("data/srt-skydip/skydip.fits")
    assert "--column. These are temperatures: Ch0, Ch1," in command("tip", file).err
    out, found, _ = quick("tip", file, "--column", "Ch0")
    low, high = found["tip.tau"]["interval"]
    assert low < 0.0535 < 0.0580 < high < low + 2 * 0.015  # the second is from the elevations above 30 deg
    assert found["tip.tau"]["value"] == pytest.approx(0.0535, abs=found["tip.tau"]["u"] / 2)
    assert found["tip.tau"]["budget"][0]["source"] == "tip.spillover"
    assert "22 times too small" in out
    assert "higher elevation" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    "reading",
    [
        ("--y", "6.75"),
        ("--y", "8.293 dB"),
        ("--p-hot", "-30 dBm", "--p-cold", "-38.293 dBm"),
        ("--p-hot", "6.75 uW", "--p-cold", "0.001 mW"),
        ("--p-hot", "6750", "--p-cold", "1000 +/- 2"),
        (CONFIGS / "atca/loads.csv",),
    ],
)
def test_the_papers_y_factor(reading):
    _, found, _ = quick("yfactor", *reading, *LOADS)
    t_sys = found.get("t_sys") or found["loads.t_sys"]
    assert t_sys["value"] == pytest.approx(49.95, abs=0.02)
    assert row(t_sys, "linearity")["contribution"] / t_sys["value"] == pytest.approx(0.0270, abs=1e-4)
    assert row(t_sys, "t_hot")["contribution"] / t_sys["value"] == pytest.approx(0.00348, abs=1e-5)


def test_a_bare_linearity_is_an_uncertainty_and_alpha_may_be_a_percentage():
    _, found, _ = quick("yfactor", "--y", "6.75", *LOADS, "--linearity", "0.03 dB", "--alpha", "80 %")
    assert (found["linearity"]["value"], found["linearity"]["u"], found["alpha"]["u"]) == (0, 0.03, 0.02)
    assert found["t_sys"]["value"] == pytest.approx(0.8 * 287.2 / 5.75)


@pytest.mark.parametrize(
    ("offset", "backlash", "options"), [(0, 0, "none none"), (3, 0, "constant none"), (0, 1, "none backlash")]
)
def test_focus_takes_the_model_that_the_data_prefer(offset, backlash, options):
    up = np.linspace(-12, 12, 41)
    position, direction = np.concatenate([up, up[-2::-1]]), np.repeat([1, -1], [41, 40])
    gain = (
        offset
        + np.exp(-4 * np.log(2) * ((position - backlash * direction / 2 - 1.5) / 8) ** 2)
        + white(81) / 20
    )
    _, found, config = quick("focus", write("z [mm],signal", position, gain), "--in-use", "5.5 mm")
    assert all(f"{k}: {v}" in config for k, v in zip(("baseline", "sweep"), options.split(), strict=True))
    assert found["focus.best"]["value"] == pytest.approx(1.5, abs=3 * found["focus.best"]["u"])
    assert found["focus.loss"]["value"] == pytest.approx(0.5, abs=0.01)


def test_the_aste_focus_finds_its_lag():
    file = shared("data/aste-focus/focus.csv")
    flags = ("--position", "z_mm [mm]", "--column", "mean_signal", "--where", "t_s > 11.8 and t_s < 22.8")
    _, found, config = quick("focus", file, *flags)
    assert "sweep: none" not in config
    assert found["focus.best"]["value"] == pytest.approx(-3.276, abs=2 * found["focus.best"]["u"])
    assert found["focus.best"]["u"] < 0.05


def test_efficiency_in_its_three_forms():
    dish = ("--diameter", "22 m")
    _, found, _ = quick("efficiency", "--t-source", "6.04 K", "--flux", "68 Jy", *dish)
    assert found["efficiency"]["value"] == pytest.approx(0.645, abs=5e-4)
    assert found["efficiency"]["u"] == pytest.approx(0.645 * 0.05 * 2**0.5, rel=1e-3)
    corrections = ("--tau", "0.00982", "--elevation", "47.3 deg", "--size", "1.016")
    virgo = (*dish, "--source", "M87", "--frequency", "4.8 GHz", *corrections)
    out, found, _ = quick("efficiency", "--rise", "12.092 %", "--t-sys", "49.95 K", *virgo)
    assert "The flux scale is ott1994" in out
    assert found["efficiency"]["value"] == pytest.approx(0.589, abs=1e-3)
    assert "t_sys" not in {entry["source"] for entry in found["sefd"]["budget"] if entry["share"] > 1e-12}
    _, found, _ = quick(
        "efficiency", CONFIGS / "atca/virgo.csv", "--t-cal", "2.5 K", *virgo, "--scale", "baars1977"
    )
    assert found["onoff.efficiency"]["value"] == pytest.approx(0.607, abs=5e-3)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("tip", "data.csv", "--t-atm", "270"), "--t-atm: '270' has no unit"),
        (("tip", "data.csv", "--t-atm", "3 m"), "wrong kind of unit"),
        (("tip", "data.csv", "--t-atm", "270 K", "--t-air", "280 K"), "cannot go together"),
        (("tip", "data.csv", "--column", "Tsis"), "Did you mean 'Tsys'?"),
        (("tip", "data.csv", "--where", "el > 3 K"), "--where: cannot compare"),
        (("tip", "data.csv", "--draws", "3"), "--draws: "),
        (("tip", "nothing.csv"), "nothing.csv"),
        (("focus", "data.csv"), "--position"),
        (("yfactor", *LOADS), "FILE or --y or --p-hot is needed"),
        (("yfactor", *LOADS, "--y", "0.5"), "--y: the Y-factor is 0.5"),
        (("yfactor", *LOADS, "--p-hot", "3 W"), "go together"),
        (("yfactor", "--y", "3", "--t-hot", "20 K", "--t-cold", "77 K"), "not the hotter"),
        (
            (
                "efficiency",
                "--diameter",
                "22 m",
                "--t-source",
                "6 K",
                "--source",
                "Vigo",
                "--frequency",
                "5 GHz",
            ),
            "--source: unknown",
        ),
        (("efficiency", "--diameter", "22 m", "--rise", "0.1", "--flux", "68 Jy"), "--t-sys"),
        (
            ("efficiency", "--diameter", "22 m", "--t-source", "6 K", "--flux", "68 Jy", "--tau", "0.1"),
            "--elevation",
        ),
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(arguments, said):
    tip_file(white())
    ran = command(*arguments)
    assert (ran.status, [path.name for path in Path().iterdir()]) == (2, ["data.csv"])
    assert said in ran.err
