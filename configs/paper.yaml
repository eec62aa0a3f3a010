# eigentape paper configs/paper.yaml --out runs/paper
feed: {type: zmq, address: "tcp://127.0.0.1:5555"}
broker: {rebalance_band: 0.1}
strategies:
  - {type: ma, fast: 5, slow: 20, short: true}
