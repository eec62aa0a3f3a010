import numpy as np

from eigentape.engine.context import Context
from eigentape.engine.strategy import Strategy


class BuyAndHold(Strategy):
    """Equal weights in the symbols listed at the start, never rebalanced."""

    reinvest: bool = True  # left as cash, dividends would make the benchmark too easy to beat

    def on_start(self, ctx: Context) -> None:
        self._bought = False
        self._cash = ctx.cash
        self._owed = np.zeros(len(ctx.symbols))

    def on_bars(self, ctx: Context) -> None:
        if not self._bought:
            if ctx.trading and ctx.listed.any():
                ctx.target_weights(ctx.listed / ctx.listed.sum())
                self._bought = True
        elif self.reinvest and ctx.cash != self._cash:
            self._cash = ctx.cash
            if ctx.bars.dividend.any():
                self._reinvest(ctx)

    def _reinvest(self, ctx: Context) -> None:
        """Each dividend buys more of its payer. What is too little for a share waits."""
        positions, paid = ctx.positions, ctx.bars.dividend > 0
        self._owed += positions * ctx.bars.dividend
        shares = np.where(paid, self._owed / ctx.bars.close, 0.0)
        if (positions % 1 == 0).all():
            shares = np.floor(shares)
        if shares.any():
            self._owed[paid] -= (shares * ctx.bars.close)[paid]
            ctx.target_shares(positions + shares)
