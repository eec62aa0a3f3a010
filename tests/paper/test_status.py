"""Looking at an account: `status`, `report` and the live view."""

import contextlib
import json
import shutil
import sqlite3
import threading

import pandas as pd
import pytest
from rich.cells import cell_len

import eigentape
from eigentape.cli.status import show_status
from eigentape.config.model import load_config
from eigentape.engine.journal.store import Journal
from eigentape.paper.fitting import fitted
from eigentape.paper.status import read_status
from eigentape.report.formats import TextTable
from eigentape.report.rebuild import rebuild
from eigentape.results import steady
from helpers import ROOT, cli, trade
from live import STRATEGIES

STORED = ROOT / "tests" / "stored" / "format-1"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def assert_agrees(status, result, cash):
    assert list(status["strategies"]) == list(result.summary["strategies"])
    assert pd.Timestamp(status["time"]) == result.equity.index[-1]
    for name, own in status["strategies"].items():
        deposited = result.summary["strategies"][name].get("deposited", 0)
        assert own["equity"] == result.equity[name].iloc[-1]
        assert own["profit"] == pytest.approx(own["equity"] - cash - deposited, abs=1e-5)
        held = result.positions.query("strategy == @name")
        assert own["positions"] == dict(zip(held["symbol"], held["quantity"], strict=True))
        waiting = result.orders.query("strategy == @name and status == 'open'")
        left = waiting["quantity"] - waiting["filled"]
        expected = zip(waiting["symbol"], waiting["type"], left, strict=True)
        shown = [(order["symbol"], order["type"], order["quantity"]) for order in own["orders"]]
        assert sorted(shown) == sorted(expected)


@pytest.fixture
def account(tmp_path):
    config = {"feed": {"type": "synthetic", "length": 30}, "strategies": ["buy_and_hold"]}
    trade(load_config(config), tmp_path / "account", once=True)
    return tmp_path / "account"


def test_status_agrees_with_the_files_and_needs_no_plugin_and_no_lock(scene):
    blend = {"type": "blend", "of": [STRATEGIES[0], "buy_and_hold"]}
    slashed = STRATEGIES[0] | {"name": "blend/mine"}
    broker = {"deposit": {"amount": 500}, "cash_rate": 0.03, "borrow_rate": 0.02}
    scene.base |= {"strategies": [*STRATEGIES, blend, slashed], "broker": broker}
    config = scene.config("more.yaml", type="files", path="prices.csv", adjustment="raw", grace=0)
    result = trade(load_config(config), scene.out, once=True)
    (scene.folder / "plugin.py").unlink()
    with contextlib.closing(Journal(scene.out / "journal.sqlite")):
        status = json.loads(cli("status", scene.out, "--json").stdout)
    assert_agrees(status, result, 1e6)
    assert status["strategies"]["restless"]["orders"]
    assert status["strategies"]["blend"]["deposited"] > 5000


def test_status_follows_an_amendment(tmp_path):
    days = pd.bdate_range("2024-03-04", periods=30, name="Date")
    out = tmp_path / "account"
    quick = {"type": "ma", "fast": 1, "slow": 2}
    for end, symbols, name in ((10, "A", "old"), (10, "AB", "new"), (30, "AB", "new")):
        for symbol in symbols:
            closes = pd.DataFrame({"Close": range(ord(symbol), ord(symbol) + 30)}, days)
            closes[:end].to_csv(tmp_path / f"{symbol}.csv")
        feed = {"type": "files", "path": tmp_path / "*.csv", "grace": 0}
        config = {"feed": feed, "strategies": [quick | {"name": name}]}
        result = trade(load_config(config), out, once=True, amend=True)
        assert list(read_status(out)["strategies"]) == [name, "buy_and_hold"]
    del result.summary["strategies"]["old"]
    assert_agrees(read_status(out), result, 1e6)
    assert set(read_status(out)["strategies"]["new"]["positions"]) == {"A", "B"}


def test_a_journal_of_format_1_is_read_and_left_as_it_is(tmp_path):
    old = tmp_path / "old"
    old.mkdir()
    shutil.copy(STORED / "journal.sqlite", old)
    before = contents(old)
    status = read_status(old)
    assert contents(old) == before
    config = load_config(STORED / "config.yaml", [f"feed.end={status['time']}"])
    assert_agrees(status, trade(config, old, once=True), 1e5)


def test_the_orders_of_a_week_that_ends_with_the_data_are_shown(tmp_path):
    days = pd.bdate_range("2024-03-04", "2024-03-15", name="Date")
    pd.DataFrame({"Close": range(100, 110)}, days).to_csv(tmp_path / "X.csv")
    weekly = {"type": "ma", "bars": "weekly", "fast": 1, "slow": 2}
    config = {"feed": {"type": "files", "path": tmp_path / "X.csv"}, "strategies": [weekly]}
    result = trade(load_config(config), tmp_path / "account", once=True)
    status = read_status(tmp_path / "account")
    assert status["strategies"]["ma"]["orders"]
    assert_agrees(status, result, 1e6)


def test_status_says_how_old_it_is_and_why(yahoo, now, tmp_path, capsys):
    feed = {"type": "yahoo", "symbols": ["A"], "start": "2024-10-01"}
    config = load_config({"feed": feed, "strategies": ["buy_and_hold"]})
    yahoo.close = lambda _, day: 100 if day < "2024-11-05" else yahoo.NO_ROW
    for day in (4, 5):
        now.set(f"2024-11-0{day} 23:00")
        trade(config, tmp_path / "account", once=True)
    now.set("2024-11-06 02:00")
    show_status(tmp_path / "account")
    printed = capsys.readouterr().out
    assert "Last bar: 2024-11-04, 2 days ago." in printed
    assert "Feed last checked: 2024-11-05T23:00:00 UTC, 3 hours ago." in printed
    assert "Stale: The account is behind its market" in printed
    assert "buy_and_hold  A" in printed.partition("Orders for the next bar")[2]


def test_an_account_that_is_warming_up_holds_its_cash(tmp_path, capsys):
    config = {"feed": {"type": "synthetic", "length": 5}, "strategies": ["ma"]}
    trade(load_config(config), tmp_path / "account", once=True)
    own = read_status(tmp_path / "account")["strategies"]["ma"]
    assert (own["equity"], own["profit"], own["positions"], own["orders"]) == (1e6, 0, {}, [])
    show_status(tmp_path / "account")
    assert "not begun to trade" in capsys.readouterr().out


def test_what_is_no_whole_account_is_refused(account, tmp_path):
    with pytest.raises(eigentape.InputError, match="holds no paper account"):
        read_status(tmp_path)
    with contextlib.closing(sqlite3.connect(account / "journal.sqlite")) as db, db:
        db.execute("DELETE FROM records WHERE length(entries) > 0")
    with pytest.raises(eigentape.InputError, match="records of buy_and_hold are missing"):
        read_status(account)
    (account / "journal.sqlite").write_text("not a database")
    with pytest.raises(eigentape.InputError, match="cannot read this journal"):
        read_status(account)


def test_a_report_never_mixes_the_files_of_two_moments(account, monkeypatch):
    fills = (account / "fills.csv").read_bytes()
    read_run = steady.read_run
    timers = []

    def finish():
        (account / "fills.csv").write_bytes(fills)
        (account / ".writing").unlink()

    def while_the_account_writes(folder):
        if not timers:
            (account / ".writing").touch()
            (account / "fills.csv").write_bytes(fills.splitlines(keepends=True)[0])
            timers.append(threading.Timer(0.3, finish))
            timers[0].start()
        return read_run(folder)

    monkeypatch.setattr(steady, "read_run", while_the_account_writes)
    assert len(steady.read_steady_run(account)["fills"]) == fills.count(b"\n") - 1 > 0
    monkeypatch.setattr(steady, "_PATIENCE", 0.1)
    (account / ".writing").touch()
    with pytest.raises(OSError, match="not finished writing"):
        rebuild(account)


def test_each_table_of_the_live_view_gets_rows_and_no_figure_is_cut():
    rows = [["長い名前" * 20, f"SYN{i}", "+1,234,567.891"] for i in range(40)]
    tables = [(TextTable(title, ["a", "b", "c"], rows, labels=2), 500) for title in "XYZ"]
    lines = [line.plain for line in fitted(tables, 80, 21)]
    assert len(lines) == 21
    assert max(map(cell_len, lines)) == 80
    assert lines[::7] == [f"{title} (5 of 500)" for title in "XYZ"]
    assert sum(line.endswith("+1,234,567.891") for line in lines) == 15
