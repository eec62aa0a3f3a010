"""Bars in memory, and the base of the feeds that load them whole."""

from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from eigentape.engine.bars import (
    CLOSE,
    FEED_FIELDS,
    FIELD_DEFAULTS,
    Bars,
    Extras,
    RawBars,
    is_per_symbol,
    wrap,
)
from eigentape.engine.clock import Date, Times, end_of, to_micros, to_text
from eigentape.engine.errors import InputError
from eigentape.engine.feed import Feed
from eigentape.engine.jit import Flags, Floats
from eigentape.engine.market import Batch
from eigentape.feeds.reader.series import Series
from eigentape.feeds.transposing import transpose_into

MAX_BARS = 100_000_000  # times by symbols; 56 bytes each
_BLOCK = 32  # symbols lined up together


def _listed(given: object) -> object:
    if isinstance(given, str | int):
        return [name.strip() for name in str(given).split(",")]
    return given


def _distinct(symbols: list[str]) -> list[str]:
    if not symbols or not all(symbols):
        raise ValueError("a symbol is missing")
    symbol, count = Counter(symbols).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{symbol!r} is listed twice")
    return symbols


Symbols = Annotated[list[str], BeforeValidator(_listed), AfterValidator(_distinct)]


def blank(steps: int, symbols: int) -> Floats:
    if steps * symbols > MAX_BARS:
        raise InputError(
            f"{steps:,} times by {symbols:,} symbols is over the limit of {MAX_BARS:,} bars; "
            "narrow it with `symbols`, `start` or `end`"
        )
    return np.empty((steps, len(FEED_FIELDS), symbols))


@dataclass(frozen=True)
class Table:
    times: Times
    symbols: tuple[str, ...]
    values: Floats  # (time, field, symbol)
    extras: Extras = field(default_factory=dict)  # each with a row per time

    @classmethod
    def of(
        cls, series: Sequence[Series], first: int | None = None, last: int | None = None
    ) -> Self:
        """Lines the series up on the times that any of them has, from first to last."""
        times = np.empty(0, np.int64)
        distinct = {id(each.times): each.times for each in series}  # symbols often share theirs
        for more in distinct.values():
            start = np.searchsorted(times, more[:1]).sum()
            if not np.array_equal(times[start : start + len(more)], more):
                times = np.union1d(times, more)
        times = times[_between(times, first, last)]
        values = blank(len(times), len(series))
        placed = {key: _place(own, times) for key, own in distinct.items()}
        places = [placed[id(each.times)] for each in series]
        rows = np.empty((min(_BLOCK, len(series)), len(times)))
        for target, (role, missing) in zip(
            values.swapaxes(0, 1), FIELD_DEFAULTS.items(), strict=True
        ):
            if not any(role in each.fields for each in series):
                target[:] = missing
                continue
            for begin in range(0, len(series), _BLOCK):
                chosen = slice(begin, begin + _BLOCK)
                block = rows[: len(series[chosen])]
                for row, each, (own, at) in zip(block, series[chosen], places[chosen], strict=True):
                    if role not in each.fields or not isinstance(at, slice):
                        row[:] = missing
                    if role in each.fields:
                        row[at] = each.fields[role][own]
                transpose_into(target[:, chosen], block)
        extras = {}
        for name in sorted(
            {name for each in series for name in each.fields if is_per_symbol(name)}
        ):
            extras[name] = np.full((len(times), len(series)), np.nan)
            for column, each, (own, at) in zip(extras[name].T, series, places, strict=True):
                if name in each.fields:
                    column[at] = each.fields[name][own]
        return cls(times, tuple(each.symbol for each in series), values, extras)

    @property
    def has_bar(self) -> Flags:
        return ~np.isnan(self.values[:, CLOSE])

    @property
    def first_extras(self) -> Extras:
        return {name: values[0] for name, values in self.extras.items()}

    def between(self, first: int | None, last: int | None) -> "Table":
        rows = _between(self.times, first, last)
        extras = {name: values[rows] for name, values in self.extras.items()}
        return Table(self.times[rows], self.symbols, self.values[rows], extras)

    def steps(self) -> Iterable[RawBars | Batch]:
        """For a simulation, which may take many at once."""
        if self.extras:
            return self
        values = np.ascontiguousarray(self.values).view()
        values.setflags(write=False)
        return [Batch(self.times, self.symbols, values)]

    def __iter__(self) -> Iterator[RawBars]:
        values = np.ascontiguousarray(self.values).view()
        values.setflags(write=False)
        extras: Iterator[Extras | None] = repeat(None)
        if self.extras:
            rows = zip(*self.extras.values(), strict=True)
            extras = (dict(zip(self.extras, row, strict=True)) for row in rows)
        return map(wrap, self.times.tolist(), repeat(self.symbols), values, extras)

    async def __aiter__(self) -> AsyncIterator[Bars]:
        for bars in self:
            yield bars


def _place(own: Times, times: Times) -> tuple[slice, slice | Times]:
    """Which of a symbol's bars are in a table, and in which of its rows."""
    kept = _between(own, int(times[0]), int(times[-1])) if len(times) else slice(0, 0)
    return kept, slice(None) if len(own[kept]) == len(times) else np.searchsorted(times, own[kept])


def _between(times: Times, first: int | None, last: int | None) -> slice:
    start = 0 if first is None else int(np.searchsorted(times, first))
    return slice(start, len(times) if last is None else int(np.searchsorted(times, last, "right")))


class DatedFeed(Feed):
    start: Date | None = None
    """The first date to read, such as 2020-01-31."""
    end: Date | None = None
    """The last date to read."""

    def check_parameters(self) -> None:
        if self.start and self.end and to_micros(self.start) > end_of(to_micros(self.end)):
            raise ValueError(f"start ({self.start}) is after end ({self.end})")


def span_of(feed: DatedFeed) -> tuple[int | None, int | None]:
    first = to_micros(feed.start) if feed.start else None
    return first, end_of(to_micros(feed.end)) if feed.end else None


class TableFeed(DatedFeed):
    async def load(self) -> Table:
        raise NotImplementedError

    async def __aiter__(self) -> AsyncIterator[Bars]:
        table = await self.load()
        self.status.length = len(table.times)
        for bars in table:
            yield bars

    @property
    def span(self) -> tuple[int | None, int | None]:
        return span_of(self)

    def _table(self, series: Sequence[Series]) -> Table:
        table = Table.of(series, *self.span)
        if not len(table.times):
            dated = [each.times for each in series if len(each.times)]
            if not dated:
                raise InputError("the feed has no bars")
            first = min(int(t[0]) for t in dated)
            last = max(int(t[-1]) for t in dated)
            raise InputError(
                f"there are no bars between `start` and `end`; the data runs from "
                f"{to_text(first)} to {to_text(last)}"
            )
        return table
