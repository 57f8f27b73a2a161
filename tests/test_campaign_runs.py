"""A campaign gives the same results however and wherever it runs, and does no work twice."""

import json
import logging
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from seasons import ELEVATION, TIP, season, write_tip
from support import refusal, slab

import fitcal
from fitcal.campaign import executors
from fitcal.campaign.batch import running

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def assert_same(first, second):
    assert first.to_dict() == second.to_dict()
    assert list(first.draws) == list(second.draws)
    assert all(np.array_equal(first.draws[name], second.draws[name]) for name in first.draws)


@pytest.fixture
def fitted(monkeypatch):
    """The keys of the items that are computed in this process."""
    keys, run = [], executors.run_batch
    monkeypatch.setattr(
        executors, "run_batch", lambda job, tasks: keys.extend(t.key for t in tasks) or run(job, tasks)
    )
    return keys


def test_a_rerun_computes_only_what_changed(tmp_path, fitted, monkeypatch):
    config, options = season(tmp_path, 4), {"out": tmp_path / "out", "plots": False, "draws": 200}

    def recomputed(**more):
        fitted.clear()
        fitcal.run(config, **options | more)
        return list(fitted)

    assert len(recomputed()) == 4
    os.utime(tmp_path / "tips/day1.csv")
    assert recomputed() == recomputed(overrides={"derived.tau": "mean(tip.tau)", "title": "new"}) == []
    write_tip(tmp_path / "tips/day2.csv", 50)
    write_tip(tmp_path / "tips/day7.csv")
    assert recomputed() == ["day2", "day7"]
    assert_same(fitcal.load(tmp_path / "out"), fitcal.run(config, draws=200))
    (tmp_path / "out/summary.csv").unlink()
    assert (recomputed(), (tmp_path / "out/summary.csv").exists()) == ([], True)
    assert len(recomputed(overrides={"scale": "1 +/- 2 %"})) == len(recomputed(seed=2)) == 5
    monkeypatch.setattr("fitcal.campaign.running.versions", lambda: {"fitcal": "next"})
    assert len(recomputed(seed=2, overrides={"title": "newer"})) == 5
    (tmp_path / "out/.fitcal/items.sqlite").write_bytes(b"damaged" * 999)
    assert len(recomputed()) == 5


DAMAGE = {
    "a draw": lambda content, draw: content.replace(draw, bytes(8)),
    "a digit of a report": lambda content, _: content.replace(b'"rows_used": 30', b'"rows_used": 31'),
    "text that is not UTF-8": lambda content, _: content.replace(b"rows_used", b"rows\xffused"),
    "the table's definition": lambda content, _: content.replace(b"CREATE TABLE", b"CREATE \xffABLE"),
    "the header's leave to write": lambda content, _: content[:18] + b"\x09" + content[19:],
    "all but the first page": lambda content, _: content[:4096].ljust(len(content), b"\0"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_changes_no_number(tmp_path, fitted, damage):
    config, options = season(tmp_path, 2), {"out": tmp_path / "out", "plots": False, "draws": 100}
    first, cache = fitcal.run(config, **options), tmp_path / "out/.fitcal/items.sqlite"
    whole = cache.read_bytes()
    cache.write_bytes(DAMAGE[damage](whole, first.draws["tip[day0].tau"][50].tobytes()))
    assert cache.read_bytes() != whole
    (tmp_path / "out/report.html").unlink()
    assert_same(fitcal.run(config, **options), first)
    assert fitted == ["day0", "day1"] * 2


@pytest.mark.parametrize("in_groups", [True, False])
def test_too_little_memory_is_an_error_of_the_run_and_not_of_an_item(tmp_path, monkeypatch, in_groups):
    monkeypatch.setattr(running, "has_groups", lambda _: in_groups)
    monkeypatch.setattr(running, "solve_stack" if in_groups else "fit_item", lambda *_: np.empty(2**58))
    assert "not enough memory" in refusal(season(tmp_path, 2))


def test_a_rerun_sees_a_change_in_either_of_two_files_of_one_name(tmp_path):
    fits = {}
    for month in ("jan", "feb"):
        write_tip(tmp_path / month / "a.csv")
        fits[month] = TIP | {"each": "file", "data": {"file": str(tmp_path / month / "*.csv")}}
    options = {"out": tmp_path / "out", "plots": False, "method": "linear"}
    fitcal.run({"fits": fits}, **options)
    write_tip(tmp_path / "jan/a.csv", 50)
    result = fitcal.run({"fits": fits}, **options)
    assert [result.value(f"{month}[a].t_rx").value for month in fits] == pytest.approx([50, 40], abs=0.5)
    data = result.to_dict()["provenance"]["data"]
    assert [file["file"] for file in data] == ["a.csv", "a.csv"]
    assert data[0]["sha256"] != data[1]["sha256"]


def test_earlier_results_are_not_taken_for_data(tmp_path):
    config, options = season(tmp_path, 2), {"out": tmp_path / "tips/out", "plots": False, "method": "linear"}
    for _ in range(3):
        result = fitcal.run(config, overrides={"tip.data.file": "tips/**/*.csv"}, **options)
        assert list(result.item_table()["key"]) == ["day0", "day1"]
        (tmp_path / "tips/out/budget.csv").write_text("edited, and so kept")


def test_a_table_that_grows_has_only_its_new_and_changed_items_fitted(tmp_path, fitted):
    fit = TIP | {"each": "day", "data": {"file": str(tmp_path / "all.csv")}}

    def recomputed(t_rx, unit="K"):
        rows = [
            (day, el, t_sys + 0.1 * (-1) ** row)
            for day, level in enumerate(t_rx)
            for row, (el, t_sys) in enumerate(zip(ELEVATION, slab(ELEVATION, level, 0.05), strict=True))
        ]
        np.savetxt(tmp_path / "all.csv", rows, "%g", ",", header=f"day,el [deg],t_sys [{unit}]", comments="")
        fitted.clear()
        result = fitcal.run({"fits": {"tip": fit}}, out=tmp_path / "out", plots=False, draws=200)
        keys = list(fitted)
        assert_same(result, fitcal.run({"fits": {"tip": fit}}, draws=200))
        return keys

    assert recomputed([40, 41, 42]) == ["0", "1", "2"]
    assert recomputed([40, 45, 42, 43]) == ["1", "3"]
    assert len(recomputed([40, 45, 42, 43], "deg_C")) == 4


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    config = season(tmp_path_factory.mktemp("season"), 48, draws=500)
    return config, fitcal.run(config, jobs=1)


def start(*arguments):
    return psutil.Popen(
        [sys.executable, "-m", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def items_kept(out):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{out}/.fitcal/items.sqlite?mode=ro", uri=True)) as database,
    ):
        return database.execute("SELECT count(*) FROM items").fetchone()[0]
    return 0


def workers_of(process):
    return [child for child in process.children() if "resource_tracker" not in " ".join(child.cmdline())]


@posix
def test_two_jobs_give_the_same_though_a_worker_is_killed(reference, tmp_path):
    run = start("fitcal", "run", reference[0], "--out", tmp_path, "--no-plots", "--jobs", 2)
    wait_for(lambda: items_kept(tmp_path))
    workers_of(run)[0].kill()
    assert run.wait(120) == 0
    assert_same(fitcal.load(tmp_path), reference[1])


@posix
@pytest.mark.parametrize(("sent", "jobs"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_stopped_run_resumes(reference, tmp_path, fitted, sent, jobs):
    run = start("fitcal", "run", reference[0], "--out", tmp_path, "--no-plots", "--jobs", jobs)
    wait_for(lambda: items_kept(tmp_path))
    workers = workers_of(run)
    run.send_signal(getattr(signal, sent))
    assert run.wait(60) in (-signal.SIGKILL, 130)
    wait_for(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    resumed = fitcal.run(reference[0], out=tmp_path, plots=False, jobs=1)
    assert 0 < len(fitted) < 48
    assert_same(resumed, reference[1])


def test_two_runs_into_one_folder_take_turns(reference, tmp_path):
    runs = [
        start("fitcal", "run", reference[0], "--out", tmp_path, "--no-plots", "--jobs", 1) for _ in range(2)
    ]
    assert [run.wait(120) for run in runs] == [0, 0]
    assert_same(fitcal.load(tmp_path), reference[1])


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    about, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        about,
    )
    started = [start("dask", "scheduler", "--port", 0, *local)]
    try:
        wait_for(lambda: about.exists() and about.read_text().endswith("}"))
        started += [
            start("dask", "worker", "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, *local)
            for _ in range(2)
        ]
        with distributed.Client(scheduler_file=str(about), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        started.append(
            start("fitcal", "run", reference[0], "--out", out, "--no-plots", "--scheduler", address)
        )
        wait_for(lambda: items_kept(out))
        started[1].kill()
        assert started[-1].wait(120) == 0
    finally:
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
            process.wait()
    assert_same(fitcal.load(out), reference[1])


def test_a_lost_scheduler_is_one_short_error(tmp_path, monkeypatch, caplog):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_TIMEOUT", 5)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    about = tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = start("dask", "scheduler", "--port", 0, "--scheduler-file", about, *local)

    def end_it(message="Dask worker", *_):
        if "Dask worker" in message and scheduler.poll() is None:
            scheduler.kill()
            scheduler.wait()

    try:
        wait_for(lambda: about.exists() and about.read_text().endswith("}"))
        address = json.loads(about.read_text())["address"]
        said = refusal(season(tmp_path, 2), out=tmp_path / "out", scheduler=address, progress=end_it)
    finally:
        end_it()
    assert f"scheduler at {address} was lost" in said
    assert not caplog.records
