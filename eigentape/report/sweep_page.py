"""The report of a sweep."""

from typing import Any

import pandas as pd

from eigentape.engine.scoring.scores import ALL, Shown, shown_in
from eigentape.report import charts
from eigentape.report.charts import COLOURS, GREY, Chart, chart
from eigentape.report.formats import figure, span_text, text_table
from eigentape.report.page import Notes, Page

_HEADERS = {score.key: score.title for score in ALL} | {
    "deflated_sharpe": "deflated Sharpe",
    "walk_forward": "walk-forward",
    "best_in_hindsight": "best in hindsight",
    "opened": "from",
    "closed": "to",
    "sharpe_before": "Sharpe before",
    "benchmark_sharpe": "benchmark",
}
_SPECS = {score.title: score.format for score in ALL} | {
    "Sharpe before": ".2f",
    "benchmark": ".2f",
    "deflated Sharpe": ".3f",
    "trial": ".0f",
}


def sweep_page(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Page:
    trials = tables["trials"]
    parameters = summary["parameters"]
    ran = trials[(trials["status"] == "ok") & trials["sharpe"].notna()]
    page = Page(
        f"Sweep of {summary['strategy']}", f"{summary['trials']:,} trials, {span_text(summary)}"
    )
    scores = [score.key for score in shown_in(Shown.BEST_TRIALS) if score.key in trials]
    scores.insert(scores.index("sharpe") + 1, "deflated_sharpe")
    top = ran[["trial", *parameters, *scores]][:10]
    note = (
        f"{summary['benchmark']} has a Sharpe of {figure(summary['benchmark_sharpe'])}; all are "
        f"annualised with {summary['periods_per_year']:,} bars a year. The deflated Sharpe is the "
        "confidence that a trial beats the luckiest of as many with no skill."
    )
    warnings = list(summary["warnings"])
    for key, what in (("ruined", "lost all their money"), ("idle", "took no risk")):
        if summary.get(key):
            warnings.append(f"Trials that {what}, and so have no rank: {summary[key]:,}.")
    if summary["failed"]:
        first = trials["error"][trials["status"] == "failed"].iloc[0]
        warnings.append(
            f"Failed trials, all in trials.csv: {summary['failed']:,}. The first: {first}"
        )
    page.add(
        "",
        Notes(_verdicts(summary), "verdict"),
        text_table("The best trials", top.rename(columns=_HEADERS), _SPECS, note),
        Notes(warnings, "warning"),
        Notes(summary["notices"]),
    )
    page.add("The search", _landscape(ran, parameters), _halves(ran))
    note = "Each fold uses the trial that was best before it, and pays to change over."
    page.add(
        "Walk-forward",
        chart(
            "Growth out of sample",
            charts.lines(tables["growth"].rename(columns=_HEADERS), ["benchmark"]),
            wide=True,
            log_switch=True,
        ),
        text_table(
            "Walk-forward folds", tables["walk_forward"].rename(columns=_HEADERS), _SPECS, note, 2
        ),
    )
    return page


def _verdicts(summary: dict[str, Any]) -> list[str]:
    best = summary["best"]
    walk = summary["walk_forward"]
    setting = ", ".join(f"{name} {value}" for name, value in best["parameters"].items())
    lines = [
        f"The best trial ({setting}) has a Sharpe of {figure(best['sharpe'])}, which is "
        f"{'significant' if best['significant'] else 'not significant'}: its deflated Sharpe is "
        f"{figure(best['deflated_sharpe'], '.3f')}, and 0.95 is needed. That tests it against no "
        f"gain at all, not against {summary['benchmark']}, which has "
        f"{figure(summary['benchmark_sharpe'])}.",
        f"Picked on the past only, from {walk['start']}: Sharpe {figure(walk['sharpe'])} and "
        f"{figure(walk['total_return'], '+,.1%')}, against {figure(walk['benchmark_sharpe'])} and "
        f"{figure(walk['benchmark_return'], '+,.1%')} for {summary['benchmark']}.",
    ]
    if walk.get("ruined"):
        lines.append("A trial that was picked that way went on to lose all the money.")
    if (chance := summary["overfitting_probability"]) is not None:
        lines.append(
            f"The probability of backtest overfitting is {chance:.0%}; picking blindly gives 50%."
        )
    return lines


def _landscape(ran: pd.DataFrame, parameters: list[str]) -> Chart:
    """Over the two parameters that vary most; any others are averaged."""
    axes = sorted(parameters, key=lambda name: -ran[name].nunique())[:2]
    keys = [_binned(ran[name]) for name in axes]
    means = ran["sharpe"].astype(float).groupby(keys[::-1], observed=True).mean()
    table = means.unstack() if len(axes) == 2 else means.to_frame("").T
    table = table.rename(index=lambda v: figure(v, "g"), columns=lambda v: figure(v, "g"))
    centre = float(ran["sharpe"].median()) if ran["sharpe"].notna().any() else 0.0
    note = "Blue is above the median trial, red below."
    note += " Each cell is a mean over the other parameters." if len(parameters) > 2 else ""
    return charts.heat_map("Sharpe by parameter", table, ".2f", centre, note=note)


def _binned(values: "pd.Series[Any]") -> "pd.Series[Any]":
    if values.dtype.kind in "fi" and values.nunique() > 30:  # a random search
        return values.groupby(pd.qcut(values, 10, duplicates="drop"), observed=True).transform(
            "min"
        )
    return values


def _halves(ran: pd.DataFrame) -> Chart:
    inside = ran["sharpe_first_half"]
    outside = ran["sharpe_second_half"]
    best = inside == inside.max()
    ends = [min(inside.min(), outside.min()), max(inside.max(), outside.max())]
    traces = [
        charts.line("as good again", pd.Series(ends, ends), GREY, dash="dot") | {"mode": "lines"},
        charts.points(
            "trials", inside, outside, COLOURS[0], text=[f"trial {n:.0f}" for n in ran["trial"]]
        ),
        charts.points("best in sample", inside[best], outside[best], COLOURS[1], "diamond"),
    ]
    return chart(
        "In sample against out of sample",
        traces,
        "Sharpe in the first half",
        "in the second half",
        height=340,
    )
