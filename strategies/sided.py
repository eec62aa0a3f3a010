"""How the built-in strategies turn a view on each symbol into a portfolio."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from eigentape.engine.context import Context
from eigentape.engine.jit import Floats, kernel
from eigentape.engine.strategy import Strategy


class SidedStrategy(Strategy):
    shares: PositiveFloat | None = None  # in each symbol; equal weights without it

    def on_start(self, ctx: Context) -> None:
        self._held = np.full((2, len(ctx.symbols)), np.nan)  # each side, and its splits since
        self._target = np.empty(len(ctx.symbols))

    def take_sides(self, ctx: Context, sides: Floats, rebalance: bool = False) -> None:
        """1 is long, -1 short, 0 flat and NaN no view yet. Trades only when a side changes."""
        if ctx.has_universe:
            sides = np.where(ctx.universe | ~ctx.listed, sides, np.nan)
        if not ctx.trading or not (_note(self._held, sides, ctx.bars.split) or rebalance):
            return
        target = self._target
        viewed = _size(self._held, ctx.listed, self.shares or 0.0, target)
        if self.shares:
            ctx.target_shares(target)
        else:
            ctx.target_weights(target / max(viewed, 1))


@kernel
def _note(held: Floats, sides: Floats, split: Floats) -> bool:
    changed = False
    for i in range(len(sides)):
        held[1, i] *= split[i]
        if sides[i] != held[0, i] and not (math.isnan(sides[i]) and math.isnan(held[0, i])):
            held[0, i] = sides[i]
            held[1, i] = 1.0
            changed = True
    return changed


@kernel
def _size(held: Floats, listed: NDArray[np.bool_], shares: float, target: Floats) -> int:
    """A position keeps the shares that a split gave it. Returns how many symbols have a view."""
    viewed = 0
    for i in range(len(target)):
        target[i] = 0.0
        if listed[i] and not math.isnan(held[0, i]):
            target[i] = held[0, i] * (shares * held[1, i] if shares else 1.0)
            viewed += 1
    return viewed
