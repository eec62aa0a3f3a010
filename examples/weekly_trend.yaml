# Buys a dip on daily bars, but only while the weekly trend is up.
feed: {type: files, path: data/stocks, symbols: [SPY], calendar: XNYS}
broker: {rebalance_band: 0.1}
strategies:
  - {type: weekly_trend.py:WeeklyTrend, name: weekly_trend}
