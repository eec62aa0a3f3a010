"""The least that a publisher needs. Usage: python publisher.py tcp://127.0.0.1:5555"""

import sys
import uuid

import zmq

BARS = [
    {"time": "2024-01-02", "symbols": ["A", "B"], "close": [100.0, 50.0]},
    {"time": "2024-01-03", "symbols": ["A", "B"], "close": [101.0, None]},
    {"time": "2024-01-04", "symbols": ["A", "B"], "close": [103.0, 51.0]},
]

stream = {"v": 1, "stream": uuid.uuid4().hex}
socket = zmq.Context().socket(zmq.ROUTER)
socket.bind(sys.argv[1])
while True:
    subscriber, request = socket.recv(), socket.recv_json()
    asked = range(request["seq"], min(request["seq"] + request["count"], len(BARS) + 1))
    status = {"type": "status", "last": len(BARS), "ended": True}
    for reply in [status, *({"type": "bars", "seq": seq, **BARS[seq - 1]} for seq in asked)]:
        socket.send(subscriber, zmq.SNDMORE)
        socket.send_json(stream | reply)
