# eigentape publish configs/publish.yaml --interval 0.2
feed: {type: synthetic, kind: regimes, symbols: 5, length: 600}
