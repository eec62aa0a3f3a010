"""Estimates of the centred future z from the centred past y (Ghorbani and Chong, 2020)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from eigentape.engine.jit import Floats
from eigentape.strategies.models.spectrum import Spectrum, decompose


class Estimate(NamedTuple):
    z: Floats
    variance: Floats
    size: int = 0
    condition: float = math.nan


def count_within(values: Floats, max_condition: float) -> int:
    """How many eigenvalues are within a factor of the largest. Constant prices have none."""
    return int(np.count_nonzero(values >= max(values[0] / max_condition, 1e-24)))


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
        values = spectrum.values[:most]
        vectors = spectrum.vectors[:, :most]
        self._values = values
        self._vy = vectors[:-horizon]
        self._vz = vectors[-horizon:]
        self._future = with_future[-horizon:]
        uz = self._vy.T @ with_future[:-horizon]
        mixed = uz @ self._vz
        uu = np.diag(values) - mixed - mixed.T - self._vz.T @ self._future @ self._vz
        self._lower: Floats
        self._lower, failed_at = lapack.dpotrf(uu, lower=True) if most else (uu, 0)
        self.most: int = failed_at - 1 if failed_at else most
        self._loadings = self._whiten(uz)

    def condition(self, size: int) -> float:
        """cond(Σww). Σww = Λ + PRP', with P = Vz'(I - VzVz')⁻¹ and R what V leaves of Σzz."""
        if size == 0:
            return 1.0
        vz = self._vz[:, :size]
        *_, solved, singular = lapack.dgesv(np.eye(len(vz)) - vz @ vz.T, vz)
        if singular:
            return math.inf
        rest = self._future - (vz * self._values[:size]) @ vz.T
        ww = np.diag(self._values[:size]) + solved.T @ rest @ solved
        spread = np.linalg.eigvalsh(ww)
        return float(spread[-1] / spread[0]) if spread[0] > 0 else math.inf

    def largest_within(self, max_condition: float) -> tuple[int, float]:
        """The size, searching downward, and its cond(Σww)."""
        size = min(self.most, count_within(self._values, max_condition)) if self.most else 0
        while (condition := self.condition(size)) > max_condition:
            size -= 1
        return size, condition

    def paths(self, y: Floats) -> Floats:
        """The estimate of z for each size from 0 to `most`, in rows."""
        steps = np.zeros((self.most + 1, len(self._future)))
        steps[1:] = self._loadings * self._whiten((y @ self._vy)[:, None])
        return steps.cumsum(axis=0)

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

    def _whiten(self, columns: Floats) -> Floats:
        size = self.most
        if size == 0:
            return columns[:0]
        return lapack.dtrtrs(self._lower[:size, :size], columns[:size], lower=True)[0]  # type: ignore[no-any-return]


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
