"""The assumptions and warnings that stand beside the scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eigentape.config.model import Config
from eigentape.engine.broker.records import Outcome
from eigentape.engine.errors import some_of
from eigentape.engine.feed import FeedStatus
from eigentape.engine.inputs import MEMBERS
from eigentape.engine.loop import Simulation
from eigentape.engine.notices import Notice, info, warning
from eigentape.feeds.reader.series import repair_notice
from eigentape.results.findings import effects_of, worded
from eigentape.results.habits import about_the_orders
from eigentape.results.outside import about_the_histories, about_the_rates, about_the_universe
from eigentape.strategies.buy_and_hold import BuyAndHold

Scores = dict[str, dict[str, Any]]  # by strategy

FEW_TRADES = 30
MUCH_ROUNDING = 0.05  # of equity
_FILLS = {
    "next_open": "Orders fill at the next bar's open, or its close where it has none.",
    "next_close": "Orders fill at the next bar's close.",
    "same_close": "Orders fill at the close that they were decided on, which is optimistic: "
    "no real order can.",
}


def assumptions(config: Config) -> list[Notice]:
    terms = config.terms
    costs = [
        wording.format(value)
        for wording, value in (
            ("commission {:g} bps", terms.commission_bps),
            ("{:g} a share", terms.commission_per_share),
            ("at least {:g} a fill", terms.commission_minimum),
            ("slippage {:g} bps (inside the bar's range)", terms.slippage_bps),
            ("impact {:g} bps at a whole bar's volume", terms.impact_bps),
        )
        if value
    ]
    costs = [f"by the cost model {config.costs.type}"] if config.costs else costs
    if isinstance(terms.borrow_rate, str):
        costs.append(f"borrow fees by the input {terms.borrow_rate}")
    elif terms.borrow_rate:
        costs.append(f"borrow fees {terms.borrow_rate:.2%} a year")
    listed = ", ".join(costs) or "none, which is optimistic"
    return [info("fills_and_costs", f"{_FILLS[terms.fill]} Costs: {listed}.")]


def about_the_data(simulation: Simulation, status: FeedStatus) -> Iterator[Notice]:
    yield from simulation.notices
    yield from repair_notice(status.repairs)
    yield from status.all_notices(worded(effects_of(status.findings, simulation)))
    yield from about_the_universe(simulation)
    yield from about_the_rates(simulation)
    market = simulation.market
    if simulation.started is None and market.steps:
        yield warning("not_started", f"Nothing is traded yet: {simulation.why_not_started()}.")
    if silent := market.never_seen:
        yield warning("no_bars", f"No bars at all for {some_of(silent)}.", silent)
    held = (r.strategy for r in simulation.runners if isinstance(r.strategy, BuyAndHold))
    basket = any(each.symbol is None for each in held) and MEMBERS not in market.inputs.current
    if basket and (late := simulation.listed_after_start()):
        text = f"Listed after the start, and so not in the benchmark: {some_of(late, 3)}."
        yield warning("listed_late", text, late)
    if absent := market.absent:
        text = f"No bar at the end for {some_of(absent, 3)}; see broker.delist_after."
        yield warning("no_last_bar", text, absent, [market.time])
    for each in simulation.runners:
        if isinstance(each.strategy, BuyAndHold) and each.strategy.symbol in absent:
            text = (
                f"The bars of {each.strategy.symbol} end before the others, so {each.name} stands "
                "still from then on. For a fair comparison, set the feed's `end`."
            )
            yield warning("benchmark_ends_early", text, [each.name])
    if returned := market.returned:
        text = (
            f"Closed out as delisted, but traded again later: {some_of(returned, 3)}. "
            "To hold through such gaps, raise broker.delist_after."
        )
        yield warning("relisted", text, returned)
    hours = market.hours.symbols
    if overlapping := market.named(hours["overlaps"]):
        text = (
            f"The bars of {some_of(overlapping, 3)} overlap those of other symbols in time. An "
            "order given while a symbol's bar is under way waits for the next open. That holds "
            "from a symbol's third bar, and only if its bars come in the order in which they "
            "close: a long bar that is stamped at its start shows its close early."
        )
        yield warning("overlapping_bars", text, overlapping)
    if halted := market.named(hours["halts"]):
        text = (
            f"Nothing was filled on {hours['halts'].sum():,} bars with no volume and no range, "
            f"which were taken for halts: {some_of(halted, 3)}."
        )
        yield warning("halts", text, halted)
    yield from _about_closing_hours(simulation, status)
    if status.held_back:
        yield warning("held_back", status.held_back)
    if status.counts:
        events = "; ".join(f"{event}: {count:,}" for event, count in status.counts.most_common())
        yield warning("feed_events", f"The feed met {events}.")


def _about_closing_hours(simulation: Simulation, status: FeedStatus) -> Iterator[Notice]:
    market = simulation.market
    same_close = any(runner.account.terms.fill == "same_close" for runner in simulation.runners)
    if not same_close or len(market.symbols) < 2 or market.hours.intraday:
        return
    other_holidays = market.named(market.hours.symbols["absences"] > max(market.steps / 200, 2))
    danger = "A strategy can then trade at a close that was past when it saw a later one."
    if status.other_zones:
        cause = f"{some_of(status.other_zones, 3)} and the rest are in different time zones"
    elif other_holidays:
        cause = f"{some_of(other_holidays, 3)} and the rest keep different holidays"
    else:
        yield info("one_closing_hour", "All these markets are taken to close at the same hour.")
        return
    text = (
        f"The markets seem to close at different hours, as {cause}. {danger} Use fill: next_open."
    )
    yield warning("closing_hours", text, status.other_zones or other_holidays)


def about_the_fills(simulation: Simulation, scores: Scores) -> Iterator[Notice]:
    cure = "Set broker.fractional to true, or raise broker.cash."
    for runner in simulation.runners:
        yield from about_the_orders(runner, scores[runner.name])
        account = runner.account
        entries = account.entries
        small = np.unique(entries["symbol"][entries["outcome"] == Outcome.UNDER_ONE_SHARE])
        lost = float(account.balance["most_rounded_away"][0])
        if symbols := [simulation.market.symbols[i] for i in small]:
            text = (
                f"{runner.name} wanted less than one share of {some_of(symbols, 3)}, and got none."
            )
            yield warning("under_one_share", f"{text} {cure}", symbols)
        elif lost > MUCH_ROUNDING:
            text = (
                f"Whole shares left up to {lost:.0%} of the equity of {runner.name} out of a "
                "target."
            )
            yield warning("rounding", f"{text} {cure}")
        stated = account.marks["traded"].sum() * account.terms.slippage_bps / 1e4
        paid = scores[runner.name]["slippage"]
        if (
            paid < stated / 2
            and scores[runner.name]["fills"] >= FEW_TRADES
            and not runner.has_cost_model
        ):
            text = (
                f"{runner.name} paid {paid / stated:.0%} of the stated slippage, as a fill stays "
                "inside its bar's range and its limit. To charge a cost in full, use "
                "commission_bps."
            )
            yield warning("slippage_cut", text)


def about_the_code(simulation: Simulation, scores: Scores) -> Iterator[Notice]:
    yield from about_the_histories(simulation)
    for runner in simulation.runners if simulation.started is not None else ():
        name = runner.name
        outbox = runner.outbox
        if not scores[name]["fills"] and not runner.failure and len(runner.account.marks) > 1:
            dropped = "; what it ordered in the warm-up was dropped (see ctx.trading)"
            yield warning(
                "no_trades", f"{name} has not traded{dropped * outbox.ordered_in_warmup}."
            )
        yield from (warning(code, f"{name} {text}.") for code, text in outbox.mistakes.items())


def about_the_accounts(scores: Scores, config: Config) -> Iterator[Notice]:
    for name, score in scores.items():
        if score["error"]:
            text = f"{name} failed; its positions and working orders were left in place."
            yield warning("failed", text)
        if score["status"] == "ruined":
            yield warning("ruined", f"{name} was ruined, and its account ended there.")
        for key, wording in (
            ("margin_calls", "margin calls: {:,}."),
            ("refused_orders", "orders refused in whole or part: {:,}; orders.csv says why."),
            ("ambiguous_bars", "bars that could not show which order came first: {:,}."),
        ):
            if score[key] and (name != config.benchmark or key != "refused_orders"):
                yield warning(key, f"{name}, {wording.format(score[key])}")
    terms = config.terms
    earned, hurdle = terms.cash_rate, terms.risk_free_rate
    more = (
        earned != hurdle if isinstance(earned, str) or isinstance(hurdle, str) else earned > hurdle
    )
    if more and any(s["interest"] > 0 for s in scores.values()):
        text = (
            "Cash can earn more than the risk-free rate, so the Sharpe ratios count interest as "
            "skill. Set broker.risk_free_rate to the cash_rate."
        )
        yield warning("interest_as_skill", text)
    few = [
        f"{name} ({score['trades']})"
        for name, score in scores.items()
        if score["trades"] < FEW_TRADES and score["fills"] and name != config.benchmark
    ]
    if few:
        text = f"Too few closed trades for a win rate to mean much: {some_of(few)}."
        yield warning("few_trades", text)
