"""What the subcommands that need no YAML have in common: some flags, and saving and running a drafted config."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fitcal.cli import console
from fitcal.cli.console import Draws, MethodFlag, NoPlots, Overrides, Seed, Strict, option
from fitcal.errors import error

if TYPE_CHECKING:
    from fitcal.quick.draft import Draft
    from fitcal.quick.source import Selection

Command = Callable[..., None]
Table = Annotated[str | None, option("--table", "NAME", "The FITS HDU, sheet or table.")]
Where = Annotated[str | None, option("--where", "CONDITION", "The rows to keep, as in 'elevation > 15 deg'.")]
Missing = Annotated[list[str] | None, option("--missing", "CODE", "Marks a missing value, as 999 may.")]
White = Annotated[bool, typer.Option("--white", help="Take the noise as white, whatever the residuals show.")]
Out = Annotated[Path | None, option("--out", "DIR", "For the config and the results. [default: fitcal-NAME]")]


@dataclass(frozen=True)
class Start:
    """The draft that a subcommand is to fill, and what the common flags say of its data."""

    draft: "Draft"
    table: str | None
    where: str | None
    missing: tuple[str, ...]
    white: bool

    def rows(self, file: Path) -> "Selection":
        from fitcal.quick.source import Selection

        return Selection(file, self.table, self.where, self.missing)

    def rows_if_any(self, file: Path | None) -> "Selection | None":
        if file is None and (self.table or self.where or self.missing):
            raise error("--table, --where and --missing are about a FILE", "Name one, or remove them.")
        return None if file is None else self.rows(file)


def quick_command(*, explain: str) -> Callable[[Command], Command]:
    """Make a subcommand of a function of a `Start` and its own flags. `explain` is its main result."""

    def decorate(fill: Command) -> Command:
        own = list(inspect.signature(fill).parameters.values())[1:]
        common = [p for p in inspect.signature(_run).parameters.values() if p.kind is p.KEYWORD_ONLY]

        def command(**flags: Any) -> None:
            _run(fill, explain, {p.name: flags.pop(p.name) for p in own}, **flags)

        # This is all that typer knows a subcommand by.
        command.__name__, command.__doc__ = fill.__name__, fill.__doc__
        command.__annotations__ = {p.name: p.annotation for p in own + common}
        command.__dict__["__signature__"] = inspect.Signature(own + common)
        return command

    return decorate


def _run(
    fill: Command,
    explain: str,
    own: dict[str, Any],
    *,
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
    file = own["file"]
    with console.progress() as progress:
        from fitcal import api
        from fitcal.quick.draft import Draft
        from fitcal.report.writer import write_results
        from fitcal.storage.folder import check_writable

        folder = out or Path(f"fitcal-{fill.__name__ if file is None else file.stem}")
        draft = Draft(fill.__name__, folder, console.parse_overrides(settings))
        check_writable(folder)
        draft.check_replaceable()
        for key, value in (("method", method and method.value), ("draws", draws), ("seed", seed)):
            draft.put(key, value, flag=f"--{key}")
        progress("choosing the model and the noise", 0, 0)
        fill(Start(draft, table, where, tuple(missing or ()), white), **own)
        record = api.run(draft.finish(), progress=progress)._record
        summary = record.summary | {"notes": draft.assumptions + record.summary["notes"]}
        record = write_results(
            replace(record, summary=summary), folder, plots=not no_plots, progress=progress
        )
    main = next((name for name in record.quantities if name.rpartition(".")[2] == explain), None)
    last = f"Config: {draft.path} (edit it, and run it with 'fitcal run')\n"
    console.conclude(record, folder, strict=strict, explain=main, last=last)
