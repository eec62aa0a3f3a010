import numpy as np

from eigentape import Strategy


class Pairs(Strategy):
    window: int = 60
    warmup = 60

    def on_bars(self, ctx):
        if not ctx.trading:
            return
        spread = np.log(ctx.history("adjusted", self.window)) @ [1, -1]
        z = (spread[-1] - spread.mean()) / spread.std()
        side = np.sign(ctx.positions[0])
        if not side and abs(z) > 2:
            ctx.target_weights(np.sign(z) * np.array([-0.5, 0.5]))
        elif side and side * z > 0:
            ctx.target_weights([0, 0])
