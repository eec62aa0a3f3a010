# In the market while the month's close is above the average of the last ten.
feed: {type: files, path: data/stocks, symbols: [SPY], calendar: XNYS}
inputs:
  bills: {path: data/bills.csv, scale: 0.01}
broker: {cash_rate: bills, risk_free_rate: bills, rebalance_band: 0.1}
strategies:
  - {type: ten_month_average.py:TenMonths, name: ten_months, bars: monthly}
