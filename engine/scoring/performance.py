"""The statistics of an account's equity curve."""

import math
from functools import cached_property

import numpy as np

from eigentape.engine.broker.terms import Terms
from eigentape.engine.jit import Floats, Records

Z_95 = 1.959963984540054
FLAT = 1e-14  # a deviation under this is the rounding of a flat curve


def ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator > 0 else None


def sharpe_error(excess: Floats) -> float:
    """The standard error of the per-bar Sharpe ratio, allowing for skew and fat tails."""
    scaled = (excess - excess.mean()) / excess.std()
    squares = scaled * scaled
    skew = float(np.mean(squares * scaled))
    kurtosis = float(np.mean(squares * squares))
    sharpe = float(excess.mean() / excess.std(ddof=1))
    variance = 1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2
    return math.sqrt(max(variance, 1e-12) / (len(excess) - 1))


class Curve:
    """An account's marks, up to its ruin if it met one. What is undefined is None."""

    def __init__(self, marks: Records, terms: Terms, periods_per_year: float) -> None:
        ruins = np.flatnonzero(marks["equity"] <= 0)
        self._marks = marks[: ruins[0] + 1] if len(ruins) else marks
        self._periods = periods_per_year
        self._equity: Floats = np.concatenate(([terms.cash], self._marks["equity"]))
        self.returns: Floats = self._equity[2:] / self._equity[1:-1] - 1
        self.excess: Floats = self.returns - terms.risk_free_rate / periods_per_year
        self.final_equity = float(self._equity[-1])
        self.total_return = self.final_equity / terms.cash - 1

    @cached_property
    def volatility(self) -> float | None:
        if len(self.returns) < 2:
            return None
        return float(self.returns.std(ddof=1)) * math.sqrt(self._periods)

    @cached_property
    def sharpe(self) -> float | None:
        if self.volatility is None or self.volatility <= FLAT * math.sqrt(self._periods):
            return None
        return float(self.excess.mean()) * self._periods / self.volatility

    @property
    def sharpe_interval(self) -> list[float] | None:
        if self.sharpe is None:
            return None
        margin = Z_95 * sharpe_error(self.excess) * math.sqrt(self._periods)
        return [self.sharpe - margin, self.sharpe + margin]

    @property
    def sortino(self) -> float | None:
        if self.sharpe is None:
            return None
        shortfall = math.sqrt(np.mean(np.minimum(self.excess, 0) ** 2))
        return ratio(self.excess.mean() * math.sqrt(self._periods), shortfall)

    @property
    def annual_return(self) -> float | None:
        if not len(self.returns) or self.total_return <= -1:
            return None
        rate = math.log1p(self.total_return) * self._periods / len(self.returns)
        return math.expm1(rate) if rate < 700 else None

    @property
    def max_drawdown(self) -> float:
        return float((self._equity / np.maximum.accumulate(self._equity)).min()) - 1

    @property
    def exposure(self) -> float | None:
        marks = self._marks[1:]
        solvent = marks["equity"] > 0
        return ratio((marks["gross"][solvent] / marks["equity"][solvent]).sum(), len(marks))

    @property
    def turnover(self) -> float | None:
        traded = (self._marks["traded"] / self._equity[:-1]).sum()
        return ratio(traded * self._periods, len(self.returns))
