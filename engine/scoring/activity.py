"""The statistics of what an account traded and paid."""

from functools import cached_property

import numpy as np

from eigentape.engine.broker.account import Account
from eigentape.engine.broker.records import Kind, Outcome, are_fills
from eigentape.engine.scoring.performance import ratio


class Activity:
    """What is undefined is None."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._entries = account.entries
        self._kinds = self._entries["kind"].copy()
        self._profits = account.trips["pnl"]
        self.trades = len(self._profits)
        self.ambiguous_bars = account.book.ambiguous_bars

    @property
    def win_rate(self) -> float | None:
        return ratio(int((self._profits > 0).sum()), self.trades)

    @property
    def fills(self) -> int:
        return int(are_fills(self._entries).sum())

    @cached_property
    def commission(self) -> float:
        return float(self._entries["commission"].sum())

    @cached_property
    def slippage(self) -> float:
        return float(self._entries["slippage"].sum())

    @cached_property
    def borrow_fees(self) -> float:
        return 0.0 - self.cash_from(Kind.BORROW_FEE)

    @property
    def costs(self) -> float:
        return self.commission + self.slippage + self.borrow_fees

    @property
    def refused_orders(self) -> int:
        outcomes = self._entries["outcome"]
        targets = (outcomes == Outcome.BUYING_POWER) | (outcomes == Outcome.LONG_ONLY)
        orders = sum(order.status == "refused" for order in self._account.book.ended)
        return int(targets.sum()) + orders

    @property
    def margin_calls(self) -> int:
        return len(np.unique(self._entries["time"][self._kinds == Kind.MARGIN_CALL]))

    def cash_from(self, kind: Kind) -> float:
        return float(self._entries["cash"][self._kinds == kind].sum())
