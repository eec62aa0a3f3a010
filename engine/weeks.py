"""Weekly bars, Monday to Sunday, built from shorter ones."""

import math

import numpy as np

from eigentape.engine.bars import (
    ADJUSTED,
    CLOSE,
    DIVIDEND,
    HIGH,
    LISTED,
    LOW,
    OPEN,
    SPLIT,
    VOLUME,
    Bars,
    wrap,
)
from eigentape.engine.calendar import next_session
from eigentape.engine.clock import DAY, week_of, weekday
from eigentape.engine.compiled import Floats, kernel

_FRIDAY, _SUNDAY = 4, 6


class Weeks:
    def __init__(self, calendar: str | None) -> None:
        self.begun = 0
        self._calendar = calendar
        self._values: Floats | None = None
        self._latest: Bars | None = None
        self._week = -math.inf
        self._trades_on_weekends = self._intraday = False

    def ended_before(self, time: int) -> Bars | None:
        """The open week, if this time belongs to a later one."""
        return self._release() if week_of(time) > self._week else None

    def add(self, bars: Bars) -> Bars | None:
        """Returns the week if these bars are known to be its last."""
        time = bars._micros
        if self._values is None:
            self._values = bars._values.copy()
            # A bar on a day that the calendar calls closed joins the next week.
            self._week = max(week_of(time), self._week + 1)
            self.begun += 1
        else:
            _extend(self._values, bars._values)
        self._latest = bars
        self._trades_on_weekends |= weekday(time) > _FRIDAY
        self._intraday |= time % DAY != 0
        if self._calendar and not self._intraday:
            following = next_session(self._calendar, time)
            if following and week_of(following.date) > self._week:
                return self._release()
        return None

    def ended_with_the_data(self) -> Bars | None:
        """The open week, if the data stops on what can only be its last day."""
        last_day = _SUNDAY if self._trades_on_weekends else _FRIDAY
        over = self._latest and not self._intraday and weekday(self._latest._micros) == last_day
        return self._release() if over else None

    def _release(self) -> Bars | None:
        values, self._values = self._values, None
        if values is None or self._latest is None:
            return None
        values.setflags(write=False)
        return wrap(self._latest._micros, self._latest.symbols, values)


@kernel
def _extend(week: Floats, day: Floats) -> None:
    for i in range(week.shape[1]):
        week[LISTED, i] = day[LISTED, i]
        if math.isnan(day[CLOSE, i]):
            continue
        if math.isnan(week[CLOSE, i]):
            for field in range(LISTED):
                week[field, i] = day[field, i]
            continue
        split = day[SPLIT, i]  # the week is told in the shares that it ends with
        week[OPEN, i] /= split
        week[HIGH, i] = np.fmax(week[HIGH, i] / split, day[HIGH, i])
        week[LOW, i] = np.fmin(week[LOW, i] / split, day[LOW, i])
        week[VOLUME, i] = week[VOLUME, i] * split + day[VOLUME, i]
        week[DIVIDEND, i] = week[DIVIDEND, i] / split + day[DIVIDEND, i]
        week[SPLIT, i] *= split
        week[CLOSE, i], week[ADJUSTED, i] = day[CLOSE, i], day[ADJUSTED, i]
