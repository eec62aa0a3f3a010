# Buys a 20-day high, risks 1% on a stop two ranges below, and raises that to the 10-day low.
feed: {type: files, path: data/stocks, symbols: [INTC]}
strategies:
  - {type: turtle_system.py:Turtle, name: turtle}
