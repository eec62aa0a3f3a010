"""Kills a paper trader at random moments, then compares its account with the replay.

Its webhook, which is down now and then, must hear of every fill. A second account is killed while
its splits and dividends are listed late and its config is amended.

python tests/soak.py [KILLS]
"""

import contextlib
import random
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import eigentape
from eigentape.paper.status import read_status
from helpers import wait_for
from live import Scene, Webhook

DAYS_PER_KILL = 20
SCRIPTED = """
import eigentape

class Scripted(eigentape.Strategy):
    step = 0

    def on_bars(self, ctx):
        self.step += 1
        if self.step % 24 != 7 and ctx.rng.random() < 0.3:  # a split would rescale that order
            ctx.order("X", ctx.rng.integers(1, 30) * ctx.rng.choice([-1, 1]))
"""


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


def soak_with_changes(kills):
    """Its strategy's orders depend on nothing but the seed, so a replay can make the same fills."""
    rng = random.Random(1)
    days = pd.bdate_range("2001-01-01", periods=DAYS_PER_KILL * kills, name="Date")
    table = pd.DataFrame({"Split": 1.0, "Dividend": 0.0}, days)
    dates = range(7, len(days) - 60, 24)
    table.iloc[dates[::3], 0] = [(2, 0.5)[n % 2] for n in range(len(dates[::3]))]
    table.iloc[dates[1::3], 1] = 0.5
    moves = pd.Series([rng.gauss(1, 0.005) for _ in days], days)
    table["Close"] = (100 * moves.cumprod() / table["Split"].cumprod()).round(2)
    listed = {day: day + rng.choice([0, 2, 15, 50]) for day in dates}
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Scene(Path(name))) as scene:
        (scene.folder / "scripted.py").write_text(SCRIPTED)
        for kill in range(kills):
            end = DAYS_PER_KILL * (kill + 1)
            known = table.copy()
            known.iloc[[day for day in dates if listed[day] >= end], :2] = [1, 0]
            known[:end].to_csv(scene.folder / "X.csv")
            others = [{"type": "ma", "slow": 11 + kill // 3}] * (kill % 7 != 6)
            scene.base = {
                "strategies": ["scripted.py:Scripted", *others],
                "trade_from": "2001-01-17",
            }
            config = scene.config("x.yaml", type="files", path="X.csv", adjustment="raw", grace=0)
            arguments = "paper", config, "--out", scene.out, "--once", "--amend"
            trader = scene.start(*arguments)
            time.sleep(1 + rng.random() * 1.5)
            trader.kill()
            trader.wait()
            assert scene.start(*arguments).wait() == 0
        paper = eigentape.load(scene.out)
        own = "scripted.py:Scripted"
        gap = paper.equity[own].iloc[-1] - eigentape.run(config).equity[own].iloc[-1]
        codes = [note["code"] for note in paper.summary["notes"]]
        assert abs(gap) < 0.01
        assert "history_kept" not in codes
        corrections = (paper.ledger["kind"] == "correction").sum()
        print(
            f"after {corrections} corrections and {codes.count('amended')} amendments, equity equals the replay's"
        )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    soak(count)
    soak_with_changes(max(count, 8))
