# Holds SPY while the VIX is under 25. The VIX is an input, so it is not traded and adds no bars.
feed: {type: files, path: data/stocks, symbols: [SPY]}
inputs:
  vix: {path: data/vix.csv, column: CLOSE}
broker: {rebalance_band: 0.1}
strategies:
  - {type: vix_filter.py:VixFilter, name: vix_filter, limit: 25}
