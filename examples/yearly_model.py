import numpy as np
from sklearn.linear_model import LogisticRegression

from eigentape import Strategy


class YearlyModel(Strategy):
    warmup = 1000
    model = None

    def on_bars(self, ctx):
        if not ctx.trading:
            return
        percent = 100 * np.diff(np.log(ctx.history("adjusted", 1000)[:, 0]))
        if self.model is None or ctx.begins("year"):
            rows = np.lib.stride_tricks.sliding_window_view(percent, 6)
            self.model = LogisticRegression().fit(rows[:, :5], rows[:, 5] > 0)
        ctx.target_weights(self.model.predict([percent[-5:]]))
