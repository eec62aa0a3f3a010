"""The three estimators of Ghorbani and Chong, as strategies."""

import math
from functools import cached_property
from statistics import median
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from eigentape.engine.context import Context
from eigentape.engine.descriptions import documented
from eigentape.engine.errors import did_you_mean
from eigentape.engine.jit import Floats
from eigentape.engine.scoring.forecasts import MAX_HORIZON
from eigentape.strategies.models.forecasters import (
    GaussBayesForecaster,
    PathForecast,
    ReducedForecaster,
    Shape,
    UnconditionalForecaster,
)
from eigentape.strategies.models.paths import rows_kept
from eigentape.strategies.models.threads import ModelThreads
from eigentape.strategies.sided import SidedStrategy


@documented
class Unconditional(SidedStrategy):
    """Forecasts the mean of past price paths, and trades its direction."""

    window: int = Field(350, ge=2, le=2000)
    """The past bars in each price path."""
    horizon: int = Field(10, ge=1, le=MAX_HORIZON)
    """How many bars ahead it forecasts."""
    decay: float = Field(0.98, ge=0.5, le=1)
    """A path's weight is this to the power of its age in bars. 1 weighs all past paths equally."""
    threshold: float = Field(0.0, ge=0)
    """It holds nothing unless the forecast move is over this many of its standard deviations."""

    def check_parameters(self) -> None:
        if (rows_kept(self.decay) or 0) > 100_000:
            raise ValueError("this decay would keep over 100,000 rows; 1 weighs all rows equally")

    @cached_property
    def warmup(self) -> int:
        rows = Shape(self.window, self.horizon, self.decay).rows_needed
        return self.window + self.horizon - 1 + rows

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self._others, self._uses_volume, self._named_inputs = self._predictors(ctx)
        self._last_others = np.full(len(self._others), np.nan)
        counts = len(self._others), self._uses_volume, len(self._named_inputs)
        shape = Shape(self.window, self.horizon, self.decay, *counts)
        traded = [i for i in range(len(ctx.symbols)) if i not in self._others]
        self._models = ModelThreads({i: self._forecaster(shape) for i in traded})
        self._sides = np.full(len(ctx.symbols), np.nan)

    def on_bars(self, ctx: Context) -> None:
        wanted = ctx.trading or self._learns
        answers = self._models({i: (bar, wanted) for i, bar in self._inputs(ctx).items()})
        if paths := {i: path for i, path in answers.items() if path}:
            self._publish(ctx, paths)
        self.take_sides(ctx, self._sides)

    def on_stop(self, ctx: Context) -> None:
        self._models.close()

    @property
    def _learns(self) -> bool:
        """Whether it needs its own forecasts from the warm-up."""
        return False

    def _forecaster(self, shape: Shape) -> UnconditionalForecaster:
        return UnconditionalForecaster(shape)

    def _predictors(self, ctx: Context) -> tuple[list[int], bool, list[str]]:
        """The other symbols, whether volume is one, and the inputs."""
        return [], False, []

    def _inputs(self, ctx: Context) -> dict[int, Floats]:
        """(price, volume, other prices, inputs) for each symbol with a bar."""
        bars = ctx.bars
        prices = ctx.bars.adjusted
        if not (self._others or self._uses_volume or self._named_inputs):
            return {i: np.array((p, 0.0)) for i, p in enumerate(prices.tolist()) if p > 0}
        others = prices[self._others]
        self._last_others = np.where(np.isnan(others), self._last_others, others)
        if np.isnan(self._last_others).any():
            return {}
        if self._uses_volume and np.isnan(bars.volume).all() and not ctx.trading:
            raise ValueError("volume is one of the predictors, but the data has none")
        values = np.empty((len(prices), 2 + len(others) + len(self._named_inputs)))
        values[:, 0] = prices
        values[:, 1] = np.fmax(bars.volume, 0) * bars.close / prices
        values[:, 2 : 2 + len(others)] = self._last_others
        for column, name in enumerate(self._named_inputs, 2 + len(others)):
            values[:, column] = ctx.history(name, 1)[-1]
        known = (prices > 0) & ~np.isnan(values[:, 2:]).any(axis=1)
        return {i: values[i] for i in np.flatnonzero(known).tolist()}

    def _publish(self, ctx: Context, paths: dict[int, PathForecast]) -> None:
        moves = np.full((self.horizon, len(ctx.symbols)), np.nan)
        std = moves.copy()
        for i, path in paths.items():
            moves[:, i] = path.moves
            std[:, i] = path.std
            move = path.moves.item(-1)
            clear = abs(move) > max(self.threshold * path.std.item(-1), 1e-12)
            self._sides[i] = math.copysign(1.0, move) if clear and path.trusted else 0.0
        prices = ctx.bars.adjusted
        ctx.forecast(prices * (1 + moves), prices * std)
        if not math.isnan(path.condition):
            ctx.record("components", median(each.size for each in paths.values()))
            ctx.record("condition number", median(each.condition for each in paths.values()))


@documented
class GaussBayes(Unconditional):
    """Conditions the next prices on the whole window, and trades the direction."""

    predictors: list[str] = Field([], max_length=10)
    """Further series to forecast from: `volume`, inputs, or symbols. Such symbols are not
    traded."""

    def _forecaster(self, shape: Shape) -> UnconditionalForecaster:
        return GaussBayesForecaster(shape)

    def _predictors(self, ctx: Context) -> tuple[list[int], bool, list[str]]:
        inputs = [name for name in self.predictors if name in ctx.inputs]
        others = [name for name in self.predictors if name not in ("volume", *inputs)]
        for name in others:
            if name not in ctx.symbols:
                hint = did_you_mean(name, [*ctx.symbols, *ctx.inputs, "volume"])
                raise ValueError(
                    f"predictor {name!r} is not among the feed's symbols or the inputs{hint}"
                )
        return [ctx.symbols.index(name) for name in others], "volume" in self.predictors, inputs


@documented
class ReducedDimension(GaussBayes):
    """Conditions the next prices on the window's principal components, and trades the direction."""

    max_condition: float = Field(100.0, ge=1)
    """It keeps as many components as it can while the largest variance is at most this many times
    the smallest."""
    components: PositiveInt | Literal["auto"] | None = None
    """A fixed number of components instead. `auto` picks the number that has forecast best so
    far."""
    variance: float | None = Field(None, gt=0, le=1)
    """Or it keeps enough components to explain this fraction of the variance."""

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.components is not None and self.variance is not None:
            raise ValueError("give components or variance, not both")
        if isinstance(self.components, int) and self.components >= self.window:
            raise ValueError(f"components must be less than window ({self.window})")

    @property
    def _learns(self) -> bool:
        return self.components == "auto"

    def _forecaster(self, shape: Shape) -> UnconditionalForecaster:
        return ReducedForecaster(shape, self.max_condition, self.components, self.variance)
