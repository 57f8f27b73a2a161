"""What the subcommands share: printing, progress, and the flags that change a config."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, Self

import typer

from fitcal.errors import error, quoted
from fitcal.progress import Progress, silent

if TYPE_CHECKING:
    from fitcal.storage.record import Record

_QUIET_SECONDS = 8.0  # longer than an ordinary run, which so leaves no progress in a log


class Method(StrEnum):
    mcmc = "mcmc"
    linear = "linear"


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Config = Annotated[Path, typer.Argument(help="The YAML file.")]
MethodFlag = Annotated[Method | None, typer.Option(help="linear skips the draws. [default: mcmc]")]
Draws = Annotated[int | None, option("--draws", "N", "The number of draws. [default: 4000]")]
Seed = Annotated[int | None, option("--seed", "N", "The seed. [default: 1]")]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Draw no plots.")]
Everything = Annotated[
    bool, typer.Option("--all", help="Print every result and assumption, not only the answers.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 1 if there is a warning.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one key, as in 'inputs.t_cold=11 +/- 1 K'. May be repeated.",
    ),
]


def parse_overrides(settings: list[str] | None) -> dict[str, Any]:
    from fitcal.config.document import parse_value

    overrides = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not (equals and key.strip()):
            raise error(
                f"{quoted(setting)} is not KEY=VALUE", "Write --set 'inputs.t_cold=11 K'.", file="--set"
            )
        overrides[key] = parse_value(value)
    return overrides


def show(text: Any) -> None:
    from rich.console import Console

    Console(highlight=False, markup=False, emoji=False).print(text, end="", soft_wrap=True)


class Run:
    """One analysis as the terminal shows it: its `progress`, then its answers or `everything`, and last where they are."""

    def __init__(self, *, everything: bool) -> None:
        self.everything, self._stack = everything, ExitStack()
        self.cautions: Sequence[str] = ()  # those of a quick command
        self._draw: Progress = silent
        self._announced: Record | None = None

    def __enter__(self) -> Self:
        self._draw = self._stack.enter_context(progress())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        self._draw = silent

    def progress(self, message: str, done: int, total: int) -> None:
        self._draw(message, done, total)

    def announce(self, record: "Record") -> None:
        """Print the answers, which need not wait for the plots."""
        from fitcal.report import terminal

        self.__exit__()
        self._announced = record
        show(
            terminal.everything(record, width())
            if self.everything
            else terminal.summary(record, width(), self.cautions)
        )

    def conclude(self, record: "Record", folder: Path, *, strict: bool, last: str = "") -> NoReturn:
        """Print what has not been yet, and where the results are; and exit with the run's status."""
        from fitcal.report import terminal

        if self._announced is None:
            self.announce(record)
        elif late := record.summary.warnings[len(self._announced.summary.warnings) :]:
            show(terminal.remarks(late, [], width()))
        more = " (--all prints every result and assumption)" * (not self.everything)
        show(f"\nReport: {folder / 'report.html'}{more}\n{last}")
        raise typer.Exit(int(not record.complete or (strict and bool(record.summary.warnings))))


def width() -> int:
    import shutil

    return min(shutil.get_terminal_size((100, 24)).columns, 110)


@contextmanager
def progress() -> Iterator[Progress]:
    """A spinner or a bar on a terminal. In a log, a line every few seconds, so that short runs leave none."""
    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        text = bars.TextColumn("{task.description}", markup=False)
        parts = (
            bars.SpinnerColumn(),
            text,
            bars.BarColumn(),
            bars.TextColumn("{task.fields[count]}"),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(*parts, console=Console(stderr=True), transient=True) as bar:
            task, counted = bar.add_task("starting", total=None, count=""), 0

            def draw(message: str, done: int, total: int) -> None:
                nonlocal task, counted
                if total != counted:
                    bar.remove_task(task)
                    task, counted = (
                        bar.add_task(message, total=total or None, completed=done, count=""),
                        total,
                    )
                bar.update(task, description=message, completed=done, count=f"{done}/{total}" * bool(total))

            yield draw
        return
    last = time.monotonic()

    def log(message: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            print(message + f" {done}/{total}" * bool(total), file=sys.stderr, flush=True)
            last = time.monotonic()

    yield log
