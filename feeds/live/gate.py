"""Stands between a live feed and whatever records it: what has been let through stands."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eigentape.engine import clock
from eigentape.engine.bars import (
    CLOSE,
    DIVIDEND,
    FEED_FIELDS,
    NO_BAR,
    SPLIT,
    Bars,
    RawBars,
    as_raw,
    is_per_symbol,
    wrap,
)
from eigentape.engine.clock import Times, to_text
from eigentape.engine.errors import some_of
from eigentape.engine.jit import Flags, Floats
from eigentape.feeds.live.missed import missed_actions

log = logging.getLogger("eigentape")

RECENT_STEPS = 10  # steps
LEAP = "a bar dated far in the future (ignored)"
_LATE = "a late bar (ignored)"
_REVISED = "a revised bar (ignored)"
_KEPT = [CLOSE, SPLIT, DIVIDEND]

Revisions = dict[str, dict[str, list[float | None]]]  # _KEPT by time and symbol's number, as JSON


def leaps(before: int | Times, time: int | Times) -> bool | Flags:
    """Whether a time is a mistake that, once accepted, would make every true bar after it late."""
    return (time > before + 35 * clock.DAY) & (time > clock.now() + 2 * clock.DAY)


@dataclass
class _Step:
    """Each is the _KEPT fields by symbol."""

    passed: Floats  # as it was let through
    settled: Floats  # the source's version, with whatever it differs by already booked
    again: Floats | None = None  # what the source has said since the last new bars


class Gate:
    def __init__(
        self,
        counts: Counter[str],
        symbols: Iterable[str] = (),
        passed: Iterable[RawBars] = (),
        revisions: Revisions | None = None,
    ) -> None:
        """Without symbols, the first bars fix them."""
        self._counts = counts
        self._symbols = tuple(symbols)
        self._unknown: set[str] = set()
        self._steps: dict[int, _Step] = {}
        for bars in passed:
            self._remember(bars.micros, bars.block[_KEPT], bars.block[_KEPT])
        self._resumed = bool(self._steps)
        self.revisions: Revisions = revisions or {}
        """To be kept with the bars, or a restart would count and book the same changes again."""
        for time, changes in self.revisions.items():
            step = self._steps.get(int(time)) or self._remember_missed(int(time))
            step.settled[:, list(map(int, changes))] = np.array([*changes.values()], float).T

    def admit(self, update: Bars) -> RawBars | None:
        """The bars, with the known symbols in their order, if they are new."""
        bars = as_raw(update)
        time = bars.micros
        bars = self._aligned(bars)
        values = bars.block[: len(FEED_FIELDS)]
        latest = next(reversed(self._steps), None)
        said = values[_KEPT]
        if latest is not None and time <= latest:
            self._compare(time, said)
            return None
        if latest is not None and leaps(latest, time):
            self._counts[LEAP] += 1
            return None
        if revised := any(step.again is not None for step in self._steps.values()):
            values = self._with_missed_actions(time, values)
        elif self._resumed:
            self._check_seam(time, values)
        self._resumed = False
        self._remember(time, values[_KEPT], said)
        if revised or self.revisions:
            self.revisions = self._differences()
        return wrap(time, self._symbols, values, bars.extras)

    def _aligned(self, bars: RawBars) -> RawBars:
        self._symbols = self._symbols or bars.symbols
        if bars.symbols == self._symbols:
            return bars
        if unknown := set(bars.symbols) - set(self._symbols) - self._unknown:
            self._unknown |= unknown if len(self._unknown) < 100_000 else set()
            self._counts["a symbol not known at the start (ignored)"] += len(unknown)
        return select(bars, self._symbols)

    def _remember(self, time: int, passed: Floats, said: Floats) -> _Step:
        step = _Step(passed, said)
        self._steps = dict(sorted((self._steps | {time: step}).items())[-RECENT_STEPS:])
        return step

    def _remember_missed(self, time: int) -> _Step:
        blank = NO_BAR[_KEPT].repeat(len(self._symbols), axis=1)
        return self._remember(time, blank, blank.copy())

    def _compare(self, time: int, said: Floats) -> None:
        if time < next(iter(self._steps)):
            return
        step = self._steps.get(time) or self._remember_missed(time)
        earlier = np.full_like(said, np.nan) if step.again is None else step.again
        before = np.where(earlier[0] > 0, earlier[0], step.settled[0])
        closes = said[0]
        self._count(_LATE, np.isnan(before) & (closes > 0))
        self._count(_REVISED, np.abs(closes / before - 1) > 1e-5)
        step.again = np.where(closes > 0, said, earlier)

    def _with_missed_actions(self, time: int, values: Floats) -> Floats:
        steps = self._steps.values()
        settled = np.array([step.settled for step in steps])
        again = np.array([s.settled * np.nan if s.again is None else s.again for s in steps])
        for step, said in zip(steps, again, strict=True):
            step.settled = np.where(said[0] > 0, said, step.settled)
            step.again = None
        split, rescaled, dividend = missed_actions(settled, again)
        self._tell("a rewritten history (booked as a split)", time, rescaled & (split != 1), split)
        self._tell("a split listed late (booked later)", time, ~rescaled & (split != 1), split)
        self._tell("a dividend listed late (booked later)", time, dividend > 0, dividend)
        own_split = np.nan_to_num(values[SPLIT], nan=1)
        values = values.copy()
        values[SPLIT] = own_split * split
        values[DIVIDEND] = np.nan_to_num(values[DIVIDEND]) + dividend / own_split
        return values

    def _check_seam(self, time: int, values: Floats) -> None:
        """The source has none of the recorded bars, so nothing shows that it still fits them."""
        times = list(self._steps)
        if time - times[-1] > max(4 * clock.DAY, 2 * np.diff(times).max(initial=0)):
            self._counts["a gap that the source no longer covers"] += 1
            log.warning("the feed has no bars between %s and %s", *map(to_text, (times[-1], time)))
        growth = values[CLOSE] * values[SPLIT] / self._steps[times[-1]].settled[0]
        jumped = np.abs(np.log(growth)) > 0.35
        self._tell("a jump that may be an unlisted split (traded on)", time, jumped, growth)

    def _differences(self) -> Revisions:
        revisions: Revisions = {}
        for time, step in self._steps.items():
            same = np.isclose(step.settled, step.passed, 0, 0, equal_nan=True).all(axis=0)
            for i in np.flatnonzero(~same):
                fields = [None if math.isnan(v) else v for v in step.settled[:, i].tolist()]
                revisions.setdefault(str(time), {})[str(i)] = fields
        return revisions

    def _tell(self, event: str, time: int, symbols: Flags, sizes: Floats) -> None:
        self._count(event, symbols)
        if named := [f"{self._symbols[i]} {sizes[i]:.6g}" for i in np.flatnonzero(symbols)]:
            log.warning("%s: the feed met %s: %s", to_text(time), event, some_of(named))

    def _count(self, event: str, symbols: Flags) -> None:
        if symbols.any():
            self._counts[event] += int(symbols.sum())


def select(bars: RawBars, symbols: tuple[str, ...]) -> RawBars:
    places = {symbol: i for i, symbol in enumerate(bars.symbols)}
    columns = [places.get(symbol, -1) for symbol in symbols]
    padded = np.hstack((bars.block[: len(FEED_FIELDS)], NO_BAR))
    extras = bars.extras and {
        name: np.append(values, np.nan)[columns] if is_per_symbol(name) else values
        for name, values in bars.extras.items()
    }
    return wrap(bars.micros, symbols, padded.take(columns, axis=1), extras)
