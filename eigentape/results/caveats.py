"""The assumptions and warnings that stand beside the scores."""

from collections.abc import Iterator
from typing import Any

from eigentape.config.model import Config
from eigentape.engine.errors import some_of
from eigentape.engine.feed import FeedStatus
from eigentape.engine.loop import Simulation
from eigentape.engine.notices import Notice, info, warning
from eigentape.feeds.reader.series import repair_notice

Scores = dict[str, dict[str, Any]]  # by strategy

FEW_TRADES = 30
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
            ("slippage {:g} bps", terms.slippage_bps),
            ("impact {:g} bps at a whole bar's volume", terms.impact_bps),
        )
        if value
    ]
    costs = [f"by the cost model {config.costs.type}"] if config.costs else costs
    costs += [f"borrow fees {terms.borrow_rate:.2%} a year"] if terms.borrow_rate else []
    listed = ", ".join(costs) or "none, which is optimistic"
    return [info("fills_and_costs", f"{_FILLS[terms.fill]} Costs: {listed}.")]


def about_the_data(simulation: Simulation, status: FeedStatus) -> Iterator[Notice]:
    yield from simulation.notices
    yield from repair_notice(status.repairs)
    yield from status.all_notices()
    market = simulation.market
    if simulation.started is None and market.steps:
        yield warning("not_started", f"Nothing is traded yet: {simulation.why_not_started()}.")
    if silent := market.never_seen:
        yield warning("no_bars", f"No bars at all for {some_of(silent)}.", silent)
    if late := simulation.listed_after_start():
        text = f"Listed after the start, and so not in the benchmark: {some_of(late, 3)}."
        yield warning("listed_late", text, late)
    if absent := market.absent:
        text = f"No bar at the end for {some_of(absent, 3)}; see broker.delist_after."
        yield warning("no_last_bar", text, absent, [market.time])
    if returned := market.returned:
        text = (
            f"Closed out as delisted, but traded again later: {some_of(returned, 3)}. "
            "To hold through such gaps, raise broker.delist_after."
        )
        yield warning("relisted", text, returned)
    if status.held_back:
        yield warning("held_back", status.held_back)
    if status.counts:
        events = "; ".join(f"{event}: {count:,}" for event, count in status.counts.most_common())
        yield warning("feed_events", f"The feed met {events}.")


def about_the_code(simulation: Simulation, scores: Scores) -> Iterator[Notice]:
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
    few = [
        f"{name} ({score['trades']})"
        for name, score in scores.items()
        if score["trades"] < FEW_TRADES and score["fills"] and name != config.benchmark
    ]
    if few:
        text = f"Too few closed trades for a win rate to mean much: {some_of(few)}."
        yield warning("few_trades", text)
