"""The subcommand that asks lmfit and emcee for a second opinion."""

from typing import Annotated

import typer

from fitcal.cli import console
from fitcal.cli.console import Config, Overrides, Seed, option


def verify(
    config: Config,
    fits: Annotated[
        list[str] | None, option("--fit", "NAME", "Only this fit, or item FIT[KEY]. May be repeated.")
    ] = None,
    steps: Annotated[
        int, typer.Option(metavar="N", min=100, help="The most steps of one emcee run.")
    ] = 20_000,
    seed: Seed = None,
    settings: Overrides = None,
) -> None:
    """Check each fit against plain lmfit and a long plain emcee run."""
    with console.progress() as progress:
        from fitcal import api
        from fitcal.analysis.building import build_graph
        from fitcal.report.verification import describe
        from fitcal.runtime import tuned
        from fitcal.verify import comparison

        with tuned():
            graph = build_graph(
                api.open_config(config, console.parse_overrides(settings), method="mcmc", seed=seed)
            )
            opinions = list(comparison.verify(graph, fits or [], steps, progress))
    console.show(describe(opinions, graph, console.width()))
    raise typer.Exit(int(not all(opinion.confirmed for opinion in opinions)))
