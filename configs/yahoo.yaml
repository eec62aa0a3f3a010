# Each evening: eigentape paper configs/yahoo.yaml --out runs/daily --once
feed: {type: yahoo, symbols: [SPY, QQQ], start: 2020-01-01, grace: 86400}
broker: {cash: 100000, rebalance_band: 0.1}
strategies:
  - {type: ma, fast: 10, slow: 50}
