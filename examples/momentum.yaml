# 12-1 momentum on whoever was in the index at the time, against the index's fund.
feed: {type: files, path: [data/sp500, data/stocks/SPY.csv], start: 2000-01-01, end: 2016-12-30}
universe: {path: data/members.csv, exclude: [SPY]}
benchmark: SPY
strategies:
  - {type: momentum.py:Momentum, name: momentum, bars: monthly, top: 50}
