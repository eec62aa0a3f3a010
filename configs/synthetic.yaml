# A planted cycle, which RD should find and a slow average should not. It needs no files.
feed: {type: synthetic, kind: cycle, symbols: 2, length: 1000}
broker: {rebalance_band: 0.1}
strategies:
  - {type: rd, window: 110}
  - {type: rd, name: rd_auto, window: 110, components: auto}
  - {type: ma}
