"""The sums behind the public covariances. The built-in models read them without a copy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eigentape.engine.jit import Floats, long_kernel
from eigentape.strategies.online.arguments import as_finite_row, check_window


class RankTwo(NamedTuple):
    """A matrix M becomes scale M + a uu' - b vv'."""

    scale: float
    a: float
    u: Floats
    b: float
    v: Floats


class Moments:
    """A weighted mean and covariance matrix, divided by the total weight."""

    def __init__(self, size: int) -> None:
        self.weight = 0.0
        self.mean: Floats = np.zeros(size)
        self._matrix: Floats = np.zeros((size, size))
        self._owed: RankTwo | None = None  # a change waits until the matrix is needed
        self.last_change: RankTwo | None = None  # None if the matrix was made anew

    @property
    def matrix(self) -> Floats:
        return self._settled()

    def hand_over(self) -> tuple[Floats, bool]:
        """The matrix, and whether the caller must first apply `last_change` to it."""
        owed = self._owed is not None
        self._owed = None
        return self._matrix, owed

    def _settled(self) -> Floats:
        if self._owed:
            _rank_two(self._matrix, *self._owed)
            self._owed = None
        return self._matrix

    def exchange(self, new: Floats, gain: float, old: Floats, loss: float) -> None:
        """Adds one row and drops another, in one pass over the matrix."""
        self._settled()
        before = self.weight
        after = self.weight + gain - loss
        if after <= 1e-12 * (before + gain):
            self.weight = 0.0
            self.mean = np.zeros_like(self.mean)
            self._matrix[:] = 0.0
            self.last_change = None
            return
        arriving = new - self.mean
        between = self.mean + arriving * (gain / (before + gain))
        leaving = old - between
        self.weight = after
        self.mean = between - leaving * (loss / after)
        added = gain * before / (before + gain) / after
        dropped = loss * (before + gain) / after**2
        self.last_change = RankTwo(before / after, added, arriving, dropped, leaving)
        self._owed = self.last_change

    def rebuild(self, rows: Floats, weights: Floats) -> None:
        self.weight = float(weights.sum())
        self.mean = weights @ rows / self.weight
        scaled = (rows - self.mean) * np.sqrt(weights / self.weight)[:, None]
        self._matrix = scaled.T @ scaled
        self._owed = None
        self.last_change = None


def rank_two(matrix: Floats, scale: float, a: float, u: Floats, b: float, v: Floats) -> None:
    for i in range(len(u)):
        row = matrix[i]
        au = a * u[i]
        bv = b * v[i]
        for j in range(len(u)):
            row[j] = scale * row[j] + au * u[j] - bv * v[j]


_rank_two = long_kernel(rank_two)


class RollingMoments:
    """The moments of the last `window` rows. They are rebuilt once a window, against drift."""

    def __init__(self, size: int, window: int | None, decay: float) -> None:
        check_window(window, decay)
        self.count = 0
        self._window = window
        self._decay = decay
        self._moments = Moments(size)
        self._ring = np.zeros((window or 0, size))
        self._total = np.zeros(size)
        self._nothing = np.zeros(size)
        self._unread = 0
        self._stale = False

    def update(self, row: ArrayLike) -> None:
        moments = self._moments
        window = self._window
        new = as_finite_row(row, len(self._total))
        old = self._nothing
        loss = 0.0
        if window:
            slot = self.count % window
            old = self._ring[slot].copy()
            loss = self._decay**window * (self.count >= window)
            self._ring[slot] = new
            # Nobody reads during a warm-up, and one rebuild then costs less than all its updates.
            self._unread += 1
            self._stale |= slot == window - 1 or self._unread > 20
        self.count += 1
        if not self._stale:
            self._total = self._total + new - old
            moments.weight *= self._decay
            moments.exchange(new, 1.0, old, loss)

    @property
    def rows(self) -> Floats:
        """The rows in the window, oldest first."""
        held = self._ring[: self.count]
        return np.roll(held, -self.count, axis=0) if len(held) else held

    def plain_mean(self) -> Floats:
        self.current()
        return self._total / min(self.count, self._window or self.count)

    def current(self) -> Moments:
        if self._stale:
            rows = self.rows
            self._moments.rebuild(
                rows, np.power(self._decay, np.arange(len(rows))[::-1], dtype=float)
            )
            self._total = rows.sum(axis=0)
        self._stale = False
        self._unread = 0
        return self._moments
