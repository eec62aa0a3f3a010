"""200 settings of MA on one symbol, from a DataFrame in memory to a ranking by Sharpe ratio.

Every engine fills at the next open with no costs, from the same first bar. Ours also scores the
forecasts, runs the benchmark, and works out the walk-forward and the probability of overfitting.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd

import eigentape
from measuring import made_up, raptor_inputs, report, require, timed

FASTS, SLOWS, CASH = range(2, 22, 2), range(30, 230, 10), 1e9
SETTINGS = list(itertools.product(FASTS, SLOWS))
START = max(SLOWS) - 1


def ours(bars):
    config = {
        "broker": {"cash": CASH, "commission_bps": 0, "slippage_bps": 0, "fractional": True},
        "strategies": ["ma"],
        "sweep": {"parameters": {"fast": list(FASTS), "slow": list(SLOWS)}},
    }
    trials = eigentape.sweep(config, data=bars).trials
    return trials.set_index(["fast", "slow"])["total_return"]


def vectorbt(bars):
    import vectorbt as vbt

    close = bars["Close"]
    means = vbt.MA.run(close, [*FASTS, *SLOWS]).ma
    fasts, slows = map(list, zip(*SETTINGS, strict=True))
    above = means[fasts].to_numpy() > means[slows].to_numpy()
    held = above[START:-1]
    later = bars[START + 1 :]
    portfolio = vbt.Portfolio.from_signals(
        later["Close"], held, ~held, price=later["Open"], init_cash=CASH, freq="1D"
    )
    return ranked(portfolio.sharpe_ratio(), portfolio.total_return())


def raptorbt(bars):
    raptor, arrays, config = raptor_inputs(bars, CASH)
    means = {window: raptor.sma(arrays[4], window)[START:] for window in (*FASTS, *SLOWS)}
    signals = [means[fast] > means[slow] for fast, slow in SETTINGS]
    items = [raptor.BatchSingleItem(str(n), above, ~above) for n, above in enumerate(signals)]
    runs = raptor.batch_single_backtest(*(array[START:] for array in arrays), items, config)
    scores = [(run.metrics.sharpe_ratio, run.metrics.total_return_pct / 100) for _, run in runs]
    return ranked(*zip(*scores, strict=True))


def ranked(sharpes, returns):
    index = pd.MultiIndex.from_tuples(SETTINGS)
    return pd.Series(np.asarray(returns), index).iloc[np.argsort(-np.asarray(sharpes))]


def main(_):
    bars = made_up(1, 10_000).droplevel(1, axis=1)
    for peer in (vectorbt, raptorbt):
        seconds = theirs = float("inf")
        for _ in range(8):  # in turns, so that a change in the machine's load hits both
            spent, expected = timed(partial(ours, bars))
            seconds = min(seconds, spent)
            spent, found = timed(partial(peer, bars))
            theirs = min(theirs, spent)
        same = np.allclose(1 + found.sort_index(), 1 + expected.sort_index(), 1e-6, 0)
        require(same, f"the returns of {peer.__name__}")
        report("200 MA settings, 1 x 10,000", peer.__name__, theirs, seconds, "the same returns")
