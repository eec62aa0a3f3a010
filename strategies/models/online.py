"""Means and covariances that take one observation at a time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eigentape.engine.compiled import Floats, compiled, kernel


def _check(window: int | None, decay: float) -> None:
    if window is not None and window < 1:
        raise ValueError(f"window must be 1 or more, not {window}")
    if not 0 < decay <= 1:
        raise ValueError(f"decay must be above 0 and at most 1, not {decay}")


def _vector(values: ArrayLike, size: int) -> Floats:
    vector = np.ascontiguousarray(values, float)
    if vector.shape != (size,):
        raise ValueError(f"expected {size} values, but got shape {vector.shape}")
    return vector


class RollingMean:
    """The mean of each of `size` series over its last `window` values, weighted by decay ** age.

    A NaN is skipped, and a mean is NaN until its window is full. With no window, all values count.

    >>> mean = RollingMean(1, window=2)
    >>> [mean.update([price]).item() for price in (1, 3, float("nan"), 7)]
    [nan, 2.0, 2.0, 5.0]
    """

    def __init__(self, size: int, window: int | None = None, decay: float = 1.0) -> None:
        _check(window, decay)
        self._size, self._decay = size, float(decay)
        self._state = mean_state(size, window)
        self.mean: Floats = np.full(size, np.nan)

    def update(self, values: ArrayLike) -> Floats:
        self.mean = np.empty(self._size)
        _roll_all(self._state, self._decay, _vector(values, self._size), self.mean)
        return self.mean


def mean_state(size: int, window: int | None) -> Floats:
    return np.zeros((4 + (window or 0), size))  # the four sums, then the window


@kernel
def _roll_all(state: Floats, decay: float, values: Floats, mean: Floats) -> None:
    roll(state, decay, values, mean)


@compiled
def roll(state: Floats, decay: float, values: Floats, mean: Floats) -> None:
    window = len(state) - 4
    oldest_weight = 1.0 if decay == 1 else decay ** float(window)
    sums, weights, counts, slots = state[0], state[1], state[2], state[3]
    for i in range(len(values)):
        value, total, count = values[i], sums[i], counts[i]
        if not math.isnan(value):
            total, count = decay * total + value, count + 1
            if window == 0 or count <= window:
                weights[i] = decay * weights[i] + 1
            if window:
                slot = int(slots[i])
                total -= oldest_weight * state[4 + slot, i]
                state[4 + slot, i], slots[i] = value, slot + 1
                if slot + 1 == window:  # once a lap, sum afresh, so that rounding cannot build up
                    total = slots[i] = 0.0
                    for age in range(window):
                        total = decay * total + state[4 + age, i]
            sums[i], counts[i] = total, count
        mean[i] = total / weights[i] if count >= window else math.nan


class Covariance:
    """A weighted mean and covariance, with rows added and dropped one at a time.

    The covariance is divided by the total weight, as `numpy.cov` is with `ddof=0`.

    >>> moments = Covariance(2)
    >>> for row in ([1, 2], [3, 6], [50, 0]):
    ...     moments.add(row)
    >>> moments.drop([50, 0])
    >>> moments.mean.round(9), moments.covariance.round(9)
    (array([2., 4.]), array([[1., 2.],
           [2., 4.]]))
    """

    def __init__(self, size: int) -> None:
        self.weight = 0.0
        self.mean: Floats = np.zeros(size)
        self._matrix: Floats = np.zeros((size, size))

    @property
    def covariance(self) -> Floats:
        return self._matrix.copy()

    def add(self, row: ArrayLike, weight: float = 1.0) -> None:
        self._exchange(self._finite(row), weight, self.mean, 0.0)

    def drop(self, row: ArrayLike, weight: float = 1.0) -> None:
        """Takes out a row, at the weight that it has now."""
        self._exchange(self.mean, 0.0, self._finite(row), weight)

    def fade(self, decay: float) -> None:
        """Multiplies the weight of every row so far."""
        self.weight *= decay

    def _finite(self, row: ArrayLike) -> Floats:
        vector = _vector(row, len(self.mean))
        if not np.isfinite(vector).all():
            raise ValueError("a row holds NaN or infinity, which would spoil the covariance")
        return vector

    def _exchange(self, new: Floats, gain: float, old: Floats, loss: float) -> None:
        """Adds one row and drops another, in one pass over the matrix."""
        before, after = self.weight, self.weight + gain - loss
        if after <= 1e-12 * (before + gain):
            self.weight, self.mean, self._matrix[:] = 0.0, np.zeros_like(self.mean), 0.0
            return
        arriving = new - self.mean
        between = self.mean + arriving * (gain / (before + gain))
        leaving = old - between
        self.weight, self.mean = after, between - leaving * (loss / after)
        added = gain * before / (before + gain) / after
        dropped = loss * (before + gain) / after**2
        _rank_two(self._matrix, before / after, added, arriving, dropped, leaving)

    def _rebuild(self, rows: Floats, weights: Floats) -> None:
        self.weight = float(weights.sum())
        self.mean = weights @ rows / self.weight
        scaled = (rows - self.mean) * np.sqrt(weights / self.weight)[:, None]
        self._matrix = scaled.T @ scaled


@kernel
def _rank_two(matrix: Floats, scale: float, a: float, u: Floats, b: float, v: Floats) -> None:
    for i in range(len(u)):
        row, au, bv = matrix[i], a * u[i], b * v[i]
        for j in range(len(u)):
            row[j] = scale * row[j] + au * u[j] - bv * v[j]


class RollingCovariance:
    """The mean and covariance of the last `window` rows, weighted by decay ** age.

    Each update adds one row and drops one. The sums are rebuilt once a window, against drift.
    With no window, all rows count.
    """

    def __init__(self, size: int, window: int | None = None, decay: float = 1.0) -> None:
        _check(window, decay)
        self.count = 0
        """The rows seen so far."""
        self._window, self._decay = window, decay
        self._moments = Covariance(size)
        self._ring = np.zeros((window or 0, size))
        self._total = np.zeros(size)
        self._unread = 0
        self._stale = False

    def update(self, row: ArrayLike) -> None:
        moments, window = self._moments, self._window
        new = moments._finite(row)
        old, loss = np.zeros_like(new), 0.0
        if window:
            slot = self.count % window
            old, loss = self._ring[slot].copy(), self._decay**window * (self.count >= window)
            self._ring[slot] = new
            # Nobody reads during a warm-up, and one rebuild then costs less than all its updates.
            self._unread += 1
            self._stale |= slot == window - 1 or self._unread > 20
        self.count += 1
        if not self._stale:
            self._total = self._total + new - old
            moments.fade(self._decay)
            moments._exchange(new, 1.0, old, loss)

    @property
    def mean(self) -> Floats:
        return self._current().mean.copy()

    @property
    def covariance(self) -> Floats:
        return self._current().covariance

    @property
    def rows(self) -> Floats:
        """The rows in the window, oldest first."""
        held = self._ring[: self.count]
        return np.roll(held, -self.count, axis=0) if len(held) else held

    def _plain_mean(self) -> Floats:
        self._current()
        return self._total / min(self.count, self._window or self.count)

    def _current(self) -> Covariance:
        if self._stale:
            rows = self.rows
            self._moments._rebuild(
                rows, np.power(self._decay, np.arange(len(rows))[::-1], dtype=float)
            )
            self._total = rows.sum(axis=0)
        self._stale, self._unread = False, 0
        return self._moments
