"""Stands between a live feed and whatever records it: what has been let through stands."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from eigentape.engine import clock
from eigentape.engine.bars import CLOSE, FEED_FIELDS, NO_BAR, SPLIT, Bars, wrap
from eigentape.engine.compiled import Floats

REMEMBERED = 10  # steps
LEAP = "a bar dated far in the future (ignored)"

Revisions = dict[str, dict[str, float]]  # closes by time and symbol's number, as JSON holds them


def leaps(before: Any, time: Any) -> Any:
    """Whether a time is a mistake that, once accepted, would make every true bar after it late."""
    return (time > before + 35 * clock.DAY) & (time > clock.now() + 2 * clock.DAY)


class Gate:
    def __init__(
        self,
        counts: Counter[str],
        symbols: Iterable[str] = (),
        passed: Iterable[Bars] = (),
        revisions: Revisions | None = None,
    ) -> None:
        """Without symbols, the first bars fix them."""
        self._counts, self._symbols = counts, tuple(symbols)
        self._closes = {bars._micros: bars.close.copy() for bars in passed}  # as last reported
        self.revisions: Revisions = dict(revisions or {})
        """To be kept with the bars, or a restart would count and book the same changes again."""
        for time, closes in self.revisions.items():
            self._closes[int(time)][list(map(int, closes))] = list(closes.values())
        self._ratios: dict[int, Floats] = {}  # old close over new, where a time came again
        self._strangers: set[str] = set()

    def admit(self, bars: Bars) -> Bars | None:
        """The bars, with the known symbols in their order, if they are new."""
        time, values = bars._micros, self._aligned(bars)
        latest = next(reversed(self._closes), None)
        if latest is not None and time <= latest:
            self._compare(time, values[CLOSE])
            return None
        if latest is not None and leaps(latest, time):
            self._counts[LEAP] += 1
            return None
        if self._ratios and ((splits := self._rewrites()) != 1).any():
            self._count("a rewritten history (booked as a split)", splits != 1)
            values = values.copy()
            values[SPLIT] = np.nan_to_num(values[SPLIT], nan=1) * splits
        self._closes[time] = values[CLOSE].copy()
        if len(self._closes) > REMEMBERED:
            oldest = next(iter(self._closes))
            del self._closes[oldest]
            self.revisions.pop(str(oldest), None)
        return wrap(time, self._symbols, values)

    def _aligned(self, bars: Bars) -> Floats:
        self._symbols = self._symbols or bars.symbols
        if bars.symbols == self._symbols:
            return bars._values[: len(FEED_FIELDS)]
        if strangers := set(bars.symbols) - set(self._symbols) - self._strangers:
            self._strangers |= strangers if len(self._strangers) < 100_000 else set()
            self._counts["a symbol not known at the start (ignored)"] += len(strangers)
        return select(bars, self._symbols)._values

    def _compare(self, time: int, closes: Floats) -> None:
        before = self._closes.get(time)
        if before is None:
            if time > next(iter(self._closes)):
                self._count("a late bar (ignored)", closes > 0)
            return
        late, revised = np.isnan(before) & (closes > 0), np.abs(closes / before - 1) > 1e-5
        self._count("a late bar (ignored)", late)
        self._count("a revised bar (ignored)", revised)
        earlier = self._ratios.get(time, np.full(len(closes), np.nan))
        self._ratios[time] = np.where(
            closes > 0, np.nan_to_num(earlier, nan=1) * before / closes, earlier
        )
        if changes := {str(i): float(closes[i]) for i in np.flatnonzero(late | revised)}:
            self.revisions[str(time)] = self.revisions.get(str(time), {}) | changes
            before[late | revised] = closes[late | revised]

    def _rewrites(self) -> Floats:
        """A source that has scaled most of a symbol's past alike has had a split, listed or not."""
        logs, self._ratios = np.log(list(self._ratios.values())), {}
        splits = np.ones(len(self._symbols))
        for i in np.flatnonzero((np.abs(logs) > 1e-4).any(axis=0)):
            own = logs[~np.isnan(logs[:, i]), i]
            middle = np.median(own)
            alike = own[np.abs(own - middle) < min(abs(middle) / 4, 0.05)]  # prices are rounded
            if abs(middle) > 1e-4 and len(alike) > max(len(own) / 2, 1):
                splits[i] = np.exp(np.median(alike)).round(12)
        return splits

    def _count(self, event: str, symbols: Any) -> None:
        if symbols.any():
            self._counts[event] += int(symbols.sum())


def select(bars: Bars, symbols: tuple[str, ...]) -> Bars:
    places = {symbol: i for i, symbol in enumerate(bars.symbols)}
    padded = np.hstack((bars._values[: len(FEED_FIELDS)], NO_BAR))
    return wrap(bars._micros, symbols, padded.take([places.get(s, -1) for s in symbols], axis=1))
