"""Sweeps, checks and debugging, as a script or a notebook does them."""

import re
import subprocess
import sys

import pytest

import eigentape
from eigentape import Strategy
from helpers import command

SCRIPT = """
import numpy as np, pandas as pd, eigentape

days = pd.bdate_range("2020-01-01", periods=400)
moves = pd.Series(np.random.default_rng(0).normal(0, 0.01, 400), days)
prices = (100 * (1 + moves).cumprod()).to_frame("A")

class Told(eigentape.Strategy):
    limit: float = 0.0

    def on_bars(self, ctx):
        ctx.target_weights([float(ctx.history("news", 1)[-1] > self.limit)])

config = {"strategies": [Told], "inputs": {"news": moves.shift(-1)}, "broker": {"fill": "same_close"}}
found = eigentape.sweep(config | {"sweep": {"parameters": {"limit": [0.02, 0, -0.02]}}}, prices, workers=1)
print(found.trials["limit"][0], found.trials["alpha"][0] > 0.5, len(found.walk_forward) > 1)
checked = eigentape.check(config, prices)
print(checked.passed, *checked.table.query("verdict == 'FAIL'")["test"])
"""
PLUGIN = """
import eigentape

class Mine(eigentape.Strategy):
    def on_bars(self, ctx):
        secret = 41
        {}
"""


def test_a_script_with_no_guard_sweeps_and_checks_its_own_class_with_an_input(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.stdout.splitlines() == ["0.0 True True", "False inputs"], done.stderr


@pytest.mark.parametrize("hook", ["on_start", "on_bars"])
def test_raise_errors(hook):
    broken = type("Broken", (Strategy,), {"on_bars": lambda *_: None, hook: lambda *_: 1 / 0})
    config = {"feed": "synthetic", "strategies": [broken]}
    assert "ZeroDivisionError" in repr(eigentape.run(config))
    with pytest.raises(ZeroDivisionError):
        eigentape.run(config, raise_errors=True)


@pytest.mark.parametrize(
    ("line", "flags", "code"), [("1 / 0", ["--pdb"], 1), ("breakpoint()", [], 130)]
)
def test_the_debugger_opens_in_the_plugin_and_q_is_no_failure(tmp_path, line, flags, code):
    (tmp_path / "mine.py").write_text(PLUGIN.format(line))
    (tmp_path / "c.yaml").write_text("feed: synthetic\nstrategies: [mine.py:Mine]")
    arguments = command("run", "c.yaml", *flags)
    done = subprocess.run(
        arguments, input="p secret + 1\nq\n", capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, "(Pdb) 42" in done.stdout) == (code, True)
    assert "failed" not in done.stderr


def test_warnings_are_pointed_to_and_a_strategy_that_never_traded_holds_zeros(caplog):
    class Hasty(eigentape.Strategy):
        def on_bars(self, ctx):
            ctx.target_weights(0.5 * (ctx.history("adjusted", 30).mean(axis=0) > 0))

    class Idle(eigentape.Strategy):
        def on_bars(self, ctx):
            pass

    result = eigentape.run(
        {"feed": {"type": "synthetic", "length": 50}, "strategies": [Hasty, Idle]}
    )
    assert "no_trades, short_warmup" in caplog.text
    assert "first traded when there were only 1. If it needs them all" in repr(result)
    assert result.holdings["Idle"]["SYN1"].tolist() == [0] * 50


def test_each_score_that_is_logged_on_the_way_is_that_of_its_date(caplog):
    class Idle(eigentape.Strategy):
        def on_bars(self, ctx):
            pass

    config = {"feed": {"type": "synthetic", "symbols": 3, "length": 1500}, "strategies": [Idle]}
    with caplog.at_level("INFO", "eigentape"):
        equity = eigentape.run(config).equity["buy_and_hold"]
    logged = re.findall(r"(\S+) buy_and_hold: equity ([\d,]+),", caplog.text)
    assert len(logged) >= 2
    assert [text for _, text in logged] == [f"{equity[date]:,.0f}" for date, _ in logged]
