"""Which column is which, and which of them belong to which symbol."""

import re
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from eigentape.engine.errors import did_you_mean
from eigentape.feeds.reader import names
from eigentape.feeds.reader.date_cells import looks_like_clock, looks_like_date
from eigentape.feeds.reader.grid import Grid
from eigentape.feeds.reader.number_cells import is_null, looks_like_number
from eigentape.feeds.reader.options import ReadOptions

Fields = dict[str, int]  # a role's column

_NOT_SYMBOLS = ("", "index", "level_0", "#", "No.", "S.No", "S.No.")  # row numbers
_MOST_EXTRA_COLUMNS = 12  # beside the prices of one symbol, such as VWAP or a count of trades
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=-]{0,6}")


@dataclass
class Layout:
    time: int
    clock: int | None = None
    symbol: int | None = None
    groups: dict[str | None, Fields] = field(default_factory=dict)  # by symbol, if headers name it
    wide: bool = False
    left_out: str = ""  # columns that might have been symbols


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    headers = grid.headers or [""] * len(grid.columns)
    given = {str(role): _column(grid, name) for role, name in (options.columns or {}).items()}
    meanings = names.meanings(headers)
    time = given.pop("time") if "time" in given else _time_column(grid, meanings)
    layout = Layout(time, given.pop("clock", None), given.pop("symbol", None))
    _require_one_calendar(grid, time)
    if layout.clock is None:
        layout.clock = _clock_column(grid, meanings, time)
    rest = [i for i in range(len(headers)) if i not in (time, layout.clock, layout.symbol)]

    if options.layout == "wide":
        return _wide(grid, layout, rest)
    if grid.tickers:
        layout.groups = _grouped(grid, {i: (headers[i], grid.tickers[i]) for i in rest})
        return layout
    if layout.symbol is None:
        layout.symbol = _symbol_column(grid, meanings, rest)
    return _by_names(grid, layout, {i: meanings[i] for i in rest}, given)


def _by_names(
    grid: Grid, layout: Layout, meanings: dict[int, tuple[str, int] | None], given: Fields
) -> Layout:
    """The remaining headers name fields, or symbols, or both."""
    headers = grid.headers or [""] * len(grid.columns)
    rest = list(meanings)
    free = [i for i in rest if i not in given.values()]
    fields = _fields(grid, {i: meanings[i] for i in free}, given)
    closes = [fields[role] for role in ("close", "adj_close") if role in fields]
    weak = all(names.plain(headers[i]) in names.WEAK_CLOSES and i in free for i in closes)
    unknown = [i for i in free if not meanings[i] and _may_be_symbol(grid, i)]
    many_unknown = len(unknown) > _MOST_EXTRA_COLUMNS
    long = layout.symbol is not None

    # NAV, LOW and MO are tickers as well as the names of fields.
    tickers = all(_TICKER.fullmatch(headers[i]) for i in free if headers[i] not in _NOT_SYMBOLS)
    if tickers and weak and unknown and not long and (len(fields) < 3 or many_unknown):
        return _wide(grid, layout, rest)

    compounds = {i: parts for i in rest if (parts := names.split_compound(headers[i]))}
    quotes = {"bid", "ask"} <= set(map(names.plain, headers))
    if closes and not (unknown and weak and names.plain(headers[closes[0]]) == "value"):
        layout.groups = {None: fields}
        if not (long or given or {"open", "high", "low", "volume"} & set(fields)):
            layout.left_out = ", ".join(grid.label(i) for i in unknown[:3])
    elif grid.headers is None:
        layout.groups = {None: _by_position(grid, [i for i in free if i > layout.time]) | given}
    elif len(compounds) > len(rest) / 2:
        layout.groups = _grouped(grid, compounds)
    elif long or quotes or (fields and not many_unknown):
        raise _no_close(grid)
    else:
        return _wide(grid, layout, rest)
    return layout


def header_of(grid: Grid, column: int | None) -> str:
    return names.plain(grid.headers[column]) if grid.headers and column is not None else ""


def _may_be_symbol(grid: Grid, column: int) -> bool:
    header = grid.headers[column] if grid.headers else ""
    counter = header in _NOT_SYMBOLS or header.startswith("Unnamed: ")
    return (
        not counter
        and not pa.types.is_temporal(grid.columns[column].type)
        and _is_numeric(grid, column)
    )


def _require_one_calendar(grid: Grid, time: int) -> None:
    """Tables pasted side by side each bring their own dates."""
    name = header_of(grid, time)
    for i, header in enumerate(grid.headers or ()):
        twin = i != time and name and names.plain(header).rstrip("0123456789") == name
        if twin and not grid.columns[i].equals(grid.columns[time]):
            raise grid.error(
                None, f"columns {time + 1} and {i + 1} hold different dates; save each table apart"
            )


def _sample(grid: Grid, column: int) -> list[Any]:
    cells = grid.columns[column].drop_null()[:8].to_pylist()
    return [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def _is_numeric(grid: Grid, column: int) -> bool:
    cells = [str(cell) for cell in _sample(grid, column) if not is_null(str(cell))]
    return not cells or any(map(looks_like_number, cells))


def _column(grid: Grid, name: int | str) -> int:
    headers = grid.headers or []
    for i, header in enumerate(headers):
        if header.strip().casefold() == str(name).strip().casefold():
            return i
    if str(name).isdecimal() and 1 <= int(name) <= len(grid.columns):
        return int(name) - 1
    hint = did_you_mean(str(name), headers)
    raise grid.error(None, f"`columns` names {name!r}, which is not in the file{hint}")


def _time_column(grid: Grid, meanings: list[tuple[str, int] | None]) -> int:
    named = [
        i for _, i in sorted((m[1], i) for i, m in enumerate(meanings) if m and m[0] == "time")
    ]
    unnamed = [i for i, m in enumerate(meanings[:20]) if m is None]
    for i in [*named, *unnamed]:
        if any(looks_like_date(str(cell)) for cell in _sample(grid, i)):
            return i
    if named or (unnamed[:1] == [0] and grid.unit == "line"):
        return named[0] if named else 0
    raise grid.error(None, "no column holds dates; name it with `columns: {time: NAME}`")


def _clock_column(grid: Grid, meanings: list[tuple[str, int] | None], time: int) -> int | None:
    for i, found in enumerate(meanings[:20]):
        named = found is not None and found[0] in ("time", "clock")
        if i != time and (named or i == time + 1):
            cells = [str(cell) for cell in _sample(grid, i)]
            digits = i == time + 1 and all(c.isdigit() and len(c) < 7 for c in cells)
            padded = grid.headers is None and "000000" in cells  # Finam's, in daily bars
            called_time = header_of(grid, i) == "time"
            if cells and (looks_like_clock(cells[0]) or (digits and (called_time or padded))):
                return i
    return None


def _symbol_column(
    grid: Grid, meanings: list[tuple[str, int] | None], rest: list[int]
) -> int | None:
    if grid.headers is None:
        return next((i for i in rest if not _is_numeric(grid, i)), None)
    named = sorted((m[1], i) for i in rest if (m := meanings[i]) and m[0] == "symbol")
    priced = any(m and m[0] in ("close", "adj_close") for m in meanings)
    # Without a close this may be a column per symbol, and SYM or TIC one of the tickers.
    return next((i for _, i in named if priced or not _is_numeric(grid, i)), None)


def _fields(grid: Grid, meanings: dict[int, tuple[str, int] | None], given: Fields) -> Fields:
    fields = dict(given)
    ranks = {}
    for rank, i, role in sorted((m[1], i, m[0]) for i, m in meanings.items() if m):
        if role in names.NUMBER_ROLES and role not in fields:
            fields[role] = i
            ranks[role] = rank
        elif ranks.get(role) == rank and role in names.PRICE_ROLES:
            raise grid.error(
                None,
                f"columns {fields[role] + 1} and {i + 1} could both be the {role}; "
                f"choose with `columns: {{{role}: {i + 1}}}`",
            )
    return fields


def _grouped(grid: Grid, columns: dict[int, tuple[str, str]]) -> dict[str | None, Fields]:
    by_ticker: dict[str, dict[int, tuple[str, int] | None]] = {}
    for i, (header, ticker) in columns.items():
        by_ticker.setdefault(ticker, {})[i] = names.meaning(header)
    groups = {ticker: _fields(grid, meanings, {}) for ticker, meanings in by_ticker.items()}
    priced: dict[str | None, Fields] = {
        t: f for t, f in groups.items() if {"close", "adj_close"} & set(f)
    }
    if not priced:
        raise _no_close(grid)
    return priced


def _by_position(grid: Grid, columns: list[int]) -> Fields:
    numeric = [i for i in columns if _is_numeric(grid, i) and _sample(grid, i)]
    if len(numeric) == 1:
        return {"close": numeric[0]}
    if len(numeric) < 4:
        raise grid.error(
            0, "there is no header to say which number is the close; set `columns: {close: NUMBER}`"
        )
    return dict(zip(("open", "high", "low", "close", "volume"), numeric, strict=False))


def _wide(grid: Grid, layout: Layout, rest: list[int]) -> Layout:
    headers = grid.headers or [str(i + 1) for i in range(len(grid.columns))]
    for i in rest:
        if grid.headers and not _may_be_symbol(grid, i):
            grid.method["left out"] = grid.label(i)
            continue
        if headers[i] in layout.groups:
            raise grid.error(None, f"the symbol {grid.label(i)} heads two columns")
        layout.groups[headers[i]] = {"close": i}
    if not layout.groups:
        raise _no_close(grid)
    layout.wide = True
    layout.symbol = None
    return layout


def _no_close(grid: Grid) -> Exception:
    found = ", ".join(grid.label(i) for i in range(min(len(grid.columns), 12)))
    return grid.error(
        None,
        f"no column is named like a close ({found}); name it with "
        "`columns: {close: NAME}`, or set `layout: wide` if each column is a symbol",
    )
