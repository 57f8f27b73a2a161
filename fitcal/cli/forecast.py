"""The subcommands for measurements that are yet to be made."""

from pathlib import Path
from typing import Annotated

import typer

from fitcal.cli import console
from fitcal.cli.console import Config, Overrides, Seed, option
from fitcal.errors import error


def simulate(
    config: Config,
    out: Annotated[
        Path | None,
        option("--out", "DIR", "Write the data here, with a config. [default: the files it names]"),
    ] = None,
    seed: Seed = None,
    vary_inputs: Annotated[
        bool,
        typer.Option("--vary-inputs", help="Draw the true values of the inputs and budgeted blind spots."),
    ] = False,
    settings: Overrides = None,
) -> None:
    """Write data from the truths under each fit's simulate key."""
    from fitcal import api
    from fitcal.forecast import simulation, writing

    document = api.open_config(config, console.parse_overrides(settings), seed=seed)
    made = simulation.simulate(document, vary_inputs=vary_inputs)
    if not made.designs:
        mend = (
            "Add one, such as simulate: {truth: {t_rx: 40 K, tau: 0.05}, noise: 0.2 K, "
            "columns: {elevation: {from: 15 deg, to: 90 deg, points: 16}}}."
        )
        raise error("no fit has a simulate key", mend, file=str(config))
    paths = (
        writing.write_in_place(document, made) if out is None else writing.write_folder(document, made, out)
    )
    for path, scans in zip(paths, made.truths.values(), strict=False):
        common, own = writing.truths_in_words(scans)
        truths = common + [f"what its header gives for each of {len(own):,} items"] * bool(own)
        print(f"Wrote {path}, simulated from {', '.join(truths)}.")
    print(f"Next: fitcal run {config if out is None else paths[-1]}")


def plan(
    config: Config,
    targets: Annotated[
        list[str],
        option(
            "--target",
            "NAME=U",
            "The standard uncertainty wanted, as in 't_sys=1%' or 't_sys=0.5 K'. May be repeated.",
        ),
    ],
    fixed: Annotated[
        list[str] | None,
        option("--fixed", "NAME", "A row of the budget that cannot be improved. May be repeated."),
    ] = None,
    settings: Overrides = None,
) -> None:
    """Say what it takes to reach an uncertainty, before observing."""
    with console.progress() as progress:
        from fitcal import api
        from fitcal.forecast.advice import forecast
        from fitcal.report.advice import describe

        found = forecast(
            api.open_config(config, console.parse_overrides(settings)), targets, fixed or [], progress
        )
    console.show(describe(found, console.width()))
    raise typer.Exit(int(not all(advice.reachable for advice in found.advice)))
