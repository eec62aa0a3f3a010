"""Targets: one batch, sized at the fill price net of costs, whatever the order of the symbols."""

import math

from eigentape.engine.bars import VOLUME
from eigentape.engine.broker.costs import quote
from eigentape.engine.broker.ledger import (
    DUST,
    Books,
    enter,
    number,
    post_fill,
    price_at,
    tradable,
    valuation,
    within_volume,
)
from eigentape.engine.broker.records import Kind, Outcome
from eigentape.engine.jit import Floats, Record, Records, compiled, kernel


@kernel
def set_targets(
    balance_row: Records, holdings: Records, entries: Records, targets: Floats, weights: bool
) -> bool:
    """False, with nothing done, if the tape needs more room."""
    balance = balance_row[0]
    if len(entries) - balance.entries < len(holdings):
        return False
    for i in range(len(holdings)):
        holding = holdings[i]
        if not math.isnan(holding.target):
            drop_target(balance, holding, entries, i, Outcome.REPLACED)
        reached = targets[i] == holding.quantity and not (weights and targets[i] != 0)
        if not reached:
            holding.target = targets[i]
    balance.targets_pending = True
    balance.targets_are_weights = weights
    balance.targets_placed = balance.time
    return True


@compiled
def drop_target(balance: Record, holding: Record, entries: Records, i: int, why: Outcome) -> None:
    entry = enter(balance, entries, Kind.TARGET, i, 0.0)
    number(balance, entry)
    entry.placed = balance.targets_placed
    entry.outcome = why.value
    entry.ordered = math.nan if balance.targets_are_weights else holding.target - holding.quantity
    holding.target = math.nan


@compiled
def rebalance(books: Books, bars: Floats, field: int) -> None:
    rules, balance, holdings, _, _ = books
    equity, gross = valuation(balance, holdings, bars, field)

    # Weights share out what is left after costs, and costs depend on the shares: iterate.
    budget = earlier = equity
    costs, added = _plan(books, bars, field, budget, 1.0)
    if balance.targets_are_weights:
        for attempt in range(12):
            left = equity - costs
            if abs(left - budget) <= 1e-14 * abs(equity):
                break
            cycling = (attempt > 0 and left == earlier) or attempt == 11  # whole shares can
            earlier = budget
            budget = min(left, budget) if cycling else left
            costs, added = _plan(books, bars, field, budget, 1.0)
            if cycling:
                break

    # Past the leverage limit, every increase is cut by the same share.
    scale = 1.0
    if gross + added > rules.max_leverage * (equity - costs) * (1 + DUST):
        scale = 0.0
        too_much = 1.0
        for _ in range(40):
            middle = (scale + too_much) / 2
            costs, added = _plan(books, bars, field, budget, middle)
            if gross + added > rules.max_leverage * (equity - costs):
                too_much = middle
            else:
                scale = middle
        _plan(books, bars, field, budget, scale)

    _execute(books, bars, field, budget)


@compiled
def _wanted(rules: Record, balance: Record, holding: Record, price: float, budget: float) -> float:
    """The trade that would reach the target."""
    target = holding.target
    if balance.targets_are_weights:
        target *= max(budget, 0.0) / price
    change: float = tradable(rules, target) - holding.quantity
    return change if abs(change) > DUST * abs(holding.quantity) else 0.0


@compiled
def _plan(
    books: Books, bars: Floats, field: int, budget: float, scale: float
) -> tuple[float, float]:
    """Sets each `planned` trade. Returns their costs and the gross exposure that they add."""
    rules, balance, holdings, _, _ = books
    costs = added = 0.0
    for i in range(len(holdings)):
        holding = holdings[i]
        if math.isnan(holding.target):
            continue
        price = price_at(bars, i, field)
        held = holding.quantity
        change = 0.0
        if not math.isnan(price):
            change = _wanted(rules, balance, holding, price, budget)
            if rules.long_only:
                change = max(change, -held)
            change = within_volume(rules, holding, bars[VOLUME, i], change)
        if scale < 1:
            reduction = math.copysign(min(abs(change), abs(held)), change) * (held * change < 0)
            change = reduction + tradable(rules, scale * (change - reduction))
        holding.planned = change
        if change != 0:
            paid, fee = quote(rules, bars, i, change, price, math.nan)
            costs += fee + change * (paid - price)
            added += (abs(held + change) - abs(held)) * price
    return costs, added


@compiled
def _execute(books: Books, bars: Floats, field: int, budget: float) -> None:
    """Books the planned trades, reductions first, and records what fell short."""
    rules, balance, holdings, entries, _ = books
    cash_to_come = False
    balance.targets_pending = False
    for reductions in (True, False):
        for i in range(len(holdings)):
            holding = holdings[i]
            if math.isnan(holding.target) or math.isnan(holding.planned):
                continue
            price = price_at(bars, i, field)
            held = holding.quantity
            change = holding.planned
            if math.isnan(price):
                balance.targets_pending = True
                cash_to_come |= held != 0
                continue
            wanted = _wanted(rules, balance, holding, price, budget)
            if (abs(held + wanted) < abs(held)) != reductions:
                continue
            outcome = Outcome.FILLED
            if change != wanted:
                allowed = max(wanted, -held) if rules.long_only else wanted
                if change == allowed:
                    outcome = Outcome.LONG_ONLY
                elif change == within_volume(rules, holding, bars[VOLUME, i], allowed):
                    outcome = Outcome.VOLUME
                    cash_to_come |= reductions
                else:
                    outcome = Outcome.BUYING_POWER
            if wanted != 0:
                if change != 0:
                    paid, fee = quote(rules, bars, i, change, price, math.nan)
                    entry = post_fill(books, Kind.TARGET, i, change, price, paid, fee)
                else:
                    entry = enter(balance, entries, Kind.TARGET, i, 0.0)
                number(balance, entry)
                entry.placed = balance.targets_placed
                entry.ordered = wanted
                entry.outcome = outcome.value
            holding.planned = math.nan
            if outcome == Outcome.VOLUME or (outcome == Outcome.BUYING_POWER and cash_to_come):
                balance.targets_pending = True
            else:
                holding.target = math.nan
