"""The three estimators of Ghorbani and Chong, as strategies."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from eigentape.engine.compiled import Floats
from eigentape.engine.context import Context
from eigentape.engine.errors import did_you_mean
from eigentape.engine.scoring.forecasts import MAX_HORIZON
from eigentape.strategies.cores import one_blas_thread, spare_cores
from eigentape.strategies.models.estimators import (
    Estimate,
    GaussBayesEstimator,
    ReducedEstimator,
    count_explaining,
    count_within,
)
from eigentape.strategies.models.paths import PathMoments, full_row, observed, rows_kept
from eigentape.strategies.models.shrinkage import SIZES, TrackRecord
from eigentape.strategies.models.spectrum import SpectrumTracker
from eigentape.strategies.sided import SidedStrategy

_UNTRUSTED = 0.01  # the share of a move that `auto` still publishes, so that it has a direction


class _Symbol:
    """One symbol's own bars and model. Days without a bar do not exist for it."""

    def __init__(self, window: int, horizon: int, decay: float, others: int, volume: bool) -> None:
        self._window, self._horizon, self._others, self._volume = window, horizon, others, volume
        self._recent = np.full((window + horizon, 2 + others), np.nan)  # price, volume, others
        size = (window - 1) * (1 + others) + window * volume + horizon
        self.moments = PathMoments(size, horizon, decay)
        self.tracker = SpectrumTracker()
        self.record = TrackRecord(horizon)
        self.trusted = True

    def observe(self, values: Floats) -> None:
        """Adds the row that ends today: the last price of its window is `horizon` bars old."""
        recent = self._recent
        recent[:-1], recent[-1] = recent[1:], values
        if not np.isnan(recent[0, 0]):
            self.moments.add(full_row(self._y(recent[: self._window]), recent[:, 0], self._horizon))

    def centred_window(self) -> Floats:
        return self._y(self._recent[self._horizon :]) - self.moments.mean[: -self._horizon]

    def latest_moves(self) -> Floats:
        prices = self._recent[-self._horizon - 1 :, 0]
        return prices[1:] / prices[0] - 1  # type: ignore[no-any-return]

    def _y(self, bars: Floats) -> Floats:
        others = bars[:, 2:] if self._others else None
        return observed(bars[:, 0], others, bars[:, 1] if self._volume else None)


class Unconditional(SidedStrategy):
    """Forecasts the mean of past price paths, and trades its direction."""

    window: int = Field(350, ge=2, le=2000)
    horizon: int = Field(10, ge=1, le=MAX_HORIZON)
    decay: float = Field(0.98, ge=0.5, le=1)
    threshold: float = Field(0.0, ge=0)

    def check_parameters(self) -> None:
        if (rows_kept(self.decay) or 0) > 100_000:
            raise ValueError("this decay would keep over 100,000 rows; 1 weighs all rows equally")

    @cached_property
    def warmup(self) -> int:
        return self.window + self.horizon - 1 + self._rows_needed

    @cached_property
    def _rows_needed(self) -> int:
        return rows_kept(self.decay) or self.window + self.horizon

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        others, volume = self._predictors(ctx)
        self._others, self._last_others = others, np.full(len(others), np.nan)
        self._uses_volume = volume
        self._models = {
            i: _Symbol(self.window, self.horizon, self.decay, len(others), volume)
            for i in range(len(ctx.symbols))
            if i not in others
        }
        self._sides = np.full(len(ctx.symbols), np.nan)
        self._threads = min(spare_cores(), len(self._models))
        self._pool = ThreadPoolExecutor(max(self._threads, 1))

    def on_stop(self, ctx: Context) -> None:
        self._pool.shutdown()

    def on_bars(self, ctx: Context) -> None:
        prices = ctx.bars.adjusted
        ready = self._observe(ctx)
        if ready and (ctx.trading or self._learns):
            estimates = self._estimate_all([self._models[i] for i in ready])
            moves, std = np.full((2, self.horizon, len(prices)), np.nan)
            for i, estimate in zip(ready, estimates, strict=True):
                model = self._models[i]
                moves[:, i] = model.moments.mean[-self.horizon :] + estimate.z - 1
                std[:, i] = np.sqrt(estimate.variance)
                clear = abs(moves[-1, i]) > max(self.threshold * std[-1, i], 1e-12)
                self._sides[i] = np.sign(moves[-1, i]) if clear and model.trusted else 0.0
            ctx.forecast(prices * (1 + moves), prices * std)
            if not np.isnan(estimates[0].condition):
                sizes, conditions = np.median([estimate[2:] for estimate in estimates], axis=0)
                ctx.record("components", sizes)
                ctx.record("condition number", conditions)
        self.take_sides(ctx, self._sides)

    @property
    def _learns(self) -> bool:
        return False

    def _predictors(self, ctx: Context) -> tuple[list[int], bool]:
        return [], False

    def _observe(self, ctx: Context) -> list[int]:
        """Feeds each symbol that has a bar, and returns those with enough rows."""
        prices = ctx.bars.adjusted
        others = prices[self._others]
        self._last_others = np.where(np.isnan(others), self._last_others, others)
        if np.isnan(self._last_others).any():
            return []
        if self._uses_volume and np.isnan(ctx.bars.volume).all() and not ctx.trading:
            raise ValueError("volume is one of the predictors, but the data has none")
        values = np.empty((len(prices), 2 + len(others)))
        values[:, 0], values[:, 1] = prices, np.fmax(ctx.bars.volume, 0) * ctx.bars.close / prices
        values[:, 2:] = self._last_others
        live = [i for i in np.flatnonzero(prices > 0).tolist() if i in self._models]
        for i in live:
            self._models[i].observe(values[i])
        return [i for i in live if self._models[i].moments.count >= self._rows_needed]

    def _estimate_all(self, models: list[_Symbol]) -> list[Estimate]:
        with one_blas_thread():
            if self._threads == 1:
                return [self._estimate(model) for model in models]
            return list(self._pool.map(self._estimate, models))

    def _estimate(self, model: _Symbol) -> Estimate:
        model.moments.refresh()
        variance = model.moments.with_future()[-self.horizon :].diagonal()
        return Estimate(np.zeros(self.horizon), np.maximum(variance, 0))


class GaussBayes(Unconditional):
    """Conditions the next prices on the whole window, and trades the direction."""

    predictors: list[str] = Field(default_factory=list, max_length=10)

    def _predictors(self, ctx: Context) -> tuple[list[int], bool]:
        others = [name for name in self.predictors if name != "volume"]
        for name in others:
            if name not in ctx.symbols:
                hint = did_you_mean(name, [*ctx.symbols, "volume"])
                raise ValueError(f"predictor {name!r} is not among the feed's symbols{hint}")
        return [ctx.symbols.index(name) for name in others], "volume" in self.predictors

    def _estimate(self, model: _Symbol) -> Estimate:
        model.moments.refresh()
        estimator = GaussBayesEstimator(model.moments.matrix(), self.horizon)
        return estimator.estimate(model.centred_window())


class ReducedDimension(GaussBayes):
    """Conditions the next prices on the window's principal components, and trades the direction."""

    max_condition: float = Field(100.0, ge=1)
    components: PositiveInt | Literal["auto"] | None = None
    variance: float | None = Field(None, gt=0, le=1)

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.components is not None and self.variance is not None:
            raise ValueError("give components or variance, not both")
        if isinstance(self.components, int) and self.components >= self.window:
            raise ValueError(f"components must be less than window ({self.window})")

    @property
    def _learns(self) -> bool:
        return self.components == "auto"

    def _estimate(self, model: _Symbol) -> Estimate:
        moments = model.moments
        changes = moments.refresh()

        def needed(values: Floats) -> int:
            if isinstance(self.components, int):
                return self.components
            if self.variance:
                return count_explaining(values, self.variance * moments.total_variance())
            return count_within(values, self.max_condition)

        spectrum = model.tracker.follow(moments, changes, needed)
        estimator = ReducedEstimator(spectrum, moments.with_future(), needed(spectrum.values))
        if isinstance(self.components, int) or self.variance:
            size, condition = estimator.most, estimator.condition(estimator.most)
        else:
            size, condition = estimator.largest_within(self.max_condition)
        paths = estimator.paths(model.centred_window())
        if self.components != "auto":
            return Estimate(paths[size], estimator.variance(size), size, condition)

        sizes, drift = np.minimum(SIZES, size), moments.mean[-self.horizon :] - 1
        moves = paths[sizes] + drift
        model.record.note(moves, model.latest_moves())
        best, share, variance = model.record.best()
        model.trusted, size = share > 0, int(sizes[best])
        return Estimate(
            max(share, _UNTRUSTED) * moves[best] - drift,
            estimator.variance(0) if variance is None else variance,
            size,
            estimator.condition(size),
        )
