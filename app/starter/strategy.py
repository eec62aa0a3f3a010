from eigentape import Context, Strategy


class Momentum(Strategy):
    """Holds, in equal weights, the symbols that have risen over the lookback."""

    lookback: int = 20

    @property
    def warmup(self) -> int:
        return self.lookback

    def on_bars(self, ctx: Context) -> None:
        past = ctx.history("adjusted", self.lookback)  # (bars, symbols), oldest first
        rising = past[-1] > past[0]
        ctx.target_weights(rising / len(ctx.symbols))
        ctx.record("symbols held", rising.sum())
