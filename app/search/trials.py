"""Runs a batch of trials in one pass over the bars."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigentape.engine.compiled import Floats
from eigentape.engine.desk import Desk
from eigentape.engine.loop import Simulation
from eigentape.feeds.table import Table
from eigentape.mapped import MappedTable, opened
from eigentape.search.recipe import Recipe
from eigentape.search.space import Point
from eigentape.summary import strict

_SCORES = (
    "status",
    "error",
    "sharpe",
    "total_return",
    "max_drawdown",
    "win_rate",
    "trades",
    "costs",
)


@dataclass
class Outcome:
    scores: dict[str, Any]
    equity: Floats

    @classmethod
    def failed(cls, error: object) -> "Outcome":
        return cls(dict.fromkeys(_SCORES) | {"status": "failed", "error": str(error)}, np.empty(0))


def fold_edges(returns: int, folds: int) -> list[int]:
    """The first stretch is only learnt from; each later one is a fold."""
    return [returns * (i + 1) // (folds + 1) for i in range(folds + 1)]


def simulate(recipe: Recipe, table: Table, points: list[Point]) -> Simulation:
    entrants = [recipe.entrant(point) for point in points]
    simulation = Simulation(table.symbols, entrants, replace(recipe.settings))
    simulation.run(table)
    return simulation


def outcomes_of(simulation: Simulation, folds: int) -> list[Outcome]:
    periods = simulation.periods_per_year()
    return [_outcome(desk, periods, folds) for desk in simulation.desks]


def run_trials(
    recipe: Recipe, bars: Table | MappedTable, points: list[Point], folds: int
) -> list[Outcome]:
    return outcomes_of(simulate(recipe, opened(bars), points), folds)


def _outcome(desk: Desk, periods: float, folds: int) -> Outcome:
    if desk.failure:
        return Outcome.failed(desk.failure)
    scores, marks = desk.scores(periods), desk.account.marks
    kept = {name: scores[name] for name in _SCORES}
    kept |= {name: scores["forecast"][name] for name in ("direction", "always_up", "mse_ratio")}
    # What it would cost to open or close this account's positions at the edge of each fold.
    rate = (scores["commission"] + scores["slippage"]) / max(marks["traded"].sum(), 1e-300)
    edges = marks[fold_edges(len(marks) - 1, folds)]
    kept["switching"] = (rate * edges["gross"] / np.maximum(edges["equity"], 1e-300)).tolist()
    kept["riskless"] = desk.account.terms.risk_free_rate / periods
    return Outcome(strict(kept), marks["equity"].copy())
