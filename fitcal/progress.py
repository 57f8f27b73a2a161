"""How long work says what it is doing. The library never prints."""

from collections.abc import Callable
from typing import TypeAlias

# A message, how many items are done, and of how many; or two zeros where there is nothing to count.
Progress: TypeAlias = Callable[[str, int, int], None]


def silent(message: str, done: int, total: int) -> None:
    pass
