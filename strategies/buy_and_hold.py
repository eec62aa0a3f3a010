import numpy as np
from numpy.typing import NDArray

from eigentape.engine.context import Context
from eigentape.engine.strategy import Strategy


class BuyAndHold(Strategy):
    """Equal weights in the symbols listed at the start, never rebalanced."""

    reinvest: bool = True  # left as cash, dividends would make the benchmark too easy to beat

    def on_start(self, ctx: Context) -> None:
        self._cash = ctx.cash
        self._owed, self._held = np.zeros((2, len(ctx.symbols)))
        self._buying: NDArray[np.bool_] | None = None  # the symbols that may still be filling
        self._bought = False

    def on_bars(self, ctx: Context) -> None:
        if self._bought:
            if self.reinvest and ctx.cash != self._cash and self._collect(ctx):
                self._reinvest(ctx)
        elif self._buying is not None:
            self._await_fills(ctx, self._buying)
        elif ctx.trading and ctx.listed.any():
            ctx.target_weights(ctx.listed / ctx.listed.sum())
            self._buying = ctx.listed

    def _await_fills(self, ctx: Context, buying: NDArray[np.bool_]) -> None:
        """A new target would replace the first, so dividends wait until that has been filled."""
        self._collect(ctx)
        shut = np.isnan(ctx.bars.close) | ((ctx.bars.volume == 0) & (self._held == 0))
        buying &= ctx.listed & (shut | (ctx.positions != self._held))
        self._held = ctx.positions
        self._bought = not buying.any()
        if self._bought and self.reinvest:
            self._reinvest(ctx)

    def _collect(self, ctx: Context) -> bool:
        self._cash = ctx.cash
        entitled = ctx.positions
        if not self._bought:  # shares bought on the ex-date get none
            entitled = np.minimum(entitled, self._held * ctx.bars.split)
        self._owed += entitled * ctx.bars.dividend
        return bool(ctx.bars.dividend.any())

    def _reinvest(self, ctx: Context) -> None:
        """Each dividend buys more of its payer. What is too little for a share waits."""
        positions = ctx.positions
        traded = ctx.bars.close > 0
        shares = np.where(traded, self._owed / ctx.bars.close, 0.0)
        if (positions % 1 == 0).all():
            shares = np.floor(shares)
        if shares.any():
            self._owed[traded] -= (shares * ctx.bars.close)[traded]
            ctx.target_shares(positions + shares)
