"""What the types of a stored result have in common. Each layer declares its own part in its `record` module."""

import json
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, TypeAlias, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict

from fitcal import shelf
from fitcal.shelf import Shelf


def finite_or_none(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# Strict JSON has no NaN and no infinity. A whole number stays whole, so that a result is rewritten as it was read.
Number: TypeAlias = Annotated[int | float | None, AfterValidator(finite_or_none)]


_DECODER = json.JSONDecoder()
_PUNCTUATION = re.compile(r"\s*([{:,}])\s*")


def _walk(text: str, at: int, member: Callable[[str, int], int]) -> int:
    """The end of the JSON object that begins `at`. `member` finds the end of each value, from its key and its start."""

    def skip(allowed: str) -> str:
        nonlocal at
        if not (match := _PUNCTUATION.match(text, at)) or match[1] not in allowed:
            raise ValueError("this is not a JSON object")
        at = match.end()
        return match[1]

    mark = skip("{")
    while mark == "," or (mark == "{" and not text.startswith("}", at)):
        name, at = _DECODER.raw_decode(text, at)
        skip(":")
        at = member(str(name), at)
        mark = skip(",}")
    return at + (mark == "{")


class Stored(BaseModel):
    """An object of a JSON file. A field that was never set is left out of it, and an unknown key is kept."""

    model_config = ConfigDict(extra="allow", validate_assignment=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    @classmethod
    def parse(cls, text: str) -> Any:
        """`json.loads`, but the records of a large `Shelf` are kept as text, and never unpacked all at once."""
        if len(text) < shelf.PLAIN_BYTES:
            return json.loads(text)
        shelves = {name for name, field in cls.model_fields.items() if get_origin(field.annotation) is Shelf}
        found: dict[str, Any] = {}

        def member(name: str, start: int) -> int:
            if name not in shelves:
                found[name], end = _DECODER.raw_decode(text, start)
                return end
            found[name] = Shelf[Any](Any)
            return _walk(text, start, partial(record, found[name]))

        def record(records: Shelf[Any], name: str, start: int) -> int:
            records.put_text(name, text[start : (end := _DECODER.raw_decode(text, start)[1])])
            return end

        if text[_walk(text, 0, member) :].strip():
            raise ValueError("there is more after the JSON")
        return found

    def json_parts(self) -> Iterator[str]:
        """The text of `to_json` piece by piece, so that a large `Shelf` is never unpacked all at once."""
        shelves = {name: field for name, field in self if isinstance(field, Shelf)}
        rest = self.model_dump(mode="json", exclude_unset=True, exclude=set(shelves))
        yield "{"
        for place, name in enumerate(name for name, _ in self if name in shelves or name in rest):
            yield f"{', ' * bool(place)}{json.dumps(name)}: "
            if name in rest:
                yield json.dumps(rest[name], allow_nan=False)
                continue
            yield "{"
            for count, key in enumerate(shelves[name]):
                yield f"{', ' * bool(count)}{json.dumps(key)}: {shelves[name].text(key)}"
            yield "}"
        yield "}"
