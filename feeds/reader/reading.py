"""Reads a path or DataFrames into one series per symbol, with an account of how."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eigentape.engine.bars import FIELD_DEFAULTS
from eigentape.engine.errors import InputError, did_you_mean, some_of
from eigentape.engine.notices import Notice, info, warning
from eigentape.feeds.reader.adjustment import DESCRIPTIONS, adjust
from eigentape.feeds.reader.extract import extract
from eigentape.feeds.reader.findings import summarise
from eigentape.feeds.reader.frames import from_frame
from eigentape.feeds.reader.options import ReadOptions
from eigentape.feeds.reader.paths import files_at, stem
from eigentape.feeds.reader.series import Repairs, Series, clean_joined
from eigentape.feeds.reader.sources import Found, grids_in

_COPY = re.compile(r" ?\(\d+\)$|(?: -)? [Cc]opy$")


@dataclass
class Reading:
    series: list[Series] = field(default_factory=list)
    repairs: Counter[str] = field(default_factory=Counter)
    empty: list[str] = field(default_factory=list)  # the symbols of files with no prices
    methods: list[dict[str, str]] = field(default_factory=list)  # how each table was read

    def notices(self, first: int | None = None) -> list[Notice]:
        """Without those that concern only the time before `first`."""
        notices = []
        for kind, count in Counter(series.adjustment for series in self.series).most_common():
            subject = "symbol has" if count == 1 else "symbols have"
            notices.append(info(f"prices_{kind}", f"{count:,} {subject} {DESCRIPTIONS[kind]}."))
        if self.empty:
            notices.append(_about("empty_file", "No prices in the file", self.empty))
        findings = [finding for series in self.series for finding in series.findings]
        notices += summarise(f for f in findings if first is None or f.time >= first)
        symbols = {series.symbol for series in self.series}
        if copies := sorted(s for s in symbols if _COPY.search(s) and _COPY.sub("", s) in symbols):
            what = "Named like a second download, but traded as another symbol"
            notices.append(_about("second_download", what, copies))
        return notices


def _about(code: str, what: str, symbols: list[str]) -> Notice:
    return warning(code, f"{what}: {some_of(symbols, 3)}.", symbols)


def read_path(
    path: Path, options: ReadOptions, symbols: list[str] | None = None, growing: bool = False
) -> Reading:
    files = files_at(path)
    chosen = [file for file in files if stem(file.name) in (symbols or ())]
    if symbols and {stem(file.name) for file in chosen} == set(symbols):
        files = chosen

    def read(file: Path) -> Reading:
        reading = _read(grids_in(file, options, growing), options, symbols)
        for series in reading.series:
            series.files = frozenset([file])
        return reading

    # Unpacking and parsing release the interpreter's lock.
    pool = ThreadPoolExecutor(2)
    try:
        readings = list(pool.map(read, files))
    finally:
        pool.shutdown(cancel_futures=True)
    return _join(readings, str(path), options, symbols, growing)


def read_frames(data: Any, options: ReadOptions, symbols: list[str] | None) -> Reading:
    found: Iterable[Found]
    if isinstance(data, Mapping):
        found = itertools.starmap(_keyed, data.items())
        named = list(map(str, data))
    else:
        found = [("data", "data", from_frame(data, "data"))]
        named = symbols or []
    return _join([_read(found, options, named)], "data", options, symbols, False)


def _keyed(key: object, frame: Any) -> Found:
    """The key is the symbol, whatever a Series is called."""
    name = f"data[{key!r}]"
    return name, str(key), from_frame(frame.rename("close") if frame.ndim == 1 else frame, name)


def _read(tables: Iterable[Found], options: ReadOptions, symbols: list[str] | None) -> Reading:
    reading = Reading()
    repairs = Repairs(reading.repairs, options.strict)
    for name, symbol, grid in tables:
        found = extract(grid, symbol, options, repairs) if grid else []
        if len(found) == 1 and symbol in (symbols or ()):
            found[0].symbol = symbol
        if grid and found:
            reading.methods.append(grid.method)
        else:
            repairs.note_file("a file with no prices (skipped)", name)
            reading.empty.append(symbol)
        reading.series += found
    return reading


def _join(
    readings: list[Reading],
    name: str,
    options: ReadOptions,
    symbols: list[str] | None,
    growing: bool,
) -> Reading:
    whole = Reading()
    parts = dict[str, list[Series]]()
    for reading in readings:
        whole.repairs += reading.repairs
        whole.empty += reading.empty
        whole.methods += reading.methods
        for series in reading.series:
            parts.setdefault(series.symbol, []).append(series)
    if not parts and not growing:
        raise InputError(f"{name}: there are no prices in it; it is empty, or has a header only")
    for symbol in symbols or ():
        if symbol not in parts and symbol not in whole.empty and not growing:
            raise InputError(f"{name}: there is no symbol {symbol!r}{did_you_mean(symbol, parts)}")
    whole.series = [_merge(parts[symbol], whole) for symbol in symbols or parts if symbol in parts]
    for series in whole.series:
        adjust(series, options.adjustment)
    return whole


def _merge(parts: list[Series], reading: Reading) -> Series:
    """One symbol from several files, such as one for each year."""
    if len(parts) == 1:
        return parts[0]
    _rebase(sorted((p for p in parts if "adj_close" in p.fields), key=lambda p: -int(p.times[0])))
    fields = {
        role: np.concatenate(
            [
                p.fields.get(role, np.full(len(p.times), FIELD_DEFAULTS.get(role, np.nan)))
                for p in parts
            ]
        )
        for role in {role for part in parts for role in part.fields}
    }
    sources = some_of((part.source for part in parts), 3)
    times = np.concatenate([part.times for part in parts])
    merged = Series(parts[0].symbol, times, fields, sources, from_yfinance=parts[0].from_yfinance)
    merged.stamp_hour = parts[0].stamp_hour
    merged.files = frozenset().union(*(part.files for part in parts))
    merged.findings = [finding for part in parts for finding in part.findings]
    clean_joined(merged, Repairs(reading.repairs, strict=False), sources)
    return merged


def _rebase(newest_first: list[Series]) -> None:
    """Each download adjusts up to its own last day, so an older one takes the next one's scale."""
    for later, earlier in itertools.pairwise(newest_first):
        factor = later.fields["adj_close"][0] / later.fields["close"][0]
        if earlier.fields["adj_close"][-1] == earlier.fields["close"][-1] and factor < 1:
            earlier.fields["adj_close"] = earlier.fields["adj_close"] * factor
