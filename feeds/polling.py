"""Turns a source that is read again and again into a live stream."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable

import numpy as np

from eigentape.engine.bars import Bars
from eigentape.engine.clock import now
from eigentape.engine.feed import FeedStatus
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
    released, last, earlier = since, None, None
    while True:
        table = await read(released)
        if earlier is not None and table is not earlier and last is not None:
            _count_changes(earlier.between(released, last), table, status)
        earlier, has_bar, wait = table, table.has_bar, None
        reported_until = len(has_bar) - has_bar[::-1].argmax(axis=0) if len(has_bar) else 0
        reported_until = reported_until * has_bar.any(axis=0)
        first = since if last is None else last + 1
        for step, bars in enumerate(table.between(first, None), _count_before(table, first)):
            awaited = (reported_until <= step) & (reported_until > step - _SILENT_AFTER)
            if awaited.any():
                wait = deadline(bars._micros) - now()
                if wait > 0:
                    break
                status.counts["a symbol that did not report in time"] += int(awaited.sum())
            wait, last = None, bars._micros
            released = int(table.times[max(step - 2 * _SILENT_AFTER, 0)])
            yield bars
        if wait is None or wait > _SHORT_WAIT:
            yield None
        seconds = pause(wait is not None)
        if seconds is None:
            return
        await asyncio.sleep(seconds)


def _count_before(table: Table, time: int | None) -> int:
    return 0 if time is None else int(np.searchsorted(table.times, time))


def _count_changes(old: Table, new: Table, status: FeedStatus) -> None:
    """What was released stands. Bars that have since appeared or changed are only counted."""
    _, before, after = np.intersect1d(old.times, new.times, return_indices=True)
    if old.symbols == new.symbols:
        had, has = old.has_bar[before], new.has_bar[after]
        same = np.isclose(old.values[before], new.values[after], 1e-6, 0, equal_nan=True).all(
            axis=1
        )
        late, revised = int((has & ~had).sum()), int((had & has & ~same).sum())
        status.counts += Counter({"a late bar (ignored)": late, "a revised bar (ignored)": revised})
