"""How the models use the machine's cores."""

import functools
import multiprocessing
import os
from contextlib import AbstractContextManager
from typing import Any


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spare_cores() -> int:
    """One in a worker process, whose siblings have the others."""
    return 1 if multiprocessing.parent_process() else usable_cores()


def one_blas_thread() -> AbstractContextManager[Any]:
    """These matrices are too small to gain from more, and the last digits would vary with them."""
    return _controller().limit(limits=1, user_api="blas")  # type: ignore[no-any-return]


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
