"""A file as cells: finds the separator and the header, and cuts the rows into columns."""

import csv
import io
import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from eigentape.engine.errors import InputError
from eigentape.feeds.reader import names
from eigentape.feeds.reader.dates import looks_like_date
from eigentape.feeds.reader.numbers import looks_like_number
from eigentape.feeds.reader.options import ReadOptions

MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
MAX_LINE = 2_000_000
_SEPARATORS = "\t;|, "
_SAMPLES = (12, 200)  # lines searched for the header: a few, and more if they hold no prices

Row = list[str]


class NotPrices(InputError):
    """Nothing in it looks like a table of prices."""


@dataclass
class Grid:
    name: str
    columns: list[Any]  # Arrow arrays
    lines: NDArray[np.int64]  # where each row stands in the file
    headers: Row | None
    tickers: Row | None = None  # a second header row, for several symbols side by side
    separator: str = ""
    quoted: bool = False
    unit: str = "line"
    findings: dict[str, str] = field(default_factory=dict)
    cut_short: bool = False

    def error(self, row: int | None, cause: str) -> InputError:
        place = "" if row is None else f", {self.unit} {self.lines[row]}"
        return InputError(f"{self.name}{place}: {cause}")

    def label(self, column: int) -> str:
        named = self.headers and self.headers[column]
        return shown(named) if named else f"column {column + 1}"


@dataclass
class _Head:
    body: int  # the index of the first line under the header
    width: int
    headers: Row | None
    tickers: Row | None = None


def shown(cell: Any) -> str:
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def from_text(text: str, name: str, options: ReadOptions) -> Grid | None:
    """None if the file holds no rows."""
    if re.match(r"\s*(\{|\[\s*[\[{]|<[!?]|<html)", text[:1000], re.IGNORECASE):
        raise _not_prices(name, 1, text[:1000])
    for size in _SAMPLES:
        *lines, rest = text.split("\n", size)
        lines += [rest] if len(lines) < size else []
        if max(map(len, lines)) > MAX_LINE:
            raise InputError(f"{name}: a line is longer than the limit of {MAX_LINE:,} characters")
        present = options.separator or [s for s in _SEPARATORS if any(s in line for line in lines)]
        samples = {s: [_cells(line, s) for line in lines] for s in present or ","}
        counts = {s: sum(map(_is_data, rows)) for s, rows in samples.items()}
        separator = max(counts, key=counts.__getitem__)
        if counts[separator] > 2:
            break
    if not counts[separator]:
        separator = max(samples, key=lambda s: max(map(names.count_known, samples[s])))
    head = _find_head(samples[separator], name, options)
    body = "".join(text.split("\n", head.body)[head.body :]) if head else ""
    if head is None or not body or body.isspace():
        return None
    _check_size(name, head.width, body.count("\n"))
    grid = _quickly(body, separator, name, head) if separator != " " else None
    if grid is None:
        rows, numbers = _slowly(body, separator, name, head.body)
        cut = not body.endswith("\n") and len(rows) > 1 and len(rows[-1]) < len(rows[-2])
        cut = cut and any(map(looks_like_date, rows[-1]))
        grid = _assemble(rows[: len(rows) - cut], numbers[: len(rows) - cut], name, head)
        grid.cut_short = cut
    grid.separator, grid.quoted = separator, '"' in body
    grid.findings["separator"] = {"\t": "tab", " ": "space"}.get(separator, repr(separator))
    return grid


def from_rows(rows: list[Row], name: str, options: ReadOptions) -> Grid | None:
    head = _find_head(rows[: _SAMPLES[-1]], name, options)
    if head is None or head.body >= len(rows):
        return None
    grid = _assemble(rows[head.body :], list(range(head.body + 1, len(rows) + 1)), name, head)
    grid.unit = "row"
    return grid


def _check_size(name: str, width: int, rows: int) -> None:
    if width > MAX_COLUMNS or width * rows > MAX_CELLS:
        raise InputError(
            f"{name}: over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        )


def _cells(line: str, separator: str) -> Row:
    try:
        return [cell.strip() for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return [line]


def _reader(lines: Any, separator: str) -> Any:
    stripped = (line.strip() + "\n" for line in lines) if separator == " " else lines
    return csv.reader(stripped, delimiter=separator, skipinitialspace=True)


def _is_data(row: Row) -> bool:
    if len(row) < 2 or (names.meaning(row[0]) is not None and not looks_like_date(row[1])):
        return False
    serial = re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", row[0])  # a spreadsheet's day number
    dated = 0 if serial else next((i for i, c in enumerate(row[:20]) if looks_like_date(c)), None)
    return dated is not None and any(looks_like_number(c) for i, c in enumerate(row) if i != dated)


def _find_head(rows: list[Row], name: str, options: ReadOptions) -> _Head | None:
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        return None
    data = [i for i in filled if _is_data(rows[i])]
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
            raise _not_prices(name, filled[0] + 1, " ".join(rows[filled[0]]))
        if data:
            width = max(len(rows[i]) for i in data)
            above = [i for i in filled if i < data[0] and not any(map(looks_like_date, rows[i]))]
            named = above and sum(map(bool, rows[above[-1]])) >= max(
                sum(map(bool, rows[data[0]])) - 1, 1
            )
            if not named or len(rows[above[-1]]) < 2 or options.header == "none":
                return _Head(data[0], width, None)
            at = max(above[-2:], key=lambda i: (known[i] * (len(rows[i]) >= width), i))  # not units
    assert at is not None
    head = _Head(at + 1, len(rows[at]), rows[at])
    _add_ticker_row(head, rows, filled, at)
    first = next((rows[i] for i in data if i > at), [])
    undated = not any((m or ("",))[0] == "time" for m in names.meanings(rows[at][:1]))
    # R leaves out the name of the index.
    if len(first) == head.width + 1 and first[-1] and undated and not head.tickers:
        head.headers, head.width = ["", *rows[at]], head.width + 1
    return head


def _add_ticker_row(head: _Head, rows: list[Row], filled: list[int], at: int) -> None:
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
        if (
            fits
            and (labels or (len(set(fields)) < len(fields) and len(set(row) - {""}) > 1))
            and not any(map(looks_like_date, row))
        ):
            head.tickers, head.body, headers[corner] = (
                row,
                max(head.body, i + 1),
                "" if labels or i > at else headers[corner],
            )
            break
    for i in below:
        (column, name), *others = [(j, cell) for j, cell in enumerate(rows[i]) if cell]
        if i >= head.body and not others and column < head.width and names.meaning(name):
            headers[column], head.body = name, i + 1


def _not_prices(name: str, line: int, start: str) -> NotPrices:
    start = " ".join(start.split())
    kind = {"{": "JSON", "[": "JSON", "<": "a web page"}.get(start[:1])
    cause = f"this is {kind}, perhaps a vendor's error reply, not" if kind else "no row looks like"
    return NotPrices(
        f"{name}, line {line}: {cause} a table of dates and prices. It begins: {start[:140]!r}"
    )


def _quickly(body: str, separator: str, name: str, head: _Head) -> Grid | None:
    """Arrow's parser, for a file whose rows all have the header's width."""
    columns = [str(i) for i in range(head.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(body.encode()),
            pyarrow.csv.ReadOptions(column_names=columns, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(columns, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + (not body.endswith("\n")) or f'{separator} "' in body:
        return None
    lines = np.arange(len(table)) + head.body + 1
    return Grid(
        name, [c.combine_chunks() for c in table.columns], lines, head.headers, head.tickers
    )


def _slowly(body: str, separator: str, name: str, skipped: int) -> tuple[list[Row], list[int]]:
    reader = _reader(io.StringIO(body), separator)
    rows, numbers, line = [], [], skipped + 1
    try:
        for row in reader:
            if reader.line_num + skipped > line and sum(cell.count(separator) for cell in row) > 2:
                raise csv.Error("a quotation mark is never closed")
            rows.append(row)
            numbers.append(line)
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}") from None
    return rows, numbers


def _assemble(rows: list[Row], numbers: list[int], name: str, head: _Head) -> Grid:
    for row, line in zip(rows, numbers, strict=True):
        if any(cell.strip() for cell in row[head.width :]) and _is_data([c.strip() for c in row]):
            raise InputError(
                f"{name}, line {line}: {len(row)} fields where {head.width} were expected; "
                "a number or text that holds the separator needs quotation marks"
            )
    padded = itertools.zip_longest(
        *(row[: head.width] for row in rows), [""] * head.width, fillvalue=""
    )
    columns = [pa.array([cell.strip() or None for cell in c[:-1]], pa.string()) for c in padded]
    return Grid(name, columns, np.array(numbers, np.int64), head.headers, head.tickers)
