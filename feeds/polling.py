"""Turns a source that is read again and again into a live stream."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable

import numpy as np

from eigentape.engine.bars import Bars
from eigentape.engine.clock import now
from eigentape.engine.feed import FeedStatus
from eigentape.feeds.gate import REMEMBERED
from eigentape.feeds.table import Table

_SILENT_AFTER = 5  # steps without a bar, after which a symbol is no longer waited for
_SHORT_WAIT = 10_000_000  # worth sitting out before the feed calls itself up to date


async def poll(
    read: Callable[[int | None], Awaitable[Table]],
    since: int | None,
    deadline: Callable[[int], int],
    pause: Callable[[bool], float | None],
    status: FeedStatus,
) -> AsyncIterator[Bars | None]:
    """Releases each time once every symbol has reported it or a later one, or at its deadline.

    `pause` is told whether a time is being held back, and gives the seconds to sleep, or None to
    end the stream.
    """
    start, last, earlier = since, None, None
    while True:
        asked = now()  # a deadline is met only by a reading that began after it
        table = await read(start)
        if last is not None and table is not earlier:
            for bars in table.between(start, last):  # for the gate, to notice what has changed
                yield bars
        earlier, has_bar, wait = table, table.has_bar, None
        reported = (np.arange(1, len(has_bar) + 1)[:, None] * has_bar).max(axis=0, initial=0)
        fresh = table.between(since if last is None else last + 1, None)
        for step, bars in enumerate(fresh, len(table.times) - len(fresh.times)):
            awaited = (reported <= step) & (reported > step - _SILENT_AFTER)
            if awaited.any():
                wait = deadline(bars._micros) - asked
                if wait > 0:
                    break
                status.counts["a symbol that did not report in time"] += int(awaited.sum())
            wait, last = None, bars._micros
            start = int(table.times[max(step + 1 - REMEMBERED, 0)])
            yield bars
        if wait is None or wait > _SHORT_WAIT:
            yield None
        seconds = pause(wait is not None)
        if seconds is None:
            return
        await asyncio.sleep(seconds)
