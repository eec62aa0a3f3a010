# yaml-language-server: $schema=eigentape.schema.json

# Made-up prices. For your own: feed: {type: files, path: prices/}
feed: {type: synthetic, kind: regimes, symbols: 5, length: 1500}

broker: {cash: 100000, commission_bps: 1, slippage_bps: 2, rebalance_band: 0.1}

strategies:
  - {type: strategy.py:Momentum, name: momentum, lookback: 20}

# Used by `eigentape sweep` only.
sweep:
  parameters:
    lookback: {from: 5, to: 60, step: 5}
