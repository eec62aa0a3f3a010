from eigentape import Strategy


class TenMonths(Strategy):
    warmup = 10

    def on_bars(self, ctx):
        above = ctx.bars.close > ctx.history("close", 10, adjust=True).mean(axis=0)
        ctx.target_weights(above / len(ctx.symbols))
