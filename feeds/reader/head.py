"""Finds a table's header among its first rows."""

import re
from dataclasses import dataclass

from eigentape.engine.errors import InputError
from eigentape.feeds.reader import names
from eigentape.feeds.reader.date_cells import looks_like_date
from eigentape.feeds.reader.number_cells import looks_like_number
from eigentape.feeds.reader.options import ReadOptions

Row = list[str]


class NotPrices(InputError):
    """Nothing in it looks like a table of prices."""


@dataclass
class Head:
    body: int  # the index of the first line under the header
    width: int
    headers: Row | None
    tickers: Row | None = None


def is_data(row: Row) -> bool:
    if len(row) < 2 or (names.meaning(row[0]) is not None and not looks_like_date(row[1])):
        return False
    serial = re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", row[0])  # a spreadsheet's day number
    dated = 0 if serial else next((i for i, c in enumerate(row[:20]) if looks_like_date(c)), None)
    return dated is not None and any(looks_like_number(c) for i, c in enumerate(row) if i != dated)


def find_head(rows: list[Row], name: str, options: ReadOptions) -> Head | None:
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        return None
    data = [i for i in filled if is_data(rows[i])]
    known = {i: names.count_known(rows[i]) for i in filled if i not in data}
    at: int | None = max(known, key=known.__getitem__, default=None)
    if isinstance(options.header, int):
        at = options.header - 1
        if at not in filled:
            raise InputError(
                f"{name}: line {options.header}, given as `header`, is empty or missing"
            )
    elif at is None or known[at] < 2 or options.header == "none":
        if not data and (at is None or not known[at] or len(rows[at]) < 2):
            raise not_prices(name, filled[0] + 1, " ".join(rows[filled[0]]))
        if data:
            width = max(len(rows[i]) for i in data)
            above = [i for i in filled if i < data[0] and not any(map(looks_like_date, rows[i]))]
            named = above and sum(map(bool, rows[above[-1]])) >= max(
                sum(map(bool, rows[data[0]])) - 1, 1
            )
            if not named or len(rows[above[-1]]) < 2 or options.header == "none":
                return Head(data[0], width, None)
            at = max(above[-2:], key=lambda i: (known[i] * (len(rows[i]) >= width), i))  # not units
    assert at is not None
    head = Head(at + 1, len(rows[at]), rows[at])
    _add_ticker_row(head, rows, filled, at)
    first = next((rows[i] for i in data if i > at), [])
    undated = not any((m or ("",))[0] == "time" for m in names.meanings(rows[at][:1]))
    # R leaves out the name of the index.
    if len(first) == head.width + 1 and first[-1] and undated and not head.tickers:
        head.headers = ["", *rows[at]]
        head.width = head.width + 1
    return head


def _add_ticker_row(head: Head, rows: list[Row], filled: list[int], at: int) -> None:
    """yfinance writes the fields, the tickers and the date's name on three rows."""
    headers = head.headers = list(rows[at])
    fields = [name for name in headers if name]
    below = [i for i in filled if i > at][:2]
    for i in [*below[:1], *[i for i in filled if i < at][:-3:-1]]:
        row = rows[i] + [""] * (head.width - len(rows[i]))
        labels = [
            j for j, cell in enumerate(row[: head.width]) if cell.lower() in names.TICKER_NAMES
        ]
        corner = labels[0] if labels else 0
        fits = all(row[j] for j, name in enumerate(headers) if name and j != corner)
        repeated = len(set(fields)) < len(fields) and len(set(row) - {""}) > 1
        if fits and (labels or repeated) and not any(map(looks_like_date, row)):
            head.tickers = row
            head.body = max(head.body, i + 1)
            headers[corner] = "" if labels or i > at else headers[corner]
            break
    for i in below:
        (column, name), *others = [(j, cell) for j, cell in enumerate(rows[i]) if cell]
        if i >= head.body and not others and column < head.width and names.meaning(name):
            headers[column] = name
            head.body = i + 1


def not_prices(name: str, line: int, start: str) -> NotPrices:
    start = " ".join(start.split())
    kind = {"{": "JSON", "[": "JSON", "<": "a web page"}.get(start[:1])
    cause = f"this is {kind}, perhaps a vendor's error reply, not" if kind else "no row looks like"
    return NotPrices(
        f"{name}, line {line}: {cause} a table of dates and prices. It begins: {start[:140]!r}"
    )
