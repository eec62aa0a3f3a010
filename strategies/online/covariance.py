"""Covariances that take one observation at a time."""

from numpy.typing import ArrayLike

from eigentape.engine.jit import Floats
from eigentape.strategies.online.arguments import as_finite_row
from eigentape.strategies.online.moments import Moments, RollingMoments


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
        self._moments = Moments(size)

    @property
    def weight(self) -> float:
        """The total weight of the rows."""
        return self._moments.weight

    @property
    def mean(self) -> Floats:
        """Shape (size,)."""
        return self._moments.mean

    @property
    def covariance(self) -> Floats:
        """Shape (size, size)."""
        return self._moments.matrix.copy()

    def add(self, row: ArrayLike, weight: float = 1.0) -> None:
        """Takes in a row of `size` finite numbers."""
        self._moments.exchange(as_finite_row(row, len(self.mean)), weight, self.mean, 0.0)

    def drop(self, row: ArrayLike, weight: float = 1.0) -> None:
        """Takes out a row, at the weight that it has now."""
        self._moments.exchange(self.mean, 0.0, as_finite_row(row, len(self.mean)), weight)

    def fade(self, decay: float) -> None:
        """Multiplies the weight of every row so far."""
        self._moments.weight *= decay


class RollingCovariance:
    """The mean and covariance of the last `window` rows, weighted by decay ** age.

    Each update adds one row and drops one. With no window, all rows count.
    """

    def __init__(self, size: int, window: int | None = None, decay: float = 1.0) -> None:
        self._rolling = RollingMoments(size, window, decay)

    def update(self, row: ArrayLike) -> None:
        """Takes in a row of `size` finite numbers."""
        self._rolling.update(row)

    @property
    def count(self) -> int:
        """The rows seen so far."""
        return self._rolling.count

    @property
    def mean(self) -> Floats:
        """Shape (size,)."""
        return self._rolling.current().mean.copy()

    @property
    def covariance(self) -> Floats:
        """Shape (size, size)."""
        return self._rolling.current().matrix.copy()

    @property
    def rows(self) -> Floats:
        """The rows in the window, oldest first."""
        return self._rolling.rows
