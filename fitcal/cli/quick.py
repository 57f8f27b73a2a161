"""The subcommands that need no YAML: each drafts a config, saves it and runs it."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fitcal.cli import console
from fitcal.cli.console import Draws, MethodFlag, NoPlots, Overrides, Seed, Strict, option
from fitcal.errors import error

if TYPE_CHECKING:
    from fitcal.quick.draft import Draft
    from fitcal.quick.source import Selection

Airmass = StrEnum("Airmass", ["curved", "plane"])
Shape = StrEnum("Shape", ["gaussian", "parabola", "defocus"])
Baseline = StrEnum("Baseline", ["none", "constant", "linear"])
Sweep = StrEnum("Sweep", ["none", "lag", "backlash"])

_MAIN_RESULT = {"tip": "tau", "yfactor": "t_sys", "focus": "best", "efficiency": "efficiency"}
_COLUMN = "A name or a position, with a unit if the file has none, as in '2 [%s]'."
Text = str | None
Table = Annotated[Text, option("--table", "NAME", "The FITS HDU, sheet or table.")]
Where = Annotated[Text, option("--where", "CONDITION", "The rows to keep, as in 'elevation > 15 deg'.")]
Missing = Annotated[list[str] | None, option("--missing", "CODE", "Marks a missing value, as 999 may.")]
White = Annotated[bool, typer.Option("--white", help="Take the noise as white, whatever the residuals show.")]
Frequency = Annotated[Text, option("--frequency", "VALUE", "Asks for Planck's correction, as in '86 GHz'.")]
Out = Annotated[Path | None, option("--out", "DIR", "For the config and the results. [default: fitcal-NAME]")]


def tip(
    file: Annotated[Path, typer.Argument(help="A table of system temperature against elevation.")],
    column: Annotated[Text, option("--column", "COLUMN", f"The system temperature. {_COLUMN % 'K'}")] = None,
    elevation: Annotated[Text, option("--elevation", "COLUMN", "The elevation, likewise.")] = None,
    t_atm: Annotated[
        Text, option("--t-atm", "VALUE", "The atmosphere's mean temperature. [default: 270 +/- 15 K]")
    ] = None,
    t_air: Annotated[Text, option("--t-air", "VALUE", "In its place, the air's, as in '12 deg_C'.")] = None,
    t_cmb: Annotated[Text, option("--t-cmb", "VALUE", "The cosmic background. [default: 2.7255 K]")] = None,
    scale: Annotated[
        Text, option("--scale", "VALUE", "The factor on the file's kelvins. [default: 1 +/- 5 %]")
    ] = None,
    frequency: Frequency = None,
    airmass: Annotated[Airmass | None, typer.Option(help="plane is 1/sin. [default: curved]")] = None,
    spillover: Annotated[bool, typer.Option("--spillover", help="Fit a rise toward the horizon.")] = False,
    table: Table = None,
    where: Where = None,
    missing: Missing = None,
    white: White = False,
    out: Out = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
) -> None:
    """Opacity and receiver temperature from a skydip file."""

    def build(draft: "Draft") -> None:
        from fitcal.quick.tip import TipFlags, draft_tip

        flags = TipFlags(
            column, elevation, t_atm, t_air, t_cmb, scale, frequency, _word(airmass), spillover, white
        )
        draft_tip(draft, _selection(file, table, where, missing), flags)

    _run("tip", file, build, out, (method, draws, seed), settings, no_plots=no_plots, strict=strict)


def yfactor(
    t_hot: Annotated[str, option("--t-hot", "VALUE", "The absorber's temperature, as in '22 deg_C'.")],
    t_cold: Annotated[str, option("--t-cold", "VALUE", "The cold load's or the sky's, as in '77 +/- 1 K'.")],
    file: Annotated[
        Path | None, typer.Argument(help="A table of repeated readings, if there is one.")
    ] = None,
    y: Annotated[Text, option("--y", "VALUE", "In place of a file, the ratio: '6.75' or '8.29 dB'.")] = None,
    p_hot: Annotated[
        Text,
        option(
            "--p-hot", "VALUE", "In place of --y, a reading such as '-30.1 dBm'; with a file, its column."
        ),
    ] = None,
    p_cold: Annotated[Text, option("--p-cold", "VALUE", "Likewise, on the cold load.")] = None,
    linearity: Annotated[
        Text, option("--linearity", "VALUE", "The detector's error in the ratio. [default: 0 +/- 0.1 dB]")
    ] = None,
    alpha: Annotated[
        Text, option("--alpha", "VALUE", "The fraction of the horn that the absorber fills.")
    ] = None,
    frequency: Frequency = None,
    cold_sky: Annotated[
        bool, typer.Option("--cold-sky", help="--t-cold is a noise temperature, exempt from that correction.")
    ] = False,
    table: Table = None,
    where: Where = None,
    missing: Missing = None,
    white: White = False,
    out: Out = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
) -> None:
    """System and receiver temperature from a hot and a cold load."""

    def build(draft: "Draft") -> None:
        from fitcal.quick.yfactor import YFactorFlags, draft_yfactor

        flags = YFactorFlags(y, p_hot, p_cold, t_hot, t_cold, linearity, alpha, frequency, cold_sky, white)
        draft_yfactor(draft, _optional(file, table, where, missing), flags)

    _run("yfactor", file, build, out, (method, draws, seed), settings, no_plots=no_plots, strict=strict)


def focus(
    file: Annotated[Path, typer.Argument(help="A table of a source's strength against the focus position.")],
    column: Annotated[Text, option("--column", "COLUMN", f"The source's strength. {_COLUMN % 'dB'}")] = None,
    position: Annotated[Text, option("--position", "COLUMN", "The position, likewise.")] = None,
    shape: Annotated[Shape | None, typer.Option(help="Of the peak. [default: gaussian]")] = None,
    baseline: Annotated[
        Baseline | None, typer.Option(help="Under it. [default: what the data prefer]")
    ] = None,
    sweep: Annotated[
        Sweep | None, typer.Option(help="Why sweeps up and down differ. [default: what the data prefer]")
    ] = None,
    in_use: Annotated[Text, option("--in-use", "VALUE", "A position at which to give the loss.")] = None,
    table: Table = None,
    where: Where = None,
    missing: Missing = None,
    white: White = False,
    out: Out = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
) -> None:
    """The best focus position from a scan."""

    def build(draft: "Draft") -> None:
        from fitcal.quick.focus import FocusFlags, draft_focus

        flags = FocusFlags(column, position, _word(shape), _word(baseline), _word(sweep), in_use, white)
        draft_focus(draft, _selection(file, table, where, missing), flags)

    _run("focus", file, build, out, (method, draws, seed), settings, no_plots=no_plots, strict=strict)


def efficiency(
    diameter: Annotated[str, option("--diameter", "VALUE", "Of the dish, as in '22 m'.")],
    file: Annotated[
        Path | None, typer.Argument(help="A table of readings on and off the source, if there is one.")
    ] = None,
    source: Annotated[Text, option("--source", "NAME", "The calibrator, as in 'Virgo A'.")] = None,
    frequency: Annotated[Text, option("--frequency", "VALUE", "With --source, as in '4.8 GHz'.")] = None,
    scale: Annotated[
        Text,
        option(
            "--scale", "NAME", "baars1977, ott1994 or perleybutler2017. [default: the newest that applies]"
        ),
    ] = None,
    date: Annotated[Text, option("--date", "DATE", "Of the observation, for Cas A and Tau A.")] = None,
    flux: Annotated[Text, option("--flux", "VALUE", "In place of --source, as in '68 +/- 2 Jy'.")] = None,
    t_source: Annotated[
        Text, option("--t-source", "VALUE", "In place of a file, the source's antenna temperature.")
    ] = None,
    rise: Annotated[Text, option("--rise", "VALUE", "Or its fractional rise in power, as in '12 %'.")] = None,
    t_sys: Annotated[Text, option("--t-sys", "VALUE", "The system temperature off source.")] = None,
    t_cal: Annotated[
        Text, option("--t-cal", "VALUE", "In its place, if the file has a diode column.")
    ] = None,
    tau: Annotated[Text, option("--tau", "VALUE", "The zenith opacity, to correct for.")] = None,
    elevation: Annotated[
        Text, option("--elevation", "VALUE", "With --tau, the source's, as in '47 deg'.")
    ] = None,
    size: Annotated[Text, option("--size", "VALUE", "Total over peak flux, if the beam resolves it.")] = None,
    table: Table = None,
    where: Where = None,
    missing: Missing = None,
    white: White = False,
    out: Out = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
) -> None:
    """Aperture efficiency, K/Jy and SEFD from a flux calibrator."""

    def build(draft: "Draft") -> None:
        from fitcal.quick.efficiency import EfficiencyFlags, draft_efficiency

        flags = EfficiencyFlags(
            diameter,
            source,
            frequency,
            scale,
            date,
            flux,
            t_source,
            rise,
            t_sys,
            t_cal,
            tau,
            elevation,
            size,
            white,
        )
        draft_efficiency(draft, _optional(file, table, where, missing), flags)

    _run("efficiency", file, build, out, (method, draws, seed), settings, no_plots=no_plots, strict=strict)


def _word(choice: StrEnum | None) -> str | None:
    return None if choice is None else choice.value


def _selection(file: Path, table: Text, where: Text, missing: list[str] | None) -> "Selection":
    from fitcal.quick.source import Selection

    return Selection(file, table, where, tuple(missing or ()))


def _optional(file: Path | None, table: Text, where: Text, missing: list[str] | None) -> "Selection | None":
    if file is None and (table or where or missing):
        raise error("--table, --where and --missing are about a FILE", "Name one, or remove them.")
    return None if file is None else _selection(file, table, where, missing)


def _run(
    command: str,
    file: Path | None,
    build: Callable[["Draft"], None],
    out: Path | None,
    sampling: tuple[Any, int | None, int | None],
    settings: list[str] | None,
    *,
    no_plots: bool,
    strict: bool,
) -> None:
    with console.progress() as progress:
        from fitcal import api
        from fitcal.analysis.folder import check_writable
        from fitcal.quick.draft import Draft
        from fitcal.report.writer import write_results

        folder = out or Path(f"fitcal-{command if file is None else file.stem}")
        draft = Draft(command, folder, console.parse_overrides(settings))
        check_writable(folder)
        draft.check_replaceable()
        for key, value in zip(("method", "draws", "seed"), (_word(sampling[0]), *sampling[1:]), strict=True):
            draft.put(key, value, flag=f"--{key}")
        progress("choosing the model and the noise", 0, 0)
        build(draft)
        record = api.run(draft.finish(), progress=progress)._record
        summary = record.summary | {"notes": draft.assumptions + record.summary["notes"]}
        record = write_results(
            replace(record, summary=summary), folder, plots=not no_plots, progress=progress
        )
    main = next(
        (name for name in record.quantities if name.rpartition(".")[2] == _MAIN_RESULT[command]), None
    )
    last = f"Config: {draft.path} (edit it, and run it with 'fitcal run')\n"
    console.conclude(record, folder, strict=strict, explain=main, last=last)
