"""The loop. A replay, a sweep and a paper run all go through `Simulation.step`."""

import asyncio
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from dataclasses import dataclass
from time import monotonic

from eigentape.engine.bars import Bars
from eigentape.engine.clock import periods_per_year, to_text
from eigentape.engine.desk import Desk, Entrant
from eigentape.engine.errors import InputError
from eigentape.engine.history import History
from eigentape.engine.market import WATCHED, Market
from eigentape.engine.weeks import Weeks

BREATH = 0.05  # seconds between turns of the event loop, for Ctrl-C, heartbeats and progress
OBSERVED_STEPS = 250  # observers also get a turn this often, however fast the run


@dataclass
class Settings:
    trade_from: int | None = None  # None: once every strategy is warm
    wait_until_warm: bool = False  # even if that is after trade_from
    seed: int = 0
    calendar: str | None = None
    save_forecasts: bool = False


class Simulation:
    def __init__(
        self, symbols: tuple[str, ...], entrants: Sequence[Entrant], settings: Settings
    ) -> None:
        self.settings = settings
        self.market = Market(symbols, entrants[0].terms.delist_after)
        self.started: int | None = None  # the time of the first scored bar
        self.notices: list[str] = []
        self.latest: Bars
        self._unlisted_at_start: list[str] = []
        self._history, self._weekly_history = History(len(symbols)), History(len(symbols))
        self.desks = [
            Desk(
                entrant,
                symbols,
                self._weekly_history if entrant.strategy.bars == "weekly" else self._history,
                settings.seed,
                len(symbols) if settings.save_forecasts else WATCHED,
            )
            for entrant in entrants
        ]
        self._daily = [desk for desk in self.desks if not desk.weekly]
        self._weekly = [desk for desk in self.desks if desk.weekly]
        self._weeks = Weeks(settings.calendar) if self._weekly else None
        for desk in self.desks:
            desk.start()

    def step(self, raw: Bars) -> None:
        weeks = self._weeks
        if weeks:
            self._release(weeks.ended_before(raw._micros))

        bars = self.latest = self.market.admit(raw)  # corporate actions
        self._history.append(bars._values)
        week = weeks.add(bars) if weeks else None

        if self.started is not None or self._start_if_due():
            for desk in self.desks:
                desk.account.settle(bars)  # match open orders, mark
                if desk.hears_fills or desk.witness:
                    desk.hear_fills(bars)

        for desk in self._daily:
            desk.decide(bars, bars)  # score due forecasts, call the strategy
        if week:
            self._release(week)

    def run(self, steps: Iterable[Bars]) -> None:
        for bars in steps:
            self.step(bars)
        self.finish()

    def finish(self) -> None:
        if self._weeks:
            self._release(self._weeks.ended_with_the_data())
        for desk in self.desks:
            desk.stop()

    def periods_per_year(self) -> float:
        return periods_per_year(self.market.prices["time"])

    def listed_after_start(self) -> list[str]:
        return sorted(set(self._unlisted_at_start) - set(self.market.never_seen))

    def why_not_started(self) -> str:
        cold = [self._shortfall(desk) for desk in self._cold()]
        trade_from = self.settings.trade_from
        if cold or trade_from is None:
            return f"too little data to start: {'; '.join(cold)}"
        return (
            f"trade_from is {to_text(trade_from)}, but the data ends on {to_text(self.market.time)}"
        )

    def _release(self, week: Bars | None) -> None:
        if week:
            self._weekly_history.append(week._values)
            for desk in self._weekly:
                desk.decide(week, self.latest)

    def _seen(self, desk: Desk) -> int:
        # A week counts from its first bar, so the start is the same with or without a calendar.
        return self._weeks.begun if self._weeks and desk.weekly else self.market.steps

    def _cold(self) -> list[Desk]:
        return [desk for desk in self.desks if self._seen(desk) < desk.warmup]

    def _shortfall(self, desk: Desk) -> str:
        unit = "weeks" if desk.weekly else "bars"
        return f"{desk.name} needs {desk.warmup:,} {unit} to warm up and has {self._seen(desk):,}"

    def _start_if_due(self) -> bool:
        trade_from = self.settings.trade_from
        if trade_from is not None and self.market.time < trade_from:
            return False
        cold = self._cold()
        if cold and (trade_from is None or self.settings.wait_until_warm):
            return False
        self.notices += [
            f"At the start {self._shortfall(desk)}; its scores include the wait." for desk in cold
        ]
        self.started = self.market.time
        self._unlisted_at_start = self.market.never_seen
        for desk in self.desks:
            desk.ctx.trading = True
        return True

    def require_started(self) -> None:
        if self.started is None or self._cold():
            raise InputError(self.why_not_started())


async def replay(
    feed: AsyncIterable[Bars],
    begin: Callable[[Bars], Simulation],
    observe: Callable[[Simulation], None] = lambda _: None,
) -> Simulation:
    """Runs a feed to its end. `begin` makes the simulation once the symbols are known."""
    simulation, next_breath = None, monotonic() + BREATH
    async for bars in feed:
        if simulation is None:
            simulation = begin(bars)
        simulation.step(bars)
        if monotonic() > next_breath:
            observe(simulation)
            await asyncio.sleep(0)
            next_breath = monotonic() + BREATH
        elif simulation.market.steps % OBSERVED_STEPS == 0:
            observe(simulation)
    if simulation is None:
        raise InputError("the feed has no bars")
    simulation.finish()
    simulation.require_started()
    return simulation
