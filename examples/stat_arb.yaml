# Sells what rose, and buys what fell, by more than the market's main factors explain.
feed: {type: files, path: data/sp500, start: 2000-01-01}
universe: data/members.csv
broker: {cash: 10000000, borrow_rate: 0.005, rebalance_band: 0.1}
strategies:
  - {type: stat_arb.py:StatArb, name: stat_arb, bars: weekly}
