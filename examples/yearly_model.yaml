# A scikit-learn model of tomorrow's direction, fitted again each year on the last four.
feed: {type: files, path: data/stocks, symbols: [SPY]}
broker: {rebalance_band: 0.1}
strategies:
  - {type: yearly_model.py:YearlyModel, name: model}
