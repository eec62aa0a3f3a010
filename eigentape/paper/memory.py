"""Keeps the memory of a process that runs for months close to what it uses."""

import contextlib
import ctypes

import pyarrow as pa


def give_back_memory() -> None:
    """Writing the files makes large tables, whose memory the allocators would otherwise keep."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError, TypeError):  # only glibc has it, or needs it
        ctypes.CDLL(None).malloc_trim(0)
