"""One strategy's account. It runs a bar's stages in order and owns the records."""

import math
from functools import partial

import numpy as np

from eigentape.engine.bars import CLOSE, OPEN, RawBars
from eigentape.engine.broker import session
from eigentape.engine.broker.book import Book, Match
from eigentape.engine.broker.costs import CostCallback, CostModel
from eigentape.engine.broker.fills import Moment, Touch
from eigentape.engine.broker.ledger import fill_order
from eigentape.engine.broker.orders import Cancel, Decision, Target, Ticket
from eigentape.engine.broker.records import (
    BALANCE,
    ENDINGS,
    ENTRY,
    HOLDING,
    MARK,
    RULES,
    TRIP,
    Outcome,
)
from eigentape.engine.broker.session import (
    AFTER_CLOSE,
    BEFORE_OPEN,
    TARGETS_AT_CLOSE,
    TARGETS_AT_OPEN,
    advance,
)
from eigentape.engine.broker.targets import set_targets
from eigentape.engine.broker.terms import Terms
from eigentape.engine.clock import DAY
from eigentape.engine.jit import Records
from eigentape.engine.tape import with_room


class Account:
    def __init__(self, symbols: tuple[str, ...], terms: Terms, costs: CostModel | None) -> None:
        self.terms = terms
        self.balance: Records = np.zeros(1, BALANCE)
        self.holdings: Records = np.zeros(len(symbols), HOLDING)
        self.holdings["target"] = np.nan
        self.cash = self.balance["cash"]
        self.equity = self.balance["equity"]  # one-element views
        self.cash[0] = self.equity[0] = terms.cash
        self.balance["next_order"] = 1
        self.book = Book(self.holdings, terms.fractional)
        self.ruined = False
        self._costs = CostCallback(costs, symbols) if costs else None
        self._rules = _rules(terms, self._costs)
        self._set_tapes(np.zeros(0, ENTRY), np.zeros(0, TRIP), np.zeros(0, MARK))
        self._used = self.balance[["entries", "trips", "marks"]]
        self._market_at = Moment.OPEN if terms.fill == "next_open" else Moment.CLOSE
        self._targets_at = TARGETS_AT_OPEN if terms.fill == "next_open" else TARGETS_AT_CLOSE
        self._whole_bar = BEFORE_OPEN | self._targets_at | AFTER_CLOSE

    def _set_tapes(self, entries: Records, trips: Records, marks: Records) -> None:
        self._entries = entries
        self._trips = trips
        self._marks = marks
        self._kernel = partial(
            advance, self._rules, self.balance, self.holdings, entries, trips, marks
        )

    @property
    def entries(self) -> Records:
        return self._entries[: self.balance["entries"][0]]

    @property
    def trips(self) -> Records:
        return self._trips[: self.balance["trips"][0]]

    @property
    def marks(self) -> Records:
        return self._marks[: self.balance["marks"][0]]

    def settle(self, bars: RawBars) -> None:
        """Corporate actions, then the orders that the bars reach, then the mark."""
        if self.book.working:
            self._settle_with_orders(bars)
        elif (event := self._kernel(bars.block, bars.micros, self._whole_bar)) or self._costs:
            self._handle(event, bars, self._whole_bar)

    def settle_at_same_close(self, bars: RawBars) -> None:
        self._close(self.book.matches(bars, Moment.CLOSE, only_market=True), bars)
        self.book.after_close(bars, False, False)

    def submit(self, decision: Decision, time: int) -> None:
        book = self.book
        if isinstance(decision, Target):
            if book.working:
                book.cancel_for_target(decision.values, time)
            values = decision.values
            weights = decision.weights
            while not set_targets(self.balance, self.holdings, self._entries, values, weights):
                self._reserve(len(values))
        elif isinstance(decision, Cancel):
            chosen = (o for o in book.working.values() if decision.order in (None, o.id))
            book.cancel(chosen, time, "by the strategy")
        else:
            book.place(decision, time)

    def load(self, entries: Records, trips: Records, marks: Records) -> None:
        """Takes recorded tapes for its own, once `balance` holds the state that goes with them."""
        self._set_tapes(entries, trips, marks)
        self.ruined = bool(self.balance["ruined"][0])

    def _settle_with_orders(self, bars: RawBars) -> None:
        # Midnight is also the time of one intraday bar, but not of two in a row.
        daily = bars.micros % DAY == 0 and self.balance["time"][0] % DAY == 0
        self._advance(bars, BEFORE_OPEN | self._targets_at & TARGETS_AT_OPEN)
        self.book.before_open(bars)
        matches = self.book.matches(bars, self._market_at)
        self._fill([match for match in matches if match[1].moment != Moment.CLOSE], bars)
        self._close([match for match in matches if match[1].moment == Moment.CLOSE], bars)
        self.book.after_close(bars, True, bool(daily))

    def _close(self, matches: list[Match], bars: RawBars) -> None:
        self._advance(bars, self._targets_at & TARGETS_AT_CLOSE)
        self._fill(matches, bars)
        self._advance(bars, AFTER_CLOSE)

    def _advance(self, bars: RawBars, stages: int) -> None:
        self._handle(self._kernel(bars.block, bars.micros, stages), bars, stages)

    def _handle(self, event: int, bars: RawBars, stages: int) -> None:
        if self._costs:
            self._costs.raise_if_failed()
        if not event:
            return
        if event == session.TAPES_FULL:
            self._reserve(session.ENTRIES_PER_SYMBOL * len(self.holdings))
            self._advance(bars, stages)
        else:
            self.ruined = event == session.RUIN
            why = Outcome.RUINED if self.ruined else Outcome.MARGIN_CALL
            self.book.cancel(self.book.working.values(), bars.micros, ENDINGS[why][1])

    def _fill(self, matches: list[Match], bars: RawBars) -> None:
        for order, touch in matches:
            self.book.fill(order, touch, bars, partial(self._execute, bars))

    def _execute(
        self, bars: RawBars, order: Ticket, quantity: float, touch: Touch
    ) -> tuple[float, Outcome]:
        self._reserve(1)
        filled, outcome = fill_order(
            self._rules,
            self.balance,
            self.holdings,
            self._entries,
            self._trips,
            bars.block,
            CLOSE if touch.moment == Moment.CLOSE else OPEN,
            order.symbol,
            order.id,
            order.placed,
            float(quantity),
            touch.price,
            order.limit or math.nan,
        )
        return filled, Outcome(outcome)

    def _reserve(self, rows: int) -> None:
        entries, trips, marks = self._used.item()
        self._set_tapes(
            with_room(self._entries, entries, rows),
            with_room(self._trips, trips, rows),
            with_room(self._marks, marks, 64),
        )


def _rules(terms: Terms, costs: CostCallback | None) -> Records:
    values = terms.model_dump() | {
        "commission_rate": terms.commission_bps / 1e4,
        "slippage_rate": terms.slippage_bps / 1e4,
        "impact_rate": terms.impact_bps / 1e4,
        "volume_limit": terms.volume_limit or math.nan,
        "maintenance": terms.maintenance,
        "cost_model": costs.address if costs else 0,
    }
    return np.array([tuple(values[name] for name in RULES.names or ())], RULES)
