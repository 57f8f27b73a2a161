"""The subcommands that evaluate configs."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fitcal.cli import console
from fitcal.cli.console import Config, Draws, MethodFlag, NoPlots, Overrides, Seed, Strict

if TYPE_CHECKING:
    from fitcal.fit.record import FitRecord

# Differences in AICc or BIC that count as evidence, and as strong evidence (Kass & Raftery 1995).
_PREFERRED, _STRONGLY_PREFERRED = 2, 10
_ROWS_ON_A_TERMINAL = 32  # about a screen; a pipe or a file gets them all


class Criterion(StrEnum):
    aicc = "aicc"
    bic = "bic"


def default_folder(config: Path) -> Path:
    from fitcal.storage.folder import free_folder

    name = "results" if config.stem == "analysis" else f"results-{config.stem}"
    return free_folder(config.parent, name, "run", config)


def run(
    config: Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. [default: beside the config]")
    ] = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    coverage: Annotated[
        float | None, typer.Option(metavar="P", help="Of the intervals. [default: 0.95]")
    ] = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    item_plots: Annotated[
        bool, typer.Option("--item-plots", help="Plot every item, not only flagged ones.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes for the items. [default: all cores]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the items on a Dask cluster.")
    ] = None,
    strict: Strict = False,
    everything: console.Everything = False,
) -> None:
    """Fit, propagate the errors, and write a report."""
    with console.Run(everything=everything) as shown:
        from fitcal import api
        from fitcal.campaign.executors import Placement

        folder, overrides = out or default_folder(config), console.parse_overrides(settings)
        document = api.open_config(
            config, overrides, method=method and method.value, draws=draws, seed=seed, coverage=coverage
        )
        record = api.analyse(
            document,
            folder,
            Placement(jobs, scheduler),
            shown.progress,
            plots=not no_plots,
            item_plots=item_plots,
            announce=shown.announce,
        )
    shown.conclude(record, folder, strict=strict)


def check(
    config: Config,
    settings: Overrides = None,
    show: Annotated[
        str | None,
        console.option("--show", "NAME", "Print the table that this fit, FIT[KEY] or series will see."),
    ] = None,
) -> None:
    """Check a config and its data without fitting."""
    from fitcal import api
    from fitcal.analysis.building import build_graph
    from fitcal.analysis.evaluation import Evaluator
    from fitcal.report import terminal
    from fitcal.report.shown_table import shown_table

    graph = build_graph(api.open_config(config, console.parse_overrides(settings)))
    if show is not None:
        table = shown_table(graph, show, _ROWS_ON_A_TERMINAL if sys.stdout.isatty() else None)
        table.append("\n")
        console.show(table if sys.stdout.isatty() else table.plain)
    with console.progress() as progress:
        remarks = Evaluator(graph, progress).check()
    console.show(terminal.graph_summary(graph))
    console.show(terminal.remarks(remarks.warnings, remarks.notes, console.width()))
    raise typer.Exit(int(any(warning.code == "item-failed" for warning in remarks.warnings)))


def compare(
    sources: Annotated[
        list[Path], typer.Argument(help="Configs or results folders that hold the alternative fits.")
    ],
    criterion: Annotated[Criterion, typer.Option(help="bic punishes parameters harder.")] = Criterion.aicc,
) -> None:
    """Rank alternative models of the same data."""
    fits: dict[str, FitRecord] = {}
    correlated = set()
    with console.progress() as progress:
        from fitcal import api
        from fitcal.analysis.compare import rank
        from fitcal.report import rounding, text

        for source in sources:
            stored = source.is_dir() or source.suffix == ".json"
            about = (
                api.load(source) if stored else api.run(source, method="linear", progress=progress)
            )._record.summary
            prefix = f"{source}: " * (len(sources) > 1)
            fits |= {prefix + name: fit for name, fit in about.fits.items()}
            correlated |= {f"{prefix}{w.fit}" for w in about.warnings if w.code == "correlated-residuals"}
    rankings, left_out = rank(fits, criterion.value)
    for ranking in rankings:
        rows = [
            [
                "fit",
                "parameters",
                "log likelihood",
                f"Δ{'AICc' if criterion == 'aicc' else 'BIC'}",
                "weight",
                "",
            ]
        ]
        for entry in ranking:
            numbers = [
                str(entry.likelihood.parameters),
                f"{entry.likelihood.log_likelihood:.2f}",
                f"{entry.excess:.2f}",
                rounding.percent(entry.weight),
            ]
            rows.append([entry.name, *numbers, "" if entry.converged else "not converged"])
        best, second = ranking[:2]
        verdict = f"The data cannot choose between {best.name} and {second.name}."
        if second.excess >= _PREFERRED:
            verdict = f"The data {'strongly ' * (second.excess >= _STRONGLY_PREFERRED)}prefer {best.name}."
        if best.name in correlated:
            verdict += " Its residuals are correlated, which inflates every difference: add noise: {correlated: true}."
        console.show(text.columns(rows, ("cyan",)).append(f"{verdict}\n\n"))
    if left_out:
        console.show(f"Not ranked, for want of another sound fit to the same data: {', '.join(left_out)}.\n")
