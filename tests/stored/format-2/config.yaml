# What release 0.2 wrote `run` and `sweep` from, on made-up prices. Never regenerate those.
# `account` is its first 26 bars. It was amended after 20, when ma's `slow` was 4, and has
# messages that were never delivered.
feed: {type: files, path: prices.csv, grace: 0}
inputs:
  bills: {path: bills.csv, scale: 0.01}
universe: members.csv
benchmark: SYN1
broker:
  cash: 100000
  cash_rate: bills
  risk_free_rate: bills
  rebalance_band: 0.1
  deposit: {amount: 500, every: week}
strategies:
  - {type: ma, fast: 2, slow: 5, horizon: 2}
  - {type: blend, of: [fixed_weights, {type: min_variance, window: 4, every: week}]}
  - {type: restless.py:Restless, name: restless}
save_forecasts: true
sweep: {strategy: ma, parameters: {fast: [1, 2], slow: [4, 5]}, folds: 2}
