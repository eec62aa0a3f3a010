"""Version 1 of the protocol: one JSON object in one frame. Unknown fields are ignored."""

from typing import Annotated, Any

import msgspec
import numpy as np

from eigentape.engine.bars import FEED_FIELDS, Bars
from eigentape.engine.clock import to_text
from eigentape.engine.market import impossible_value

VERSION = 1
MAX_BYTES = 16 << 20
MAX_SYMBOLS = 50_000
MAX_COUNT = 1000  # bars for one request

Number = Annotated[int, msgspec.Meta(ge=1, le=2**53)]
Short = Annotated[str, msgspec.Meta(max_length=100)]
Values = list[float | None] | None


class Malformed(ValueError):
    def __init__(self, cause: str, event: str = "a malformed message (dropped)") -> None:
        super().__init__(cause)
        self.event = event


class Fetch(msgspec.Struct, tag="fetch", kw_only=True):
    v: int
    seq: Number
    count: Number
    seen: Short | None = None


class Status(msgspec.Struct, tag="status", kw_only=True):
    v: int
    stream: Short
    last: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    ended: bool = False
    current: bool = True
    synthetic: bool = False
    calendar: Short | None = None
    live_from: Short | None = None


class Step(msgspec.Struct, tag="bars", kw_only=True, omit_defaults=True):
    v: int
    stream: Short
    seq: Number
    time: Short
    symbols: Annotated[list[Short], msgspec.Meta(min_length=1, max_length=MAX_SYMBOLS)]
    close: list[float | None]
    open: Values = None
    high: Values = None
    low: Values = None
    volume: Values = None
    dividend: Values = None
    split: Values = None


class _Envelope(msgspec.Struct):
    v: Any = None
    seq: Any = None


_DECODER = msgspec.json.Decoder(Fetch | Status | Step)
_UNSAID = np.array([[np.nan] * 5 + [0, 1]]).T  # what a field that is left out is taken for
_FAULTS = (msgspec.MsgspecError, UnicodeError, RecursionError)
encode = msgspec.json.encode


def decode(frames: list[bytes]) -> Fetch | Status | Step:
    if sum(map(len, frames)) > MAX_BYTES:
        raise Malformed(f"over {MAX_BYTES >> 20} MB", "an oversized message (dropped)")
    if len(frames) != 1:
        raise Malformed(f"{len(frames)} frames in place of one")
    try:
        message: Fetch | Status | Step = _DECODER.decode(frames[0])
        version: Any = message.v
    except _FAULTS as error:
        version = envelope(frames).v
        if not isinstance(version, int) or version == VERSION:
            raise Malformed(str(error)[:200]) from None
    if version != VERSION:
        cause = f"protocol version {version}, but this release speaks {VERSION}"
        raise Malformed(cause, "a message of another version (dropped)")
    return message


def envelope(frames: list[bytes]) -> _Envelope:
    """What can still be read of a bad message."""
    try:
        return msgspec.json.decode(frames[0], type=_Envelope)
    except _FAULTS:
        return _Envelope()


def to_step(bars: Bars, stream: str, seq: int) -> Step:
    values = bars._values[: len(FEED_FIELDS)]
    blank = np.isnan(values).all(axis=1) | (values == _UNSAID).all(axis=1)
    rows = zip(FEED_FIELDS, values, blank, strict=True)
    fields = {name: row.tolist() for name, row, unsaid in rows if name == "close" or not unsaid}
    time, symbols = to_text(bars._micros), list(bars.symbols)
    return Step(v=VERSION, stream=stream, seq=seq, time=time, symbols=symbols, **fields)


def to_bars(step: Step) -> Bars:
    try:
        bars = Bars(step.time, step.symbols, **{name: getattr(step, name) for name in FEED_FIELDS})
    except ValueError as error:
        raise Malformed(str(error)) from None
    if cause := impossible_value(bars):
        raise Malformed(cause)
    return bars
