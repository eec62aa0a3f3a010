"""A paper account: a simulation whose every step is journalled before anyone is told of it."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from eigentape.config.model import Config
from eigentape.engine import clock
from eigentape.engine.bars import Bars, RawBars
from eigentape.engine.findings import WORDINGS
from eigentape.engine.journal.recorder import Recorder
from eigentape.engine.journal.store import Journal
from eigentape.engine.loop import YIELD_INTERVAL, Settings, Simulation
from eigentape.engine.notices import info
from eigentape.feeds.live.gate import RECENT_STEPS, Gate
from eigentape.feeds.live.jumps import JumpWatch
from eigentape.paper.identity import identity, require_same
from eigentape.results.records import RunRecords
from eigentape.results.summary import summarise
from eigentape.results.tables import Tables

log = logging.getLogger("eigentape")


class PaperAccount:
    def __init__(self, config: Config, journal: Journal, folder: Path) -> None:
        self.feed = config.feed.build()
        self.simulation: Simulation | None = None
        self.in_sync = False  # whether what is in memory is what the journal holds
        self.since: pd.Timestamp | None = None
        self._config = config
        self._journal = journal
        self._gate = Gate(self.feed.status.counts)
        self._jumps = JumpWatch()
        self._catch_up = bytearray()  # for each step
        self._opening: dict[str, Any] = {}
        if journal.meta:
            require_same(journal.meta["config"], config, folder)

    async def recover(self, progress: Callable[[int, int | None], None]) -> None:
        meta = self._journal.meta
        status = self.feed.status
        if not meta:
            return
        # The start is a matter of record, whatever warm-up the code asks for now.
        settings = self._settings(meta["calendar"], meta["trade_from"], meta["wait_until_warm"])
        planned = settings.trade_from, settings.wait_until_warm
        settings.trade_from = 2**63 - 1 if meta["started"] is None else meta["started"]
        settings.wait_until_warm = False
        with contextlib.closing(self._journal.steps()) as steps:
            first, *_ = next(steps)
        self._begin(first, settings)
        recent = deque[RawBars](maxlen=RECENT_STEPS)
        next_yield = monotonic()
        for bars, catch_up in self._recorder.recover():
            recent.append(bars)
            self._jumps.see(bars)
            self._catch_up.append(catch_up)
            if monotonic() > next_yield:
                progress(len(self._catch_up), None)
                await asyncio.sleep(0)
                next_yield = monotonic() + YIELD_INTERVAL
        settings.trade_from, settings.wait_until_warm = planned
        status.counts.update(meta["events"])
        status.synthetic = meta["synthetic"]
        self._gate = Gate(status.counts, meta["symbols"], recent, meta["revisions"])
        self.since = recent[0].time
        self.in_sync = True

    def take(self, update: Bars, catch_up: bool) -> bool:
        """Runs and journals the bars, if they are new."""
        bars = self._gate.admit(update)
        status = self.feed.status
        if bars is None:
            return False
        if self.simulation is None:
            self._open(bars)
        self.in_sync = False
        meta = {"events": dict(status.counts.copy()), "synthetic": status.synthetic}
        meta["revisions"] = self._gate.revisions
        self._recorder.step(bars, catch_up, self._opening | meta)
        self._catch_up.append(catch_up)
        self.in_sync = True
        self._opening = {}
        for finding in self._jumps.see(bars):
            log.warning("%s: %s. It was taken as it came.", WORDINGS[finding.code], finding)
        return True

    def finish(self) -> None:
        """A period that ends here is shown but not journalled: the next bars decide it for good."""
        if self.simulation and self.in_sync:
            self.simulation.finish()

    def snapshot(self, complete: bool) -> RunRecords | None:
        if not (self.simulation and self.in_sync):
            return None
        scored = len(self.simulation.runners[0].account.marks)
        caught_up = sum(self._catch_up[len(self._catch_up) - scored :])
        text = f"{caught_up:,} of {scored:,} steps were caught up on later; steps.csv marks them."
        notices = [info("caught_up", text)] if caught_up else []
        status = replace(self.feed.status, findings=self._jumps.beside(self.feed.status.findings))
        summary = summarise(self.simulation, self._config, status, complete, "paper", notices)
        summary["paper"] = {"opened": self._journal.meta["opened"], "caught_up": caught_up}
        return RunRecords(summary, Tables(self.simulation, status, self._catch_up))

    def _open(self, first: RawBars) -> None:
        now = clock.now()
        trade_from = self._config.settings(None).trade_from
        first_live = self.feed.first_live_bar(clock.to_timestamp(now))
        if first_live is not None:
            # That bar's close may be past already, so a fill at it would be backdated.
            earliest = clock.to_micros(first_live) + (self._config.terms.fill == "same_close")
            trade_from = earliest if trade_from is None else max(trade_from, earliest)
        self._opening = {
            "config": identity(self._config),
            "symbols": list(first.symbols),
            "opened": clock.to_text(now - now % 1_000_000),
            "calendar": self.feed.calendar,
            "trade_from": trade_from,
            "wait_until_warm": first_live is not None,
        }
        self._begin(first, self._settings(self.feed.calendar, trade_from, first_live is not None))

    def _settings(self, calendar: str | None, trade_from: int | None, wait: bool) -> Settings:
        settings = self._config.settings(calendar)
        settings.trade_from = trade_from
        settings.wait_until_warm = wait
        return settings

    def _begin(self, first: RawBars, settings: Settings) -> None:
        self.simulation = self._config.simulation(first, settings)
        self._recorder = Recorder(self._journal, self.simulation)
