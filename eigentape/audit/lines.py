"""What an audit has to say."""

from typing import Literal, NamedTuple


class CheckLine(NamedTuple):
    verdict: Literal["pass", "FAIL", "info"]  # info is only reported
    test: str
    detail: str
