"""Do the tests notice when the code is wrong?

Each mutant is a module with one small change, made by cosmic-ray, in a temporary copy of the project. It is
caught if the module's tests then fail. Every survivor is listed: it calls for a test, unless the change
makes no difference to any result. The exit status is 1 if a module has less than 90 % caught.

Usage: python scripts/mutation.py [NAME ...], where NAME is a module or a folder, such as linear or physics.
It needs fork(), so it does not run on Windows.
"""

import ast
import importlib
import importlib.util
import itertools
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pytest
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.number_replacer import NumberReplacer
from cosmic_ray.plugins import get_operator
from parso.python.tree import Number

ROOT = Path(__file__).resolve().parent.parent
REQUIRED_SHARE = 0.9

# Each module under fitcal/, and the files under tests/ that must catch its mutants. They run once for each
# mutant and without conftest.py, so name quick tests that call the module directly.
TESTS = {
    "physics/absorption.py": ["physics/test_absorption.py"],
    "physics/atmosphere.py": ["physics/test_atmosphere.py"],
    "physics/constants.py": ["physics/test_constants.py"],
    "physics/efficiency.py": ["physics/test_efficiency.py"],
    "physics/flux.py": ["physics/test_flux.py"],
    "physics/flux_tables.py": ["physics/test_flux.py"],
    "physics/focus.py": ["physics/test_focus.py"],
    "physics/linearity.py": ["physics/test_linearity.py"],
    "physics/loads.py": ["physics/test_loads.py"],
    "physics/radiation.py": ["physics/test_radiation.py"],
    "physics/sky.py": ["physics/test_sky.py"],
    "physics/spectral_lines.py": ["physics/test_absorption.py"],
    "uncertainty/linear.py": ["uncertainty/test_linear.py"],
    "uncertainty/pooling.py": ["uncertainty/test_pooling.py"],
    "sampler/convergence.py": ["convergence/test_criteria.py"],
    "sampler/ensemble.py": ["convergence/test_tallies.py"],
    "fit/diagnose/convergence.py": ["convergence/test_verdict.py"],
}

# cosmic-ray can put any operator in place of any other. Most such swaps (+ to <<, < to `is`, -x to ~x) and
# the removal of a decorator break the code so plainly that any test catches them, which flatters the score.
# These are the slips that a person could make: the inverse operation, the reversed or the nearly equal test.
ARITHMETIC = "Add_Sub Sub_Add Mul_Div Div_Mul Pow_Mul FloorDiv_Div Mod_FloorDiv BitOr_BitAnd BitAnd_BitOr"
COMPARISONS = "Eq_NotEq NotEq_Eq Lt_LtE Lt_Gt LtE_Lt LtE_GtE Gt_GtE Gt_Lt GtE_Gt GtE_LtE Is_IsNot IsNot_Is"
OPERATORS = [
    *(f"ReplaceBinaryOperator_{swap}" for swap in ARITHMETIC.split()),
    *(f"ReplaceComparisonOperator_{swap}" for swap in COMPARISONS.split()),
    *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
    "AddNot",
    "ExceptionReplacer",
    "ReplaceAndWithOr",
    "ReplaceOrWithAnd",
    "ReplaceBreakWithContinue",
    "ReplaceContinueWithBreak",
    "ReplaceFalseWithTrue",
    "ReplaceTrueWithFalse",
    "ZeroIterationForLoop",
]

# A mutant that loops for ever counts as caught. The limit is on processor time, which other work on the
# machine does not use up, and is this many times what the unchanged module's tests take.
PATIENCE = 20

# Imported once, before the forks, so that no mutant pays for them.
PRELOADED = [
    "numpy",
    "scipy.constants",
    "scipy.integrate",
    "scipy.optimize",
    "scipy.stats",
    "astropy.units",
    "emcee",
    "pydantic",
]


class WrongNumber(NumberReplacer):
    """cosmic-ray adds 1 to a number or takes 1 away, which is gross for a coefficient such as 0.0498.

    For a float other than zero, the second change is to make it 1 % larger instead.
    """

    def mutate(self, node: Number, index: int) -> Number:
        value = ast.literal_eval(node.value)
        if index == 1 and isinstance(value, float) and value != 0:
            return Number(f"{1.01 * value:.12g}", node.start_pos, node.prefix)
        return Number(super().mutate(node, index).value.strip(), node.start_pos, node.prefix)


class Mutant(NamedTuple):
    line: int
    changed_line: str
    code: str


def behaviour(code: str) -> str:
    """The syntax tree without its type annotations, where a change has no effect on what runs."""
    tree = ast.parse(code)
    for node in ast.walk(tree):
        for field in ("annotation", "returns"):
            if hasattr(node, field):
                setattr(node, field, None)
    return ast.dump(tree)


def mutants(source: str) -> Iterator[Mutant]:
    """Every distinct mutant of a module."""
    seen = {behaviour(source)}
    for operator in [*(get_operator(f"core/{name}")() for name in OPERATORS), WrongNumber()]:
        for occurrence in itertools.count():
            if (code := mutate_code(source, operator, occurrence)) is None:
                break
            if (tree := behaviour(code)) not in seen:
                seen.add(tree)
                pairs = enumerate(zip(source.splitlines(), code.splitlines(), strict=False), start=1)
                yield next(Mutant(line, new.strip(), code) for line, (old, new) in pairs if old != new)


def run_pytest(project: Path, tests: list[str], seconds: float, quiet: bool) -> None:
    """The body of a forked process, which has not imported fitcal yet and so finds the copy."""
    os.chdir(project)
    sys.path.insert(0, str(project))
    sys.dont_write_bytecode = False
    signal.setitimer(signal.ITIMER_PROF, seconds)
    options = ["-x", "--noconftest", "-p", "no:cacheprovider", "--assert=plain"]
    with Path(os.devnull).open("w") as nowhere:
        if quiet:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
            os.dup2(nowhere.fileno(), sys.stderr.fileno())
        sys.exit(
            pytest.main([*options, f"--tb={'no' if quiet else 'short'}", *(f"tests/{t}" for t in tests)])
        )


def passes(project: Path, module: str, code: str, seconds: float = 0.0, quiet: bool = True) -> bool:
    """Whether the module's tests pass with `code` in its place, within `seconds` (0 for no limit)."""
    path = project / "fitcal" / module
    path.write_text(code, encoding="utf-8")
    # Python takes compiled code for current if the source has the same size and was written in the same second.
    Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)
    process = multiprocessing.get_context("fork").Process(
        target=run_pytest, args=(project, TESTS[module], seconds, quiet)
    )
    process.start()
    process.join()
    status = process.exitcode
    if status is None or (status < 0 and status != -signal.SIGPROF):
        sys.exit(f"The tests of {module} were stopped from outside (status {status}).")
    return status == 0


def check_module(project: Path, module: str) -> bool:
    """Print the module's score and its survivors, and return whether the score is high enough."""
    source = (project / "fitcal" / module).read_text(encoding="utf-8")
    before = os.times()
    if not passes(project, module, source):
        passes(project, module, source, quiet=False)
        sys.exit(f"The tests of {module} fail on the unchanged code.")
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    if passes(project, module, "raise ImportError"):
        sys.exit(f"The tests of {module} do not import it from the temporary copy.")

    tried = sorted(mutants(source))
    survivors = [mutant for mutant in tried if passes(project, module, mutant.code, PATIENCE * seconds)]
    if not passes(project, module, source):
        sys.exit(f"The tests of {module} no longer pass on the unchanged code, so the count means nothing.")

    caught = len(tried) - len(survivors)
    share = caught / len(tried) if tried else 1.0
    print(f"{module}: {caught}/{len(tried)} caught ({100 * share:.1f} %)", flush=True)
    for mutant in survivors:
        print(f"    fitcal/{module}:{mutant.line}: {mutant.changed_line}", flush=True)
    return share >= REQUIRED_SHARE


def main(names: list[str]) -> None:
    names_of = {module: set(module.removesuffix(".py").split("/")) for module in TESTS}
    known = set().union(*names_of.values())
    if unknown := set(names) - known:
        sys.exit(f"Unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(sorted(known))}.")
    modules = [module for module in TESTS if not names or names_of[module] & set(names)]

    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name in PRELOADED:
        importlib.import_module(name)
    with tempfile.TemporaryDirectory() as scratch:
        # The copy has a folder of its own, so that no outside data lie beside it: it is a bare clone.
        project = Path(scratch) / "project"
        for folder in ("fitcal", "tests", "scripts", "configs"):
            shutil.copytree(ROOT / folder, project / folder, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", project)
        weak = [module for module in modules if not check_module(project, module)]
    if weak:
        sys.exit(f"Less than {100 * REQUIRED_SHARE:.0f} % caught in {', '.join(weak)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
