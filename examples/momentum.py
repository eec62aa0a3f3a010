from eigentape import Strategy


class Momentum(Strategy):
    """Holds the members that rose most over the last year, leaving out its last month."""

    top: int = 50
    warmup = 13

    def on_bars(self, ctx):
        prices = ctx.frame("adjusted", 13).loc[:, ctx.universe]
        if len(prices) == 13:
            best = (prices.iloc[-2] / prices.iloc[0]).dropna().nlargest(self.top)
            ctx.target_weights(dict.fromkeys(best.index, 1 / self.top))
