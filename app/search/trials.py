"""Runs a batch of trials in one pass over the bars, and keeps the outcomes."""

import json
import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eigentape.engine.compiled import Floats
from eigentape.engine.desk import Desk
from eigentape.engine.errors import InputError
from eigentape.engine.loop import Simulation
from eigentape.feeds.table import Table
from eigentape.search.recipe import Recipe
from eigentape.search.space import Point
from eigentape.summary import strict
from eigentape.workers import MappedTable, opened

STORE = "trials.sqlite"
_FORMAT = 1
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


def run_trials(
    recipe: Recipe, bars: Table | MappedTable, points: list[Point], folds: int
) -> list[Outcome]:
    table = opened(bars)
    simulation = Simulation(
        table.symbols, [recipe.entrant(p) for p in points], replace(recipe.settings)
    )
    for step in table:
        simulation.step(step)
    simulation.finish()
    return [_outcome(desk, simulation.periods_per_year(), folds) for desk in simulation.desks]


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


class Store:
    """Finished trials, so that an interrupted sweep goes on where it was."""

    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        wanted = json.loads(json.dumps(identity | {"format": _FORMAT}, default=str))
        try:
            self._db = sqlite3.connect(folder / STORE)
            self._db.execute("CREATE TABLE IF NOT EXISTS sweep (identity TEXT)")
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS trials (trial INTEGER PRIMARY KEY, scores, equity)"
            )
            with self._db:
                row = self._db.execute("SELECT identity FROM sweep").fetchone()
                if row is None:
                    self._db.execute("INSERT INTO sweep VALUES (?)", (json.dumps(wanted),))
            rows = self._db.execute("SELECT * FROM trials").fetchall()
        except sqlite3.Error as error:
            raise InputError(
                f"{folder / STORE}: {error}; give --overwrite to start again"
            ) from None
        if row and (changed := [k for k, v in json.loads(row[0]).items() if wanted.get(k) != v]):
            self._db.close()
            raise InputError(
                f"{folder} holds a sweep that differs in its {' and '.join(changed)}; "
                "choose another folder, or give --overwrite"
            )
        self.outcomes = {n: Outcome(json.loads(s), np.frombuffer(e, "<f8")) for n, s, e in rows}

    def add(self, outcomes: dict[int, Outcome]) -> None:
        rows = [
            (n, json.dumps(o.scores), o.equity.astype("<f8").tobytes()) for n, o in outcomes.items()
        ]
        with self._db:
            self._db.executemany("REPLACE INTO trials VALUES (?, ?, ?)", rows)
        self.outcomes |= outcomes

    def close(self) -> None:
        self._db.close()
