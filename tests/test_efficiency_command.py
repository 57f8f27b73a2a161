"""`fitcal efficiency` on scans, station logs, runs at many elevations and the Sun. Data are simulated unless shared."""

import json
from pathlib import Path

import numpy as np
import pytest
import simulate_scans
from pytest import approx
from support import CONFIGS, command, row, shared

DISH = ("--flux", "100 Jy", "--diameter", "20 m")
PER_JANSKY = np.pi * 100 / 2761.298  # of a perfect 20 m dish
OFFSETS = np.linspace(-0.3, 0.3, 25)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Ran:
    def __init__(self, *arguments, config=None):
        start = ("run", config) if config else ("efficiency", *arguments)
        ran = command(
            *start, "--method", "linear", "--no-plots", "--out", "again" if config else "out", "--all"
        )
        assert ran.status == 0, ran.err + ran.out
        self.said = " ".join(ran.out.split())
        self.stored = json.loads(Path("again" if config else "out", "result.json").read_text())
        self.entries = self.stored["quantities"]

    def __getitem__(self, name):
        return self.entries[name]["value"]


def refusal(*arguments):
    ran = command("efficiency", *arguments)
    assert ran.status == 2, ran.out
    return " ".join(ran.err.split())


def write(header, *columns, name="data.csv"):
    rows = (",".join(map(str, cells)) for cells in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows, ""]))
    return name


def beam(x, y=0.0, width=0.12):
    return 0.5 ** (4 * (x**2 + y**2) / width**2)


def noise(size=25, seed=1):
    return np.random.default_rng(seed).normal(0, 0.003, size)


def arms(x=0.02, y=-0.03):
    """Kelvins along each axis, of a source of 6 K at (x, y) on 50 K."""
    return 50 + 6 * beam(OFFSETS - x, y) + noise(), 50 + 6 * beam(x, OFFSETS - y) + noise(seed=2)


def cross_file(*powers):
    return write(
        "scan,offset [deg],power", np.repeat(["AZ", "EL"], 25), np.tile(OFFSETS, 2), np.concatenate(powers)
    )


def test_the_examples_are_what_their_script_writes_and_give_its_truth(tmp_path):
    simulate_scans.main(tmp_path)
    for name in ("cross/cross.csv", "two-beams/switched.csv"):
        assert (tmp_path / name).read_text() == (CONFIGS / name).read_text()
        found = Ran(config=(CONFIGS / name).with_name("analysis.yaml"))
        assert found["scan.t_source"] == approx(simulate_scans.T_SOURCE, rel=0.01)


def test_both_arms_of_a_cross_scan_are_corrected_and_the_config_repeats_it():
    found = Ran(cross_file(*(3 * arm for arm in arms())), *DISH, "--t-sys", "50 K")
    assert [
        found[f"scan.{n}"] for n in ("peak_x", "peak_y", "centre_x", "centre_y", "sefd", "efficiency")
    ] == approx([18, 18, 0.02, -0.03, 5000 / 6, 0.06 / PER_JANSKY], rel=3e-3)
    assert Ran(config="out/analysis.yaml").entries["scan.efficiency"] == found.entries["scan.efficiency"]


@pytest.mark.parametrize(
    "flags", [("v_el.csv", "v_az.csv"), ("--scan-y", "v_el.csv", "--scan-x", "v_az.csv")]
)
def test_a_cross_scan_in_two_files_with_an_azimuth_that_is_not_on_the_sky(flags):
    along_x, along_y = arms()
    write("az_offset [deg],T [K]", 2 * OFFSETS, along_x - 50, name="v_az.csv")
    write("el_offset [deg],T [K]", OFFSETS, along_y - 50, name="v_el.csv")
    found = Ran(*flags, *DISH, "--column", "T")
    assert (found["scan.t_source"], found["scan.centre_x"]) == approx((6, 0.04), rel=3e-3)
    assert "scan.sefd" not in found.entries  # the baseline is no Tsys
    assert Ran(*flags, *DISH, "--column", "T", "--t-sys", "50 K")["scan.sefd"] == approx(5000 / 6, rel=3e-3)


def test_a_cross_scan_with_a_column_for_each_offset_is_no_drift_in_time():
    aside, kelvins = np.zeros(25), np.concatenate(arms())
    file = write(
        "time [s],dAz [deg],dEl [deg],Ta [K]", range(50), [*OFFSETS, *aside], [*aside, *OFFSETS], kelvins
    )
    found = Ran(file, *DISH)
    assert (found["scan.t_source"], found["scan.centre_y"]) == approx((6, -0.03), rel=3e-3)


def test_a_cross_scan_that_cannot_be_corrected_is_warned_of():
    assert "far-off-source" in Ran(cross_file(*arms(y=0.09)), *DISH, "--t-sys", "50 K").said
    assert "unequal-peaks" not in Ran(cross_file(*arms(x=0.04)), *DISH, "--t-sys", "50 K").said
    recentred = arms(x=0.04)[0], arms(x=0)[1]
    assert "unequal-peaks" in Ran(cross_file(*recentred), *DISH, "--t-sys", "50 K").said
    mended = Ran("data.csv", *DISH, "--t-sys", "50 K", "--set", "fits.scan.given.cross_x=0.04 deg")
    assert mended["scan.t_source"] == approx(6, rel=3e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_beam_switched_scan_is_recognised_either_way_round(way):
    x = np.linspace(-0.5, 0.5, 81)
    kelvins = way * 6 * (beam(x + 0.15) - beam(x - 0.15)) + 5 * noise(81)
    found = Ran(write("offset [deg],signal [K]", x, kelvins), *DISH, "--t-sys", "50 K")
    assert [found[f"scan.{n}"] for n in ("peak", "separation", "sefd")] == approx(
        [6, 0.3, 5000 / 6], rel=3e-3
    )
    assert "in kelvins" in refusal(write("offset [deg],signal [V]", x, kelvins), *DISH, "--t-sys", "50 K")


@pytest.mark.parametrize(("second", "code"), [(0, "dead-channel"), (3, "unequal-peaks")])
def test_a_lobe_that_is_missing_or_low_is_warned_of(second, code):
    x = np.linspace(-0.5, 0.5, 81)
    file = write("offset [deg],signal [K]", x, 6 * beam(x + 0.15) - second * beam(x - 0.15) + 5 * noise(81))
    ran = command(
        "efficiency", file, *DISH, "--set", "fits.scan.options.beams=2", "--method", "linear", "--no-plots"
    )
    assert code in ran.out


def merit(sefd, hertz):
    return 10 * np.log10(8 * np.pi * 1.380649e-23 * hertz**2 / 299792458**2 / (sefd * 1e-26))


def test_g_over_t_from_the_sun_needs_no_temperature():
    sun = ("--flux", "297.2 sfu", "--frequency", "10488 MHz")
    # A published measurement with a 1.2 m dish, whose losses came to 1.0316 dB.
    known = Ran("--rise", "1.89232", *sun, "--size", "1.26812", "--tau", "0", "--elevation", "90 deg")
    assert known["g_over_t"] == approx(15.352, abs=0.002)
    found = Ran("--y", "4.6125 dB", *sun, "--beam", "0.54 deg", "--elevation", "30 deg")
    assert found["size"] == approx(2 * np.log(2)) and 0.008 < found["tau"] < 0.02
    assert found["g_over_t"] == approx(
        14.32 + 10 * np.log10(2 * np.log(2) * np.exp(2 * found["tau"])), abs=0.002
    )
    guessed = Ran("--rise", "1.89232", *sun, "--diameter", "1.2 m")
    assert guessed["beam"] == approx(1.6, abs=0.05) and "efficiency" not in guessed.entries
    assert all(
        row(guessed.entries["g_over_t"], name)["share"] > 0
        for name in ("beam_factor", "weather", "elevation")
    )
    assert (
        0
        < Ran("--y", "10 dB", "--flux", "45 sfu", "--frequency", "432 MHz", "--diameter", "3 m")["tau"]
        < 0.01
    )
    assert "--beam" in refusal("--rise", "1.9", *sun)


def test_g_over_t_from_a_drift_scan_in_counts():
    file = write("time [s],counts", 1000 * OFFSETS, 100 + 40 * (50 + 6 * beam(OFFSETS) + noise()))
    found = Ran(file, "--flux", "100 Jy", "--frequency", "5 GHz", "--zero", "100")
    assert found["scan.g_over_t"] == approx(merit(5000 / 6, 5e9), abs=0.01)
    assert "--t-sys" in refusal(file, *DISH)


def gain(elevation):
    return 0.06 * (1 - 6e-5 * (elevation - 50) ** 2)


def fivpt_log(runs, points=9, origin=0.03):
    """Each run starts from an offset of `origin` in both axes, and its source is 0.025 deg beyond that."""
    lines, steps = [], np.linspace(-0.2, 0.2, points)
    for hour, (source, flux, elevation) in enumerate(runs):
        peak, secant = gain(elevation) * flux, 1 / np.cos(np.radians(elevation))
        own = [
            f"source {source} 0 0 2000.0",
            f"fivept azel 1 {points} 0.4 1 i1 11.7 0.12 {flux}",
            f"tsys 100 {elevation} 60",
        ]
        lat = peak * beam(0.025, steps - 0.025) + noise(points, hour)
        own += [
            f"lat {n + 1} 0. {origin + y:.5f} {k:.4f}"
            for n, (y, k) in enumerate(zip(steps, lat, strict=True))
        ]
        own += [f"latfit {origin + 0.025} 0.12 {peak} 0 0 4"]
        lon = peak * beam(steps - 0.025) + noise(points, 50 + hour)
        own += [
            f"lon {n + 1} 0. {(origin + x) * secant:.5f} {k:.4f}"
            for n, (x, k) in enumerate(zip(steps, lon, strict=True))
        ]
        lines += [f"2024.061.{hour:02}:00:00.00#fivpt#{line}" for line in own]
    Path("a.log").write_text(
        "\n".join([*lines, ""]).replace("#fivpt#source", ';"simulated\n2024.061.00:00:00.00#fivpt#source', 1)
    )
    return "a.log"


@pytest.mark.parametrize("points", [5, 9])
def test_in_fivpt_only_the_first_scan_misses_the_source(points):
    found = Ran(fivpt_log([("cygnusa", 180, 50)], points), "--diameter", "20 m", "--t-cal", "23.4 K")
    assert [found[f"scan.{n}"] for n in ("peak_x", "peak_y", "gain")] == approx([10.8, 10.8, 0.12], rel=5e-3)
    assert found["scan.sefd"] == approx(1000, rel=5e-3)


def test_a_log_gives_a_gain_curve_with_its_shared_errors_and_without_pointing_sources():
    runs = [(("cygnusa", 180), ("casa", 400))[n % 2] + (e,) for n, e in enumerate(range(15, 86, 10))]
    found = Ran(fivpt_log([*runs, ("oriona", 100, 40)]), "--diameter", "20 m", "--no-blind-spots")
    assert (found["curve.peak"], found["curve.best"]) == approx((0.06, 50), rel=3e-3)
    assert "oriona are left out" in found.said
    parts = {name: row(found.entries["curve.peak"], name)["contribution"] / 0.06 for name in
             ("flux_scale", "diode_scale", "flux_cygnus_a", "flux_cassiopeia_a")}  # fmt: skip
    assert (abs(parts["flux_scale"]), abs(parts["diode_scale"])) == approx((0.05, 0.05), rel=0.01)
    assert abs(parts["flux_cygnus_a"] + parts["flux_cassiopeia_a"]) == approx(0.02, rel=0.01)
    assert command("export", "out", "x.antab", "--station", "XX", "--gain", "curve").status == 0
    assert float(Path("x.antab").read_text().split("DPFU=")[1].split(",")[0]) == approx(0.06, rel=3e-3)
    assert "only for pointing" in refusal("a.log", "--source", "oriona")
    assert "already" in refusal("a.log", "--size", "1.2")
    assert "--source" in refusal("a.log", "--flux", "100 Jy")


def test_a_slight_curve_is_not_flattened_by_the_blind_spots():
    elevation, on = np.repeat(np.arange(35.0, 66, 5), 8), np.tile([0, 1, 1, 0], 14)
    file = write("el,on_source,power", elevation, on, 50 + 100 * on * gain(elevation) + noise(56))
    assert Ran(file, *DISH, "--t-sys", "50 K", "--curve")["curve.best"] == approx(50, abs=1)


def test_a_table_of_on_off_runs_gives_a_gain_curve_corrected_for_the_air():
    elevation, on = np.repeat(np.arange(15.0, 86, 10), 8), np.tile([0, 1, 1, 0], 16)
    seen = np.where(np.repeat(np.arange(8) % 2, 8), 7.30, 5.33) * np.exp(
        -0.05 / np.sin(np.radians(elevation))
    )
    t_sys = 4 + 1 / np.sin(np.radians(elevation))
    power = t_sys + on * seen * gain(elevation) + noise(64) / 30
    names = np.repeat(["3C48", "3C286"] * 4, 8)  # 5.33 and 7.30 Jy at 5 GHz
    file = write("source,Tsys [K],el,state,power", names, power, elevation, np.where(on, "on", "off"), power)
    found = Ran(file, "--frequency", "5 GHz", "--tau", "0.05", "--no-blind-spots")
    assert (found["curve.peak"], found["curve.best"]) == approx((0.06, 50), rel=0.03)
    assert "--opacity-corrected" in found.said
    assert "One Tsys serves" in Ran(file, "--frequency", "5 GHz", "--t-sys", "5 K").said
    assert "3C286" in refusal(file, *DISH, "--t-sys", "5 K")


def test_one_calibrators_on_off_table_is_one_measurement_unless_a_curve_is_asked_for():
    elevation, on = np.repeat(np.arange(15.0, 86, 10), 8), np.tile([0, 1, 1, 0], 16)
    file = write(
        "el,state,power", elevation, np.where(on, "on", "off"), 5 + on * 7 * gain(elevation) + noise(64) / 30
    )
    assert (
        "--curve" in (found := Ran(file, *DISH, "--t-sys", "5 K", "--white")).said
        and found["onoff.efficiency"] > 0
    )
    assert Ran(file, *DISH, "--t-sys", "5 K", "--curve")["curve.best"] == approx(50, abs=2)


def test_ny_alesund_has_the_field_systems_results():
    found = Ran(shared("data/nyalesund-fivpt/r1725ny.log"), "--source", "Cas A", "--diameter", "20 m")
    assert (found["scan.peak_y"], found["scan.peak_x"]) == approx((22.919, 22.9815), abs=0.002)
    # The Field System takes the second peak alone, and so does not agree to the last digit.
    assert (found["scan.sefd"], found["scan.efficiency"]) == approx((1067.3, 0.499), rel=3e-3)


def test_kokee_has_the_field_systems_sefd_and_no_flux_for_a_pointing_source():
    log = shared("data/kokee-onoff/kokee-2016.log")
    found = Ran(log, "--where", 'run == "2016.060.16:30" and detector == "1u"', "--no-blind-spots")
    assert found["onoff.sefd"] == approx(1466.9, rel=2e-3)
    assert found["onoff.g_over_t"] == approx(merit(1466.9, 8216.99e6), abs=0.01)
    assert "only for pointing" in refusal(log, "--source", "Cas A")


def test_hartrao_has_the_observatorys_efficiency():
    scale = ("--column", "lcp", "--t-sys", "41.86 K", "--zero", "126597.86 Hz", "--white")
    found = Ran(shared("data/hartrao-drift/scan.csv"), *scale, "--flux", "27.08 Jy", "--diameter", "26 m")
    assert found["scan.efficiency"] == approx(0.561, rel=5e-3)
