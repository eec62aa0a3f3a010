"""One symbol's streaming forecaster, for each estimator of Ghorbani and Chong."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from eigentape.engine.jit import Floats
from eigentape.strategies.models.estimators import (
    Estimate,
    GaussBayesEstimator,
    ReducedEstimator,
    count_explaining,
    count_within,
)
from eigentape.strategies.models.paths import PathMoments, full_row, observed, rows_kept
from eigentape.strategies.models.shrinkage import SIZES, TrackRecord
from eigentape.strategies.models.tracking import SpectrumTracker

_UNTRUSTED = 0.01  # the share of a move that `auto` still publishes, so that it has a direction


@dataclass(frozen=True)
class Shape:
    window: int
    horizon: int
    decay: float
    others: int = 0  # further prices among the predictors
    volume: bool = False
    inputs: int = 0

    @property
    def rows_needed(self) -> int:
        return rows_kept(self.decay) or self.window + self.horizon


class PathForecast(NamedTuple):
    moves: Floats  # as shares of today's price
    std: Floats
    size: int
    condition: float
    trusted: bool


class UnconditionalForecaster:
    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._horizon = shape.horizon
        span = shape.window + shape.horizon
        self._ring = np.full((2 * span, 2 + shape.others + shape.inputs), np.nan)
        self._recent = self._ring[:span]
        self._slot = 0
        size = (shape.window - 1) * (1 + shape.others) + shape.window * (
            shape.volume + shape.inputs
        )
        self._moments = PathMoments(size + shape.horizon, shape.horizon, shape.decay)
        self._trusted = True

    def __call__(self, bar: Floats, wanted: bool) -> PathForecast | None:
        """Takes in (price, volume, other prices, inputs). It skips the days without a bar."""
        moments = self._moments
        span = len(self._recent)
        # The ring holds each bar twice, so that the recent ones are a slice and need no moving.
        self._ring[self._slot] = bar
        self._ring[self._slot + span] = bar
        self._slot = (self._slot + 1) % span
        self._recent = self._ring[self._slot : self._slot + span]
        recent = self._recent
        if not math.isnan(recent[0, 0]):  # the row that ends today, `horizon` after its window
            moments.add(full_row(self._y(recent[: -self._horizon]), recent[:, 0], self._horizon))
        if not wanted or moments.count < self._shape.rows_needed:
            return None
        changes = moments.refresh()
        y = self._y(recent[self._horizon :]) - moments.mean[: -self._horizon]
        z, variance, size, condition = self._estimate(y, changes)
        return PathForecast(self._drift + z, np.sqrt(variance), size, condition, self._trusted)

    @property
    def _drift(self) -> Floats:
        return self._moments.mean[-self._horizon :] - 1

    def _y(self, bars: Floats) -> Floats:
        shape = self._shape
        others = bars[:, 2 : 2 + shape.others] if shape.others else None
        inputs = bars[:, 2 + shape.others :].T if shape.inputs else ()
        return observed(bars[:, 0], others, bars[:, 1] if shape.volume else None, inputs)

    def _estimate(self, y: Floats, changes: Floats) -> Estimate:
        variance = self._moments.future_variance()
        return Estimate(np.zeros(self._horizon), np.maximum(variance, 0))


class GaussBayesForecaster(UnconditionalForecaster):
    def _estimate(self, y: Floats, changes: Floats) -> Estimate:
        return GaussBayesEstimator(self._moments.matrix(), self._horizon).estimate(y)


class ReducedForecaster(UnconditionalForecaster):
    def __init__(
        self,
        shape: Shape,
        max_condition: float,
        components: int | Literal["auto"] | None,
        variance: float | None,
    ) -> None:
        super().__init__(shape)
        self._max_condition = max_condition
        self._components = components
        self._variance = variance
        self._tracker = SpectrumTracker()
        self._record = TrackRecord(shape.horizon)

    def _needed(self, values: Floats) -> int:
        if isinstance(self._components, int):
            return self._components
        if self._variance:
            return count_explaining(values, self._variance * self._moments.total_variance())
        return count_within(values, self._max_condition)

    def _estimate(self, y: Floats, changes: Floats) -> Estimate:
        spectrum, needed = self._tracker.follow(self._moments, changes, self._needed)
        estimator = ReducedEstimator(spectrum, self._moments.with_future(), needed)
        if isinstance(self._components, int) or self._variance:
            size = estimator.most
            condition = estimator.condition(estimator.most)
        else:
            size, condition = estimator.largest_within(self._max_condition)
        if self._components == "auto":
            return self._by_track_record(estimator, y, size)
        return Estimate(estimator.paths(y)[size], estimator.variance(size), size, condition)

    def _by_track_record(self, estimator: ReducedEstimator, y: Floats, most: int) -> Estimate:
        sizes = np.minimum(SIZES, most)
        latest = self._recent[-self._horizon - 1 :, 0]
        moves = estimator.paths(y)[sizes] + self._drift
        self._record.note(moves, latest[1:] / latest[0] - 1)
        best, share, variance = self._record.best()
        self._trusted = share > 0
        size = int(sizes[best])
        return Estimate(
            max(share, _UNTRUSTED) * moves[best] - self._drift,
            estimator.variance(0) if variance is None else variance,
            size,
            estimator.condition(size),
        )
