"""Stand-ins for the vendors' servers, under the real yfinance and ccxt. They open no socket."""

import json
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import requests

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS


class Clock:
    """Takes the place of the `time` module in eigentape's clock."""

    seconds = 0.0

    def time(self):
        return self.seconds

    def set(self, utc):
        self.seconds = pd.Timestamp(utc).timestamp()


def reply(url, status, body):
    response = requests.Response()
    response.status_code, response.url, response.reason = status, url, ""
    response._content = (body if isinstance(body, str) else json.dumps(body)).encode()
    return response


def opening(day, zone="America/New_York"):
    return int(pd.Timestamp(f"{day} 09:30", tz=zone).timestamp())


class Yahoo(requests.Session):
    """By default every symbol trades at 100 + its day of the month, from August to December 2024."""

    NO_ROW = object()

    def __init__(self, now):
        super().__init__()
        self.now = now
        self.close = lambda symbol, day: 100 + int(day[-2:])  # or None for a blank, or NO_ROW
        self.split = None  # the date of a 2-for-1 split of every symbol, told as Yahoo should
        self.events = {}  # by symbol and kind, told as they are given
        self.meta = {}  # by symbol
        self.errors = {"TYPO": (200, "Not Found")}  # by symbol
        self.troubles = []  # for the next requests: a status, or "empty"
        self.silent = set()  # symbols that are a day late
        self.charts = 0

    def request(self, method, url, params=None, **_):
        if "/v8/finance/chart/" not in url:
            assert urlsplit(url).hostname.endswith("yahoo.com")
            return reply(url, 200, "crumb")
        symbol = url.rpartition("/")[2]
        self.charts += "period1" in params
        if symbol in self.errors:
            status, code = self.errors[symbol]
            error = {"code": code, "description": "No data"}
            return reply(url, status, {"chart": {"result": None, "error": error}})
        trouble = self.troubles.pop(0) if self.troubles and "period1" in params else None
        result = self.chart(symbol, params.get("period1", 0), trouble == "empty")
        status = trouble if isinstance(trouble, int) else 200
        return reply(url, status, {"chart": {"error": None, "result": [result]}})

    def chart(self, symbol, since, empty):
        zones = {"T": "Asia/Tokyo", "L": "Europe/London", "DE": "Europe/Berlin"}
        zone = zones.get(symbol.partition(".")[2], "America/New_York")
        until = self.now.time() - 86_400 * (symbol in self.silent)
        days = pd.bdate_range("2024-08-01 09:30", "2025-01-01", tz=zone, normalize=False)
        closes = {
            int(day.timestamp()): self.close(symbol, f"{day:%F}")
            for day in days
            if since <= day.timestamp() <= until and f"{day:%F}" != "2024-11-28"
        }
        closes = {time: close for time, close in closes.items() if close is not self.NO_ROW}
        events, ratio = dict(self.events.get(symbol, {})), 1
        if self.split and opening(self.split, zone) <= self.now.time():
            ratio = 2
            events["splits"] = {"date": opening(self.split, zone), "numerator": 2, "denominator": 1}
        prices = [close and close / ratio for close in closes.values()]
        quote = dict.fromkeys(("open", "high", "low", "close"), prices)
        quote["volume"] = [1000 * ratio] * len(prices)
        meta = {"instrumentType": "EQUITY", "exchangeTimezoneName": zone, "currency": "USD"}
        return {
            "meta": meta | {"validRanges": ["1d"], "priceHint": 2} | self.meta.get(symbol, {}),
            "timestamp": list(closes),
            "indicators": {"quote": [quote if prices and not empty else {}]},
            "events": {k: {"x": e} for k, e in events.items() if e["date"] <= self.now.time()},
        }


class Exchange(requests.Session):
    """`answer` turns a request's query into a body, or a status and a body. It starts as Binance."""

    def __init__(self, now):
        super().__init__()
        self.now, self.pairs, self.answer, self.pages = now, ["BTC/USDT"], self.binance, 0

    def request(self, method, url, **_):
        self.pages += 1
        answer = self.answer(dict(parse_qsl(urlsplit(url).query)))
        return reply(url, *(answer if isinstance(answer, tuple) else (200, answer)))

    def opens(self, first, step=DAY_MS, offset=0):
        """Each candle's time in milliseconds, the unfinished one included. Trading began in 2019."""
        first = max(int(first), 1_546_300_800_000)
        return range(first + (offset - first) % step, int(self.now.time() * 1000) + 1, step)

    def binance(self, query):
        step = {"1m": 60_000, "1h": HOUR_MS, "1d": DAY_MS}[query["interval"]]
        times = self.opens(query["startTime"], step)[: int(query["limit"])]
        return [[time, "100", "100", "100", "100", "5"] for time in times]

    def serve(self, client):
        client.session, client.enableRateLimit = self, False
        client.milliseconds = lambda: int(self.now.time() * 1000)
        client.seconds = lambda: int(self.now.time())
        client.set_markets([_spot_market(pair) for pair in self.pairs])
        return client


def _spot_market(pair):
    base, quote = pair.split("/")
    names = {"id": base + quote, "symbol": pair, "type": "spot", "info": {}}
    names |= {"base": base, "baseId": base, "quote": quote, "quoteId": quote}
    names |= dict.fromkeys(("settle", "settleId", "linear", "inverse"))
    kinds = dict.fromkeys(("swap", "contract", "future", "option", "stock", "margin"), False)
    return names | kinds | {"spot": True, "active": True}
