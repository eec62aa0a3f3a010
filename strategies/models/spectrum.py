"""The leading eigenvectors of a covariance that changes a little with each bar."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from eigentape.engine.jit import Floats


class Spectrum(NamedTuple):
    values: Floats  # largest first
    vectors: Floats  # in columns


class Symmetric(Protocol):
    def matrix(self) -> Floats: ...
    def times(self, vectors: Floats) -> Floats: ...


def decompose(matrix: Floats) -> Spectrum:
    values, vectors = np.linalg.eigh(matrix)
    return Spectrum(np.maximum(values[::-1], 0.0), np.ascontiguousarray(vectors[:, ::-1]))


class SpectrumTracker:
    """Carries the eigenvectors from bar to bar, which costs a fraction of decomposing anew."""

    def __init__(self) -> None:
        self._carried: Spectrum | None = None

    def follow(
        self, covariance: Symmetric, changes: Floats, needed: Callable[[Floats], int]
    ) -> Spectrum:
        """`changes` holds the directions in which the covariance has moved, the main one last."""
        spectrum = None if self._carried is None else _refine(covariance, self._carried, changes)
        if spectrum is None or needed(spectrum.values) + 4 > len(spectrum.values):
            spectrum = decompose(covariance.matrix())
        values, vectors = spectrum
        count = needed(values)
        count += 8 + count // 6  # spare vectors take up the error
        worthwhile = count < 0.6 * len(vectors) and values[:count][-1] > 1e-9 * values[0]
        self._carried = Spectrum(values[:count], vectors[:, :count].copy()) if worthwhile else None
        return spectrum


def _refine(covariance: Symmetric, last: Spectrum, changes: Floats) -> Spectrum | None:
    """One subspace iteration, then Rayleigh-Ritz. None if the basis has collapsed."""
    from scipy.linalg import lapack  # slow to import, and every run imports this module

    carried = last.vectors
    fresh = [*changes.T]
    for _ in range(2):  # a new row turns the eigenvectors towards Σx and Σ²x as well as x
        fresh[-1] = fresh[-1] - carried @ (fresh[-1] @ carried)
        fresh.append(covariance.times(fresh[-1]))
    beyond = np.array(fresh).T
    basis = np.concatenate(
        (carried, np.linalg.qr(beyond - carried @ (carried.T @ beyond))[0]), axis=1
    )
    # The shift centres the eigenvalues that are left out on zero, where they fade fastest.
    basis = covariance.times(basis) - last.values[-1] / 2 * basis
    lower, failed = lapack.dpotrf(gram := basis.T @ basis, lower=True)
    if failed or (lower.diagonal() ** 2 < 1e-10 * gram.diagonal()).any():
        return None
    basis = basis @ lapack.dtrtri(lower, lower=True)[0].T
    values, rotation = decompose(basis.T @ covariance.times(basis))
    return Spectrum(values, basis @ rotation)
