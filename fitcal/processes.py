"""Local worker processes, which never outlive the program that started them."""

import os
import signal
import threading
import time
from typing import Any


def core_count() -> int:
    import loky

    return int(loky.cpu_count())


def new_pool(size: int) -> Any:
    """loky's workers, unlike the standard library's, do not run the user's script again as they start."""
    import loky

    return loky.ProcessPoolExecutor(size, initializer=_follow_parent, initargs=(os.getpid(),))


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
