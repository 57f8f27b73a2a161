"""Local worker processes, which never outlive the program that started them."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

_MOST_ON_WINDOWS = 60  # it can wait for only 63 things at once, and a pool needs a few for itself


def core_count() -> int:
    import loky

    return int(loky.cpu_count())


def new_pool(size: int) -> Any:
    """loky's workers, unlike the standard library's, do not run the user's script again as they start."""
    import loky

    size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
    return loky.ProcessPoolExecutor(size, initializer=_follow_parent, initargs=(os.getpid(),))


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if sys.platform == "win32":  # where a process keeps its parent's id after the parent has ended
            import _winapi

            with suppress(OSError):
                handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
                _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
