"""A paper account: a simulation whose every step is journalled before anyone is told of it."""

import asyncio
from collections import deque
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from eigentape.config.model import Config
from eigentape.engine import clock
from eigentape.engine.bars import Bars
from eigentape.engine.journal import Journal
from eigentape.engine.loop import BREATH, Settings, Simulation
from eigentape.engine.recorder import Recorder
from eigentape.feeds.gate import REMEMBERED, Gate
from eigentape.paper.identity import identity, require_same
from eigentape.result import Result
from eigentape.summary import summarise
from eigentape.tables import Tables


class PaperAccount:
    def __init__(self, config: Config, journal: Journal, folder: Path) -> None:
        self.feed = config.feed.build()
        self.simulation: Simulation | None = None
        self.sound = False  # whether what is in memory is what the journal holds
        self.since: pd.Timestamp | None = None
        self._config, self._journal = config, journal
        self._gate = Gate(self.feed.status.counts)
        self._catch_up = bytearray()  # for each step
        self._opening: dict[str, Any] = {}
        if journal.meta:
            require_same(journal.meta["config"], config, folder)

    async def recover(self, progress: Callable[[int, int | None], None]) -> None:
        meta, status = self._journal.meta, self.feed.status
        if not meta:
            return
        # The start is a matter of record, whatever warm-up the code asks for now.
        settings = self._settings(meta["calendar"], meta["trade_from"], meta["wait_until_warm"])
        planned = settings.trade_from, settings.wait_until_warm
        settings.trade_from = 2**63 - 1 if meta["started"] is None else meta["started"]
        settings.wait_until_warm = False
        self._begin(tuple(meta["symbols"]), settings)
        recent, breath = deque[Bars](maxlen=REMEMBERED), monotonic()
        for bars, catch_up in self._recorder.recover():
            recent.append(bars)
            self._catch_up.append(catch_up)
            if monotonic() > breath:
                progress(len(self._catch_up), None)
                await asyncio.sleep(0)
                breath = monotonic() + BREATH
        settings.trade_from, settings.wait_until_warm = planned
        status.counts.update(meta["events"])
        status.synthetic = meta["synthetic"]
        self._gate = Gate(status.counts, meta["symbols"], recent, meta["revisions"])
        self.since = recent[0].time
        self.sound = True

    def take(self, update: Bars, catch_up: bool) -> bool:
        """Runs and journals the bars, if they are new."""
        bars, status = self._gate.admit(update), self.feed.status
        if bars is None:
            return False
        if self.simulation is None:
            self._open(bars.symbols)
        self.sound = False
        meta = {"events": dict(status.counts.copy()), "synthetic": status.synthetic}
        meta["revisions"] = self._gate.revisions
        self._recorder.step(bars, catch_up, self._opening | meta)
        self._catch_up.append(catch_up)
        self.sound, self._opening = True, {}
        return True

    def finish(self) -> None:
        """A week that ends here is shown but not journalled: the next bars decide it for good."""
        if self.simulation and self.sound:
            self.simulation.finish()

    def snapshot(self, complete: bool) -> Result | None:
        if not (self.simulation and self.sound):
            return None
        summary = summarise(self.simulation, self._config, self.feed.status, complete, "paper")
        scored = len(self.simulation.desks[0].account.marks)
        caught_up = sum(self._catch_up[len(self._catch_up) - scored :])
        summary["paper"] = {"opened": self._journal.meta["opened"], "caught_up": caught_up}
        if caught_up:
            summary["notices"].append(
                f"{caught_up:,} of {scored:,} steps were caught up on later; steps.csv marks them."
            )
        return Result(summary, Tables(self.simulation, self._catch_up))

    def _open(self, symbols: tuple[str, ...]) -> None:
        now, trade_from = clock.now(), self._config.settings(None).trade_from
        first_live = self.feed.first_live_bar(clock.to_timestamp(now))
        if first_live is not None:
            # That bar's close may be past already, so a fill at it would be backdated.
            earliest = clock.to_micros(first_live) + (self._config.terms.fill == "same_close")
            trade_from = earliest if trade_from is None else max(trade_from, earliest)
        self._opening = {
            "config": identity(self._config),
            "symbols": list(symbols),
            "opened": clock.to_text(now - now % 1_000_000),
            "calendar": self.feed.calendar,
            "trade_from": trade_from,
            "wait_until_warm": first_live is not None,
        }
        self._begin(symbols, self._settings(self.feed.calendar, trade_from, first_live is not None))

    def _settings(self, calendar: str | None, trade_from: int | None, wait: bool) -> Settings:
        settings = self._config.settings(calendar)
        settings.trade_from, settings.wait_until_warm = trade_from, wait
        return settings

    def _begin(self, symbols: tuple[str, ...], settings: Settings) -> None:
        self.simulation = Simulation(symbols, self._config.entrants(), settings)
        self._recorder = Recorder(self._journal, self.simulation)
