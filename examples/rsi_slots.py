import numpy as np

from eigentape import Strategy


class RsiSlots(Strategy):
    slots: int = 10
    warmup = 200

    def on_bars(self, ctx):
        prices = ctx.history("adjusted", 200)
        moves = np.diff(prices[-20:], axis=0)
        ages = 0.5 ** np.arange(len(moves))[::-1]  # Wilder's smoothing over two bars
        rsi = 100 * (ages @ moves.clip(min=0)) / (ages @ np.abs(moves) + 1e-12)
        held = ctx.positions > 0
        done = held & ((rsi > 70) | (ctx.bars_held >= 4))
        wanted = ctx.universe & ~held & (rsi < 10) & (prices[-1] > prices.mean(axis=0))
        free = max(self.slots - (held & ~done).sum(), 0)
        weights = np.where(done, 0.0, np.nan)
        weights[[i for i in np.argsort(rsi) if wanted[i]][:free]] = 0.95 / self.slots
        ctx.target_weights(weights, keep=True)
