"""One table saved in every ordinary way gives the same numbers; a doubtful one says what to do."""

import datetime
import gzip

import astropy.units as u
import numpy as np
import openpyxl
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from support import command, linear, message, refusal, slab

import fitcal
from fitcal.data import lookup
from fitcal.data.reader import read_content
from fitcal.data.table import ReadOptions
from fitcal.units import unit_name

ELEVATION = np.array([85, 70.5, 55.25, 40, 30, 22.5, 18, 15])
T_SYS = np.round(slab(ELEVATION, 40, 0.1), 6)


def read(content, name, unit=None, **options):
    file = read_content(
        content.encode() if isinstance(content, str) else content, "t", ReadOptions(**options)
    )
    return lookup.read(file, lookup.Request("x", name, unit=unit))


NUMBERS = {
    "plain": lambda x: f"{x:.4f}",
    "short": lambda x: f"{x:.4f}".rstrip("0").rstrip("."),
    "signed": lambda x: f"{x:+.4f}",
    "fortran": lambda x: f"{x:.9E}".replace("E", "D"),
    "typographic": lambda x: f"{x:.4f}".replace("-", "−"),
}
HEADERS = {
    "brackets": [["El (°)", "Tsys [K]", "Offset"]],
    "slashes": [["el/deg", "T_sys/K", "offset"]],
    "units row": [["EL", "TSYS", "OFFSET"], ["degrees", "K", "-"]],
    "bracketed units row": [["el", "tsys", "offset"], ["[deg]", "[K]", "[]"]],
    "none": [],
}
HUNDREDTHS = st.integers(-99_999, 99_999).map(lambda n: n / 100)


@settings(max_examples=1500)
@given(
    rows=st.lists(st.tuples(HUNDREDTHS, HUNDREDTHS, HUNDREDTHS), min_size=3, max_size=9),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "    ", "|"]),
    number=st.sampled_from(list(NUMBERS)),
    header=st.sampled_from(list(HEADERS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    habits=st.sets(
        st.sampled_from(["comma", "title", "comment", "repeat", "gaps", "trailing", "quotes", "cut"])
    ),
)
def test_every_form_gives_the_same_numbers(rows, separator, number, header, encoding, end, habits):
    def line(cells):
        cells = [f'"{cell}"' for cell in cells] if "quotes" in habits else cells
        return separator.join(cells) + separator.strip(" ") * ("trailing" in habits)

    mark = "," if "comma" in habits and ("," not in separator or "quotes" in habits) else "."
    spell = NUMBERS["plain" if (number, encoding) == ("typographic", "cp1252") else number]
    heading = [("# " if "comment" in habits else "") + line(cells) for cells in HEADERS[header]]
    body = [line([spell(x).replace(".", mark) for x in row]) for row in rows]
    if "repeat" in habits:
        body[2:2] = heading
    if "gaps" in habits:
        body[1:1] = ["", separator * 2]
    title = ["Skydip of 3 March 2024, feed 2", ""] * ("title" in habits)
    text = end.join([*title, *heading, *body, "12" if "cut" in habits else ""])
    content = text.encode(encoding)
    for position, (name, unit) in enumerate([("el", "deg"), ("t sys", "K"), ("offset", None)], 1):
        series = read(content, name if heading else position)
        assert series.values.tolist() == [row[position - 1] for row in rows]
        assert not (heading and unit) or unit_name(series.unit) == unit
    assert len(series.table.skipped) == ("cut" in habits)


MOMENT = 60372 + 13.5 / 24  # 2024-03-03 13:30 UTC


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-03T13:30:00",
        "2024-03-03 13:30:00.000Z",
        "2024-03-03T15:30:00+02:00",
        "2024/03/03 13:30",
        "03.03.2024 13:30:00",
        "3 Mar 2024 13:30",
        "03-Mar-2024 13:30:00 UTC",
        "March 3, 2024 1:30 PM",
        "20240303T133000",
        "2024.063.13:30:00.00",
        "2024:063:13:30:00",
    ],
)
def test_dates_become_mjd(text):
    assert read(f"time;y\n{text};1\n{text};2\n", "time").values == pytest.approx([MOMENT] * 2, abs=1e-8)


def test_dates_that_need_a_second_look():
    assert read("t,y\n01/03/2024,1\n13/03/2024,2\n", "t").values.tolist() == [60370, 60382]
    assert read("t,y\n03/01/2024,1\n03/13/2024,2\n", "t").values.tolist() == [60370, 60382]
    assert read("t,y\n01/03/2024,1\n", "t", dates="day-first").values.tolist() == [60370]
    assert read("t,y\n2024.063,1\n2024.10,2\n", "t", unit="year.day").values.tolist() == [60372, 60409]
    assert read("t y\n23:59:30 1\n00:00:30 2\n", "t").values == pytest.approx([86370, 86430])
    assert read("time y\n2024-03-03 13:30:00 7\n2024-03-03 13:30:00 8\n", "y").values.tolist() == [7, 8]
    assert read("el[deg],y\n-00:30:00,1\n45:15:00,2\n", "el").values.tolist() == [-0.5, 45.25]


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("a;b\n1.234,5;1\n2,5;2\n", {}, [1234.5, 2.5]),
        ('a,b\n"1,234.5",1\n2.5,2\n', {}, [1234.5, 2.5]),
        ("a;b\n1,234;1,5\n2,345;2\n", {}, [1.234, 2.345]),
        ("a;b\n1,234;1\n2,345;2\n", {"decimal": "."}, [1234, 2345]),
        ("a,b\n45 K,1\n46 K,2\n", {}, [45, 46]),
        ("a [°C],b\n20,1\n21,2\n", {}, [293.15, 294.15]),
        ("sep=;\na;b\n1;1\n2;2\n", {}, [1, 2]),
        ("frequency,22.2\nsite,SRT\n\na,b\n1,1\n2,2\n3,3\n", {"header": 4}, [1, 2, 3]),
        ("a,source\n1,Virgo A\n2,Cas A # fades\n", {}, [1, 2]),
    ],
)
def test_numbers_in_context(text, options, values):
    assert read(text, "a", **options).values == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("a;b\n1,234;1\n2,345;2\n", 2, 'decimal: ","'),
        ("a,b\n01/02/2024,1\n", 2, "dates: day-first"),
        ("a,b\n1,1\n2,2\n3O,3\n4,4\n", 4, "missing: ['3O']"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", 1, "2 names, but the rows have 4 fields"),
        ("a b\n0 1.5 2.5\n1 3.5 4.5\n", 1, "2 names, but the rows have 3 fields"),
        ("a,b\n1 K,1\n2 K,1\n3 mK,2\n4 K,1\n", 4, "Use one unit"),
    ],
)
def test_doubt_is_an_error_with_its_line(text, line, expected):
    with pytest.raises(fitcal.FitcalError) as caught:
        read(text, "a", unit="K" if " K" in text else None)
    assert str(caught.value).startswith(f"t:{line}: ")
    assert expected in str(caught.value)


def tip(source, **data):
    fit = {"model": "tip", "options": {"airmass": "plane"}, "given": {"t_atm": "270 K", "t_cmb": "2.7 K"}}
    return {"fits": {"f": fit | {"data": {"file": source, **data}}}}


def assert_tip(config, rows=8):
    result = fitcal.run(config, method="linear")
    about = result.to_dict()
    assert about["quantities"]["f.tau"]["value"] == pytest.approx(0.1, rel=1e-5)
    assert about["fits"]["f"]["rows_used"] == rows
    return result


def saved(tmp_path, header, elevation=ELEVATION, extra=""):
    path = tmp_path / "tip.dat"
    path.write_text(
        header + "\n" + "".join(f"{e},{t:.6f}\n" for e, t in zip(elevation, T_SYS, strict=True)) + extra
    )
    return path


def test_unusable_rows_are_dropped_counted_and_named(tmp_path):
    path = saved(tmp_path, "el,tsys", extra="50,\n51,NaN\nn/a,70\n52,999\n53,1,70\n54\n")
    result = assert_tip(tip(path, missing=999))
    assert result.to_dict()["fits"]["f"]["dropped_lines"] == [10, 11, 12, 13, 14, 15]
    assert "line 14 (3 fields where the table has 2)" in message(result, "rows-dropped")
    shown = command("inspect", path, "--set", "missing=999").out
    assert "line 10, 11, 13" in shown
    assert "line 15 (1 field" in shown


def test_a_file_that_ends_inside_a_number(tmp_path):
    assert "line 10 (the file ends inside" in message(
        assert_tip(tip(saved(tmp_path, "el,tsys", extra="14,13"))), "rows-dropped"
    )


def test_angles_and_units_that_are_not_stated(tmp_path):
    notes = assert_tip(tip(saved(tmp_path, "Elev.,T-sys"))).to_dict()["notes"]
    assert "f: column 'Elev.' has no unit and is taken to be in deg." in notes
    radians = saved(tmp_path, "el,tsys", np.radians(ELEVATION))
    assert "look like radians" in refusal(tip(radians))
    assert_tip(tip(radians, columns={"elevation": {"unit": "radians"}}))
    assert "unknown unit 'Grad'" in refusal(tip(saved(tmp_path, "el [Grad],tsys")))
    wrong = saved(tmp_path, "el [rad],tsys")
    assert "tip.dat:2: elevation is 4870" in refusal(tip(wrong))
    assert "override_unit" in refusal(tip(wrong, columns={"elevation": {"unit": "deg"}}))
    assert_tip(tip(wrong, columns={"elevation": {"unit": "deg", "override_unit": True}}))
    assert "Did you mean 'Tsys_1'?" in refusal(tip(saved(tmp_path, "el,Tsys_1")))


def test_tables_in_memory_and_ecsv(tmp_path):
    masked = Table(
        {
            "el": np.r_[np.radians(ELEVATION), 1] * u.rad,
            "Tsys": MaskedColumn([*T_SYS, 0], mask=[0] * 8 + [1], unit="K"),
        }
    )
    masked.write(tmp_path / "t.ecsv")
    frame = pd.DataFrame({"El (deg)": [*ELEVATION, 50], "Tsys": pd.array([*T_SYS, None], "Float64")})
    for source in (masked, QTable(masked), frame, frame.set_index("El (deg)"), tmp_path / "t.ecsv"):
        config = tip(None)
        config["fits"]["f"]["data"] = source
        assert assert_tip(config).to_dict()["fits"]["f"]["rows_dropped"] == 1
    fitcal.run(
        config | {"fits": {"f": config["fits"]["f"] | {"data": frame}}}, out=tmp_path / "out", plots=False
    )
    assert fitcal.load(tmp_path / "out").ok


def test_fits_with_several_tables_and_vector_columns(tmp_path):
    spectrum = T_SYS[:, None] + np.array([50, -1, np.nan, 1, 70])
    hdus = [
        fits.BinTableHDU.from_columns(
            [
                fits.Column("el", "D", "radians", array=np.radians(ELEVATION)),
                fits.Column("T", "J", array=np.arange(8)),
            ],
            name="POINTING",
        ),
        fits.BinTableHDU.from_columns([fits.Column("T", "5D", "K", array=spectrum)], name="SPECTRA"),
    ]
    path = tmp_path / "scan"
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    assert "several tables" in refusal(tip(path, columns={"t_sys": "T"}))
    assert "5 values in each row" in refusal(tip(path, columns={"t_sys": {"from": "T", "table": "spectra"}}))
    for choice, t_rx in (({"channels": [2, 4]}, 40), ({"element": 5}, 110)):
        found = linear(tip(path, columns={"t_sys": {"from": "T", "table": 2, **choice}}))
        assert found["f.t_rx"]["value"] == pytest.approx(t_rx)
    path.write_bytes(path.read_bytes()[:-2800])
    assert "damaged or cut short" in refusal(
        tip(path, columns={"t_sys": {"from": "T", "table": 2, "element": 1}})
    )


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Tip")
    for row in (["Skydip"], [], ["Time", "El (°)", "Tsys"], [None, None, "K"]):
        sheet.append(row)
    for elevation, t_sys in zip(ELEVATION, T_SYS, strict=True):
        sheet.append([datetime.datetime(2024, 3, 3, 13, 30), elevation, t_sys])
    sheet.append([None, 50, "#N/A"])
    book.save(tmp_path / "tip.xlsx")
    result = assert_tip(tip(tmp_path / "tip.xlsx", where='time > "2024-03-03 13:00"'))
    assert "row 13 (no value" in message(result, "rows-dropped")


def test_gzip_and_the_limit_on_size(tmp_path, monkeypatch):
    (tmp_path / "packed").write_bytes(gzip.compress(saved(tmp_path, "el,tsys").read_bytes()))
    assert_tip(tip(tmp_path / "packed"))
    monkeypatch.setattr("fitcal.limits.DATA_BYTES", 1_000_000)
    (tmp_path / "big").write_bytes(gzip.compress(b"1,2\n" * 300_000))
    assert "larger than the limit of 1 MB" in refusal(tip(tmp_path / "big"))


def test_check_finds_errors_without_fitting(tmp_path):
    saved(tmp_path, "el,tsys")
    (tmp_path / "a.yaml").write_text("fits:\n  f: {model: tip, data: tip.dat, given: {t_atm: 270 K}}\n")
    ran = command("check", tmp_path / "a.yaml")
    assert (ran.status, sorted(path.name for path in tmp_path.iterdir())) == (0, ["a.yaml", "tip.dat"])
    assert "f fits t_rx (K), tau to 8 rows" in ran.out
    assert (
        "tip.dat:2: the noise is not positive"
        in command("check", tmp_path / "a.yaml", "--set", "f.noise=-1 K").err
    )


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ".")])
@pytest.mark.parametrize("numeric", [False, True])
def test_a_large_file_is_read_like_a_small_one(separator, mark, numeric):
    first, last = ("2024030313300", "1000000") if numeric else ("2024-03-03T13:30:", "on")
    lines = [separator.join([f"{first}{i % 60:02}", f"{i}{mark}25", last]) for i in range(40_000)]
    header = separator.join(["time", "y", "state"])
    lines[20_000:20_000] = [header, "", lines[0].replace(f"0{mark}25", "n/a"), lines[0] + separator + "7"]
    lines[35_000] = lines[35_000].replace(f"34996{mark}25", f"3{mark}499625D4")
    series = read("\n".join([header, *lines, ""]), "y")
    assert np.array_equal(np.delete(series.values, 20_000), np.arange(40_000) + 0.25)
    assert (series.table.lines[np.isnan(series.values)].tolist(), series.table.skipped[0][0]) == (
        [20_004],
        20_005,
    )
    lines[30_000] = lines[30_000].replace("29996", "2999b")
    with pytest.raises(fitcal.FitcalError, match=r"t:30002: .* is not a number"):
        read("\n".join([header, *lines, ""]), "y")
