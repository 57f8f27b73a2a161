"""The diagram of what feeds what: a box for each fit, series and derived quantity, one below the other."""

import textwrap
from dataclasses import dataclass
from pathlib import PurePath

from fitcal.errors import listing
from fitcal.report import answers, reading
from fitcal.storage.record import Record

_MOST_BOXES = 24  # a longer chain is shown by its end; more would fill pages, and show nothing
# In pixels. The whole is as wide as a phone, with lanes for the arrows on its left.
WIDTH, LINE, _GAP, _LANE, _MOST_LANES = 400, 16, 16, 11, 7
_CHARACTER = 6.3


@dataclass(frozen=True)
class Box:
    """The first of its `lines` is its name and what it does, and the last its chief result. Any between are its inputs."""

    top: int
    lines: list[str]
    is_answer: bool

    @property
    def height(self) -> int:
        return LINE * len(self.lines) + 10


@dataclass(frozen=True)
class Chain:
    """The boxes begin at `left`. Each of the `arrows` is an SVG path, which ends at the box that it feeds."""

    boxes: list[Box]
    arrows: list[str]
    left: int
    omitted: int

    @property
    def height(self) -> int:
        return self.boxes[-1].top + self.boxes[-1].height + 1


def chain_of(record: Record) -> Chain | None:
    """None if nothing feeds anything."""
    uses = record.outline.uses
    names = list(uses)[-_MOST_BOXES:]
    if not any(uses.values()):
        return None
    place = {name: row for row, name in enumerate(names)}
    fed = {a: [place[b] for b in names if a in uses[b]] for a in names}
    lanes = _lanes(
        {place[a]: max(rows) for a, rows in fed.items() if any(row > place[a] + 1 for row in rows)}
    )
    left = 1 + _LANE * (max(lanes.values(), default=-2) + 2)
    chosen, boxes = {name.partition(".")[0] for name in answers.answer_names(record)}, list[Box]()
    for name in names:
        top = boxes[-1].top + boxes[-1].height + _GAP if boxes else 1
        boxes.append(Box(top, _lines(record, name, int((WIDTH - left - 16) / _CHARACTER)), name in chosen))
    arrows = []
    for name, rows in fed.items():
        start = boxes[place[name]]
        for row in rows:
            if row == place[name] + 1:
                arrows.append(f"M{left + 30} {start.top + start.height}V{boxes[row].top}")
            elif row > place[name]:
                lane = lanes[place[name]]
                x, y = left - _LANE * (lane + 2) + 4, boxes[row].top + 8 + 3 * lane
                arrows.append(f"M{left} {start.top + start.height - 8}H{x}V{y}H{left}")
    return Chain(boxes, arrows, left, len(uses) - len(names))


def _lanes(spans: dict[int, int]) -> dict[int, int]:
    """For arrows from each first row to its last, the innermost lane that is free all the way."""
    lanes: dict[int, int] = {}
    for first in sorted(spans, key=lambda first: spans[first] - first):
        taken = {lane for other, lane in lanes.items() if other <= spans[first] and first <= spans[other]}
        lanes[first] = min(set(range(_MOST_LANES)) - taken, default=_MOST_LANES - 1)
    return lanes


def _lines(record: Record, name: str, width: int) -> list[str]:
    outline = record.outline
    entry, inputs = (
        outline.entry(name),
        [used for used in outline.uses[name] if used in outline.sections["inputs"]],
    )
    data = entry.get("data")
    file = data.get("file") if isinstance(data, dict) else data
    what = (
        "series"
        if name in record.series
        else f"{entry.get('model') or 'formula'} fit"
        if entry
        else "formula"
    )
    what += f" of {PurePath(file).name}" if isinstance(file, str) else ""
    what += f", {len(record.campaigns[name].items):,} items" if name in record.campaigns else ""
    results = answers.main_results(record, name) if entry else [name]
    chief = next((result for result in results if result in record.quantities), None)
    gives = listing([result.partition(".")[2] for result in results], 4)
    if chief is not None:
        gives = f"{chief.partition('.')[2]} = {reading.value_of(record.quantities[chief])}".removeprefix(
            " = "
        )
    given = textwrap.wrap(
        f"inputs: {', '.join(inputs)}" * bool(inputs), width, max_lines=2, placeholder=" ..."
    )
    return [_cut(f"{name}: {what}", int(0.92 * width)), *given, _cut(gives, width)]


def _cut(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."
