"""The same three made-up bars, as vendors and people save them."""

import json

DATES, CLOSES = ["2024-01-12", "2024-01-15", "2024-01-16"], [1010.5, 1012.25, 1009.0]


def fill(header, row, dates=DATES, number="{}".format):
    """In `row`, d is the date and o, h, l and c the prices."""
    rows = [
        row.format(d=d, o=number(c - 1), h=number(c + 2), l=number(c - 3), c=number(c))
        for d, c in zip(dates, CLOSES, strict=True)
    ]
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def german(value):
    return f"{value:,.2f}".translate({44: 46, 46: 44})


SECONDS = [1705017600, 1705276800, 1705363200]
LAYOUTS = {
    "yahoo": fill("Date,Open,High,Low,Close,Adj Close,Volume", "{d},{o},{h},{l},{c},{c},100"),
    "yahoo, copied from the page": fill("Date\tOpen\tHigh\tLow\tClose*\tAdj Close**", "{d}\t{o}\t{h}\t{l}\t{c}\t{c}", ["Jan 12, 2024", "Jan 15, 2024", "Jan 16, 2024"], "{:,.2f}".format),
    "yfinance": fill("Price,Close,High,Low,Open\nTicker,X,X,X,X\nDate,,,,", "{d},{c},{h},{l},{o}"),
    "yfinance by ticker": fill("Ticker,X,X,X,X\nPrice,Open,High,Low,Close\nDate,,,,", "{d},{o},{h},{l},{c}"),
    "tokyo": fill("Date,Open,High,Low,Close", "{d} 00:00:00+09:00,{o},{h},{l},{c}"),
    "stamped at the close": fill("Date,Open,High,Low,Close", "{d}T21:00:00-05:00,{o},{h},{l},{c}"),
    "stooq": fill("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "X,D,{d},000000,{o},{h},{l},{c}", [20240112, 20240115, 20240116]),
    "nasdaq": fill("Date,Close/Last,Volume,Open,High,Low", "{d},${c},5,${o},${h},${l}", ["01/12/2024", "01/15/2024", "01/16/2024"]),
    "investing": fill('"Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol."', '"{d}","{c}","{o}","{h}","{l}","3,1M"', ["12.01.2024", "15.01.2024", "16.01.2024"], german) + '"","Hoch:9","Tief:1"\n',
    "binance": fill("", "{d}000,{o},{h},{l},{c},5,{d}999,7", SECONDS),
    "binance in microseconds": fill("open_time,open,high,low,close", "{d},{o},{h},{l},{c}", [SECONDS[0] * 10**3, SECONDS[1] * 10**6, SECONDS[2] * 10**6]),
    "polygon": fill("v,o,c,h,l,t", "5,{o},{c},{h},{l},{d}000000000", SECONDS),
    "metatrader": fill("", "{d},00:00,{o},{h},{l},{c},1", ["2024.01.12", "2024.01.15", "2024.01.16"]),
    "alpha vantage": fill("date,1. open,2. high,3. low,4. close", "{d},{o},{h},{l},{c}"),
    "quantmod": fill('"Index","X.Open","X.High","X.Low","X.Close"', "{d},{o},{h},{l},{c}"),
    "r": fill('"open" "high" "low" "close"', '"{d}" {o} {h} {l} {c}'),
    "netease": fill("日期,股票代码,收盘价,最高价,最低价,开盘价,前收盘", "{d},'000001,{c},{h},{l},{o},1").encode("gbk"),
    "japanese": fill("日付,始値,高値,安値,終値", "{d},{o},{h},{l},{c}", ["2024年1月12日", "2024年1月15日", "2024年1月16日"]).encode("cp932"),
    "korean": fill("날짜,시가,고가,저가,종가", "{d},{o},{h},{l},{c}").encode("cp949"),
    "russian": fill("Дата;Откр.;Макс.;Мин.;Цена", "{d};{o};{h};{l};{c}", number=lambda v: german(v).replace(".", " ")).encode("cp1251"),
    "french": fill("sep=;\nDate;Ouverture;Plus haut;Plus bas;Clôture", "{d};{o} €;{h} €;{l} €;{c} €", ["12 janv. 2024", "15 janv. 2024", "16 janv. 2024"], german).encode("cp1252"),
    "day numbers": fill("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", [45303, 45306, 45307]),
    "two-digit years": fill("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", ["12-Jan-24", "15-Jan-24", "16-Jan-24"]),
    "year first in two digits": fill("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", ["24/01/12", "24/01/15", "24/01/16"]),
    "google sheets, italian": fill("Data;Open;High;Low;Close", "{d} 16.00.00;{o};{h};{l};{c}", ["12/01/2024", "15/01/2024", "16/01/2024"], german),
    "google sheets, korean": fill("Date,Open,High,Low,Close", "{d} 오후 3:30:00,{o},{h},{l},{c}", ["2024. 1. 12", "2024. 1. 15", "2024. 1. 16"]),
    "renamed": fill("Date,Name,Open,High,Low,Close,Dividend (%)", "{d},of {d},{o},{h},{l},{c},2.5"),
    "j-quants": fill("Date,O,H,L,C,UL,LL,Vo,Va,AdjFactor,AdjO,AdjH,AdjL,AdjC", "{d},{o},{h},{l},{c},0,0,5,9,1,{o},{h},{l},{c}"),
    "compustat": fill("gvkey,iid,datadate,tic,ajexdi,prccd,prchd,prcld,prcod", "001234,01,{d},X,1,{c},{h},{l},{o}"),
    "coinbase": fill("", "{d},{l},{h},{o},{c},5", SECONDS),
    "kucoin": fill("", "{d},{o},{c},{h},{l},5,7", SECONDS),
    "json lines": fill("", '{{"t": "{d}", "o": {o}, "h": {h}, "l": {l}, "c": {c}}}'),
    "titled": "Prices\nSaved,2024-02-01,3\n\n" + fill("DATE, OPEN, HIGH, LOW, CLOSE", "{d}, {o}, {h}, {l}, {c}\n") + "Total,1,2,3,4\n",
}  # fmt: skip

FRENCH = """This file was created by a made-up program using the 202403 database.
Each value is the return at the close of a time, in percent, Inc.

Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,Food ,Low  ,Gold ,RF
202311,   10.00,  -99.99,   -1.00,    0.40
202312,  -50.00,    2.00,   -2.00,    0.40
202401,  100.00,   -3.00,    4.00,    0.40


  Average Equal Weighted Returns -- Monthly
,Food ,Low  ,Gold ,RF
202311,    1.00,    1.00,    1.00,    0.40
202312,    1.00,    1.00,    1.00,    0.40

 Annual Factors: January-December
,Food ,Low  ,Gold ,RF
  2023,    5.00,    5.00,    5.00,    4.90

Copyright 2024 Nobody
"""


def yahoo_chart():
    """Sydney opens on the evening before in UTC. A dividend of 1 goes ex on the second day."""
    opens = [second - 3600 for second in SECONDS]
    closes = [100.0, 99.0, 98.0]
    chart = {
        "meta": {"symbol": "ZORB.AX", "exchangeTimezoneName": "Australia/Sydney"},
        "timestamp": opens,
        "events": {"dividends": {str(opens[1]): {"amount": 1.0, "date": opens[1]}}},
        "indicators": {
            "quote": [dict.fromkeys(("open", "high", "low", "close"), closes)],
            "adjclose": [{"adjclose": [99.0, 99.0, 98.0]}],
        },
    }
    return json.dumps({"chart": {"result": [chart], "error": None}})
