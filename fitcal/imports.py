"""Importing a library without the optional companions that it would bring along, and that fitcal never asks it for.

That leaves the library without them for good. So it is done only in the `fitcal` command, whose process nobody shares.
"""

import gc
import importlib
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any

# Each imports these if they are installed, which takes over a second in all.
_COMPANIONS = {"corner": ("arviz", "xarray"), "lmfit": ("pandas", "numdifftools", "h5py"), "emcee": ("h5py",)}
# lmfit and emcee import a few names from these, for methods that fitcal does not use. They take half a second.
_PUT_OFF = ("scipy.stats", "scipy.interpolate")
_owns_process = False


@dataclass(frozen=True)
class _Later:
    """Stands for a name in a module, which is imported if the name is ever used."""

    _module: str
    _name: str

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # as copying and pickling ask for
            raise AttributeError(attribute)
        return getattr(self._real(), attribute)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._real()(*arguments, **keywords)

    def _real(self) -> Any:
        if isinstance(sys.modules.get(self._module), _StandIn):
            del sys.modules[self._module]
        return getattr(importlib.import_module(self._module), self._name)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> _Later:
        if name.startswith("_"):
            raise AttributeError(name)
        return _Later(self.__name__, name)


def own_the_process() -> None:
    """Say that this process is the command's alone.

    Garbage collection is made rare too: importing makes objects by the million, and all of them stay alive.
    """
    global _owns_process
    _owns_process = True
    gc.set_threshold(200_000, 200)


def library(name: str) -> ModuleType:
    if not _owns_process or name in sys.modules:
        return importlib.import_module(name)
    importlib.import_module("scipy.optimize")  # scipy's own modules must get the real ones
    hidden: dict[str, Any] = dict.fromkeys(_COMPANIONS[name])  # None makes an import fail
    hidden |= {other: _StandIn(other) for other in _PUT_OFF}
    hidden = {other: module for other, module in hidden.items() if other not in sys.modules}
    sys.modules.update(hidden)
    try:
        return importlib.import_module(name)
    finally:
        for other in (other for other, module in hidden.items() if sys.modules.get(other, ...) is module):
            del sys.modules[other]
