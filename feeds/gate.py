"""Stands between a live feed and whatever records it: what has been let through stands."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from eigentape.engine.bars import CLOSE, DIVIDEND, FEED_FIELDS, SPLIT, Bars, wrap
from eigentape.engine.compiled import Floats

REMEMBERED = 10  # steps


class Gate:
    def __init__(
        self, counts: Counter[str], symbols: Iterable[str] = (), passed: Iterable[Bars] = ()
    ) -> None:
        """Without symbols, the first bars fix them."""
        self._counts, self._symbols = counts, tuple(symbols)
        self._passed = {bars._micros: bars._values for bars in passed}
        self._ratios: dict[int, Floats] = {}  # old close over new, where a time came again
        self._strangers: set[str] = set()
        self._splits: Floats | None = None

    def admit(self, bars: Bars) -> Bars | None:
        """The bars, with the known symbols in their order, if they are new."""
        time, values = bars._micros, self._aligned(bars)
        if self._passed and time <= next(reversed(self._passed)):
            self._compare(time, values)
            return None
        if self._ratios:
            self._find_rewrites()
        self._passed[time] = values
        if len(self._passed) > REMEMBERED:
            del self._passed[next(iter(self._passed))]
        if self._splits is not None:
            values = values.copy()
            values[SPLIT] = np.nan_to_num(values[SPLIT], nan=1) * self._splits
            self._splits = None
        return wrap(time, self._symbols, values)

    def _aligned(self, bars: Bars) -> Floats:
        self._symbols = self._symbols or bars.symbols
        if bars.symbols == self._symbols:
            return bars._values[: len(FEED_FIELDS)]
        if strangers := set(bars.symbols) - set(self._symbols) - self._strangers:
            self._strangers |= strangers if len(self._strangers) < 100_000 else set()
            self._counts["a symbol not known at the start (ignored)"] += len(strangers)
        return select(bars, self._symbols)._values

    def _compare(self, time: int, values: Floats) -> None:
        before = self._passed.get(time)
        if before is None:
            if time > next(iter(self._passed)):
                self._count("a late bar (ignored)", ~np.isnan(values[CLOSE]))
            return
        prices = slice(CLOSE + 1)
        changed = (np.abs(values[prices] / before[prices] - 1) > 1e-5).any(axis=0)
        self._count("a late bar (ignored)", np.isnan(before[CLOSE]) & ~np.isnan(values[CLOSE]))
        self._count("a revised bar (ignored)", changed)
        self._ratios[time] = self._ratios.get(time, 1.0) * before[CLOSE] / values[CLOSE]
        self._passed[time] = values

    def _find_rewrites(self) -> None:
        """A source that has scaled a symbol's whole past has had a split, listed or not."""
        ratios = [self._ratios.get(time) for time in self._passed]
        self._ratios = {}
        known = np.array([each for each in ratios if each is not None], ndmin=2)
        splits = np.ones(len(self._symbols))
        for i in np.flatnonzero((np.abs(known - 1) > 1e-4).any(axis=0)):
            own = known[~np.isnan(known[:, i]), i][-3:]
            ratio = float(np.median(own))
            if len(own) > 1 and np.ptp(own) < min(2e-3 * ratio, abs(ratio - 1) / 4):
                splits[i] = ratio
        if (splits != 1).any():
            self._splits = splits
            self._count("a rewritten history (booked as a split)", splits != 1)

    def _count(self, event: str, symbols: Any) -> None:
        if symbols.any():
            self._counts[event] += int(symbols.sum())


def select(bars: Bars, symbols: tuple[str, ...]) -> Bars:
    places = {symbol: i for i, symbol in enumerate(bars.symbols)}
    absent = np.full((len(FEED_FIELDS), 1), np.nan)
    absent[DIVIDEND], absent[SPLIT] = 0, 1
    padded = np.hstack((bars._values[: len(FEED_FIELDS)], absent))
    return wrap(bars._micros, symbols, padded.take([places.get(s, -1) for s in symbols], axis=1))
