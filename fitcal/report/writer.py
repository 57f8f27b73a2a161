"""Writing a whole results folder."""

from dataclasses import asdict, replace
from pathlib import Path

from fitcal.analysis.folder import RESULT, locked, replacing
from fitcal.analysis.quantity import Notice
from fitcal.analysis.record import Record
from fitcal.analysis.store import read_record, write_record
from fitcal.progress import Progress, silent
from fitcal.report import campaign_table, tables
from fitcal.report.page import Picture, render_page
from fitcal.report.reading import file_stem


def write_results(
    record: Record,
    folder: Path,
    *,
    plots: bool = True,
    pdf: bool = False,
    progress: Progress = silent,
) -> Record:
    """Replace the results in `folder`. Returns the record with a warning for each plot that failed."""
    with replacing(folder) as stage:
        pictures, failures = (
            _draw(record, stage, ("png", "pdf") if pdf else ("png",), progress) if plots else ([], [])
        )
        kept = [warning for warning in record.summary["warnings"] if warning["code"] != "plot-failed"]
        record = replace(
            record, summary=record.summary | {"warnings": kept + [asdict(notice) for notice in failures]}
        )
        progress("writing the results", 0, 0)
        write_record(record, stage, folder)
        tables.write_csv(tables.budget_grid(record), stage / "budget.csv")
        for fit, about in record.summary["fits"].items():
            if f"{fit}/remainder" in record.views:
                tables.write_csv(
                    tables.remainder_grid(record, fit),
                    stage / f"{file_stem(about['plot']['remainder'] + '_' + fit)}.csv",
                )
        if record.campaigns:
            grid = campaign_table.summary_grid(record)
            tables.write_csv(grid, stage / "summary.csv")
            tables.write_ecsv(grid, record, stage / "summary.ecsv")
        (stage / "report.html").write_text(render_page(record, pictures), encoding="utf-8", errors="replace")
    return record


def rewrite_results(path: Path, *, pdf: bool, progress: Progress = silent) -> Path:
    """Draw the plots and the page of stored results afresh, and return the page's path."""
    folder = path.parent if path.name == RESULT else path
    read_record(folder)  # before the lock, which would make a folder of a misspelt name
    with locked(folder):
        write_results(read_record(folder), folder, pdf=pdf, progress=progress)
    return folder / "report.html"


def _draw(
    record: Record, stage: Path, kinds: tuple[str, ...], progress: Progress
) -> tuple[list[Picture], list[Notice]]:
    from fitcal.report.plots import list_plots

    pictures, failures = [], []
    for stem, plot in list_plots(record).items():
        progress(f"plotting {stem}", 0, 0)
        try:
            files = {kind: plot.render(kind) for kind in kinds}
        except Exception as cause:  # whatever goes wrong in a plot must not lose the fit
            message = f"The plot {stem} could not be drawn ({cause}). The numbers are not affected."
            failures.append(Notice("plot-failed", message, plot.fit))
            continue
        for kind, content in files.items():
            (stage / f"{stem}.{kind}").write_bytes(content)
        pictures.append(Picture(plot.kind, plot.caption, plot.fit, files["png"]))
    return pictures, failures
