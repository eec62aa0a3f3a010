"""Exchange sessions, from exchange_calendars, which is slow to import and so loaded on demand."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from eigentape.engine.clock import Times, to_timestamp
from eigentape.engine.errors import InputError, did_you_mean


class Session(NamedTuple):
    date: int
    open: int  # UTC
    close: int


def _known(name: str) -> str:
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if name.upper() not in names:
        raise ValueError(f"unknown calendar {name!r}{did_you_mean(name, names)}")
    return name.upper()


CalendarName = Annotated[str, AfterValidator(_known)]


def next_session(calendar: str, after: int, by: str = "date") -> Session | None:
    """The first session whose date, open or close is later than a time; None if not known."""
    decade = to_timestamp(after).year // 10 * 10
    sessions = _sessions(calendar, decade)
    column = sessions[:, Session._fields.index(by)]
    index = int(np.searchsorted(column, after, side="right"))
    return Session(*sessions[index].tolist()) if 0 < index < len(sessions) else None


def last_closed(calendar: str, now: int) -> Session:
    sessions = _sessions(calendar, to_timestamp(now).year // 10 * 10)
    index = int(np.searchsorted(sessions[:, 2], now, side="right"))
    if not 0 < index < len(sessions):
        raise InputError(f"calendar {calendar} does not reach today; upgrade exchange_calendars")
    return Session(*sessions[index - 1].tolist())


@functools.cache
def _sessions(calendar: str, decade: int) -> Times:
    """(date, open, close) for a decade and a month on either side, as far as they are known."""
    import exchange_calendars
    import pandas as pd

    kind = type(exchange_calendars.get_calendar(calendar))
    start, end = pd.Timestamp(decade - 1, 12, 1), pd.Timestamp(decade + 10, 2, 1)
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    if start >= end:
        return np.empty((0, 3), np.int64)
    schedule = kind(start=start, end=end).schedule
    columns = schedule.index, schedule["open"], schedule["close"]
    return np.column_stack([each.to_numpy("M8[us]").view(np.int64) for each in columns])
