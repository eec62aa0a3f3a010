"""Answers "did it work, and can I believe it?" in a line per strategy."""

import math
from typing import Any

import numpy as np
import pandas as pd

from eigentape.engine.scoring.performance import Z_95


def verdicts(summary: dict[str, Any], returns: pd.DataFrame) -> list[str]:
    benchmark = summary["benchmark"]
    periods = summary["periods_per_year"]
    base = summary["strategies"][benchmark]["sharpe"]
    lines = []
    for name, scores in summary["strategies"].items():
        sharpe = scores["sharpe"]
        if name == benchmark:
            continue
        if scores["status"] != "ok":
            lines.append(scores["error"] or f"{name} lost all its money.")
        elif sharpe is None or base is None:
            lines.append(f"There is too little trading to compare {name} with {benchmark}.")
        else:
            side = "ahead of" if sharpe > base else "behind"
            side = f"barely {side}" if round(sharpe, 2) == round(base, 2) else side
            margin = Z_95 * _gap_error(returns[name], returns[benchmark], sharpe, base, periods)
            gap = "is too large to be" if abs(sharpe - base) > margin else "could be"
            lines.append(
                f"{name} is {side} {benchmark} (Sharpe {sharpe:.2f} against {base:.2f}). "
                f"The gap {gap} chance."
            )
    return lines


def _gap_error(
    own: "pd.Series[float]", other: "pd.Series[float]", a: float, b: float, periods: float
) -> float:
    """The standard error of a difference of Sharpe ratios (Jobson and Korkie; Memmel)."""
    both = np.column_stack((own, other))
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) < 20 or not both.std(axis=0).all():
        return math.inf
    rho = float(np.corrcoef(both.T)[0, 1])
    variance = 2 * (1 - rho) * periods + (a * a + b * b - 2 * a * b * rho * rho) / 2
    return math.sqrt(max(variance, 1e-12) / len(both))
