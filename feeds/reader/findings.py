"""Doubts about single bars, and the warnings that sum them up."""

from collections.abc import Iterable
from typing import NamedTuple

from eigentape.engine.clock import to_text
from eigentape.engine.errors import some_of
from eigentape.engine.notices import Notice, warning

WORDINGS = {
    "columns_left_out": "Columns of numbers were left out (see `layout`)",
    "evenings_moved": "UTC evenings were read as the next day (see `timezone`)",
    "encoding_guessed": "A name was read in a code page that is a guess (see `encoding`)",
    "identifier_left_out": "A column of one whole number was taken for an id (see `layout`)",
    "order_guessed": "With no header, the columns were told apart by their values (see `columns`)",
    "series_left_out": "Rows that are not ordinary shares were left out (name them in `symbols`)",
    "later_tables": "Only the first of several tables in a file was read",
    "rescaled": "Fixed-point prices were scaled down (see `scale`)",
    "maybe_scaled": "Large whole prices may be fixed-point (set `scale`, to 1 if they are right)",
    "maybe_fractions": "Percentages this small may be fractions (see `values`)",
    "dividends_guessed": "Dividends were taken to be in the prices, a guess (see `adjustment`)",
    "implied_reverse_split": "A fall in the adjusted close alone was booked as a reverse split",
    "unlisted_split": "A jump looks like an unlisted split",
    "huge_move": "A close moves more than fivefold in one bar",
    "conflict": "The adjusted close is over 10% off the actions that were used",
}


class Finding(NamedTuple):
    code: str  # a key of WORDINGS
    symbol: str
    time: int
    detail: str = ""


def summarise(findings: Iterable[Finding]) -> list[Notice]:
    by_code: dict[str, list[Finding]] = {}
    for finding in findings:
        by_code.setdefault(finding.code, []).append(finding)
    notices = []
    for code, cases in by_code.items():
        named = some_of((f"{c.symbol} {to_text(c.time)}{c.detail}" for c in cases), 3)
        symbols = [case.symbol for case in cases]
        times = [case.time for case in cases]
        notices.append(warning(code, f"{WORDINGS[code]}: {named}.", symbols, times))
    return notices
