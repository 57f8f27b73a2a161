"""The values that make physical sense, and what is likely to be wrong when a value does not.

Each argument and output of a model declares its `Sense`. `fit/diagnose/sense.py` holds the value to it, whether that
was given, fitted or derived. This is the last guard against a flag, a wrong unit or a wrong label that nothing
earlier could see.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Sense:
    """The range from `low` to `high`, in the unit of the argument or output.

    below, above
        The likely cause of a value beyond that end, and its mend.
    strict
        Whether `low` itself makes no sense, as 0 K of a noise diode does not.
    placeholder
        A value within the range that programs write when they have none, and what to do about it.
    code
        Where the range is only that of a healthy instrument, the code of a warning of its own. A result must then be
        outside by more than its error explains.
    """

    low: float = -math.inf
    high: float = math.inf
    below: str = ""
    above: str = ""
    strict: bool = False
    placeholder: tuple[float, str] | None = None
    code: str | None = None

    @property
    def physical(self) -> tuple[float, float]:
        """The limits that no instrument can pass."""
        return (-math.inf, math.inf) if self.code else (self.low, self.high)


ANY_VALUE = Sense()
NOT_NEGATIVE = Sense(0)
SHARE = Sense(0, 1)
ABOVE_ZERO = Sense(0, strict=True, below="Look for a flag of a missing value, or a wrong unit.")

_NOT_AIR = "Look for deg_C that was read as K, or a flag of a missing value."
# In kelvin: from the air over the Antarctic plateau in winter to that over a desert in summer.
AIR = Sense(180, 330, _NOT_AIR, _NOT_AIR)
GROUND = Sense(180, 350, _NOT_AIR, _NOT_AIR)  # sunlit ground is hotter than the air
T_CAL = Sense(
    0, strict=True, below="A log has that for a detector whose Tcal is unknown. Give the measured one."
)
FLUX = Sense(
    0,
    strict=True,
    below=ABOVE_ZERO.below,
    placeholder=(
        1.0,
        "The Field System logs that for a source that it does not know. Give the source's true flux.",
    ),
)


def step_up(name: str, higher: str, lower: str, *, none: float = 0.0) -> Sense:
    """Of a step in power, which is `none` with no signal. The words say when the power should be `higher` and `lower`."""
    return Sense(
        none,
        below=f"The power is lower {higher} than {lower}, so the two states seem swapped. Check the labels or the "
        f"columns of {name}, and the zero.",
    )
