"""The leading eigenvectors of a covariance that changes a little with each bar."""

import math
from collections.abc import Callable

import numpy as np

from eigentape.engine.jit import Floats, compiled, long_kernel
from eigentape.strategies.models.algebra import (
    Lapack,
    add_scaled,
    apply,
    cholesky,
    eigen,
    inner,
    invert,
    multiply,
)
from eigentape.strategies.models.paths import PathMoments
from eigentape.strategies.models.spectrum import Spectrum, decompose

_FRESH = 4  # directions that join the carried ones: the two changes, Σx and Σ²x
_SMALL_PRODUCT = 1_000_000  # multiplications, up to which OpenBLAS does not copy the factors first


class SpectrumTracker:
    """Carries the eigenvectors from bar to bar, which costs a fraction of decomposing anew."""

    def __init__(self) -> None:
        self._carried: Spectrum | None = None

    def follow(
        self, covariance: PathMoments, changes: Floats, needed: Callable[[Floats], int]
    ) -> tuple[Spectrum, int]:
        """The spectrum, and how much of it is needed. `changes` is from `PathMoments.refresh`."""
        spectrum = None if self._carried is None else _refined(covariance, self._carried, changes)
        if spectrum is None or (used := needed(spectrum.values)) + 4 > len(spectrum.values):
            spectrum = decompose(covariance.matrix())
            used = needed(spectrum.values)
        values, vectors = spectrum
        count = used + 8 + used // 6  # spare vectors take up the error
        worthwhile = count < 0.6 * len(vectors) and values[:count][-1] > 1e-9 * values[0]
        self._carried = Spectrum(values[:count], vectors[:, :count].copy()) if worthwhile else None
        return spectrum, used


def _refined(covariance: PathMoments, last: Spectrum, changes: Floats) -> Spectrum | None:
    length, count = last.vectors.shape
    size = count + _FRESH
    found = Spectrum(np.empty(size), np.empty((length, size)))
    fresh = np.empty((_FRESH, length))
    fresh[:2] = changes
    # The shift centres the eigenvalues that are left out on zero, where they fade fastest.
    shift = last.values[-1] / 2
    room = np.empty((length, size)), np.empty((2, size, size)), np.empty((2, length + _FRESH))
    done = _refine(Lapack.up_to(size), *covariance.parts, last.vectors, fresh, shift, *found, *room)
    return found if done else None


@long_kernel
def _refine(
    lapack: Lapack,
    matrix: Floats,
    offset: Floats,
    carried: Floats,
    fresh: Floats,
    shift: float,
    values: Floats,
    vectors: Floats,
    basis: Floats,
    squares: Floats,
    lines: Floats,
) -> bool:
    """One subspace iteration, then Rayleigh-Ritz. False if the basis has collapsed."""
    length, size = basis.shape
    product = vectors  # free until the end
    small = squares[0]
    turn = squares[1]
    ascending = lines[0]
    if not _widen(lapack, matrix, offset, carried, fresh, basis, lines):
        return False
    _times(lapack, matrix, offset, basis, product, values)
    for i in range(length):
        for j in range(size):
            product[i, j] -= shift * basis[i, j]

    multiply(lapack, product.T, product, small)
    if cholesky(small, 1e-10) < size:
        return False
    invert(small, turn)
    multiply(lapack, product, turn.T, basis)

    _times(lapack, matrix, offset, basis, product, values)
    multiply(lapack, basis.T, product, small)
    if not eigen(lapack, small, ascending, True):
        return False
    for j in range(size):
        values[j] = max(ascending[size - 1 - j], 0.0)
        for i in range(size):
            turn[i, j] = small[size - 1 - j, i]
    multiply(lapack, basis, turn, vectors)
    return True


@compiled
def _widen(
    lapack: Lapack,
    matrix: Floats,
    offset: Floats,
    carried: Floats,
    fresh: Floats,
    basis: Floats,
    lines: Floats,
) -> bool:
    """Fills the basis with the carried vectors, and orthonormal fresh ones beyond them."""
    length, count = carried.shape
    along = lines[0]
    within = lines[1]
    for k in range(_FRESH):
        vector = fresh[k]
        if k >= 2:  # a new row x turns the eigenvectors towards Σx and Σ²x as well as x
            apply(lapack, matrix, fresh[k - 1], vector)
            add_scaled(vector, inner(offset, fresh[k - 1], length), offset)
        apply(lapack, carried.T, vector, along)
        apply(lapack, carried, along, within)
        add_scaled(vector, -1.0, within)
    for k in range(_FRESH):
        vector = fresh[k]
        for earlier in range(2 * k):  # twice over, as rounding spoils the first pass
            add_scaled(vector, -inner(vector, fresh[earlier % k], length), fresh[earlier % k])
        norm = math.sqrt(inner(vector, vector, length))
        if not norm > 0:
            return False
        for i in range(length):
            vector[i] /= norm
    for i in range(length):
        for j in range(count):
            basis[i, j] = carried[i, j]
        for k in range(_FRESH):
            basis[i, count + k] = fresh[k, i]
    return True


@compiled
def _times(
    lapack: Lapack, matrix: Floats, offset: Floats, basis: Floats, product: Floats, along: Floats
) -> None:
    """Σ times the basis, where Σ = matrix + offset offset'."""
    rows = _SMALL_PRODUCT // basis.size // 8 * 8
    if rows < 32:
        rows = len(matrix)
    for start in range(0, len(matrix), rows):
        multiply(lapack, matrix[start : start + rows], basis, product[start : start + rows])
    apply(lapack, basis.T, offset, along)
    for i in range(len(matrix)):
        for j in range(len(along)):
            product[i, j] += offset[i] * along[j]
