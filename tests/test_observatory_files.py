"""Field System logs, ANTAB and .rxg: reading them, writing them, and exporting results."""

import csv
import re

import numpy as np
import pytest
from astropy.table import Table
from support import CONFIGS, command, linear, one_fit, refusal, row, shared

import fitcal
from fitcal.data.formats import antab, rxg
from fitcal.data.reader import read_content, read_file
from fitcal.data.table import ReadOptions

RXG = """* made up
range 7600 8100
2016 02 29
frequency
LCP rcp
0.11 0.10
ALTAZ POLY 0.9 4e-3 -4e-5 opacity_corrected
lcp 8000 5.1
rcp 8000 5.5
end_tcal_table
30
90 0
10 8
end_spillover_table
"""
ANTAB = """! made up
gain xx altaz dpfu = 0.10, 0.11 freq 8000,9000
  poly=0.9,4e-3,-4D-5 /
/
TSYS XX FT=2 TIMEOFF=60 RANGE=1,2000 INDEX='R1:2','L1|R3' /
97 9:00.50 41.2 999.9 ! 35.5
097 09:01:30 999.98
  -1
097 09:02 5000 44 45
/
GAIN YY ELEV TABLE DPFU=1 / 10 0.8, 90 1.0 /
"""
LOG = """2024.061.16:00:00.00&midob/wx/99,99,99
2024.061.16:00:01.00/wx/14.5,887.0,80.0,3.5,270
2024.061.16:00:02.00/caltemp/1u,5.0,al,5.0
2024.061.16:00:03.00/tsys/1u,61.5,al,$$$$$$$$
2024.061.16:00:04.00/tsys/1u,-0.0,al
2024.061.16:00:05.00#tpicd#tpcont/1u,100,110,ia,5000,al,108,120
2024.061.16:00:06.00#onoff#ONSO 2.2 0.0 0.0 1u 1100.0 3.0 al 1200.0 4.0
2024.061.16:00:07.00#onoff#A line of prose
2024.061.16:00:08.00#onoff#OFFS 4.2 1.0 0.0 1u 1000.0 3.0 al $$$$$ 4.0
"""


def tables(source, **options):
    file = (
        read_content(source.encode(), "t", ReadOptions(**options))
        if isinstance(source, str)
        else read_file(source)
    )
    found = {t.name: {c.name: c.cells for c in t.columns} | {"skipped": t.skipped} for t in file.tables}
    return found


def test_a_logs_quirks():
    found = tables(LOG)
    assert (found["wx"]["air_temperature"].tolist(), found["wx"]["wind_direction"].tolist()) == (
        [14.5],
        [270],
    )
    assert found["tsys"]["t_sys"] == pytest.approx([61.5, np.nan], nan_ok=True)
    assert (found["tsys"]["caltemp"].tolist(), found["tsys"]["skipped"]) == (
        [5, 5],
        [(5, "a damaged tsys line")],
    )
    assert (found["tpcont"]["p_on"].tolist(), found["tpcont"]["p_off"].tolist()) == ([110, 120], [100, 108])
    assert found["onoff"]["power"] == pytest.approx([1100, 1200, 1000, np.nan], nan_ok=True)
    assert (found["onoff"]["u_power"].tolist(), found["onoff"]["on_source"].tolist()) == (
        [3, 4, 3, 4],
        [1, 1, 0, 0],
    )


def test_antabs_quirks():
    found = tables(ANTAB, year=2021)
    tsys = found["tsys"]
    assert tsys["t_sys"] == pytest.approx([82.4, *[np.nan] * 3, 1999.96, *[np.nan] * 3], nan_ok=True)
    assert tsys["time"][::4] == pytest.approx(59311 + np.array([9 + 1.5 / 60, 9 + 2.5 / 60]) / 24, abs=1e-9)
    assert (tsys["polarisation"].tolist(), tsys["elevation"][0]) == (["R", "LR", "L", "R"] * 2, 35.5)
    assert tsys["skipped"] == [(9, "3 values where 2 are expected")]
    assert found["gain"]["dpfu_l"].tolist() == [0.11, 1]
    curve = found["curve"]
    assert curve["elevation"][curve["gain"][:181].argmax()] == 40  # a zenith angle of 50
    assert curve["gain"][181:].tolist() == [0.8, 1]


def onoff(file, where, **given):
    data = {"file": file, "table": "onoff", "where": where}
    known = {
        "zero": "zero",
        "t_cal": "fs_t_cal * diode_scale",
        "flux": "fs_flux * flux_scale",
        "diameter": "20 m",
    }
    inputs = {"diode_scale": "1 +/- 5 %", "flux_scale": "1 +/- 4 %"}
    return linear({"inputs": inputs, "fits": {"f": {"model": "onoff", "data": data, "given": known | given}}})


@pytest.mark.parametrize(
    ("detector", "sefd", "t_sys", "t_cal_jy"),
    [("1u", 1683.6, 67.93, 5.5 / 136.302), ("9u", 596.0, 36.60, 7.2 / 117.239)],
)
def test_kokee_from_its_raw_counts(detector, sefd, t_sys, t_cal_jy):
    found = onoff(
        shared("data/kokee-onoff/kokee-2016.log"), f'run == "2016.060.16:24" and detector == "{detector}"'
    )
    assert found["f.sefd"]["value"] == pytest.approx(sefd, abs=0.1)
    assert found["f.t_sys"]["value"] == pytest.approx(t_sys, abs=0.005)
    efficiency = found["f.efficiency"]
    assert efficiency["value"] == pytest.approx(t_cal_jy * 2761.3 / (np.pi * 100), rel=2e-4)
    for source, share in (("diode_scale", 0.05), ("flux_scale", 0.04)):
        assert row(efficiency, source)["contribution"] == pytest.approx(share * efficiency["value"])


def test_the_example_log_gives_its_own_val_line_and_its_truth():
    log = CONFIGS / "onoff/station.log"
    found = onoff(log, 'detector == "9u"')
    assert found["f.sefd"]["value"] == pytest.approx(tables(log)["onoff_results"]["sefd"][1], abs=0.05)
    assert found["f.gain"]["value"] == pytest.approx(0.061, rel=0.01)


def test_st_croix_opacity():
    where = 'station == "SC" and frequency == 42976 MHz and column == 1 and columns == 8'
    fit = {"model": "tip", "options": {"airmass": "plane"}, "given": {"t_atm": "270 K", "t_cmb": 0}}
    about = fitcal.run(
        {"fits": {"f": fit | {"data": {"file": shared("data/vlba-tsys/c211a.antab"), "where": where}}}}
    ).to_dict()
    assert about["fits"]["f"]["rows_used"] == 409
    assert about["quantities"]["f.tau"]["value"] == pytest.approx(0.1703, abs=5e-5)
    assert about["quantities"]["f.t_rx"]["value"] == pytest.approx(81.24, abs=5e-3)


def test_every_outside_file_is_read_as_it_is_but_the_one_that_is_not_antab():
    paths = sorted(shared("data").glob("*/*"))
    assert len(paths) >= 15
    for path in paths:
        ran = command("inspect", path)
        if path.name == "c211agl.antab":
            assert (ran.status, "c211agl.antab:1: this is not ANTAB" in ran.err) == (2, True)
        else:
            assert (ran.status, "cannot be read" in ran.out, "dropped" in ran.out) == (0, False, False)


@pytest.mark.parametrize(
    ("name", "peak", "elevation"),
    [
        ("rxg/myefk.rxg", 1.0019, 34.7),
        ("rxg/myefq.rxg", 1.0013, 38.5),
        ("rxg/calntc.rxg", 1, 56.7),
        ("antab/c211aef.antabfs", 1, 31.9),
    ],
)
def test_gain_peaks(name, peak, elevation):
    curve = tables(shared(f"data/{name}"))["curve"]
    assert curve["gain"].max() == pytest.approx(peak, abs=1e-4)
    assert curve["elevation"][curve["gain"].argmax()] == pytest.approx(elevation, abs=0.25)


ROUND_TRIPS = [
    "rxg/myefk.rxg",
    "rxg/myefq.rxg",
    "rxg/calntc.rxg",
    "antab/c211aef.antabfs",
    "antab/c212b_gb.an",
    "vlba-tsys/c211a.antab",
]


@pytest.mark.parametrize("name", ["own.rxg", "own.antab", *ROUND_TRIPS])
def test_files_survive_reading_writing_and_reading(name, tmp_path):
    text = {"own.rxg": RXG, "own.antab": ANTAB}.get(name) or shared(f"data/{name}").read_text("latin-1")
    kind = "rxg" if name.endswith("rxg") else "antab"
    (tmp_path / "in").write_text(text)
    assert command("export", tmp_path / "in", tmp_path / f"out.{kind}").status == 0
    again = (tmp_path / f"out.{kind}").read_text()
    parse = (lambda t: rxg.parse_rxg(t, "t")[0]) if kind == "rxg" else (lambda t: antab.parse_antab(t, "t"))
    assert parse(again) == parse(text)
    assert tables(again).keys() == tables(text).keys()


def test_a_gain_card_puts_right_before_left(tmp_path):
    (tmp_path / "x.rxg").write_text(RXG)
    command("export", tmp_path / "x.rxg", tmp_path / "x.antab", "--station", "kk", "--band", "8 GHz:9000")
    assert (
        "GAIN KK ALTAZ DPFU=0.1,0.11 FREQ=8000.0,9000.0 POLY=0.9,0.004,-4.0E-05 /"
        in (tmp_path / "x.antab").read_text()
    )


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (RXG.replace("0.11 0.10", "0.11"), 6),
        (RXG.replace("end_tcal_table\n", ""), 10),
        ("TSYS XX /\n114 2:00 292/309\n", 2),
    ],
)
def test_a_damaged_file_is_refused_at_its_line(text, line, tmp_path):
    (tmp_path / "x").write_text(text)
    assert f"x:{line}: " in refusal({"fits": {"f": {"model": "constant", "data": tmp_path / "x"}}})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    elevation = np.linspace(10, 88, 20)
    config = one_fit(
        {"el [deg]": elevation, "gain [mK/Jy]": 88 * (1 - 4e-5 * (elevation - 52) ** 2)}, model="gain_curve"
    )
    config["fits"]["tip"] = {
        "model": "tip",
        "options": {"spillover": "exponential"},
        "data": CONFIGS / "spillover/tip.csv",
        "given": {"t_atm": "284 K"},
    }
    config |= {
        "title": r"=cmd|50% & \input{x}",
        "inputs": {"t_cal": "2500 +/- 70 mK"},
        "derived": {"t_left": "1.1 * t_cal"},
    }
    folder = tmp_path_factory.mktemp("results")
    return folder, fitcal.run(config, out=folder, plots=False).to_dict()["quantities"]


@pytest.mark.parametrize("angle", [(), ("--altaz",)])
def test_a_result_as_rxg(results, tmp_path, angle):
    (folder, found), out = results, tmp_path / "new.rxg"
    assert "--lo" in command("export", folder, out).err
    flags = (
        "--lo",
        "4000:5000",
        "--tcal",
        "rcp:4800=t_cal",
        "--tcal",
        "lcp:4.8 GHz=t_left",
        "--trec",
        "tip.t_rx",
        "--spillover",
        "tip",
    )
    assert command("export", folder, out, *flags, *angle).status == 0
    receiver = rxg.parse_rxg(out.read_text(), "t")[0]
    assert receiver.dpfu == pytest.approx({"rcp": 0.088, "lcp": 0.088}, rel=1e-5)
    assert receiver.curve.at(np.array([12.0, 52])) == pytest.approx([1 - 4e-5 * 1600, 1], rel=1e-5)
    assert receiver.t_cal == (("rcp", 4800, 2.5), ("lcp", 4800, 2.75))
    assert receiver.t_rx["lcp"] == pytest.approx(found["tip.t_rx"]["value"])
    assert dict(receiver.spillover)[20] == pytest.approx(24 * np.exp(-20 / 9), abs=0.5)
    assert "exists already" in command("export", folder, out, *flags).err
    assert command("export", folder, out, *flags, "--force", "--opacity-corrected").status == 0
    assert rxg.parse_rxg(out.read_text(), "t")[0].opacity_corrected


def test_a_template_keeps_its_order_and_what_is_not_replaced(results, tmp_path):
    (tmp_path / "old.rxg").write_text(RXG)
    command(
        "export",
        results[0],
        tmp_path / "new.rxg",
        "--template",
        tmp_path / "old.rxg",
        "--dpfu",
        "lcp=0.09",
        "--tcal",
        "rcp:8100=t_cal",
    )
    text = (tmp_path / "new.rxg").read_text()
    assert "LCP rcp\n0.09 0.1\n" in text
    assert "lcp 8000 5.1\nrcp 8000 5.5\nrcp 8100 2.5\nend_tcal_table" in text
    assert not rxg.parse_rxg(text, "t")[0].opacity_corrected


TEMPLATE = """* history
range 7600 8100
2016 60
frequency 1.0
lcp rcp
* measured in 2015
0.110 0.100
ELEV POLY 0.5
* hot and cold
lcp 8000.0 5.10
* interference
lcp 8100.0 5.20
rcp 8000.0 5.50
end_tcal_table
30 31
end_spillover_table
* the end
"""


def from_template(source, folder, *flags):
    (folder / "old.rxg").write_text(TEMPLATE)
    ran = command("export", source, folder / "new.rxg", "--template", folder / "old.rxg", *flags)
    return ran, (folder / "new.rxg").read_text() if ran.status == 0 else ""


def test_a_template_loses_only_what_is_replaced(tmp_path):
    _, text = from_template(tmp_path / "old.rxg", tmp_path, "--tcal", "lcp:8100=6", "--tcal", "lcp:7900=4")
    expected = TEMPLATE.replace("8100.0 5.20", "8100 6").replace("cold\n", "cold\nlcp 7900 4\n")
    assert text.endswith(expected.replace("2016 60", "2016 00 60"))


def test_a_new_table_of_tcal_replaces_one_hands_rows_and_says_so(tmp_path):
    ran, text = from_template(tmp_path / "old.rxg", tmp_path, "--tcal", "lcp:7900=4", "--new-tcal")
    assert "cold\n* interference\nlcp 7900 4\nrcp 8000.0 5.50\nend_tcal_table" in text
    assert "3 rows of Tcal, 1 are kept" in ran.out


def test_a_kept_dpfu_that_belongs_to_another_scale_of_curve_is_warned_of(results, tmp_path):
    ran, text = from_template(results[0], tmp_path, "--dpfu", "rcp=f.peak")
    assert rxg.parse_rxg(text, "t")[0].dpfu == pytest.approx({"lcp": 0.11, "rcp": 0.088})
    assert "lcp is the template's, for a curve that peaked at 0.5" in ran.out


@pytest.mark.parametrize("name", ["rxg/myefk.rxg", "rxg/calntc.rxg", "torun-tsys/Trc.rxg"])
def test_a_stations_file_keeps_every_comment(name, tmp_path):
    assert command("export", shared(f"data/{name}"), tmp_path / "new.rxg").status == 0
    old, new = (
        [line for line in path.read_text("utf-8").splitlines() if line[:1] == "*"]
        for path in (shared(f"data/{name}"), tmp_path / "new.rxg")
    )
    assert new[1:] == old


def test_warnings_follow_a_value_into_its_export_and_the_unphysical_is_refused(tmp_path):
    elevation = np.linspace(40, 88, 20)
    config = one_fit(
        {
            "el [deg]": elevation,
            "gain [K/Jy]": 1 - 5e-4 * (elevation - 60) ** 2 + 1e-4 * np.sin(elevation**2),
        },
        model="gain_curve",
    )
    values = {"t [K]": [5.0, 5.1, np.nan, 4.9]}
    config["fits"]["diode"] = {"model": "constant", "data": {"values": values}, "response": "t"}
    config["derived"] = {"twice": "2 * diode.value", "t_cal": "twice / 2", "below": "-t_cal"}
    fitcal.run(config, out=tmp_path, plots=False, method="linear")

    def export(name, *flags):
        return command("export", tmp_path, tmp_path / name, "--force", "--lo", "7600", *flags)

    card = export("x.antab", "--station", "XX")
    assert "negative or zero at elevations such as 5 deg" in card.out
    assert "rows-dropped" not in card.out
    assert "Warning rows-dropped, of diode" in export("x.rxg", "--tcal", "8400=t_cal").out
    assert "* Warning rows-dropped, of diode" in (tmp_path / "x.rxg").read_text()
    assert "rows-dropped" in export("x.csv").out
    assert "rows-dropped" not in export("x.csv", "--only", "f.peak").out
    assert export("x.rxg", "--tcal", "8400=-100", "--trec", "0").status == 0
    for flags in (("--trec", "below"), ("--tcal", "8000=below"), ("--tcal", "8000=0"), ("--dpfu", "0")):
        ran = export("y.rxg", "--tcal", "8400=5", *flags)
        assert (ran.status, "unphysical" in ran.err, (tmp_path / "y.rxg").exists()) == (2, True, False)


def test_tables_keep_their_numbers_and_text_stays_text(results, tmp_path):
    folder, found = results
    for name, flags in (
        ("r.ecsv", ()),
        ("b.ecsv", ("--budget",)),
        ("r.csv", ()),
        ("r.tex", ()),
        ("b.tex", ("--budget", "--only", "t_left")),
    ):
        assert command("export", folder, tmp_path / name, *flags).status == 0
    table = Table.read(tmp_path / "r.ecsv")
    assert dict(zip(table["quantity"], table["u"], strict=True))["tip.tau"] == found["tip.tau"]["u"]
    assert Table.read(tmp_path / "b.ecsv")[-1]["contribution"] == pytest.approx(77)
    assert next(csv.DictReader((tmp_path / "r.csv").open()))["quantity"] == "f.c0"
    latex = (tmp_path / "r.tex").read_text()
    assert r"50\% \& \textbackslash{}input\{x\}" in latex
    assert r"t\_left & $2750 \pm 77$ & mK" in latex
    assert not re.search(r"(?<!\\)[_%]", re.sub(r"\$.*?\$", "", latex))
    assert r"t\_cal & $70$ mK & $1.10$ & $77.0$ & $100\,\%$" in (tmp_path / "b.tex").read_text()
