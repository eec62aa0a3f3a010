"""What the vendors' feeds share: a history kept current, with only finished bars released."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from eigentape.engine import clock
from eigentape.engine.bars import Bars
from eigentape.engine.errors import InputError
from eigentape.engine.notices import warning
from eigentape.feeds.live.gate import RECENT_STEPS
from eigentape.feeds.live.polling import poll
from eigentape.feeds.reader.series import Repairs, Series, clean_joined
from eigentape.feeds.table import Symbols, Table, TableFeed
from eigentape.feeds.vendors.cache import Cache, Download

log = logging.getLogger("eigentape")

BACKOFF = (1, 2, 4, 8, 16, 32)  # seconds before each retry
_EMPTY_RETRIES = 2


class TryAgain(Exception):
    """A rate limit, an outage or a network fault."""


class VendorFeed(TableFeed):
    """A subclass says how to fetch, and when a symbol's bars open and finish."""

    symbols: Symbols
    cache: Path | None = None
    delay: float = Field(900.0, ge=0, le=86_400)  # seconds after its close until a bar is final
    grace: float = Field(3600.0, ge=0, le=86_400)  # and then for a late symbol
    poll: float = Field(60.0, ge=0.01, le=86_400)

    def check_parameters(self) -> None:
        super().check_parameters()
        self._histories: dict[str, Download] = {}
        self._cache = Cache(self.cache, self._cache_name())
        self._latest: Table | None = None
        self._first = clock.to_micros(self.start) if self.start else self._default_start()

    def _cache_name(self) -> str:
        raise NotImplementedError

    def _default_start(self) -> int:
        raise NotImplementedError

    def _fetch(self, symbol: str, since: int) -> Download:
        """Raw bars from a time until now, finished or not. It may block."""
        raise NotImplementedError

    def _closes_at(self, history: Download, time: int) -> int:
        raise NotImplementedError

    def _last_opened(self, history: Download, now: int) -> tuple[int, int]:
        """The time of the latest bar that has opened, and the moment at which it did."""
        raise NotImplementedError

    def _learn_calendar(self) -> None:
        """Sets `calendar` where the histories show it, so that a week ends at its last close."""

    def first_live_bar(self, now: pd.Timestamp) -> pd.Timestamp | None:
        opened = (self._last_opened(h, clock.to_micros(now)) for h in self._histories.values())
        return clock.to_timestamp(max(opened)[0])

    async def load(self) -> Table:
        for symbol in self.symbols:
            try:
                await self._refresh(symbol, must_exist=True)
            except TryAgain as error:
                if symbol not in self._histories:
                    raise InputError(f"cannot fetch {symbol}: {error}") from None
                text = f"{symbol} is from the cache and may be old: {error}"
                self.status.notes.append(warning("old_cache", text, [symbol]))
        self._learn_calendar()
        table = self._table([self._histories[symbol].series for symbol in self.symbols])
        return self._finished(table.between(self._first, None))  # the cache may reach further back

    async def live(self, since: pd.Timestamp | None) -> AsyncIterator[Bars | None]:
        async def read(start: int | None) -> Table:
            try:
                for symbol in self.symbols:
                    await self._refresh(symbol, must_exist=since is None)
            except TryAgain as error:
                if self._latest is None:
                    raise OSError(f"cannot fetch {symbol}: {error}") from None
                self.status.health = f"cannot fetch {symbol}: {error}"
                return self._latest  # releasing a step without it would lose its bar for good
            self.status.health = "ok"
            self._learn_calendar()
            series = [self._histories[symbol].series for symbol in self.symbols]
            self._latest = self._finished(
                Table.of(series, self._first if start is None else start, self.span[1])
            )
            return self._latest

        def pause(wait: float | None) -> float | None:
            last = self.span[1]
            over = last is not None and clock.now() > last + 2 * clock.DAY
            return None if over and wait is None and self.status.health == "ok" else self.poll

        def deadline(time: int) -> int:
            return self._final_at(time) + int(self.grace * 1e6)

        first = None if since is None else clock.to_micros(since)
        self._first = self._first if first is None else min(first, self._first)
        async for update in poll(read, first, deadline, pause, self.status):
            yield update

    def _final_at(self, time: int) -> int:
        """A step is final once it is so on every symbol's exchange."""
        return max(self._final_for(history, time) for history in self._histories.values())

    def _final_for(self, history: Download, time: int) -> int:
        return self._closes_at(history, time) + int(self.delay * 1e6)

    def _finished(self, table: Table) -> Table:
        while len(table.times) and self._final_at(int(table.times[-1])) > clock.now():
            table = table.between(None, int(table.times[-1]) - 1)
        return table

    def _is_due(self, history: Download) -> bool:
        """Whether a bar has become final since the last fetch, or one is still awaited."""
        now = clock.now()
        times = history.series.times
        moment = min(now, self.span[1] or now)
        time, opened = self._last_opened(history, moment)
        while (final := self._final_for(history, time)) > now:
            time, opened = self._last_opened(history, opened - 1)
        missing = not len(times) or times[-1] < time
        return missing and history.checked < final + self.grace * 1e6

    async def _refresh(self, symbol: str, must_exist: bool) -> None:
        start = self._first
        known = self._histories.get(symbol) or self._cache.read(symbol)
        if known and known.asked_from > start:
            known = None
        if known:
            self._histories[symbol] = known
            if not self._is_due(known):
                return
        old = known.series if known and len(known.series.times) else None
        new = await self._download(symbol, int(old.times[-RECENT_STEPS:][0]) if old else start)
        if old and len(new.series.times) and not _joins(old, new.series):
            new = await self._download(symbol, start)
            old = None  # the past has been rewritten
        if not len(new.series.times) and known:
            new = Download(known.series, known.zone, checked=new.checked)
        elif not len(new.series.times) and must_exist:
            raise InputError(
                f"the vendor has no bars for {symbol!r}; check its spelling and `start`"
            )
        elif old:
            kept = old.times < new.series.times[0]
            new.series.fields = {
                r: np.r_[old.fields[r][kept], v] for r, v in new.series.fields.items()
            }
            new.series.times = np.r_[old.times[kept], new.series.times]
        new.asked_from = known.asked_from if known and old else start
        self._histories[symbol] = new
        self._cache.write(new)

    async def _download(self, symbol: str, since: int) -> Download:
        for attempt, wait in enumerate((*BACKOFF, None)):
            asked = clock.now()
            try:
                history = await asyncio.to_thread(self._fetch, symbol, since)
                if len(history.series.times) or attempt >= _EMPTY_RETRIES:
                    break
                event = "an empty reply (asked again)"
            except TryAgain as error:
                if wait is None:
                    raise
                event = "a failed request (tried again)"
                log.warning("%s: %s; trying again in %s s", symbol, error, wait)
            self.status.counts[event] += 1
            await asyncio.sleep(wait or 0)
        series = history.series
        history.checked = asked
        while len(series.times) and self._final_for(history, int(series.times[-1])) > asked:
            series.take(slice(-1))
        repairs = Repairs(Counter(), strict=False)
        clean_joined(series, repairs, symbol)
        self.status.repairs |= repairs.counts
        return history


def _joins(old: Series, new: Series) -> bool:
    _, before, after = np.intersect1d(old.times, new.times, return_indices=True)
    return (
        not len(before)
        or abs(old.fields["close"][before[0]] / new.fields["close"][after[0]] - 1) < 1e-4
    )
