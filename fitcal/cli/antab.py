"""The subcommand that turns a Field System log into an ANTAB file. Like the quick ones, it drafts a config and runs it."""

from pathlib import Path
from typing import Annotated

import typer

from fitcal.cli import console
from fitcal.cli.console import NoPlots, Overrides, Strict, option
from fitcal.errors import error


def antab(
    log: Annotated[list[Path], typer.Argument(metavar="LOG", help="The Field System log of an experiment.")],
    rxg: Annotated[
        list[Path] | None,
        option(
            "--rxg", "FILE...", "The receivers' files, chosen by local oscillator. [default: the log's Tcal]"
        ),
    ] = None,
    station: Annotated[
        str | None, option("--station", "CODE", "The station's code. [default: the log's]")
    ] = None,
    average: Annotated[
        str | None,
        option("--average", "TIME", "Average the counts within each scan, as in 30s. [default: none]"),
    ] = None,
    tcal_error: Annotated[str | None, option("--tcal-error", "PERCENT", "Of Tcal. [default: 5 %]")] = None,
    dpfu_error: Annotated[
        str | None, option("--dpfu-error", "PERCENT", "Of the DPFU, apart from Tcal's. [default: 5 %]")
    ] = None,
    drift_error: Annotated[
        str | None,
        option("--drift-error", "PERCENT", "The change in both since they were measured. [default: 10 %]"),
    ] = None,
    independent_dpfu: Annotated[
        bool, typer.Option("--independent-dpfu", help="The DPFU was not measured with this diode.")
    ] = False,
    out: Annotated[
        Path | None, option("--out", "DIR", "For the file, the config and the report. [default: fitcal-NAME]")
    ] = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
    everything: console.Everything = False,
) -> None:
    """An ANTAB file, and its errors, from a Field System log."""
    with console.Run(everything=everything) as shown:
        from fitcal import api, saving
        from fitcal.quick.antab import AntabFlags, fill, sort_files
        from fitcal.quick.draft import CONFIG, Draft
        from fitcal.report.export.receiver import station_code
        from fitcal.report.export.tsys import antab_text
        from fitcal.report.writer import write_results
        from fitcal.storage.folder import check_writable, free_folder

        file, receivers = sort_files([*log, *(rxg or ())])
        flags = AntabFlags(
            files=[file],
            rxg=receivers,
            station=station,
            average=average,
            tcal_error=tcal_error,
            dpfu_error=dpfu_error,
            drift_error=drift_error,
            independent_dpfu=independent_dpfu,
        )
        folder = out or free_folder(Path(), f"fitcal-{file.stem}", "antab", file, CONFIG)
        draft, target = (
            Draft("antab", flags, folder, console.parse_overrides(settings)),
            folder / f"{file.stem}.antab",
        )
        check_writable(folder)
        draft.check_replaceable()
        standing = saving.standing(*saving.read_seal(target), draft.source)
        if target.exists() and standing is not saving.Standing.OWN:
            raise error(f"{target} {standing.value}, so it will not be overwritten", saving.ELSEWHERE)
        shown.progress("reading the log", 0, 0)
        plan = fill(draft, flags)
        code = station_code(plan.station)
        record = draft.explained(api.run(draft.finish(), progress=shown.progress)._record)
        warnings = plan.warnings + record.summary.warnings
        record = record.with_summary(warnings=warnings)
        text, more = antab_text(record, plan.results, code, sealed=True)
        record = record.with_summary(warnings=warnings + more)
        record = write_results(
            record, folder, source=draft.source, plots=not no_plots, announce=shown.announce
        )
        saving.save({target: saving.sealed(text, draft.source)})
    last = f"Config: {draft.path} (edit it, run it with 'fitcal run', and then use 'fitcal export --tsys')\n"
    shown.conclude(record, folder, strict=strict, last=f"{last}ANTAB: {target}\n")
