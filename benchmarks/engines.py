"""MA 10/50 with 100 shares, from DataFrames in memory to scores, in eigentape and its peers.

Every engine fills at the next open with no costs, and must make the same trades.
"""

import contextlib
import importlib.util
import io
import sys
import warnings
from collections import Counter
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd

import eigentape
from eigentape.strategies import RollingMean
from measuring import FIELDS, made_up, raptor_inputs, report, require, timed

FAST, SLOW, SHARES, CASH = 10, 50, 100, 1e9


def by_symbol(frame):
    return {symbol: frame.xs(symbol, axis=1, level=1) for symbol in frame["Close"]}


class PlainCross(eigentape.Strategy):
    """As a user would write it."""

    warmup = SLOW

    def on_start(self, ctx):
        self.fast = RollingMean(len(ctx.symbols), FAST)
        self.slow = RollingMean(len(ctx.symbols), SLOW)
        self.held = None

    def on_bars(self, ctx):
        prices = ctx.bars.adjusted
        above = self.fast.update(prices) > self.slow.update(prices)
        if ctx.trading and above.tobytes() != self.held:
            self.held = above.tobytes()
            ctx.target_shares(SHARES * above)


BUILT_IN = {"type": "ma", "fast": FAST, "slow": SLOW, "shares": SHARES}
PLAIN = {"type": PlainCross, "name": "ma"}


def ours(frame, strategy=BUILT_IN):
    config = {
        "broker": {"cash": CASH, "commission_bps": 0, "slippage_bps": 0},
        "strategies": [strategy],
    }
    result = eigentape.run(config, data=frame)

    def trades():
        fills = result.fills[result.fills["strategy"] == "ma"]
        return zip(fills["symbol"], fills["time"], fills["quantity"], fills["price"], strict=True)

    return result.summary["strategies"]["ma"]["sharpe"], trades


def vectorbt(frame):
    import vectorbt as vbt

    close = frame["Close"]
    above = vbt.MA.run(close, FAST).ma.to_numpy() > vbt.MA.run(close, SLOW).ma.to_numpy()
    held = np.vstack((np.zeros_like(above[:1]), above[:-1]))
    portfolio = vbt.Portfolio.from_signals(
        close, held, ~held, size=SHARES, price=frame["Open"], init_cash=CASH,
        cash_sharing=True, group_by=True, freq="1D",
    )  # fmt: skip
    scores = portfolio.sharpe_ratio(), portfolio.max_drawdown(), portfolio.trades.win_rate()

    def trades():
        orders = portfolio.orders.values
        sizes = orders["size"] * (1 - 2 * orders["side"])
        where = close.columns[orders["col"]], close.index[orders["idx"]]
        return zip(*where, sizes, orders["price"], strict=True)

    return scores, trades


def raptorbt(frames):
    """An account for each symbol, sized by its capital, so only the sides of its fills compare."""
    runs = {}
    for symbol, bars in frames.items():
        raptor, arrays, config = raptor_inputs(bars, CASH)
        above = raptor.sma(arrays[4], FAST) > raptor.sma(arrays[4], SLOW)
        runs[symbol] = raptor.run_single_backtest(*arrays, above, ~above, config=config)

    def trades():
        for symbol, run in runs.items():
            for trade in run.trades():
                yield symbol, trade.entry_time, SHARES, trade.entry_price
                if trade.exit_reason == "Signal":
                    yield symbol, trade.exit_time, -SHARES, trade.exit_price

    return [run.metrics.sharpe_ratio for run in runs.values()], trades


def backtesting_py(frames):
    """It takes one symbol at a time."""
    from backtesting import Backtest, Strategy

    class Cross(Strategy):
        def init(self):
            close = pd.Series(self.data.Close)
            self.above = self.I(lambda: close.rolling(FAST).mean() > close.rolling(SLOW).mean())

        def next(self):
            if self.above[-1] and not self.position:
                self.buy(size=SHARES)
            elif not self.above[-1] and self.position:
                self.position.close()

    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        runs = {symbol: Backtest(bars, Cross, cash=CASH).run() for symbol, bars in frames.items()}

    def trades():
        for symbol, run in runs.items():
            for trade in (*run._strategy.closed_trades, *run._strategy.trades):
                yield symbol, trade.entry_time, trade.size, trade.entry_price
                if trade.exit_price is not None:
                    yield symbol, trade.exit_time, -trade.size, trade.exit_price

    return [run["Sharpe Ratio"] for run in runs.values()], trades


def backtrader(frames):
    import backtrader as bt

    fills = []

    class Cross(bt.Strategy):
        def __init__(self):
            self.above = [
                bt.ind.SMA(d, period=FAST) > bt.ind.SMA(d, period=SLOW) for d in self.datas
            ]

        def next(self):
            for data, above in zip(self.datas, self.above, strict=True):
                change = SHARES * above[0] - self.getposition(data).size
                if change:
                    (self.buy if change > 0 else self.sell)(data, size=abs(change))

        def notify_order(self, order):
            if order.status == order.Completed:
                done = order.executed
                fills.append((order.data._name, bt.num2date(done.dt), done.size, done.price))

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(CASH)
    for symbol, bars in frames.items():
        cerebro.adddata(bt.feeds.PandasData(dataname=bars), name=symbol)
    cerebro.addstrategy(Cross)
    cerebro.addanalyzer(bt.analyzers.SharpeRatio)
    return cerebro.run()[0].analyzers[0].get_analysis(), lambda: fills


def nautilus(frames):
    """It fills a market order at the close that it was decided on, so only decisions compare."""
    from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
    from nautilus_trader.config import LoggingConfig, RiskEngineConfig
    from nautilus_trader.indicators import SimpleMovingAverage
    from nautilus_trader.model import (
        Bar,
        BarType,
        InstrumentId,
        Money,
        Price,
        Quantity,
        Symbol,
        Venue,
    )
    from nautilus_trader.model.currencies import USD
    from nautilus_trader.model.enums import AccountType, OmsType, OrderSide
    from nautilus_trader.model.instruments import Equity
    from nautilus_trader.trading import Strategy

    fills, kinds = [], []

    class Cross(Strategy):
        def on_start(self):
            self.averages = {
                k: (SimpleMovingAverage(FAST), SimpleMovingAverage(SLOW)) for k in kinds
            }
            self.held = dict.fromkeys(kinds, False)
            for kind in kinds:
                self.subscribe_bars(kind)

        def on_bar(self, bar):
            kind = bar.bar_type
            fast, slow = self.averages[kind]
            fast.handle_bar(bar)
            slow.handle_bar(bar)
            if slow.initialized and (fast.value > slow.value) != self.held[kind]:
                self.held[kind] = not self.held[kind]
                side = OrderSide.BUY if self.held[kind] else OrderSide.SELL
                self.submit_order(
                    self.order_factory.market(kind.instrument_id, side, Quantity(SHARES, 0))
                )

        def on_order_filled(self, fill):
            size = float(fill.last_qty) * (1 if fill.is_buy else -1)
            fills.append((fill.instrument_id.symbol.value, pd.Timestamp(fill.ts_event), size))

    quiet = {
        "logging": LoggingConfig(bypass_logging=True),
        "risk_engine": RiskEngineConfig(bypass=True),
    }
    engine = BacktestEngine(BacktestEngineConfig(**quiet))
    engine.add_venue(Venue("SIM"), OmsType.NETTING, AccountType.CASH, [Money(CASH, USD)], USD)
    for symbol, bars in frames.items():
        name = InstrumentId.from_str(f"{symbol}.SIM")
        tick, lot = Price(Decimal("0.000001"), 6), Quantity(1, 0)
        engine.add_instrument(Equity(name, Symbol(symbol), USD, 6, tick, lot, 0, 0))
        kinds.append(BarType.from_str(f"{name}-1-DAY-LAST-EXTERNAL"))
        times = bars.index.asi8.astype(np.uint64)
        columns = [bars[field].to_numpy(copy=True) for field in FIELDS]
        data = Bar.from_raw_arrays_to_list(kinds[-1], 6, 0, *columns, times, times)
        engine.add_data(data, sort=len(kinds) == len(frames))  # once, as its docs advise
    engine.add_strategy(Cross())
    engine.run()

    def trades():
        for symbol, time, size in fills:
            bars = frames[symbol]
            following = bars.index.get_loc(time) + 1
            if following < len(bars):
                yield symbol, bars.index[following], size, bars["Open"].iloc[following]

    return engine.get_result().stats_returns, trades


def tally(trades):
    return Counter(
        (s, pd.Timestamp(t).date(), float(q), round(float(p), 6)) for s, t, q, p in trades()
    )


MODULES = {backtesting_py: "backtesting", nautilus: "nautilus_trader"}


def race(symbols, bars, peers, strategy=BUILT_IN):
    frame = made_up(symbols, bars)
    frames = by_symbol(frame)
    ours(made_up(symbols, 100))  # loads the compiled code
    expected = tally(ours(frame, strategy)[1])
    for peer, rounds in peers:
        if not importlib.util.find_spec(MODULES.get(peer, peer.__name__)):
            print(f"{peer.__name__} is not installed, and is left out", file=sys.stderr)
            continue
        seconds = theirs = float("inf")
        for _ in range(rounds):  # in turns, so that a change in the machine's load hits both
            seconds = min(seconds, timed(partial(ours, frame, strategy))[0])
            spent, (_, trades) = timed(partial(peer, frame if peer is vectorbt else frames))
            theirs = min(theirs, spent)
        require(tally(trades) == expected, f"the trades of {peer.__name__}")
        work = f"MA{' as a plain plugin' * (strategy is PLAIN)}, {symbols:,} x {bars:,}"
        report(
            work,
            peer.__name__.replace("_", "."),
            theirs,
            seconds,
            f"{expected.total():,} same fills",
        )


def main(_):
    race(500, 5000, [(vectorbt, 6), (raptorbt, 6)])
    race(
        100,
        2500,
        [(vectorbt, 10), (raptorbt, 10), (backtesting_py, 3), (nautilus, 1), (backtrader, 1)],
    )
    race(1, 10_000, [(vectorbt, 10), (raptorbt, 10), (backtesting_py, 10)])
    race(1, 10_000, [(backtesting_py, 10)], PLAIN)
