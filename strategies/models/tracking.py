"""The leading eigenvectors of a covariance that changes a little with each bar."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eigentape.engine.jit import Floats, compiled, long_kernel
from eigentape.strategies.models.algebra import (
    Lapack,
    add_scaled,
    apply,
    apply_symmetric,
    cholesky,
    eigen,
    inner,
    invert,
    multiply,
)
from eigentape.strategies.models.paths import Movement, PathMoments
from eigentape.strategies.models.spectrum import Spectrum, decompose
from eigentape.strategies.online.moments import rank_two

_FRESH = 4  # directions that join the carried ones: x, Σx and Σ²x of a new row, and the mean's step
_SMALL_PRODUCT = 1_000_000  # multiplications, up to which OpenBLAS does not copy the factors first
_rank_two = compiled(rank_two)


class _Tracked(NamedTuple):
    spectrum: Spectrum
    images: Floats | None  # Σ times the vectors, which spares the next bar one of its two products


class SpectrumTracker:
    """Carries the eigenvectors from bar to bar, which costs a fraction of decomposing anew."""

    def __init__(self) -> None:
        self._last: _Tracked | None = None
        self._count = 0  # of its vectors that are carried

    def follow(
        self, covariance: PathMoments, changes: Floats, needed: Callable[[Floats], int]
    ) -> tuple[Spectrum, int]:
        """The spectrum, and how much of it is needed. Call it after every `refresh`."""
        found = _refined(covariance, self._last, self._count, changes) if self._last else None
        used = needed(found.spectrum.values) if found else 0
        if found is None or used + 4 > len(found.spectrum.values):
            found = _Tracked(decompose(covariance.matrix()), None)
            used = needed(found.spectrum.values)
        values, vectors = found.spectrum
        count = used + 8 + used // 6  # spare vectors take up the error
        worthwhile = count < 0.6 * len(vectors) and values[:count][-1] > 1e-9 * values[0]
        self._count = min(count, len(values))
        self._last = found if worthwhile else None
        if worthwhile and found.images is None:  # all the vectors would double a symbol's memory
            self._last = _Tracked(Spectrum(values, vectors[:, :count].copy()), None)
        return found.spectrum, used


def _refined(
    covariance: PathMoments, last: _Tracked, count: int, changes: Floats
) -> _Tracked | None:
    values, vectors = last.spectrum
    images = last.images
    movement = covariance.movement
    length = len(vectors)
    if images is None or movement is None:
        matrix, offset = covariance.parts
        images = matrix @ vectors
        movement = Movement(1.0, np.ones(1), offset[None])
    size = count + _FRESH
    found = Spectrum(np.empty(size), np.empty((length, size)))
    found_images = np.empty((length, size))
    # The shift centres the eigenvalues that are left out on zero, where they fade fastest.
    shift = values[count - 1] / 2
    room = np.empty((2, length, size)), np.empty((2, size, size)), np.empty((3, length + _FRESH))
    done = _refine(
        Lapack.up_to(size), *covariance.hand_over(), *movement, changes,
        vectors, images, shift, *found, found_images, *room,
    )  # fmt: skip
    return _Tracked(found, found_images) if done else None


@long_kernel
def _refine(
    lapack: Lapack, matrix: Floats, owed: bool, offset: Floats,
    scale: float, weights: Floats, terms: Floats, changes: Floats,
    last_vectors: Floats, last_images: Floats, shift: float,
    values: Floats, vectors: Floats, images: Floats,
    talls: Floats, squares: Floats, lines: Floats,
) -> bool:  # fmt: skip
    """One subspace iteration, then Rayleigh-Ritz. False if the basis has collapsed."""
    if owed:  # done here, a forecast gives up the GIL once rather than twice
        _rank_two(matrix, scale, weights[0], terms[0], -weights[1], terms[1])
    length, size = vectors.shape
    count = size - _FRESH
    basis = talls[0]
    product = talls[1]  # Σ times the basis
    small = squares[0]
    turn = squares[1]
    for i in range(length):
        for j in range(size):
            basis[i, j] = last_vectors[i, j] if j < count else 0.0
    along = small[: len(terms)]
    multiply(lapack, terms, basis, along)
    for k in range(len(terms)):
        for j in range(size):
            along[k, j] *= weights[k]
    multiply(lapack, terms.T, along, product)
    for i in range(length):
        for j in range(count):
            product[i, j] += scale * last_images[i, j]
    if not _widen(lapack, matrix, offset, changes, basis, product, lines):
        return False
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
    ascending = lines[0]
    if not eigen(lapack, small, ascending, True):
        return False
    for j in range(size):
        values[j] = max(ascending[size - 1 - j], 0.0)
        for i in range(size):
            turn[i, j] = small[size - 1 - j, i]
    multiply(lapack, basis, turn, vectors)
    multiply(lapack, product, turn, images)
    return True


@compiled
def _widen(
    lapack: Lapack, matrix: Floats, offset: Floats, changes: Floats,
    basis: Floats, product: Floats, lines: Floats,
) -> bool:  # fmt: skip
    """Fills the last columns of the basis with fresh orthonormal vectors, and their products."""
    length, size = basis.shape
    vector = lines[0, :length]
    along = lines[1]
    within = lines[2]
    for k in range(_FRESH):
        column = size - _FRESH + k
        for i in range(length):
            if k == 0:
                vector[i] = changes[1, i]
            elif k < _FRESH - 1:  # a new row x turns the eigenvectors towards Σx and Σ²x too
                vector[i] = product[i, column - 1]
            else:
                vector[i] = changes[0, i]
        for _ in range(2):  # rounding spoils the first pass
            apply(lapack, basis.T, vector, along)
            apply(lapack, basis, along, within)
            add_scaled(vector, -1.0, within)
        norm = math.sqrt(inner(vector, vector, length))
        if not norm > 0:
            return False
        apply_symmetric(lapack, matrix, vector, along)
        add_scaled(along[:length], inner(offset, vector, length), offset)
        for i in range(length):
            basis[i, column] = vector[i] / norm
            product[i, column] = along[i] / norm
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
