"""What a paper run shows while it runs: a live screen, or plain log lines."""

import contextlib
import logging
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.live import Live

from eigentape.engine.feed import FeedStatus
from eigentape.engine.journal.recorder import HISTORY_KEPT
from eigentape.engine.scoring.scores import Shown, shown_in
from eigentape.report import terminal
from eigentape.report.formats import (
    holdings,
    score_line,
    score_table,
    span_text,
)
from eigentape.results.records import RunRecords, notices_in

log = logging.getLogger("eigentape")

_ROWS = 6


class Screen:
    def __init__(self, status: FeedStatus) -> None:
        self.activity = "starting"
        self._status = status
        self._health = "ok"
        self._live: Live | None = None
        self._body: list[RenderableType] = []
        self._told: set[str] = set()

    @property
    def is_live(self) -> bool:
        return self._live is not None

    @contextlib.contextmanager
    def shown(self, live: bool) -> Iterator[None]:
        console = terminal.console(stderr=True)
        if not (live and console.is_terminal):
            yield
            return
        screen = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
        with screen as self._live, terminal.logging_above(console):
            yield

    def update(self, run: RunRecords) -> None:
        summary = run.summary
        for name, scores in summary["strategies"].items() if summary["trade_from"] else ():
            level = logging.DEBUG if self._live else logging.INFO
            log.log(level, "%s %s: %s", summary["data"]["end"], name, score_line(scores))
        changes = [notice.text for notice in notices_in(summary) if notice.code == HISTORY_KEPT]
        for news in [*run.failures(), *changes]:
            if news not in self._told:
                self._told.add(news)
                log.warning(news)
        if self._live:
            accounts = score_table("Accounts", summary["strategies"], shown_in(Shown.LIVE))
            sheets = [accounts, *holdings(run, _ROWS)]
            self._body = [terminal.text(span_text(summary)), ""]
            self._body += [part for sheet in sheets for part in (terminal.rendered(sheet), "")]

    def tick(self) -> None:
        health = self._status.health
        if (health == "ok") != (self._health == "ok"):
            log.warning("feed: %s", health)
        self._health = health
        if self._live:
            events = "".join(f"; {event}: {n:,}" for event, n in self._status.counts.copy().items())
            line = terminal.text(
                f"Feed: {health}, {self.activity}{events}", "green" if health == "ok" else "red"
            )
            self._live.update(Group(line, *self._body), refresh=True)
