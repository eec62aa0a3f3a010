"""Kills a paper trader at random moments, then compares its account with the replay.

python tests/soak.py [KILLS]
"""

import contextlib
import random
import sys
import tempfile
import time
from pathlib import Path

from helpers import wait_for
from live import Scene


def soak(kills):
    rng, length = random.Random(0), 80 * kills
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.closing(Scene(Path(name), length)) as scene,
    ):
        publisher = scene.publisher()
        for kill in range(kills):
            goal, trader = scene.steps() + 1, scene.trader()
            if kill % 5:
                wait_for(lambda goal=goal: scene.steps() >= goal)
            time.sleep(rng.random() * (0.02 if kill % 5 else 1.5))  # the rest die while starting
            assert trader.poll() is None, "the stream ended before the kills did"
            trader.kill()
            trader.wait()
            if kill % 25 == 24:
                publisher.kill()
                publisher = scene.publisher()
        print(f"{kills} kills, the last at step {scene.steps()} of {length}")
        assert scene.trader().wait() == 0
        print(f"{len(scene.assert_same_as_replay().fills)} fills and all equity equal the replay's")


if __name__ == "__main__":
    soak(int(sys.argv[1]) if sys.argv[1:] else 100)
