"""Templates for a line or a cell, such as `{time} * El={elevation}`, as regular expressions.

`*` is any text, a blank is any run of blanks, and `{NAME}` is a field. A field runs up to the template's next text. It
is a single word where only a blank, or nothing, parts it from a `*` or another field.

Each part takes the first place where it fits and is not tried again, as in Python's `fnmatch`. So the time to match
grows only in proportion to the length of the line.
"""

import re
from functools import lru_cache

from fitcal.errors import error, quoted

_WILD = re.compile(r"(\*+|\{\w*\})")
_SEPARATORS = ",;|"
# In characters. Our choice: far more than a cell has, and it bounds the search for a field's end.
_LONGEST_FIELD = 1000
_BLANKS, _ANY_BLANKS = r"[ \t]++", r"[ \t]*+"
_DATE_AND_TIME = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} (?=\d\d?:\d\d)"


@lru_cache(maxsize=256)
def compile_template(text: str) -> re.Pattern[str]:
    """The pattern to `fullmatch`. Each `{NAME}` is a named group, and a bare `{}` is the one unnamed group."""
    parts = _WILD.split(text.strip())
    wilds, texts = parts[1::2], parts[0::2]  # texts[i] stands before wilds[i], and texts[i + 1] after it
    _check(text, wilds, texts)
    # A mark that stands alone between two fields separates them, so no field holds it.
    marks = "".join(mark for mark in _SEPARATORS if mark in (between.strip() for between in texts[1:-1]))
    pattern = "" if wilds and not texts[0] and "*" in wilds[0] else _ANY_BLANKS + _literal(texts[0])
    in_search = False
    for index, wild in enumerate(wilds):
        before, after, is_last = texts[index], texts[index + 1], index == len(wilds) - 1
        then_star = not is_last and "*" in wilds[index + 1]
        if then_star and index == len(wilds) - 2 and not texts[-1] and after[-1:].isspace():
            rest = _literal(after.rstrip()) + r"(?![^ \t])"  # a closing " *" may be nothing at all
        else:
            rest = _literal(after) + (rf"{_ANY_BLANKS}\Z" if is_last else "")
        if "*" in wild:
            pattern += ")" * in_search + "(?>" + _star(before, after, rest, is_first=index == 0)
            in_search = True
            continue
        is_word = (index > 0 and not before.strip()) or (not is_last and not after.strip())
        if index > 0 and not before:  # straight after a *, it starts where a word does
            pattern += rf"(?<![^ \t{_SEPARATORS}])"
        cell = _cell(after, marks, is_word=is_word, then_star=then_star)
        pattern += rf"(?>(?:{_BLANKS})?({f'?P<{wild[1:-1]}>' if wild[1:-1] else ''}{cell}){rest})"
    return re.compile(pattern + ")" * in_search + _ANY_BLANKS, re.DOTALL)


def longest_text(template: str) -> str:
    """The longest run of characters that every match must hold."""
    return max(_WILD.sub(" ", template).split(), key=len, default="")


def _check(template: str, wilds: list[str], texts: list[str]) -> None:
    about = f"the template {quoted(template)}"
    for index, wild in enumerate(wilds):
        if "*" in wild:
            continue
        if wild != "{}" and not wild[1:-1].isidentifier():
            raise error(f"{wild} in {about} is no name", "Start the name with a letter.")
        if wild in wilds[:index]:
            raise error(f"{about} has {wild} twice", "Give each field its own name, or write * for one.")
        if index and not texts[index] and "*" not in wilds[index - 1]:
            mend = "Put a blank between them, or the text that parts them."
            raise error(f"{about} does not show where {wilds[index - 1]} ends and {wild} starts", mend)


def _literal(text: str) -> str:
    return _BLANKS.join(map(re.escape, re.split(r"\s+", text)))


def _star(before: str, after: str, rest: str, *, is_first: bool) -> str:
    """Any text and then `rest`, the pattern of the text `after` it."""
    if not rest.startswith(_BLANKS):
        return f".*?{rest}" if after or not rest.endswith(r"\Z") else ".*+"
    # Between blanks, or before one at the start of the line, it may be nothing and takes one blank with it.
    optional = "??" if before[-1:].isspace() or (is_first and not before) else ""
    return rf"(?:.*?(?<![ \t]){_BLANKS}){optional}{rest.removeprefix(_BLANKS)}"


def _cell(after: str, marks: str, *, is_word: bool, then_star: bool) -> str:
    """What a field holds. `after` is the text that follows it, and `marks` are the template's separators."""
    if then_star and not after.strip():
        # A date keeps its time of day. Before a bare *, a comma ends the field unless it is a decimal mark.
        letter = (
            rf"[^ \t{marks}]" if after else rf"(?:[^ \t{_SEPARATORS}]{'' if ',' in marks else '|,(?=[0-9])'})"
        )
        return f"(?:{_DATE_AND_TIME})?{letter}{{1,{_LONGEST_FIELD}}}+"
    may_be_empty = after.lstrip()[:1] in _SEPARATORS and not is_word
    banned = marks + r" \t" * is_word
    return f"{f'[^{banned}]' if banned else '.'}{{{int(not may_be_empty)},{_LONGEST_FIELD}}}?"
