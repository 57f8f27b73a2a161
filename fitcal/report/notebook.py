"""Results as a notebook shows them, and in ArviZ's form."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fitcal.errors import error
from fitcal.report import reading
from fitcal.report.answers import answers
from fitcal.report.page import Picture, leading_picture, templates
from fitcal.storage.record import Record


def fragment(record: Record) -> str:
    """The HTML that a notebook shows for a result."""
    from fitcal.report.plots import list_plots

    # Only the one picture that is shown is drawn.
    plots = {Picture(plot.kind, plot.caption, plot.fit, b""): plot for plot in list_plots(record).values()}
    picture = None
    with suppress(Exception):  # whatever goes wrong in a plot must not hide the numbers
        if leading := leading_picture(record, list(plots)):
            picture = replace(leading, png=plots[leading].render("png"))
    shown = {"found": answers(record), "results": reading.results(record), "picture": picture}
    return str(templates().get_template("notebook.html").render(record=record, about=record.summary, **shown))


def to_arviz(record: Record, names: list[str]) -> Any:
    """The draws of `names` as ArviZ data. They are independent, so they make one chain: each is (1, draws)."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            import arviz
    except ImportError:
        raise error(
            "to_arviz() needs ArviZ", "Install fitcal with its extra: pip install '.[arviz]'."
        ) from None
    # A slash would make a group of the name in a saved file.
    keys = {name: name.replace("/", "_") for name in names}
    posterior = {key: record.draws[name][None] for name, key in keys.items()}
    is_old = arviz.__version__.startswith("0.")
    data = arviz.from_dict(posterior=posterior) if is_old else arviz.from_dict({"posterior": posterior})
    for name, key in keys.items():
        data.posterior[key].attrs["units"] = record.quantities[name].unit
    return data
