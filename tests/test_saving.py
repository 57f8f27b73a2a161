"""No command loses work, and no trouble with a disk, a name or a console ends in a traceback."""

import errno
import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import lowest_versions
import pytest
from seasons import season, write_tip
from support import CONFIGS, command, refusal

import fitcal
from fitcal import saving
from fitcal.cli import main
from fitcal.filenames import Stems, path_from

FAST = ("--method", "linear", "--no-plots")
TIP = "fits: {tip: {model: tip, data: {file: %s}, given: {t_atm: 270 K}}}\n"


@pytest.fixture(autouse=True)
def two_nights(tmp_path, monkeypatch):
    """a.yaml fits mon/dip.csv, whose opacity is 0.05, and a.yml fits tue/dip.csv, with 0.12."""
    monkeypatch.chdir(tmp_path)
    for config, day, tau in (("a.yaml", "mon", 0.05), ("a.yml", "tue", 0.12)):
        write_tip(Path(day, "dip.csv"), tau=tau)
        Path(config).write_text(TIP % f"{day}/dip.csv")


def works(*arguments):
    ran = command(*arguments)
    assert ran.status == 0, ran.err
    return ran.out


def opacities():
    folders = [path.parent for path in Path().rglob("result.json")]
    return {f.as_posix(): round(fitcal.load(f).value("tip.tau").value, 2) for f in folders}


def files():
    found = (path for path in Path().rglob("*") if path.is_file() and ".fitcal" not in path.parts)
    return {path: path.read_bytes() for path in found}


def append(file, text):
    Path(file).write_bytes(Path(file).read_bytes() + text.encode())


@contextmanager
def disk_with_room_for(size):
    """No file of this process can grow beyond `size` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Python would cache a module that it imports meanwhile cut short, and fail on it ever after.
    with mock.patch.object(sys, "dont_write_bytecode", True):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


SOURCES = [("run", "a.yaml", "a.yml", "results-a"), ("tip", "mon/dip.csv", "tue/dip.csv", "fitcal-dip")]


@pytest.mark.parametrize(("verb", "first", "second", "usual"), SOURCES)
def test_two_sources_of_one_stem_each_keep_a_folder(verb, first, second, usual):
    works(verb, first, *FAST)
    works(verb, second, *FAST)
    write_tip(Path("tue/dip.csv"), tau=0.2)
    assert f"{usual}-2" in works(verb, Path(second).absolute(), *FAST)
    assert opacities() == {usual: 0.05, f"{usual}-2": 0.2}


@pytest.mark.parametrize(("verb", "first", "second"), [source[:3] for source in SOURCES])
def test_another_sources_results_in_a_chosen_folder_are_kept(verb, first, second, caplog):
    for source in (first, second):
        works(verb, source, *FAST, "--out", "out")
    assert opacities() == {"out/kept-1": 0.05, "out": 0.12}
    assert "another config or data file" in caplog.text
    assert verb == "run" or "mon/dip.csv" in Path("out/kept-1/analysis.yaml").read_text()


def test_results_stay_their_sources_when_moved_rebuilt_or_saved_again(monkeypatch):
    works("run", "a.yaml", *FAST)
    monkeypatch.setattr("fitcal.report.plots.list_plots", lambda _: {})
    works("report", "results-a")
    fitcal.load("results-a").save("results-a", plots=False)
    Path("moved").mkdir()
    for name in ("a.yaml", "mon", "results-a"):
        shutil.move(name, "moved")
    write_tip(Path("moved/mon/dip.csv"), tau=0.2)
    works("run", "moved/a.yaml", *FAST)
    assert opacities() == {"moved/results-a": 0.2}


@pytest.mark.parametrize(
    ("file", "change"),
    [
        ("budget.csv", lambda content: content + b"my own row\n"),
        (".fitcal-files", lambda content: re.sub(rb"\t.*", b"", content)),
        (".fitcal-files", lambda content: bytes(len(content))),
    ],
    ids=["edited", "with no marks", "with a damaged list"],
)
def test_results_that_may_hold_edits_are_kept_once(file, change):
    works("run", "a.yaml", *FAST)
    (path := Path("results-a", file)).write_bytes(change(path.read_bytes()))
    budget = Path("results-a/budget.csv").read_bytes()
    for tau in (0.1, 0.2):
        write_tip(Path("mon/dip.csv"), tau=tau)
        works("run", "a.yaml", *FAST)
    assert opacities() == {"results-a/kept-1": 0.05, "results-a": 0.2}
    assert Path("results-a/kept-1/budget.csv").read_bytes() == budget


def test_a_config_that_an_earlier_release_saved_is_not_taken_for_edited():
    mark = hashlib.sha256(b"title: old\n").hexdigest()[:8]
    Path("fitcal-dip").mkdir()
    Path("fitcal-dip/analysis.yaml").write_text(old := f"# Written by 'fitcal tip' ({mark}).\ntitle: old\n")
    works("tip", "mon/dip.csv", *FAST)
    assert Path("fitcal-dip/kept-1/analysis.yaml").read_text() == old


@pytest.mark.parametrize(
    ("edited", "more"), [("plan/tip.csv", ()), ("made/analysis.yaml", ("--out", "made"))]
)
def test_simulate_replaces_only_its_own_untouched_files(edited, more):
    works("example", "plan")
    works("simulate", "plan/analysis.yaml", *more)
    Path(edited).write_bytes(Path(edited).read_bytes().replace(b"\n", b"\r\n"))
    works("simulate", "plan/analysis.yaml", "--seed", 2, *more)
    other = shutil.copy("plan/analysis.yaml", "plan/other.yaml")
    assert "another config" in command("simulate", other, *more).err
    append(edited, "# mine\n")
    before = files()
    assert "edits of yours" in command("simulate", "plan/analysis.yaml", *more).err
    assert files() == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("example", "atca"),
        ("tip", "mon/dip.csv", *FAST),
        ("run", "a.yaml", *FAST, "--seed", 2),
        ("run", "mon/a.yaml", *FAST),
        ("simulate", CONFIGS / "plan/analysis.yaml", "--out", "made"),
        ("export", "results-a", "a.yml", "--format", "ecsv", "--force"),
    ],
    ids=["example", "quick", "run", "campaign", "simulate", "export"],
)
def test_a_full_disk_changes_no_file_and_hinders_no_later_run(arguments):
    season(Path("mon"), 2)
    works("run", "a.yaml", *FAST)
    before = files()
    with disk_with_room_for(500):
        ran = command(*arguments)
    assert (ran.status, "Free some space" in ran.err, files()) == (2, True, before)
    works(*arguments)


def test_output_to_a_full_disk_is_an_error(monkeypatch):
    with Path("list.txt").open("w") as output, disk_with_room_for(10), pytest.raises(SystemExit) as exited:
        monkeypatch.setattr(sys, "stdout", output)
        monkeypatch.setattr(sys, "stderr", said := io.StringIO())
        main(["example"])
    assert (exited.value.code, "Free some space" in said.getvalue()) == (2, True)


def test_a_link_and_permissions_outlast_an_export():
    works("run", "a.yaml", *FAST)
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    works("export", "results-a", "link.csv", "--force")
    assert ("tip.tau" in Path("real.csv").read_text(), Path("real.csv").stat().st_mode & 0o777) == (
        True,
        0o600,
    )


def test_the_resolved_config_names_a_link_as_the_config_does():
    Path("today").symlink_to("mon")
    works("run", "a.yaml", *FAST, "--set", "tip.data.file=today/dip.csv")
    assert "../today/dip.csv" in Path("results-a/config.resolved.yaml").read_text()


def test_long_names():
    long = "x" * 300
    for arguments in (("tip", long), ("report", long), ("compare", long), ("example", "tip", long)):
        assert "too long" in command(*arguments).err
    assert "too long" in refusal("a.yaml", out=long)
    with pytest.raises(fitcal.FitcalError, match="too long"):
        fitcal.load(long)
    works("tip", shutil.copy("mon/dip.csv", longest := "é" * 125 + ".csv"), *FAST)
    works("export", *opacities(), longest, "--force")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_names_that_are_not_utf_8():
    config = season(Path("mon"), 2)
    write_tip(latin := Path(os.fsdecode(b"mon/tips/day\xe9.csv")))
    Path(os.fsdecode(b"mon/tips/day\xe8.csv")).write_text("no table")
    assert command("run", config, *FAST).status == 1
    assert list(fitcal.load("mon/results-a").item_table()["key"]) == ["day0", "day1", "dayè", "dayé"]
    assert "Opacity from dayé.csv" in works("tip", latin, *FAST)


def test_stems_hold_on_every_system():
    stems = Stems()
    keys = [
        "fit_tip[A]",
        "fit_tip[a]",
        "fit_tip a",
        'a<>:"/\\|?*b',
        "aux",
        "COM1.x",
        "end.",
        "?",
        "天" * 99,
        "天" * 98,
    ]
    assert [stems.new(key) for key in keys] == [
        *("fit_tip_A", "fit_tip_a_2", "fit_tip_a_3", "a_b", "_aux", "_COM1.x", "end", "_"),
        *("天" * 33, "天" * 33 + "_2"),
    ]


def test_a_path_on_another_drive_stays_whole(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda *_: int("ValueError, as on Windows"))
    assert path_from(Path("mon"), Path("a.yaml")) == Path("a.yaml").resolve().as_posix()


def test_a_result_that_is_open_on_windows_stops_the_run_before_any_change(monkeypatch):
    works("run", "a.yaml", *FAST)
    before, open_file = files(), Path.open

    def held(path, mode="r", *more, **options):
        if path == Path("results-a/budget.csv") and "+" in mode:
            raise PermissionError(errno.EACCES, "in use")
        return open_file(path, mode, *more, **options)

    monkeypatch.setattr(saving, "WINDOWS", True)
    monkeypatch.setattr(Path, "open", held)
    assert "budget.csv is open in another program" in command("run", "a.yaml", *FAST, "--seed", 2).err
    assert files() == before


def test_nothing_depends_on_the_systems_encoding():
    config = season(Path("mon"), 2, title="Jyväskylä 天")
    write_tip(Path("mon/tips/dayé.csv"))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    arguments = [sys.executable, "-m", "fitcal", "run", config, *FAST]
    printed = subprocess.run(arguments, env=ascii_only, check=True, capture_output=True).stdout
    assert b"40.0 +/- 1.0 K" in printed
    assert fitcal.load("mon/results-a").to_dict()["title"] == "Jyväskylä 天"
    assert "dayé" in Path("mon/results-a/summary.ecsv").read_text(encoding="utf-8")


def test_every_dependency_has_a_lower_bound_to_test():
    Path("p.toml").write_text(
        project
        := '[project]\ndependencies = ["a.b>=1.2"]\noptional-dependencies = {dask = ["c>=3"], arviz = []}'
    )
    assert lowest_versions.pins(Path("p.toml")) == ["a.b==1.2", "c==3"]
    Path("p.toml").write_text(project.replace(">=3", ""))
    with pytest.raises(SystemExit, match="NAME>=VERSION"):
        lowest_versions.pins(Path("p.toml"))
    assert lowest_versions.pins()
