# Bets that the ratio of two prices goes back to its mean.
feed: {type: files, path: data/stocks, symbols: [CAT, GE], start: 1990-01-01}
broker: {borrow_rate: 0.005}
strategies:
  - {type: pairs.py:Pairs, name: pairs}
