"""What the command leaves unimported. Each test needs a process of its own."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from fitcal import imports
imports._COMPANIONS["host"] = ("companion",)
if sys.argv[1] == "command":
    imports.own_the_process()
print(imports.library("host").has_companion)
import companion
"""
HOST = """
try:
    import companion
    has_companion = True
except ImportError:
    has_companion = False
"""


@pytest.mark.parametrize(("caller", "kept"), [("command", "False"), ("notebook", "True")])
def test_only_the_command_denies_a_library_its_companions_and_they_can_still_be_imported(
    tmp_path, caller, kept
):
    (tmp_path / "host.py").write_text(HOST)
    (tmp_path / "companion.py").touch()
    (tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, tmp_path / "program.py", caller], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, kept)


LMFIT = """
import sys
from fitcal import imports
imports.own_the_process()
lmfit, emcee = imports.library("lmfit"), imports.library("emcee")
print("scipy.stats" in sys.modules)
print(round(float(lmfit.minimizer.norm_dist.cdf(1.0)), 4))
print(emcee.moves.kde.gaussian_kde([1.0, 2.0, 4.0]).n)
"""


def test_the_command_imports_scipy_s_statistics_only_if_lmfit_or_emcee_use_them():
    done = subprocess.run([sys.executable, "-c", LMFIT], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "0.8413", "3"], done.stderr
