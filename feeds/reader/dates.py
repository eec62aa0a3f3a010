"""Dates and times as people write them. Day-first or month-first is settled by the whole file."""

import datetime
import functools
import re
import unicodedata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eigentape.engine.clock import DAY, EPOCH, Times, weekday
from eigentape.feeds.reader.names import plain

if TYPE_CHECKING:
    from eigentape.feeds.reader.grid import Grid

NO_TIME = np.iinfo(np.int64).min
_HOUR = DAY // 24
_YEARS = range(1700, 2201)
_MONTHS = {
    plain(name): number
    for number, names in enumerate(
        (
            "jan ene gen sty янв oca",
            "feb fev lut фев şub",
            "mar mrz mär mrt maa мар",
            "apr avr abr kwi апр nis",
            "may mai mag mei maj май мая",
            "jun juin giu cze июн haz",
            "jul juil lug lip июл tem",
            "aug ago aou sie авг ağu",
            "sep set wrz сен eyl",
            "oct okt out ott paź окт eki",
            "nov marr lis ноя kas",
            "dec dez dic gru дек ara",
        ),
        start=1,
    )
    for name in names.split()
}
_CLOCK = re.compile(
    r"(?:^|[T ,_;]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>Z|UTC|GMT|[A-Z]{1,3}T)?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|\(.\)$", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d{1,4}) ?[日일.]?")
_COMPACT = re.compile(
    r"((?:1[89]|20)\d\d)(0[1-9]|1[012])([012]\d|3[01])(?:[ T]?(\d\d)(\d\d)(\d\d)?)?"
)
_COUNT = re.compile(r"-?\d{1,19}(?:[.,]\d+)?(?:[eE]\+?\d\d?)?")


class Stamps(NamedTuple):
    wall: Times  # as the clock on the wall read; NO_TIME where a row has no date
    utc: Times
    in_utc: bool  # the wall clock is unknown, and UTC stands in for it
    form: str


class _Written(NamedTuple):
    numbers: tuple[int, int, int]  # as they stand, or year first if `settled`
    settled: bool
    clock: int
    offset: int | None


@functools.lru_cache(1 << 14)
def _parse(cell: str) -> _Written | None:
    text = unicodedata.normalize("NFKC", cell[:80]).strip().lstrip("='").strip('"')
    text = re.sub(r"(?<=\d{4} )(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)  # Italian
    text = re.sub(
        r"(오전|오후) (\S+)$", lambda m: f"{m[2]} {'AM' if m[1] == '오전' else 'PM'}", text
    )
    clock, offset = 0, None
    if found := _CLOCK.search(text):
        text, clock = text[: found.start()], _clock(found)
        if found["sign"] or found["zone"] in ("Z", "UTC", "GMT"):
            minutes = int(found["zone_hour"] or 0) * 60 + int(found["zone_minute"] or 0)
            offset = minutes * 60_000_000 * (-1 if found["sign"] == "-" else 1)
    text = _WEEKDAY.sub("", text)
    if found := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        clock += ((hour * 60 + minute) * 60 + second) * 1_000_000
        numbers, settled = (year, month, day), True
    elif found := _NUMERIC.fullmatch(text):
        numbers, settled = (int(found[1]), int(found[2]), int(found[3])), len(found[1]) == 4
    elif found := re.fullmatch(r"(\d{4})[-/](\d\d)", text):
        numbers, settled = (int(found[1]), int(found[2]), 1), True
    elif named := _with_month_name(text):
        numbers, settled = named, True
    else:
        return None
    return _Written(numbers, settled, clock, offset) if 0 <= clock < DAY else None


def _clock(found: re.Match[str]) -> int:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "Pp")
    micros = int((found["part"] or "").ljust(6, "0")[:6])
    return ((hour * 60 + minute) * 60 + second) * 1_000_000 + micros if minute < 60 else -1


def _with_month_name(text: str) -> tuple[int, int, int] | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bde\b", " ", text)
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) > 12 or not digits:
        return None
    word = plain(words[0])
    month = _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])
    if len(digits) == 1 and len(digits[0]) == 4:
        digits.append("1")
    if not month or len(digits) != 2:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return (int(year), month, int(day)) if len(year) in (2, 4) and len(day) < 3 else None


def looks_like_date(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d{9,19}(\.\d+)?", cell)) or _parse(cell) is not None


def looks_like_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def _micros(written: _Written | None, order: str) -> int:
    if written is None:
        return int(NO_TIME)
    parts = dict(zip("ymd" if written.settled else order, written.numbers, strict=True))
    year = parts["y"]
    if year < 100:  # the latest such year that is not in the future
        year += 2000 if year <= datetime.date.today().year % 100 else 1900
    try:
        days = datetime.date(year, parts["m"], parts["d"]).toordinal() - EPOCH
    except ValueError:
        return int(NO_TIME)
    return days * DAY + written.clock if year in _YEARS else int(NO_TIME)


def read_stamps(grid: "Grid", column: int, clock: int | None, order: str | None) -> Stamps:
    cells = grid.columns[column]
    stamps = _typed(cells)
    if stamps is None:
        texts = [str(cell).strip() if cell is not None else "" for cell in cells.to_pylist()]
        texts = [text.removesuffix(".0") if ":" not in text else text for text in texts]
        counts = [bool(_COUNT.fullmatch(text)) and not _COMPACT.fullmatch(text) for text in texts]
        if sum(counts) > sum(map(bool, texts)) / 2:
            stamps = _counted(texts)
        else:
            stamps = _written(grid, texts, order)
    if clock is not None and not (stamps.wall[stamps.wall != NO_TIME] % DAY).any():
        extra = _times_of_day(grid, clock, stamps.wall)
        stamps = stamps._replace(wall=stamps.wall + extra, utc=stamps.utc + extra)
    return stamps


def _typed(cells: Any) -> Stamps | None:
    """The fast path: a column of times already, or of plain ISO dates."""
    kind = cells.type
    if not (pa.types.is_string(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        return None
    zone = getattr(kind, "tz", None)
    try:
        times = pc.cast(cells, pa.timestamp("us", zone), safe=False)
    except pa.ArrowInvalid:
        return None
    wall, utc = (
        each.to_numpy(zero_copy_only=False).view(np.int64)
        for each in (pc.local_timestamp(times) if zone else times, times)
    )
    wall = np.where(_is_plausible(wall), wall, NO_TIME)
    return Stamps(wall, utc, zone in ("UTC", "+00:00"), "ISO")


def _is_plausible(times: Any, years: range = _YEARS) -> Any:
    first, last = (
        np.datetime64(str(year), "us").astype(np.int64) for year in (years[0], years[-1])
    )
    return (times >= first) & (times < last)


def _counted(texts: list[str]) -> Stamps:
    counts = np.array(
        [float(t.replace(",", ".")) if _COUNT.fullmatch(t) else np.nan for t in texts]
    )
    size = np.nanmax(np.abs(counts))
    if size < 1e5:
        form, times = "spreadsheet day numbers", np.round((counts - 25569) * 86400) * 1e6
        times[counts < 3000] = np.nan  # a row number or a year, not a day in 1900
    else:
        limits, scales = (1e11, 1e14, 1e17), np.array((1e6, 1e3, 1, 1e-3))
        unit = int(np.searchsorted(limits, size))
        form = f"{('s', 'ms', 'µs', 'ns')[unit]} since 1970"
        times = counts * scales[np.searchsorted(limits, np.abs(counts))]  # a vendor may switch
        if not _is_plausible(times[~np.isnan(times)], range(2000, 2100)).all():
            times = counts * scales[unit]
        times = np.round(times / 1e3) * 1e3
        if size < 1e8:  # more likely a mistyped date or an id than a moment before 1973
            times[:] = np.nan
    micros = np.where(_is_plausible(times), times, NO_TIME).astype(np.int64)
    return Stamps(micros, micros, size >= 1e5, form)


def _written(grid: "Grid", texts: list[str], order: str | None) -> Stamps:
    written = [_parse(text) for text in texts]
    unsettled = [row for row, each in enumerate(written) if each and not each.settled]
    orders = [order] if order else ["dmy", "mdy", "ymd"] if unsettled else ["ymd"]
    readings = {o: np.array([_micros(each, o) for each in written], np.int64) for o in orders}
    if len(readings) > 1:
        order = _settle_order(grid, texts, readings, unsettled)
    wall = readings[order or "ymd"]
    offsets = [each.offset for each in written if each]
    shift = np.array([(each and each.offset) or 0 for each in written], np.int64)
    form = {"dmy": "day first", "mdy": "month first"}.get(order or "", "year first")
    return Stamps(wall, wall - shift, set(offsets) == {0}, form if unsettled else "written out")


def _settle_order(
    grid: "Grid", texts: list[str], readings: dict[str, Times], rows: list[int]
) -> str:
    failures = {order: int((times[rows] == NO_TIME).sum()) for order, times in readings.items()}
    possible = [order for order, count in failures.items() if count == min(failures.values())]
    steps = {o: np.diff(readings[o][readings[o] != NO_TIME]) / DAY for o in possible}

    def is_far_worse(other: str, best: str) -> bool:
        """Than a reading whose rows are in order, evenly spaced, and not years apart."""
        turns = [min((steps[o] > 0).sum(), (steps[o] < 0).sum()) for o in (other, best)]
        if turns[0] != turns[1] or not (steps[best].any() and steps[other].any()):
            return bool(turns[0] > 3 * turns[1])
        gaps = [np.abs(steps[o][steps[o] != 0]) for o in (other, best)]
        yearly = np.median(gaps[0]) > 360 > np.median(gaps[1])
        return bool(yearly or gaps[0].max() / gaps[0].min() > 30 * gaps[1].max() / gaps[1].min())

    best, *others = [
        o for o in possible if not any(is_far_worse(o, p) for p in possible if p != o)
    ] or possible
    for other in others:
        differing = np.flatnonzero(readings[best] != readings[other])
        if len(differing):
            raise grid.error(
                int(differing[0]),
                f"the date {texts[differing[0]]!r} can be read in two ways, and the rest of the "
                f"file does not show which; set `date_order` to {best} or {other}",
            )
    return best


def _times_of_day(grid: "Grid", column: int, dates: Times) -> Times:
    times = np.zeros(len(dates), np.int64)
    cells = [str(cell or 0).strip() for cell in grid.columns[column].to_pylist()]
    width = 6 if max(map(len, cells)) > 4 else 4
    for row in np.flatnonzero(dates != NO_TIME).tolist():
        cell = cells[row]
        if cell.isdigit():
            cell = ":".join(re.findall("..", cell.zfill(width)))
        found = _CLOCK.fullmatch(cell)
        times[row] = _clock(found) if found else -1
        if not 0 <= times[row] < DAY:
            raise grid.error(row, f"{cells[row][:40]!r} is not a time of day")
    return times


def session_times(wall: Times, utc: Times, in_utc: bool, zone: str | None) -> tuple[Times, bool]:
    """One symbol's times: dates for daily bars, else UTC. Also says if dates were moved a day."""
    if (wall // DAY * DAY == wall).all() and not (zone and in_utc):  # far quicker than %
        return wall, False
    gaps = np.diff(np.unique(utc))
    if not len(gaps) or np.median(gaps) < 20 * _HOUR:
        return utc, False
    if zone:
        local = pd.DatetimeIndex(utc.view("M8[us]"), tz="UTC").tz_convert(zone).tz_localize(None)
        wall, in_utc = local.to_numpy().view(np.int64), False
    # Sunday to Thursday, late in the day: midnights east of Greenwich, converted to UTC.
    late = wall % DAY >= 11 * _HOUR
    days = set(weekday(wall[late]).tolist())
    early = in_utc and 6 in days and not days & {4, 5} and not (wall[~late] % DAY).any()
    return wall - wall % DAY + early * late * DAY, early
