"""Where batches of items run: here, in local processes, or on a Dask cluster.

Each way yields batches as they finish, in any order. Only about two batches for each worker are sent ahead, which
keeps the workers busy without reading every file into memory.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from fitcal.campaign.batch.running import run_batch
from fitcal.campaign.packing import Packed
from fitcal.campaign.worker import Job, Task
from fitcal.errors import error
from fitcal.processes import core_count, new_pool

Batch = list[Task]
Finished = Iterator[tuple[Batch, list[Packed] | None]]  # None where the item kills whatever runs it

# Starting a process takes a few seconds, which only this many seconds of work repay.
_WORTH_PROCESSES = 12.0
# When a worker dies, every batch in its pool fails, whichever was to blame. So an item is tried alone this often
# before it is given up; once would not do, since another item may break the pool again meanwhile.
_TRIES = 3
# In seconds: how long a scheduler may take to answer, and how often to look for its first worker. Our choice.
_CONNECT_TIMEOUT, _POLL_INTERVAL = 20, 0.5
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application")


@dataclass(frozen=True)
class Placement:
    """Where the user wants items to run: on the Dask `scheduler` at an address, or in `jobs` local processes.

    With neither, a large campaign takes every core and a small one stays in this process.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def is_here(self, seconds: float) -> bool:
        """Whether work that would take one core so long stays in this process."""
        return self.scheduler is None and (
            self.jobs == 1 or (self.jobs is None and seconds < _WORTH_PROCESSES)
        )

    def run(
        self, job: Job, batches: Iterable[Batch], seconds: float, waiting: Callable[[str], None]
    ) -> Finished:
        """Each batch with its outcomes, as it finishes.

        `seconds` is a guess of the time that one core would take. `waiting` is told why, while nothing can start.
        """
        if self.scheduler is not None:
            return _on_cluster(self.scheduler, job, batches, waiting)
        if self.is_here(seconds):
            return ((batch, run_batch(job, batch)) for batch in batches)
        return _in_processes(self.jobs, job, batches)


class _Pool:
    def __init__(self, jobs: int | None) -> None:
        self.size = jobs or core_count()
        self.executor = new_pool(self.size)

    def submit(self, job: Job, batch: Batch) -> Future[list[Packed]]:
        """A worker that dies breaks the whole pool, so a broken pool is replaced."""
        try:
            return self.executor.submit(run_batch, job, batch)
        except BrokenExecutor:
            self.executor = new_pool(self.size)
            return self.executor.submit(run_batch, job, batch)

    def retry(self, job: Job, task: Task) -> list[Packed] | None:
        for _ in range(_TRIES):
            with suppress(BrokenExecutor):
                return self.submit(job, [task]).result()
        return None


def _in_processes(jobs: int | None, job: Job, batches: Iterable[Batch]) -> Finished:
    pool, queue = _Pool(jobs), iter(batches)
    running: dict[Future[list[Packed]], Batch] = {}
    try:
        while True:
            while len(running) < 2 * pool.size + 1 and (batch := next(queue, None)):
                running[pool.submit(job, batch)] = batch
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    yield from (([task], pool.retry(job, task)) for task in batch)
                else:
                    yield batch, future.result()
    finally:
        pool.executor.shutdown(kill_workers=True)


def _on_cluster(address: str, job: Job, batches: Iterable[Batch], waiting: Callable[[str], None]) -> Finished:
    try:
        import distributed
    except ImportError:
        raise error(
            "--scheduler needs Dask", "Install fitcal with its extra: pip install '.[dask]'."
        ) from None
    with _quiet_dask():
        try:
            client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as cause:
            raise error(
                f"cannot reach a Dask scheduler at {address} ({cause})", "Start one with 'dask scheduler'."
            ) from None
        try:
            yield from _through(client, job, batches, waiting)
        except Exception as cause:
            # What a call raises once the scheduler has gone depends on the moment, and on the version of Dask.
            if client.status == "running" and not isinstance(cause, OSError | distributed.CancelledError):
                raise
            mend = "Start it again, and run again to resume."
            raise error(f"the Dask scheduler at {address} was lost", mend) from None
        finally:
            with suppress(OSError):
                client.close()


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask's client logs a traceback for each call that fails, which the one error of ours replaces."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, _DASK_LOGGERS)}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)


def _through(client: Any, job: Job, batches: Iterable[Batch], waiting: Callable[[str], None]) -> Finished:
    import distributed

    while not (threads := sum(client.nthreads().values())):
        waiting("waiting for a Dask worker")
        time.sleep(_POLL_INTERVAL)
    queue, running, pending = iter(batches), dict[object, Batch](), distributed.as_completed(loop=client.loop)
    while True:
        while len(running) < 2 * threads + 2 and (batch := next(queue, None)):
            running[future := client.submit(_Sealed(job, batch).run, pure=False)] = batch
            pending.add(future)
        if not running:
            return
        future = next(pending)
        try:
            results = future.result()
        except distributed.KilledWorker:
            results = None
        yield running.pop(future), results
        threads = max(sum(client.nthreads().values()), 1)


class _Sealed:
    """A batch as one opaque object. Dask would search plain lists and tuples for tasks of its own."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.job, self.batch = job, batch

    def run(self) -> list[Packed]:
        return run_batch(self.job, self.batch)
