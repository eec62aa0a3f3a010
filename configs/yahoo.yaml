# Each evening: eigentape paper configs/yahoo.yaml --out runs/daily --once
feed: {type: yahoo, symbols: [SPY, QQQ], start: 2020-01-01}
broker: {cash: 100000}
strategies:
  - {type: ma, fast: 10, slow: 50}
