# 60% and 40%, rebalanced every month, with 500 paid in each time. Use your own two funds.
feed: {type: files, path: data/stocks, symbols: [SPY, XOM], start: 2000-01-01, end: 2016-12-30}
broker: {cash: 10000, fractional: true, deposit: {amount: 500, every: month}}
benchmark: SPY
strategies:
  - {type: fixed_weights, name: sixty_forty, weights: {SPY: 0.6, XOM: 0.4}, every: month}
