feed:
  type: files
  calendar: null
  start: null
  end: null
  encoding: null
  separator: null
  header: null
  sheet: null
  layout: null
  columns: null
  decimal: null
  date_order: null
  timezone: null
  adjustment: null
  values: prices
  scale: null
  strict: false
  path: ../prices.csv
  data: null
  symbols: null
  renames: null
  stamped: null
  follow: false
  grace: 0.0
universe:
  path: ../members.csv
inputs:
  bills:
    path: ../bills.csv
    scale: 0.01
broker:
  cash: 100000.0
  fill: next_open
  fractional: false
  commission_bps: 1.0
  commission_per_share: 0.0
  commission_minimum: 0.0
  slippage_bps: 2.0
  impact_bps: 0.0
  volume_limit: null
  borrow_rate: 0.0
  cash_rate: bills
  loan_rate: 0.0
  risk_free_rate: bills
  rebalance_band: 0.1
  deposit:
    amount: 500.0
    every: week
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
  slow: 5
  short: false
  horizon: 2
- name: blend
  type: blend
  bars: daily
  of:
  - name: fixed_weights
    type: fixed_weights
    bars: daily
    weights: null
    every: null
  - name: min_variance
    type: min_variance
    bars: daily
    window: 4
    decay: 1.0
    estimator: factors
    every: week
    long_only: true
    max_weight: null
  weights: equal
  volatility: null
  window: 60
- name: restless
  type: ../restless.py:Restless
  bars: daily
- name: SYN1
  type: buy_and_hold
  bars: daily
  reinvest: true
  symbol: SYN1
benchmark: SYN1
trade_from: null
seed: 0
save_forecasts: true
periods_per_year: null
