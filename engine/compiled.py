"""Numba kernels: compiled on first use, announced, and cached on disk.

A small NumPy call costs as much as a whole compiled step, so the work done on every bar is
written as plain loops over records and compiled.
"""

import contextlib
import functools
import inspect
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Records = NDArray[Any]
Record = Any  # one row of `Records`; a kernel reads its fields as attributes

_Function = TypeVar("_Function", bound=Callable[..., Any])
log = logging.getLogger("eigentape")


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def compiled(function: _Function) -> _Function:
    """For a function that only kernels call."""
    return cast(_Function, _jit(function, no_cpython_wrapper=True))


def kernel(function: _Function, fastmath: bool = False) -> _Function:
    """For a function that Python calls, always with arrays of the same types and layout.

    The first call fixes the types. Checking them again would cost more than most kernels' work.
    """
    dispatcher = _jit(function, fastmath=fastmath)
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]

    def first_call(*arguments: Any) -> Any:
        given = (
            0.0 if hint is float else each for hint, each in zip(hints, arguments, strict=True)
        )
        entry_point = dispatcher.compile(tuple(map(numba.typeof, given)))
        call.__setstate__((entry_point, (), {}, None))  # later calls pass through no Python
        return entry_point(*arguments)

    call: Any = functools.partial(first_call)
    return cast(_Function, call)


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    # Kernels allocate nothing, so they can do without Numba's reference counts.
    dispatcher = numba.njit(
        function, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options
    )
    with contextlib.suppress(RuntimeError):  # no folder to write to: compile in every process
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache watches a kernel's own file only, and would miss a change in a callee."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = Path(inspect.getfile(function)).parent
        self._cache_file._source_stamp = _stamp(folder), _stamp(Path(__file__).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _announce()
        return found


@functools.cache
def _stamp(folder: Path) -> float:
    return max(os.path.getmtime(source) for source in folder.glob("*.py"))


@functools.cache
def _announce() -> None:
    log.warning("compiling for this machine; it takes some seconds and is cached for later runs")
