"""Replacing the results in a folder all at once, and touching nothing else in it.

New files are written to a stage. The old ones are linked into a backup, and then replaced one by one with
result.json removed first and put back last: a folder that has a result.json is always whole. After a kill
in between, readers use the backup and the next writer restores it.
"""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from fitcal.errors import error, listing

RESULT = "result.json"
WORK = ".fitcal"
MANIFEST = ".fitcal-files"  # the files that fitcal wrote, and so may replace


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Hold the folder against other runs, which wait. Yields the place for fitcal's own working files."""
    work = folder / WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work.resolve() / "lock", is_singleton=True):
            yield work
    except OSError as cause:
        mend = "Free some space or choose another folder with --out. Earlier results there are whole."
        raise error(f"cannot write to {folder}: {cause.strerror or cause}", mend) from None


@contextmanager
def readable(folder: Path) -> Iterator[Path]:
    """The folder in which a whole set of results can be read."""
    with ExitStack() as stack:
        if (folder / WORK).is_dir():
            with suppress(OSError):  # a folder that cannot be written to has no writer
                stack.enter_context(FileLock((folder / WORK).resolve() / "lock", is_singleton=True))
        found = next((f for f in (folder, folder / WORK / "previous") if (f / RESULT).is_file()), None)
        if found is None:
            raise error(f"there are no results in {folder}", "Give the folder that 'fitcal run' wrote.")
        yield found


def check_writable(folder: Path) -> None:
    """Fail before the work is done, and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise error(
            f"cannot write to {folder}: {nearest} is not a writable folder", "Choose another with --out."
        )
    if not (folder / MANIFEST).exists():
        _refuse_foreign(folder, {RESULT, "report.html", "budget.csv"})


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yields an empty stage. If the block ends well, what it wrote there replaces the earlier results."""
    with locked(folder) as work:
        stage, previous = work / "stage", work / "previous"
        _restore(folder, previous)
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
            new = sorted(path.name for path in stage.iterdir())
            (stage / MANIFEST).write_text("\n".join(new) + "\n", encoding="utf-8")
            _refuse_foreign(folder, set(new))
            for path in stage.iterdir():
                _flush(path)
            _back_up(folder, previous)
            _install(stage, folder)
        finally:
            _restore(folder, previous)
            shutil.rmtree(stage, ignore_errors=True)


def state_of(folder: Path) -> str:
    """Changes if any of the results is replaced, edited or removed."""
    files = ((name, (folder / name).stat()) for name in sorted(owned(folder)))
    return hashlib.sha256(repr([(name, s.st_size, s.st_mtime_ns) for name, s in files]).encode()).hexdigest()


def owned(folder: Path) -> set[str]:
    if not (folder / MANIFEST).is_file():
        return set()
    names = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").split("\n")
    return {
        name for name in (*names, MANIFEST) if name and name == Path(name).name and (folder / name).is_file()
    }


def _refuse_foreign(folder: Path, names: set[str]) -> None:
    # Results that were copied without their hidden files are still fitcal's own.
    if not (folder / MANIFEST).exists() and all(
        (folder / name).is_file() for name in (RESULT, "sensitivities.json")
    ):
        return
    if foreign := sorted(name for name in names - owned(folder) if (folder / name).exists()):
        message = f"{folder} holds {listing(foreign)}, which fitcal did not write and will not overwrite"
        raise error(message, "Choose another folder with --out.")


def _flush(path: Path) -> None:
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


def _duplicate(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy2(source, target)


def _back_up(folder: Path, previous: Path) -> None:
    building = previous.with_name("building")
    shutil.rmtree(building, ignore_errors=True)
    building.mkdir()
    for name in owned(folder):
        _duplicate(folder / name, building / name)
    building.rename(previous)


def _install(source: Path, folder: Path) -> None:
    new, old = {path.name for path in source.iterdir()}, owned(folder)
    (folder / RESULT).unlink(missing_ok=True)
    for name in old - new:
        (folder / name).unlink(missing_ok=True)
    for name in sorted(new, key=lambda name: (name == RESULT, name != MANIFEST)):
        (source / name).replace(folder / name)


def _restore(folder: Path, previous: Path) -> None:
    if (previous / RESULT).is_file() and not (folder / RESULT).exists():
        copy = previous.with_name("restoring")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(previous, copy)
        _install(copy, folder)
        shutil.rmtree(copy)
    shutil.rmtree(previous, ignore_errors=True)
