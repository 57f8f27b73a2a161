"""What the types of a stored result have in common. Each layer declares its own part in its `record` module."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict

from fitcal.shelf import Shelf


def finite_or_none(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# Strict JSON has no NaN and no infinity. A whole number stays whole, so that a result is rewritten as it was read.
Number: TypeAlias = Annotated[int | float | None, AfterValidator(finite_or_none)]


class Stored(BaseModel):
    """An object of a JSON file. A field that was never set is left out of it, and an unknown key is kept."""

    model_config = ConfigDict(extra="allow", validate_assignment=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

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
