"""The subcommands that need no YAML, with the flags that each has for itself."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fitcal.cli.console import option
from fitcal.cli.quick_runner import Start, quick_command

Airmass = StrEnum("Airmass", ["curved", "plane"])
Shape = StrEnum("Shape", ["gaussian", "parabola", "defocus"])
Baseline = StrEnum("Baseline", ["none", "constant", "linear"])
Sweep = StrEnum("Sweep", ["none", "lag", "backlash"])

_COLUMN = "A name or a position, with a unit if the file has none, as in '2 [%s]'."
Text = str | None
Frequency = Annotated[Text, option("--frequency", "VALUE", "Asks for Planck's correction, as in '86 GHz'.")]


@quick_command(explain="tau")
def tip(
    start: Start,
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
) -> None:
    """Opacity and receiver temperature from a skydip file."""
    from fitcal.quick.tip import TipFlags, draft_tip

    flags = TipFlags(
        column, elevation, t_atm, t_air, t_cmb, scale, frequency, _word(airmass), spillover, start.white
    )
    draft_tip(start.draft, start.rows(file), flags)


@quick_command(explain="t_sys")
def yfactor(
    start: Start,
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
) -> None:
    """System and receiver temperature from a hot and a cold load."""
    from fitcal.quick.yfactor import YFactorFlags, draft_yfactor

    flags = YFactorFlags(y, p_hot, p_cold, t_hot, t_cold, linearity, alpha, frequency, cold_sky, start.white)
    draft_yfactor(start.draft, start.rows_if_any(file), flags)


@quick_command(explain="best")
def focus(
    start: Start,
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
) -> None:
    """The best focus position from a scan."""
    from fitcal.quick.focus import FocusFlags, draft_focus

    flags = FocusFlags(column, position, _word(shape), _word(baseline), _word(sweep), in_use, start.white)
    draft_focus(start.draft, start.rows(file), flags)


@quick_command(explain="efficiency")
def efficiency(
    start: Start,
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
) -> None:
    """Aperture efficiency, K/Jy and SEFD from a flux calibrator."""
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
        start.white,
    )
    draft_efficiency(start.draft, start.rows_if_any(file), flags)


def _word(choice: StrEnum | None) -> str | None:
    return None if choice is None else choice.value
