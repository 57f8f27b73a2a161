"""Print each dependency of pyproject.toml pinned to its lower bound, as pip constraints. `make test-lowest` uses them."""

import re
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parent.parent / "pyproject.toml"
USERS_EXTRAS = ("dask", "arviz")  # the others hold developers' tools, which have no bounds


def pins(project: Path = PROJECT) -> list[str]:
    declared = tomllib.loads(project.read_text(encoding="utf-8"))["project"]
    extras = [line for extra in USERS_EXTRAS for line in declared["optional-dependencies"][extra]]
    lines = declared["dependencies"] + extras
    if unbounded := [line for line in lines if not re.fullmatch(r"[\w.-]+>=[\d.]+", line)]:
        raise SystemExit(f"Write these as NAME>=VERSION in {project}: {', '.join(unbounded)}")
    return [line.replace(">=", "==") for line in lines]


if __name__ == "__main__":
    print(*pins(), sep="\n")
