# eigentape sweep configs/sweep.yaml
feed: {type: sample, start: 2005-01-01}
broker: {rebalance_band: 0.1}
strategies: [ma]
sweep:
  parameters:
    fast: [2, 5, 10, 20]
    slow: {from: 50, to: 250, step: 50}
