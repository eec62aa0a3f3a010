"""From a sweep's results to its tables and summary."""

import itertools
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from eigentape.engine.clock import Times, periods_per_year, to_text
from eigentape.engine.jit import Floats
from eigentape.sweeps import overfitting
from eigentape.sweeps.space import Point
from eigentape.sweeps.trials import TrialResult, fold_edges

CONFIDENCE = 0.95


def rank(
    points: list[Point],
    results: list[TrialResult],
    benchmark: TrialResult,
    times: Times,
    folds: int,
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """`times` are all of the data's; the scored ones are the last."""
    _require_results(results, benchmark)
    periods = periods_per_year(times)
    times = times[len(times) - len(benchmark.equity) :]
    ran = [n for n, result in enumerate(results) if len(result.equity)]
    returns = np.array([_excess(results[n]) for n in ran]).T
    base = _excess(benchmark)

    def yearly(some: Floats) -> Floats:
        return overfitting.sharpes(some) * math.sqrt(periods)

    scores = pd.DataFrame([result.scores for result in results])
    scores = scores.drop(columns=["switching", "riskless"])
    half = len(returns) // 2
    scores.loc[ran, "deflated_sharpe"] = overfitting.deflated_sharpes(returns)
    scores.loc[ran, "sharpe_first_half"] = yearly(returns[:half])
    scores.loc[ran, "sharpe_second_half"] = yearly(returns[half:])
    scores["sharpe"] = scores["sharpe"].astype(float)
    columns = {
        name: f"parameter.{name}" if name in {"trial", *scores} else name for name in points[0]
    }
    settings = pd.DataFrame([{columns[k]: _cell(v) for k, v in point.items()} for point in points])
    trials = pd.concat([settings, scores], axis=1).rename_axis("trial")
    best_first = np.lexsort((-scores["sharpe"], scores["status"] == "failed"))
    trials = trials.iloc[best_first].reset_index()
    best = int(trials["trial"].iloc[0])

    edges = fold_edges(len(returns), folds)
    switching = np.array([results[n].scores["switching"] for n in ran], float).T
    picks, joined = overfitting.walk_forward(returns, edges, switching)
    walk = pd.DataFrame(
        {
            "opened": times[begin + 1].view("M8[us]"),
            "closed": times[end].view("M8[us]"),
            "trial": ran[pick],
            **{name: settings[name][ran[pick]] for name in settings},
            "sharpe_before": yearly(returns[:begin, [pick]])[0],
            "sharpe": yearly(joined[begin - edges[0] : end - edges[0], None])[0],
            "benchmark_sharpe": yearly(base[begin:end, None])[0],
        }
        for pick, (begin, end) in zip(picks, itertools.pairwise(edges), strict=True)
    )
    riskless = np.repeat([results[ran[pick]].scores["riskless"] for pick in picks], np.diff(edges))
    growth = pd.DataFrame(
        {
            "walk_forward": np.r_[1, np.cumprod(np.maximum(1 + joined + riskless, 0))],
            "best_in_hindsight": _growth(results[best].equity[edges[0] :]),
            "benchmark": _growth(benchmark.equity[edges[0] :]),
        },
        pd.DatetimeIndex(times[edges[0] :].view("M8[us]"), name="time"),
    )

    confidence = float(trials["deflated_sharpe"].iloc[0])
    summary = {
        "trade_from": to_text(int(times[0])),
        "periods_per_year": periods,
        "parameters": list(settings),
        "trials": len(points),
        "failed": len(points) - len(ran),
        "best": {
            "trial": best,
            "parameters": points[best],
            "sharpe": results[best].scores["sharpe"],
            "deflated_sharpe": confidence,
            "significant": confidence >= CONFIDENCE,
        },
        "benchmark_sharpe": benchmark.scores["sharpe"],
        "luckiest_sharpe": overfitting.luckiest_sharpe(returns) * periods**0.5,
        "overfitting_probability": overfitting.overfitting_probability(returns),
        "walk_forward": {
            "start": to_text(int(times[edges[0]])),
            "sharpe": float(yearly(joined[:, None])[0]),
            "total_return": float(growth["walk_forward"].iloc[-1] - 1),
            "benchmark_sharpe": float(yearly(base[edges[0] :, None])[0]),
            "benchmark_return": float(growth["benchmark"].iloc[-1] - 1),
        },
    }
    return {"trials": trials, "walk_forward": walk, "growth": growth}, summary


def _require_results(results: list[TrialResult], benchmark: TrialResult) -> None:
    if not len(benchmark.equity) or not any(len(result.equity) for result in results):
        first = results[0].scores["error"] or benchmark.scores["error"]
        raise OSError(f"every trial failed; the first: {first}")
    if all(result.scores["sharpe"] is None for result in results):
        raise OSError("no trial traded, so there is nothing to rank; `eigentape run` may say why")


def _excess(result: TrialResult) -> Floats:
    """A ruined account loses everything once, and nothing after."""
    equity = np.maximum(result.equity, 0)
    growth = np.divide(equity[1:], equity[:-1], out=np.ones(len(equity) - 1), where=equity[:-1] > 0)
    return growth - 1 - result.scores["riskless"]  # type: ignore[no-any-return]


def _growth(equity: Floats) -> Floats:
    return equity / equity[0] if equity[0] > 0 else np.full(len(equity), np.nan)


def _cell(value: object) -> object:
    return value if type(value) in (int, float, str) else json.dumps(value)
