"""Wall time and memory of the `fitcal` command on large campaigns of simulated tips, and on a large table.

Memory is the peak of the command and its workers together.
Usage: python scripts/benchmark_campaign.py [growth], the latter for 10,000 and 100,000 tips, in ten minutes.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

CONFIG = """\
simulated: true
inputs:
  t_atm: 270 +/- 5 K
  scale: 1 +/- 2.5 %
fits:
  tip:
    model: tip
    each: file
    data: {file: tips/*.csv}
    response: t_sys * scale
    given: {t_atm: t_atm, t_cmb: 2.7 K}
derived:
  t_rx: mean(tip.t_rx)
"""


def write_tip(path: Path, rows: int, rng: np.random.Generator, spare_columns: int = 0) -> None:
    elevation = np.linspace(88, 15, rows)
    t_sys = (
        40
        + 270
        - 267.3 * np.exp(-rng.uniform(0.03, 0.1) / np.sin(np.radians(elevation)))
        + rng.normal(0, 0.2, rows)
    )
    table = np.column_stack([elevation, t_sys, rng.normal(size=(rows, spare_columns))])
    header = ",".join(["elevation [deg]", "t_sys [K]", *"abc"[:spare_columns]])
    np.savetxt(path, table, "%.5f", ",", header=header, comments="")


def campaign(folder: Path, count: int) -> Path:
    (folder / "tips").mkdir(parents=True)
    rng = np.random.default_rng(1)
    for number in range(count):
        write_tip(folder / f"tips/{number:05}.csv", 60, rng)
    (folder / "analysis.yaml").write_text(CONFIG)
    return folder / "analysis.yaml"


def measure(name: str, *arguments: object) -> None:
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen(
        [sys.executable, "-m", "fitcal", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while process.returncode is None:
        with suppress(psutil.Error):
            root = psutil.Process(process.pid)
            peak = max(peak, sum(p.memory_info().rss for p in (root, *root.children(recursive=True))))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.4)
    failure = f" (exit status {process.returncode})" * bool(process.returncode)
    print(f"| {name}{failure} | {time.perf_counter() - start:.1f} s | {peak / 1e6:.0f} MB |", flush=True)


def main(root: Path) -> None:
    print("| run | wall time | peak memory |\n|---|---|---|")
    write_tip(root / "large.csv", 1_000_000, np.random.default_rng(1), 3)
    measure("`fitcal inspect` of a CSV of a million rows and five columns", "inspect", root / "large.csv")
    for count, flags, what in ((1000, (), "4,000 draws each"), (10_000, ("--method", "linear"), "linear")):
        config = campaign(root / str(count), count)
        for jobs in (1, 2):
            measure(
                f"{count:,} tips, {what}, {jobs} job{'s' * (jobs > 1)}",
                "run",
                config,
                *flags,
                "--jobs",
                jobs,
                "--out",
                root / f"{count}-{jobs}",
            )
        again = ("run", config, *flags, "--out", root / f"{count}-2")
        measure("the same again, with nothing changed", *again)
        write_tip(config.parent / "tips/00007.csv", 60, np.random.default_rng(2))
        measure("the same again, with one file changed", *again)


def growth(root: Path) -> None:
    for count in (10_000, 100_000):
        config = campaign(root / str(count), count)
        flags = ("--method", "linear", "--jobs", 2, "--out", root / f"{count}-out")
        measure(f"{count:,} tips, linear, 2 jobs", "run", config, *flags)
        measure("the same again, with nothing changed", "run", config, *flags)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (growth if "growth" in sys.argv[1:] else main)(Path(scratch))
