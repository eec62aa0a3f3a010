"""From a grid to clean series, one per symbol."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigentape.engine.bars import UTC_OFFSET
from eigentape.engine.clock import DAY
from eigentape.engine.jit import Floats
from eigentape.feeds.reader import names
from eigentape.feeds.reader.dates import NO_TIME, Stamps, local_times, read_stamps, session_times
from eigentape.feeds.reader.grid import Grid, shown
from eigentape.feeds.reader.layout import Layout, find_layout, header_of
from eigentape.feeds.reader.number_cells import is_null, looks_like_number
from eigentape.feeds.reader.numbers import Numbers
from eigentape.feeds.reader.options import ReadOptions
from eigentape.feeds.reader.series import Repairs, Series, clean

Rows = NDArray[np.intp]
_ANNOUNCEMENT = r"^[\d.,:/]+ (Dividend|Capital Gain|Stock Split)s?\s*$"


def extract(grid: Grid, file_symbol: str, options: ReadOptions, repairs: Repairs) -> list[Series]:
    layout = find_layout(grid, options)
    stamps = read_stamps(grid, layout.time, layout.clock, options.date_order)
    if grid.cut_short:
        repairs.note_file("a last line cut short (dropped)", grid.name)
    if (stamps.wall == NO_TIME).any():
        stamps = _drop_undated(grid, layout, stamps)
    stamps = _drop_announcements(grid, layout, stamps)
    if header_of(grid, layout.symbol) == "name" and len(np.unique(stamps.utc)) == len(stamps.utc):
        layout.symbol = None  # one company, which may have been renamed
    if not len(stamps.wall):
        return []
    used = [column for fields in layout.groups.values() for column in fields.values()]
    numbers = Numbers(grid, used, {layout.time}, options.decimal)
    _describe(grid, layout, stamps, numbers)
    headers = {names.plain(header) for header in grid.headers or ()}
    encoding = grid.method.get("encoding", "utf-8")
    guessed = not options.encoding and not encoding.startswith("utf")

    found: list[Series] = []
    for ticker, columns in layout.groups.items():
        fields = {role: numbers.read(i, role == "split") for role, i in columns.items()}
        if "adj_factor" in fields and "close" in fields:
            fields.setdefault("adj_close", fields["close"] * fields["adj_factor"])
        fields.pop("adj_factor", None)
        if "close" not in fields:  # an open, high or low may be on another scale
            fields = {"close": fields["adj_close"]} | {
                r: fields[r] for r in {"volume"} & set(fields)
            }
        for symbol, rows in _rows_by_symbol(grid, layout, ticker or file_symbol):
            if len(layout.groups) > 1 and (blank := np.isnan(fields["close"])).any():
                rows = rows[~blank]  # side by side, a blank is a day with no bar, not dirt
            own = slice(None) if len(rows) == len(stamps.wall) else rows
            times, moved = session_times(
                stamps.wall[own], stamps.utc[own], stamps.in_utc, options.timezone
            )
            series = Series(symbol, times, {r: v[own] for r, v in fields.items()}, grid.name)
            _note_zone(series, stamps._replace(wall=stamps.wall[own], utc=stamps.utc[own]), options)
            clean(series, rows, repairs, grid.error)
            if len(series.times):
                series.from_yfinance = {"dividends", "stocksplits"} <= headers
                if layout.left_out and not found:
                    series.doubt("columns_left_out", -1, f": {layout.left_out}")
                if moved:
                    series.doubt("evenings_moved", -1)
                if guessed and symbol != file_symbol and not symbol.isascii():
                    series.doubt("encoding_guessed", -1, f" ({encoding})")
                found.append(series)
    if options.layout is None:
        _check_guessed_columns(grid, layout, found, options)
    return found


def _note_zone(series: Series, stamps: Stamps, options: ReadOptions) -> None:
    """Intraday bars keep their offset from UTC, as a trading day goes by the local date."""
    wall, utc = stamps.wall, stamps.utc
    if not len(utc) or (not stamps.in_utc and np.array_equal(wall, utc)):
        return
    if not (series.times % DAY).any():
        series.stamp_hour = int(np.median(utc % DAY))
        return
    wall = local_times(utc, options.timezone) if options.timezone else wall
    if (wall != utc).any():
        series.fields[UTC_OFFSET] = (wall - utc).astype(float)


def _drop_undated(grid: Grid, layout: Layout, stamps: Stamps) -> Stamps:
    """Empty rows, comments, headers and footers go. A price with a bad date is an error."""
    dated = stamps.wall != NO_TIME
    last = np.flatnonzero(dated)[-1] if dated.any() else len(dated)
    closes = [f.get("close", f.get("adj_close")) or 0 for f in layout.groups.values()][:50]
    header = grid.headers[layout.time] or None if grid.headers else None
    undated = np.flatnonzero(~dated)
    dates, *prices = (grid.columns[i].take(undated).to_pylist() for i in (layout.time, *closes))
    for row, date, *cells in zip(undated.tolist(), dates, *prices, strict=True):
        text = "" if date is None else str(date).strip().lstrip("\ufeff")
        priced = any(looks_like_number(str(cell)) for cell in cells if not is_null(str(cell)))
        footer = row > last and not text[:1].isdigit()
        garbled = text[:1].isdigit() and row < last
        if (priced or garbled) and not (footer or text == header or text.startswith("#")):
            hint = "; see `date_order`" if stamps.form.endswith("first") else ""
            raise grid.error(row, f"{shown(text)} in {grid.label(layout.time)} is not a date{hint}")
    grid.method["rows skipped"] = f"{len(undated):,} with no date and no price, or below the table"
    return _keep(grid, stamps, dated)


def _drop_announcements(grid: Grid, layout: Layout, stamps: Stamps) -> Stamps:
    """Yahoo's page has rows such as "0.24 Dividend", which the adjusted close also shows."""
    fields = layout.groups.get(None, {})
    if not {"open", "close", "adj_close"} <= set(fields):
        return stamps
    cells = grid.columns[fields["open"]]
    if not pa.types.is_string(cells.type) or not pc.any(pc.match_substring(cells, " ")).as_py():
        return stamps
    named = pc.match_substring_regex(cells, _ANNOUNCEMENT).fill_null(False)
    if not (count := named.true_count):
        return stamps
    grid.method["actions skipped"] = f"{count:,} rows; they are taken from the adjusted close"
    return _keep(grid, stamps, ~named.to_numpy(zero_copy_only=False))


def _keep(grid: Grid, stamps: Stamps, rows: NDArray[np.bool_]) -> Stamps:
    grid.columns = [column.filter(pa.array(rows)) for column in grid.columns]
    grid.lines = grid.lines[rows]
    return stamps._replace(wall=stamps.wall[rows], utc=stamps.utc[rows])


def _rows_by_symbol(grid: Grid, layout: Layout, default: str) -> Iterator[tuple[str, Rows]]:
    everything = np.arange(len(grid.lines))
    if layout.symbol is None or grid.columns[layout.symbol].null_count == len(everything):
        yield default, everything
        return
    encoded = pc.dictionary_encode(grid.columns[layout.symbol], null_encoding="encode")
    labels = [
        str(label or "").strip().lstrip("='").strip('"') for label in encoded.dictionary.to_pylist()
    ]
    symbols, merged = np.unique(labels, return_inverse=True)
    codes = merged[encoded.indices.to_numpy()]
    if symbols[0] == "":
        raise grid.error(int((codes == 0).argmax()), "this row has no symbol")
    header = header_of(grid, layout.symbol) or "symbol"
    if len(symbols) == 1:  # a vendor's code or a company's name is a poorer name than the file's
        yield str(symbols[0]) if header in names.TICKER_NAMES else default, everything
        return
    order = np.argsort(codes, kind="stable")
    yield from zip(
        symbols.tolist(), np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True
    )


def _describe(grid: Grid, layout: Layout, stamps: Stamps, numbers: Numbers) -> None:
    roles = {"time": layout.time, "clock": layout.clock, "symbol": layout.symbol}
    roles |= {} if layout.wide else next(iter(layout.groups.values()))
    shape = "a table of one symbol" if layout.symbol is None else "a row per symbol and time"
    if len(layout.groups) > 1 or layout.wide:
        shape = "a column of closes per symbol" if layout.wide else "symbols side by side"
    grid.method |= {
        "layout": shape + ("" if grid.headers else ", with no header"),
        "columns": ", ".join(f"{r} = {grid.label(i)}" for r, i in roles.items() if i is not None),
        "dates": stamps.form,
        "decimal mark": repr(numbers.decimal),
    }


def _check_guessed_columns(
    grid: Grid, layout: Layout, found: list[Series], options: ReadOptions
) -> None:
    """Refuses where columns without known names do not behave as they were taken to."""
    if layout.wide and 4 <= len(found) <= 12:
        closes = [s.fields["close"] for s in found if len(s.times) == len(found[0].times)]
        if len(closes[0]) > 2 and _hold_a_range(closes):
            raise grid.error(
                None,
                "the columns behave like an open, high, low and close, but their names are not "
                "known; set `columns: {close: NAME, ...}`, or `layout: wide` if they are symbols",
            )
    elif grid.headers is None and not options.columns and found and "open" in found[0].fields:
        first = found[0].fields["open"]
        close = found[0].fields["close"]
        volume = found[0].fields.get("volume", np.zeros(1))
        if (volume % 1).any() and np.ptp(volume / close) < 0.2 and (volume < 2 * close).all():
            raise grid.error(
                0,
                "there is no header, and the fifth number is a price, not a volume; set `columns`",
            )
        gaps = np.abs(first[1:] - close[:-1])
        reversed_gaps = np.abs(close[1:] - first[:-1])
        if len(gaps) >= 20 and np.mean(reversed_gaps < gaps) > 0.75:
            raise grid.error(
                0, "there is no header, and the close seems to come before the open; set `columns`"
            )


def _hold_a_range(columns: list[Floats]) -> bool:
    """Whether one column is always just above three others, and one of those under the rest."""
    for high in columns:
        near = [c for c in columns if (c <= high).all() and np.median(c / high) > 0.9]
        if len(near) >= 4 and any((c == np.min(near, axis=0)).all() for c in near):
            return any(((a < b).any() and (a > b).any()) for a in near for b in near)
    return False
