"""The one exception that bad input raises, and the pieces its messages are made of."""

import difflib
import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

_MENDS = dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space, and run again.") | {
    errno.ENAMETOOLONG: "Use a shorter name.",
    errno.EACCES: "Check the permissions, and close any program that has the file open.",
}


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a config or a data file: what, where, and how to mend it."""

    message: str
    mend: str = ""
    file: str = ""
    line: int | None = None

    @property
    def sentence(self) -> str:
        """On one line."""
        return f"{replace(self, mend='')}. {self.mend}".strip()

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        text = f"{place}: {self.message}" if place else self.message
        return f"{text}\n    {self.mend}" if self.mend else text


class FitcalError(Exception):
    """A config, a data file or a results folder cannot be used. `problems` lists every cause found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def about(self, subject: str) -> "FitcalError":
        """The same problems, with `subject` put before those that have no file of their own."""
        return FitcalError(
            p if p.file else replace(p, message=f"{subject}: {p.message}") for p in self.problems
        )


def error(message: str, mend: str = "", *, file: str = "", line: int | None = None) -> FitcalError:
    """An error with a single problem."""
    return FitcalError([Problem(message, mend, file, line)])


@contextmanager
def system_errors(failure: str = "", otherwise: str = "") -> Iterator[None]:
    """Turn what the operating system refuses in the block, such as a path or more memory, into a `FitcalError`.

    `failure` says what could not be done, and `otherwise` is the mend where the cause suggests none.
    """
    try:
        yield
    except MemoryError:
        mend = "Ask for fewer --draws or --jobs, use --method linear, or split the data."
        raise error("there is not enough memory", mend) from None
    except BrokenPipeError:  # a reader such as `head` has seen enough
        raise
    except OSError as cause:
        failure = failure or f"cannot use {cause.filename or 'a file or the output'}"
        raise error(
            f"{failure}: {cause.strerror or cause}", _MENDS.get(cause.errno or 0, otherwise)
        ) from None


def did_you_mean(word: str, known: Iterable[str], what: str = "names") -> str:
    """The nearest known spelling as a question or, if none is near, the choices."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Known {what}: {listing(sorted(by_folded.values()), 20)}." if by_folded else ""


def listing(items: Sequence[object], most: int = 8) -> str:
    """Items joined by commas, cut short with a count of the rest."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def quoted(text: object, most: int = 60) -> str:
    """A user's text in quotes, shortened and without control characters."""
    clean = "".join(c if c.isprintable() else "?" for c in str(text)[: most + 1])
    return f"'{clean}'" if len(clean) <= most else f"'{clean[:most]}...'"
