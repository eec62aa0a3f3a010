"""A strategy with its account and scores. What goes wrong at one desk stays there."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigentape.engine.bars import Bars
from eigentape.engine.broker.account import Account
from eigentape.engine.broker.costs import CostModel
from eigentape.engine.broker.orders import Decision, Fill
from eigentape.engine.broker.records import Kind, Outcome
from eigentape.engine.broker.terms import Terms
from eigentape.engine.clock import to_text, to_timestamp
from eigentape.engine.compiled import Records
from eigentape.engine.context import Context
from eigentape.engine.errors import blame
from eigentape.engine.history import History
from eigentape.engine.plugin import source_files
from eigentape.engine.scoring.forecasts import Forecast, ForecastScores
from eigentape.engine.scoring.performance import Performance, ratio
from eigentape.engine.strategy import Strategy

log = logging.getLogger("eigentape")

Decisions = list[Decision | Forecast]
Witness = Callable[["Desk", str, int, Decisions], Decisions]
"""Is told the occasion, the time and what was decided, and answers with what is to be done."""


@dataclass(frozen=True)
class Entrant:
    name: str
    strategy: Strategy
    terms: Terms
    costs: CostModel | None = None


def are_fills(entries: Records) -> Records:
    return (entries["kind"] < Kind.SPLIT) & (entries["quantity"] != 0)  # type: ignore[no-any-return]


class Desk:
    def __init__(
        self,
        entrant: Entrant,
        symbols: tuple[str, ...],
        history: History,
        seed: int,
        saved_symbols: int,
    ) -> None:
        self.name, self.strategy = entrant.name, entrant.strategy
        self.weekly = self.strategy.bars == "weekly"
        self.account = Account(symbols, entrant.terms, entrant.costs)
        self.forecasts = ForecastScores(len(symbols), saved_symbols)
        self.ctx = Context(symbols, self.account, history, self.forecasts, seed)
        self.warmup = 0
        self.failure: str | None = None
        self.hears_fills = type(self.strategy).on_fill is not Strategy.on_fill
        self.entries_heard = 0
        self.error: BaseException | None = None
        self.witness: Witness | None = None
        self._history = history
        self._ordered_at: int | None = None
        self._same_close = entrant.terms.fill == "same_close"
        self._performance = Performance(entrant.terms.cash, entrant.terms.risk_free_rate)

    def be_witnessed(self, witness: Witness) -> None:
        self.witness, self.ctx._witnessed = witness, True

    def start(self) -> None:
        self._call("at the start", self._start)

    def stop(self) -> None:
        self.ctx.trading = False
        self._call("at the end", self.strategy.on_stop)

    def decide(self, bars: Bars, latest: Bars) -> None:
        """Scores what is due and calls the strategy. `latest` is the bars that the broker is at."""
        ctx = self.ctx
        if self.forecasts.horizon:
            self.forecasts.settle(bars._values)
        ctx.bars = bars
        if self.failure is None and not self.account.ruined:
            try:
                self.strategy.on_bars(ctx)
            except (Exception, SystemExit) as error:
                self._fail(f"on {to_text(bars._micros)}", error)
        if ctx._decisions or self.witness:
            self._submit("bars", latest)
        if self._same_close and self._ordered_at == latest._micros:
            self.account.settle_at_same_close(latest)
            self.hear_fills(latest, "close")

    def hear_fills(self, latest: Bars, occasion: str = "fills") -> None:
        if self.hears_fills:
            entries = self.account.entries[self.entries_heard :]
            self.entries_heard += len(entries)
            if not self.weekly:
                self.ctx.bars = latest
            if len(entries):
                self._call(f"on {to_text(latest._micros)}", self._tell, entries[are_fills(entries)])
        self._submit(occasion, latest)

    def scores(self, periods: float) -> dict[str, Any]:
        account = self.account
        entries, trips = account.entries, account.trips
        kinds, cash = entries["kind"], entries["cash"]
        costs = {
            "commission": float(entries["commission"].sum()),
            "slippage": float(entries["slippage"].sum()),
            "borrow_fees": 0.0 - float(cash[kinds == Kind.BORROW_FEE].sum()),
        }
        refused = np.isin(entries["outcome"], (Outcome.BUYING_POWER, Outcome.LONG_ONLY)).sum()
        return {
            "status": "failed" if self.failure else "ruined" if account.ruined else "ok",
            "error": self.failure,
            "bars": "weekly" if self.weekly else "daily",
            **self._performance.scores(account.marks, periods),
            "trades": len(trips),
            "win_rate": ratio(int((trips["pnl"] > 0).sum()), len(trips)),
            "fills": int(are_fills(entries).sum()),
            "costs": sum(costs.values()),
            **costs,
            "interest": float(cash[kinds == Kind.INTEREST].sum()),
            "dividends": float(cash[kinds == Kind.DIVIDEND].sum()),
            "refused_orders": int(refused) + sum(o.status == "refused" for o in account.book.ended),
            "margin_calls": len(np.unique(entries["time"][kinds == Kind.MARGIN_CALL])),
            "ambiguous_bars": account.book.ambiguous_bars,
            "forecast": self.forecasts.scores(),
        }

    def _start(self, ctx: Context) -> None:
        self.strategy.on_start(ctx)
        warmup = self.strategy.warmup
        if not isinstance(warmup, int | np.integer) or warmup < 0:
            raise ValueError(f"warmup must be a number of bars, not {warmup!r}")
        self.warmup = int(warmup)
        self._history.keep(self.warmup)

    def _tell(self, ctx: Context, fills: Records) -> None:
        ctx._hearing_fills = True
        for time, i, *trade in fills[list(Fill.__annotations__)].tolist():
            self.strategy.on_fill(ctx, Fill(to_timestamp(time), ctx.symbols[i], *trade))
        ctx._hearing_fills = False

    def _submit(self, occasion: str, latest: Bars) -> None:
        decisions, self.ctx._decisions = self.ctx._decisions, []
        if self.witness:
            decisions = self.witness(self, occasion, latest._micros, decisions)
        for decision in decisions:
            if isinstance(decision, Forecast):
                bars = self.ctx.bars
                self.forecasts.hold(decision.prices, decision.std, bars._values, bars._micros)
            elif not self.account.ruined:
                self.account.submit(decision, latest._micros)
                self._ordered_at = latest._micros

    def _call(self, when: str, hook: Callable[..., None], *arguments: Any) -> None:
        if self.failure is None:
            try:
                hook(self.ctx, *arguments)
            except (Exception, SystemExit) as error:
                self._fail(when, error)

    def _fail(self, when: str, error: BaseException) -> None:
        cause = blame(error, source_files(type(self.strategy)))
        self.failure = f"strategy {self.name} failed {when}: {cause}"
        self.error = error
        self.ctx._decisions.clear()
        log.debug(self.failure, exc_info=error)
