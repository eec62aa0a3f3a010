import functools
from typing import Any, Literal

import numpy as np
from pydantic import Field

from eigentape.engine import clock
from eigentape.engine.errors import InputError, did_you_mean, require_extra
from eigentape.engine.notices import warning
from eigentape.feeds.reader.series import Series
from eigentape.feeds.vendors.base import TryAgain, VendorFeed
from eigentape.feeds.vendors.cache import Download

_PAGE = 300  # the most that every large exchange serves at once
_UNITS = {"m": 60_000_000, "h": 3_600_000_000, "d": clock.DAY}


class CcxtFeed(VendorFeed):
    """Candles from a crypto exchange's public API, through ccxt. It holds no keys."""

    exchange: str = Field(pattern=r"^\w+$")
    timeframe: Literal["1m", "5m", "15m", "30m", "1h", "4h", "1d"] = "1d"
    delay: float = Field(10.0, ge=0, le=86_400)
    grace: float = Field(60.0, ge=0, le=86_400)
    poll: float = Field(5.0, ge=0.01, le=86_400)

    @functools.cached_property
    def _client(self) -> Any:
        """One for all symbols, as its rate limiter counts for itself only."""
        require_extra("ccxt", "crypto")
        import ccxt

        if self.exchange not in ccxt.exchanges:
            raise InputError(
                f"unknown exchange {self.exchange!r}{did_you_mean(self.exchange, ccxt.exchanges)}"
            )
        return getattr(ccxt, self.exchange)()

    @property
    def _span_of_bar(self) -> int:
        return int(self.timeframe[:-1]) * _UNITS[self.timeframe[-1]]

    def _cache_name(self) -> str:
        return f"{self.exchange}-{self.timeframe}"

    def _default_start(self) -> int:
        return (clock.now() // self._span_of_bar - 1000) * self._span_of_bar

    def _fetch(self, symbol: str, since: int) -> Download:
        client = self._client
        step = self._span_of_bar // 1000
        import ccxt

        rows: list[list[float]] = []
        cursor = since // 1000
        until = min(clock.now(), self.span[1] or clock.now()) // 1000
        try:
            while cursor <= until:
                page = client.fetch_ohlcv(symbol, self.timeframe, cursor, _PAGE)
                page = [row[:6] for row in page if row[0] >= cursor]
                rows += page
                # An empty page may only be a stretch before the listing, or with no trades.
                cursor = int(page[-1][0]) + step if page else cursor + _PAGE * step
        except ccxt.OperationFailed as error:
            raise TryAgain(f"{type(error).__name__}: {str(error)[:200]}") from None
        except ccxt.BaseError as error:
            raise InputError(f"{self.exchange} refused {symbol}: {str(error)[:200]}") from None
        times, *columns = np.array(rows, float).reshape(-1, 6).T.copy()
        if len(times) and times[0] > since // 1000 + step:
            first = int(times[0]) * 1000
            text = f"{self.exchange} serves {symbol} only from {clock.to_text(first)}"
            notice = warning("late_start", f"{text}, later than was asked.", [symbol], [first])
            self.status.notes += [] if notice in self.status.notes else [notice]
        fields = dict(zip(("open", "high", "low", "close", "volume"), columns, strict=True))
        return Download(Series(symbol, times.astype(np.int64) * 1000, fields))

    def _closes_at(self, history: Download, time: int) -> int:
        return time + self._span_of_bar

    def _last_opened(self, history: Download, now: int) -> tuple[int, int]:
        opened = now - now % self._span_of_bar
        return opened, opened
