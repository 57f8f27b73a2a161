"""Writing a result, or a receiver or ANTAB file, in a form that other programs read.

`latex` sets results and budgets as tables. `receiver` makes an .rxg file or a GAIN card, for which `t_cal_table` takes
Tcal from a repeated fit. `tsys` writes series as ANTAB. `flags` finds the warnings that bear on any of these.
"""

from collections.abc import Callable
from pathlib import Path

from fitcal import limits
from fitcal.data.formats import antab, rxg
from fitcal.data.reader import first_lines
from fitcal.encoding import decode, read_bytes
from fitcal.errors import did_you_mean, error, quoted
from fitcal.report import tables
from fitcal.report.export import latex, receiver, tsys
from fitcal.report.export.flags import warnings_behind
from fitcal.saving import write_whole
from fitcal.storage.folder import RESULT
from fitcal.storage.record import Record
from fitcal.storage.store import read_record
from fitcal.version import __version__

SUFFIXES = {".ecsv": "ecsv", ".csv": "csv", ".tex": "latex", ".rxg": "rxg", ".antab": "antab"}


def _text_of(path: Path) -> str:
    return decode(read_bytes(path, limits.DATA_BYTES), str(path))[0]


def _is_result(source: Path) -> bool:
    return source.is_dir() or source.name == RESULT


def write_file(target: Path, write: Callable[[Path], object]) -> None:
    """Have `write` write a temporary file, which then replaces `target`. A failure leaves an earlier file whole."""
    write_whole({target: write}, "Check the folder.")


def export_table(source: Path, target: Path, kind: str, names: list[str], *, budget: bool) -> list[str]:
    """Write a table of results or budgets, and return the warnings that bear on it."""
    record = read_record(source)
    for name in names:
        if name not in record.quantities:
            raise error(f"the result has no quantity {quoted(name)}", did_you_mean(name, record.quantities))
    flags = warnings_behind(record, names or [*record.quantities, *record.fits])
    if kind == "latex":
        text = (latex.budget_tables if budget else latex.results_table)(record, names)
        write_file(target, lambda path: path.write_text(text, encoding="utf-8"))
        return flags
    grid = (tables.budget_grid if budget else tables.results_grid)(record, names)
    write_file(
        target,
        lambda path: (
            tables.write_ecsv(grid, record, path) if kind == "ecsv" else tables.write_csv(grid, path)
        ),
    )
    return flags


def export_tsys(
    source: Path,
    target: Path,
    names: list[str],
    choices: receiver.Choices,
    template: Path | None,
    station: str | None,
    band: str | None,
) -> list[str]:
    """Write the series' results `names` as ANTAB, and return the warnings. A gain that is fitted or given comes first."""
    record, card, origins = read_record(source), None, list[str]()
    if (
        template
        or choices.gain
        or choices.dpfu
        or any(fit.model == "gain_curve" for fit in record.fits.values())
    ):
        base = receiver.BLANK if template is None else rxg.parse_rxg(_text_of(template), str(template))[0]
        built, origins = receiver.build_receiver(record, base, choices)
        card = receiver.gain_card(built, station, band, origins)
    text, warnings = tsys.antab_text(record, list(dict.fromkeys(names)), station, card)
    write_file(target, lambda path: path.write_text(text, encoding="ascii", newline="\n"))
    behind = warnings_behind(record, [name.partition(".")[0] for name in names])
    return list(dict.fromkeys([*origins, *(f"Warning: {warning.message}" for warning in warnings), *behind]))


def export_receiver(
    source: Path,
    target: Path,
    kind: str,
    choices: receiver.Choices,
    template: Path | None,
    station: str | None,
    band: str | None,
) -> list[str]:
    """Write an .rxg or ANTAB file, and return a line on where each part came from, and on each warning.

    `source` is a result, an .rxg file or, to be rewritten as ANTAB, an ANTAB file.
    """
    record: Record | None = None
    origins: list[str] = []
    if _is_result(source):
        record = read_record(source)
    elif rxg.is_rxg(first_lines(_text_of(source))):
        template = source
    if record is None and template is not source:
        if kind != "antab":
            raise error(f"{source} is neither a results folder nor an .rxg file", "Give one of those.")
        text = antab.format_antab(antab.parse_antab(_text_of(source), str(source)))
    else:
        old = None if template is None else _text_of(template)
        base = receiver.BLANK if old is None else rxg.parse_rxg(old, str(template))[0]
        built, origins = receiver.build_receiver(record, base, choices)
        comments = (f"Written by fitcal {__version__}.", *origins)
        if kind == "rxg":
            receiver.check_complete(built)
            text = rxg.format_rxg(built, comments, old)
        else:
            text = antab.format_antab([receiver.gain_card(built, station, band, comments)])
    write_file(target, lambda path: path.write_text(text, encoding="utf-8", errors="replace", newline="\n"))
    return origins
