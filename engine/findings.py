"""Doubts about single bars or whole files, and the warnings that sum them up."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from eigentape.engine.clock import to_text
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
    "unlisted_split": "A jump looks like a split or a spin-off that is not listed",
    "huge_move": "A close moves more than fivefold in one bar",
    "action_and_move": "A split or a spin-off falls on a day that also moved a lot",
    "odd_split": "A split is in the prices although the others are not, or the other way round",
    "spin_off": "A spin-off, or a payout as large, was paid in cash",
    "unlisted_dividend": "A dividend that is not listed was taken from another column",
    "dividend_basis": "Dividends on another share basis than the prices were restated",
    "evidence_used": "The listed actions were overruled by a column that shows a smaller move",
    "evidence_rejected": "A column that shows a larger move than the close was overruled",
    "drift": "The listed actions were used, but small differences from another column add up",
}
_NAMED = 3


class Finding(NamedTuple):
    code: str  # a key of WORDINGS
    symbol: str
    time: int | None  # None if it is about all of a symbol's bars
    detail: str = ""
    used: float | None = None  # the bar's total return as it was read
    rejected: float | None = None  # and by the other reading
    close_before: float | None = None
    size: float = 0.0  # the share of a position's value that is in doubt
    columns: tuple[tuple[int, str], ...] = ()  # the number and label of each that was left out

    def __str__(self) -> str:
        remarks = [self.detail] if self.detail else []
        if self.used is not None:
            other = "" if self.rejected is None else f", not {self.rejected:+.1%}"
            remarks.append(f"read as {self.used:+.1%}{other}")
        place = self.symbol if self.time is None else f"{self.symbol} {to_text(self.time)}"
        return f"{place} ({'; '.join(remarks)})" if remarks else place


def about_columns(code: str, symbol: str, columns: Iterable[tuple[int, str]]) -> Finding:
    columns = tuple(columns)
    detail = ", ".join(label for _, label in columns[:_NAMED])
    return Finding(code, symbol, None, detail, columns=columns)


def between(findings: Iterable[Finding], first: int | None, last: int | None) -> list[Finding]:
    """Those that can touch a run of these dates, the largest first."""

    def touches(time: int | None) -> bool:
        return time is None or ((first is None or time >= first) and (last is None or time <= last))

    return sorted((each for each in findings if touches(each.time)), key=lambda each: -each.size)


def summarise(
    findings: Iterable[Finding], effects: Mapping[Finding, str] | None = None
) -> list[Notice]:
    """A warning for each kind. `effects` words what a finding did to the positions held."""
    by_code: dict[str, list[Finding]] = {}
    for finding in between(findings, None, None):
        by_code.setdefault(finding.code, []).append(finding)
    notices = []
    for code, cases in by_code.items():
        named = "; ".join(f"{case}{(effects or {}).get(case, '')}" for case in cases[:_NAMED])
        if len(cases) > _NAMED:
            named += (
                f"; and {len(cases) - _NAMED:,} more, none larger (findings.csv and `eigentape "
                "data` list all)"
            )
        symbols = [case.symbol for case in cases]
        times = [case.time for case in cases if case.time is not None]
        notices.append(warning(code, f"{WORDINGS[code]}: {named}.", symbols, times))
    return notices
