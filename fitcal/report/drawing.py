"""Drawing a result's plots into files. Other processes may draw those of items while this one writes."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from fitcal.fit.views import arrays_of
from fitcal.processes import core_count, new_pool
from fitcal.progress import Progress
from fitcal.quantities.quantity import Notice
from fitcal.quantities.sensitivities import Sensitivities
from fitcal.report.page import Picture
from fitcal.storage.record import Record

Files = dict[str, bytes]  # by kind, such as "png"
Drawn = tuple[list[Picture], list[Notice]]

# A new process takes seconds to start and import matplotlib, so one is started only for each so many plots.
_PLOTS_WORTH_A_PROCESS = 16


@contextmanager
def drawing(
    record: Record, kinds: tuple[str, ...], jobs: int | None
) -> Iterator[Callable[[Path, Progress], Drawn]]:
    """Begins the plots of items in other processes, and yields the function that finishes all plots.

    That function writes each into a folder, in every one of the `kinds` of file. It returns the pictures for the
    page, and a warning for each plot that failed. With `jobs` None, every core may be used.
    """
    items = [fit for fit in record.fits if f"{fit}/x" in record.views and record.fits[fit].item_of]
    workers = len(items) // _PLOTS_WORTH_A_PROCESS if kinds else 0
    begun: dict[str, Future[Files]] = {}
    with ExitStack() as stack:
        if workers := workers and min(workers, (jobs or core_count()) - 1):
            stack.callback((pool := new_pool(workers)).shutdown, kill_workers=True)
            # This process will draw from the first item on, so the others start from the last.
            with suppress(BrokenExecutor):
                for fit in reversed(items):
                    begun[fit] = pool.submit(_draw_item, _excerpt(record, fit), fit, kinds)
        yield partial(_finish, record, kinds, begun)


def _excerpt(record: Record, fit: str) -> Record:
    """As much of a record as the plot of one item needs."""
    without: dict[str, object] = {
        "quantities": {},
        "campaigns": {},
        "warnings": [],
        "notes": [],
        "provenance": None,
    }
    summary = record.summary.model_copy(update=without | {"fits": {fit: record.fits[fit]}})
    views = {f"{fit}/{part}": array for part, array in arrays_of(record.views, fit).items()}
    return Record(summary, {}, views, Sensitivities.of({}), record.outline.without_tables)


def _draw_item(record: Record, fit: str, kinds: tuple[str, ...]) -> Files:
    from fitcal.report.plots import plot_of_fit

    return {kind: plot_of_fit(record, fit).render(kind) for kind in kinds}


def _finish(
    record: Record, kinds: tuple[str, ...], begun: dict[str, Future[Files]], stage: Path, progress: Progress
) -> Drawn:
    if not kinds:
        return [], []
    from fitcal.report.plots import list_plots

    pictures, failures = [], []
    for stem, plot in list_plots(record).items():
        progress(f"plotting {stem}", 0, 0)
        # A fit's own plot comes before any other of it. One that a worker failed at is tried again here.
        future = begun.pop(str(plot.fit), None)
        try:
            if future is None or future.cancel() or future.exception():
                files = {kind: plot.render(kind) for kind in kinds}
            else:
                files = future.result()
        except Exception as cause:  # whatever goes wrong in a plot must not lose the fit
            message = f"The plot {stem} could not be drawn ({cause}). The numbers are not affected."
            failures.append(Notice("plot-failed", message, plot.fit))
            continue
        for kind, content in files.items():
            (stage / f"{stem}.{kind}").write_bytes(content)
        pictures.append(Picture(plot.kind, plot.caption, plot.fit, files["png"]))
    return pictures, failures
