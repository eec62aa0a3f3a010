"""`eigentape sweep`: plans the trials, has them run, and writes the ranking."""

import contextlib
import hashlib
import logging
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eigentape import __version__, folder, terminal
from eigentape.caveats import about_the_data, assumptions
from eigentape.config.model import Config
from eigentape.engine.clock import to_text, week_of
from eigentape.engine.errors import InputError
from eigentape.engine.loop import Simulation
from eigentape.feeding import load_table
from eigentape.feeds.table import Table
from eigentape.report.page import Page
from eigentape.report.sweep_page import sweep_page
from eigentape.result import SUMMARY
from eigentape.search.ranking import rank
from eigentape.search.recipe import Recipe, digest
from eigentape.search.space import Point, read_space
from eigentape.search.store import STORE, Store
from eigentape.search.trials import Outcome, outcomes_of, run_trials, simulate
from eigentape.storage import write_json, write_table, write_text
from eigentape.summary import heading, strict
from eigentape.workers import Workers

log = logging.getLogger("eigentape")

MAX_MARKS = 200_000_000  # trials by bars
_BATCH = 25  # trials in one pass; more would save little, and lose more to an interruption


def sweep(config: Config, out: Path, pool: Workers, overwrite: bool = False) -> Page:
    resuming = (out / STORE).exists() and not overwrite
    config.require_strategies()
    section, name, points = read_space(config)
    with contextlib.nullcontext() if resuming else folder.claimed(out, overwrite):
        feed = config.feed.build()
        table = load_table(feed)
        recipe = Recipe.of(config, name, feed.calendar)
        start, refused = _plan(recipe, points, table, section.folds)
        recipe = replace(recipe, settings=replace(recipe.settings, trade_from=start))
        benchmark = replace(Recipe.of(config, config.benchmark, None), settings=recipe.settings)
        sources = recipe.own_sources()
        identity = {
            "config": [recipe.strategy, recipe.broker, asdict(recipe.settings), section.folds],
            "trials": points,
            "data": _digest(table),
            "code": [__version__, digest(sources)],
        }
        if pool.remote:
            recipe = replace(recipe, sources=sources)
        if not resuming:
            folder.clear(out)
            write_json(out / SUMMARY, heading("sweep", complete=False))
        with contextlib.closing(Store(out, identity)) as store, ThreadPoolExecutor(1) as aside:
            store.add(refused)
            holding = aside.submit(simulate, benchmark, table, [{}])
            try:
                _run(pool, store, recipe, table, points, section.folds)
            except KeyboardInterrupt:
                log.warning("Stopped. To go on, give the same command with --out %s", out)
                raise
    outcomes = [store.outcomes[n] for n in range(len(points))]
    held = holding.result()
    (base,) = outcomes_of(held, section.folds)
    tables, found = rank(points, outcomes, base, table.times, section.folds)
    summary = heading("sweep", complete=True) | {"strategy": name, "benchmark": config.benchmark}
    summary |= found | {
        "data": {
            "symbols": len(table.symbols),
            "synthetic": feed.status.synthetic,
            "hash": held.market.fingerprint(),
            "end": to_text(int(table.times[-1])),
        },
        "notices": [*assumptions(config), *feed.status.notices],
        "warnings": about_the_data(held, feed.status),
    }
    folder.write_config(out, config.describe() | {"sweep": section.model_dump()})
    return _write(out, strict(summary), tables)


def _digest(table: Table) -> str:
    hashed = hashlib.sha256(np.ascontiguousarray(table.values).data)
    hashed.update(repr(table.symbols).encode() + table.times.tobytes())
    return hashed.hexdigest()


def _write(out: Path, summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Page:
    for title, table in tables.items():
        write_table(out / f"{title}.csv", table)
    page = sweep_page(summary, tables)
    write_text(out / "report.html", page.render())
    write_json(out / SUMMARY, summary)
    return page


def _plan(
    recipe: Recipe, points: list[Point], table: Table, folds: int
) -> tuple[int, dict[int, Outcome]]:
    """The start that all trials share, and the trials that cannot run."""
    if len(points) * len(table.times) > MAX_MARKS:
        raise InputError(f"trials times bars is over the limit of {MAX_MARKS:,}")
    times, needed = table.times, 4 * (folds + 1)
    week_starts = np.unique(week_of(times), return_index=True)[1]
    latest, refused = 0, {}
    for number, point in enumerate(points):
        try:
            (desk,) = Simulation(table.symbols, [recipe.entrant(point)], recipe.settings).desks
        except InputError as error:
            refused[number] = Outcome.failed(error)
            continue
        starts = week_starts if desk.weekly else range(len(times))
        warm = starts[max(desk.warmup - 1, 0)] if desk.warmup <= len(starts) else len(times)
        if desk.failure or warm + needed >= len(times):
            too_long = f"its warm-up of {desk.warmup:,} leaves too little of the data to score"
            refused[number] = Outcome.failed(desk.failure or too_long)
        else:
            latest = max(latest, warm)
    if len(refused) == len(points):
        raise InputError(f"no trial can run; the first: {refused[0].scores['error']}")
    start = int(times[latest]) if recipe.settings.trade_from is None else recipe.settings.trade_from
    if (times >= start).sum() <= needed:
        raise InputError(f"{folds} folds need over {needed} bars after trade_from")
    if start < times[latest]:
        log.warning(
            "Some trials are still warming up at trade_from; all are warm by %s",
            to_text(int(times[latest])),
        )
    return start, refused


def _run(
    pool: Workers,
    store: Store,
    recipe: Recipe,
    table: Table,
    points: list[Point],
    folds: int,
) -> None:
    left = [number for number in range(len(points)) if number not in store.outcomes]
    if any(len(o.equity) for o in store.outcomes.values()):
        log.info("resuming: %d of %d trials are left", len(left), len(points))
    count = min(len(left), pool.count * max(2, -(-len(left) // (_BATCH * pool.count))))
    batches = [left[offset::count] for offset in range(count)]
    shared = pool.share(table)

    def task(batch: list[int]) -> tuple[object, ...]:
        return recipe, shared, [points[number] for number in batch], folds

    with terminal.progress("trials") as progress:
        suspects = []
        for index, future in pool.as_done(run_trials, map(task, batches)):
            if future.cancelled() or future.exception():
                suspects += batches[index]
            else:
                store.add(dict(zip(batches[index], future.result(), strict=True)))
            progress(len(store.outcomes), len(points))
        for number in suspects:  # alone, so that a crash is blamed on the trial that causes it
            future = pool.submit(run_trials, *task([number]))
            try:
                store.add({number: future.result()[0]})
            except CancelledError:
                raise OSError("the cluster was lost; give the same command to go on") from None
            except Exception as error:
                store.add({number: Outcome.failed(f"{type(error).__name__}: {error}")})
            progress(len(store.outcomes), len(points))
