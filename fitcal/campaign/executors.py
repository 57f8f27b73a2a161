"""Where batches of items run: here, in local processes, or on a Dask cluster."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass

from fitcal.campaign.packing import Packed
from fitcal.campaign.worker import Job, Task, run_batch
from fitcal.errors import error
from fitcal.processes import core_count, new_pool

Batch = list[Task]
Finished = Iterator[tuple[Batch, list[Packed] | None]]  # None where the item kills whatever runs it

# Starting a process takes a few seconds, which only this much work repays.
_WORTH_PROCESSES = 12.0


@dataclass(frozen=True)
class Placement:
    """With `jobs` None, a large campaign takes every core."""

    jobs: int | None = None
    scheduler: str | None = None

    def run(
        self, job: Job, batches: Iterable[Batch], seconds: float, waiting: Callable[[str], None]
    ) -> Finished:
        """`seconds` is a guess of the time that one core would take."""
        if self.scheduler is not None:
            return _on_cluster(self.scheduler, job, batches, waiting)
        if self.jobs == 1 or (self.jobs is None and seconds < _WORTH_PROCESSES):
            return ((batch, run_batch(job, batch)) for batch in batches)
        return _in_processes(self.jobs, job, batches)


class _Pool:
    def __init__(self, jobs: int | None) -> None:
        self.size = jobs or core_count()
        self.executor = new_pool(self.size)

    def submit(self, job: Job, batch: Batch) -> Future[list[Packed]]:
        """A worker that dies takes the whole pool with it, so that is then made anew."""
        try:
            return self.executor.submit(run_batch, job, batch)
        except BrokenExecutor:
            self.executor = new_pool(self.size)
            return self.executor.submit(run_batch, job, batch)

    def retry(self, job: Job, task: Task) -> list[Packed] | None:
        for _ in range(3):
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
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as cause:
        raise error(
            f"cannot reach a Dask scheduler at {address} ({cause})", "Start one with 'dask scheduler'."
        ) from None
    with client:
        while not (threads := sum(client.nthreads().values())):
            waiting("waiting for a Dask worker")
            time.sleep(0.5)
        queue, running, pending = (
            iter(batches),
            dict[object, Batch](),
            distributed.as_completed(loop=client.loop),
        )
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
            except (OSError, distributed.CancelledError) as cause:
                raise error(f"the Dask scheduler was lost ({cause})", "Run again to resume.") from None
            yield running.pop(future), results
            threads = max(sum(client.nthreads().values()), 1)


class _Sealed:
    """Keeps Dask from searching a batch for tasks of its own."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.job, self.batch = job, batch

    def run(self) -> list[Packed]:
        return run_batch(self.job, self.batch)
