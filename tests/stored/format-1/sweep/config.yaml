feed:
  type: synthetic
  calendar: null
  start: null
  end: null
  kind: random_walk
  symbols: 2
  length: 60
  seed: 0
  volatility: null
  drift: 0.0
  period: 40.0
  amplitude: null
broker:
  cash: 1000000.0
  fill: next_open
  fractional: false
  commission_bps: 1.0
  commission_per_share: 0.0
  commission_minimum: 0.0
  slippage_bps: 2.0
  impact_bps: 0.0
  volume_limit: null
  borrow_rate: 0.0
  cash_rate: 0.0
  loan_rate: 0.0
  risk_free_rate: 0.0
  long_only: false
  max_leverage: 1.0
  maintenance_margin: null
  delist_after: 10
strategies:
- name: ma
  type: ma
  bars: daily
  shares: null
  fast: 2
  slow: 50
  short: false
  horizon: 1
- name: buy_and_hold
  type: buy_and_hold
  bars: daily
  reinvest: true
trade_from: null
seed: 0
save_forecasts: false
sweep:
  strategy: null
  parameters:
    slow:
    - 4
    - 6
    short:
    - true
    - false
  samples: null
  folds: 2
