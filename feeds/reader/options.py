"""The options that override the reader's findings."""

import codecs
import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveInt

from eigentape.engine.plugin import Plugin

Role = Literal[
    "time", "clock", "symbol", "open", "high", "low", "close", "adj_close", "volume", "dividend",
    "split", "id", "adj_factor", "return", "total_return", "prev_close",
]  # fmt: skip
Adjustment = Literal["raw", "split_adjusted", "adjusted"]


def _encoding(name: str) -> str:
    try:
        b"".decode(name)
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}") from None
    return codecs.lookup(name).name


def _separator(given: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '\r\n"\0':
        raise ValueError("a separator is one character, `tab` or `space`")
    return separator


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; write it like Asia/Tokyo") from None
    return name


class TableOptions(Plugin):
    """For any table."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    header: PositiveInt | Literal["none"] | None = None  # the header's line number
    sheet: str | None = None
    layout: Literal["wide"] | None = None
    columns: dict[Role, PositiveInt | str] | None = None  # a name, a number from 1, or none
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None


class ReadOptions(TableOptions):
    """For a table of prices."""

    adjustment: Adjustment | None = None
    values: Literal["prices", "returns", "percent_returns"] = "prices"
    scale: Annotated[float, Field(ge=1e-18, le=1e9)] | None = None  # a factor on prices
    strict: bool = False
