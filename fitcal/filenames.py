"""Names and paths that hold on Linux, macOS and Windows alike."""

import os
import re
import sys
import unicodedata
from pathlib import Path

# In bytes. File systems allow a name 255, but Windows by default allows a whole path only 260 characters.
_LONGEST_STEM = 100
# Windows takes these for devices, whatever ending follows.
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def legible(text: str) -> str:
    """`text`, with any bytes of a file's name that the system could not decode read as UTF-8, or else as Latin-1.

    Python holds such a byte as a lone surrogate (PEP 383), which no encoding accepts.
    """

    def decoded(run: re.Match[str]) -> str:
        content = bytes(ord(character) & 0xFF for character in run[0])
        try:
            return content.decode()
        except UnicodeDecodeError:
            return content.decode("latin-1")

    return re.sub("[\ud800-\udfff]+", decoded, text)


def shortened(name: str, most_bytes: int) -> str:
    """The start of a name, in whole characters, without the final dots and blanks that Windows drops."""
    start = legible(name).encode()[:most_bytes].decode(errors="ignore").rstrip(". ")
    system = sys.getfilesystemencoding()  # it may lack some characters
    return start.encode(system, "replace").decode(system).replace("?", "_")


class Stems:
    """Makes the stems of one folder's files from any text, such as the keys of items.

    No two name the same file, even where case or the composition of accents is ignored, as on Windows and macOS.
    """

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, text: str) -> str:
        stem = shortened(re.sub(r"[^\w.+-]+", "_", text).strip("_"), _LONGEST_STEM)
        stem = base = f"_{stem}" if not stem or _RESERVED.fullmatch(stem) else stem
        count = 1
        while (folded := unicodedata.normalize("NFD", stem).casefold()) in self._taken:
            count += 1
            stem = f"{base}_{count}"
        self._taken.add(folded)
        return stem


def path_from(folder: Path, path: Path, *, follow_links: bool = True) -> str:
    """The way from `folder` to `path`, with forward slashes. To another drive of Windows it is the whole path."""
    whole = os.path.realpath(path) if follow_links else path.absolute()
    try:
        return Path(os.path.relpath(whole, os.path.realpath(folder))).as_posix()
    except ValueError:
        return Path(whole).as_posix()
