"""Linear algebra for kernels, which cannot allocate and so work in place."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from eigentape.engine.jit import Floats, compiled

Routine = Callable[..., None]

# Kernels take it as an argument: one that held the address could not be cached.
DSYEVD: Routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(
    get_cython_function_address("scipy.linalg.cython_lapack", "dsyevd")
)


class EigenRoom(NamedTuple):
    """What `eigen` needs beside its matrix."""

    values: Floats
    work: Floats
    integers: NDArray[np.int32]

    @classmethod
    def of(cls, size: int) -> Self:
        work = np.empty(1 + 6 * size + 2 * size**2)
        return cls(np.empty(size), work, np.empty(9 + 5 * size, np.int32))


@compiled
def eigen(
    dsyevd: Routine,
    matrix: Floats,
    with_vectors: bool,
    values: Floats,
    work: Floats,
    integers: Any,
) -> bool:
    """Finds the values, smallest first, and leaves the vectors in the rows. False if it fails."""
    # Fortran takes everything by address. A letter fills its integer, to suit any byte order.
    integers[0] = 0x01010101 * (ord("V") if with_vectors else ord("N"))
    integers[1] = 0x01010101 * ord("U")
    integers[2] = len(matrix)
    integers[3] = len(work)
    integers[4] = len(integers) - 6
    dsyevd(
        integers.ctypes,
        integers[1:].ctypes,
        integers[2:].ctypes,
        matrix.ctypes,
        integers[2:].ctypes,
        values.ctypes,
        work.ctypes,
        integers[3:].ctypes,
        integers[6:].ctypes,
        integers[4:].ctypes,
        integers[5:].ctypes,
    )
    return bool(integers[5] == 0)


@compiled
def inner(a: Floats, b: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@compiled
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@compiled
def cholesky(matrix: Floats, least: float) -> int:
    """Turns the lower triangle into its factor, and returns how many rows have one.

    It stops at a row of which those before it leave no more than the share `least`.
    """
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - inner(row, matrix[j], j)) / matrix[j, j]
        left = row[i] - inner(row, row, i)
        if not left > least * abs(row[i]):
            return i
        row[i] = math.sqrt(left)
    return len(matrix)


@compiled
def whiten(lower: Floats, rows: Floats) -> None:
    """Multiplies by the inverse of a Cholesky factor, or of its leading part."""
    for i in range(len(rows)):
        for j in range(i):
            add_scaled(rows[i], -lower[i, j], rows[j])
        for j in range(rows.shape[1]):
            rows[i, j] /= lower[i, i]


@compiled
def invert(lower: Floats, inverse: Floats) -> None:
    for i in range(len(lower)):
        for j in range(len(lower)):
            inverse[i, j] = i == j
    whiten(lower, inverse)
