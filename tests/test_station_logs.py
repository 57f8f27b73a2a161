"""Field System logs and ANTAB as stations write them: fillers, cut-down logs, the weather and continuous diodes."""

import numpy as np
import pytest
from support import CONFIGS, codes, command, message, refusal, shared
from test_observatory_files import tables

import fitcal
from fitcal.data.formats import antab

NAN = np.nan


def approx(values, **tolerance):
    return pytest.approx(values, nan_ok=True, **tolerance)


def at(minute):
    return f"2024.061.{minute // 60:02}:{minute % 60:02}:00.00"


def run(minute, source="3c286", kind="c", seen=8.0, flux=None, t_cal=4.0, zero=200, mhz=8400, beam=0.1):
    """One run of a dish with 0.5 K/Jy and 40 K, and so an SEFD of 80 Jy. `flux` is logged, and `seen` is true."""
    flux, diode = flux or seen, max(t_cal, 0)
    states = {"ONSO": seen / 2, "OFFS": 0} | ({"ONSC": seen / 2 + diode, "OFFC": diode} if diode else {})
    lines = [f"APR 1u {mhz:.2f} {t_cal:.3f} {flux:.2f} 0.5 1.0 0.5 7600.00 {kind} {beam:.5f}"]
    lines += [
        f"{tag} 2.0 0.0 0.0 1u {zero + 500 * (40 + kelvins) + noise * (-1) ** place:.0f}"
        for noise in (-1, 0, 1)
        for place, (tag, kelvins) in enumerate(states.items())
    ]
    scale = flux / seen
    found = f"{0.99 if diode else 1} {40 if diode else t_cal} {80 * scale:.1f} {2 * diode * scale:.3f} {scale * bool(diode)}"
    lines += [f"ZERO 9.0 1.0 0.0 1u {zero}", "SIG 1u 0.01 0.1 1.0 0.1 0.02"]
    lines += [f"VAL {source} 180.0 45.0 1u 1 r {mhz:.2f} {found}"]
    return "".join(f"{at(minute)}#onoff#{line}\n" for line in lines)


@pytest.fixture
def config(tmp_path):
    def make(text, table="onoff", where=None, **fit):
        (file := tmp_path / "station.log").write_text(text)
        data = {"file": file, "table": table} | ({"where": where} if where else {})
        return {"method": "linear", "fits": {"f": {"model": "onoff", "data": data} | fit}}

    return make


def value(result, name):
    return result.to_dict()["quantities"][name]["value"]


LOGGED = {"zero": "zero", "flux": "fs_flux", "t_cal": "fs_t_cal"}


def test_fillers_are_no_results():
    runs = [run(0), run(9, kind="x", flux=1), run(19, t_cal=-100), run(29, t_cal=0), run(39, seen=1.0)]
    found = tables("".join(runs))["onoff_results"]
    assert found["sefd"] == approx([80, NAN, 80, 80, 80])
    assert found["u_sefd"] == approx([1, NAN, 1, 1, 1])
    assert found["gain"] == approx([0.5, NAN, NAN, NAN, 0.5])
    assert found["compression"] == approx([0.99, 0.99, NAN, NAN, 0.99])
    assert found["t_sys"] == approx([40, 40, NAN, NAN, 40])
    assert found["fs_t_cal"] == approx([4, 4, NAN, NAN, 4])


@pytest.mark.parametrize(
    ("own", "cause"), [({"kind": "x", "flux": 1}, "1 Jy is a placeholder"), ({"t_cal": 0}, "has no Tcal")]
)
def test_a_fit_that_needs_a_filler_names_it(config, own, cause):
    text = run(0, "other", **own) + run(9)
    said = refusal(config(text, where='source == "other"', given=LOGGED))
    assert cause in said
    assert "where:" not in said
    assert cause in message(fitcal.run(config(text, given=LOGGED, each="run")), "item-failed")


@pytest.mark.parametrize("where", [None, 'source == "bare"'])
def test_an_sefd_needs_no_diode_and_a_zero_may_be_negative(config, where):
    text = run(0, "bare", t_cal=-100, zero=-300) + (run(9) if where else "")
    result = fitcal.run(config(text, where=where, given={"zero": "zero", "flux": "fs_flux"}))
    assert (value(result, "f.sefd"), codes(result)) == (approx(80), set())


def test_runs_with_and_without_a_diode_give_their_sefds_together(config):
    given = {"zero": "zero", "flux": "fs_flux"}
    result = fitcal.run(config(run(0, t_cal=-100) + run(9), where="diode == 0", given=given, each="run"))
    assert [value(result, f"f[2024.061.00:0{m}].sefd") for m in (0, 9)] == approx([80, 80])


def virgo(mhz, beam):
    """What a beam sees of flux.ctl's Virgo A, by summing it over the sky, and the flux that the log would have."""
    total, share = 10 ** np.polyval([-0.028, -0.603, 4.484], np.log10(mhz)), 0.192 if mhz < 2520 else 0.027

    def response(width):
        x = np.linspace(-4, 4, 4001)
        return np.average(0.5 ** (2 * x * width / beam) ** 2, weights=0.5 ** (2 * x) ** 2)

    core, halo = response(40 / 3600) * response(20 / 3600), response(1 / 6) ** 2
    return total * ((1 - share) * core + share * halo), total / ((1 - share) / core + share / halo)


@pytest.mark.parametrize(
    ("source", "mhz", "beam", "warned"),
    [("virgoa", 8400, 0.039, True), ("3c274", 2300, 0.14, True), ("virgoa", 8400, 0.125, False)],
)
def test_virgo_a_is_corrected_and_its_logged_flux_doubted(config, source, mhz, beam, warned):
    seen, logged = virgo(mhz, beam)
    text = run(0, source, seen=seen, flux=logged, mhz=mhz, beam=beam)
    right = fitcal.run(config(text, given=LOGGED | {"flux": "beam_flux"}))
    assert (value(right, "f.gain"), codes(right)) == (approx(0.5, rel=1e-3), set())
    own = {"table": "onoff_results", "model": "constant", "response": "sefd", "noise": {"sigma": "1 Jy"}}
    for fit in ({"given": LOGGED}, {"given": LOGGED, "each": "run"}, own):
        result = fitcal.run(config(text, **fit))
        if warned:
            assert f"{100 * (1 - logged / seen):.0f} % too low" in message(result, "doubtful-value")
        else:
            assert not codes(result)


def test_a_flux_that_is_right_as_logged_is_left_alone():
    seen, logged = virgo(8400, 0.039)
    text = run(0, "virgoa", seen=seen, beam=0.039) + run(9, "3c123", seen=logged, beam=0.039)
    assert tables(text)["onoff_results"]["beam_flux"] == approx([seen, logged], abs=0.005)


def test_every_layout_of_results_is_read_and_every_run_kept():
    val = "#onoff#VAL {} 180.0 45.0 {} 1 r 8400.00 1.0 50.0 {} {} 1.00"
    lines = [
        at(0) + val.format("a", "1u", 1, 9) + " 35.2",  # with G/T
        at(0) + val.format("a", "1u", 2, 9),  # the same detector again
        at(0) + val.format("b", "2u", 3, 9),  # another source
        at(5) + val.format("b", "3u", 4, 9),  # later
        at(5) + val.format("b", "4u", 5, 0),  # no diode
        at(9) + "#onoff#APR 1u 8400.00 5.0 1.00 0.5 1.0 0.5",  # neither class nor beam
        at(9) + "#onoff#SIG 1u 0.1 0.2 0.3 0.4 0.5 0.6",
        at(9) + val.format("c", "1u", 6, 9),
        at(12) + "#onoff#SIG 1u 0.1 0.2 0.3 0.4 0.5 0.6",
        at(12) + val.format("c", "1u", 7, 9),
    ]
    found = tables("\n".join(lines))["onoff_results"]
    assert found["sefd"] == approx([1, 2, 3, 4, 5, NAN, 7])
    assert len(set(found["run"].tolist())) == 6
    assert np.isnan(found["compression"]).tolist() == [False] * 4 + [True, False, False]
    assert (found["u_t_cal_jy"][-1], found["u_t_cal_ratio"][-1]) == (0.4, 0.6)


def test_a_table_whose_every_line_is_damaged_names_the_first(config):
    text = run(0).replace("45.0 1u 1 r", "45.0 1u")
    said = refusal(config(text, "onoff_results", model="constant", response="sefd"))
    assert "station.log:16: " in said
    assert "damaged VAL" in said


def test_kokees_results_alone_are_all_there():
    lines = shared("data/kokee-onoff/kokee-2016.log").read_text("latin-1").splitlines(keepends=True)
    found = tables("".join(line for line in lines if "#VAL" in line))["onoff_results"]
    assert (len(found["run"]), len(set(found["run"].tolist()))) == (399, 21)
    assert np.isfinite(tables("".join(lines))["onoff"]["air_temperature"]).all()


def test_the_weather_is_the_nearest_true_reading():
    lines = {
        50: "/wx/1.0,900.0,50.0,1.9,NNE,2.3",
        70: "#wx#/WX/ 2.0, 901.0, 51.0,,",
        71: "/wx/0.0,0.0,0.0",
        72: "#met#wx/-51.0,-1.0,-1.0,-1.0,-1",
        73: "/wx/-999,902.0,$$$$",
        74: '&midob/wx/9,900,9\n2024.061.01:14:00.00;"wx/9,900,9\n2024.061.01:14:00.00#antcn#wx is 9,900,9',
    }
    text = "".join(f"{at(minute)}{line}\n" for minute, line in lines.items())
    text += "".join(run(m) + f"{at(m)}/tsys/1u,40\n" for m in (0, 59, 61, 74, 260))
    found = tables(text)
    for name in ("onoff_results", "tsys"):
        assert found[name]["air_temperature"] == approx([1, 1, 2, 2, NAN])
        assert found[name]["air_pressure"] == approx([900, 900, 901, 902, NAN])
    assert found["wx"]["wind_direction"] == approx([22.5, NAN, NAN, NAN, NAN])
    assert not found["wx"]["skipped"]


def test_every_rack_logs_its_tsys():
    lines = [
        "/tpi/1u,900",
        "/tsys/1u,40.0,2u,0.0,",
        "#tpicd#tsys/1u,41.0,2u,$$$$$$$$",
        "#dbtcn#tsys/ 001l, 42.0, ia  ,-3.0",
        "#rdtcb#tsys/ 00b0, 43.0, AVb0,nan",
        "#fivpt#tsys 192.658  69.740  75.201",
    ]
    found = tables("".join(f"{at(0)}{line}\n" for line in lines))["tsys"]
    assert found["t_sys"] == approx([40, NAN, 41, NAN, 42, NAN, 43, NAN])
    assert found["continuous"].tolist() == [0] * 2 + [1] * 6
    assert found["tpi"] == approx([900] + [NAN] * 7)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("program", ["tpicd", "dbtcn"])
def test_on_and_off_keep_one_order_so_that_noise_is_no_step(program, order):
    pairs = [((105, 100), (100 + step, 100)) for step in (1, -1, 2, -2)] + [((105, 0), (100, 100))]
    text = "".join(
        at(0) + "#{}#tpcont/ 1u,{},{}, 2u ,{},{},ia,7.5\n".format(program, *live[::order], *dead[::order])
        for live, dead in pairs
    )
    found = tables(text)["tpcont"]
    assert found["p_on"] - found["p_off"] == approx([5, 1, 5, -1, 5, 2, 5, -2, NAN, 0])


def test_toruns_counts_give_the_stations_tsys():
    found = tables(shared("data/torun-tsys/ec071mtr.log"))
    on, off = (found["tpcont"][name][found["tpcont"]["detector"] == "1l"] for name in ("p_on", "p_off"))
    assert np.nanmedian(2.0519 * (on + off) / (2 * (on - off))) == approx(36.0, abs=0.1)
    assert len(found["wx"]["time"]) == 76


def test_an_item_carries_its_elevation_to_the_gain_curve():
    data = {"file": CONFIGS / "onoff/night.log", "table": "onoff", "where": 'detector == "1u"'}
    fits = {
        "run": {"model": "onoff", "each": "run", "data": data, "given": LOGGED},
        "curve": {"model": "gain_curve", "data": {"items": "run"}},
        "line": {"model": "constant", "data": {"items": "run"}, "response": "frequency"}
        | {"noise": {"sigma": "1 MHz"}},
    }
    result = fitcal.run({"fits": fits}, method="linear")
    assert value(result, "curve.peak") == approx(0.052, rel=3e-3)
    assert value(result, "curve.best") == approx(50, abs=1)
    assert result.value("line.value").to_value("MHz") == approx(8216.99)


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ("", "113 09.50 41 12.5\n113 9.75 43 13.5"),
        ("INDEX='R1','L1'", "113 09.50 41 12.5 113 09.75 43 13.5"),
        ("INDEX='R1','L1'", "113 09.50\n41 12.5\n113 09.75 43\n13.5"),
        ("INDEX='R1','L1'", "113 09.25 7\n113 09:30 41 12.5\n113 09.75 43 13.5"),
        ("", "113 09:29:60 41 12.5\n113 09:44:60.0 43 13.5"),
    ],
)
def test_antabs_times(keys, rows):
    found = tables(f"TSYS XX FT=1 {keys} /\n{rows}\n/\n")["tsys"]
    assert found["t_sys"].tolist() == [41, 12.5, 43, 13.5]
    assert 24 * (found["day"] - 113) == approx([9.5, 9.5, 9.75, 9.75])


@pytest.mark.parametrize(
    ("head", "right", "left"),
    [
        ("TSYS XX INDEX='R1','X','L1' /", [10], [60]),
        ("TSYS XX INDEX='R1|L1','R2','x' /", [10, 20], [10]),
        ("TSYS XX INDEX='R1','X','R2' INDEX2='X','L1','L2' /", [10, 60], [20, 60]),
        ("CONTROL INDEX='L1:4','R1','R2' / TSYS XX /", [20, 60], [10]),
        ("CONTROL INDEX='L1','L2' / TSYS XX INDEX='R1','R2','L1' /", [10, 20], [60]),
    ],
)
def test_each_hand_has_its_columns_and_no_value_counts_twice(config, head, right, left):
    text = f"{head}\n113 09:30 10 20 60\n/\n"
    found = tables(text)["tsys"]
    assert [found["t_sys"][found["polarisation"] == hand].tolist() for hand in "RL"] == [right, left]
    fit = {"table": "tsys", "model": "constant", "response": "t_sys", "noise": {"sigma": "99 K"}}
    assert value(fitcal.run(config(text, **fit)), "f.value") == approx(np.mean(list({*right, *left})))
    by_hand = fitcal.run(config(text, each="polarisation", **fit))
    assert [value(by_hand, f"f[{hand}].value") for hand in "RL"] == approx([np.mean(right), np.mean(left)])


def test_rewritten_antab_has_one_line_for_a_card_and_keeps_its_comments(tmp_path):
    poly = ",".join(["0.123456789"] * 9)
    text = f"FT ELEV GAIN DPFU=1 ! SEFDs\n POLY={poly} /\nTSYS FT FT=2 /\n113 09:30 5\n/\n! for Toruń\n"
    (tmp_path / "in").write_text(text, "utf-8")
    assert command("export", tmp_path / "in", tmp_path / "out.antab").status == 0
    again = (tmp_path / "out.antab").read_text("utf-8")
    assert again.splitlines()[:3] == ["! SEFDs", f"GAIN FT ELEV DPFU=1.0 POLY={poly} /", "TSYS FT FT=2.0 /"]
    assert again.endswith("/\n! for Toruń\n")
    assert antab.parse_antab(again, "t") == antab.parse_antab(text, "t")
