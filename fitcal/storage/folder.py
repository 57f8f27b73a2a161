"""Replacing the results in a folder all at once, and touching nothing else in it.

New files are written to a stage. The old ones are linked into a backup, and then replaced one by one with
result.json removed first and put back last: a folder that has a result.json is always whole. After a kill
in between, readers use the backup and the next writer restores it.

Results that `fitcal.saving` does not allow to be lost, such as edited ones, are first kept in a folder `kept-N`.
"""

import filecmp
import hashlib
import itertools
import logging
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from fitcal import saving
from fitcal.errors import error, listing, system_errors
from fitcal.filenames import shortened
from fitcal.saving import ELSEWHERE, Mark, Standing

RESULT = "result.json"
WORK = ".fitcal"
MANIFEST = ".fitcal-files"  # a line for each file that fitcal wrote: its name and its mark, with tabs between
_KEPT = "kept-"
_LONGEST_NAME = 250  # bytes, of the 255 that file systems allow; the rest is for a number

_is_file = os.path.isfile  # unlike Path.is_file, it does not raise for a name that no file can have


def free_folder(parent: Path, name: str, command: str, file: Path | None, config: str | None = None) -> Path:
    """The folder `name`; or, if that holds another source's work, the first of `name`-2, `name`-3 ... that does not.

    The source is what `command` makes of `file`. `config` names a sealed file that it saves beside its results.
    """

    def sources(folder: Path) -> set[str]:
        with system_errors(f"cannot read {folder}"):
            seal = saving.read_seal(folder / config)[0] if config else Mark()
            return {source_of(folder), seal.source} - {""}

    name = shortened(name, _LONGEST_NAME)
    folders = (parent / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return next(f for f in folders if sources(f) <= {saving.source_digest(command, file, f)})


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Hold the folder against other runs, which wait. Yields the place for fitcal's own working files."""
    work = folder / WORK
    with system_errors(f"cannot write to {folder}", ELSEWHERE):
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work.resolve() / "lock", is_singleton=True):
            yield work


@contextmanager
def readable(folder: Path) -> Iterator[Path]:
    """The folder in which a whole set of results can be read."""
    with system_errors(f"cannot read {folder}"), ExitStack() as stack:
        if (folder / WORK).is_dir():
            with suppress(OSError):  # a folder that cannot be written to has no writer
                stack.enter_context(FileLock((folder / WORK).resolve() / "lock", is_singleton=True))
        found = next((f for f in (folder, folder / WORK / "previous") if (f / RESULT).is_file()), None)
        if found is None:
            raise error(f"there are no results in {folder}", "Give the folder that 'fitcal run' wrote.")
        yield found


def check_writable(folder: Path) -> None:
    """Fail before the work is done, and not after it."""
    with system_errors(f"cannot write to {folder}", ELSEWHERE):
        nearest = next((path for path in (folder, *folder.absolute().parents) if path.exists()), folder)
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise error(f"cannot write to {folder}: {nearest} is not a writable folder", ELSEWHERE)
        if not (folder / MANIFEST).exists():
            _replaceable(folder, {RESULT, "report.html", "budget.csv"})


@contextmanager
def replacing(folder: Path, source: str) -> Iterator[Path]:
    """Yields an empty stage. If the block ends well, what it wrote there replaces the earlier results.

    `source` is the `saving.source_digest` of the new ones.
    """
    with locked(folder) as work:
        stage, previous = work / "stage", work / "previous"
        _restore(folder, previous)
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
            new = {path.name for path in stage.iterdir()}
            old = _replaceable(folder, new)
            if RESULT in old and _same(stage / RESULT, folder / RESULT):
                source = source_of(folder) or source  # they were only loaded and saved again
            (stage / MANIFEST).write_bytes(_manifest(stage, new, source))
            for path in stage.iterdir():
                saving.flush(path)
            for name in sorted(old):
                saving.check_replaceable(folder / name)
            if reason := _why_keep(folder, {n for n in old if not _same(stage / n, folder / n)}, source):
                _keep(folder, old, reason)
            _link_into(previous, folder, old)
            _install(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            _restore(folder, previous)


def hand_over(folder: Path, config: str, source: str, reason: str) -> None:
    """Keep the file `config` together with the results beside it, so that those of `source` may replace them."""
    with locked(folder) as work:
        _restore(folder, work / "previous")
        names = owned(folder)
        _keep(folder, names | {config}, reason)
        (folder / config).unlink()
        if names:
            manifest = _manifest(folder, names - {MANIFEST}, source)
            saving.write_whole({folder / MANIFEST: lambda path: path.write_bytes(manifest)})


def state_of(folder: Path) -> str:
    """Changes if any of the results is replaced, edited, damaged or removed."""
    return hashlib.sha256(_manifest(folder, owned(folder), "")).hexdigest()


def source_of(folder: Path) -> str:
    """The `saving.source_digest` of the results in a folder; empty if there are none, or it was not recorded."""
    return next((mark.source for mark in _marks(folder).values()), "")


def owned(folder: Path) -> set[str]:
    """The names of the files of the results."""
    return {*_marks(folder), MANIFEST} if _is_file(folder / MANIFEST) else set()


def written_files(folder: Path) -> list[Path]:
    """The files of the results, and of those that were kept."""
    kept = folder.glob(f"{_KEPT}*/*") if _is_file(folder / MANIFEST) else ()
    return [*(folder / name for name in owned(folder)), *kept]


def _marks(folder: Path) -> dict[str, Mark]:
    if not _is_file(folder / MANIFEST):
        return {}
    lines = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").split("\n")
    return {
        name: Mark(*digests[:2])
        for name, *digests in (line.split("\t") for line in lines)
        if name == Path(name).name and _is_file(folder / name)
    }


def _manifest(folder: Path, names: Collection[str], source: str) -> bytes:
    return saving.encoded(
        "".join(f"{n}\t{saving.file_digest(folder / n)}\t{source}\n" for n in sorted(names))
    )


def _same(first: Path, second: Path) -> bool:
    filecmp.clear_cache()
    return _is_file(first) and _is_file(second) and filecmp.cmp(first, second, shallow=False)


def _replaceable(folder: Path, new: set[str]) -> set[str]:
    """The names of the earlier results, which files with the names `new` replace. Any other in their way is an error."""
    old = owned(folder)
    # Where case is ignored, a new name may be that of an old file.
    alike = {name.casefold(): folder / name for name in old}
    others = {
        name
        for name in new - old
        if (folder / name).exists()
        and not (name.casefold() in alike and alike[name.casefold()].samefile(folder / name))
    }
    # Results whose manifest is damaged, or was left behind when they were copied, are still fitcal's own.
    unlisted = RESULT not in old and all(_is_file(folder / name) for name in (RESULT, "sensitivities.json"))
    if others and not unlisted:
        message = (
            f"{folder} holds {listing(sorted(others))}, which fitcal did not write and will not overwrite"
        )
        raise error(message, ELSEWHERE)
    return old | others


def _why_keep(folder: Path, names: set[str], source: str) -> str:
    """What would be lost with these files, if anything."""
    marks = _marks(folder)
    for name in sorted(names - {MANIFEST}, key=lambda name: (name != RESULT, name)):
        found = saving.standing(marks.get(name, Mark()), saving.file_digest(folder / name), source)
        if found is not Standing.OWN:
            return f"{folder / name} {found.value}"
    return ""


def _keep(folder: Path, names: set[str], reason: str) -> None:
    kept = next(path for n in itertools.count(1) if not os.path.lexists(path := folder / f"{_KEPT}{n}"))
    _link_into(kept, folder, names)
    logging.getLogger("fitcal").warning("%s, so the earlier files are kept in %s.", reason, kept)


def _link_into(target: Path, folder: Path, names: set[str]) -> None:
    """Make the folder `target`, whole or not at all, with these files of `folder`. Links take no room on the disk."""
    building = folder / WORK / "building"
    shutil.rmtree(building, ignore_errors=True)
    building.mkdir()
    for name in names:
        try:
            (building / name).hardlink_to(folder / name)
        except OSError:
            shutil.copy2(folder / name, building / name)
    building.rename(target)


def _install(source: Path, folder: Path) -> None:
    new, old = {path.name for path in source.iterdir()}, owned(folder)
    (folder / RESULT).unlink(missing_ok=True)
    for name in old - new:
        (folder / name).unlink(missing_ok=True)
    for name in sorted(new, key=lambda name: (name == RESULT, name != MANIFEST)):
        try:
            saving.move(source / name, folder / name)
        except PermissionError:
            if not _same(source / name, folder / name):  # one that is open elsewhere may need no change
                raise


def _restore(folder: Path, previous: Path) -> None:
    if (previous / RESULT).is_file() and not (folder / RESULT).exists():
        copy = previous.with_name("restoring")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(previous, copy)
        _install(copy, folder)
        shutil.rmtree(copy)
    shutil.rmtree(previous, ignore_errors=True)
