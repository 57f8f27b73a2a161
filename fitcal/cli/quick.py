"""The subcommands that need no YAML. Each drafts a config from its flags, saves it, and runs it."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from fitcal.cli import console
from fitcal.cli.console import Draws, MethodFlag, NoPlots, Overrides, Seed, Strict, option
from fitcal.errors import error
from fitcal.quick.flags import EfficiencyFlags, Flags, FocusFlags, TipFlags, YFactorFlags

Out = Annotated[Path | None, option("--out", "DIR", "For the config and the results. [default: fitcal-NAME]")]


def _command(name: str, declared: type[Flags]) -> Callable[..., None]:
    """The subcommand whose config `fitcal.quick.NAME.fill` drafts."""
    fields = inspect.signature(declared).parameters
    own = [
        _parameter(declared, fields[field]) for field in {**declared.__annotations__, **Flags.__annotations__}
    ]
    of_run = [p for p in inspect.signature(_run).parameters.values() if p.kind is p.KEYWORD_ONLY]

    def command(**given: Any) -> None:
        values = {field: given.pop(field) for field in fields}
        values |= {field: value.value for field, value in values.items() if isinstance(value, StrEnum)}
        _run(name, declared(**values), **given)

    # This is all that typer knows a subcommand by.
    command.__name__, command.__doc__ = name, declared.__doc__
    command.__annotations__ = {p.name: p.annotation for p in own + of_run}
    command.__dict__["__signature__"] = inspect.Signature(own + of_run)
    return command


def _parameter(declared: type[Flags], field: inspect.Parameter) -> inspect.Parameter:
    """A field of the flags as typer wants it."""
    kind, flag = get_args(field.annotation)[0], declared.about(field.name)
    choices = [word for part in get_args(kind) if get_origin(part) is Literal for word in get_args(part)]
    if field.name == "files":
        described = typer.Argument(
            metavar="FILE..." if field.default is field.empty else "[FILE]...", help=flag.help
        )
    elif kind is bool or choices:
        described = typer.Option(flag.name, help=flag.help)
    else:
        described = option(flag.name, flag.metavar, flag.help)
    if choices:
        kind = StrEnum(field.name, choices) | None  # type: ignore[operator]
    return field.replace(annotation=Annotated[kind, described])


def _run(
    name: str,
    flags: Flags,
    *,
    out: Out = None,
    method: MethodFlag = None,
    draws: Draws = None,
    seed: Seed = None,
    settings: Overrides = None,
    no_plots: NoPlots = False,
    strict: Strict = False,
    everything: console.Everything = False,
) -> None:
    if flags.file is None and (flags.table or flags.where or flags.missing):
        raise error("--table, --where and --missing are about a FILE", "Name one, or remove them.")
    if flags.file is None and (flags.bin or flags.band or flags.axis or flags.column):
        raise error("--bin, --band, --axis and --column are about a FILE", "Name one, or remove them.")
    with console.Run(everything=everything) as shown:
        from fitcal import api
        from fitcal.data.patterns import is_pattern
        from fitcal.quick.draft import CONFIG, Draft
        from fitcal.report.writer import write_results
        from fitcal.storage.folder import check_writable, free_folder

        is_one = len(flags.paths) == 1 and not is_pattern(str(flags.file), Path())
        usual = f"fitcal-{flags.paths[0].stem if is_one else name}"
        folder = out or free_folder(Path(), usual, name, flags.file, CONFIG)
        draft = Draft(name, flags, folder, console.parse_overrides(settings))
        check_writable(folder)
        draft.check_replaceable()
        for key, value in (("method", method and method.value), ("draws", draws), ("seed", seed)):
            draft.put(key, value, flag=f"--{key}")
        shown.progress("choosing the model and the noise", 0, 0)
        import_module(f"fitcal.quick.{name}").fill(draft, flags)
        shown.cautions = draft.cautions
        record = draft.explained(api.run(draft.finish(), progress=shown.progress)._record)
        record = write_results(
            record, folder, source=draft.source, plots=not no_plots, announce=shown.announce
        )
    last = f"Config: {draft.path} (edit it, and run it with 'fitcal run')\n"
    shown.conclude(record, folder, strict=strict, last=last)


tip = _command("tip", TipFlags)
yfactor = _command("yfactor", YFactorFlags)
focus = _command("focus", FocusFlags)
efficiency = _command("efficiency", EfficiencyFlags)
