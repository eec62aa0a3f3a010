"""Scores of an equity curve, updated one mark at a time."""

import math
from typing import Any

import numpy as np

from eigentape.engine.compiled import Records, kernel, record

Z_95 = 1.959963984540054

_SUMS = record(
    n="f8",  # returns so far
    mean="f8",
    m2="f8",  # sums of the powers of their deviations
    m3="f8",
    m4="f8",
    shortfall="f8",  # squared, under the risk-free return
    last="f8",
    peak="f8",
    drawdown="f8",
    exposure="f8",
    turnover="f8",
)


class Performance:
    def __init__(self, cash: float, risk_free_rate: float) -> None:
        self._cash, self._risk_free_rate = cash, risk_free_rate
        self._sums: Records
        self._seen: int
        self._restart(0)

    def scores(self, marks: Records, periods: float) -> dict[str, Any]:
        """Takes in the marks that are new. The last may yet be revised, so it goes on a copy."""
        if periods != self._periods:
            self._restart(periods)
        riskless = self._risk_free_rate / periods
        settled = max(len(marks) - 1, 0)
        _absorb(self._sums, marks, self._seen, settled, riskless)
        self._seen = settled
        latest = self._sums.copy()
        _absorb(latest, marks, settled, len(marks), riskless)
        sums = dict(zip(_SUMS.names or (), latest.item(), strict=True))
        return _scores(sums, self._cash, riskless, periods)

    def _restart(self, periods: float) -> None:
        self._periods, self._seen = periods, 0
        self._sums = np.zeros(1, _SUMS)
        self._sums["peak"] = self._sums["last"] = self._cash


def ratio(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator > 0 else None


def sharpe_error(sharpe: float, skew: float, kurtosis: float, n: float) -> float:
    """The standard error of a per-bar Sharpe ratio, allowing for skew and fat tails."""
    return math.sqrt(max(1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2, 1e-12) / (n - 1))


def _scores(sums: dict[str, float], cash: float, riskless: float, periods: float) -> dict[str, Any]:
    n, excess, root = sums["n"], sums["mean"] - riskless, math.sqrt(periods)
    deviation = math.sqrt(sums["m2"] / (n - 1)) if n > 1 else None
    sharpe = interval = sortino = yearly = None
    if deviation is not None and deviation > 1e-14:  # below that is the rounding of a flat curve
        variance = sums["m2"] / n
        skew, kurtosis = sums["m3"] / n / variance**1.5, sums["m4"] / n / variance**2
        sharpe = excess / deviation * root
        margin = Z_95 * sharpe_error(sharpe / root, skew, kurtosis, n) * root
        interval = [sharpe - margin, sharpe + margin]
        sortino = ratio(excess * root, math.sqrt(sums["shortfall"] / n))
    growth = sums["last"] / cash
    if n and growth > 0 and math.log(growth) * periods / n < 700:
        yearly = growth ** (periods / n) - 1
    return {
        "sharpe": sharpe,
        "sharpe_interval": interval,
        "sortino": sortino,
        "total_return": growth - 1,
        "annual_return": yearly,
        "volatility": None if deviation is None else deviation * root,
        "max_drawdown": sums["drawdown"],
        "final_equity": sums["last"],
        "exposure": ratio(sums["exposure"], n),
        "turnover": ratio(sums["turnover"] * periods, n),
    }


@kernel
def _absorb(sums_row: Records, marks: Records, start: int, stop: int, riskless: float) -> None:
    sums = sums_row[0]
    for step in range(start, stop):
        mark, before = marks[step], sums.last
        if before <= 0:  # a ruined account has no further returns
            return
        sums.last, sums.peak = mark.equity, max(sums.peak, mark.equity)
        sums.drawdown = min(sums.drawdown, mark.equity / sums.peak - 1)
        sums.turnover += mark.traded / before
        if step == 0:
            continue
        gain = mark.equity / before - 1
        sums.shortfall += min(gain - riskless, 0.0) ** 2
        sums.exposure += mark.gross / mark.equity if mark.equity > 0 else 0.0
        # The one-pass update of the first four moments.
        sums.n += 1
        n, shift = sums.n, (gain - sums.mean) / sums.n
        spread = shift * shift * n * (n - 1)
        sums.mean += shift
        sums.m4 += shift * (shift * (spread * (n * n - 3 * n + 3) + 6 * sums.m2) - 4 * sums.m3)
        sums.m3 += shift * (spread * (n - 2) - 3 * sums.m2)
        sums.m2 += spread
