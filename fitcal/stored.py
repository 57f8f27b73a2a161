"""What the types of a stored result have in common. Each layer declares its own part in its `record` module."""

import math
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict


def finite_or_none(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# Strict JSON has no NaN and no infinity. A whole number stays whole, so that a result is rewritten as it was read.
Number: TypeAlias = Annotated[int | float | None, AfterValidator(finite_or_none)]


class Stored(BaseModel):
    """An object of a JSON file. A field that was never set is left out of it, and an unknown key is kept."""

    model_config = ConfigDict(extra="allow", validate_assignment=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)
