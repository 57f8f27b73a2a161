"""A forecast as text."""

import math
from collections.abc import Iterator

from rich.text import Text

from fitcal.errors import listing
from fitcal.forecast.advice import Advice, Forecast
from fitcal.forecast.blind_advice import BlindAdvice, Change
from fitcal.forecast.readings import NEGLIGIBLE, SPREAD, Readings
from fitcal.forecast.repeats import Repeats
from fitcal.forecast.target import Need
from fitcal.quantities.names import fit_of
from fitcal.report import reading, rounding, terminal
from fitcal.report.text import columns, paragraph

# A term under this share of the target, or of the uncertainty if that is less, is not listed: 0.25 % of the variance.
_MINOR = 0.05
# Moving rows is advised only if it takes the noise term below this share of itself; our choice.
_WORTH_MOVING = 0.95
# The fewest rows whose residuals could show a drift; our choice. Smaller counts are not worth comparing.
_FEWEST_TO_CHECK = 10
_ROUNDING = 1e-9  # so that a computed 74.9999999999 is rounded down to 75, and not to 74


def describe(forecast: Forecast, width: int) -> Text:
    text = terminal.heading(forecast.title, simulated=forecast.simulated)
    for number, advice in enumerate(forecast.advice):
        text.append("\n" * bool(number)).append_text(_advice(advice, width))
    return text.append_text(terminal.remarks(forecast.warnings, forecast.notes, width))


def _size(advice: Advice, u: float) -> str:
    """An uncertainty in the target's unit; and in per cent too, unless the value is within its own u of zero."""
    value = advice.estimate.value
    relative = (
        f" ({rounding.number(100 * u / abs(value), 2)} %)" if abs(value) > advice.estimate.linear.u else ""
    )
    return reading.with_unit(u, advice.estimate.unit, 2) + relative


def _advice(advice: Advice, width: int) -> Text:
    if advice.needs is None:
        reason = "the measurement does not determine it. The warnings below say why"
        return paragraph(advice.name, f"cannot reach any target: {reason}.", "cyan", width)
    estimate, u = advice.estimate, advice.estimate.linear.u
    now = f"= {rounding.plus_minus(estimate.value, u, estimate.unit)}. Its uncertainty is {_size(advice, u)}"
    text = paragraph(advice.name, f"{now}, and the target {_size(advice, advice.goal)}.", "cyan", width)
    text.append_text(paragraph("Verdict:", _verdict(advice) + _caveat(advice), "bold", width)).append("\n")
    met, by_label = u <= advice.goal, {f"{r.fit}.noise": r for r in advice.readings}
    rows = [["source", "now", "contributes", *["needed, alone", "needed, together"] * (not met)]]
    for need in advice.needs.needs:
        size = math.sqrt(need.row.variance)
        if size >= _MINOR * min(advice.goal, u):
            wanted = [_needed(advice, need, factor, by_label) for factor in (need.alone, need.together)]
            rows.append(
                [
                    need.row.label,
                    _amount(advice, need, 1.0, by_label),
                    _size(advice, size),
                    *wanted * (not met),
                ]
            )
    text.append_text(columns(rows, ("cyan",)))
    for block in _blind_spots(advice, advice.blind, width) if advice.blind else ():
        text.append("\n").append_text(block)
    text.append("\n" * bool(advice.readings or advice.repeats))
    for repeats in advice.repeats:
        head = f"{', '.join(repeats.fits)}:"
        text.append_text(paragraph(head, " ".join(_repeats(advice, repeats)), "cyan", width))
    for readings in advice.readings:
        text.append_text(paragraph(f"{readings.fit}:", " ".join(_readings(advice, readings)), "cyan", width))
    return text


def _verdict(advice: Advice) -> str:
    assert advice.needs is not None
    needs, by_label = advice.needs.needs, {f"{r.fit}.noise": r for r in advice.readings}
    if advice.estimate.linear.u <= advice.goal:
        return "the target is met as things stand."
    by_items = [
        f"take {listing(repeats.fits)} from {_items(repeats.items)} to {_items(count)}"
        for repeats in advice.repeats
        if (count := repeats.items_for(advice.goal))
    ]
    if by_items:
        return f"{by_items[0]}, and change nothing else."
    if not advice.reachable:
        fixed = listing([need.row.label for need in needs if need.fixed])
        return (
            f"the target cannot be reached. With all else exact, {fixed} would still leave "
            f"{_size(advice, advice.needs.floor)}, and no observing improves on that."
        )
    alone = [need for need in needs if need.alone is not None]
    if alone:
        best = max(alone, key=lambda need: need.alone or 0)
        changes, factors, how = [best], [best.alone], ", and change nothing else"
    else:
        changes = [need for need in needs if need.together is not None and need.together < 1]
        factors, how = [need.together for need in changes], ": no one change is enough"
    steps = [
        f"{need.row.label} from {_amount(advice, need, 1.0, by_label)} to {_amount(advice, need, factor or 0, by_label)}"
        for need, factor in zip(changes, factors, strict=True)
    ]
    return f"take {', '.join(steps)}{how}."


def _caveat(advice: Advice) -> str:
    """What the verdict would hide of the blind spots."""
    if not (blind := advice.blind):
        return ""
    if blind.unbudgeted:
        return " That leaves out blind spots that matter: see below."
    if blind.u > advice.goal and any(change.u <= advice.goal for change in blind.changes):
        return " A change of the scan would meet the target too: see below."
    return ""


def _blind_spots(advice: Advice, blind: BlindAdvice, width: int) -> Iterator[Text]:
    """Blocks of text: what the budget lacks, the remedies for what it has, and the changes of the scan."""
    if blind.unbudgeted:
        lacking = {label: size for label, (_, size) in blind.rows.items() if label not in advice.blind_spots}
        sizes = ", ".join(f"{label} {_size(advice, size)}" for label, size in lacking.items())
        body = (
            f"at their typical sizes they take the uncertainty to {_size(advice, blind.u)}{': ' * bool(sizes)}{sizes}. "
            f"To plan with them, add blind_spots: budget to {listing(blind.unbudgeted)}."
        )
        yield paragraph("Blind spots:", body, "bold", width)
    remedies: dict[str, list[str]] = {}
    for label in (label for label in blind.rows if label in advice.blind_spots):
        remedies.setdefault(advice.blind_spots[label].spot.remedy, []).append(label)
    if remedies:
        yield Text().join(
            paragraph(f"{', '.join(of)}:", remedy, "cyan", width) for remedy, of in remedies.items()
        )
    if blind.changes:
        rows = [
            ["with blind spots, in the same rows and time", "uncertainty"],
            ["as planned", _size(advice, blind.u)],
        ]
        yield columns(rows + [_change(advice, change) for change in blind.changes])


def _change(advice: Advice, change: Change) -> list[str]:
    parts = [f"only down to {change.limit:g} deg"] if change.limit else []
    parts += [f"there and back, fitting {', '.join(change.fitted)}"] if change.fitted else []
    if not parts:
        return [f"{change.fit} with any higher limit", "no better"]
    return [f"{change.fit} {', '.join(parts)}", _size(advice, change.u)]


def _items(count: int) -> str:
    return f"{count:,} item{'s' * (count != 1)}"


def _repeats(advice: Advice, repeats: Repeats) -> Iterator[str]:
    yield f"with {_items(repeats.items)}, the errors that each has for itself give {_size(advice, repeats.own)}."
    if repeats.enough is None:
        yield "Nothing else is in the budget, so four times the items will halve the uncertainty."
    else:
        yield f"The other {_size(advice, repeats.rest)} does not average down, and more than"
        yield f"{_items(repeats.enough)} would gain under {100 * NEGLIGIBLE:g} %."
    yield "Further items are taken to be like these, over the same range."


def _needed(advice: Advice, need: Need, factor: float | None, readings: dict[str, Readings]) -> str:
    if need.fixed:
        return "fixed"
    if factor is None:
        return "not enough"
    return "as it is" if factor >= 1 else _amount(advice, need, factor, readings)


def _amount(advice: Advice, need: Need, factor: float, readings: dict[str, Readings]) -> str:
    """A source at `factor` times its size: a noise as rows, an input as its uncertainty, the rest as contributions.

    A blind spot counts as an input.
    """
    row = need.row
    if (of_fit := readings.get(row.label)) is not None:
        return (
            f"{of_fit.rows if factor == 1 else of_fit.rows_for(of_fit.noise * factor):,} rows"
            + " each" * of_fit.repeated
        )
    if (sized := advice.blind_spots.get(row.label)) is not None and not sized.measured:
        u, unit = (sized.u, sized.spot.unit) if sized.spot.unit else (100 * sized.u, "%")
    elif row.source_u is None or row.label not in advice.units:
        u, unit = math.sqrt(row.variance), advice.estimate.unit
    else:
        u, unit = row.source_u, advice.units[row.label]
    return reading.with_unit(u if factor == 1 else _down(u * factor), unit, 2)


def _down(value: float) -> float:
    """Rounded down to two digits, so that the printed figure still meets the target."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / step + _ROUNDING) * step


def _readings(advice: Advice, readings: Readings) -> Iterator[str]:
    each = " in each item" * readings.repeated
    yield f"its {readings.rows:,} rows{each} give a noise term of {_size(advice, readings.noise)}."
    if not readings.rest:
        yield "Nothing else is in the budget, so four times the rows will halve the uncertainty."
    elif readings.enough <= _FEWEST_TO_CHECK:
        yield f"Beside the other errors that is slight even with {_FEWEST_TO_CHECK} rows, the fewest that show a drift."
        return
    else:
        start = f"from {readings.balanced:,} rows on" if readings.balanced > readings.fewest else "throughout"
        yield f"As they are now, the other errors dominate {start}, and more than {readings.enough:,} rows"
        yield f"would gain under {100 * NEGLIGIBLE:g} %."
    if readings.drifts:
        yield "The noise drifts, so rows count only as whole scans repeated, not as denser ones."
    if (places := readings.places) is None:
        return
    where = ", ".join(
        f"{x:.4g} {places.unit}".rstrip() + f" ({rounding.percent(share)})" for x, share in places.shares
    )
    yield f"Within its range, the {places.column} tells most at {where}."
    if places.gain is not None and places.gain < _WORTH_MOVING:
        yield (
            f"Moving {100 * (1 - SPREAD):g} % of the rows there would take the noise term to "
            f"{_size(advice, places.gain * readings.noise)}; the rest are needed to test the model."
        )
    if not (blind := advice.blind):
        return
    matter = readings.fit in map(fit_of, blind.rows)
    if (u := blind.crowded.get(readings.fit, math.inf)) == math.inf:
        yield from ["That counts only the noise: its blind spots may grow by more than that falls."] * matter
    elif matter or u > blind.u:
        whole = f"the whole uncertainty from {_size(advice, blind.u)} to {_size(advice, u)}"
        if u > blind.u:
            yield f"But do not crowd the rows there: with the blind spots, that would raise {whole}."
        else:
            yield f"With the blind spots, crowding the rows there takes {whole}."
