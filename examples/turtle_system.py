import numpy as np

from eigentape import Strategy


class Turtle(Strategy):
    warmup = 21

    def on_bars(self, ctx):
        high, low, close = (ctx.history(f, 21, adjust=True)[:, 0] for f in ("high", "low", "close"))
        symbol = ctx.symbols[0]
        if position := ctx.position(symbol):
            (stop,) = ctx.orders
            if low[-10:].min() > stop.stop:
                ctx.order(symbol, -position.quantity, stop=low[-10:].min(), replace=stop)
        elif ctx.trading and close[-1] > high[:-1].max():
            risk = 2 * (np.fmax(high[1:], close[:-1]) - np.fmin(low[1:], close[:-1])).mean()
            shares = min(0.01 * ctx.equity / risk, 0.9 * ctx.equity / close[-1]) // 1
            ctx.order(symbol, shares, stop_loss=close[-1] - risk)
