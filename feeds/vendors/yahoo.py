import numpy as np
import pandas as pd

from eigentape.engine import calendar as calendars
from eigentape.engine.clock import DAY, to_micros, to_text, to_timestamp
from eigentape.engine.errors import require_extra
from eigentape.feeds.reader.basis import later_splits
from eigentape.feeds.reader.series import Series
from eigentape.feeds.vendors.base import TryAgain, VendorFeed
from eigentape.feeds.vendors.cache import Download

_CALENDARS = {
    "America/New_York": "XNYS",
    "America/Toronto": "XTSE",
    "America/Sao_Paulo": "BVMF",
    "Europe/London": "XLON",
    "Europe/Paris": "XPAR",
    "Europe/Amsterdam": "XAMS",
    "Europe/Zurich": "XSWX",
    "Europe/Stockholm": "XSTO",
    "Asia/Tokyo": "XTKS",
    "Asia/Hong_Kong": "XHKG",
    "Asia/Shanghai": "XSHG",
    "Asia/Seoul": "XKRX",
    "Asia/Kolkata": "XBOM",
    "Australia/Sydney": "XASX",
}
_COLUMNS = {"open": "Open", "high": "High", "low": "Low", "close": "Close", "dividend": "Dividends"}


class YahooFeed(VendorFeed):
    """Daily bars from Yahoo Finance, through yfinance. Yahoo's data is for personal use."""

    def _cache_name(self) -> str:
        return "yahoo"

    def _default_start(self) -> int:
        return to_micros("2000-01-01")

    def _fetch(self, symbol: str, since: int) -> Download:
        require_extra("yfinance", "yahoo")
        import yfinance
        from yfinance.exceptions import YFTickerMissingError

        hidden = yfinance.config.debug.hide_exceptions
        yfinance.config.debug.hide_exceptions = False
        try:
            # With no end, as every split up to today is needed, and yfinance would cache the reply.
            table = yfinance.Ticker(symbol).history(
                start=to_text(since - since % DAY), interval="1d", auto_adjust=False, actions=True
            )
        except YFTickerMissingError:
            table = pd.DataFrame()
        except Exception as error:  # those of its two HTTP libraries pass through as they are
            raise TryAgain(f"{type(error).__name__}: {error}") from None
        finally:
            yfinance.config.debug.hide_exceptions = hidden
        if table.empty:
            return Download(Series(symbol, np.empty(0, np.int64), {"close": np.empty(0)}))

        # Yahoo divides the past by every later split. Undone, no past price ever changes.
        split = table["Stock Splits"].to_numpy(float)
        split = np.where(split > 0, split, 1.0)
        later = later_splits(split)
        fields = {role: table[name].to_numpy(float) * later for role, name in _COLUMNS.items()}
        fields |= {"volume": table["Volume"].to_numpy(float) / later, "split": split}
        dates = table.index.tz_localize(None).normalize().to_numpy("M8[us]").view(np.int64)
        return Download(Series(symbol, dates, fields), str(table.index.tz))

    def _learn_calendar(self) -> None:
        names = {self._calendar_of(history) for history in self._histories.values()}
        first = self._histories[self.symbols[0]].zone
        self.status.other_zones = [s for s, each in self._histories.items() if each.zone != first]
        if len(names) == 1:
            self.calendar = self.calendar or names.pop()

    def _calendar_of(self, history: Download) -> str | None:
        """Currencies and futures (EURUSD=X, ES=F) keep no stock exchange's hours."""
        traded_all_day = "=" in history.series.symbol or history.zone == "UTC"
        return None if traded_all_day else self.calendar or _CALENDARS.get(history.zone)

    def _closes_at(self, history: Download, time: int) -> int:
        name = self._calendar_of(history)
        session = calendars.next_session(name, time - 1) if name else None
        if session and session.date == time:
            return session.close
        return _midnight(time + DAY, history.zone)

    def _last_opened(self, history: Download, now: int) -> tuple[int, int]:
        name = self._calendar_of(history)
        if name and (session := calendars.last_opened(name, now)):
            return session.date, session.open
        local = to_timestamp(now).tz_localize("UTC").tz_convert(history.zone)
        today = to_micros(local.tz_localize(None).normalize())
        return today, min(_midnight(today, history.zone), now)


def _midnight(date: int, zone: str) -> int:
    local = to_timestamp(date).tz_localize(zone, ambiguous=False, nonexistent="shift_forward")
    return to_micros(local.tz_convert(None))
