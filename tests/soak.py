"""Kills a paper trader at random moments, then compares its account with the replay.

Its webhook, which is down now and then, must hear of every fill.

python tests/soak.py [KILLS]
"""

import contextlib
import random
import sys
import tempfile
import time
from pathlib import Path

from eigentape.paper.status import read_status
from helpers import wait_for
from live import Scene, Webhook

DAYS_PER_KILL = 20


def soak(kills):
    rng, length, deaths = random.Random(0), DAYS_PER_KILL * kills + 300, []
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.closing(Scene(Path(name), length)) as scene,
        contextlib.closing(Webhook()) as hook,
    ):
        scene.release(released := length // 10 + 10)  # by then every symbol is listed
        publisher = scene.publisher()
        notify = "--set", f"notify.url={hook.url}"
        # What a new account finds at its start is history, and is not sent.
        while scene.steps() < released:
            assert scene.trader("--once", *notify).wait() == 0
        opened = read_status(scene.out)["time"]
        for kill in range(kills):
            hook.code = 503 if kill % 3 == 1 else 200
            trader = scene.trader(*notify)
            if kill % 5:
                wait_for(lambda goal=released: scene.steps() >= goal)
                goal = released + rng.randint(1, DAYS_PER_KILL // 2)
                scene.release(released := released + DAYS_PER_KILL)
                wait_for(lambda goal=goal: scene.steps() >= goal)
            time.sleep(rng.random() * (0.01 if kill % 5 else 3))  # the rest die while recovering
            assert trader.poll() is None, "the trader ended by itself"
            trader.kill()
            trader.wait()
            deaths.append(scene.steps())
            if kill % 25 == 24:
                publisher.kill()
                publisher.wait()
                publisher = scene.publisher()
        print(f"{kills} kills at {len(set(deaths))} steps, the last at {deaths[-1]} of {length}")
        scene.release(length)
        hook.code = 200
        assert scene.trader(*notify).wait() == 0
        fills = scene.assert_same_as_replay().fills
        print(f"{len(fills)} fills and all equity equal the replay's")
        hook.assert_told_of(fills[fills["time"] > opened])
        ids = [event["id"] for event in hook.events()]
        print(f"{len(set(ids))} events were delivered, with {len(ids) - len(set(ids))} repeats")


if __name__ == "__main__":
    soak(int(sys.argv[1]) if sys.argv[1:] else 100)
