"""Every command, config and Python block of the README and the manual, run page by page as a reader would."""

import inspect
import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401 (its defaults must load before they are changed)
import pytest
import reproduce_paper
import write_reference
from support import CONFIGS, ROOT, command

import fitcal
from fitcal import limits
from fitcal.campaign.table import FLAGS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+(?:\.\d+)?")
BIN = Path(sys.executable).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def run_line(line, background):
    """Returns what a fitcal command printed."""
    words = shlex.split(line, comments=True)
    if words[0] in ("pip", "make"):  # these install, so they are for CI to run
        assert " ".join(words) in (ROOT / ".ci/run").read_text()
        return ""
    if words[0] == "dask":
        assert words.pop() == "&"
        process = subprocess.Popen([BIN / "dask", *words[1:]], stderr=subprocess.DEVNULL)
        background.callback(lambda: (process.terminate(), process.wait()))
        return ""
    assert words[0] == "fitcal"
    target = Path(words[-1]) if words[-2] == ">" else None
    ran = command(*words[1 : -2 if target else None])
    assert ran.status == int(line.partition("# exit status ")[2] or 0), f"{line}\n{ran.out}{ran.err}"
    if target:
        target.write_text(ran.out)
    return ran.out


def assert_shown(expected, printed):
    """The words must match exactly, and the numbers as far as another machine's draws would."""
    for passage in expected.split("...\n"):
        passage = " ".join(passage.split())
        pattern = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(passage)))
        match = re.search(pattern, " ".join(printed.split()))
        assert match, f"{passage}\nis not in\n{printed}"
        assert list(map(float, match.groups())) == pytest.approx(
            list(map(float, NUMBER.findall(passage))), rel=0.01
        )


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A stand-in for a batch system, which runs each job here, on loopback."""
    (folder := tmp_path / "slurm").mkdir()
    (folder / "sbatch").write_text('#!/bin/sh\nbash -c "exec $(tail -n 1 "$1")" >/dev/null 2>&1 &\necho $!\n')
    (folder / "scancel").write_text('#!/bin/sh\nkill "$1" 2>/dev/null\nexit 0\n')
    for script in folder.iterdir():
        script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    worker = ["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0", "--no-nanny"]
    scheduler = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(
        {"jobqueue.slurm.scheduler-options": scheduler, "jobqueue.slurm.worker-extra-args": worker}
    ):
        yield


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.stem
)
@pytest.mark.usefixtures("slurm", "forget_registered_models")
def test_a_page_works(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    text, printed, names = page.read_text().replace("8786", str(free_port())), "", {}
    with ExitStack() as background:
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            if language == "sh":
                printed = "".join(run_line(line, background) for line in block.splitlines())
            elif language == "text":
                assert_shown(block, printed)
            elif language == "yaml":
                (path := Path(re.match(r"# (\S+\.yaml)\n", block)[1])).write_text(block)
                assert f"fitcal run {path}" in text or fitcal.run(path).ok
            elif language == "python":
                exec(block, names)
            else:
                assert language == "toml"


def test_every_flag_that_the_prose_offers_is_used_in_a_recipe_or_a_test():
    pages = "".join(page.read_text() for page in PAGES)
    fenced = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
    used = "".join([*fenced.findall(pages), *(path.read_text() for path in (ROOT / "tests").rglob("*.py"))])
    offered = set(re.findall(r"(?<=[` ])--[a-z][\w-]+", fenced.sub("", pages)))
    flags = set(re.findall(r"--[a-z][\w-]+", (ROOT / "docs/reference/commands.md").read_text()))
    assert len(offered & flags) > 10
    assert (offered & flags) - set(re.findall(r"--[a-z][\w-]+", used)) == set()


JOBS = re.findall(r"\| `(fitcal [^`]+)` \|", (ROOT / "README.md").read_text())
FILES_OF_JOBS = {
    "tip.csv": "tip/tip.csv",
    "loads.csv": "atca/loads.csv",
    "noise.csv": "enr/noise_source.csv",
    "scan.csv": "focus/3cm.csv",
    "drift.csv": "drift/drift.csv",
    "exp.log": "antab/demoxx.log",
    "c.rxg": "antab/c.rxg",
    "analysis.yaml": "plan/analysis.yaml",
}


@pytest.mark.parametrize("line", JOBS, ids=lambda line: line.split()[1])
def test_each_command_in_the_readme_s_table_works(line, tmp_path):
    words = [
        CONFIGS / FILES_OF_JOBS[word] if word in FILES_OF_JOBS else word for word in shlex.split(line)[1:]
    ]
    ran = command(*words, *(() if words[0] == "plan" else ("--no-plots", "--out", tmp_path)))
    assert (ran.status, ran.err) == (0, "")
    assert "±" in ran.out


@pytest.mark.parametrize(("name", "listed"), [("example", "season"), ("models", "gain_curve")])
def test_a_bare_command_lists_what_the_tutorial_says(name, listed):
    ran = command(name)
    assert (ran.status, listed in ran.out) == (0, True)


@pytest.mark.parametrize(
    "page",
    [*PAGES, *ROOT.glob("docs/reference/*.md"), ROOT / "results/README.md"],
    ids=lambda page: page.stem,
)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_tip_passes_through_the_files_that_the_architecture_names(tmp_path):
    path = (ROOT / "docs/architecture.md").read_text().partition("A campaign's items")[0]
    named, called = re.findall(r"`(\w+/[\w/]*(?:\.py)?|api\.py)`", path.partition("| file |")[2]), set()
    sys.setprofile(lambda frame, event, _: called.add(frame.f_code.co_filename))
    try:
        command("run", CONFIGS / "tip/analysis.yaml", "--out", tmp_path, "--draws", 200)
    finally:
        sys.setprofile(None)
    assert len(named) > 30
    assert [
        name for name in named if not any(f"fitcal/{name}" in Path(file).as_posix() for file in called)
    ] == []


def test_the_reference_is_what_the_code_gives():
    for name, text in write_reference.pages().items():
        assert (write_reference.REFERENCE / name).read_text() == text, "run make docs"


def test_the_page_of_results_is_what_the_script_writes(tmp_path):
    reproduce_paper.main(tmp_path)
    assert_shown((ROOT / "results/README.md").read_text(), (tmp_path / "README.md").read_text())
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 3e6


def test_every_warning_code_and_limit_is_in_the_manual():
    source = "".join(path.read_text() for path in (ROOT / "fitcal").rglob("*.py"))
    raised = set(
        re.findall(r'(?:Notice|warn|yield|return|append\()\s*\(?\s*"([a-z]+(?:-[a-z]+)+|outliers)",', source)
    ) | set(re.findall(r'code="([a-z-]+)"', source))
    listed = set(
        re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    )
    assert raised == listed
    of_fits = (ROOT / "docs/troubleshooting.md").read_text().partition("## Inputs")[0]
    assert {code for code in listed if f"| `{code}` |" in of_fits} <= set(FLAGS) <= listed
    section = (ROOT / "docs/formats.md").read_text().partition("## Limits")[2]
    assert all(
        f" {value:,}" in section for _, value in inspect.getmembers(limits, lambda v: isinstance(v, int))
    )
