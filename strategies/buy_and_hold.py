import numpy as np
from numpy.typing import NDArray

from eigentape.engine.context import Context
from eigentape.engine.errors import did_you_mean
from eigentape.engine.strategy import Strategy


class BuyAndHold(Strategy):
    """Equal weights in the symbols listed at the start, or all in one `symbol`.

    It trades again only to reinvest dividends, and to follow the changes of a `universe`.
    """

    reinvest: bool = True  # left as cash, dividends would make the benchmark too easy to beat
    symbol: str | None = None

    def on_start(self, ctx: Context) -> None:
        self._cash = ctx.cash
        self._owed, self._held = np.zeros((2, len(ctx.symbols)))
        self._buying: NDArray[np.bool_] | None = None  # the symbols that may still be filling
        self._bought = False
        self._follows = ctx.has_universe and self.symbol is None
        self._members, self._listed = np.zeros((2, len(ctx.symbols)), bool)
        self._has_changed = False
        if self.symbol is not None and self.symbol not in ctx.symbols:
            raise ValueError(
                f"unknown symbol {self.symbol!r}{did_you_mean(self.symbol, ctx.symbols)}"
            )

    def on_bars(self, ctx: Context) -> None:
        if self._follows and self._follow_the_universe(ctx):
            return
        if self._bought:
            if self.reinvest and ctx.cash != self._cash and self._collect(ctx):
                self._reinvest(ctx)
        elif self._buying is not None:
            self._await_fills(ctx, self._buying)
        elif ctx.trading and (chosen := self._chosen(ctx)).any():
            ctx.target_weights(chosen / chosen.sum())
            self._buying = chosen

    def _chosen(self, ctx: Context) -> NDArray[np.bool_]:
        if self.symbol is None:
            return ctx.universe
        return ctx.listed & (np.array(ctx.symbols) == self.symbol)  # type: ignore[no-any-return]

    def _follow_the_universe(self, ctx: Context) -> bool:
        """A new member gets an equal share; the rest keep their proportions. True if it traded."""
        members = ctx.universe
        listed = ctx.listed
        joined = members & ~self._members
        changed = members != self._members
        # A listing or a delisting alone is no change of members, unless those do change.
        self._has_changed |= bool((changed & listed & self._listed).any())
        self._members = members
        self._listed = listed
        if self._buying is None or not (self._has_changed and changed.any()):
            return False
        share = 1 / max(members.sum(), 1)
        held = ctx.weights
        joined |= members & (held == 0)
        staying = np.where(members & ~joined, held, 0.0)
        room = 1 - share * joined.sum()
        ctx.target_weights(share * joined + staying * room / (staying.sum() or 1))
        self._owed[:] = 0
        self._held = ctx.positions
        self._buying = members.copy()
        self._bought = False
        return True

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
