"""Reads a path or DataFrames into one series per symbol, with an account of how."""

from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eigentape.engine.errors import InputError, did_you_mean, some_of
from eigentape.feeds.reader.adjustment import DESCRIPTIONS
from eigentape.feeds.reader.extract import extract
from eigentape.feeds.reader.options import ReadOptions
from eigentape.feeds.reader.series import Repairs, Series, clean
from eigentape.feeds.reader.sources import Found, files_at, from_frame, grids_in, stem

_NEUTRAL = {"dividend": 0.0, "split": 1.0}


@dataclass
class Reading:
    series: list[Series] = field(default_factory=list)
    repairs: Counter[str] = field(default_factory=Counter)
    empty: list[str] = field(default_factory=list)  # the symbols of files with no prices
    findings: list[dict[str, str]] = field(default_factory=list)  # for each table

    def notices(self) -> list[str]:
        kinds = Counter(series.adjustment for series in self.series)
        return [
            f"{count:,} {'symbol has' if count == 1 else 'symbols have'} {DESCRIPTIONS[kind]}."
            for kind, count in kinds.most_common()
        ]

    def warnings(self, first: int | None = None) -> list[str]:
        """Without those that concern only the time before `first`."""
        places: dict[str, list[str]] = {"No prices in the file": self.empty} if self.empty else {}
        for series in self.series:
            for what, time, where in series.warnings:
                if first is None or time >= first:
                    places.setdefault(what, []).append(where)
        return [f"{what}: {some_of(where, 3)}." for what, where in places.items()]


def read_path(
    path: Path, options: ReadOptions, symbols: list[str] | None = None, growing: bool = False
) -> Reading:
    files = files_at(path)
    chosen = [file for file in files if stem(file.name) in (symbols or ())]
    if symbols and {stem(file.name) for file in chosen} == set(symbols):
        files = chosen

    def read(file: Path) -> Reading:
        return _read(grids_in(file, options, growing), options, symbols)

    # Unpacking and parsing release the interpreter's lock.
    pool = ThreadPoolExecutor(2)
    try:
        readings = list(pool.map(read, files))
    finally:
        pool.shutdown(cancel_futures=True)
    return _join(readings, str(path), symbols, growing)


def read_frames(data: Any, options: ReadOptions, symbols: list[str] | None) -> Reading:
    frames = data if isinstance(data, Mapping) else {"data": data}
    found = (
        (f"data[{k!r}]" if isinstance(data, Mapping) else k, str(k), v) for k, v in frames.items()
    )
    grids = ((name, symbol, from_frame(frame, name)) for name, symbol, frame in found)
    named = list(map(str, frames)) if isinstance(data, Mapping) else symbols
    return _join([_read(grids, options, named)], "data", symbols, False)


def _read(tables: Iterable[Found], options: ReadOptions, symbols: list[str] | None) -> Reading:
    reading = Reading()
    repairs = Repairs(reading.repairs, options.strict)
    for name, symbol, grid in tables:
        found = extract(grid, symbol, options, repairs) if grid else []
        if len(found) == 1 and symbol in (symbols or ()):
            found[0].symbol = symbol
        if grid and found:
            reading.findings.append(grid.findings)
        else:
            repairs.note_file("a file with no prices (skipped)", name)
            reading.empty.append(symbol)
        reading.series += found
    return reading


def _join(readings: list[Reading], name: str, symbols: list[str] | None, growing: bool) -> Reading:
    whole, parts = Reading(), dict[str, list[Series]]()
    for reading in readings:
        whole.repairs += reading.repairs
        whole.empty += reading.empty
        whole.findings += reading.findings
        for series in reading.series:
            parts.setdefault(series.symbol, []).append(series)
    if not parts and not growing:
        raise InputError(f"{name}: there are no prices in it; it is empty, or has a header only")
    for symbol in symbols or ():
        if symbol not in parts and symbol not in whole.empty and not growing:
            raise InputError(f"{name}: there is no symbol {symbol!r}{did_you_mean(symbol, parts)}")
    whole.series = [_merge(parts[symbol], whole) for symbol in symbols or parts if symbol in parts]
    return whole


def _merge(parts: list[Series], reading: Reading) -> Series:
    """One symbol from several files, such as one for each year."""
    if len(parts) == 1:
        return parts[0]
    fields = {
        role: np.concatenate(
            [p.fields.get(role, np.full(len(p.times), _NEUTRAL.get(role, np.nan))) for p in parts]
        )
        for role in {role for part in parts for role in part.fields}
    }
    sources = some_of((part.source for part in parts), 3)
    times = np.concatenate([part.times for part in parts])
    merged = Series(parts[0].symbol, times, fields, sources, parts[0].adjustment)
    merged.warnings = [warning for part in parts for warning in part.warnings]
    repairs = Repairs(reading.repairs, strict=False)
    clean(merged, np.arange(len(times)), repairs, lambda _, why: InputError(f"{sources}: {why}"))
    return merged
