"""Text to syntax tree. The grammar has numbers, names, operators and calls, and so cannot run code.

It is a top-down operator precedence parser (Pratt 1973). A number may be followed by its unit, as in `22 m` or `3
[W/Hz]`. A name may be that of a result, as in `tip[a].tau`, or any text between backticks. Comparisons chain as in
Python: `a < b < c` is `a < b and b < c`.
"""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fitcal import limits
from fitcal.errors import FitcalError, error, quoted
from fitcal.units import Unit, find_unit, plain_signs, to_float


@dataclass(frozen=True)
class Number:
    value: float
    unit: Unit | None = None


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True, eq=False)
class Call:
    """A function call or, under the operator's own sign, an operation."""

    function: str
    arguments: tuple["Syntax", ...]
    keywords: dict[str, "Syntax"] = field(default_factory=dict)
    depth: int = 1  # of the tree from here down


Syntax: TypeAlias = Number | Text | Name | Call

IDENTIFIER = r"[^\W\d]\w*"
KEYWORDS = frozenset({"and", "or", "not"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_TOKEN = re.compile(
    rf"""\s*(?:
    (?P<date>[12][0-9]{{3}}-[01][0-9]-[0-3][0-9](?:T[0-9:]+)?(?![\w.]))
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{IDENTIFIER}(?:(?:\[[^\[\]]+\])?\.{IDENTIFIER})?|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|[<>=!]=|[-+*/^()<>,=&|])
    |(?P<other>\S))""",
    re.VERBOSE,
)
_UNIT_WORD = re.compile(rf"(°[CFK]?|%|{IDENTIFIER})(?:(?:\^|\*\*)-?[0-9](?![0-9.]))?")
_BRACKETED_UNIT = re.compile(r" *\[([^\]]*)\]")
# Units that stay units after a number even where the config has a quantity of the same name.
_EVERYDAY_UNITS = frozenset(["K", "m", "s", "deg", "rad", "Hz", "W", "V", "Jy", "dB", "mm"])
_SAME = {"**": "^", "&": "and", "|": "or"}
# Binding powers: the higher, the more tightly an operator holds its operands.
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
# Those of the prefix operators, as in Python: `not a < b` is `not (a < b)`, and `-x^2` is `-(x^2)`.
_NOT_BINDING, _SIGN_BINDING = 3, 7
_MENDS = {
    "=": "Compare with ==.",
    ",": "Write decimals with a point; a comma only separates a function's arguments.",
    "±": "Give a value with an uncertainty a name under inputs, and use the name here.",
}


class _Token(NamedTuple):
    """`kind` is a group's name in `_TOKEN`, or "end". `position` counts from 0. A number may have a `unit`."""

    kind: str
    text: str
    position: int
    unit: Unit | None = None


def parse(text: str, names: Container[str] = ()) -> Syntax:
    """The syntax of a formula. `names` tells `2 K/Jy`, a unit, from `2 K/gain`, a division."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise error(
            f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS} characters",
            "Split it into derived quantities.",
        )
    text = plain_signs(text).replace("×", "*").replace("·", "*")
    return _Parser(text, list(_tokens(text, names))).formula()


@lru_cache(maxsize=1024)
def parse_own(text: str) -> Syntax:
    """`parse` for one of fitcal's own formulas. It is cached, or a campaign would parse it again for every item."""
    return parse(text)


def walk(syntax: Syntax) -> Iterator[Syntax]:
    """Every node of a tree, parents first."""
    yield syntax
    if isinstance(syntax, Call):
        for child in (*syntax.arguments, *syntax.keywords.values()):
            yield from walk(child)


def rewrite(syntax: Syntax, replace: Callable[[Syntax], Syntax | None]) -> Syntax:
    """The tree with nodes swapped for what `replace` returns. Where that is None, the node's children are tried."""
    if (new := replace(syntax)) is not None:
        return new
    if not isinstance(syntax, Call):
        return syntax
    keywords = {name: rewrite(value, replace) for name, value in syntax.keywords.items()}
    return call(
        syntax.function, *(rewrite(argument, replace) for argument in syntax.arguments), keywords=keywords
    )


def _tokens(text: str, names: Container[str]) -> Iterator[_Token]:
    position = 0
    while match := _TOKEN.match(text, position):
        kind = str(match.lastgroup)
        word, start, position, unit = match[kind], match.start(kind), match.end(), None
        if kind == "number":
            unit, position = _unit_after(text, position, names)
        elif word in KEYWORDS:
            kind = "sign"
        elif text.startswith(("+/-", "+-"), start) and text[start + 1] == "/":
            kind, word = "other", "±"
        yield _Token(kind, _SAME.get(word, word), start, unit)
    yield _Token("end", "", len(text))


def _unit_after(text: str, position: int, names: Container[str]) -> tuple[Unit | None, int]:
    """The unit, if any, that follows the number which ends at `position`; and where to read on.

    A unit runs on through a slash, as in K/Jy, only if the word after it is a unit and none of the config's `names`.
    """
    if bracketed := _BRACKETED_UNIT.match(text, position):
        spelled, end = bracketed[1], bracketed.end()
    else:
        start = len(text) - len(text[position:].lstrip())
        match = _UNIT_WORD.match(text, start)
        if match is None or match[1] in KEYWORDS:
            return None, position
        if match[1] in names and match[1] not in _EVERYDAY_UNITS:
            raise error(
                f"{quoted(match[1])} follows a number with no operator",
                f"Put * before it to multiply, or write [{match[1]}] for a unit.",
            )
        end = match.end()
        while text.startswith("/", end) and (below := _UNIT_WORD.match(text, end + 1)):
            if below[1] in names or find_unit(below[1]) is None or text.startswith(("(", "."), below.end()):
                break
            end = below.end()
        spelled = text[start:end]
    unit = find_unit(spelled)
    if unit is None:
        raise error(f"{quoted(spelled)} follows a number but is not a unit", "To multiply, put * before it.")
    return unit, end


class _Parser:
    def __init__(self, text: str, tokens: list[_Token]) -> None:
        self.text, self.tokens, self.index, self.nesting = text, tokens, 0, 0

    def formula(self) -> Syntax:
        tree = self.expression(0)
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, sign: str) -> bool:
        """Move past the next token if it is `sign`, and say whether it was."""
        found = self.next.kind == "sign" and self.next.text == sign
        self.index += found
        return found

    def expression(self, floor: int) -> Syntax:
        """An operand, and all that follows it through operators whose binding power is above `floor`."""
        self.nesting += 1
        if self.nesting > limits.FORMULA_DEPTH // 2:
            raise _too_deep()
        left = self.operand()
        last_compared: Syntax | None = None
        while self.next.kind == "sign" and _BINDING.get(sign := self.next.text, 0) > floor:
            self.index += 1
            # One less for a power makes it group to the right: a^b^c is a^(b^c).
            right = self.expression(_BINDING[sign] - (sign == "^"))
            if sign in COMPARISONS and last_compared is not None:
                left = call("and", left, call(sign, last_compared, right))
            else:
                left = call(sign, left, right)
            last_compared = right if sign in COMPARISONS else None
        self.nesting -= 1
        return left

    def operand(self) -> Syntax:
        if self.take("-"):
            operand = self.expression(_SIGN_BINDING)
            # The sign belongs to the number: -5 deg_C is 268.15 K, not -278.15 K.
            return (
                Number(-operand.value, operand.unit) if isinstance(operand, Number) else call("neg", operand)
            )
        if self.take("+"):
            return self.expression(_SIGN_BINDING)
        if self.take("not"):
            return call("not", self.expression(_NOT_BINDING))
        if self.take("("):
            inner = self.expression(0)
            self.close()
            return inner
        token = self.next
        if token.kind not in ("date", "number", "text", "name"):
            raise self.unexpected()
        self.index += 1
        if token.kind == "number":
            return Number(to_float(token.text), token.unit)
        if token.kind != "name":
            return Text(token.text[1:-1] if token.kind == "text" else token.text)
        return self.arguments(token.text) if self.take("(") else Name(token.text.strip("`"))

    def arguments(self, function: str) -> Syntax:
        positional: list[Syntax] = []
        keywords: dict[str, Syntax] = {}
        if self.take(")"):
            return call(function)
        while True:
            if self.next.kind == "name" and self.tokens[self.index + 1][:2] == ("sign", "="):
                keyword = self.next.text
                if keyword in keywords:
                    raise error(f"{function}() is given '{keyword}' twice", "Remove one.")
                self.index += 2
                keywords[keyword] = self.expression(0)
            elif keywords:
                raise error(f"in {function}(), an unnamed argument follows a named one", "Name it too.")
            else:
                positional.append(self.expression(0))
            if not self.take(","):
                break
        self.close()
        return call(function, *positional, keywords=keywords)

    def close(self) -> None:
        if self.next.kind == "end":
            raise error(f"a bracket is left open in {quoted(self.text)}", "Add the missing ')'.")
        if not self.take(")"):
            raise self.unexpected()

    def unexpected(self) -> FitcalError:
        token = self.next
        if token.kind == "end":
            return error(f"the formula {quoted(self.text)} ends too early", "Complete it.")
        return error(
            f"unexpected {quoted(token.text)} at character {token.position + 1} of {quoted(self.text)}",
            _MENDS.get(token.text, "A formula holds numbers, names, + - * / ^, comparisons and functions."),
        )


def call(function: str, *arguments: Syntax, keywords: dict[str, Syntax] | None = None) -> Call:
    """A `Call`, refused if the tree would grow too deep to walk."""
    children = (*arguments, *(keywords or {}).values())
    depth = 1 + max((child.depth for child in children if isinstance(child, Call)), default=0)
    if depth > limits.FORMULA_DEPTH:
        raise _too_deep()
    return Call(function, arguments, keywords or {}, depth)


def _too_deep() -> FitcalError:
    return error("the formula is nested too deeply", "Split it into derived quantities.")
