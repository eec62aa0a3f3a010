# RSI(2): buys the most oversold members in an uptrend, ten at most, and sells within five days.
feed: {type: files, path: data/sp500, start: 2000-01-01}
universe: data/members.csv
strategies:
  - {type: rsi_slots.py:RsiSlots, name: rsi_slots}
