"""What the benchmarks share."""

import os
import platform
import time
from contextlib import contextmanager
from importlib.metadata import version


def timed(work, repeats=1):
    """The best time of a few, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


@contextmanager
def one_core():
    from threadpoolctl import threadpool_limits

    pinnable = hasattr(os, "sched_setaffinity")
    cores = os.sched_getaffinity(0) if pinnable else None
    if pinnable:
        os.sched_setaffinity(0, {min(cores)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        if pinnable:
            os.sched_setaffinity(0, cores)


def report(work, peer, theirs, ours, agreement):
    ratio = theirs / ours
    print(
        f"| {work} | {peer} | {theirs:.4g} s | {ours:.4g} s | {ratio:.1f}x | {agreement} |",
        flush=True,
    )


def require(agrees, what):
    if not agrees:
        raise SystemExit(f"results differ: {what}")


def machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", *packages))
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}"
