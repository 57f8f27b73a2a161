"""Finished items, kept on disk as they arrive: for reruns, for resuming, and to keep draws out of memory."""

import sqlite3
import weakref
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fitcal.arrays import Array
from fitcal.campaign.packing import Packed
from fitcal.errors import error


class Cache:
    """An SQLite table of `Packed` items, keyed by a digest of everything that an item's outcome depends on.

    With no path it is temporary.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.worth_retrying = False  # whether an item failed for a reason that may pass
        self._wanted: set[str] = set()
        try:
            self._open()
        except sqlite3.DatabaseError:
            assert path is not None
            path.unlink()  # it is damaged, and holds nothing that cannot be computed again
            self._open()

    def _open(self) -> None:
        self._database = sqlite3.connect(self.path or "", check_same_thread=False)
        self.close = weakref.finalize(self, self._database.close)
        self._database.execute("PRAGMA synchronous = NORMAL")
        self._database.execute(
            "CREATE TABLE IF NOT EXISTS items (digest TEXT PRIMARY KEY, text TEXT, numbers BLOB)"
        )

    def text(self, digest: str) -> str | None:
        """The item's report as JSON, if it is there. Asking marks the digest as in use, for `drop_unused`."""
        self._wanted.add(digest)
        row = self._database.execute("SELECT text FROM items WHERE digest = ?", (digest,)).fetchone()
        return None if row is None else str(row[0])

    def numbers(self, digest: str, start: int, count: int) -> Array:
        """(count,): a part of an item's arrays, read without the rest. `start` counts floats, of 8 bytes each."""
        (row,) = self._database.execute("SELECT rowid FROM items WHERE digest = ?", (digest,)).fetchone()
        with self._database.blobopen("items", "numbers", row, readonly=True) as blob:
            blob.seek(8 * start)
            return np.frombuffer(blob.read(8 * count), "<f8").astype(float)

    def put(self, finished: Iterable[tuple[str, Packed]]) -> None:
        try:
            with self._database:
                rows = ((digest, packed.text, packed.numbers) for digest, packed in finished)
                self._database.executemany("INSERT OR REPLACE INTO items VALUES (?, ?, ?)", rows)
        except sqlite3.Error as cause:
            raise error(
                f"cannot keep the finished items: {cause}", "Free some space, and run again to resume."
            ) from None

    def drop_unused(self) -> None:
        """Delete the items that this run has not asked for."""
        with self._database:
            stale = [
                row
                for row in self._database.execute("SELECT digest FROM items")
                if row[0] not in self._wanted
            ]
            self._database.executemany("DELETE FROM items WHERE digest = ?", stale)
