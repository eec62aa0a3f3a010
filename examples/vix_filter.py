from eigentape import Strategy


class VixFilter(Strategy):
    limit: float = 25

    def on_bars(self, ctx):
        calm = ctx.history("vix", 1)[-1] < self.limit
        ctx.target_weights({"SPY": float(calm)})
