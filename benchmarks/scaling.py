"""Time and peak memory of MA 10/50 on the synthetic feed, each size in a process of its own."""

import subprocess
import sys

import eigentape
from measuring import memory, timed


def measure(symbols, bars):
    def run(length):
        feed = {"type": "synthetic", "symbols": symbols, "length": length, "start": "1800-01-01"}
        return eigentape.run(
            {"feed": feed, "broker": {"cash": 1e12}, "strategies": [{"type": "ma", "shares": 100}]}
        )

    run(60)
    seconds, _ = timed(lambda: run(bars))
    peak = memory("VmHWM") / 1e3
    print(f"{symbols:,} symbols x {bars:,} bars: {seconds:.2f} s, {peak:.2f} GB")


def main(_):
    for size in ((500, 5000), (5000, 5000), (500, 50_000)):
        subprocess.run([sys.executable, __file__, *map(str, size)], check=True)


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
