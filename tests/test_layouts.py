"""The table is found among titles, settings, summaries and other tables, and each line has its reason."""

import astropy.units as u
import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import TimeDelta
from support import command, message, refusal

import fitcal
from fitcal.data import lookup
from fitcal.data.reader import read_content, read_file
from fitcal.data.table import Column, ReadOptions
from fitcal.units import unit_name

HEAD, ROWS, T_SYS = "El (deg),Tsys (K)\n", "80,51.5\n50,54.5\n30,62.5\n20,71.5\n", [51.5, 54.5, 62.5, 71.5]
LATER = "80,61.5\n50,66.5\n30,77.5\n20,90.5\n"
BLANKS = ROWS.replace(",", " ")
NUMBERED = "No,Tsys\n1,51.5\n2,54.5\n3,62.5\n4,71.5\n"  # the mean is 60, and the sum 240
LABELLED = "Feed,Tsys\na,51.5\nb,54.5\na,62.5\nb,71.5\n"
SETTINGS = "Model,E4440\nSpan,5000\nRBW,100\nPoints,4\nDATA\n"


def opened(text, **options):
    return read_content(text.encode(), "t", ReadOptions(**options))


def column(file, name="tsys", table=None):
    return lookup.read(file, lookup.Request("x", name, table))


def sheet(path, rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, form in dict(formats).items():
        book.active[place].number_format = form
    book.save(path / "book.xlsx")
    return read_file(path / "book.xlsx")


def constant(tmp_path, text, each=None, **data):
    (tmp_path / "t.txt").write_text(text)
    fit = {"model": "constant", "response": "Tsys", "data": {"file": str(tmp_path / "t.txt"), **data}}
    return {"fits": {"f": fit | ({"each": each} if each else {})}}


def doubts(config):
    found = fitcal.run(config, method="linear").to_dict()["warnings"]
    return " ".join(warning["message"] for warning in found if warning["code"] == "reading-in-doubt")


QUIET = {
    "title as wide as the names": (
        "Tsys versus elevation\n# el az tsys\n" + BLANKS.replace(" ", " 9 "),
        {1: "title"},
    ),
    "key and value": ("Receiver,Kband\n# El,Tsys\n" + ROWS, {1: "setting", 2: "names"}),
    "remark": ("# el tsys\n# thin cirrus\n" + BLANKS, {2: "comment"}),
    "names with a lead-in": ("# Units: kelvin\n# Columns: el tsys\n" + BLANKS, {2: "names"}),
    "legend": (HEAD + "angle of the dish,all noise\n" + ROWS, {2: "legend"}),
    "legend of usual words": (HEAD + "Elevation,Temperature\n" + ROWS, {2: "legend"}),
    "legend and units": ("El,Tsys\nheight of the beam,all noise\ndeg,K\n" + ROWS, {3: "units"}),
    "settings": (SETTINGS + HEAD + ROWS, {2: "setting"}),
    "small table above": ("El (deg),Tcal (K)\n45,4.5\n\n" + HEAD + ROWS, {2: "small table"}),
    "named settings": ("Name,Value\nSpan,5\nRBW,1\nVBW,2\n\n" + HEAD + ROWS, {3: "setting"}),
    "statistics below": (
        HEAD + ROWS + "\nOf,El,Tsys\nmin,20,51.5\nmax,80,71.5\nmean,45,60\n",
        {9: "small table"},
    ),
    "closing note": (HEAD + ROWS + "Notes: clear sky, light wind\n", {6: "note"}),
    "closing setting": (HEAD + ROWS + "\nTcal,4.5\n", {7: "note"}),
    "mean": (NUMBERED + "Mean,60\nStd dev,8.96", {6: "summary", 7: "summary"}),
    "subtotal": (NUMBERED.replace("3,", "Subtotal,106\n3,"), {4: "summary"}),
    "mean in another language": (NUMBERED + "Keskiarvo,60.0\n", {6: "summary"}),
    "mean among labels": (LABELLED + "Mean,60\n", {6: "summary"}),
    "mean labelled last": ("Tsys,Note\n51.5,\n54.5,\n62.5,\n71.5,\n60,mean\n", {6: "summary"}),
    "mean under its label": (HEAD + ROWS + "Mean,Std dev\n60,8.96\n", {7: "small table"}),
    "names again in capitals": (NUMBERED.replace("3,", "NO,TSYS\n3,"), {4: "again"}),
    "a label called max": ("No,Of,Tsys\n1,max,51.5\n,max,54.5\n2,low,62.5\n,max,71.5\n", {}),
    "mean in the second column": (
        "No,Of,Tsys\n1,a,51.5\n2,a,54.5\n3,a,62.5\n4,a,71.5\n,Mean,60\n",
        {6: "summary"},
    ),
    "wide brackets": ("El,Tsys\uff08K\uff09\n" + ROWS, {}),
    "mean without a label": (NUMBERED + "\n,60\n", {7: "summary"}),
    "mean between blanks": (NUMBERED.replace(",", " ") + "Std dev 8.96\n", {6: "summary"}),
    "all called Total": ("Of,Tsys\n" + "".join(f"Total,{t}\n" for t in T_SYS), {}),
    "numbered with a hash": ("No,Tsys\n" + "".join(f"#{n},{t}\n" for n, t in enumerate(T_SYS)), {}),
    "commented out": (HEAD + "#85,99.5\n#82,99.5\n" + ROWS, {2: "commented out"}),
    "label commented out": (LABELLED + "#a,99.5\n", {6: "commented out"}),
    "pages": ("Dip\n" + NUMBERED.replace("3,", "\nDip\nPage 2\nNo,Tsys\n3,"), {6: "again", 8: "again"}),
    "messages": (HEAD + "".join(f"> go {r[:2]}\n{r}\n" for r in ROWS.split()), {4: "message"}),
    "units after blanks": ("El Tsys\n80° 51.5 K\n50° 54.5 K\n30° 62.5 K\n9° 71.5 K\n", {}),
    "blanks in names": ("Scan no Zenith angle Tsys\n" + "".join(f"{1:7} {9:12} {t}\n" for t in T_SYS), {}),
    "names set left": (
        "Zenith angle Wind speed Tsys\n" + "".join(f"{9:<12} {3:<10} {t}\n" for t in T_SYS),
        {},
    ),
    "blanks in labels": ("Source  Tsys\nCas A   51.5\nMoon    54.5\n3C 286  62.5\nCyg A   71.5\n", {}),
    "empty cells": ("El Wind Tsys\n80  3.2 51.5\n50      54.5\n30      62.5\n20      71.5\n", {}),
    "transposed": ("Dip\nEl,80,50,30,20\nLoad,a,b,a,b\nTsys (K),51.5,54.5,62.5,71.5\n", {1: "title"}),
}


@pytest.mark.parametrize("layout", QUIET)
def test_only_the_readings_are_read(layout):
    text, reasons = QUIET[layout]
    series = column(opened(text))
    assert series.values.tolist() == T_SYS
    assert (series.table.skipped, series.table.doubts) == ([], [])
    for line, reason in reasons.items():
        assert reason in dict(series.table.unused)[line]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (LABELLED + "#2 feed,99.5\n", "taken as a comment"),
        (NUMBERED + ",60\n", "seems to be a summary"),
        (NUMBERED + "extra,58\n", "seems to be a summary"),
        (NUMBERED.replace("3,", "lost,lock\n3,"), "words where"),
        (LABELLED + "b\n", "1 field"),
        (LABELLED + "c,over\n", "words where"),
    ],
)
def test_what_may_be_a_row_is_dropped_aloud(text, reason):
    series = column(opened(text))
    assert series.values.tolist() == T_SYS
    assert [reason in found for _, found in series.table.skipped] == [True]


def test_settings_are_not_names():
    for preamble, rows in ((SETTINGS, ROWS), ("# Units: Volts\n", BLANKS), ("# BUNIT=counts raw\n", BLANKS)):
        file = opened(preamble + rows)
        assert (lookup.column_names(file, None), column(file, 2).values.tolist()) == ([], T_SYS)


@pytest.mark.parametrize(
    "second",
    [
        "\nTsys,El\n61.5,80\n",
        "El (deg),Tsys (mK)\n80,61500\n",
        "\nEl,Az,Tsys\n80,9,61.5\n",
        "# Tsys,El\n61.5,80\n",
    ],
)
@pytest.mark.parametrize("repeats", [1, 150])
def test_other_names_start_another_table(second, repeats):
    file = opened(HEAD + ROWS * repeats + second + second.splitlines(keepends=True)[-1] * 5)
    with pytest.raises(fitcal.FitcalError, match="several tables"):
        column(file)
    assert column(file, table=1).values.tolist() == T_SYS * repeats
    assert column(file, table=2).values.tolist() == [61500 if "mK" in second else 61.5] * 6


def test_a_line_of_names_chooses_its_table():
    text = "Freq,Tcal,Gain\n22,4.5,1\n\n" + HEAD + ROWS
    assert column(opened(text, header=1), "tcal").values.tolist() == [4.5]
    assert column(opened(text, header=4)).values.tolist() == T_SYS


@pytest.mark.parametrize(
    "title", ["\n# scan 2\n" + HEAD, "Scan,2\n" + HEAD, "\n# scan 2\n", "\n# after lunch\n"]
)
def test_a_second_scan_is_a_block(tmp_path, title):
    text = ("Scan,1\n" if title.startswith("Scan") else "# scan 1\n") + HEAD + ROWS + title + LATER
    assert "another table seems to start at line" in doubts(constant(tmp_path, text))
    assert not doubts(constant(tmp_path, text, where="block == 2"))
    result = fitcal.run(constant(tmp_path, text, each="block"), method="linear").to_dict()
    assert [result["quantities"][f"f[{n}].value"]["value"] for n in (1, 2)] == pytest.approx([60, 74])
    assert "reading-in-doubt" not in [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    ("text", "cause", "mend"),
    [
        ("El\tTsys\n80.5\t51,500\n50.5\t54,500\n9.5\t62,500\n", "part thousands", {"decimal": ","}),
        ("No;Tsys\n1;1.026\n2;985\n3;1.003\n", "may part thousands", {"decimal": ","}),
        ("El,Tsys,Note\n80,51,25\n50,54,50\n30,62,05\n", "decimal comma", {"decimal": "."}),
        ("Tsys elevation\n# el tsys\n" + BLANKS, "in another order", {"header": 2}),
        (LABELLED.replace("a,62.5", "Mean,53\na,62.5"), "may be a summary", {"where": 'Feed != "Mean"'}),
        (LATER + HEAD + ROWS, "taken as another table", {"header": 5}),
    ],
)
def test_a_guess_is_told_until_it_is_settled(tmp_path, text, cause, mend):
    assert cause in doubts(constant(tmp_path, text))
    assert "in doubt:" in command("inspect", tmp_path / "t.txt").out
    assert not doubts(constant(tmp_path, text, **mend))


def test_a_doubt_reaches_each_item_but_not_a_fit_of_other_columns(tmp_path):
    rows = "a;1.026;51\na;985;52\nb;1.003;53\nb;990;54\n"
    assert not doubts(constant(tmp_path, "Feed;Counts;Tsys\n" + rows))
    assert "thousands" in doubts(constant(tmp_path, "Feed;Tsys;Counts\n" + rows, each="Feed"))


def test_two_tables_are_not_paired_unremarked(tmp_path):
    text = HEAD + ROWS + "\nAz,Wind\n" + LATER
    assert "paired row by row" in doubts(constant(tmp_path, text, where="Az > 0"))
    assert not doubts(constant(tmp_path, text))


def test_inspect_gives_the_reason_for_each_line(tmp_path):
    constant(tmp_path, "A dip\nof Monday\n" + NUMBERED + "Mean,60\n")
    shown = " ".join(command("inspect", tmp_path / "t.txt").out.split())
    assert "not data: lines 1 to 2 (a title or a setting); line 3 (the names); line 8 (a summary)" in shown


def test_unusable_rows_are_not_blamed_on_where(tmp_path):
    assert "5 rows are unusable" in refusal(
        constant(tmp_path, NUMBERED.replace("1,", "7,7,7\n" * 5 + "1,"), where="No > 1")
    )
    result = fitcal.run(constant(tmp_path, NUMBERED + "7\n", where="No > 1"), method="linear")
    assert "line 6" in message(result, "rows-dropped")


@pytest.mark.parametrize("separator", ["\t", "  ", " "])
def test_commas_that_part_thousands_do_not_part_columns(separator):
    text = "load counts\nhot 3,451,305\ncold 1,270,114\n".replace(" ", separator)
    assert column(opened(text), "counts").values.tolist() == [3451305, 1270114]
    assert column(opened("scan,counts\nscan 1,305\nscan 2,114\n"), "counts").values.tolist() == [305, 114]


@pytest.mark.parametrize(
    ("heading", "cells", "seconds"),
    [
        ("t (mm:ss)", "00:20 09:40 120:05", [20, 580, 7205]),
        ("t [min:sec]", "59:50.5 00:10.5", [3590.5, 3610.5]),
        ("t (hh:mm)", "00:20.5 09:40.0", [1230, 34800]),
    ],
)
def test_minutes_and_seconds(heading, cells, seconds):
    series = column(opened(f"{heading},y\n" + "".join(f"{cell},1\n" for cell in cells.split())), "t")
    assert (series.values.tolist(), series.table.doubts) == (pytest.approx(seconds), [])


def test_a_stopwatch_is_in_doubt_and_a_clock_is_not():
    assert "mm:ss" in opened("t,y\n00:20.0,1\n00:40.0,2\n").tables[0].doubts[0].message
    assert not opened("t,y\n00:20,1\n00:40,2\n").tables[0].doubts


def test_rtl_power_has_levels_in_decibels():
    row = "2024-03-01, 12:00:00, 1420000000, 1421000000, 500000.00, 4096, -30.5, -31.5, -31.5\n"
    series = column(opened(row * 3), 8)
    assert (series.title, unit_name(series.unit), series.values[0]) == ("level_2", "dB", -31.5)
    assert column(opened(row.replace("500000.00", "7.00") * 3), 8).unit is None


@pytest.mark.parametrize("repeats", [2, 10_000])
def test_long_whole_numbers_keep_their_digits(repeats):
    ids = ["12345678901234567", "12345678901234568"]
    file = opened("id,y\n" + "".join(f"{each},1.5\n" for each in ids) * repeats)
    assert column(file, "id").written[:2].tolist() == ids


def test_a_sheet_is_read_as_it_is_shown(tmp_path):
    rows = [["No", "Wet (%)", "Mark"], [1, 0.6, 60], [2, 1, 70], ["#3", 0.9, 80], ["Mean", 0.8, 65]]
    file = sheet(tmp_path, rows, {"B2": "0.0%", "B3": "0%", "C2": '0"%"', "C3": "0\\%"})
    assert column(file, "wet").values == pytest.approx([60, 100])
    assert column(file, "mark").values.tolist() == [60, 70]
    assert "percent sign" in sheet(tmp_path, rows, {"B3": "0%"}).tables[0].doubts[0].message
    two = sheet(tmp_path, [["El", "Tsys"], *[[80, 51]] * 3, [], ["Tsys", "El"], *[[61, 80]] * 3])
    assert [column(two, table=name).values[0] for name in ("Sheet", "Sheet #2")] == [51, 61]


def test_nulls_of_an_ascii_table_and_time_deltas(tmp_path):
    columns = [fits.Column(name, form, array=[5, -99, 0]) for name, form in (("n", "I6"), ("x", "F6.1"))]
    hdu = fits.TableHDU.from_columns(columns)
    hdu.header["TNULL1"], hdu.header["TNULL2"] = "-99", "-99.0"
    hdu.writeto(tmp_path / "t.fits")
    for name in "nx":
        assert column(read_file(tmp_path / "t.fits"), name).values == pytest.approx(
            [5, np.nan, 0], nan_ok=True
        )
    Table({"t": TimeDelta([0.5, 1] * u.day)}).write(tmp_path / "t.ecsv")
    series = column(read_file(tmp_path / "t.ecsv"), "t")
    assert (series.values.tolist(), unit_name(series.unit)) == ([43200, 86400], "s")


def test_each_item_looks_only_at_its_own_columns(tmp_path, monkeypatch):
    looks, get = [], object.__getattribute__
    monkeypatch.setattr(Column, "__getattribute__", lambda self, name: looks.append(1) or get(self, name))
    (tmp_path / "a.yaml").write_text("fits:\n  f: {model: constant, each: {response: Ch*}, data: t.txt}\n")
    rows = [[f"Ch{n}" for n in range(200)], *([str(level)] * 200 for level in T_SYS)]
    (tmp_path / "t.txt").write_text("".join(",".join(row) + "\n" for row in rows))
    assert command("check", tmp_path / "a.yaml").status == 0
    assert len(looks) < 200 * 200  # which is one look at every column for every item
