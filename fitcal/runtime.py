"""The settings of the process under which an analysis runs. They are put back afterwards."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def tuned() -> Iterator[None]:
    """One thread for linear algebra, and rare garbage collection.

    The matrices are small, so threads only waste time, and sums must not depend on how many there are. A campaign
    makes millions of small objects that all stay alive, which the collector would search again and again.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 50_000), max(thresholds[1], 200), thresholds[2])
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        gc.set_threshold(*thresholds)
