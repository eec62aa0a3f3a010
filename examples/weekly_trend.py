from eigentape import Strategy


class WeeklyTrend(Strategy):
    warmup = 150

    def on_bars(self, ctx):
        if ctx.trading:
            weeks = ctx.history("adjusted", 26, bars="weekly")
            trend = weeks[-1] > weeks.mean(axis=0)
            dip = ctx.bars.adjusted < ctx.history("adjusted", 5).mean(axis=0)
            ctx.target_weights((trend & dip) / len(ctx.symbols))
