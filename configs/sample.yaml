# Four strategies on real prices. It needs the `sample` extra.
feed: {type: sample, symbols: [AAPL, JPM, KO, WMT, XOM]}
trade_from: 2021-01-04
broker: {rebalance_band: 0.1}
strategies:
  - {type: rd, window: 110, horizon: 10, max_condition: 100}
  - {type: pca_hmm, bars: weekly, window: 520, noise: 0.15, max_states: 4}
  - {type: ma, fast: 10, slow: 50}
  - {type: min_variance, window: 252, every: month, max_weight: 0.4}
