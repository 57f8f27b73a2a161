"""Results as a notebook shows them, and in ArviZ's form."""

import warnings
from typing import Any

from fitcal.errors import error
from fitcal.report import campaign_table, reading
from fitcal.report.page import templates
from fitcal.storage.record import Record


def fragment(record: Record) -> str:
    """The HTML that a notebook shows for a result."""
    tallies = {name: campaign_table.tally(record, name) for name in record.campaigns}
    template = templates().get_template("notebook.html")
    return str(
        template.render(record=record, about=record.summary, results=reading.results(record), tallies=tallies)
    )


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
