import math
from functools import cached_property

import numpy as np
from pydantic import Field

from eigentape.engine.context import Context
from eigentape.engine.jit import Floats, kernel
from eigentape.engine.scoring.forecasts import MAX_HORIZON
from eigentape.strategies.online.means import mean_state, roll
from eigentape.strategies.sided import SidedStrategy


class MovingAverage(SidedStrategy):
    """Long while the fast average is above the slow one. Its forecast is the fast average."""

    fast: int = Field(10, ge=1)
    slow: int = Field(50, ge=2, le=100_000)
    short: bool = False
    horizon: int = Field(1, ge=1, le=MAX_HORIZON)

    def check_parameters(self) -> None:
        if self.fast >= self.slow:
            raise ValueError(f"fast ({self.fast}) must be less than slow ({self.slow})")

    @cached_property
    def warmup(self) -> int:
        return self.slow

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        symbols = len(ctx.symbols)
        self._fast = mean_state(symbols, self.fast)
        self._slow = mean_state(symbols, self.slow)
        self._forecast = np.empty((self.horizon, symbols))
        self._sides = np.empty(symbols)

    def on_bars(self, ctx: Context) -> None:
        _cross(self._fast, self._slow, ctx.bars.adjusted, self.short, self._forecast, self._sides)
        ctx.forecast(self._forecast)
        self.take_sides(ctx, self._sides)


@kernel
def _cross(
    fast_state: Floats, slow_state: Floats, prices: Floats, short: bool, path: Floats, sides: Floats
) -> None:
    fast = path[0]
    slow = sides  # the slow averages give way to the sides, one by one
    roll(fast_state, 1.0, prices, fast)
    roll(slow_state, 1.0, prices, slow)
    for i in range(len(sides)):
        # Equal averages differ in their last digits, which must not count as a cross.
        above = fast[i] > slow[i] * (1 + 1e-13)
        below = fast[i] < slow[i] * (1 - 1e-13)
        sides[i] = math.nan if math.isnan(slow[i]) else int(above) - int(short and below)
        for ahead in range(1, len(path)):
            path[ahead, i] = fast[i]
