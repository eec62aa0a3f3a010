# What wrote `run`, and the first 22 steps of it as `journal.sqlite`. Never regenerate those.
feed: {type: synthetic, symbols: 2, length: 36}
strategies:
  - {type: ma, fast: 2, slow: 5, horizon: 2}
  - {type: ma, name: weekly, bars: weekly, fast: 1, slow: 2}
  - {type: restless.py:Restless, name: restless}
broker: {cash: 100000, borrow_rate: 0.02}
save_forecasts: true
