"""`eigentape check`: can this strategy's result be believed?"""

import operator
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eigentape.audit import probes
from eigentape.audit.probes import ProbeResult
from eigentape.config.model import Config
from eigentape.engine.clock import to_text
from eigentape.engine.errors import InputError, some_of
from eigentape.feeds.files import FilesFeed
from eigentape.feeds.loading import load_table
from eigentape.feeds.reader.paths import files_at, is_price_file
from eigentape.parallel.portable import PortableSetup, is_installed
from eigentape.parallel.shared_table import SharedTable
from eigentape.parallel.workers import Workers
from eigentape.report.formats import figure

_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9)
_SEEDS = 5
_MIN_BARS = 60
_IMPOSSIBLE = 4.5  # standard errors; over the 16 views tested, chance gets there once in 18,000


class CheckLine(NamedTuple):
    verdict: str  # "pass", "FAIL", or "info" for what is only reported
    test: str
    detail: str


def audit(config: Config, runs: int, workers: int | None) -> dict[str, list[CheckLine]]:
    config.require_strategies()
    feed = config.feed.build()
    table = load_table(feed)
    files = files_at(feed.path) if isinstance(feed, FilesFeed) and feed.path else []
    prices = {str(file.resolve()) for file in files}
    findings: dict[str, list[CheckLine]] = {}
    with Workers(workers) as pool:
        shared = pool.share(table)
        for name in config.own_strategies:
            findings[name] = []
            try:
                findings[name] += _audit(
                    pool, PortableSetup.of(config, name, feed.calendar), shared, runs, prices
                )
            except BrokenExecutor:
                findings[name].append(CheckLine("FAIL", "runs", "it crashed its process"))
    return findings


def _audit(
    pool: Workers, portable: PortableSetup, bars: SharedTable, runs: int, prices: set[str]
) -> Iterator[CheckLine]:
    pool.restart()
    ((real, again),) = pool.map(
        f"{portable.name}: real prices", probes.twice_on_real, [(portable, bars)]
    )
    if real.scores["error"]:
        yield CheckLine("FAIL", "runs", real.scores["error"])
        return
    scored = len(bars.times) - real.start
    if scored < _MIN_BARS:
        raise InputError(f"a check needs {_MIN_BARS} scored bars, and {portable.name} has {scored}")

    pool.restart()  # a new process has other hashes, addresses and random numbers
    cuts = [real.start + int(share * scored) for share in _CUTS]
    seeds = range(portable.settings.seed, portable.settings.seed + _SEEDS)
    first_null = portable.settings.seed * runs
    tasks = [
        *((probes.on_real, portable, bars, seed) for seed in seeds),
        *((probes.on_mirrored, portable, bars, cut) for cut in cuts),
        *((probes.on_shuffled, portable, bars, first_null + run) for run in range(runs)),
    ]
    traces: list[ProbeResult] = pool.map(f"{portable.name}: other markets", operator.call, tasks)
    seeded = traces[:_SEEDS]
    mirrored = traces[_SEEDS:-runs]
    nulls = traces[-runs:]

    unsteady = _first_difference(real, again) or _first_difference(real, seeded[0])
    if unsteady:
        advice = "use ctx.rng, keep state on self, and avoid the clock and the order of sets"
        yield CheckLine(
            "FAIL", "determinism", f"two equal runs first differ on {unsteady}; {advice}"
        )
        yield CheckLine("info", "look-ahead", "it cannot be tested until runs repeat")
    else:
        yield CheckLine("pass", "determinism", "three runs, in two processes, decided the same")
        yield _look_ahead(real, mirrored, [int(bars.times[cut]) for cut in cuts])
    yield from _null_markets(real, nulls, prices)
    yield from _reports(real, seeded, nulls)


def _first_difference(one: ProbeResult, other: ProbeResult, until: float = np.inf) -> str | None:
    times = [time for time, _ in one.decisions.items() ^ other.decisions.items() if time <= until]
    return to_text(min(times)) if times else None


def _look_ahead(real: ProbeResult, mirrored: list[ProbeResult], cuts: list[int]) -> CheckLine:
    for trace, cut in zip(mirrored, cuts, strict=True):
        if changed := _first_difference(real, trace, cut):
            cause = f"changing the prices after {to_text(cut)} changed its decision of {changed}"
            return CheckLine("FAIL", "look-ahead", cause)
    return CheckLine(
        "pass", "look-ahead", f"changing the prices after {len(cuts)} dates changed nothing before"
    )


def _null_markets(
    real: ProbeResult, nulls: list[ProbeResult], prices: set[str]
) -> Iterator[CheckLine]:
    if read := sorted(real.opened & prices):
        yield CheckLine("FAIL", "price files", f"it opens {read[0]} itself, which holds the future")
    if others := sorted(filter(_is_a_users_table, real.opened - prices)):
        doubt = "these tests can miss a use of the future in them"
        yield CheckLine("info", "other files", f"it opens {some_of(others, 3)}; {doubt}")
    if errors := [trace.scores["error"] for trace in nulls if trace.scores["error"]]:
        yield CheckLine("FAIL", "null markets", f"on shuffled prices, {errors[0]}")
        return
    for market, subject in (
        ("fed", "the shuffled returns that it was fed"),
        ("real", "the real returns that it was not fed"),
    ):
        gains = sum(trace.gains[market] for trace in nulls)
        spread = np.maximum(np.linalg.norm(gains, axis=1), 1e-300)
        skill = float(np.max(np.sum(gains, axis=1) / spread))
        detail = f"{subject} (z = {skill:.1f}; the limit is {_IMPOSSIBLE})"
        if skill > _IMPOSSIBLE:
            yield CheckLine("FAIL", "null markets", f"it foresees {detail}")
        else:
            yield CheckLine("pass", "null markets", f"no skill on {detail}")


def _is_a_users_table(name: str) -> bool:
    return is_price_file(Path(name).name) and not is_installed(name)


def _reports(
    real: ProbeResult, seeded: list[ProbeResult], nulls: list[ProbeResult]
) -> Iterator[CheckLine]:
    sharpe = real.scores["sharpe"]
    if sharpe is None:
        yield CheckLine("info", "real result", "it never traded, so only its forecasts were tested")
        return
    by_luck = [trace.scores["sharpe"] or 0.0 for trace in nulls]
    p_value = (1 + sum(each >= sharpe for each in by_luck)) / (1 + len(nulls))
    luck = f"{len(nulls)} null markets ({min(by_luck):.2f} to {max(by_luck):.2f})"
    yield CheckLine("info", "real result", f"Sharpe {sharpe:.2f}, p = {p_value:.3f} against {luck}")

    spread = sorted(trace.scores["sharpe"] or 0.0 for trace in seeded)
    reach = f"Sharpe from {spread[0]:.2f} to {spread[-1]:.2f} over {len(spread)} seeds"
    yield CheckLine(
        "info", "seeds", "the seed changes nothing" if spread[0] == spread[-1] else reach
    )

    # The mean excess return, over what is traded for it, is the cost that it could bear.
    costs = real.scores["commission"] + real.scores["slippage"]
    paid = 1e4 * costs / real.traded if real.traded else 0
    bearable = paid + 1e4 * sharpe * real.scores["volatility"] / (real.scores["turnover"] or np.nan)
    gone = f"its gain is gone at {figure(bearable, ',.1f')} bps of each trade; it pays {paid:.1f}"
    yield CheckLine("info", "costs", gone if not bearable <= 0 else "it loses even with no costs")
