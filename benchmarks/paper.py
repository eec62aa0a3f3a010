"""Paper trading over ZeroMQ on loopback: latency, throughput and memory. It needs Linux."""

import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eigentape.config.model import load_config
from eigentape.engine.journal.store import Journal
from eigentape.paper.trader import trade
from measuring import memory, require

# The publisher as it is, but noting when it is handed each bar. Linux's clock is system-wide.
PUBLISHER = """
import sys, time
from eigentape.cli import main
from eigentape.feeds.wire import messages

to_step, file, stamps = messages.to_step, sys.argv.pop(), []
messages.to_step = lambda *given: (stamps.append(time.monotonic()), to_step(*given))[1]
try:
    main()
finally:
    open(file, "w").write(" ".join(map(str, stamps)))
"""


@contextlib.contextmanager
def watched(on_step):
    """Calls on_step(when its orders were placed, when they were written, when they were synced)."""
    write, commit, written = Journal.write, Journal._commit, [0.0]

    def timed_commit(journal):
        written[0] = time.monotonic()
        commit(journal)

    def timed_write(journal, *step):
        placed = time.monotonic()
        write(journal, *step)
        on_step(placed, written[0], time.monotonic())

    Journal.write, Journal._commit = timed_write, timed_commit
    try:
        yield
    finally:
        Journal.write, Journal._commit = write, commit


def paper(symbols, steps, interval, on_step):
    """Returns when each step was published."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with tempfile.TemporaryDirectory(dir=".") as name:
        work = Path(name)
        feed = {"type": "synthetic", "symbols": symbols, "length": steps, "start": "1700-01-01"}
        (work / "feed.yaml").write_text(json.dumps({"feed": feed}))
        options = work / "feed.yaml", "--bind", address, "--interval", str(interval)
        publish = [sys.executable, "-c", PUBLISHER, "publish", *options, work / "stamps"]
        strategy = {"type": "ma", "shares": 100}
        config = {
            "feed": {"type": "zmq", "address": address},
            "broker": {"cash": 1e12},
            "strategies": [strategy],
        }
        with subprocess.Popen(publish, stderr=subprocess.DEVNULL) as publisher:
            try:
                with watched(on_step):
                    result = trade(load_config(config), work / "account", once=False)
            finally:
                publisher.terminate()
        require(result.summary["data"]["bars"] == steps, "the number of steps")
        return np.loadtxt(work / "stamps")


def latency():
    stamps = []
    published = paper(500, 2500, 0.05, lambda *moments: stamps.append(moments))
    placed, written, synced = np.array(stamps).T
    stalled = np.r_[0, np.maximum(synced[:-1] - published[1:], 0)]  # by the sync of the step before
    for label, spans in (
        ("publish to order", placed - published - stalled),
        ("publish to order in the journal", written - published - stalled),
        ("then its sync", synced - written),
        ("publish to order, with any wait for an earlier sync", placed - published),
    ):
        median, worst = np.quantile(spans[100:], [0.5, 0.99]) * 1e3  # once both have warmed up
        print(f"{label}, 500 symbols: median {median:.2f} ms, p99 {worst:.2f} ms")


def throughput(symbols, steps):
    samples, count = [], 0

    def sample(placed, *_):
        nonlocal count
        count += 1
        if count % (steps // 10) == 0:
            samples.append((placed, memory("VmRSS")))

    paper(symbols, steps, 0, sample)
    (start, first), (end, last) = samples[0], samples[-1]
    rate = 0.9 * steps / (end - start)
    growth = f"{first:.0f} MB after a tenth, {last:.0f} MB at the end"
    print(f"{symbols} symbols, {steps:,} steps: {rate:,.0f} steps/s; {growth}")


def main(_):
    subprocess.run([sys.executable, __file__], check=True)  # a fresh process, for its memory


if __name__ == "__main__":
    throughput(10, 100_000)
    throughput(500, 5000)
    latency()
