"""Numbers as people write them. Which mark is the decimal one is settled by the whole file."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigentape.engine.compiled import Floats

if TYPE_CHECKING:
    from eigentape.feeds.reader.grid import Grid

NULLS = {
    "",
    "null",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "#n/a n/a",
    "#nv",
    "none",
    "nil",
    "nd",
    "n.a.",
    "<na>",
    "nat",
}
_MULTIPLES = {"k": 3, "m": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9, "mrd": 9, "md": 9, "t": 12}
_MULTIPLES |= {"万": 4, "萬": 4, "亿": 8, "億": 8, "만": 4, "억": 8}
_MULTIPLES |= {"тыс": 3, "млн": 6, "млрд": 9, "\u043a": 3, "\u043c": 6}
_CURRENCY = r"(?:[A-Z]{0,2}\$|[A-Z]{3}|(?:kr|Fr|Rs|Rp|z[łl]|Kč|Ft)\.?|[^\x00-\x7f\d]{1,3}\.?)"
_NUMBER = re.compile(
    rf"(?P<minus>[-(])?\+?(?:{_CURRENCY} ?)?(?P<inner>-)?"
    r"(?P<digits>\d[\d.,' ]*?|[.,]\d+)(?:[eE](?P<exponent>[-+]?\d{1,3}))?"
    rf" ?(?P<multiple>(?i:{'|'.join(_MULTIPLES)})\.?)?(?: ?{_CURRENCY})?\)?(?P<percent> ?%)?"
)
_GROUPED = re.compile(r"\d*|\d{1,3}(_\d{2,3})*_\d{3}")
_OTHER = {".": ",", ",": "."}
_UNSURE = "?"


class _Parts(NamedTuple):
    digits: str
    exponent: int
    negative: bool
    scientific: bool
    percent: bool


def _parts(cell: str) -> _Parts | None:
    if len(cell) > 60:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    found = _NUMBER.fullmatch(cell.strip().lstrip("='").strip('"'))
    if not found:
        return None
    multiple = _MULTIPLES.get((found["multiple"] or "").lower().rstrip("."), 0)
    return _Parts(
        found["digits"].strip(),
        int(found["exponent"] or 0) + multiple,
        bool(found["minus"] or found["inner"]),
        bool(found["exponent"]),
        bool(found["percent"]),
    )


def looks_like_number(cell: str) -> bool:
    return _parts(cell) is not None


def is_null(cell: str | None) -> bool:
    return cell is None or cell.strip().strip("-\u2013\u2014.").lower() in NULLS | {"n.a"}


def _decimal_mark(parts: _Parts) -> str | None:
    """What one number shows: "." or ",", unsure (141.264), or None if it has no mark."""
    marks = re.findall(r"[.,]", parts.digits)
    if not marks or parts.scientific:
        return None
    if len(marks) > 1:
        return _OTHER[marks[0]] if len(set(marks)) == 1 else str(marks[-1])
    whole, fraction = parts.digits.split(marks[0])
    could_group = len(fraction) == 3 and re.fullmatch(r"[1-9]\d{0,2}", whole)
    return _UNSURE if could_group else str(marks[0])


def _value(parts: _Parts, decimal: str) -> float | None:
    digits = parts.digits.replace(_OTHER[decimal], decimal) if parts.scientific else parts.digits
    whole, _, fraction = digits.partition(decimal)
    whole = re.sub(r"[.,' ]", "_", whole)
    if not _GROUPED.fullmatch(whole) or not re.fullmatch(r"\d*", fraction) or parts.percent:
        return None
    value = float(f"{whole.replace('_', '') or 0}.{fraction}e{parts.exponent}")
    return -value if parts.negative else value


class Numbers:
    """Reads the given columns of a grid."""

    def __init__(
        self, grid: "Grid", columns: list[int], ignored: set[int], decimal: str | None
    ) -> None:
        self._grid, self._ignored = grid, ignored
        self._plain = {column: _plainly(grid.columns[column]) for column in columns}
        self._texts = [c for c in columns if pa.types.is_string(grid.columns[c].type)]
        clean = all(values is not None for values in self._plain.values())
        # Whoever writes decimal commas does not separate bare fields with commas.
        obvious = clean and (not self._texts or (grid.separator == "," and not grid.quoted))
        self.decimal = decimal or ("." if obvious else self._settle(clean))

    def read(self, column: int, ratios: bool = False) -> Floats:
        values = self._plain[column]
        if values is None or (self.decimal == "," and column in self._texts):
            cells = self._grid.columns[column].to_pylist()
            values = np.array(
                [self._cell(column, r, c, ratios) for r, c in enumerate(cells)], float
            )
        sizes = np.abs(values)
        too_large, specks = sizes > 1e18, sizes < 1e-30  # dividing by a speck could overflow
        if too_large.any():
            row = int(too_large.argmax())
            raise self._grid.error(row, f"{self._grid.label(column)} is {values[row]}, too large")
        return np.where(specks, 0.0, values) if specks.any() else values

    def _cell(self, column: int, row: int, cell: Any, ratios: bool) -> float:
        cell = None if cell is None else str(cell)
        if is_null(cell):
            return math.nan
        if ratios and (ratio := re.fullmatch(r"(\d{1,6}) ?(?:[:/]|for) ?([1-9]\d{0,5})", cell)):
            return int(ratio[1]) / int(ratio[2])
        parts = _parts(cell)
        value = _value(parts, self.decimal) if parts else None
        if value is None:
            mark = f" with the decimal mark {self.decimal!r}; see `decimal`" if parts else ""
            label = self._grid.label(column)
            raise self._grid.error(row, f"{label} holds {cell[:40]!r}, which is not a number{mark}")
        return value

    def _numbers_in(self, columns: list[int]) -> Iterator[tuple[int, str, _Parts]]:
        for column in columns:
            for row, cell in enumerate(self._grid.columns[column].to_pylist()):
                if cell and (parts := _parts(cell)):
                    yield row, cell, parts

    def _settle(self, clean: bool) -> str:
        grid = self._grid
        first: dict[str | None, tuple[int, str]] = {}
        ungrouped = False
        for row, cell, parts in self._numbers_in(self._texts):
            mark = _decimal_mark(parts)
            if clean and mark == ".":  # all are plain, so none can say otherwise
                return mark
            first.setdefault(mark, (row, cell))
            ungrouped |= len(parts.digits) > 3 and parts.digits.isdigit()
        if "." in first and "," in first:
            (early, one), (row, other) = sorted((first["."], first[","]))
            raise grid.error(
                row,
                f"{other!r} and {one!r} on {grid.unit} {grid.lines[early]} have different decimal "
                "marks; correct one, or set `decimal`",
            )
        if "," in first or "." in first or _UNSURE not in first:
            return "," if "," in first else "."
        unused = [
            i
            for i, column in enumerate(grid.columns)
            if pa.types.is_string(column.type) and i not in self._plain and i not in self._ignored
        ]
        elsewhere = {_decimal_mark(p) for _, _, p in self._numbers_in(unused) if p.percent}
        if len(shown := elsewhere & {".", ","}) == 1:
            return str(shown.pop())
        row, cell = first[_UNSURE]
        usual = "," if grid.separator == ";" else "."
        if usual in cell and (ungrouped or (grid.separator == "," and not grid.quoted)):
            return usual
        raise grid.error(
            row,
            f"in {cell!r} the mark may be decimal or for thousands, and no other number in the "
            'file shows which; set `decimal` to "." or ","',
        )


def _plainly(column: Any) -> Floats | None:
    """The fast path: a column that Arrow can read as it stands."""
    try:
        floats = column if column.type == pa.float64() else column.cast(pa.float64(), safe=False)
        return floats.to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
