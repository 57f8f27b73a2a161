"""Finished items, kept on disk as they arrive: for reruns, for resuming, and to keep draws out of memory."""

import sqlite3
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.packing import Packed
from fitcal.errors import error


class Cache:
    """An SQLite table of `Packed` items, keyed by a digest of everything that an item's outcome depends on.

    With no path it is temporary. One that is damaged is made anew, since it holds nothing that cannot be computed again.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.worth_retrying = False  # whether an item failed for a reason that may pass
        self._wanted: set[str] = set()
        with self._reporting():
            self._connect()
            if path is not None and not self._is_sound():
                self.close()  # Windows cannot delete an open file
                for file in (path, path.with_name(f"{path.name}-journal")):
                    file.unlink(missing_ok=True)
                self._connect()
            self._database.execute("PRAGMA synchronous = NORMAL")
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS items (digest TEXT PRIMARY KEY, text TEXT, checksum INTEGER, numbers BLOB)"
            )

    def _connect(self) -> None:
        self._database = sqlite3.connect(self.path or "", check_same_thread=False)
        self.close = weakref.finalize(self, self._database.close)

    def _is_sound(self) -> bool:
        """SQLite checks its own structure, but not the values in it: zeros in place of draws would pass."""
        try:
            self._database.executescript(
                "BEGIN IMMEDIATE; ROLLBACK"
            )  # a damaged header can make it read-only
            if self._database.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
                return False
            with closing(self._database.execute("SELECT checksum, digest, text, numbers FROM items")) as rows:
                return all(checksum == _checksum(*row) for checksum, *row in rows)
        except (
            sqlite3.Error,
            ValueError,
            TypeError,
        ):  # the last two from a value of another type, or no valid text
            return False

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as cause:
            place = self.path or "the folder for temporary files"
            mend = "Free some space, and run again to resume."
            raise error(f"cannot keep the finished items in {place}: {cause}", mend) from None

    def text(self, digest: str) -> str | None:
        """The item's report as JSON, if it is there. Asking marks the digest as in use, for `drop_unused`."""
        self._wanted.add(digest)
        with self._reporting():
            row = self._database.execute("SELECT text FROM items WHERE digest = ?", (digest,)).fetchone()
        return None if row is None else str(row[0])

    def numbers(self, digest: str, start: int, count: int) -> Array:
        """(count,): a part of an item's arrays, read without the rest. `start` counts floats, of 8 bytes each."""
        with self._reporting():
            (row,) = self._database.execute("SELECT rowid FROM items WHERE digest = ?", (digest,)).fetchone()
            with self._database.blobopen("items", "numbers", row, readonly=True) as blob:
                blob.seek(8 * start)
                return np.frombuffer(blob.read(8 * count), "<f8").astype(float)

    def put(self, finished: Iterable[tuple[str, Packed]]) -> None:
        rows = ((digest, p.text, _checksum(digest, p.text, p.numbers), p.numbers) for digest, p in finished)
        with self._reporting(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?)", rows)

    def drop_unused(self) -> None:
        """Delete the items that this run has not asked for. On a full disk they can wait for the next run."""
        with suppress(sqlite3.Error), self._database:
            stale = [
                row
                for row in self._database.execute("SELECT digest FROM items")
                if row[0] not in self._wanted
            ]
            self._database.executemany("DELETE FROM items WHERE digest = ?", stale)


def _checksum(digest: str, text: str, numbers: bytes) -> int:
    return zlib.crc32(numbers, zlib.crc32((digest + text).encode()))
