"""The assumptions and warnings that stand beside the scores."""

from collections.abc import Iterator
from typing import Any

from eigentape.config.model import Config
from eigentape.engine.errors import some_of
from eigentape.engine.feed import FeedStatus
from eigentape.engine.loop import Simulation
from eigentape.feeds.reader.series import repair_notice

FEW_TRADES = 30
_FILLS = {
    "next_open": "Orders fill at the next bar's open, or its close where it has none.",
    "next_close": "Orders fill at the next bar's close.",
    "same_close": "Orders fill at the close that they were decided on, which is optimistic: "
    "no real order can.",
}


def assumptions(config: Config) -> list[str]:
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
    return [f"{_FILLS[terms.fill]} Costs: {', '.join(costs) or 'none, which is optimistic'}."]


def warnings_of(
    simulation: Simulation, status: FeedStatus, scores: dict[str, dict[str, Any]], config: Config
) -> list[str]:
    return [
        *about_the_data(simulation, status),
        *_about_the_code(simulation, scores),
        *_about_the_accounts(scores, config),
    ]


def about_the_data(simulation: Simulation, status: FeedStatus) -> list[str]:
    warnings = [*simulation.notices, *repair_notice(status.repairs), *status.warnings]
    if simulation.started is None and simulation.market.steps:
        warnings.append(f"Nothing is traded yet: {simulation.why_not_started()}.")
    if silent := simulation.market.never_seen:
        warnings.append(f"No bars at all for {some_of(silent)}.")
    if late := simulation.listed_after_start():
        warnings.append(f"Listed after the start, and so not in the benchmark: {some_of(late, 3)}.")
    if absent := simulation.market.absent:
        warnings.append(f"No bar at the end for {some_of(absent, 3)}; see broker.delist_after.")
    if returned := simulation.market.returned:
        warnings.append(
            f"Closed out as delisted, but traded again later: {some_of(returned, 3)}. "
            "To hold through such gaps, raise broker.delist_after."
        )
    if status.held_back:
        warnings.append(status.held_back)
    if status.counts:
        events = "; ".join(f"{event}: {count:,}" for event, count in status.counts.most_common())
        warnings.append(f"The feed met {events}.")
    return warnings


def _about_the_code(simulation: Simulation, scores: dict[str, dict[str, Any]]) -> Iterator[str]:
    for desk in simulation.desks if simulation.started is not None else ():
        ctx = desk.ctx
        if not scores[desk.name]["fills"] and not desk.failure and len(desk.account.marks) > 1:
            dropped = "; what it ordered in the warm-up was dropped (see ctx.trading)"
            yield f"{desk.name} has not traded{dropped * ctx._ordered_early}."
        yield from (f"{desk.name} {doubt}." for doubt in ctx._doubts)


def _about_the_accounts(scores: dict[str, dict[str, Any]], config: Config) -> list[str]:
    warnings = []
    for name, score in scores.items():
        if score["error"]:
            warnings.append(f"{name} failed; its positions and working orders were left in place.")
        if score["status"] == "ruined":
            warnings.append(f"{name} was ruined, and its account ended there.")
        for key, wording in (
            ("margin_calls", "margin calls: {:,}."),
            ("refused_orders", "orders refused in whole or part: {:,}; orders.csv says why."),
            ("ambiguous_bars", "bars that could not show which order came first: {:,}."),
        ):
            if score[key] and (name != config.benchmark or key != "refused_orders"):
                warnings.append(f"{name}, {wording.format(score[key])}")
    few = [
        f"{name} ({score['trades']})"
        for name, score in scores.items()
        if score["trades"] < FEW_TRADES and score["fills"] and name != config.benchmark
    ]
    if few:
        warnings.append(f"Too few closed trades for a win rate to mean much: {some_of(few)}.")
    return warnings
