"""The rows of Ghorbani and Chong's method, and their online mean and covariance.

A row is x = [y, z]: `window` prices and the `horizon` that follow, all divided by the last of the
window, which is then left out. Further predictors lengthen y.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from eigentape.engine.jit import Floats, kernel
from eigentape.strategies.online.moments import RollingMoments


def rows_kept(decay: float) -> int | None:
    """How many rows have a weight of 1e-3 or more; None for all."""
    return None if decay == 1 else math.floor(math.log(1e-3) / math.log(decay)) + 1


def observed(
    prices: Floats,
    others: Floats | None = None,
    volume: Floats | None = None,
    inputs: Iterable[Floats] = (),
) -> Floats:
    """y, from a window of prices and, optionally, the same window of other series."""
    parts = [prices[:-1] / prices[-1]]
    if others is not None:
        parts.append((others[:-1] / others[-1]).ravel())
    for series in inputs if volume is None else (np.log1p(volume), *inputs):
        # Given the spread of the prices, as its own could fill every principal component.
        parts.append((series - series.mean()) * (parts[0].std() / max(series.std(), 1e-9)))
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def full_row(y: Floats, prices: Floats, horizon: int) -> Floats:
    """x, where `prices` ends with the window's last price and the horizon after it."""
    return np.concatenate((y, prices[-horizon:] / prices[-horizon - 1]))


class Movement(NamedTuple):
    """Σ has become scale Σ + T' diag(weights) T, for T the rows of `terms`."""

    scale: float
    weights: Floats
    terms: Floats


class PathMoments:
    """Σ of equation 21: weighted by age, but centred on the rows' plain mean."""

    def __init__(self, size: int, horizon: int, decay: float) -> None:
        self.horizon = horizon
        self.mean: Floats = np.zeros(size)
        self._rolling = RollingMoments(size, rows_kept(decay), decay)
        self._newest = self.mean
        self._offset = self.mean
        self._count_read: int | None = None
        self.movement: Movement | None = None  # between the last two readings, if it is known

    @property
    def count(self) -> int:
        return self._rolling.count

    def add(self, row: Floats) -> None:
        self._rolling.update(row)
        self._newest = row

    def refresh(self) -> Floats:
        """Readies Σ for reading. Returns the mean's step, and the newest row less the mean."""
        weighted = self._rolling.current()
        earlier = self.mean
        self.mean = self._rolling.plain_mean()
        self._weighted = weighted
        offset = weighted.mean - self.mean
        self.movement = None
        if weighted.last_change and self._count_read == self.count - 1:
            scale, a, u, b, v = weighted.last_change
            terms = np.array((u, v, self._offset, offset))
            self.movement = Movement(scale, np.array((a, -b, -scale, 1.0)), terms)
        self._offset = offset
        self._count_read = self.count
        return np.array((self.mean - earlier, self._newest - self.mean))

    def matrix(self) -> Floats:
        return self._weighted.matrix + np.outer(self._offset, self._offset)

    @property
    def parts(self) -> tuple[Floats, Floats]:
        """C and d of Σ = C + dd', which spare a kernel the making of Σ."""
        return self._weighted.matrix, self._offset

    def hand_over(self) -> tuple[Floats, bool, Floats]:
        """C, whether the caller must first apply the first two terms of `movement` to it, and d."""
        return *self._weighted.hand_over(), self._offset

    def with_future(self) -> Floats:
        """The columns of Σ for z."""
        rows = np.empty((self.horizon, len(self.mean)))
        _last_rows(*self.parts, rows)
        return rows.T  # it is symmetric, and rows are quicker to read

    def future_variance(self) -> Floats:
        z = slice(-self.horizon, None)
        return self._weighted.matrix.diagonal()[z] + self._offset[z] ** 2

    def total_variance(self) -> float:
        return float(self._weighted.matrix.trace() + self._offset @ self._offset)


@kernel
def _last_rows(matrix: Floats, offset: Floats, rows: Floats) -> None:
    first = len(matrix) - len(rows)
    for i in range(len(rows)):
        row = matrix[first + i]
        scale = offset[first + i]
        for j in range(len(offset)):
            rows[i, j] = row[j] + scale * offset[j]
