"""The orders that rest in an account: their life from placing to a recorded end."""

import math
from collections.abc import Callable, Iterable

from eigentape.engine.bars import CLOSE, LISTED, SPLIT, RawBars
from eigentape.engine.broker.fills import Candle, Moment, Touch, ratchet, reach
from eigentape.engine.broker.ledger import DUST
from eigentape.engine.broker.orders import Ticket
from eigentape.engine.broker.records import ENDINGS, Outcome
from eigentape.engine.clock import DAY, end_of
from eigentape.engine.jit import Floats, Records

Execute = Callable[[Ticket, float, Touch], tuple[float, Outcome]]
Match = tuple[Ticket, Touch]


class Book:
    def __init__(self, holdings: Records, fractional: bool) -> None:
        self.working: dict[int, Ticket] = {}
        self.ended: list[Ticket] = []
        self.ambiguous_bars = 0
        self.protected: dict[int, float] = {}  # by a bracket's entry: the shares its exits may sell
        self._positions = holdings["quantity"]
        self._prices = holdings["price"]
        self._liquidating = holdings["to_liquidate"]
        self._fractional = fractional

    def place(self, order: Ticket, time: int) -> None:
        order.placed = time
        order.quantity = self._tradable(order.quantity)
        self.working[order.id] = order
        if order.quantity == 0:
            self.end(order, time, "refused", "less than one share")
        elif self._liquidating[order.symbol]:
            self.end(order, time, "refused", "a margin call is closing this position")
        elif order.oco is not None:
            partner = self.working.get(order.oco)
            if partner is None or partner.entry is not None:
                why = "a bracket's exit" if partner else "no longer working"
                self.end(order, time, "refused", f"order {order.oco} is {why}")
            else:
                order.oco = partner.oco = partner.oco or partner.id
        if order.trails and self._prices[order.symbol] > 0:
            ratchet(order, float(self._prices[order.symbol]))

    def end(self, order: Ticket, time: int, status: str, reason: str = "") -> None:
        if self.working.pop(order.id, None):
            order.status = status
            order.reason = reason
            order.ended = time
            self.ended.append(order)

    def cancel(self, orders: Iterable[Ticket], time: int, reason: str) -> None:
        for order in list(orders):
            self.end(order, time, "cancelled", reason)
        self._drop_needless_exits(time)

    def cancel_for_target(self, targets: Floats, time: int) -> None:
        """A target supersedes every order but those that would take its position off again."""
        self.cancel(
            (o for o in self.working.values() if o.is_market or o.side * targets[o.symbol] >= 0),
            time,
            ENDINGS[Outcome.REPLACED][1],
        )
        for order in self.working.values():
            order.reduce_only = True

    def before_open(self, bars: RawBars) -> None:
        time = bars.micros
        values = bars.block
        rescaled = set()
        for order in list(self.working.values()):
            ratio = float(values[SPLIT, order.symbol])
            if ratio != 1:
                self._rescale(order, ratio, time)
                if order.entry in self.protected and order.entry not in rescaled:
                    rescaled.add(order.entry)
                    self.protected[order.entry] = self._tradable(
                        self.protected[order.entry] * ratio
                    )
            if order.day and order.until is None and not math.isnan(values[CLOSE, order.symbol]):
                order.until = end_of(time - time % DAY)
            if order.until is not None and time > order.until:
                self.end(order, time, "expired", "its time ran out")

    def matches(self, bars: RawBars, market_at: Moment, only_market: bool = False) -> list[Match]:
        """The orders that these bars reach: by moment, reductions first, then oldest first."""
        live = [
            order
            for order in self.working.values()
            if (order.is_market or not only_market)
            and (order.entry is None or order.entry in self.protected)
            and not math.isnan(bars.block[CLOSE, order.symbol])
        ]
        return self._in_fill_order(live, lambda order: _candle(bars, order), market_at)

    def fill(self, order: Ticket, touch: Touch, bars: RawBars, execute: Execute) -> None:
        time = bars.micros
        wanted = order.quantity - order.filled
        if order.id not in self.working:
            return
        if order.entry is not None or order.reduce_only:
            held = max(-order.side * float(self._positions[order.symbol]), 0)
            wanted = order.side * min(self.protected.get(order.entry or 0, abs(wanted)), held)
        filled, outcome = execute(order, wanted, touch) if wanted else (0.0, Outcome.FILLED)
        order.filled += filled
        if outcome not in (Outcome.FILLED, Outcome.VOLUME):
            self.end(order, time, *ENDINGS[outcome])
        elif abs(order.quantity - order.filled) <= DUST * abs(order.quantity):
            self.end(order, time, "filled")
        elif order.reduce_only and filled and self._opens(order):
            self.end(order, time, "cancelled", "the position is closed")
        if not filled:
            return
        if order.entry is not None:
            self.protected[order.entry] -= abs(filled)
        else:
            self._arm_exits(order, abs(filled), touch, bars, execute)
        if order.oco is not None:
            rivals = (o for o in self.working.values() if o.oco == order.oco and o is not order)
            self.cancel(rivals, time, f"order {order.id} filled")
        elif self.protected and self._positions[order.symbol] * filled <= filled * filled:
            # It was a reduction or a flip, after which another bracket may have nothing to close.
            self._drop_needless_exits(time)

    def after_close(self, bars: RawBars, new_bar: bool, daily: bool) -> None:
        time = bars.micros
        values = bars.block
        for order in list(self.working.values()):
            if not values[LISTED, order.symbol] and self._prices[order.symbol] > 0:
                self.end(order, time, *ENDINGS[Outcome.DELISTED])
            elif not new_bar:
                continue
            elif order.until is not None and daily and end_of(time) >= order.until:
                self.end(order, time, "expired", "its time ran out")
            elif order.trails and not math.isnan(values[CLOSE, order.symbol]):
                ratchet(order, _candle(bars, order).worst(-order.side))
        self._drop_needless_exits(time)

    def _in_fill_order(
        self, orders: list[Ticket], candle: Callable[[Ticket], Candle], market_at: Moment
    ) -> list[Match]:
        """Of orders that cancel each other, the one reached first goes first, or else the stop.

        Its rivals follow it, in case it is refused.
        """
        groups: dict[tuple[bool, int], list[Match]] = {}
        for order in orders:
            if touch := reach(order, candle(order), market_at):
                group = order.entry is None, order.entry or order.oco or order.id
                groups.setdefault(group, []).append((order, touch))
        self.ambiguous_bars += sum(len(group) > 1 for group in groups.values())
        ranked = [
            (touch.moment, rank, self._opens(order), order.id, (order, touch))
            for group in groups.values()
            for rank, (order, touch) in enumerate(
                sorted(group, key=lambda m: (m[1].moment, m[0].stop is None, m[0].id))
            )
        ]
        return [match for *_, match in sorted(ranked)]

    def _arm_exits(
        self, entry: Ticket, shares: float, touch: Touch, bars: RawBars, execute: Execute
    ) -> None:
        following = (self.working.get(entry.id + offset) for offset in (1, 2))
        exits = [order for order in following if order and order.entry == entry.id]
        if not exits:
            return
        already_live = entry.id in self.protected
        self.protected[entry.id] = self.protected.get(entry.id, 0.0) + shares
        if touch.moment == Moment.CLOSE or already_live:
            return
        whole = _candle(bars, entry)
        rest = whole.after(touch)
        for order, reached in self._in_fill_order(exits, lambda _: rest, Moment.OPEN):
            self.fill(order, Touch(Moment.INSIDE, reached.price), bars, execute)
        for order in exits:  # a stop that the bar touched, perhaps before the entry
            if order.stop is not None and not order.triggered:
                self.ambiguous_bars += order.side * (whole.worst(order.side) - order.stop) >= 0

    def _drop_needless_exits(self, time: int) -> None:
        exits = [o for o in self.working.values() if o.entry and o.entry not in self.working]
        for order in exits:
            shares = self.protected.get(order.entry or 0)
            if shares is None:
                self.end(order, time, "cancelled", "its entry was not filled")
            elif shares <= DUST * abs(order.quantity) or self._opens(order):
                self.end(order, time, "cancelled", "the position is closed")
        if self.protected:
            entries = {order.entry for order in self.working.values()}
            self.protected = {k: shares for k, shares in self.protected.items() if k in entries}

    def _rescale(self, order: Ticket, ratio: float, time: int) -> None:
        rest = self._tradable((order.quantity - order.filled) * ratio)
        if rest == 0:
            self.end(order, time, "cancelled", "a reverse split left less than one share")
            return
        order.filled *= ratio
        order.quantity = order.filled + rest
        order.limit, order.stop, order.trail = (
            price and price / ratio for price in (order.limit, order.stop, order.trail)
        )

    def _opens(self, order: Ticket) -> bool:
        return bool(order.side * self._positions[order.symbol] >= 0)

    def _tradable(self, quantity: float) -> float:
        return quantity if self._fractional else float(math.trunc(quantity * (1 + 1e-14)))


def _candle(bars: RawBars, order: Ticket) -> Candle:
    return Candle.of(*bars.block[: CLOSE + 1, order.symbol].tolist())
