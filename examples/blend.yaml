# Two of the papers' strategies in one account, scaled to a volatility of 10% a year.
feed: {type: files, path: data/stocks, symbols: [CAT, GE, WMT, XOM], start: 2000-01-01}
broker: {max_leverage: 2, rebalance_band: 0.1}
strategies:
  - type: blend
    of:
      - {type: rd, window: 60}
      - {type: pca_hmm, bars: weekly, window: 150, max_states: 3}
    volatility: 0.10
