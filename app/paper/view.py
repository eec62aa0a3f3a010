"""What a paper run shows while it runs: a live screen, or plain log lines."""

import contextlib
import logging
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.live import Live

from eigentape import terminal
from eigentape.engine.feed import FeedStatus
from eigentape.formats import Sheet, figure, holdings, score_line, sharpe_text, span_text
from eigentape.result import Result

log = logging.getLogger("eigentape")

_ROWS = 6


class View:
    def __init__(self, status: FeedStatus) -> None:
        self.activity = "starting"
        self._status, self._health = status, "ok"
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

    def update(self, result: Result) -> None:
        summary = result.summary
        for name, scores in summary["strategies"].items() if summary["trade_from"] else ():
            level = logging.DEBUG if self._live else logging.INFO
            log.log(level, "%s %s: %s", summary["data"]["end"], name, score_line(scores))
        errors = [scores["error"] for scores in summary["strategies"].values() if scores["error"]]
        for news in [*errors, *(w for w in summary["warnings"] if "recorded history" in w)]:
            if news not in self._told:
                self._told.add(news)
                log.warning(news)
        if self._live:
            sheets = [_accounts(result), *holdings(result, _ROWS)]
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


def _accounts(result: Result) -> Sheet:
    rows = [
        [
            name,
            figure(scores["final_equity"], ",.0f"),
            sharpe_text(scores),
            figure(scores["win_rate"], ".1%"),
            *(figure(scores["forecast"][key], ".1%") for key in ("direction", "always_up")),
        ]
        for name, scores in result.summary["strategies"].items()
    ]
    headers = ["strategy", "equity", "Sharpe (95%)", "win rate", "direction", "always up"]
    return Sheet("Accounts", headers, rows)
