"""A campaign's results folder from run to run: one run at a time, and no work done twice."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fitcal.analysis.graph import Graph
from fitcal.campaign.cache import Cache
from fitcal.models.registered import named_in
from fitcal.progress import Progress
from fitcal.storage.folder import locked, state_of
from fitcal.storage.provenance import provenance, resolved


@contextmanager
def kept_campaign(graph: Graph, folder: Path, wishes: object, progress: Progress) -> Iterator[Cache | None]:
    """Holds the folder, and yields its cache of items; or None if its results are those of this very run.

    `wishes` are whatever else decides which files are written.
    """
    items = {
        name: [(item.key, item.label) for item in step.items.found] for name, step in graph.repeated.items()
    }
    made_of = [provenance(graph.config, graph.files.hashes).to_json(), resolved(graph.config), items, wishes]
    fingerprint = hashlib.sha256(json.dumps(made_of).encode()).hexdigest()
    progress(f"waiting for {folder}", 0, 0)
    with locked(folder) as work:
        stamp = work / "last-run"
        if stamp.is_file() and stamp.read_bytes() == f"{fingerprint} {state_of(folder)}".encode():
            yield None
            return
        cache = Cache(work / "items.sqlite")
        try:
            yield cache
            cache.drop_unused()
            if not cache.worth_retrying and not named_in(resolved(graph.config)):
                with suppress(
                    OSError
                ):  # the results are written, and a stamp that is cut short matches nothing
                    stamp.write_bytes(f"{fingerprint} {state_of(folder)}".encode())
        finally:
            cache.close()
