"""Estimates of the centred future z from the centred past y (Ghorbani and Chong, 2020)."""

import bisect
import math
import operator
from typing import NamedTuple

import numpy as np

from eigentape.engine.jit import Floats, compiled, kernel, long_kernel
from eigentape.strategies.models.algebra import (
    Lapack,
    add_scaled,
    cholesky,
    eigen,
    invert,
    multiply,
    whiten,
)
from eigentape.strategies.models.spectrum import Spectrum, decompose

_SHORT = 24  # components; up to here, cond(Σww) costs less than winning back the GIL
_Room = tuple[Floats, Floats, Floats]


class Estimate(NamedTuple):
    z: Floats
    variance: Floats
    size: int = 0
    condition: float = math.nan


def count_within(values: Floats, max_condition: float) -> int:
    """How many eigenvalues are within a factor of the largest. Constant prices have none."""
    least = max(values.item(0) / max_condition, 1e-24)
    return bisect.bisect_right(values, -least, key=operator.neg)


def count_explaining(values: Floats, variance: float) -> int:
    """The fewest eigenvalues that add up to a variance."""
    return min(int(np.searchsorted(np.cumsum(values), variance * (1 - 1e-12))) + 1, len(values))


class ReducedEstimator:
    """Equations 7 to 11, for each size L up to `most` at once.

    Conditioning on w = Gy is the same as conditioning on u = Vy'y = V'x - Vz'z, whose leading
    entries do not change with L, so one Cholesky factor serves every size. As V'ΣV = Λ, all that
    it takes of Σ is `with_future`, its columns for z.
    """

    def __init__(self, spectrum: Spectrum, with_future: Floats, most: int) -> None:
        horizon = with_future.shape[1]
        most = min(most, len(spectrum.vectors) - horizon, count_within(spectrum.values, 1e12))
        rows = np.ascontiguousarray(with_future.T)
        self._values = spectrum.values[:most]
        self._vectors = spectrum.vectors
        self._future = rows[:, -horizon:].copy()
        self._lapack = Lapack.up_to(most)
        self._lower = np.empty((most, most))
        loadings = np.empty((most, horizon))
        room = np.empty((horizon, spectrum.vectors.shape[1]))
        self.most = _factor(
            self._lapack, self._values, self._vectors, rows, self._lower, loadings, room
        )
        self._loadings = loadings[: self.most]

    def condition(self, size: int) -> float:
        """cond(Σww)."""
        if size == 0:
            return 1.0
        horizon = len(self._future)
        room = (
            np.empty((2, horizon, horizon)),
            np.empty((3, horizon, size)),
            np.empty((size + 1, size)),
        )
        find = _long_condition if size > _SHORT else _short_condition
        return find(self._lapack, self._values, self._vectors, self._future, room)

    def largest_within(self, max_condition: float) -> tuple[int, float]:
        """The size, searching downward, and its cond(Σww)."""
        size = min(self.most, count_within(self._values, max_condition)) if self.most else 0
        while (condition := self.condition(size)) > max_condition:
            size -= 1
        return size, condition

    def paths(self, y: Floats) -> Floats:
        """The estimate of z for each size from 0 to `most`, in rows."""
        paths = np.zeros((self.most + 1, len(self._future)))
        _paths(y, self._vectors, self._lower, self._loadings, np.zeros((self.most, 1)), paths)
        return paths

    def variance(self, size: int) -> Floats:
        """The diagonal of the Schur complement. Its sum is the closed-form error."""
        explained = (self._loadings[:size] ** 2).sum(axis=0)
        return np.maximum(self._future.diagonal() - explained, 0.0)  # type: ignore[no-any-return]

    def bias_and_variance(self, size: int) -> tuple[float, float]:
        """The closed-form error's two parts (the preprint's equations 16 and 21)."""
        with_z = self._loadings[:size].T @ self._loadings[:size]  # the estimate's covariance with z
        miss = self._future - with_z
        bias = float(np.trace(miss @ np.linalg.lstsq(self._future, miss, rcond=None)[0]))
        return bias, float(self.variance(size).sum()) - bias


@kernel
def _factor(
    lapack: Lapack,
    values: Floats,
    vectors: Floats,
    rows: Floats,
    lower: Floats,
    loadings: Floats,
    zv: Floats,
) -> int:
    """Factors Σuu = Λ - Σuz Vz - Vz'Σzu - Vz'Σzz Vz, and whitens Σuz. Returns the usable size."""
    horizon, length = rows.shape
    past = length - horizon
    multiply(lapack, rows, vectors, zv)  # Σzu + Σzz Vz
    for i in range(len(values)):
        for h in range(horizon):
            loadings[i, h] = zv[h, i]
            for g in range(past, length):
                loadings[i, h] -= rows[h, g] * vectors[g, i]
        for j in range(i + 1):
            total = values[i] if i == j else 0.0
            for h in range(horizon):
                total -= loadings[i, h] * vectors[past + h, j] + vectors[past + h, i] * zv[h, j]
            lower[i, j] = total
    size = cholesky(lower, 0.0)
    whiten(lower, loadings[:size])
    return size


@compiled
def _condition(
    lapack: Lapack, values: Floats, vectors: Floats, future: Floats, room: _Room
) -> float:
    """Σww = Λ + PRP', with P = Vz'(I - VzVz')⁻¹ and R what V leaves of Σzz."""
    squares, wide, tall = room
    vz = wide[2]
    horizon, size = vz.shape
    ww = tall[:size]
    spread = tall[size]
    for h in range(horizon):
        for i in range(size):
            vz[h, i] = vectors[len(vectors) - horizon + h, i]
    lower = squares[0]
    inverse = squares[1]
    for h in range(horizon):
        for g in range(horizon):
            lower[h, g] = h == g
            for i in range(size):
                lower[h, g] -= vz[h, i] * vz[g, i]
    if cholesky(lower, 0.0) < horizon:
        return math.inf
    invert(lower, inverse)
    solved = wide[1]  # P'
    multiply(lapack, inverse, vz, wide[0])
    multiply(lapack, inverse.T, wide[0], solved)

    rest = squares[0]
    for h in range(horizon):
        for g in range(horizon):
            rest[h, g] = future[h, g]
            for i in range(size):
                rest[h, g] -= vz[h, i] * values[i] * vz[g, i]
    multiply(lapack, rest, solved, wide[0])
    multiply(lapack, solved.T, wide[0], ww)
    for i in range(size):
        ww[i, i] += values[i]
    if eigen(lapack, ww, spread, False) and spread[0] > 0:
        return spread[size - 1] / spread[0]  # type: ignore[no-any-return]
    return math.inf


@kernel
def _short_condition(
    lapack: Lapack, values: Floats, vectors: Floats, future: Floats, room: _Room
) -> float:
    return _condition(lapack, values, vectors, future, room)


@long_kernel
def _long_condition(
    lapack: Lapack, values: Floats, vectors: Floats, future: Floats, room: _Room
) -> float:
    return _condition(lapack, values, vectors, future, room)


@kernel
def _paths(
    y: Floats, vectors: Floats, lower: Floats, loadings: Floats, u: Floats, paths: Floats
) -> None:
    """Each whitened entry of u = Vy'y adds its loadings to the path of the size before."""
    for day in range(len(y)):
        for i in range(len(u)):
            u[i, 0] += y[day] * vectors[day, i]
    whiten(lower, u)
    for i in range(len(u)):
        add_scaled(paths[i + 1], 1.0, paths[i])
        add_scaled(paths[i + 1], u[i, 0], loadings[i])


class GaussBayesEstimator:
    """Equation 3. Where Σyy is singular, the directions lost in rounding are left out."""

    def __init__(self, covariance: Floats, horizon: int) -> None:
        values, vectors = decompose(covariance[:-horizon, :-horizon])
        self.size = count_within(values, 1 / (len(values) * np.finfo(float).eps))
        self.condition = float(values[0] / max(values[-1], values[0] * 1e-19, 1e-300))
        self._whitener = vectors[:, : self.size] / np.sqrt(values[: self.size])
        self._loadings = covariance[-horizon:, :-horizon] @ self._whitener
        explained = (self._loadings**2).sum(axis=1)
        self._variance = np.maximum(covariance.diagonal()[-horizon:] - explained, 0.0)

    def estimate(self, y: Floats) -> Estimate:
        z = self._loadings @ (y @ self._whitener)
        return Estimate(z, self._variance, self.size, self.condition)
