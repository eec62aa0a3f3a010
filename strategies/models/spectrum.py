"""The eigenvalues and eigenvectors of a covariance."""

from typing import NamedTuple

import numpy as np

from eigentape.engine.jit import Floats


class Spectrum(NamedTuple):
    values: Floats  # largest first
    vectors: Floats  # in columns


def decompose(matrix: Floats) -> Spectrum:
    values, vectors = np.linalg.eigh(matrix)
    return Spectrum(np.maximum(values[::-1], 0.0), np.ascontiguousarray(vectors[:, ::-1]))
