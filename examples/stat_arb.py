import numpy as np

from eigentape import Strategy


class StatArb(Strategy):
    factors: int = 5
    warmup = 105

    def on_bars(self, ctx):
        if not ctx.trading:
            return
        returns = ctx.frame("adjusted", 105).loc[:, ctx.universe].dropna(axis=1).pct_change()[1:]
        scaled = (returns - returns.mean()) / returns.std()
        components = np.linalg.svd(scaled, full_matrices=False).Vh[: self.factors]
        residuals = scaled.iloc[-1] - components.T @ (components @ scaled.iloc[-1])
        bets = -residuals / returns.std()
        ctx.target_weights(0.95 * bets / bets.abs().sum())
