"""Corner plots of results, with the inputs that matter to them."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fitcal.arrays import Array
from fitcal.imports import library
from fitcal.report import answers, reading
from fitcal.report.plots import style
from fitcal.storage.record import Record

# The panels grow as the square of the number of quantities, so few are chosen. All these limits are our choice.
_MOST_RESULTS = 4
_MOST_PARAMETERS = 8  # in the plot of one fit
_MOST_INPUTS = 2
_MATTERS = 0.1  # an input is shown only if its shares of the results' variances add up to more than this
_NEAR_COPY = 0.95  # a result that is this well correlated with one that is shown tells nothing new
_LONGEST_TITLE = 24  # characters, which reach across a panel
_MOST_DRAWS = 50_000  # more would take longer, and not change the contours


def varying(record: Record, names: Sequence[str]) -> list[str]:
    """Those of `names` that have draws with some spread. A constant would make corner raise."""
    posteriors = {name: record.quantities[name].posterior for name in names}
    return [name for name, posterior in posteriors.items() if posterior and posterior.high > posterior.low]


def with_inputs(record: Record, names: Sequence[str]) -> list[str]:
    """`names`, after the inputs that contribute most to them."""
    quantities = record.quantities
    shares: dict[str, float] = {}
    for row in (row for name in names for row in reading.budget(quantities[name])):
        if row.source in quantities and row.source not in names:
            shares[row.source] = shares.get(row.source, 0.0) + row.fraction
    ranked = sorted(
        (name for name, share in shares.items() if share > _MATTERS), key=lambda name: -shares[name]
    )
    return varying(record, [*ranked[:_MOST_INPUTS], *names])


def main_names(record: Record) -> list[str]:
    """The config's choice, or else the first answers that are not near copies of one another."""
    if record.config.get("corner"):
        return varying(record, record.config["corner"])
    candidates: list[str] = []
    for name in varying(record, [name for name in answers.answer_names(record) if name in record.quantities]):
        drawn = np.nan_to_num(record.draws[name])
        if len(candidates) < _MOST_RESULTS and all(
            abs(np.corrcoef(drawn, np.nan_to_num(record.draws[other]))[0, 1]) < _NEAR_COPY
            for other in candidates
        ):
            candidates.append(name)
    return with_inputs(record, candidates)


def fit_names(record: Record, fit: str) -> list[str]:
    names = varying(record, [f"{fit}.{name}" for name in record.fits[fit].parameters])[:_MOST_PARAMETERS]
    return with_inputs(record, names) if len(names) > 1 else []


def plot_corner(record: Record, names: Sequence[str], subject: str) -> Figure:
    corner = library("corner")
    samples = np.column_stack([record.draws[name][:_MOST_DRAWS] for name in names])
    samples = samples[np.isfinite(samples).all(axis=1)]
    entries = [record.quantities[name] for name in names]
    shown, labels = zip(
        *(_tidy(s, n, e.unit) for s, n, e in zip(samples.T, names, entries, strict=True)), strict=True
    )
    size = max(1.4 + 1.65 * len(names), 5.0)
    figure = style.new_figure(size, size + 0.4, constrained=False)
    figure.subplots(len(names), len(names))
    low, high = np.quantile(shown, [0.005, 0.995], axis=1)
    corner.corner(
        np.column_stack(shown),
        fig=figure,
        labels=list(labels),
        range=list(
            zip(
                np.maximum(low - (high - low) / 4, np.min(shown, axis=1)),
                np.minimum(high + (high - low) / 4, np.max(shown, axis=1)),
                strict=True,
            )
        ),
        bins=28,
        smooth=0.9,
        levels=(0.68, 0.95),
        color=style.BLUE,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=3,
        quiet=True,
    )
    panels = np.array(figure.axes, object).reshape(len(names), len(names))
    for axes in panels[np.triu_indices(len(names), 1)]:
        axes.set_visible(False)  # they are blank, and would be drawn all the same
    for index, entry in enumerate(entries):
        words = textwrap.fill(
            answers.words(record, names[index]), _LONGEST_TITLE, max_lines=2, placeholder=" ..."
        )
        title = f"{words or names[index][:28]}\n{reading.value_of(entry)}"
        panels[index, index].set_title(title, fontsize=9, loc="left")
        panels[-1, index].xaxis.set_label_coords(0.5, -0.42 if len(names) > 2 else -0.27)
        panels[index, 0].yaxis.set_label_coords(-0.42 if len(names) > 2 else -0.27, 0.5)
    figure.subplots_adjust(
        left=1.05 / size, bottom=1.05 / size, right=1 - 0.3 / size, top=1 - 1.1 / (size + 0.4)
    )
    caption = f"{style.heading(record, subject)}\nContours hold 68 and 95 % of the draws."
    figure.suptitle(caption, fontsize=9 if size < 7 else 11, y=1 - 0.08 / size)
    return figure


def _tidy(draws: Array, name: str, unit: str) -> tuple[Array, str]:
    """`draws`, (draws,), shifted and scaled so that tick labels are short; and the label that says how."""
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    name = name[:28]
    if abs(middle) > 2e3 * (high - low):
        origin = round(middle, -math.ceil(math.log10(high - low)) - 1)
        draws, name = draws - origin, f"{name} {'−' if origin > 0 else '+'} {abs(origin):.15g}"
    power = math.floor(math.log10(np.quantile(np.abs(draws), 0.975)))
    if not -3 < power < 4:
        draws, unit = draws / 10.0**power, f"1e{power} {unit}".rstrip()
    return draws, reading.label(name, unit) if len(name + unit) < 19 or not unit else f"{name}\n({unit})"
