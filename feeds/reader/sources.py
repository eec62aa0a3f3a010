"""Finds the files behind a path, unpacks them, and hands each table on as a grid."""

import bz2
import contextlib
import datetime
import glob
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from eigentape.engine.errors import InputError, did_you_mean, require_extra
from eigentape.feeds.reader import grid as grids
from eigentape.feeds.reader.decoding import decode
from eigentape.feeds.reader.grid import MAX_CELLS, Grid
from eigentape.feeds.reader.names import count_known
from eigentape.feeds.reader.options import ReadOptions
from eigentape.feeds.reader.series import transpose_into

MAX_BYTES = 1 << 30  # of a file, unpacked
MAX_MEMBERS = 20_000
MAX_SHEET_CELLS = 20_000_000
_SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|prn|parquet|pq|xlsx|xlsm|xls|ods|zip|gz|bz2|xz)){1,2}$", re.IGNORECASE
)
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
)

Found = tuple[str, str, Grid | None]  # where, the symbol that its name suggests, and any rows


def stem(name: str) -> str:
    return _SUFFIX.sub("", name) or name


def _is_price_file(name: str) -> bool:
    notes = stem(name).lower() in ("readme", "license", "licence", "notes")
    return bool(_SUFFIX.search(name)) and not name.startswith((".", "~$")) and not notes


def files_at(path: Path) -> list[Path]:
    try:
        if path.is_file():
            return [path]
        found = path.iterdir() if path.is_dir() else _matching(path)
        files = sorted(file for file in found if _is_price_file(file.name) and file.is_file())
        if files:
            return files
        if path.is_dir():
            raise InputError(f"{path}: this folder has no CSV, Excel, Parquet or zip files")
        nearby = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    hint = did_you_mean(path.name, nearby)
    raise InputError(f"{path}: no such file or folder{hint if hint.endswith('?') else ''}")


def _matching(pattern: Path) -> list[Path]:
    """Brackets in a folder that exists are its name, not a pattern."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    return [root / name for name in names]


def grids_in(file: Path, options: ReadOptions, growing: bool) -> Iterator[Found]:
    try:
        _check_size(str(file), file.stat().st_size)
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    return _unpack(data, str(file), stem(file.name), options, growing, depth=0)


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name}: larger, unpacked, than the limit of {MAX_BYTES >> 20:,} MB")


@contextlib.contextmanager
def _damaged(name: str, *errors: type[BaseException]) -> Iterator[None]:
    errors += _DAMAGE
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"{name}: the file is damaged, locked or cut short ({error})") from None


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    chunks: list[bytes] = []
    while chunk := stream.read(1 << 22):
        chunks.append(chunk)
        _check_size(name, (len(chunks) - 1 << 22) + len(chunk))
    return b"".join(chunks)


def _unpack(
    data: bytes, name: str, symbol: str, options: ReadOptions, growing: bool, depth: int
) -> Iterator[Found]:
    packer = next((module for magic, module in _PACKERS.items() if data.startswith(magic)), None)
    is_zip = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if (packer or is_zip) and depth >= 2:
        raise InputError(f"{name}: archives are nested deeper than the limit of 2")
    if packer:
        with _damaged(name):
            inner = _read_within_limit(packer.open(io.BytesIO(data)), name)
        yield from _unpack(inner, name, symbol, options, False, depth + 1)
    elif is_zip:
        yield from _zip(data, name, symbol, options, depth)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _workbook(data, name, symbol, options)
    elif data.startswith(b"PAR1"):
        yield name, symbol, _parquet(data, name)
    else:
        text, encoding = decode(data, name, options.encoding, growing)
        grid = grids.from_text(text, name, options)
        if grid:
            grid.findings = {"encoding": encoding} | grid.findings
        yield name, symbol, grid


def _zip(data: bytes, name: str, symbol: str, options: ReadOptions, depth: int) -> Iterator[Found]:
    with _damaged(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    _check_size(name, sum(member.file_size for member in members))
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{name}: more files than the limit of {MAX_MEMBERS:,}")
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        yield from _workbook(data, name, symbol, options)
        return
    files = {m.filename: PurePosixPath(m.filename).name for m in members if m.filename[-1:] != "/"}
    wanted = sorted(path for path, file in files.items() if _is_price_file(file))
    if not wanted:
        raise InputError(f"{name}: this archive has no CSV, Excel or Parquet files")
    for path in wanted:
        with _damaged(name):
            inner = archive.read(path)
        yield from _unpack(inner, f"{name}/{path}", stem(files[path]), options, False, depth + 1)


def _parquet(data: bytes, name: str) -> Grid | None:
    import pyarrow.parquet

    with _damaged(name, pa.ArrowException, KeyError, TypeError):
        file = pyarrow.parquet.ParquetFile(pa.py_buffer(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{name}: over the limit of {MAX_CELLS:,} cells")
        return from_frame(file.read().to_pandas(), name)


def from_frame(frame: "pd.DataFrame | pd.Series[Any]", name: str) -> Grid | None:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(str(frame.name or "close"))
    if frame.empty:
        return None
    levels = range(frame.columns.nlevels)
    rows = [list(map(str, frame.columns.get_level_values(level).tolist())) for level in levels]
    rows.sort(key=lambda row: count_known(list(set(row))), reverse=True)
    if set(frame.dtypes) == {np.dtype(float)}:  # without making a Series of each column
        block = frame.to_numpy().T
        if not block.flags.c_contiguous:
            block = np.empty(block.shape)
            transpose_into(block, frame.to_numpy())
        columns: list[Any] = list(block)
    else:
        columns = [column for _, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):
        levels = range(frame.index.nlevels)
        columns = [*map(frame.index.get_level_values, levels), *columns]
        rows = [[str(level or "") for level in frame.index.names] + row for row in rows]
    lines = np.arange(len(frame)) + 1
    tickers = rows[1] if len(rows) > 1 else None
    return Grid(
        name, [_to_arrow(column) for column in columns], lines, rows[0], tickers, unit="row"
    )


def _to_arrow(column: Any) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    if column.dtype.kind in "fiuM":
        return pa.array(column)
    return pa.array([None if pd.isna(c) is True else _text(c) for c in column], pa.string())


def _workbook(data: bytes, name: str, symbol: str, options: ReadOptions) -> Iterator[Found]:
    require_extra("python_calamine", "excel")
    from python_calamine import CalamineError, CalamineWorkbook

    with _damaged(name, CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if options.sheet and options.sheet not in book.sheet_names:
        hint = did_you_mean(options.sheet, book.sheet_names)
        raise InputError(f"{name}: there is no sheet {options.sheet!r}{hint}")
    found, refusal = {}, None
    for title in [options.sheet] if options.sheet else book.sheet_names:
        with _damaged(name, CalamineError):
            sheet = book.get_sheet_by_name(title)
            if (sheet.total_height + 1) * (sheet.total_width + 1) > MAX_SHEET_CELLS:
                raise InputError(f"{name}: over the limit of {MAX_SHEET_CELLS:,} cells a sheet")
            rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        try:
            if grid := grids.from_rows(rows, f"{name}, sheet {title}", options):
                grid.findings["sheet"], found[title] = title, grid
        except grids.NotPrices as error:  # a sheet of notes
            refusal = refusal or error
    if not found and refusal:
        raise refusal
    if len(found) > 1:
        yield from ((grid.name, title, grid) for title, grid in found.items())
    else:
        yield name, symbol, next(iter(found.values()), None)


def _text(cell: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()
